"""The way to a local optimum, with the kinks smoothed widely at first and then narrowly."""

import numpy as np

from sellby.arrays import Floats
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.compass import compass_search
from sellby.optimize.newton import ascend
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage
from sellby.tolerances import NARROWEST, NARROWING

_ROUNDS = 6


def local_search(stage: Stage, boxes: Boxes, starts: Floats, *, roughly: bool = False) -> Solution:
    """A local optimum near each start; `roughly` stops before sharp kinks are sharpened."""
    if len(boxes) > stage.most_rows:
        halves = slice(len(boxes) // 2), slice(len(boxes) // 2, None)
        parts = [local_search(stage, boxes[rows], starts[rows], roughly=roughly) for rows in halves]
        return Solution.joined(parts)
    points = boxes.clip(starts)
    if stage.own_local_search:
        return stage.own_local_search(boxes, points, roughly)
    if stage.future and stage.future.jumps and not stage.compiled.states.whole.all():
        # Each scenario meets V's jump at another decision, so their average is a sawtooth. Its
        # slopes leave the jump out, and only steps that are longer than a tooth see it.
        points = compass_search(stage, boxes, points, roughly=True)
    spacing = smoothing.measure(stage, boxes, points)
    level, used = spacing.first_level, spacing.sharpness * spacing.size
    found = ascend(stage, boxes, points, spacing.widths(level), spacing.size, None)
    rows, drift = np.arange(len(boxes)), np.zeros_like(points)
    for _ in range(0 if roughly or not boxes.free.any() else _ROUNDS):
        part = boxes[rows]
        spacing = smoothing.measure(stage, part, found.points[rows])
        narrower = level > np.maximum(spacing.sharpness, 1.01 * NARROWEST)
        # Where the spread moves with the price, so does the right width.
        with np.errstate(invalid="ignore"):
            needed = spacing.sharpness * spacing.size
            again = narrower | (np.abs(needed - used) > 0.3 * used + 1e-5 * spacing.size)
        if not again.any():
            break
        level = np.maximum(level / NARROWING, NARROWEST)
        widths = [width[again] for width in spacing.widths(level)]
        rows, level, used, part = rows[again], level[again], needed[again], part[again]
        before = found[rows]
        # An optimum on a kink moves in proportion to the width, so the last move foretells this.
        guess = part.clip(before.points + drift[rows] / NARROWING)
        radius = np.where(level > 1.01 * NARROWEST, level * NARROWING / 4, 1e-2)
        found[rows] = ascend(stage, part, guess, widths, spacing.size[again], before, radius)
        drift[rows] = found.points[rows] - before.points
    found.value = stage.values(found.points, boxes.stocks)[:, 0].copy()
    return found
