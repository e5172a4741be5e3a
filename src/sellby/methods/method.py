"""The interface of a method: one way to represent V, and to decide with it.

To add a method, subclass `Method` in a module of this package, and list it in `registry`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import cKDTree

from sellby.arrays import Floats
from sellby.methods.models import Models
from sellby.methods.settings import Settings
from sellby.optimize.decide import Optimizer
from sellby.optimize.stage import Stage
from sellby.values.tables import table_from_dict

if TYPE_CHECKING:
    from sellby.methods.candidates import Candidates

Progress = Callable[[int, int], None]
# By period. Each is an `optimize.stage.ValueFunction` with `axes` and `to_dict()`.
Tables = dict[int, Any]


class Outgrown(Exception):
    """A method found, while it solved, that it cannot take the task. The message says why."""


def no_progress(done: int, total: int) -> None:
    """Report nothing."""


@dataclass(frozen=True)
class Task:
    """A problem to solve. `may_add_samples` says that the user did not fix their number."""

    models: Models
    optimizer: Optimizer
    settings: Settings
    progress: Progress = no_progress
    may_add_samples: bool = False


@dataclass(frozen=True)
class Summary:
    """The figures of a solved problem; `Plan` describes them."""

    method: str
    optimality: str
    expected_profit: float
    error_estimate: float
    upper_bound: float | None
    stopping_bound: float | None
    expected_sales: float
    expected_waste: float
    fill_rate: float
    warnings: tuple[str, ...]


@dataclass
class Solved:
    """States with their best decisions, from which to guess at other states."""

    stocks: Floats
    points: Floats

    @cached_property
    def _tree(self) -> tuple[cKDTree, Floats]:
        # The column of ones keeps a problem without any stock in working order.
        padded = np.pad(self.stocks, ((0, 0), (0, 1)), constant_values=1)
        scale = np.abs(padded).max(axis=0) + 1e-300
        return cKDTree(padded / scale), scale[:-1]

    def guesses(self, stocks: Floats, tries: int = 1) -> Floats:
        """The decisions at the nearest states, with shape (states, tries, k)."""
        tree, scale = self._tree
        padded = np.ones((len(stocks), len(scale) + 1))
        padded[:, :-1] = np.clip(stocks, -2 * scale, 2 * scale) / scale
        return self.points[tree.query(padded, k=range(1, min(tries, tree.n) + 1))[1]]


@dataclass(frozen=True)
class Result:
    """All that a plan keeps of a solve.

    Attributes:
        settings: Those finally used, which refinement may have changed.
        opening, opening_value: The first decision's variables by name, and V there.
        solved: By period, the decisions behind its table, where the method keeps them.
    """

    settings: Settings
    summary: Summary
    tables: Tables
    opening: dict[str, float]
    opening_value: float
    solved: dict[int, Solved] = field(default_factory=dict)


@dataclass(frozen=True)
class Choice:
    """The best `points` at some states, the `values` there, and the `tables` that they rest on."""

    points: Floats
    values: Floats
    tables: Tables


class Decider:
    """Answers for one plan. By default it solves the period against the next one's table.

    Attributes:
        is_quick: Whether `decide` is quick enough for every state that a simulation meets.
    """

    is_quick = False

    def __init__(self, models: Models, result: Result) -> None:
        self.models, self.result = models, result

    def stage(self, number: int, opening: bool, tables: Tables) -> Stage:
        """The problem of period `number`, with V from `tables`."""
        future = tables.get(self.models.horizon.after(number))
        return self.models.stage(number, opening, future, self.result.settings)

    def tables_for(self, number: int, states: Floats) -> Tables:
        """Tables that are good for these `states` of period `number`."""
        return self.result.tables

    def decide(self, number: int, opening: bool, states: Floats, optimizer: Optimizer) -> Choice:
        """The best decision of period `number` at each row of `states`."""
        return self.decide_with(self.tables_for(number, states), number, opening, states, optimizer)

    def points(self, number: int, opening: bool, states: Floats) -> Floats | None:
        """The points of `decide` alone, where that is quicker without their values."""
        return None

    def candidates(self, number: int, opening: bool, state: Floats) -> "Candidates | None":
        """The decisions at one `state` with their worth, where that list is the subproblem."""
        return None

    def decide_with(
        self, tables: Tables, number: int, opening: bool, states: Floats, optimizer: Optimizer
    ) -> Choice:
        """`decide`, against these `tables`."""
        stage, known = self.stage(number, opening, tables), self.result.solved.get(number)
        # The table's own decisions are starts too, so no answer is worse than the table.
        usable = known and not opening and not stage.is_concave
        guesses = known.guesses(states, 2 * max(states.shape[1], 1)) if known and usable else None
        best = optimizer.decide(stage, states, optimizer.explore(stage, states, guesses))
        return Choice(best.points, best.value, tables)


class Method:
    """One way to solve a problem.

    Attributes:
        name: As `--method` takes it.
        descriptions: For each name that its summaries may carry, a phrase for the terminal.
    """

    name: str
    descriptions: dict[str, str]

    def obstacle(self, task: Task) -> str:
        """Why the method cannot take this task, or "". `auto` asks each method in turn."""
        return ""

    def solve(self, task: Task) -> Result:
        """Solve the task."""
        raise NotImplementedError

    def decider(self, models: Models, result: Result) -> Decider:
        """What answers for a plan with this `result`, fresh or read from a file."""
        return Decider(models, result)

    def table_from_dict(self, saved: dict[str, Any]) -> Any:
        """The inverse of a table's `to_dict`."""
        return table_from_dict(saved)
