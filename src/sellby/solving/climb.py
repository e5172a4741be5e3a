"""The climb to a local optimum, with the kinks rounded widely at first and then narrowly."""

import numpy as np

from sellby.arrays import Floats
from sellby.solving import rounding
from sellby.solving.batch import Batch
from sellby.solving.newton import ascend
from sellby.solving.stage import Stage
from sellby.solving.summit import Summit

# Three steps of this size lead from the widest rounding to the narrowest.
_NARROWING = 27.2


def climb(stage: Stage, batch: Batch, starts: Floats, *, roughly: bool = False) -> Summit:
    """A local optimum near each start; `roughly` stops before sharp kinks are sharpened."""
    if len(batch) > stage.most_rows:
        halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
        return Summit.joined([climb(stage, batch[s], starts[s], roughly=roughly) for s in halves])
    points = batch.clip(starts)
    spacing = rounding.measure(stage, batch, points)
    summit = _sharpening(stage, batch, points, spacing, spacing.first_level, roughly)
    rows = np.flatnonzero(spacing.first_level > rounding.NARROWEST)
    if len(rows) and stage.doubt and not roughly:
        # A wide rounding can carry the climb off a narrow hill that it started on.
        height = stage.values(points[rows], batch.stocks[rows])[:, 0]
        rows = rows[height > (summit.value + 1e-5 * summit.money)[rows]]
        if len(rows):
            spacing = rounding.measure(stage, batch[rows], points[rows])
            level = spacing.first_level / _NARROWING
            again = _sharpening(stage, batch[rows], points[rows], spacing, level, False)
            better = again.merit > summit.merit[rows]
            summit[rows[better]] = again[better]
    return summit


def _sharpening(
    stage: Stage, batch: Batch, points: Floats, spacing: rounding.Spacing, level: Floats, once: bool
) -> Summit:
    """Climb with kinks rounded by `level`, and again each time that the rounding narrows."""
    used = spacing.sharpness * spacing.size
    summit = ascend(stage, batch, points, spacing.widths(level), spacing.size, None)
    rows, drift = np.arange(len(batch)), np.zeros_like(points)
    for _ in range(0 if once or not batch.free.any() else 6):
        part = batch[rows]
        spacing = rounding.measure(stage, part, summit.points[rows])
        narrower = level > np.maximum(spacing.sharpness, 1.01 * rounding.NARROWEST)
        # Where the spread moves with the price, so does the right width.
        with np.errstate(invalid="ignore"):
            needed = spacing.sharpness * spacing.size
            again = narrower | (np.abs(needed - used) > 0.3 * used + 1e-5 * spacing.size)
        if not again.any():
            break
        level = np.maximum(level / _NARROWING, rounding.NARROWEST)
        widths = [width[again] for width in spacing.widths(level)]
        rows, level, used, part = rows[again], level[again], needed[again], part[again]
        before = summit[rows]
        # An optimum on a kink moves in proportion to the width, so the last move foretells this.
        guess = part.clip(before.points + drift[rows] / _NARROWING)
        radius = np.where(level > 1.01 * rounding.NARROWEST, level * _NARROWING / 4, 1e-2)
        summit[rows] = ascend(stage, part, guess, widths, spacing.size[again], before, radius)
        drift[rows] = summit.points[rows] - before.points
    summit.value = stage.values(summit.points, batch.stocks)[:, 0]
    return summit
