"""Periods with variables that are chosen after the noise.

A point of a `TwoStage` holds the first decisions only. To value it, the recourse is searched for
in every scenario, as a small problem of its own. To improve it, each variable is moved in turn,
and Ipopt then solves the extensive form, which has a copy of the recourse for each scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sellby import tolerances
from sellby.algebra.codegen import Routine
from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Flags, Floats
from sellby.optimize.boxes import Boxes, boxes_given
from sellby.optimize.compass import compass_search
from sellby.optimize.evaluator import Evaluator, Recorder
from sellby.optimize.ipopt import Ipopt
from sellby.optimize.nlp import Form
from sellby.optimize.search import search
from sellby.optimize.solution import Solution, require_bounded, solution_at
from sellby.optimize.stage import Future, Local, Stage, Step, Widths, columns
from sellby.sampling import joint
from sellby.sampling.scenarios import Draws, Scenarios

# A scenario less likely than this need not have a feasible recourse.
_NEGLIGIBLE = 1e-9
# Steps of the finite differences, as shares of a variable: for slopes, and for curvature.
_SLOPE_STEP, _BEND_STEP = 4e-6, 0.03
_ROWS_AT_ONCE = 8_192


def stage_of(
    compiled: CompiledPeriod, future: Future, design: joint.Design, thorough: bool = False
) -> Stage:
    """The sample-average problem of a period; the arguments are `Stage`'s attributes."""
    return (TwoStage if compiled.structure.recourse else Stage)(compiled, future, design, thorough)


class _Known(Scenarios):
    """A noise whose value each row already knows."""

    def __init__(self, values: Floats) -> None:
        super().__init__(values, np.ones(1), exact=True)

    def at(self, arguments: Sequence[Any], order: int) -> tuple[Sequence[Floats], Floats]:
        return (self.values, 0 * self.values, 0 * self.values), self.weights


class _AfterNoise(Stage):
    """The choice of recourse. A row of its stocks is a state, followed by each noise's value."""

    def __init__(self, outer: Stage) -> None:
        super().__init__(outer.compiled, outer.future, outer.design)
        self.counted = np.isin(np.arange(len(self.equalities)), self.program.in_every_scenario)
        self.suggested, self.amount = [], outer.amount
        self._concave = False

    @property
    def is_concave(self) -> bool:
        return self._concave

    def judge(self, boxes: Boxes) -> None:
        """Note whether the recourse is a concave quadratic in these boxes, and so needs no scan."""
        self._concave = False
        if (
            self.program.is_quadratic_in_recourse
            and not (boxes.free & self.variables.discrete).any()
        ):
            widths = [np.ones((len(boxes), 1))] * len(self.program.kinks)
            hessians = self.local(boxes.middle, boxes.stocks, widths).hessians[:, 0]
            bends = np.nan_to_num(hessians[:, boxes.free][..., boxes.free], nan=1)
            self._concave = bool((np.linalg.eigvalsh(bends) <= 0).all())

    def _sample(self) -> list[Scenarios]:
        return [_Known(np.zeros((1, 1)))] * self.structure.noises

    def call(self, routine: Routine, points: Floats, stocks: Floats, run: Any) -> list[Any]:
        run.scenarios = [_Known(values[:, None]) for values in stocks.T[self.structure.stocks :]]
        return super().call(routine, points, stocks, run)


@dataclass(slots=True)
class _ByScenario(Evaluator):
    """Leaves each average unsummed, and scaled so that its mean over scenarios is the average."""

    def average(self, values: Floats, *each: Floats) -> Floats:
        weights = joint.as_rows(joint.joint_weights(each))
        return values * weights * weights.shape[-1]


@dataclass(frozen=True)
class _Reaction:
    """The best recourse, of shape (variables, rows, scenarios), and where it matters and fails."""

    values: Floats
    likely: Flags
    failing: Flags


