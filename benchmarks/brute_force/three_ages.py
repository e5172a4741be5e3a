"""Three ages over several periods, for small counts and price ladders: everything is tried."""

from itertools import product

import numpy as np

from benchmarks.brute_force.market import Best, Market, Table, read_markets
from benchmarks.brute_force.search import Array


def best(problem: Table, period: int, stock: list[float]) -> Best:
    shelves = [read_markets(problem, t) for t in range(period, problem["horizon"] + 1)]
    if not all(market.demand.whole and market.rungs is not None for market in shelves[0]):
        raise NotImplementedError("three ages over several periods need counts and price ladders")
    # No order can usefully pass the demand that it meets over its whole life.
    top = sum(max(shelf[age].most_demand for shelf in shelves) for age in range(3))
    units = np.arange(max(top, *stock) + 1)
    here = int(stock[0]), int(stock[1])
    value, answer = np.zeros((len(units), len(units))), Best(-np.inf, [])
    for shelf in reversed(shelves):
        future, value = problem.get("discount", 1.0) * value, np.full(value.shape, -np.inf)
        for prices in product(*(m.rungs.tolist() for m in shelf if m.rungs is not None)):
            row = [0.0, *prices, 0.0]
            means = [m.demand.mean(row[i + 1], row[i], row[i + 2]) for i, m in enumerate(shelf)]
            if min(map(float, means)) < -1e-9:
                continue
            means = [np.maximum(mean, 0) for mean in means]
            fresh, middle, old = (
                m.profit(units, p, mean) for m, p, mean in zip(shelf, prices, means, strict=True)
            )
            later = _moves(shelf[0], units, means[0]) @ future @ _moves(shelf[1], units, means[1]).T
            by_order = (fresh - shelf[0].unit_cost * units)[:, None] + later
            found = (by_order.max(0) + middle)[:, None] + old
            if found[here] > value[here]:
                order = by_order[:, here[0]].argmax()
                answer = Best(float(found[here]), list(prices), float(order))
            value = np.maximum(value, found)
    return answer


def _moves(market: Market, units: Array, mean: Array) -> Array:
    """P(j units are left | i were in stock), from differences of the expected leftover."""
    at_most = np.diff(market.demand.leftover(np.append(units, len(units)), mean))
    sold = (units[:, None] - units).astype(int)
    chances = np.where(sold >= 0, np.diff(at_most, prepend=0.0)[sold], 0.0)
    chances[:, 0] = 1 - chances[:, 1:].sum(1)
    return chances
