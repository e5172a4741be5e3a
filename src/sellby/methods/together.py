"""Backward induction for many small problems at once.

One such problem is mostly fixed costs: a Pyomo model for each period, and a few hundred NumPy calls
on a few dozen states. Here the problems that differ in numbers alone share the models, and each
call serves them all. Their grids are the same shares of their ranges, so their tables are one
array. A problem that this does not suit, or whose error it cannot show to be small, gets no answer,
and is left to be solved alone.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from sellby import tolerances
from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Flags, Floats, Indices
from sellby.errors import InputError
from sellby.methods import nodes
from sellby.methods.backward import backward_induction
from sellby.methods.settings import Settings
from sellby.modelling.horizon import Horizon
from sellby.optimize.solution import Solution
from sellby.optimize.solvers import solve_each, solver_named
from sellby.optimize.stacked import StackedCurves, StackedStage, owners_of
from sellby.optimize.ties import break_ties
from sellby.sampling.distributions import Continuous, Skewed
from sellby.values.curve import Curve

# The nodes of the first attempt, and the nodes and the multiple of the scenarios of a second.
_ATTEMPTS = (41, 1), (121, 4)
_FINER = 4
# The key of the opening decision among those of the periods.
OPENING = 0


@dataclass(frozen=True)
class Question:
    """A problem, and by period the stock at which a decision is wanted beside the opening one."""

    horizon: Horizon
    stocks: Mapping[int, float]


@dataclass(frozen=True)
class Decided:
    """A period's model, and the best `point` at a `stock`, with V there."""

    period: CompiledPeriod
    stock: float
    point: Floats
    value: float


Answer = dict[int, Decided]


def answer_together(
    questions: Sequence[Question], settings: Settings, may_add_samples: bool
) -> list[Answer | None]:
    """Each of the `questions`' answers by period, or None. No answer depends on another."""
    groups: dict[Any, dict[int, list[float]]] = defaultdict(dict)
    for position, question in enumerate(questions):
        shape, numbers = question.horizon.split()
        groups[shape][position] = numbers
    answers: dict[int, Answer] = {}
    for shape, group in groups.items():
        models = _open_models(_Shaped(shape, questions[min(group)].horizon))
        waiting = list(group) if models else []
        for count, times in _ATTEMPTS:
            if not waiting:
                break
            finer = replace(settings, samples=settings.samples * (times if may_add_samples else 1))
            own, rows = [questions[n] for n in waiting], np.array([group[n] for n in waiting])
            stack = _Stack(models, own, rows, finer, count)
            stack.solve()
            done = stack.sound & stack.accurate
            answers |= {waiting[n]: stack.answers[n] for n in np.flatnonzero(done)}
            waiting = [waiting[n] for n in np.flatnonzero(stack.sound & ~done)]
    return [answers.get(position) for position in range(len(questions))]


@dataclass(frozen=True)
class _Shaped:
    """A horizon that stands for all those of its shape."""

    shape: Any
    horizon: Horizon = field(compare=False)


@lru_cache(maxsize=64)
def _open_models(example: _Shaped) -> dict[int, CompiledPeriod]:
    """Each period's model with its numbers left open, or none if they cannot be stacked."""
    horizon = example.horizon
    plain = horizon.is_built_in and horizon.problem.cycle == 1 and len(horizon.initial_stock) == 1
    if not plain or not horizon.periods:
        return {}
    opened, keys = horizon.opened(), range(horizon.periods + 1)
    try:
        models = {key: CompiledPeriod(opened, key or 1, key == OPENING) for key in keys}
    except InputError:
        return {}
    for period in models.values():
        variables = period.variables
        smooth = len(period.noises) == 1 and isinstance(period.noises[0], Continuous | Skewed)
        bounded = np.isfinite(np.fmin(variables.upper, variables.scale) - variables.lower).all()
        if not smooth or not bounded or variables.whole.any() or variables.ladders:
            return {}
    return models


