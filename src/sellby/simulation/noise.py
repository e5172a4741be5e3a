"""Demand's exact distribution at a given mean: its quantiles and its partial expectations.

The recursion has scenarios of its own. Nothing here is shared with it, so each checks the other.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sellby.arrays import Flags, Floats
from sellby.problem.demand import Noise

_CUT = 3.0
_TAIL = float(special.ndtr(-_CUT))
_HALF_WIDTH = math.sqrt(3)
_ATOMS = 4096
# Up to this mean, adding up probabilities is far quicker than SciPy's root finding.
_SMALL_COUNT = 200


def quantile(noise: Noise, mean: ArrayLike, level: ArrayLike) -> Floats:
    """The demand that is not exceeded with probability `level`, before any floor at zero."""
    means, levels = np.broadcast_arrays(np.asarray(mean, float), np.asarray(level, float))
    if noise.whole_units:
        return _count_quantile(noise.dispersion, means.ravel(), levels.ravel()).reshape(means.shape)
    spread = _spread(noise, means)
    if noise.dist not in ("gamma", "lognormal"):
        return means + spread * _standard_quantile(noise, levels)
    random, ratio = _relative_variance(means, spread)
    if noise.dist == "gamma":
        factor = ratio * special.gammaincinv(1 / ratio, levels)
    else:
        variance = np.log1p(ratio)
        factor = np.exp(np.sqrt(variance) * special.ndtri(levels) - variance / 2)
    return np.where(random, means * factor, means)


def expected_leftover(noise: Noise, mean: ArrayLike, stock: ArrayLike, floor: bool) -> Floats:
    """E(stock − D)⁺, where D is demand, counted as zero when negative if `floor`."""
    means, stocks = np.asarray(mean, float), np.asarray(stock, float)
    if not floor:
        return _leftover(noise, means, stocks)
    return _leftover(noise, means, np.maximum(stocks, 0)) - _leftover(noise, means, np.zeros(()))


def expected_demand(noise: Noise, mean: ArrayLike, floor: bool) -> Floats:
    """E[D], which the floor and uncentred empirical values move away from `mean`."""
    means = np.asarray(mean, float)
    shift = np.mean(noise.values) if noise.values else 0.0
    return means + shift + (_leftover(noise, means, np.zeros(())) if floor else 0.0)


def _spread(noise: Noise, means: Floats) -> Floats:
    """What the standard noise is multiplied by."""
    if not noise.has_spread:
        return np.ones_like(means)
    unit = 1.0 if isinstance(noise.dist, str) else _moments(noise.dist)[1]
    return (noise.sd + noise.cv * means) / unit


def _relative_variance(means: Floats, spread: Floats) -> tuple[Flags, Floats]:
    """Where a positive demand is random at all, and there its variance over its squared mean."""
    random = (means > 1e-12 * spread) & (spread > 1e-7 * means)
    return random, np.where(random, spread / np.where(random, means, 1.0), 1.0) ** 2


def _standard_quantile(noise: Noise, levels: Floats) -> Floats:
    match noise.dist:
        case "normal":
            return special.ndtri(levels)
        case "truncnorm":
            return special.ndtri(_TAIL + levels * (1 - 2 * _TAIL))
        case "uniform":
            return _HALF_WIDTH * (2 * levels - 1)
        case "empirical":
            ranks = np.ceil(levels * len(noise.values)).astype(int) - 1
            return _atoms(noise.dist, noise.values)[0][np.maximum(ranks, 0)]
    return noise.dist.ppf(levels) - _moments(noise.dist)[0]


def _standard_leftover(noise: Noise, gaps: Floats) -> Floats:
    """E(gap − ε)⁺ for the standard noise ε."""
    match noise.dist:
        case "normal":
            return gaps * special.ndtr(gaps) + _bell(gaps)
        case "truncnorm":
            inside = np.clip(gaps, -_CUT, _CUT)
            mass = special.ndtr(inside) - _TAIL
            return (gaps * mass + _bell(inside) - _bell(np.array(_CUT))) / (1 - 2 * _TAIL)
        case "uniform":
            inside = np.clip(gaps, -_HALF_WIDTH, _HALF_WIDTH)
            return (inside + _HALF_WIDTH) ** 2 / (4 * _HALF_WIDTH) + np.maximum(gaps - inside, 0)
    atoms, sums = _atoms(noise.dist, noise.values)
    below = np.searchsorted(atoms, gaps)
    return (gaps * below - sums[below]) / len(atoms)


@lru_cache(maxsize=64)
def _atoms(dist: Any, values: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Equally likely noises in rising order, and the sum of those before each."""
    if values:
        atoms = np.sort(values)
    else:
        atoms = dist.ppf((np.arange(_ATOMS) + 0.5) / _ATOMS)
        atoms = atoms - atoms.mean()
    return atoms, np.append(0, np.cumsum(atoms))


