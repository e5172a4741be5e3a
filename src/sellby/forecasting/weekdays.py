"""How each day of the week differs from an average day, as the pattern drifts through the year."""

from collections.abc import Sequence

import numpy as np

from sellby.arrays import Indices
from sellby.forecasting.windows import by_week, column_mean, nearby_sum, ratio
from sellby.sales.history import Grid, group_sums

_HALF_LIFE_IN_WEEKS = 16
_SMALLEST_FACTOR = 0.02


def weekday_factors(ratios: Grid, weight: Grid, groups: Sequence[Indices], periods: int) -> Grid:
    """A factor for each product in each of `periods`, which may run past the history.

    `ratios` is each day's value over the level around it, and `weight` is zero where there is
    none. The pattern of each of `groups` is found in turn, and then each product's own departure
    from those. No day has a part in its own factor, so past errors are honest ones.
    """
    ratios, weight = by_week(ratios, periods), by_week(weight, periods)
    products = ratios.shape[2]
    factors = np.ones_like(ratios)
    noise = column_mean((ratios.reshape(-1, products) - 1) ** 2, weight.reshape(-1, products))
    # A steady seller says more about its group's pattern than an erratic one.
    say = (weight / (noise + 0.05)).reshape(-1, products)
    for group in groups:
        if group.max() + 1 < products:
            total = group_sums(say, group)
            mean = ratio(group_sums(say * (ratios - factors).reshape(say.shape), group), total)
            shape = (*ratios.shape[:2], -1)
            factors += _shrunk(mean.reshape(shape), total.reshape(shape))[:, :, group]
    factors += _shrunk(ratios - factors, weight)
    return np.maximum(factors.reshape(-1, products)[:periods], _SMALLEST_FACTOR)


def _shrunk(departures: Grid, weight: Grid) -> Grid:
    """Each weekday's mean departure in nearby weeks, shrunk as far as it could be chance."""
    weighted, total = departures * weight, weight.sum(axis=0)
    means, seen = ratio(weighted.sum(axis=0), total), total > 0
    spare = (weight > 0).sum(axis=(0, 1)) - seen.sum(axis=0)
    scatter = (weight * (departures - means) ** 2).sum(axis=(0, 1))
    noise = ratio(scatter, spare) + 1e-6
    measured = spare >= 3
    if not measured.any():
        return np.zeros_like(departures)
    excess = column_mean(means**2 - ratio(noise, total), seen)
    # A column's own seven means are a rough guide to its variance, and so share it with all.
    certainty = measured * column_mean(total / noise, seen) ** 2
    certainty = np.minimum(certainty, np.median(certainty[measured]))
    common = max(np.average(excess, weights=certainty + 1e-30), 0)
    variance = np.maximum((excess + common) / 2, common / 4) + 1e-5
    strength = np.where(measured, noise / variance, np.inf).astype(np.float32)
    top, bottom = (nearby_sum(grid, _HALF_LIFE_IN_WEEKS, own=False) for grid in (weighted, weight))
    return top / (bottom + strength)
