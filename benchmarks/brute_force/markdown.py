"""V_i(x) = max over p of E[profit + α·V_{i+1}((x − D)⁺)], and the order that is best for V_1."""

from functools import partial

import numpy as np

from benchmarks.brute_force.market import Best, Market, Table, read_markets
from benchmarks.brute_force.search import Array, Curve, Effort, tabulate


def best(problem: Table, age: int, stock: list[float] | None, effort: Effort) -> Best:
    markets = read_markets(problem)
    counts = [market.demand.whole for market in markets]
    return follow_batch(markets[age - 1 :], stock, problem.get("discount", 1.0), counts, effort)


def follow_batch(
    life: list[Market],
    stock: list[float] | None,
    discount: float,
    counts: list[bool],
    effort: Effort,
) -> Best:
    """One batch through the markets that it meets. `counts` says which ages sell whole units."""
    future, top = Curve.line(0.0), 0.0
    for market in reversed(life[1:]):
        top += 1.1 * market.most_demand
        value = partial(_value, market, future, effort)
        future = tabulate(value, top, all(counts), effort).times(discount)
    market = life[0]
    if stock is not None:
        values, prices = _price(market, future, effort, np.array(stock, float))
        return Best(float(values[0]), [float(prices[0])])

    def order_at(price: Array) -> tuple[Array, Array]:
        mean = np.maximum(market.demand.mean(price), 0)
        return market.best_order(price, mean, future, any(counts), effort)

    # Whole orders give the profit a peak in the price for each order.
    scan = Effort(effort.slack, effort.density * (4 if any(counts) else 1))
    values, prices = market.best_own_price(lambda price: order_at(price)[0], 1, scan)
    return Best(float(values[0]), [float(prices[0])], float(order_at(prices)[1][0]))


def _price(market: Market, future: Curve, effort: Effort, stocks: Array) -> tuple[Array, Array]:
    def objective(price: Array) -> Array:
        stock, mean = stocks[:, None], np.maximum(market.demand.mean(price), 0)
        later = market.demand.worth_of_leftover(future, stock, mean)
        return market.profit(stock, price, mean) + later

    return market.best_own_price(objective, len(stocks), effort)


def _value(market: Market, future: Curve, effort: Effort, stocks: Array) -> Array:
    return _price(market, future, effort, stocks)[0]
