"""The Bellman recursion, from the last period to the first:

    V_t(x) = max over decisions z of E[profit_t(x, z, ε) + α·V_{t+1}(next stock)].

It knows periods only through their models, and no family by name.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sellby import tolerances
from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods.method import Solved, Task
from sellby.methods.tabulate import Layout, Lines, Plane, Tabulated, tabulate
from sellby.optimize.solution import Optimality, Solution
from sellby.optimize.stage import Future, Stage
from sellby.values.curve import Curve
from sellby.values.tables import CurveSum, Table

_ITERATIONS, _LOOKAHEAD_ITERATIONS, _FREE_GRID = 400, 30, 8


def backward_induction(
    numbers: Iterable[int], step: Callable[[int, Any], Any], future: Any = None
) -> dict[int, Any]:
    """V of each period in `numbers`, from the last back, where `step(number, next V)` gives V."""
    tables = {}
    for number in sorted(numbers, reverse=True):
        future = tables[number] = step(number, future)
    return tables


def origin(compiled: CompiledPeriod) -> Floats:
    """The state of the period's range that is nearest to zero."""
    return np.clip(0.0, compiled.states.lower, compiled.states.upper)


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
    optimality: Optimality
    stopping_bound: float | None = None
    gain: float | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def value(self) -> float:
        """The optimum of the sample-average problem."""
        return float(self.opening.value[0]) if self.gain is None else self.gain

    @property
    def scale(self) -> float:
        """The profit; or, where that is next to nothing, a sliver of the money at stake."""
        return max(abs(self.value), 1e-4 * float(self.opening.objective_scale[0]))


class Backward:
    """One backward pass.

    With `anchors`, V is approximated stock by stock around them. `visited` holds the stocks that
    an earlier pass met, where the grid is then made denser.
    """

    def __init__(
        self,
        task: Task,
        anchors: Mapping[int, Floats] | None = None,
        visited: Mapping[int, Floats] | None = None,
    ) -> None:
        self.task, self.anchors, self.visited = task, anchors, visited or {}
        self.models, self.settings, self.horizon = task.models, task.settings, task.models.horizon
        self.done: dict[int, Tabulated] = {}
        self._keep_nodes = False

    def run(self) -> Recursion:
        """Tabulate every period, and then decide the first."""
        if self.horizon.periods is None:
            return self._iterate()
        return self._open(backward_induction(range(2, self.horizon.periods + 1), self._step))

    def _layout(self, number: int) -> Layout:
        if self.anchors is None and len(self.horizon.initial_stock) == 2:
            return Plane()
        return Lines((self.anchors or {}).get(number, origin(self.models.compiled(number))))

    def _step(self, number: int, future: Future) -> Table:
        stage = self.models.stage(number, False, future, self.settings)
        like, met = self.done.get(number) or self.done.get(number + 1), self.visited.get(number)
        self.done[number] = tabulate(
            self.task, stage, self._layout(number), like, self._keep_nodes, met
        )
        if periods := self.horizon.periods:
            self.task.progress(periods - number + 1, periods)
        return self.done[number].table

    def _open(self, tables: dict[int, Table]) -> Recursion:
        stage = self.models.stage(1, True, tables.get(self.horizon.after(1)), self.settings)
        opening = self.task.optimizer.decide(stage, self.horizon.initial_stock[None])
        stages = {number: done.stage for number, done in self.done.items()}
        solved = {number: done.solved for number, done in self.done.items()}
        weakest = min([opening.optimality[0], *(done.optimality for done in self.done.values())])
        return Recursion(tables, stages, solved, stage, opening, Optimality(weakest))

    def _require_discount(self, flat: CurveSum) -> None:
        """The stopping bound holds only if V + 1 is worth the problem's discount more than V."""
        wanted, start = self.horizon.problem.discount, self.horizon.initial_stock[None]

        def best(level: float) -> Solution:
            stage = self.models.stage(1, True, flat.shifted(level), self.settings)
            return self.task.optimizer.explore(stage, start)

        level = float((first := best(0.0)).objective_scale[0])
        if abs((found := (best(level).value[0] - first.value[0]) / level) - wanted) > 1e-4:
            fault = f"the objective weights future_value() by {found:.4g} in all"
            mend = f"with an infinite horizon that must be the problem's discount, {wanted:g}"
            raise InputError(f"{self.horizon.where(1)}: {fault}; {mend}")

    def _iterate(self) -> Recursion:
        """Relative value iteration over the cycle, stopped by the span of V_{n+1} − V_n."""
        horizon, start = self.horizon, self.horizon.initial_stock[None]
        discount, cycle = horizon.problem.discount**horizon.length, range(1, horizon.length + 1)
        weight = 1 / horizon.length if discount == 1 else 1 / (1 - discount)
        flat = CurveSum(0.0, [Curve(np.zeros(1), np.zeros(1)) for _ in start[0]], concave=True)
        if not horizon.is_built_in:
            self._require_discount(flat)
        table: Table = flat
        most, layout = (
            _ITERATIONS if self.anchors is None else _LOOKAHEAD_ITERATIONS,
            self._layout(1),
        )
        bounds: list[float] = []
        for iteration in range(1, most + 1):
            self._keep_nodes = iteration > _FREE_GRID
            newest = backward_induction(cycle, self._step, table)[1]
            states = self.done[1].solved.stocks
            change = newest(states) - table(states)
            middle, bound = weight * (change.max() + change.min()) / 2, weight * np.ptp(change) / 2
            target = tolerances.STOPPING * layout.slack
            target *= max(abs(middle), 1e-3 * weight * np.abs(newest(states)).max())
            self.task.progress(iteration, max(iteration + 1, 10))
            bounds.append(bound)
            # Kinks in V leave a jitter of their own, which no further iteration removes.
            stalled = iteration > 2 * _FREE_GRID and min(bounds[-8:]) > 0.98 * min(bounds[:-8])
            if bound <= target / 5 or iteration == most or (stalled and bound <= 1.5 * min(bounds)):
                break
            if self._keep_nodes:
                # Averaging two iterates damps a cycle, which certain demand can set up.
                nodes = layout.states(newest.axes)
                newest = layout.table(
                    newest.axes, (newest(nodes) + table(nodes)) / 2, newest.concave
                )
            table = newest.shifted(-float(newest(start)[0]))

        # With a discount, the constant that the iteration left out is put back (MacQueen's bounds).
        level = 0.0 if discount == 1 else middle
        tables = {1: table.shifted(level)}
        for number in cycle[1:]:
            share = horizon.problem.discount ** (horizon.length - number + 1)
            tables[number] = self.done[number].table.shifted(level * share)
        recursion = self._open(tables)
        for number in tables:
            future = tables[horizon.after(number)]
            recursion.stages[number] = self.models.stage(number, False, future, self.settings)
        recursion.stopping_bound, recursion.gain = float(bound), middle if discount == 1 else None
        if bound > target and self.anchors is None:
            fault = (
                f"value iteration stopped after {iteration} rounds, within {bound:.3g} of its limit"
            )
            recursion.warnings.append(f"{fault} and not the {target:.3g} aimed at")
        return recursion
