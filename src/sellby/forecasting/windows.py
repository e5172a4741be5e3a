"""Sums and means over neighbouring periods, for every product at once."""

from typing import Any

import numpy as np

from sellby.sales.history import Grid


def ratio(top: Any, bottom: Any, otherwise: Any = 0.0) -> Any:
    """top / bottom, or `otherwise` where the bottom is not above zero."""
    with np.errstate(all="ignore"):
        return np.where(bottom > 1e-20, top / bottom, otherwise)


def nearby_sum(grid: Grid, half_life: float, *, own: bool = True) -> Grid:
    """At each period, the sum over all periods with weights that halve every `half_life` away.

    Without its `own`, a period's value has no part in its sum.
    """
    decay = np.float32(0.5 ** (1 / half_life))
    sums = np.array(grid, dtype=np.float32) if own else np.zeros(grid.shape, dtype=np.float32)
    for order in (slice(None), slice(None, None, -1)):
        carried = np.zeros(grid.shape[1:], dtype=np.float32)
        for row, total in zip(grid[order], sums[order], strict=True):
            total += carried
            carried += row
            carried *= decay
    return sums


def nearby_mean(grid: Grid, weight: Grid, half_life: float) -> Grid:
    """The weighted mean around each period."""
    return ratio(nearby_sum(grid * weight, half_life), nearby_sum(weight, half_life))


def column_mean(grid: Grid, weight: Any, otherwise: float = 0.0) -> Grid:
    """Each product's weighted mean over all periods."""
    return ratio((grid * weight).sum(axis=0), weight.sum(axis=0, dtype=np.float32), otherwise)


def by_week(grid: Grid, periods: int) -> Grid:
    """A grid as weeks × 7 × products, with zeros after its end to cover `periods`."""
    padded = np.zeros((-(-periods // 7) * 7, grid.shape[1]), dtype=np.float32)
    padded[: len(grid)] = grid
    return padded.reshape(-1, 7, grid.shape[1])
