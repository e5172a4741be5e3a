"""What a plan's questions go to: its models, its result and its method's decider."""

from functools import cached_property
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Floats
from sellby.methods.method import Choice, Result
from sellby.methods.models import Models
from sellby.methods.registry import method_behind
from sellby.optimize.decide import Optimizer, completed
from sellby.optimize.solvers import solver_named
from sellby.optimize.stage import Stage

# Other solvers take one state at a time, so with the search on Ipopt answers for more than these.
_FEW_STATES = 64


class Engine:
    """In every method, `period` counts from 1 and `stocks` is None for the opening decision."""

    def __init__(self, models: Models, result: Result) -> None:
        self.models, self.result, self.horizon = models, result, models.horizon
        self.method = method_behind(result.summary.method)
        self.decider = self.method.decider(models, result)

    def place(self, period: int, stocks: Any) -> tuple[int, Floats]:
        """The period within the cycle, and the stocks as a checked array."""
        return self.models.place(period, stocks, self._goes_negative)

    @cached_property
    def _goes_negative(self) -> Any:
        return np.any([[x[0] < 0 for x in table.axes] for table in self.result.tables.values()], 0)

    def compiled(self, period: int, stocks: Any) -> CompiledPeriod:
        """The model that answers for this period and these stocks."""
        number = (period - 1) % self.horizon.length + 1
        return self.models.compiled(number, stocks is None and period == 1)

    @cached_property
    def _optimizer(self) -> Optimizer:
        settings = self.result.settings
        return Optimizer(solver_named(settings.solver, settings.solver_options), settings.search)

    def choose(self, period: int, stocks: Any, afresh: bool = False) -> Choice:
        """The best decisions. The opening one is as it was solved, unless `afresh`."""
        (number, states), result = self.place(period, stocks), self.result
        if (opening := stocks is None and period == 1) and not afresh:
            compiled = self.models.compiled(1, True)
            names = compiled.variables.names[
                : len(compiled.variables) - compiled.structure.recourse
            ]
            points = np.array([[result.opening.get(name, np.nan) for name in names]])
            if np.isnan(points).any():
                points = completed(self.decider.stage(1, True, result.tables), states, points)
            return Choice(points, np.array([result.opening_value]), result.tables)
        many = len(states) > _FEW_STATES and result.settings.search
        optimizer = Optimizer(solver_named("ipopt")) if many else self._optimizer
        return self.decider.decide(number, opening, states, optimizer)

    def points(self, number: int, states: Floats) -> Floats:
        """The points of `choose`, for states that are known to be valid."""
        quick = self.decider.points(number, False, states)
        return self.choose(number, states).points if quick is None else quick

    def solved_stage(self, period: int, stocks: Any) -> tuple[Stage, Floats, Floats]:
        """The period's problem, the stocks as an array, and the best point at each."""
        (number, states), choice = self.place(period, stocks), self.choose(period, stocks)
        stage = self.decider.stage(number, stocks is None and period == 1, choice.tables)
        return stage, states, choice.points

    def stage(self, number: int, opening: bool = False) -> Stage:
        """The problem of a period within the cycle, against the plan's own tables."""
        return self.decider.stage(number, opening, self.result.tables)

    def subproblem(self, period: int, stock: Any, linear: bool) -> Any:
        """`Plan.subproblem`; with `linear`, as a MILP where it can be one."""
        from sellby.methods.candidates import choice_model
        from sellby.optimize.expansion import subproblem

        stocks = None if stock is None else [stock]
        (number, states), compiled = self.place(period, stocks), self.compiled(period, stocks)
        if listed := self.decider.candidates(number, compiled.opening, states[0]):
            return choice_model(compiled, states[0], listed, self.choose(period, stocks).points[0])
        return subproblem(*self.solved_stage(period, stocks), linear)

    def state_labels(self) -> list[str]:
        """What each entry of the state is called: a user's own key, or the family's word."""
        keys, horizon = self.models.compiled(1, True).state_keys, self.horizon
        if not horizon.is_built_in and all(isinstance(key, str) for key in keys):
            return keys
        return horizon.family.state_labels(horizon.problem, len(keys))
