"""Simulating a plan whose formulation is a user's own, about which little can be assumed."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Decisions, Plan
from sellby.problem.price import Price
from sellby.simulation.interpolation import DecisionTable
from sellby.simulation.policy import Actions
from sellby.simulation.prices import nearest_allowed
from sellby.simulation.shop import Shop
from sellby.simulation.simulator import Outcome


def own_shop(plan: Plan) -> Shop:
    """The plan's shop, with its formulation's own number of periods and opening stock."""
    own = Shop(plan.problem, plan.family)
    own.periods, own.opening_stock = plan.periods, plan._models.horizon.initial_stock
    return own


def own_step(plan: Plan, period: int, stocks: Floats, actions: Actions, draws: Floats) -> Outcome:
    """One period by the formulation's own expressions."""
    quantities = actions.order_quantity, actions.booking_limit
    variables = getattr(actions, "variables", {})
    decisions = Decisions(actions.prices, *quantities, np.zeros(len(stocks)), variables)
    profit, after, *flows = plan._step(period, None if period == 1 else stocks, decisions, draws)
    return profit, np.maximum(after, 0), flows[0], flows[1], flows[2]


class FollowingOwnPlan:
    """Do what the plan says with every variable that its model has."""

    def __init__(self, shop: Shop, plan: Plan) -> None:
        self._shop, self._plan = shop, plan
        self._tables: dict[Hashable, tuple[list[str], DecisionTable]] = {}

    def __call__(self, period: int, stocks: Floats, /) -> Decisions:
        key = period if self._shop.periods else self._shop.alike(period)
        if key not in self._tables:
            sample = self._exact(period, stocks[:1])
            stepped = np.zeros(sample.prices.shape[1] + len(sample.variables), bool)
            stepped[list(self._ladders(period, sample.prices.shape[1]))] = True
            table = DecisionTable(partial(self._rows, period), stocks.shape[1], stepped)
            self._tables[key] = list(sample.variables), table
        names, table = self._tables[key]
        rows, nearest = table(stocks)
        # A variable that was whole at every solved stock is taken to be one that must be.
        rows = np.where(np.all(nearest % 1 == 0, axis=0), np.round(rows), rows)
        prices, others = np.hsplit(rows, [rows.shape[1] - len(names)])
        for column, price in self._ladders(period, prices.shape[1]).items():
            prices[:, column] = nearest_allowed(price, prices[:, column])
        variables = dict(zip(names, others.T, strict=True))
        limit = variables.get("limit")
        if limit is not None and stocks.shape[1] == 1:
            limit = np.minimum(limit, stocks[:, 0])
        return Decisions(prices, variables.get("order"), limit, np.zeros(len(stocks)), variables)

    def _ladders(self, period: int, prices: int) -> dict[int, Price]:
        markets = self._shop.on_sale(period)
        own = markets if len(markets) == prices else ()
        return {column: market.price for column, market in enumerate(own) if market.price.rungs}

    def _exact(self, period: int, stocks: Floats) -> Decisions:
        return self._plan.decide_many(period, None if period == 1 else stocks)

    def _rows(self, period: int, stocks: Floats) -> Floats:
        found = self._exact(period, stocks)
        rows = np.column_stack([found.prices, *found.variables.values()])
        return np.broadcast_to(rows, (len(stocks), rows.shape[1]))
