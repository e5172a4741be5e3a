"""Policies that ask a solved plan: the optimal one, and the myopic one of section 4.5."""

from collections.abc import Callable, Hashable
from functools import cache, partial

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Plan
from sellby.problem.schema import Problem
from sellby.simulation.interpolation import DecisionTable
from sellby.simulation.policy import Actions, limit_keeping, sellable
from sellby.simulation.prices import nearest_allowed
from sellby.simulation.shop import Shop, mean_demands


class _Tabulated:
    """Exact decisions at some stocks, and interpolated ones, kept allowed, at the others.

    A table holds the prices and then a quantity that changes little with them: the order less
    the mean fresh demand, or the units kept back.
    """

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        self._tables: dict[Hashable, DecisionTable] = {}

    def exact(self, period: int, stocks: Floats) -> Actions:
        raise NotImplementedError

    def table_key(self, period: int) -> Hashable:
        return self.shop.alike(period)

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        shop, markets, key = self.shop, self.shop.on_sale(period), self.table_key(period)
        if key not in self._tables:
            stepped = np.array([*(market.price.rungs is not None for market in markets), False])
            self._tables[key] = DecisionTable(partial(self._rows, period), stocks.shape[1], stepped)
        rows, nearest = self._tables[key](stocks)
        for index, market in enumerate(markets):
            rows[:, index] = nearest_allowed(market.price, rows[:, index])
        rows = np.where(sellable(shop, period, rows[:, :-1])[:, None], rows, nearest)
        prices, quantity = rows[:, :-1], rows[:, -1]
        if shop.family == "allocation":
            return Actions(prices, None, limit_keeping(shop, stocks[:, 0], quantity))
        if not shop.orders_in(period):
            return Actions(prices)
        order = np.maximum(quantity + mean_demands(markets, prices)[:, 0], 0)
        return Actions(prices, np.round(order) if shop.whole_units else order)

    def _rows(self, period: int, stocks: Floats) -> Floats:
        shop, actions = self.shop, self.exact(period, stocks)
        prices, quantity = np.array(actions.prices, float, ndmin=2), np.zeros(len(stocks))
        if shop.family == "allocation":
            quantity = stocks[:, 0] - actions.booking_limit
        elif shop.orders_in(period):
            quantity = actions.order_quantity - mean_demands(shop.on_sale(period), prices)[:, 0]
        return np.column_stack([prices, quantity])


class FollowingPlan(_Tabulated):
    """Do what the plan says."""

    def __init__(self, shop: Shop, plan: Plan) -> None:
        super().__init__(shop)
        self._plan = plan

    def table_key(self, period: int) -> Hashable:
        return period if self.shop.periods else super().table_key(period)

    def exact(self, period: int, stocks: Floats) -> Actions:
        if period == 1 and (
            self.shop.family == "markdown" or np.array_equal(stocks, [self.shop.opening_stock])
        ):
            opening = self._plan.decide()
            return Actions(opening.prices, opening.order_quantity, opening.booking_limit)
        found = self._plan.decide_many(period, stocks)
        return Actions(found.prices, found.order_quantity, found.booking_limit)


class Myopic(_Tabulated):
    """Solve each period as if it were the last."""

    def __init__(self, shop: Shop, solve: Callable[[Problem], Plan]) -> None:
        super().__init__(shop)
        self._plan = cache(lambda phase: solve(shop.today(phase).replace(horizon=1)))

    def exact(self, period: int, stocks: Floats) -> Actions:
        found = self._plan(self.shop.phase(period)).decide_many(1, stocks)
        return Actions(found.prices, found.order_quantity)
