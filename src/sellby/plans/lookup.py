"""Tables of decisions against stock, for a person to read."""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Plan

_ROWS, _PERIODS = 7, 6


@dataclass(frozen=True)
class LookupTable:
    """One period's decisions at a few round stock levels."""

    title: str
    headers: list[str]
    rows: list[list[float]]


def typical_stocks(plan: Plan, period: int, count: int) -> Floats:
    """About `count` round stocks from none to plenty, all ages in proportion."""
    horizon, opening = plan._models.horizon, plan.decide()
    compiled = plan._models.stage(period, False, None, plan._settings).compiled
    tops = compiled.tops
    if not len(tops):
        return np.zeros((1, 0))
    on_hand = max(opening.order_quantity or 0.0, horizon.initial_stock.max())
    plenty = min(on_hand or tops.max(), tops.max()) or 1.0
    rough = plenty / (count - 1)
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(rough))
    step = steps[np.abs(np.log(steps / rough)).argmin()]
    step = max(np.floor(step), 1) if horizon.whole_stock else step
    stocks = np.arange(0, plenty * (1 + 1e-9), step)[:, None] * (tops / (tops.max() or 1))
    digits = 0 if horizon.whole_stock else 1 - int(np.floor(np.log10(step)))
    return np.minimum(np.round(stocks, digits), np.floor(tops) if horizon.whole_stock else tops)


def lookup_tables(plan: Plan) -> list[LookupTable]:
    """A table for each period, or for a spread of them where there are many."""
    horizon = plan._models.horizon
    if not len(horizon.initial_stock):
        return []
    # Where the opening decision alone can order, its period has no other stock to meet.
    later = plan._models.stage(1, False, None, plan._settings).variables.names
    first = 1 if set(plan.decide().variables) == set(later) else 2
    count = max(min(horizon.length - first + 1, _PERIODS), 0)
    periods = np.unique(np.linspace(first, horizon.length, count).round().astype(int))
    return [_table(plan, int(period), "Period" if first == 1 else "Age") for period in periods]


def _table(plan: Plan, period: int, word: str) -> LookupTable:
    stocks = typical_stocks(plan, period, _ROWS)
    decisions = plan.decide_many(period, stocks)
    ages = decisions.prices.shape[1]
    columns = {f"stock {n}" if ages > 1 else "stock": x for n, x in enumerate(stocks.T, 2)}
    columns |= {
        f"price {n}" if ages > 1 else "price": p for n, p in enumerate(decisions.prices.T, 1)
    }
    amounts = {"order": decisions.order_quantity, "booking limit": decisions.booking_limit}
    columns |= {name: amount for name, amount in amounts.items() if amount is not None}
    columns["value"] = decisions.value
    rows = np.column_stack(list(columns.values())).tolist()
    return LookupTable(f"{word} {period}", list(columns), rows)
