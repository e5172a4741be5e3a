"""The search for the highest hill at each state, which gives a solver its start."""

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.optimize import scan
from sellby.optimize.boxes import Boxes
from sellby.optimize.discrete import search_allowed, try_neighbours
from sellby.optimize.solution import Solution, adopt, best_of
from sellby.optimize.stage import Stage

_SCAN_SAMPLES = 16
# Up to this many states get the dense scan, and this many further starts each.
_FEW_STATES, _ESCAPES = 4, 10


def search(
    stage: Stage, boxes: Boxes, guesses: Floats | None = None, *, look_around: bool = True
) -> Solution:
    """The best point found for each state, which may be an infeasible one.

    `guesses` has the shape (states, tries, k). Without `look_around` only they are climbed from.
    """
    everyone = np.arange(len(boxes))
    states, starts = everyone[:0], boxes.lower[:0]
    if guesses is not None:
        distinct = np.ones(guesses.shape[:2], dtype=bool)
        distinct[:, 1:] = _far(guesses[:, 1:], guesses[:, :1], boxes.span[:, None])
        states, starts = np.nonzero(distinct)[0], guesses[distinct]
    rough = stage if stage.design.independent else stage.resampled(_SCAN_SAMPLES)
    scanning = bool(stage.nonconcavity) and look_around
    if scanning:
        found, tops = scan.local_maxima(rough, boxes, _is_thorough(stage, boxes))
        states, starts = np.append(found, states), np.concatenate([tops, starts])
    elif guesses is None:
        states = everyone
        starts = scan.with_suggestions(stage, boxes, boxes.clip(boxes.origin + boxes.span / 2))
    best = best_of(search_allowed(stage, boxes[states], starts), states)
    if scanning and stage.structure.variables > 1:
        _escape(stage, rough, boxes, best)
    if stage.variables.discrete.any():
        try_neighbours(stage, boxes, best)
    return best


def warm_start_from_neighbours(stage: Stage, boxes: Boxes, best: Solution, pairs: Indices) -> None:
    """Where two neighbouring states stand on different hills, let each try the other's."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    columns = np.setdiff1d(np.arange(best.points.shape[1]), scan.suggested_columns(stage))
    for _ in range(6):
        mine, theirs = best.points[pairs[:, 0]], best.points[pairs[:, 1]]
        span = boxes.span[pairs[:, 0]]
        apart = _far(mine[:, columns], theirs[:, columns], 1.5 * span[:, columns])
        apart |= _far(mine, theirs, 2.5 * span) | ~best.feasible[pairs[:, 0]]
        states = pairs[apart, 0]
        if not len(states):
            return
        gained = adopt(best, states, search_allowed(stage, boxes[states], theirs[apart]))
        if not len(gained):
            return


def _is_thorough(stage: Stage, boxes: Boxes) -> bool:
    return stage.thorough or len(boxes) <= _FEW_STATES


def _far(points: Floats, others: Floats, span: Floats) -> Flags:
    return np.asarray((np.abs(points - others) > 0.1 * span).any(axis=-1))


def _escape(stage: Stage, rough: Stage, boxes: Boxes, best: Solution) -> None:
    """Look along each variable from the best point, and climb from anything higher."""
    states = np.arange(len(boxes))
    for _ in range(3):
        part, points = boxes[states], best.points[states]
        tries = scan.sidesteps(rough, part, points)
        merit = scan.rough_merit(rough, part, tries)
        here = rough.values(points, part.stocks)[:, 0]
        here = np.where(best.feasible[states], here, -np.inf)
        # With few states there is time to climb from points that are merely near the top.
        few = _is_thorough(stage, boxes)
        places = (-merit).argsort(axis=1)[:, : _ESCAPES if few else 1]
        higher = (
            np.take_along_axis(merit, places, 1)
            > (here + 1e-6 * best.objective_scale[states])[:, None]
        )
        rows, ranks = np.nonzero(higher | few)
        if not len(rows):
            return
        starts = tries[rows, places[rows, ranks]]
        states = adopt(best, states[rows], search_allowed(stage, part[rows], starts))
        if not len(states):
            return
