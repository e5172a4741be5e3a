"""Dynamic programming on a grid over one stock or two, refined until its error is small."""

from dataclasses import replace

import numpy as np

from sellby import limits, tolerances
from sellby.arrays import Floats
from sellby.errors import InputError, SolveError
from sellby.methods import coverage
from sellby.methods.backward import Backward, Recursion
from sellby.methods.forward import Forward, forward
from sellby.methods.method import Choice, Decider, Method, Result, Tables, Task
from sellby.methods.models import Models
from sellby.methods.settings import Ranges, Settings
from sellby.methods.summary import result_of
from sellby.optimize.decide import Optimizer
from sellby.optimize.solvers import solver_named

_AUDITS = 6


class Grid(Method):
    """Tabulates V at nodes, and holds the result against a forward pass."""

    name = "grid"
    descriptions = {  # noqa: RUF012
        "direct": "one period, solved directly",
        "grid": "dynamic programming on a grid",
    }

    def obstacle(self, task: Task) -> str:
        horizon, solver = task.models.horizon, task.settings.solver
        # Only the bridge to Ipopt can hold a table over two stocks.
        stocks, most = len(horizon.initial_stock), 2 if solver == "ipopt" else 1
        too_many = stocks > most and horizon.periods != 1
        return f"a grid over {stocks} stocks is out of {solver}'s reach" if too_many else ""

    def solve(self, task: Task) -> Result:
        horizon = task.models.horizon
        plane = len(horizon.initial_stock) == 2 and horizon.periods != 1
        if plane and (task.settings.grid or 0) > limits.GRID_OF_TWO:
            raise InputError(f"grid: the limit with two stocks is {limits.GRID_OF_TWO} nodes each")
        refinements = 0 if task.settings.design.independent else 2 - (plane and horizon.is_built_in)
        visited = None

        def once(task: Task) -> tuple[Recursion, Forward]:
            recursion = Backward(task, visited=visited).run()
            return recursion, forward(task, recursion, audits=_AUDITS)

        for left in reversed(range(refinements + 1)):
            task, recursion, passed = coverage.widening(task, once)
            visited = passed.visited
            if not left or not (finer := _refined(task, recursion, passed, plane)):
                break
            task = replace(task, settings=finer)
        name = "direct" if horizon.periods == 1 else "grid"
        error, mend = _error(recursion, passed), "raise --samples or --grid"
        return result_of(name, task, recursion, passed, recursion.value, error, mend)

    def decider(self, models: Models, result: Result) -> Decider:
        return _WideningDecider(models, result)


def _error(recursion: Recursion, passed: Forward) -> float:
    residual = 1.5 * abs(passed.value - recursion.value) + 0.5 * passed.unevenness + passed.noise
    stopping = recursion.stopping_bound or 0.0
    return residual + 2 * passed.missed + stopping + 2e-6 * abs(recursion.value)


def _refined(task: Task, recursion: Recursion, passed: Forward, plane: bool) -> Settings | None:
    """Settings with more scenarios, more nodes or a denser search, whichever is at fault."""
    settings, error = task.settings, _error(recursion, passed)
    allowed = (tolerances.REFINE_PLANE_AT if plane else tolerances.REFINE_AT) * recursion.scale
    few_samples = task.may_add_samples and 2 * abs(passed.from_sampling) > allowed / 2
    coarse = error - 2 * abs(passed.from_sampling) > allowed / 2
    if error <= allowed or not (few_samples or coarse):
        return None
    if passed.missed > allowed / 4 and not plane:
        settings = replace(settings, dense_search=True)
    if few_samples:
        settings = replace(settings, samples=settings.samples * (2 if plane else 4))
    if coarse:
        each = allowed / (6 if plane else 2) / task.models.horizon.length
        settings = replace(settings, tolerance=settings.tolerance / 4, money_tolerance=each)
    return settings


class _WideningDecider(Decider):
    """Tabulates again, over a wider range, for a state that lies or leads past the tables' ends."""

    def __init__(self, models: Models, result: Result) -> None:
        super().__init__(models, result)
        self._wider: dict[Ranges, Tables] = {}

    def _over(self, ranges: Ranges) -> Tables:
        if ranges not in self._wider:
            settings = replace(self.result.settings, ranges=ranges)
            optimizer = Optimizer(solver_named(settings.solver, settings.solver_options))
            self._wider[ranges] = Backward(Task(self.models, optimizer, settings)).run().tables
        return self._wider[ranges]

    def _ranges(self, number: int, states: Floats) -> Ranges | None:
        tables, own = self.result.tables, self.models.compiled(number, number == 1).states
        if not states.size or number == self.models.horizon.periods:
            return None
        lower, upper = coverage.ends(tables[number]) if number in tables else (own.lower, own.upper)
        if not coverage.outside(states, lower, upper).any():
            return None
        # Powers of two let later questions share these tables.
        rounded = np.sign(states) * 2 ** np.ceil(np.log2(np.abs(states) + 1e-300))
        beyond = np.where((states > upper) & (states > 0) | (states < 0), rounded, states)
        return coverage.joined(self.result.settings.ranges, np.vstack([beyond, states]))

    def tables_for(self, number: int, states: Floats) -> Tables:
        if not (ranges := self._ranges(number, states)):
            return self.result.tables
        try:
            return self._over(ranges)
        except SolveError:
            return self._over(coverage.joined(self.result.settings.ranges, states))

    def decide(self, number: int, opening: bool, states: Floats, optimizer: Optimizer) -> Choice:
        tables = self.result.tables if opening else self.tables_for(number, states)
        if not (opening or self.models.horizon.is_built_in):
            ranges = self._ranges(number, states) or self.result.settings.ranges
            task = Task(self.models, Optimizer(solver_named("ipopt")), self.result.settings)
            tables = coverage.covering(task, number, states, tables, ranges, self._over)
        return self.decide_with(tables, number, opening, states, optimizer)
