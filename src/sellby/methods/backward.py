"""The Bellman recursion, from the last period to the first:

    V_t(x) = max over decisions z of E[profit_t(x, z, ε) + α·V_{t+1}(next stock)].

It knows periods only through their models, and no family by name.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sellby.arrays import Floats
from sellby.methods.settings import Settings
from sellby.methods.tabulate import Layout, Lines, Plane, Solved, Tabulated, tabulate
from sellby.modelling.horizon import Horizon
from sellby.optimize.decide import decide
from sellby.optimize.solution import Solution
from sellby.optimize.solvers import Solver
from sellby.optimize.stage import CompiledPeriod, Future, Stage
from sellby.values.curve import Curve
from sellby.values.tables import CurveSum, Table

Progress = Callable[[int, int], None]
# The stopping bound to be reached, as a share of the profit.
_STOP_AT = 1e-4
_ITERATIONS, _LOOKAHEAD_ITERATIONS, _FREE_GRID = 400, 30, 8


class Models:
    """Each period's compiled model, made once."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self._compiled: dict[tuple[int, bool], CompiledPeriod] = {}
        self._shared: dict[tuple[int, bool, bool], CompiledPeriod] = {}

    def stage(self, number: int, opening: bool, future: Future, settings: Settings) -> Stage:
        """The period's sample-average problem with this V after it."""
        if (number, opening) not in self._compiled:
            day = (number - 1) % self.horizon.problem.cycle
            kind = day, opening, number == self.horizon.periods
            compiled = self._shared.get(kind) or CompiledPeriod(self.horizon, number, opening)
            if compiled.shareable:
                self._shared[kind] = compiled
            self._compiled[number, opening] = compiled.renumbered(number)
        return Stage(
            self._compiled[number, opening], future, settings.design, settings.dense_search
        )

    def after(self, number: int) -> int:
        """The period that follows; an infinite horizon goes round its cycle."""
        return number + 1 if self.horizon.periods else number % self.horizon.length + 1


@dataclass
class Recursion:
    """The tables of one backward pass, and the opening decision that they lead to.

    With an infinite horizon, `stopping_bound` is the most that stopping the iteration can have
    changed the result, and `gain` the average profit of a period where there is no discount.
    """

    tables: dict[int, Table]
    stages: dict[int, Stage]
    solved: dict[int, Solved]
    opening_stage: Stage
    opening: Solution
    stopping_bound: float | None = None
    gain: float | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def value(self) -> float:
        """The optimum of the sample-average problem."""
        return float(self.opening.value[0]) if self.gain is None else self.gain


class Backward:
    """One backward pass.

    With `anchors`, V is approximated stock by stock around them. `visited` holds the stocks that
    an earlier pass met, where the grid is then made denser.
    """

    def __init__(
        self,
        models: Models,
        solver: Solver,
        settings: Settings,
        progress: Progress,
        anchors: Mapping[int, Floats] | None = None,
        visited: Mapping[int, Floats] | None = None,
    ) -> None:
        self.models, self.solver, self.settings = models, solver, settings
        self.progress, self.anchors, self.horizon = progress, anchors, models.horizon
        self.visited = visited or {}
        self.done: dict[int, Tabulated] = {}

    def run(self) -> Recursion:
        """Tabulate every period, and then decide the first."""
        if self.horizon.periods is None:
            return self._iterate()
        later = None
        for number in range(self.horizon.periods, 1, -1):
            later = self._step(number, later.table if later else None, later)
            self.progress(self.horizon.periods - number + 1, self.horizon.periods)
        return self._open({number: done.table for number, done in self.done.items()})

    def _layout(self, number: int) -> Layout:
        origin = np.zeros_like(self.horizon.initial_stock)
        if self.anchors is None:
            return Plane() if len(origin) == 2 else Lines(origin)
        return Lines(self.anchors.get(number, origin))

    def _step(
        self, number: int, future: Future, like: Tabulated | None, keep_nodes: bool = False
    ) -> Tabulated:
        stage = self.models.stage(number, False, future, self.settings)
        layout, met = self._layout(number), self.visited.get(number)
        self.done[number] = tabulate(
            stage, layout, self.solver, self.settings, like, keep_nodes, met
        )
        return self.done[number]

    def _open(self, tables: dict[int, Table]) -> Recursion:
        stage = self.models.stage(1, True, tables.get(self.models.after(1)), self.settings)
        opening = decide(stage, self.horizon.initial_stock[None], self.solver)
        stages = {number: done.stage for number, done in self.done.items()}
        solved = {number: done.solved for number, done in self.done.items()}
        return Recursion(tables, stages, solved, stage, opening)

    def _iterate(self) -> Recursion:
        """Relative value iteration over the cycle, stopped by the span of V_{n+1} − V_n."""
        horizon, start = self.horizon, self.horizon.initial_stock[None]
        discount = horizon.problem.discount**horizon.length
        weight = 1 / horizon.length if discount == 1 else 1 / (1 - discount)
        flat = [Curve(np.zeros(1), np.zeros(1)) for _ in horizon.initial_stock]
        table: Table = CurveSum(0.0, flat, concave=True)
        most = _ITERATIONS if self.anchors is None else _LOOKAHEAD_ITERATIONS
        bounds: list[float] = []
        for iteration in range(1, most + 1):
            newest = table
            for number in range(horizon.length, 0, -1):
                like = self.done.get(number) or self.done.get(number + 1)
                newest = self._step(number, newest, like, iteration > _FREE_GRID).table
            states = self.done[1].solved.stocks
            change = newest(states) - table(states)
            middle, bound = weight * (change.max() + change.min()) / 2, weight * np.ptp(change) / 2
            target = _STOP_AT * self._layout(1).slack
            target *= max(abs(middle), 1e-3 * weight * np.abs(newest(states)).max())
            self.progress(iteration, max(iteration + 1, 10))
            bounds.append(bound)
            # Kinks in V leave a jitter of their own, which no further iteration removes.
            stalled = iteration > 2 * _FREE_GRID and min(bounds[-8:]) > 0.98 * min(bounds[:-8])
            if bound <= target / 5 or iteration == most or (stalled and bound <= 1.5 * min(bounds)):
                break
            if iteration > _FREE_GRID:
                # Averaging two iterates damps a cycle, which certain demand can set up.
                nodes = self._layout(1).states(newest.axes)
                mean = (newest(nodes) + table(nodes)) / 2
                newest = self._layout(1).table(newest.axes, mean, newest.concave)
            table = newest.shifted(-float(newest(start)[0]))

        # With a discount, the constant that the iteration left out is put back (MacQueen's bounds).
        level = 0.0 if discount == 1 else middle
        tables = {1: table.shifted(level)}
        for number in range(2, horizon.length + 1):
            share = horizon.problem.discount ** (horizon.length - number + 1)
            tables[number] = self.done[number].table.shifted(level * share)
        recursion = self._open(tables)
        for number in tables:
            future = tables[self.models.after(number)]
            recursion.stages[number] = self.models.stage(number, False, future, self.settings)
        recursion.stopping_bound, recursion.gain = float(bound), middle if discount == 1 else None
        if bound > target and self.anchors is None:
            fault = (
                f"value iteration stopped after {iteration} rounds, within {bound:.3g} of its limit"
            )
            recursion.warnings.append(f"{fault} and not the {target:.3g} aimed at")
        return recursion
