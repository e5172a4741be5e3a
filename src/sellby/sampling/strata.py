"""Stratified samples with matched moments.

The distribution is cut into strata, and each gives two scenarios: its mean plus and minus its
standard deviation. Smooth functions are then averaged almost exactly, and a kink errs only
within its own stratum.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from sellby.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# The substitution u = (3t − t³)/2 crowds the nodes at the ends, where a quantile is steep.
_NODES, _WEIGHTS = (3 * _NODES - _NODES**3 + 2) / 4, _WEIGHTS * 3 * (1 - _NODES**2) / 4


@lru_cache(maxsize=64)
def edges(strata: int, equal: bool = False) -> Floats:
    """Shares from 0 to 1. Unless `equal`, tails get finer strata, which evens a kink's error."""
    even = np.linspace(0, 1, strata + 1)
    return even if equal else special.ndtr(np.sqrt(2) * special.ndtri(even))


def from_quantiles(
    quantile: Callable[[Floats], Floats], mean: float, cuts: Floats
) -> tuple[Floats, Floats]:
    """Scenarios in rising order and their weights. The top stratum makes up the exact mean."""
    weights = np.diff(cuts)
    points = quantile(np.minimum(cuts[:-1, None] + weights[:, None] * _NODES, 1 - 1e-16))
    means = points @ _WEIGHTS
    deviations = np.sqrt((points - means[..., None]) ** 2 @ _WEIGHTS)
    means[..., -1] += (mean - means @ weights) / weights[-1]
    # In a skewed stratum the lower scenario could otherwise fall out of it, even below zero.
    return _pairs(means, np.minimum(deviations, np.maximum(means - points[..., 0], 0)), weights)


def from_values(values: Floats, cuts: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """The same for a list of values in rising order, with their chances."""
    centre, shares, weights = values @ chances, np.append(0, chances.cumsum()), np.diff(cuts)

    def moment(power: int) -> Floats:
        running = np.cumsum((values - centre) ** power * chances)
        return np.diff(np.interp(cuts, shares, np.append(0, running))) / weights

    means = moment(1)
    deviations = np.sqrt(np.maximum(moment(2) - means**2, 0))
    means += centre
    room = np.maximum(np.minimum(means - values[0], values[-1] - means), 0)
    return _pairs(means, np.minimum(deviations, room), weights)


def _pairs(means: Floats, deviations: Floats, weights: Floats) -> tuple[Floats, Floats]:
    pairs = np.stack([means - deviations, means + deviations], axis=-1)
    return pairs.reshape(*means.shape[:-1], -1), np.repeat(weights / 2, 2)
