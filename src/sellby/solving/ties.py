"""Among decisions that earn the same, the one that a seller would expect to be told."""

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.solving import rounding, scan
from sellby.solving.batch import Batch
from sellby.solving.stage import Stage
from sellby.solving.summit import Summit

# Shares of the money scale: a tie, and the most that a move may cost once kinks are rounded.
_TIE, _ROUNDED_TIE = 1e-11, 3e-7


def break_ties(stage: Stage, batch: Batch, best: Summit) -> None:
    """Prefer the highest price, and then a quantity at its suggested value or at its least."""
    columns = scan.suggested_columns(stage)
    if columns:
        lowest = best.points.copy()
        lowest[:, columns] = batch.origin[:, columns]
        _move(stage, batch, best, lowest, (lowest != best.points).any(axis=1), trusted=True)
    # A concave period's prices are unique.
    if stage.doubt:
        prefer_high_prices(stage, batch, best)
    if columns:
        suggested = scan.with_suggestions(stage, batch, best.points)
        suggested = scan.nearest_allowed(stage, batch, suggested)
        _move(stage, batch, best, suggested, (suggested != best.points).any(axis=1))


def prefer_high_prices(stage: Stage, batch: Batch, best: Summit) -> None:
    """Raise to its maximum each price that makes no difference, as where nothing is on sale."""
    # Scenarios of a count depend a little on the batch, so like is compared with like.
    best.value = stage.values(best.points, batch.stocks)[:, 0]
    for column in stage.decisions.prices:
        highest = best.points.copy()
        highest[:, column] = batch.upper[:, column]
        _move(stage, batch, best, highest, highest[:, column] > best.points[:, column])


def _move(
    stage: Stage, batch: Batch, best: Summit, points: Floats, differs: Flags, trusted: bool = False
) -> None:
    if not differs.any():
        return
    values = stage.values(points, batch.stocks)
    rows = np.flatnonzero(differs & (values[:, 0] >= best.value - _TIE * best.money))
    # A lucky scenario can make a point look better than the true optimum beside it.
    suspect = (values[rows, 0] > (best.value + _TIE * best.money)[rows]) & (not trusted)
    if suspect.any() or (len(rows) and batch.live.any()):
        part = batch[rows].holding(stage.decisions.discrete, best.points[rows])
        widths = rounding.measure(stage, part, best.points[rows]).widths()
        before = stage.values(best.points[rows], part.stocks, widths)
        after = stage.values(points[rows], part.stocks, widths)
        broken = np.where(
            stage.equalities,
            after[:, 1:] != before[:, 1:],
            after[:, 1:] > np.maximum(before[:, 1:], 0),
        )
        lucky = suspect & (after[:, 0] < before[:, 0] - _ROUNDED_TIE * best.money[rows])
        rows = rows[~((broken & batch.live).any(axis=1) | lucky)]
    best.points[rows], best.value[rows] = points[rows], values[rows, 0]
