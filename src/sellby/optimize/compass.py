"""A local search that needs no derivatives: try a step either way along each variable."""

import numpy as np

from sellby.arrays import Floats
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import violations
from sellby.optimize.stage import Stage
from sellby.tolerances import COMPASS_STEPS

_ROUNDS = 80


def compass_search(stage: Stage, boxes: Boxes, points: Floats, roughly: bool) -> Floats:
    """The `points`, moved until no step of one variable does better.

    A point that breaks a constraint moves to break it less. `roughly` stops at longer steps.
    """
    columns, (first, rough, fine) = np.flatnonzero(boxes.free), COMPASS_STEPS
    moves = np.vstack([sign * np.eye(points.shape[1])[columns] for sign in (1, -1)])
    points, rows = points.copy(), np.arange(len(points) if len(columns) else 0)
    steps, moved = np.full(len(rows), first), np.zeros(len(rows), dtype=bool)
    merit = _merit(stage, boxes, points) if len(rows) else steps
    for _ in range(_ROUNDS):
        if not len(rows := rows[steps[rows] >= (rough if roughly else fine)]):
            break
        part = boxes[np.repeat(rows, len(moves))]
        tries = points[rows, None] + steps[rows, None, None] * moves * boxes.span[rows, None]
        tries = part.clip(tries.reshape(len(part), -1))
        found = _merit(stage, part, tries).reshape(len(rows), -1)
        better = found.max(axis=1) > merit[rows] + 1e-13 * np.abs(merit[rows])
        chosen = (np.arange(len(rows)) * len(moves) + found.argmax(axis=1))[better]
        points[rows[better]], merit[rows[better]] = tries[chosen], found.ravel()[chosen]
        steps[rows] *= np.where(better, 1 + moved[rows], 1 / 4)
        moved[rows] = better
    return points


def _merit(stage: Stage, boxes: Boxes, points: Floats) -> Floats:
    values = stage.values(points, boxes.stocks)
    excess = violations(stage, values[:, 1:])[:, boxes.live].sum(axis=1)
    return np.nan_to_num(np.where(excess > 0, -1e100 * excess - 1e50, values[:, 0]), nan=-1e300)