@lru_cache(maxsize=64)
def _moments(dist: Any) -> tuple[float, float]:
    """A SciPy distribution's mean and standard deviation, which it may find by integrating."""
    return float(dist.mean()), float(dist.std())


def _bell(points: Floats) -> Floats:
    return np.exp(-(points**2) / 2) / math.sqrt(2 * math.pi)


def _leftover(noise: Noise, means: Floats, stocks: Floats) -> Floats:
    if noise.whole_units:
        whole = np.floor(stocks + 1e-9)
        at_most = _count_cdf(noise.dispersion, means, whole)
        return stocks * at_most - means * _count_cdf(noise.dispersion, means, whole - 1, extra=1)
    spread, certain = _spread(noise, means), np.maximum(stocks - means, 0)
    if noise.dist not in ("gamma", "lognormal"):
        gaps = (stocks - means) / np.where(spread > 0, spread, 1.0)
        return np.where(spread > 0, spread * _standard_leftover(noise, gaps), certain)
    random, ratio = _relative_variance(means, spread)
    cover = np.maximum(stocks, 0) / np.where(random, means, 1.0)
    if noise.dist == "gamma":
        mass, share = (special.gammainc(1 / ratio + extra, cover / ratio) for extra in (0, 1))
    else:
        sigma = np.sqrt(np.log1p(ratio))
        with np.errstate(divide="ignore"):
            score = np.log(cover) / sigma + sigma / 2
        mass, share = special.ndtr(score), special.ndtr(score - sigma)
    return np.where(random, stocks * mass - means * share, certain)


def _count_cdf(dispersion: float, means: Floats, counts: Floats, extra: int = 0) -> Floats:
    """P(D ≤ count). With `extra` = 1 it is that of the size-biased count, less one."""
    safe = np.maximum(counts, 0)
    if dispersion:
        mass = special.betainc(1 / dispersion + extra, safe + 1, 1 / (1 + dispersion * means))
    else:
        mass = special.gammaincc(safe + 1, means)
    return np.where(counts < 0, 0.0, mass)


def _count_quantile(dispersion: float, means: Floats, levels: Floats) -> Floats:
    if np.max(means * (1 + dispersion * means), initial=0) > _SMALL_COUNT:
        return _bisected_counts(dispersion, means, levels)
    mass = np.exp(-np.log1p(dispersion * means) / dispersion if dispersion else -means)
    rate = means / (1 + dispersion * means)
    counts, rows, unreached = np.zeros(len(means)), np.arange(len(means)), levels - mass
    count = 0
    while (further := (unreached > 1e-13) & (mass > 0)).any():
        rows, rate = rows[further], rate[further]
        mass = mass[further] * rate * (1 + dispersion * count) / (count + 1)
        unreached = unreached[further] - mass
        count += 1
        counts[rows] = count
    return counts


def _bisected_counts(dispersion: float, means: Floats, levels: Floats) -> Floats:
    # Cantelli's inequality brackets the quantile of any distribution.
    spread, odds = np.sqrt(means * (1 + dispersion * means)), np.sqrt(levels / (1 - levels))
    below = np.maximum(np.floor(means - spread / odds) - 1, -1)
    above = np.ceil(means + spread * odds)
    while (rows := np.flatnonzero(above - below > 1)).size:
        middle = (below[rows] + above[rows]) // 2
        reached = _count_cdf(dispersion, means[rows], middle) >= levels[rows]
        above[rows[reached]], below[rows[~reached]] = middle[reached], middle[~reached]
    return above
