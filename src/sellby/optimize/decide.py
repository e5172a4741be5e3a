"""From a period and its states to checked decisions. A failure raises; it is never returned."""

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.errors import SolveError
from sellby.optimize.boxes import Boxes, boxes_of, pinned
from sellby.optimize.search import search
from sellby.optimize.solution import Solution
from sellby.optimize.solvers import Solver
from sellby.optimize.stage import Stage
from sellby.optimize.ties import break_ties

# States searched at once, which bounds the memory of a scan.
_STATES = 256
# A decision this many spans from zero is running away.
_UNBOUNDED = 1e7


def explore(
    stage: Stage, stocks: Floats, guesses: Floats | None = None, *, look_around: bool = True
) -> Solution:
    """The search alone: starts for a solver, or near-optimal decisions for an estimate."""
    parts, step = [], _STATES // 16 if stage.thorough else _STATES
    for first in range(0, len(stocks), step):
        rows = slice(first, first + step)
        boxes, tries = boxes_of(stage, stocks[rows]), None if guesses is None else guesses[rows]
        best = search(stage, boxes, tries, look_around=look_around)
        for row in np.flatnonzero(~(best.feasible & np.isfinite(best.value))):
            best[[row]] = _search_again(stage, boxes[[row]])
            _require_usable(stage, boxes[[row]], best[[row]])
        _require_usable(stage, boxes, best)
        parts.append(best)
    return parts[0] if len(parts) == 1 else Solution.joined(parts)


def decide(stage: Stage, stocks: Floats, solver: Solver, start: Solution | None = None) -> Solution:
    """The best decision at each state, as the solver gives it from the search's start."""
    solver.check(stage)
    best, parts = start or explore(stage, stocks), []
    for first in range(0, len(stocks), stage.most_rows):
        rows = slice(first, first + stage.most_rows)
        boxes = boxes_of(stage, stocks[rows])
        parts.append(best[rows])
        finish(stage, boxes, parts[-1], solver)
        break_ties(stage, boxes, parts[-1])
    return Solution.joined(parts)


def completed(stage: Stage, stocks: Floats, points: Floats) -> Floats:
    """The points, with each variable that is NaN at its best value given the others."""
    given = ~np.isnan(points[0])
    if given.all():
        return points
    rows, labels = np.unique(np.hstack([stocks, points[:, given]]), axis=0, return_inverse=True)
    filled = np.zeros((len(rows), len(given)))
    filled[:, given] = rows[:, stocks.shape[1] :]
    for first in range(0, len(rows), 8 * _STATES):
        part = slice(first, first + 8 * _STATES)
        boxes = boxes_of(stage, rows[part, : stocks.shape[1]]).holding(given, filled[part])
        filled[part] = search(stage, boxes).points
    return filled[labels.ravel()]


def finish(stage: Stage, boxes: Boxes, best: Solution, solver: Solver) -> None:
    """Replace each start by the solver's answer."""
    for first in range(0, len(boxes), solver.block):
        _finish(stage, boxes, best, np.arange(len(boxes))[first : first + solver.block], solver)
    best.value = stage.values(best.points, boxes.stocks)[:, 0]
    _require_usable(stage, boxes, best)


def _search_again(stage: Stage, boxes: Boxes) -> Solution:
    shares = np.random.default_rng(0).random((1, 24, boxes.span.shape[1]))
    return search(stage, boxes, boxes.origin + shares * boxes.span)


def _finish(
    stage: Stage, boxes: Boxes, best: Solution, rows: Indices, solver: Solver, retried: bool = False
) -> None:
    start = best[rows]
    part = pinned(stage, boxes[rows], solver.held(stage), start.points)
    if not part.free.any():
        return
    answer = solver.solve(stage, part, start)
    if not isinstance(answer, str):
        # An interior-point method stops a hair inside a bound that is meant to be met.
        for bound in (part.lower, part.upper):
            touching = np.abs(answer.points - bound) <= 1e-9 * part.span
            answer.points = np.where(touching, bound, answer.points)
        kept = answer.feasible & (
            answer.smoothed_value >= start.smoothed_value - solver.shortfall * start.objective_scale
        )
        best[rows[kept]] = answer[kept]
        if kept.all() or start.settled[~kept].all():
            return
        rows, answer = rows[~kept], "its answer is infeasible, or worse than its start"
    elif solver.defers and start.settled.all():
        return
    if len(rows) > 1:
        for group in _split(rows, best.settled[rows]):
            _finish(stage, boxes, best, group, solver)
    elif not retried:
        best[rows] = _search_again(stage, boxes[rows])
        _finish(stage, boxes, best, rows, solver, retried=True)
    else:
        place = stage.compiled.place(boxes.stocks[rows[0]])
        mend = "try another --solver, or see why with --solver-log"
        raise SolveError(f"{place}: {solver.name} failed from two starts: {answer}; {mend}")


def _split(rows: Indices, settled: np.ndarray) -> list[Indices]:
    if settled.any() and not settled.all():
        return [rows[settled], rows[~settled]]
    return np.array_split(rows, 2)


def _require_usable(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Raise SolveError for the first state that is infeasible, unbounded or has no value."""
    names, compiled = stage.structure.names, stage.compiled
    for row, column in np.argwhere(np.abs(best.points - boxes.origin) > _UNBOUNDED * boxes.span):
        fault = f"profit grows without limit as `{stage.variables.names[column]}` does"
        mend = "bound it, or check the costs and the salvage value"
        raise SolveError(f"{compiled.place(boxes.stocks[row])}: is unbounded: {fault}; {mend}")
    for row in np.flatnonzero(~np.isfinite(best.value)):
        fault = f"`{names[0]}` has no finite value at any point tried"
        mend = "look for a division by zero, or a logarithm or root of a negative number"
        raise SolveError(f"{compiled.place(boxes.stocks[row])}: {fault}; {mend}")
    for row in np.flatnonzero(~best.feasible):
        violation = np.nan_to_num(best.violation[row], nan=np.inf)
        broken = np.flatnonzero(violation >= 1e-3 * violation.max())
        which = " together with ".join(f"`{names[n + 1]}`" for n in broken)
        fault = f"no decision within the bounds meets {which}"
        mend = "it must hold at every stock, so loosen it there, with positive_part() or minimum()"
        raise SolveError(f"{compiled.place(boxes.stocks[row])}: is infeasible: {fault}; {mend}")
