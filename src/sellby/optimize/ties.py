"""Among decisions that earn the same, the one that a seller would expect to be told."""

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.optimize import scan, smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage

# Shares of the money scale: a tie, and the most that a move may cost once kinks are rounded.
_TIE, _ROUNDED_TIE = 1e-11, 3e-7


def break_ties(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Prefer the highest price, and then a quantity at its suggested value or at its least."""
    columns = scan.suggested_columns(stage)
    if columns:
        lowest = best.points.copy()
        lowest[:, columns] = boxes.origin[:, columns]
        _move(stage, boxes, best, lowest, (lowest != best.points).any(axis=1), trusted=True)
    # A concave period's prices are unique.
    if stage.nonconcavity:
        prefer_high_prices(stage, boxes, best)
    if columns:
        suggested = scan.with_suggestions(stage, boxes, best.points)
        suggested = scan.nearest_allowed(stage, boxes, suggested)
        _move(stage, boxes, best, suggested, (suggested != best.points).any(axis=1))


def prefer_high_prices(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Raise to its maximum each price that makes no difference, as where nothing is on sale."""
    # Scenarios of a count depend a little on the boxes, so like is compared with like.
    best.value = stage.values(best.points, boxes.stocks)[:, 0]
    for column in stage.variables.prices:
        highest = best.points.copy()
        highest[:, column] = boxes.upper[:, column]
        _move(stage, boxes, best, highest, highest[:, column] > best.points[:, column])


def _move(
    stage: Stage,
    boxes: Boxes,
    best: Solution,
    points: Floats,
    differs: Flags,
    trusted: bool = False,
) -> None:
    if not differs.any():
        return
    values = stage.values(points, boxes.stocks)
    rows = np.flatnonzero(differs & (values[:, 0] >= best.value - _TIE * best.objective_scale))
    # A lucky scenario can make a point look better than the true optimum beside it.
    suspect = (values[rows, 0] > (best.value + _TIE * best.objective_scale)[rows]) & (not trusted)
    if suspect.any() or (len(rows) and boxes.live.any()):
        part = boxes[rows].holding(stage.variables.discrete, best.points[rows])
        widths = smoothing.measure(stage, part, best.points[rows]).widths()
        before = stage.values(best.points[rows], part.stocks, widths)
        after = stage.values(points[rows], part.stocks, widths)
        broken = np.where(
            stage.equalities,
            after[:, 1:] != before[:, 1:],
            after[:, 1:] > np.maximum(before[:, 1:], 0),
        )
        lucky = suspect & (after[:, 0] < before[:, 0] - _ROUNDED_TIE * best.objective_scale[rows])
        rows = rows[~((broken & boxes.live).any(axis=1) | lucky)]
    best.points[rows], best.value[rows] = points[rows], values[rows, 0]