class _Stack:
    """One attempt at problems of one structure, on `count` nodes.

    Attributes:
        sound: For each problem, whether every search settled and the solver agreed with it.
        accurate: Whether its error is below that at which a lone solve would be refined.
    """

    def __init__(
        self,
        models: Mapping[int, CompiledPeriod],
        questions: Sequence[Question],
        numbers: Floats,
        settings: Settings,
        count: int,
    ) -> None:
        self._models, self._questions = models, questions
        self._numbers, self._settings = numbers, settings
        self._shares = nodes.first_nodes(0.0, 1.0, None, count, whole=False)
        self._errors = np.zeros(len(questions))
        self.sound, self.accurate = np.ones((2, len(questions)), dtype=bool)
        self.answers: list[Answer] = [{} for _ in questions]

    def solve(self) -> None:
        tables = backward_induction(range(2, len(self._models)), self._tabulate)
        self._decide(1, self._stage(1, tables.get(2)))
        stage = self._stage(OPENING, tables.get(2))
        starts = np.array([question.horizon.initial_stock[0] for question in self._questions])
        states = np.column_stack([starts, np.arange(len(starts))])
        best = self._decide_at(OPENING, stage, states)
        self._errors += self._sampling_errors(stage, states, best)
        profit = np.maximum(np.abs(best.value), 1e-4 * best.objective_scale)
        self.accurate = self._errors <= tolerances.REFINE_AT * profit

    def _stage(self, key: int, future: StackedCurves | None) -> StackedStage:
        return StackedStage(self._models[key], self._numbers, future, self._settings.design)

    def _tabulate(self, number: int, future: StackedCurves | None) -> StackedCurves:
        stage, shares = self._stage(number, future), self._shares
        tops = stage.tops
        owners = np.arange(len(tops)).repeat(len(shares))
        states = np.column_stack([np.outer(tops, shares).ravel(), owners]).astype(float)
        boxes = stage.boxes(states)
        best = stage.best(boxes, thorough=False)
        self._require(owners, stage.holds(boxes, best))
        values = np.nan_to_num(best.value).reshape(len(tops), -1)
        # A curve through every other node errs at the rest at least four times as much.
        rough = Curve(shares[::2], values[:, ::2]).at(shares[1::2])[0]
        self._errors += np.abs(rough - values[:, 1::2]).max(axis=1) / 4
        self._errors += self._sampling_errors(stage, states, best).reshape(values.shape).max(axis=1)
        self._decide(number, stage)
        return StackedCurves(Curve(shares, values), tops)

    def _decide(self, number: int, stage: StackedStage) -> None:
        asked = [(q.stocks[number], n) for n, q in enumerate(self._questions) if number in q.stocks]
        if asked:
            self._decide_at(number, stage, np.array(asked, dtype=float))

    def _decide_at(self, key: int, stage: StackedStage, states: Floats) -> Solution:
        """Find the decisions at these states, and have the solver confirm them."""
        owners, boxes = owners_of(states), stage.boxes(states)
        best = stage.best(boxes, thorough=True)
        self._require(owners, stage.holds(boxes, best))
        if len(rows := np.flatnonzero(self.sound[owners])):
            solver, start = solver_named(self._settings.solver), best[rows]
            found = solve_each(solver, stage, boxes[rows], start, alone=False)[0]
            # The solver takes all the rows as one problem, so its last digits depend on them all.
            # A problem on which it does better is therefore solved alone, and takes that answer.
            gains = (found.smoothed_value - start.smoothed_value) / start.objective_scale
            self._require(owners[rows], gains <= tolerances.SAME_OPTIMUM)
        break_ties(stage, boxes, best)
        for owner, state, point, value in zip(owners, states, best.points, best.value, strict=True):
            self.answers[owner][key] = Decided(stage.compiled, state[0], point, value)
        return best

    def _sampling_errors(self, stage: StackedStage, states: Floats, best: Solution) -> Floats:
        finer = stage.resampled(_FINER * stage.design.samples)
        return np.abs(finer.values(best.points, states)[:, 0] - best.value)

    def _require(self, owners: Indices, met: Flags) -> None:
        self.sound[owners[~met]] = False
