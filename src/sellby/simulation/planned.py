"""The policy of doing what a plan says."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from sellby.arrays import Floats
from sellby.optimize import scan
from sellby.optimize.boxes import boxes_of, pinned
from sellby.optimize.stage import Stage
from sellby.plans.plan import Plan
from sellby.simulation.interpolation import DecisionTable
from sellby.simulation.policy import Actions, sellable


class FollowingPlan:
    """Exact decisions at some stocks, and interpolated ones, kept allowed, at the others.

    A table holds each suggested variable as its distance from the suggestion, such as the order
    less the mean demand, since that changes little where a price jumps.

    Args:
        plan: The plan to follow.
        in_period: If given, the plan is always asked about this period, at the stock met.
    """

    def __init__(self, plan: Plan, in_period: int | None = None) -> None:
        self._engine, self._in_period = plan.engine, in_period
        self._tables: dict[Hashable, DecisionTable] = {}

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        engine, horizon = self._engine, self._engine.horizon
        number = self._in_period or (period - 1) % horizon.length + 1
        # A model that decides more at its opening than later has no other first stock.
        opening = (
            period == 1
            and not self._in_period
            and (
                (stocks == horizon.initial_stock).all()
                or not engine.models.takes_any_stock(1)
                or engine.models.compiled(1).variables.names
                != engine.models.compiled(1, True).variables.names
            )
        )
        variables = engine.models.compiled(number, opening).variables
        if opening:
            points = np.repeat(engine.choose(1, None).points, len(stocks), axis=0)
        elif engine.decider.is_quick:
            points = engine.points(number, stocks)
        else:
            # Until the opening stock has worked through, each period meets other stocks.
            age = min(period, len(horizon.initial_stock) + 2)
            points = self._interpolated((number, age), engine.stage(number).resampled(2), stocks)
        named = dict(zip(variables.names, points.T, strict=False))
        prices = points[:, np.array(variables.prices, dtype=int)]
        return Actions(prices, named.get("order"), named.get("limit"), named)

    def _interpolated(self, key: Hashable, stage: Stage, stocks: Floats) -> Floats:
        variables, suggested = stage.variables, stage.variables.flags(stage.suggested)
        # An amount may be rounded, but between two rungs, or yes and no, there is nothing.
        stepped = variables.discrete & (
            variables.flags(variables.ladders) | (variables.upper - variables.lower < 3)
        )
        if key not in self._tables:
            self._tables[key] = DecisionTable(partial(self._rows, stage), stocks.shape[1], stepped)
        between, nearest = self._tables[key](stocks)
        boxes = boxes_of(stage, stocks)
        between = np.where(suggested, between, scan.nearest_allowed(stage, boxes, between))
        others = stepped & ~variables.flags(variables.prices)
        usable = sellable(stage, stocks, between) & (between == nearest)[:, others].all(axis=1)
        points = np.where(usable[:, None], between, nearest)
        points = np.where(suggested, points + scan.with_suggestions(stage, boxes, points), points)
        points = scan.nearest_allowed(stage, boxes, points)
        return pinned(stage, boxes, variables.discrete, points).clip(points)

    def _rows(self, stage: Stage, stocks: Floats) -> Floats:
        points = self._engine.choose(stage.compiled.number, stocks).points
        suggestions = scan.with_suggestions(stage, boxes_of(stage, stocks), points)
        return np.where(stage.variables.flags(stage.suggested), points - suggestions, points)
