"""From a period and its states to checked decisions. A failure raises; it is never returned."""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.errors import SolveError
from sellby.optimize import enumeration, scan
from sellby.optimize.boxes import Boxes, boxes_given, boxes_of, pinned
from sellby.optimize.branching import branch_and_bound
from sellby.optimize.search import best_of_each, look_past_scales, search
from sellby.optimize.solution import Optimality, Solution, require_usable, solution_at
from sellby.optimize.solvers import Failure, Solver, solve_each
from sellby.optimize.stage import Stage
from sellby.optimize.ties import break_ties
from sellby.tolerances import ON_BOUND

# States searched at once, which bounds the memory of a scan.
_STATES = 256


@dataclass(frozen=True)
class Optimizer:
    """A solver, and whether sellby's own search gives it its starts."""

    solver: Solver
    search: bool = True

    def explore(
        self,
        stage: Stage,
        stocks: Floats,
        guesses: Floats | None = None,
        *,
        look_around: bool = True,
    ) -> Solution:
        """Near-optimal decisions by the quickest route: the search, unless that is off.

        `guesses` and `look_around` are those of `search`.
        """
        self.solver.check(stage)
        parts, step = [], _STATES // 16 if stage.thorough else _STATES
        for first in range(0, len(stocks), step):
            rows = slice(first, first + step)
            boxes, tries = boxes_of(stage, stocks[rows]), None if guesses is None else guesses[rows]
            if not self.search:
                best = self._alone(stage, boxes)
            else:
                best = search(stage, boxes, tries, look_around=look_around)
                if look_around:
                    look_past_scales(stage, boxes, best)
            for row in np.flatnonzero(~(best.feasible & np.isfinite(best.value))):
                if self.search:
                    best[[row]] = _search_again(stage, boxes[[row]])
                require_usable(stage, boxes[[row]], best[[row]])
            require_usable(stage, boxes, best)
            parts.append(best)
        return Solution.joined(parts)

    def decide(self, stage: Stage, stocks: Floats, start: Solution | None = None) -> Solution:
        """The solver's decision at each row of `stocks`. `start` is what `explore` gave there."""
        best, parts = start or self.explore(stage, stocks), []
        for first in range(0, len(stocks), stage.most_rows):
            rows = slice(first, first + stage.most_rows)
            boxes = boxes_of(stage, stocks[rows])
            parts.append(best[rows])
            if self.search:
                self.finish(stage, boxes, parts[-1])
            break_ties(stage, boxes, parts[-1], may_gain=self.search)
        return Solution.joined(parts)

    def finish(self, stage: Stage, boxes: Boxes, best: Solution, retry: bool = True) -> None:
        """Replace each of the search's starts in `best` by the solver's answer."""
        solver = self.solver
        held = pinned(
            stage, boxes, stage.variables.discrete & ~solver.takes(stage, boxes), best.points
        )
        answer, failures = solve_each(solver, stage, held, best, alone=False)
        _snap(held, answer)
        loss = np.fmin(best.value - answer.value, best.smoothed_value - answer.smoothed_value)
        taken = answer.feasible & (loss <= solver.shortfall * best.objective_scale)
        taken[list(failures)] = False
        # What a solver proves with some variables held says nothing of those variables.
        proof = answer.optimality if (held.free == boxes.free).all() else Optimality.APPROXIMATE
        answer.optimality = np.maximum(best.optimality, proof)
        best.optimality = np.where(answer.feasible, answer.optimality, best.optimality)
        best[taken] = answer[taken]
        for row in np.flatnonzero(~taken).tolist():
            if best.settled[row] and (solver.defers or row not in failures):
                continue
            if not retry:
                worse = Failure("its answer is infeasible, or worse than its start")
                raise self._error(stage, boxes.stocks[row], failures.get(row, worse), "two starts")
            again = _search_again(stage, boxes[[row]])
            self.finish(stage, boxes[[row]], again, retry=False)
            best[[row]] = again
        best.value = stage.values(best.points, boxes.stocks)[:, 0].copy()
        require_usable(stage, boxes, best)

    def _alone(self, stage: Stage, boxes: Boxes) -> Solution:
        """The solver by itself, from the middle of each box.

        Ladders that it cannot take are tried in turn where they are few, and it is otherwise
        steered through ladders and whole numbers by branch and bound.
        """
        variables = stage.variables
        left = variables.discrete & boxes.free & ~self.solver.takes(stage, boxes, alone=True)
        ladders = left & variables.flags(variables.ladders)
        few = enumeration.value_counts(stage, boxes)[:, ladders].prod(axis=1).max() <= 64
        in_turn = (ladders & few) | (left & enumeration.forced(stage))
        if in_turn.any():
            states, held = enumeration.combinations(stage, boxes, in_turn)
            return best_of_each(self._alone(stage, held), states)

        def relax(nodes: Boxes, starts: Floats) -> Solution:
            found, failures = solve_each(
                self.solver, stage, nodes, solution_at(stage, nodes, starts), True
            )
            for row, failure in failures.items():
                if not failure.infeasible:
                    raise self._error(stage, nodes.stocks[row], failure, "a plain start")
            _snap(nodes, found)
            return found

        start = np.where(left, scan.nearest_allowed(stage, boxes, boxes.middle), boxes.middle)
        best = relax(pinned(stage, boxes, left, start), start)
        proven = not stage.concavity.relaxed_reason and not ladders.any()
        if left.any():
            best.optimality[:] = Optimality.LOCAL
            complete = branch_and_bound(stage, boxes, best, left, relax)
            best.optimality[~complete] = Optimality.APPROXIMATE
        proven = proven | (boxes.lower == boxes.upper).all(axis=1)
        best.optimality[proven & (best.optimality == Optimality.LOCAL)] = Optimality.GLOBAL
        return best

    def _error(self, stage: Stage, stock: Floats, failure: Failure, starts: str) -> SolveError:
        fault = f"{self.solver.name} failed from {starts}: {failure.reason}"
        mend = "try another --solver, or see why with --solver-log"
        return SolveError(f"{stage.compiled.place(stock)}: {fault}; {mend}")


def completed(stage: Stage, stocks: Floats, points: Floats) -> Floats:
    """The `points`, with each variable that is NaN at its best value given the others."""
    given = ~np.isnan(points[0])
    if given.all():
        return points
    rows, labels = np.unique(np.hstack([stocks, points[:, given]]), axis=0, return_inverse=True)
    filled = np.full((len(rows), len(given)), np.nan)
    filled[:, given] = rows[:, stocks.shape[1] :]
    for first in range(0, len(rows), 8 * _STATES):
        part = slice(first, first + 8 * _STATES)
        boxes = boxes_given(stage, rows[part, : stocks.shape[1]], filled[part])
        filled[part] = search(stage, boxes).points
    return filled[labels.ravel()]


def _search_again(stage: Stage, boxes: Boxes) -> Solution:
    shares = np.random.default_rng(0).random((1, 24, boxes.span.shape[1]))
    return search(stage, boxes, boxes.origin + shares * boxes.span)


def _snap(boxes: Boxes, answer: Solution) -> None:
    """An interior-point method stops a hair inside a bound that is meant to be met."""
    for bound in (boxes.lower, boxes.upper):
        touching = np.abs(answer.points - bound) <= 100 * ON_BOUND * boxes.span
        answer.points = np.where(touching, bound, answer.points)
