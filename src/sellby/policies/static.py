"""The best static prices: one for each age or period, all chosen before any demand is seen.

Quantities are the best for those prices (3.2.2.4, 3.5.3), so what the optimal policy earns above
this one is the worth of changing prices, and of nothing else.

At fixed prices the ages affect each other in no way. V is then a sum of one curve for each stock,
and the best order is the same at every stock, so the compiled model is only evaluated.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods.backward import backward_induction
from sellby.methods.models import Models
from sellby.methods.settings import Settings
from sellby.methods.tabulate import Lines
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.stage import Future, Stage
from sellby.policies.contest import Contest
from sellby.policies.price_search import PriceSearch
from sellby.policies.prices import best_against, most_demand
from sellby.problem.markets import largest_mean, mean_demands
from sellby.sampling.distributions import demand_quantile
from sellby.simulation.policy import Actions
from sellby.values.curve import Curve, subdivided
from sellby.values.tables import Table

# Nodes of a curve while prices are searched: the fewest and the most, and how many span one sd.
_FEWEST, _MOST, _PER_DEVIATION = 32, 1024, 1.5
_STARTS = 9


@dataclass(frozen=True)
class StaticPolicy:
    """Fixed `prices`, by age or period, and the `expected_profit` computed for them."""

    prices: tuple[float, ...]
    expected_profit: float
    _actions: Callable[[int, Floats], Actions] = field(repr=False)

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        return self._actions(period, stocks)


def best_static(contest: Contest) -> StaticPolicy:
    """Search for the static prices that earn most in the `contest`'s family's own model."""
    model, problem = _AtFixedPrices(contest.built_in), contest.problem
    sizes = [[abs(largest_mean(day, n)) or 1.0 for n in range(len(day))] for day in model.days]

    def room(prices: Floats) -> Floats:
        return np.ravel([mean_demands(day, prices) for day in model.days]) / np.ravel(sizes)

    prices = _start(model)
    value = partial(model.value, cells=model.cells(prices))
    search = PriceSearch([market.price for market in problem.markets], value, room)
    prices = search.best_from(
        prices, rugged=problem.whole_units and model.tops(prices).max() < _MOST / 4
    )
    if not search.allows(prices):
        fault = "no fixed prices keep every mean demand at zero or above in every period"
        raise InputError(f"{problem.source}: policy `static`: {fault}; leave it out")
    profit = model.value(prices, 4 * max(model.cells(prices), 64), samples=256)
    return StaticPolicy(tuple(prices.tolist()), profit, partial(model.actions, prices))


def _start(model: "_AtFixedPrices") -> Floats:
    """The best among the prices that certain demand would call for, at any one value of a unit."""
    problem = model.horizon.problem

    def prices_at(worth: Floats) -> Floats:
        columns = []
        for market in problem.markets:
            columns.append(best_against(market, worth))
            worth = np.minimum((worth + problem.holding_cost) / problem.discount, 1e30)
        return np.column_stack(columns)

    low, high = 0.0, max(2 * prices_at(np.zeros(1)).max(), problem.unit_cost)
    for _ in range(3):
        worth = np.linspace(low, high, _STARTS)
        options = prices_at(worth)
        best = int(np.argmax([model.value(row, model.cells(row)) for row in options]))
        # Only nearly certain demand makes a ridge so sharp that the search must start on it.
        if model.cells(options[best]) < _MOST / 4:
            break
        low, high = worth[max(best - 1, 0)], worth[min(best + 1, _STARTS - 1)]
    return options[best]


class _AtFixedPrices:
    """What fixed prices earn. `actions` holds the quantities of the prices last valued."""

    def __init__(self, models: Models) -> None:
        self.models, self.horizon, problem = models, models.horizon, models.horizon.problem
        self.days = [
            problem.in_period(n + 1).markets for n in range(min(problem.cycle, self.horizon.length))
        ]
        self._decided: dict[int, tuple[Stage, Floats]] = {}

    def tops(self, prices: Floats) -> Floats:
        """For each market, more stock than it and the later ones would buy."""
        most = np.max([most_demand(day, mean_demands(day, prices)) for day in self.days], axis=0)
        return 1.1 * most[::-1].cumsum()[::-1] + 1e-9 * (most.sum() or 1)

    def cells(self, prices: Floats) -> int:
        """So many nodes that their spacing does not blur the noise."""
        pairs = zip(self.days[0], np.maximum(mean_demands(self.days[0], prices), 0), strict=True)
        spread = np.mean(
            [np.ptp(demand_quantile(m.demand.noise, x, [0.16, 0.84])) / 2 for m, x in pairs]
        )
        return int(
            np.clip(_PER_DEVIATION * self.tops(prices)[0] / (spread + 1e-100), _FEWEST, _MOST)
        )

    def value(self, prices: Floats, cells: int, samples: int = 16) -> float:
        horizon, settings = self.horizon, Settings(samples=samples)
        step = partial(self._step, prices, self.tops(prices), cells, settings)
        start, cycle = horizon.initial_stock[None], range(1, horizon.length + 1)
        if horizon.periods:
            return float(backward_induction(cycle, step)[1](start)[0])
        # The curves settle within one life, and from then on each cycle adds the same.
        tables = [None]
        for _ in range(start.size // horizon.length + 2):
            tables.append(backward_induction(cycle, step, tables[-1])[1])
        before, after = (float(table(start)[0]) for table in tables[-2:])  # type: ignore[misc]
        discount = horizon.problem.discount**horizon.length
        return (
            (after - before) / horizon.length
            if discount == 1
            else before + (after - before) / (1 - discount)
        )

    def _step(
        self,
        prices: Floats,
        tops: Floats,
        cells: int,
        settings: Settings,
        number: int,
        future: Future,
    ) -> Table:
        stage = self.models.stage(number, number == 1, future, settings)
        variables, size = stage.variables, stage.structure.stocks
        by_age, point = self.horizon.family.prices_by_age, np.zeros(len(variables))
        point[list(variables.prices)] = prices if by_age else prices[number - 1]
        whole = self.horizon.problem.whole_units
        axes = [
            _nodes(top, cells, w)
            for top, w in zip(
                tops[1:] if by_age else tops[[number - 1]], self.models.whole, strict=True
            )
        ]
        layout = Lines(np.zeros(size))
        stocks, column = (
            layout.states(axes),
            variables.names.index("order") if "order" in variables.names else None,
        )
        orders = np.zeros(0) if column is None else _nodes(tops[0], cells, whole)
        points = np.tile(point, (len(stocks) + len(orders), 1))
        points[len(stocks) :, column or 0] = orders
        everywhere = np.vstack([stocks, np.zeros((len(orders), size))])
        if column is None:
            points = _suggested(stage, points, everywhere)
        boxes = Boxes(everywhere[-1:], points[-1:], points[-1:], points[-1:], stage.counted)
        widths = [
            np.broadcast_to(w, (len(points), w.shape[1]))
            for w in smoothing.measure(stage, boxes, points[-1:]).widths()
        ]
        values, ordering = np.split(
            stage.values(points, everywhere, widths if settings.samples < 64 else None)[:, 0],
            [len(stocks)],
        )
        if column is not None:
            finer = np.unique(np.round(subdivided(orders, 16))) if whole else subdivided(orders, 16)
            gains = Curve(orders, ordering).at(finer)[0] - ordering[0]
            point[column], values = finer[gains.argmax()], values + gains.max()
        self._decided[number] = stage, point
        return layout.table(axes, values, False)

    def actions(self, prices: Floats, period: int, stocks: Floats) -> Actions:
        stage, point = self._decided[(period - 1) % self.horizon.length + 1]
        names, shown = stage.variables.names, [point[list(stage.variables.prices)]]
        if "limit" not in names:
            return Actions(shown, point[names.index("order")] if "order" in names else None)
        limits = _suggested(stage, np.tile(point, (len(stocks), 1)), stocks)[
            :, names.index("limit")
        ]
        return Actions(shown, booking_limit=limits)


def _nodes(top: float, cells: int, whole: bool) -> Floats:
    if whole and top <= 4 * cells:
        return np.arange(np.ceil(top) + 1)
    return (
        np.unique(np.round(np.linspace(0, top, cells + 1)))
        if whole
        else np.linspace(0, top, cells + 1)
    )


def _suggested(stage: Stage, points: Floats, stocks: Floats) -> Floats:
    """The points with each suggested variable, such as Theorem 5.1's limit, at its suggestion."""
    if stage.suggested:
        suggestions = stage.evaluate(stage.program.suggestions, points, stocks)
        points[:, stage.suggested] = np.maximum(suggestions, 0)
    return points
