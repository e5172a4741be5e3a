"""Exponential smoothing at several speeds at once, each weighted by how well it has just done.

After a sudden change the quick smoothers win, and in quiet times the slow ones do. Every product
is smoothed in the same pass through time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.forecasting.decomposition import Decomposition

SIZE_HALF_LIVES = np.array([1.0, 2.5, 6, 15, 50])
CHANCE_HALF_LIVES = np.array([1.0, 3, 10, 30, 90])
# The share of a smoother's record, and of the past errors, that is kept from period to period.
_RECORD_KEPT, _ERRORS_KEPT = 0.95, 0.975
# The record of all products together counts for this many periods of a product's own.
_SHARED_RECORD = 15
_FIRST_ERROR = 0.35
_OUTLIER = 4
_CV_PER_MEAN_ERROR = 1.27


@dataclass(frozen=True)
class Levels:
    """What was known of some products, each at the end of some period.

    Attributes:
        size, chance: The size of a sale, and the chance of one, on an average day.
        cv: The coefficient of variation of the size, one period ahead.
        sizes, chances: Each smoother's own, in the order of the half-lives.
        sales: How many periods have had a sale.
        silence: How many open periods have passed since the last.
        run: How many open periods in a row had one, up to the last.
    """

    size: Floats
    chance: Floats
    cv: Floats
    sizes: Floats
    chances: Floats
    sales: Floats
    silence: Floats
    run: Floats


class _Smoothers:
    """Weighted means that forget at several speeds, and the record of each one's losses."""

    def __init__(self, half_lives: Floats, products: int) -> None:
        self._forgotten = (1 - 0.5 ** (1 / half_lives))[:, None].astype(np.float32)
        self.means, self._weight, self._record = np.zeros(
            (3, len(half_lives), products), dtype=np.float32
        )
        self._shared, self._shared_weight = np.zeros((len(half_lives), 1)), 1.0

    def combined(self) -> Floats:
        shared = (_SHARED_RECORD * self._shared / self._shared_weight).astype(np.float32)
        losses = self._record + shared
        weights = np.exp(0.5 * (losses.min(axis=0) - losses))
        return (weights * self.means).sum(axis=0) / weights.sum(axis=0)

    def score(self, losses: Floats, weight: Floats) -> None:
        losses = losses * weight
        self._record += losses - (1 - _RECORD_KEPT) * weight * self._record
        self._shared = 0.99 * self._shared + losses.sum(axis=1, keepdims=True)
        self._shared_weight = 0.99 * self._shared_weight + float(weight.sum())

    def update(self, values: Floats, weight: Floats) -> None:
        self._weight += weight - self._forgotten * np.minimum(weight, 1) * self._weight
        self.means += weight * (values - self.means) / (self._weight + np.float32(1e-20))


def smooth(parts: Decomposition, periods: Indices, products: Indices) -> Levels:
    """The levels of each of `products` at the end of the matching one of the sorted `periods`."""
    count = parts.demand.shape[1]
    sizes, chances = _Smoothers(SIZE_HALF_LIVES, count), _Smoothers(CHANCE_HALF_LIVES, count)
    zeros: Any = np.zeros((4, count), dtype=np.float32)
    size, sales, silence, run = zeros
    error, errors_seen = size + _FIRST_ERROR, size + 1
    was_outlier = np.zeros(count, dtype=bool)
    found = np.empty((6 + len(SIZE_HALF_LIVES) + len(CHANCE_HALF_LIVES), len(periods)))
    bounds = np.searchsorted(periods, np.arange(len(parts.demand) + 1))
    for period, demand in enumerate(parts.demand):
        known, sold = ~np.isnan(demand), demand > 0
        started, cv = sales > 0, _CV_PER_MEAN_ERROR * error

        factor = parts.chance_factor[period]
        predicted = np.clip(chances.means * factor, 0.02, 0.98)
        chances.score(-np.log(np.where(sold, predicted, 1 - predicted)), known & started)
        chances.update(sold / factor, known * factor)

        factor = parts.size_factor[period]
        value, drawn = (np.where(sold, x / factor, size) for x in (demand, parts.drawn[period]))
        # A period with a promotion, or partly without stock, says less about the ordinary level.
        weight = sold * cv**2 / (cv**2 + parts.doubt[period])
        scored, usual = weight * started, np.where(started, size, 1)
        # Student's t with four degrees of freedom, so that one freak day decides nothing.
        sizes.score(2.5 * np.log1p(((value - sizes.means) / (usual * cv)) ** 2 / 3), scored)
        errors_seen += scored - (1 - _ERRORS_KEPT) * scored * errors_seen
        miss = np.minimum(np.abs(drawn / usual - 1), _OUTLIER * error + 0.02)
        error = np.maximum(error + scored * (miss - error) / errors_seen, np.float32(1e-3))
        # One high value is cut back. A second in a row is taken for a change of level.
        ceiling = usual * (1 + _OUTLIER * cv)
        is_outlier = started & (value > ceiling)
        sizes.update(np.where(is_outlier & ~was_outlier, ceiling, value), weight)
        size, was_outlier = sizes.combined(), np.where(sold, is_outlier, was_outlier)

        sales += sold
        run = np.where(sold, np.where(silence > 0, 1, run + 1), run)
        silence = np.where(sold, 0, silence + known)
        if len(wanted := products[bounds[period] : bounds[period + 1]]):
            state = (size, chances.combined(), _CV_PER_MEAN_ERROR * error, sales, silence, run)
            rows = np.vstack([*state, sizes.means, chances.means])
            found[:, bounds[period] : bounds[period + 1]] = rows[:, wanted]
    size, chance, cv, sales, silence, run = found[:6]
    by_speed = np.split(found[6:], [len(SIZE_HALF_LIVES)])
    return Levels(size, chance, cv, by_speed[0], by_speed[1], sales, silence, run)
