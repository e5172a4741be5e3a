"""Among decisions that earn the same, the one that a seller would expect to be told."""

import numpy as np

from sellby.arrays import Floats
from sellby.optimize import scan, smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage
from sellby.tolerances import SMOOTHED_TIE, TIE


def break_ties(stage: Stage, boxes: Boxes, best: Solution, may_gain: bool = True) -> None:
    """Prefer the highest price, and then a quantity at its suggested value or at its least.

    `best.value` must be that of these boxes. Without `may_gain`, a move that earns more is no tie,
    which leaves all the improving to the solver.
    """
    move = _Mover(stage, boxes, best, may_gain)
    if stage.suggested:
        least = np.where(stage.variables.flags(stage.suggested), boxes.origin, best.points)
        move(least, trusted=True)
    # A concave period's prices are unique.
    for column in () if stage.is_concave else stage.variables.prices:
        highest = np.where(stage.variables.flags([column]), boxes.upper, best.points)
        move(np.where(np.isfinite(highest), highest, best.points))
    if stage.suggested:
        move(scan.nearest_allowed(stage, boxes, scan.with_suggestions(stage, boxes, best.points)))


class _Mover:
    def __init__(self, stage: Stage, boxes: Boxes, best: Solution, may_gain: bool) -> None:
        self.stage, self.boxes, self.best, self.may_gain = stage, boxes, best, may_gain

    def __call__(self, points: Floats, trusted: bool = False) -> None:
        stage, boxes, best = self.stage, self.boxes, self.best
        if not (differs := (points != best.points).any(axis=1)).any():
            return
        values = stage.values(points, boxes.stocks)[:, 0]
        gains = (values - best.value) / best.objective_scale
        equal = gains >= -TIE if self.may_gain else np.abs(gains) <= SMOOTHED_TIE
        rows = np.flatnonzero(differs & equal)
        # A lucky scenario can make a point look better than the true optimum beside it.
        suspect = (gains[rows] > TIE) & (not trusted)
        if suspect.any() or (len(rows) and boxes.live.any()):
            widths = smoothing.exact_widths(stage, boxes[rows], best.points[rows])
            before = stage.values(best.points[rows], boxes.stocks[rows], widths)
            after = stage.values(points[rows], boxes.stocks[rows], widths)
            broken = np.where(
                stage.equalities,
                after[:, 1:] != before[:, 1:],
                ~(after[:, 1:] <= np.maximum(before[:, 1:], 0)),
            )
            lucky = suspect & (
                after[:, 0] < before[:, 0] - SMOOTHED_TIE * best.objective_scale[rows]
            )
            rows = rows[~((broken & boxes.live).any(axis=1) | lucky)]
        best.points[rows], best.value[rows] = points[rows], values[rows]
