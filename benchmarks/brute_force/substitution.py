"""Ages side by side: one or two over any horizon, endless too, and three in a last period.

The order touches only the fresh age, so its best value is tabulated over the fresh price and
mean. That table only guides the search over prices, one nested in another. The value returned is
that of the prices found, with their order searched for afresh.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.brute_force.market import ROUNDING, Best, Market, Table, read_markets
from benchmarks.brute_force.search import Array, Curve, Effort, tabulate


def best(problem: Table, period: int, stock: list[float], effort: Effort) -> Best:
    discount, future = problem.get("discount", 1.0), Curve.line(0.0)
    if problem.get("horizon") == "infinite":
        return _for_ever(read_markets(problem), discount, stock, effort)
    for later in range(problem.get("horizon", 1), period, -1):
        shelf = _Shelf(read_markets(problem, later), future, effort)
        future = shelf.value_function().times(discount)
    return _Shelf(read_markets(problem, period), future, effort).best(stock)


def _for_ever(markets: list[Market], discount: float, stock: list[float], effort: Effort) -> Best:
    """Value iteration until a period adds the same at every stock; the rest is a plain series."""
    value = Curve.line(0.0)
    for step in range(40):
        shelf = _Shelf(markets, value.times(discount), effort)
        earlier = shelf.value_function()
        stocks = np.union1d(value.knots[:-1], earlier.knots)
        gains, value = earlier(stocks) - value(stocks), earlier
        # The tables' own error can keep the gains a few slacks apart for ever.
        if np.ptp(gains) <= effort.slack * (1 + step / 8):
            gain, found = float(gains.max() + gains.min()) / 2, shelf.best(stock)
            total = gain if discount == 1 else found.value + gain * discount / (1 - discount)
            return replace(found, value=total)
    raise NotImplementedError("an infinite horizon whose values do not settle")


class _Shelf:
    """One period's choice of all prices and the order."""

    def __init__(self, markets: list[Market], future: Curve, effort: Effort) -> None:
        self.markets, self.future, self.effort = markets, future, effort
        self.whole = any(market.demand.whole for market in markets)
        self.fresh_value = _fresh_table(markets[0], future, self.whole, effort)
        sharpness = max(market.sharpness for market in markets)
        stepped = any(market.rungs is not None for market in markets)
        self.rounds = 7 if sharpness > 20 or stepped else 5 if len(markets) > 2 else 4
        self.scan = int((11 + sharpness / 4 + 16 * self.whole) * effort.density)

    def value_function(self) -> Curve:
        if len(self.markets) == 1:
            return Curve(np.array([0.0, 1.0]), self.decide(np.zeros((1, 0)))[0].repeat(2))
        counts = all(market.demand.whole for market in self.markets)
        top = 1.1 * self.markets[1].most_demand
        return tabulate(lambda x: self.decide(x[:, None])[0], top, counts, self.effort)

    def best(self, stock: list[float]) -> Best:
        value, prices, order = self.decide(np.array([stock], float))
        return Best(float(value[0]), [float(price[0]) for price in prices], float(order[0]))

    def decide(self, stocks: Array) -> tuple[Array, list[Array], Array]:
        """Value, prices and order at each row of `stocks`."""
        prices: list[Array] = []
        for _ in self.markets:
            prices.append(self._next_price(stocks, prices)[1])
        means = [np.maximum(mean, 0) for mean in self._means(prices)]
        fresh = self.markets[0]
        value, order = fresh.best_order(prices[0], means[0], self.future, self.whole, self.effort)
        return value + self._old_profit(stocks, prices, means), prices, order

    def _next_price(self, stocks: Array, chosen: list[Array]) -> tuple[Array, Array]:
        """The best price of the next age, given those of the newer ages."""
        age, markets = len(chosen), self.markets
        market, newer = markets[age], chosen[-1] if chosen else np.zeros(len(stocks))
        older = markets[age + 1].high if age + 1 < len(markets) else 0.0
        low, high = market.low + 0 * newer, market.ceiling(newer, older) + 0 * newer
        if chosen and (rate := markets[age - 1].demand.table.get("from_older")):
            alone = markets[age - 1].demand.mean(newer, chosen[-2] if age > 1 else 0.0)
            low = np.maximum(low, -alone / rate * (1 - ROUNDING))

        def objective(price: Array) -> Array:
            prices = [*(known[..., None] for known in chosen), price]
            if len(prices) < len(markets):
                return self._next_price(stocks, prices)[0]
            means = self._means(prices)
            allowed = np.ones(price.shape, bool)
            for each, mean in zip(markets, means, strict=True):
                allowed &= mean >= -1e-9 * (each.largest_mean + abs(each.demand.mean(each.high)))
            means = [np.maximum(mean, 0) for mean in means]
            total = self.fresh_value(prices[0], means[0]) + self._old_profit(stocks, prices, means)
            return np.where(allowed, total, -np.inf)

        return market.best_price(objective, low, high, self.scan, self.rounds)

    def _means(self, prices: list[Array]) -> list[Array]:
        row = [0.0, *prices, 0.0]
        return [m.demand.mean(row[i + 1], row[i], row[i + 2]) for i, m in enumerate(self.markets)]

    def _old_profit(self, stocks: Array, prices: list[Array], means: list[Array]) -> Array:
        total = np.zeros(())
        for age, market in enumerate(self.markets[1:], 1):
            stock = stocks[:, age - 1].reshape(-1, *[1] * (prices[age].ndim - 1))
            total = total + market.profit(stock, prices[age], means[age])
        return total


