"""Tables of decisions against stock, for a person to read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Plan

_ROWS, _PERIODS, _LONGEST_CYCLE, _OWN_VARIABLES = 7, 7, 14, 4


@dataclass(frozen=True)
class LookupTable:
    """One period's decisions at a few round stock levels.

    `kinds` says what each column is: "stock", "price", "units" or "other". A price is NaN where
    its age has nothing to sell.
    """

    title: str
    headers: list[str]
    kinds: list[str]
    rows: list[list[float]]


def typical_stocks(plan: Plan, period: int, count: int) -> Floats:
    """About `count` round stocks of a `period`, from none to plenty, all in proportion."""
    states, start = plan.engine.models.compiled(period).states, plan.engine.horizon.initial_stock
    if not len(start):
        return np.zeros((1, 0))
    lead = int((states.upper - states.lower).argmax())
    low, high = states.lower[lead], states.upper[lead]
    on_hand = max(plan.decide().order_quantity or 0.0, start.max())
    plenty = min(on_hand, high) if on_hand > low + (high - low) / 50 * (low != 0) else high
    rough = (plenty - low or 1.0) / (count - 1)
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(rough))
    step = steps[np.abs(np.log(steps / rough)).argmin()]
    step = max(np.floor(step), 1) if states.whole[lead] else step
    levels = np.arange(np.ceil(low / step), plenty / step + 1e-9) * step
    shares = (levels[:, None] - low) / (high - low or 1)
    stocks = states.lower + shares * (states.upper - states.lower)
    units = 10 ** (
        np.floor(np.log10(step * (states.upper - states.lower) / (high - low or 1) + 1e-300)) - 1
    )
    stocks = np.where(states.whole, np.round(stocks), np.round(stocks / units) * units)
    stocks = np.clip(
        stocks, states.lower, np.where(states.whole, np.floor(states.upper), states.upper)
    )
    if len(start) > 1 and (plan.extra_terms or not plan.engine.horizon.family.prices_by_age):
        # Other states than ages need not rise with the stock, so each is shown at two values.
        start = np.clip(start, states.lower, states.upper)
        others = np.where(np.arange(len(start)) == lead, 0, 1)
        second = np.where(start == states.lower, states.upper, states.lower)
        return np.vstack(
            [
                np.where(others, at, stocks)
                for at in (start, np.where(states.whole, np.floor(second), second))
            ]
        )
    return stocks + 0.0


def shown_prices(plan: Plan, prices: Floats, stocks: Floats, orders: Floats | None) -> Floats:
    """The `prices`, with NaN where an age has nothing to sell and its price changes nothing."""
    problem = plan.problem
    if plan.extra_terms or problem.shortage == "backup" or not (problem.ages or problem.periods):
        return prices
    fresh = np.zeros((len(stocks), 1)) if orders is None else orders[:, None]
    by_age = plan.engine.horizon.family.prices_by_age
    empty = (np.hstack([fresh, stocks]) if by_age else fresh + stocks) == 0
    # An empty age's price still sends customers to its neighbours.
    sends = any(age.demand.from_newer or age.demand.from_older for age in problem.ages)
    return prices if sends else np.where(empty, np.nan, prices)


def opening_prices(plan: Plan) -> list[float]:
    """The first decision's prices, as `shown_prices` leaves them."""
    first, start = plan.decide_many(), plan.engine.horizon.initial_stock[None]
    return list(shown_prices(plan, first.prices, start, first.order_quantity)[0].tolist())


def lookup_tables(plan: Plan) -> list[LookupTable]:
    """A table for each period; where there are many, for one cycle or a spread of them."""
    models, horizon = plan.engine.models, plan.engine.horizon
    if not len(horizon.initial_stock):
        return []
    if (own := horizon.family.lookup_tables(plan)) is not None:
        return own
    # Where the opening decision alone can order, its period has no other stock to meet.
    usual = models.takes_any_stock(1)
    usual = usual and models.compiled(1).variables.names == models.compiled(1, True).variables.names
    first, cycle = 1 if usual else 2, horizon.problem.cycle
    last = min(first + cycle - 1, horizon.length) if 1 < cycle <= _LONGEST_CYCLE else horizon.length
    count = max(min(last - first + 1, _LONGEST_CYCLE if cycle > 1 else _PERIODS), 0)
    periods = np.unique(np.linspace(first, last, count).round().astype(int)).tolist()
    return [table_at(plan, n, typical_stocks(plan, n, _ROWS)) for n in periods]


def table_at(plan: Plan, period: int, stocks: Floats) -> LookupTable:
    """One period's decisions, with a row for each of `stocks`."""
    family, found = plan.engine.horizon.family, plan.decide_many(period, stocks)
    labels = plan.engine.state_labels()
    columns = {label: ("stock", levels) for label, levels in zip(labels, stocks.T, strict=True)}
    prices = shown_prices(plan, found.prices, stocks, found.order_quantity).T
    columns |= {
        f"price {n}" if len(prices) > 1 else "price": ("price", p) for n, p in enumerate(prices, 1)
    }
    amounts = {"order": found.order_quantity, "booking limit": found.booking_limit}
    columns |= {name: ("units", amount) for name, amount in amounts.items() if amount is not None}
    own = own_variables(found.variables)
    columns |= {name: ("other", own[name]) for name in own if len(own) <= _OWN_VARIABLES}
    columns["value"] = "other", found.value
    kinds, numbers = zip(*columns.values(), strict=True)
    title = f"{family.period_word.capitalize()} {period}"
    return LookupTable(title, list(columns), list(kinds), np.column_stack(numbers).tolist())


def own_variables(variables: dict[str, Any]) -> dict[str, Any]:
    """The variables other than the order, the booking limit and the prices."""
    usual = ("order", "limit", "price")
    return {name: x for name, x in variables.items() if name.partition("[")[0] not in usual}
