"""A shelf's policy as tables that a person can read, at the stocks that the policy does meet."""

from collections import defaultdict

import numpy as np

from sellby.algebra.numeric import dependencies, evaluate
from sellby.arrays import Floats
from sellby.methods.forward import latin_hypercube
from sellby.plans.lookup import LookupTable
from sellby.plans.plan import Plan
from sellby.problem.shelf import Shelf

_RUNS, _PERIODS = 200, 7
# The rows of a table are at these quantiles of the stock.
_QUANTILES = (0.002, 0.03, 0.15, 0.35, 0.65, 0.85, 0.97, 0.998)
# Up to this many entries of the state get a column each.
_COLUMNS = 7


def shop_tables(plan: Plan) -> list[LookupTable]:
    """A table for each period of the cycle, or of the first week, and one for the stickers."""
    shelf, visits = plan.problem, _visits(plan)
    assert isinstance(shelf, Shelf)
    if not shelf.state_keys:
        return []
    tables = [_orders(plan, shelf, number, states) for number, states in visits.items()]
    # A period with no order, and nothing else that follows the stock, has nothing to look up.
    tables = [table for n, table in zip(visits, tables, strict=True) if _is_needed(shelf, n, table)]
    return tables + [_stickers(plan, shelf, visits)] * (len(shelf.sticker.discounts) > 1)


def _is_needed(shelf: Shelf, number: int, table: LookupTable) -> bool:
    decisions = np.array(table.rows)[:, table.headers.index("order") :]
    return shelf.in_period(number).order_days or bool(np.ptp(decisions, axis=0).any())


def _visits(plan: Plan) -> dict[int, Floats]:
    """The states that simulated runs meet, by period."""
    engine, horizon, random = plan.engine, plan.engine.horizon, np.random.default_rng(0)
    states, seen = np.tile(horizon.initial_stock, (_RUNS, 1)), defaultdict(list)
    warm_up = 0 if horizon.periods else 2 * states.shape[1] + 4
    shown = min(horizon.length, _PERIODS)
    for period in range(shown if horizon.periods else warm_up + max(shown, 14) + horizon.length):
        number = period % horizon.length + 1
        if period >= warm_up and number <= shown:
            seen[number].append(states)
        model = engine.models.compiled(number)
        levels = latin_hypercube(random, _RUNS, len(model.noises))
        known = dict(enumerate([*engine.points(number, states).T, *states.T]))
        steps = model.structure.transitions[0]
        found = evaluate(
            *(model, dependencies(model.structure), steps, known),
            lambda n, *arguments, x=model, u=levels: x.noises[n].quantile(u[:, n], *arguments),
        )
        states = np.array([np.broadcast_to(found[n], _RUNS) for n in steps]).reshape(-1, _RUNS).T
    return {number: np.concatenate(seen[number]) for number in sorted(seen)}


def _typical(states: Floats, whole: bool) -> Floats:
    """Stocks from the least to the most, each divided among the ages as such a stock usually is."""
    totals, rows = states.sum(axis=1), []
    for total in np.unique(np.quantile(totals, _QUANTILES, method="nearest")):
        near = states[np.abs(totals - total) <= 0.03 * np.ptp(totals)]
        rows.append(near[np.abs(near - near.mean(axis=0)).sum(axis=1).argmin()])
    decimals = 0 if whole else 2 - int(np.floor(np.log10(totals.max() or 1)))
    distinct = np.unique(np.round(rows, max(decimals, 0)), axis=0)
    return distinct[np.argsort(distinct.sum(axis=1), kind="stable")]


def _grouped(shelf: Shelf, labels: list[str], states: Floats) -> dict[str, Floats]:
    """The state's columns; for a long life or lead time, sums over runs of them."""
    if len(labels) <= _COLUMNS:
        return dict(zip(labels, states.T, strict=True))
    keys = shelf.state_keys
    ages = np.array([key for key in keys if isinstance(key, int)], dtype=int)
    marked = ages > shelf.shelf_life - max(shelf.sticker.days, 1)
    runs = [*np.array_split(np.flatnonzero(~marked), 4), np.flatnonzero(marked)]
    columns = {
        labels[run[0]] if len(run) == 1 else f"ages {ages[run[0]]}–{ages[run[-1]]}": states[
            :, run
        ].sum(axis=1)
        for run in runs
        if len(run)
    }
    return columns | (
        {"on order": states[:, len(ages) :].sum(axis=1)} if len(ages) < len(keys) else {}
    )


def _orders(plan: Plan, shelf: Shelf, number: int, visited: Floats) -> LookupTable:
    states = _typical(visited, shelf.whole_units)
    found, family = plan.decide_many(number, states), plan.engine.horizon.family
    stocks = _grouped(shelf, family.state_labels(shelf, states.shape[1]), states)
    stocks |= {"in all": states.sum(axis=1)} if len(stocks) > 1 else {}
    columns = {label: ("stock", column) for label, column in stocks.items()}
    columns["order"] = "stock" if shelf.case else "units", found.variables["order"]
    if shelf.in_cases:
        columns["cases"] = "units", np.round(found.variables["order"] / shelf.case)
    if shelf.price.min < shelf.price.max:
        columns["price"] = "price", found.variables["price[1]"]
    if len(shelf.sticker.discounts) > 1:
        columns["sticker, % off"] = "stock", 100 * found.variables["discount"]
    kinds, numbers = zip(*columns.values(), strict=True)
    title = "Every period" if plan.periods is None and shelf.cycle == 1 else f"Period {number}"
    return LookupTable(title, list(columns), list(kinds), np.column_stack(numbers).tolist())


def _stickers(plan: Plan, shelf: Shelf, visits: dict[int, Floats]) -> LookupTable:
    """How often each discount is given, against the stock that it would go on."""
    counts, discounts = [], []
    for number, states in visits.items():
        variables = plan.decide_many(number, states[-4 * _RUNS :]).variables
        on_hand = shelf.on_hand(states[-4 * _RUNS :], variables["order"])
        counts.append(on_hand[:, shelf.stickered].sum(axis=1))
        discounts.append(variables["discount"])
    old, given = np.concatenate(counts), np.concatenate(discounts)
    old, given = old[old > 0], given[old > 0]
    starts = (
        np.unique(np.quantile(old, (0, 0.2, 0.4, 0.6, 0.8, 0.95), method="nearest"))
        if len(old)
        else old
    )
    bands = starts.searchsorted(old, side="right") - 1
    rows = [
        [start, *(round(100 * np.mean(given[bands == n] == d)) for d in shelf.sticker.discounts)]
        for n, start in enumerate(starts.tolist())
    ]
    headers = [
        "oldest units, from",
        *(f"{d:.0%} off" if d else "none" for d in shelf.sticker.discounts),
    ]
    title = "How often each sticker is used, in % of periods"
    return LookupTable(
        title, headers, ["units"] * len(headers), rows or [[0, 100, *[0] * (len(headers) - 2)]]
    )