def _fresh_table(
    market: Market, future: Curve, whole: bool, effort: Effort
) -> Callable[[Array, Array], Array]:
    """The value of the best order, as a function of the fresh price and the fresh mean."""
    low, high = market.smallest_mean, market.largest_mean
    count = 24 * (4 if len(future.knots) == 2 else 1)
    if whole:
        # Each whole order has its own peak in the mean.
        count = max(count, min(int(6 * (high - low)), 256))
    means = np.unique(low + (high - low) * np.linspace(0, 1, int(count * effort.density)) ** 1.5)
    prices = market.rungs
    if prices is None:
        count = 2 if market.backup else int(96 * effort.density)
        prices = np.unique(np.linspace(market.low, market.high, count))
    # With a backup source the best order does not depend on the price.
    probes = prices[:1] if market.backup else prices[:: -(-len(prices) // 10)]

    orders = market.orders_to_try(means, future, whole, effort)
    paid_for, rest = market.order_terms(orders, means[:, None], future)
    complete = whole and np.diff(orders).max() <= 1
    for _ in range(0 if complete else 3 if market.demand.atoms is None else 8):
        top = (probes[:, None] * paid_for[:, None] + rest[:, None]).argmax(-1)
        centre, row = np.take_along_axis(orders, top, -1)[..., None], orders[:, None]
        left = np.where(row < centre, row, 0).max(-1)
        right = np.where(row > centre, row, row.max()).min(-1)
        more = np.hstack([left + centre[..., 0], right + centre[..., 0]]) / 2
        more = np.round(more) if whole else more
        more_paid_for, more_rest = market.order_terms(more, means[:, None], future)
        orders, rest = np.hstack([orders, more]), np.hstack([rest, more_rest])
        paid_for = np.hstack([paid_for, more_paid_for])
    table = np.array([(price * paid_for + rest).max(-1) for price in prices])
    return partial(_bilinear, prices, means, np.pad(table, (0, 1), "edge"))


def _bilinear(prices: Array, means: Array, table: Array, price: Array, mean: Array) -> Array:
    across, row = np.modf(np.interp(price, prices, np.arange(len(prices))))
    along, column = np.modf(np.interp(mean, means, np.arange(len(means))))
    width, flat = table.shape[1], table.ravel()
    corner = (row * width + column).astype(int)
    near, far = (flat[k] + along * (flat[k + 1] - flat[k]) for k in (corner, corner + width))
    return near + across * (far - near)
