"""The climb to a local optimum, with the kinks rounded widely at first and then narrowly."""

import numpy as np

from sellby.arrays import Floats
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.newton import ascend
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage

# Three steps of this size lead from the widest rounding to the narrowest.
_NARROWING = 27.2


def local_search(stage: Stage, boxes: Boxes, starts: Floats, *, roughly: bool = False) -> Solution:
    """A local optimum near each start; `roughly` stops before sharp kinks are sharpened."""
    if len(boxes) > stage.most_rows:
        halves = slice(len(boxes) // 2), slice(len(boxes) // 2, None)
        return Solution.joined(
            [local_search(stage, boxes[s], starts[s], roughly=roughly) for s in halves]
        )
    points = boxes.clip(starts)
    spacing = smoothing.measure(stage, boxes, points)
    solution = _sharpening(stage, boxes, points, spacing, spacing.first_level, roughly)
    rows = np.flatnonzero(spacing.first_level > smoothing.NARROWEST)
    if len(rows) and stage.nonconcavity and not roughly:
        # A wide rounding can carry the climb off a narrow hill that it started on.
        height = stage.values(points[rows], boxes.stocks[rows])[:, 0]
        rows = rows[height > (solution.value + 1e-5 * solution.objective_scale)[rows]]
        if len(rows):
            spacing = smoothing.measure(stage, boxes[rows], points[rows])
            level = spacing.first_level / _NARROWING
            again = _sharpening(stage, boxes[rows], points[rows], spacing, level, False)
            better = again.merit > solution.merit[rows]
            solution[rows[better]] = again[better]
    return solution


def _sharpening(
    stage: Stage,
    boxes: Boxes,
    points: Floats,
    spacing: smoothing.Spacing,
    level: Floats,
    once: bool,
) -> Solution:
    """Climb with kinks rounded by `level`, and again each time that the rounding narrows."""
    used = spacing.sharpness * spacing.size
    solution = ascend(stage, boxes, points, spacing.widths(level), spacing.size, None)
    rows, drift = np.arange(len(boxes)), np.zeros_like(points)
    for _ in range(0 if once or not boxes.free.any() else 6):
        part = boxes[rows]
        spacing = smoothing.measure(stage, part, solution.points[rows])
        narrower = level > np.maximum(spacing.sharpness, 1.01 * smoothing.NARROWEST)
        # Where the spread moves with the price, so does the right width.
        with np.errstate(invalid="ignore"):
            needed = spacing.sharpness * spacing.size
            again = narrower | (np.abs(needed - used) > 0.3 * used + 1e-5 * spacing.size)
        if not again.any():
            break
        level = np.maximum(level / _NARROWING, smoothing.NARROWEST)
        widths = [width[again] for width in spacing.widths(level)]
        rows, level, used, part = rows[again], level[again], needed[again], part[again]
        before = solution[rows]
        # An optimum on a kink moves in proportion to the width, so the last move foretells this.
        guess = part.clip(before.points + drift[rows] / _NARROWING)
        radius = np.where(level > 1.01 * smoothing.NARROWEST, level * _NARROWING / 4, 1e-2)
        solution[rows] = ascend(stage, part, guess, widths, spacing.size[again], before, radius)
        drift[rows] = solution.points[rows] - before.points
    solution.value = stage.values(solution.points, boxes.stocks)[:, 0]
    return solution