class _Variables:
    """A routine's variables. The recourse is searched for only if the routine asks for it."""

    def __init__(self, stage: "TwoStage", points: Floats, stocks: Floats) -> None:
        self.stage, self.points, self.stocks = stage, points, stocks

    def __getitem__(self, column: int) -> Floats:
        if column < (first := self.points.shape[1]):
            return self.points[:, [column]]
        return self.stage.reaction(self.points, self.stocks).values[column - first]


class TwoStage(Stage):
    """A period with recourse."""

    def __init__(
        self, compiled: CompiledPeriod, future: Future, design: joint.Design, thorough: bool = False
    ) -> None:
        super().__init__(compiled, future, design, thorough)
        self.variables = compiled.variables.first(len(self.variables) - self.structure.recourse)
        self._last: tuple[Any, _Reaction] | None = None

    @cached_property
    def _after_noise(self) -> _AfterNoise:
        return _AfterNoise(self)

    def _react(self, points: Floats, stocks: Floats, noises: Floats) -> Solution:
        """The best recourse for each row of decisions, states and noises."""
        inner, parts = self._after_noise, []
        given = np.pad(points, ((0, 0), (0, self.structure.recourse)), constant_values=np.nan)
        for first in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            boxes = boxes_given(inner, np.hstack([stocks[rows], noises[rows]]), given[rows])
            inner.judge(boxes)
            parts.append(search(inner, boxes))
            require_bounded(inner, boxes, parts[-1])
        return Solution.joined(parts)

    def reaction(self, points: Floats, stocks: Floats) -> _Reaction:
        """The best recourse in every scenario, for each row of `points` and `stocks`."""
        key = points.tobytes(), stocks.tobytes(), self.design
        if self._last is None or self._last[0] != key:
            run = self.evaluator(Recorder)
            noises = Stage.call(self, self.program.noise_values, points, stocks, run)
            chances, *noises = np.broadcast_arrays(run.chances(run.weights), *noises, points[:, :1])
            # A scan of whole numbers meets the same point many times.
            _, own, copies = np.unique(
                np.hstack([points, stocks]), axis=0, return_index=True, return_inverse=True
            )
            shape, copies = (-1, len(own), chances.shape[1]), copies.ravel()
            known = np.reshape([x[own] for x in noises[:-1]], (-1, len(own) * shape[2])).T
            points, stocks = (x[own].repeat(shape[2], axis=0) for x in (points, stocks))
            found = self._react(points, stocks, known)
            values = found.points[:, points.shape[1] :].T.reshape(shape)[:, copies]
            likely = chances > _NEGLIGIBLE
            failing = (found.violation > tolerances.FEASIBLE).T.reshape(shape)[:, copies] & likely
            self._last = key, _Reaction(values, likely, failing)
        return self._last[1]

    def call(self, routine: Routine, points: Floats, stocks: Floats, run: Any) -> list[Any]:
        variables = _Variables(self, points, stocks)
        with np.errstate(all="ignore"):
            outputs = routine(variables, stocks.T[..., None], self.compiled.constants, run)
        # A constraint that holds in every scenario counts for its worst breach, or for 0.
        for row in self.program.in_every_scenario if routine is self.program.values else ():
            breach = np.abs(outputs[row + 1]) * self.reaction(points, stocks).failing[row]
            outputs[row + 1] = breach.max(axis=-1, keepdims=True)
        return outputs

    def values(self, points: Floats, stocks: Floats, widths: Widths | None = None) -> Floats:
        """The objective and each constraint's g. Kinks stay sharp, as for the recourse."""
        return super().values(points, stocks)

    def local(self, points: Floats, stocks: Floats, widths: Widths) -> Local:
        """Values, with derivatives by finite differences; curvature only at a single point."""
        rows, size = points.shape
        lower, upper = self.variables.lower, self.variables.upper
        sizes = np.maximum(np.abs(points), 0.01 * np.minimum(upper - lower, self.amount) + 1e-100)

        def around(moves: Floats) -> tuple[Floats, Floats]:
            moved = np.clip(points[:, None] + moves * sizes[:, None], lower, upper)
            moved = np.where(self.variables.discrete, points[:, None], moved)
            found = self.values(moved.reshape(-1, size), np.repeat(stocks, len(moves), axis=0))
            return moved, found.reshape(rows, len(moves), -1)

        axes = np.eye(size)
        moved, found = around(_SLOPE_STEP * np.vstack([axes, -axes, np.zeros(size)]))
        lengths = np.diagonal(moved[:, :size] - moved[:, size:-1], axis1=1, axis2=2)[..., None]
        slopes = (found[:, :size] - found[:, size:-1]) / np.where(lengths > 0, lengths, np.inf)
        hessians = np.zeros((rows, len(self.program.curved), size, size))
        if rows == 1:
            moves = [a * axes[:, None] + b * axes for a in (1, -1) for b in (a, -a)]
            corners = around(_BEND_STEP * np.reshape(moves, (-1, size)))[1][0, :, 0]
            bends = np.array([1, -1, 1, -1]) @ corners.reshape(4, -1) / (2 * _BEND_STEP) ** 2
            hessians[0, 0] = bends.reshape(size, size) / (sizes * sizes.T)
        return Local(found[:, -1], slopes.transpose(0, 2, 1), hessians)

    def own_local_search(self, boxes: Boxes, points: Floats, roughly: bool) -> Solution:
        """A local optimum near each point. Only a ridge, or an equality, needs Ipopt for that."""
        best = solution_at(self, boxes, compass_search(self, boxes, points, roughly))
        tied = (boxes.live & self.equalities & ~self._after_noise.counted).any()
        waiting = [np.arange(len(boxes))] if tied or (boxes.free.sum() > 1 and not roughly) else []
        while waiting:
            rows = waiting.pop()
            if boxes[rows].free.any():
                answer = Ipopt({}, False).narrowing(
                    self, boxes[rows], best[rows], tolerances.WIDEST
                )
                if isinstance(answer, Solution):
                    better = answer.merit > best.merit[rows]
                    best[rows[better]] = answer[better]
                elif len(rows) > 1:
                    waiting += np.array_split(rows, 2)
        return best

    def extensive_form(self, boxes: Boxes, points: Floats, widths: Widths) -> Form:
        """A row for each state and scenario. Discrete recourse stays at its best for `points`."""
        reaction, inner, shared = (
            self.reaction(points, boxes.stocks),
            self._after_noise,
            points.shape[1],
        )
        rows, count = reaction.likely.shape
        first = boxes.repeated(count)
        full = np.hstack(
            [np.repeat(points, count, axis=0), reaction.values.reshape(-1, rows * count).T]
        )
        later = boxes_given(
            inner, np.zeros((1, self.structure.stocks + self.structure.noises)), None, False
        )
        later = later[np.zeros(len(full), dtype=np.intp)].holding(inner.variables.discrete, full)
        sides = {
            name: np.hstack([getattr(first, name), getattr(later, name)[:, shared:]])
            for name in ("lower", "upper", "span")
        }

        def local(at: Floats) -> Local:
            variables = at.T.reshape(-1, rows, count)
            variables = [*variables[:shared, :, :1], *variables[shared:]]  # type: ignore[assignment]
            run = self.evaluator(_ByScenario, widths=widths, order=2)
            routine, stocks = self.program.second_order[0], boxes.stocks.T[..., None]
            outputs = routine(variables, stocks, self.compiled.constants, run)
            spread = [np.broadcast_to(x, (rows, count)).reshape(-1, 1) for x in outputs]
            return self.assembled(columns(spread, len(at)))

        whole = replace(first, **sides, live=boxes.live | inner.counted)
        return Form(self, whole, full, local, count, shared, inner.counted, reaction.likely.ravel())

    def step(self, points: Floats, stocks: Floats, levels: Floats) -> Step:
        """One period, with the recourse that is best for each row's own draw."""
        draws = [Draws(law, levels[:, [n]]) for n, law in enumerate(self.compiled.noises)]
        noises = Stage.call(self, self.program.noise_values, points, stocks, Evaluator(draws, None))
        found = self._react(points, stocks, columns(noises, len(points)))
        return super().step(found.points, stocks, levels)
