"""Quantiles of each kind of noise.

Noise enters demand in one of three ways:

    additive   D = μ + spread·ε, where ε does not depend on μ
    skewed     D = μ·ε, where ε has mean 1 and a shape set by spread/μ (gamma, lognormal)
    count      D = ε, a whole number with mean μ (Poisson, negative binomial)
"""

import math
from typing import Any, Literal

import numpy as np
from scipy import special

from sellby.arrays import Floats
from sellby.problem.demand import Noise

Kind = Literal["additive", "skewed", "count"]

_CUT = 3.0
# Demand is taken never to pass this quantile, where a grid or a search has to end.
_HIGH = 1 - 1e-6


def kind_of(noise: Noise) -> Kind:
    """How this noise enters demand."""
    if noise.whole_units:
        return "count"
    return "skewed" if noise.dist in ("gamma", "lognormal") and noise.sd + noise.cv else "additive"


def spread(noise: Noise, mean: Any) -> Any:
    """What an additive ε is multiplied by: σ = sd + cv·μ, or 1 where ε has its own scale."""
    if not noise.has_spread:
        return 1.0
    return noise.sd + noise.cv * mean if noise.cv else noise.sd


def is_certain(noise: Noise) -> bool:
    """Whether demand always equals its mean."""
    return noise.has_spread and not noise.sd + noise.cv


def is_lumpy(noise: Noise, mean: float) -> bool:
    """Whether demand has few values, or so little spread that it blurs nothing."""
    if noise.values:
        return len(set(noise.values)) < 30 or np.ptp(noise.values) < 0.2 * mean
    return noise.has_spread and spread(noise, mean) <= 0.04 * mean


def additive_quantile(noise: Noise, share: Floats) -> Floats:
    """ε at the given shares of its distribution."""
    if is_certain(noise):
        return np.zeros_like(share)
    match noise.dist:
        case "normal":
            return special.ndtri(share)
        case "truncnorm":
            tail = special.ndtr(-_CUT)
            return special.ndtri(tail + share * (1 - 2 * tail))
        case "uniform":
            return (2 * share - 1) * math.sqrt(3)
        case "empirical":
            return np.quantile(noise.values, share, method="inverted_cdf")
    centred = noise.dist.ppf(np.clip(share, 1e-300, 1)) - noise.dist.mean()
    return centred / noise.dist.std() if noise.has_spread else centred


def skewed_quantile(dist: str, noise_share: Any, share: Floats) -> Floats:
    """D/μ, where `noise_share` is σ/(σ + μ): it stays within [0, 1] as μ falls to 0."""
    bounded = np.clip(noise_share, 1e-6, 1 - 1e-6)
    variance = (bounded / (1 - bounded)) ** 2
    if dist == "gamma":
        return special.gammaincinv(1 / variance, share) * variance
    log_variance = np.log1p(variance)
    return np.exp(np.sqrt(log_variance) * special.ndtri(share) - log_variance / 2)


def count_range(dispersion: float, mean: Any) -> tuple[Any, Any]:
    """Counts between which all but about a billionth of the probability lies."""
    deviation = np.sqrt(mean + dispersion * mean**2)
    tail = 5 + 18 * dispersion * mean
    return np.maximum(mean - 6.5 * deviation, 0), mean + 6 * deviation + tail


def count_quantile(dispersion: float, mean: Floats, share: Floats) -> Floats:
    """The count at the given shares of its distribution."""
    from scipy import stats

    mean, share = np.maximum(mean, 1e-12), np.maximum(share, 1e-300)
    if dispersion:
        return stats.nbinom.ppf(share, 1 / dispersion, 1 / (1 + dispersion * mean))
    return stats.poisson.ppf(share, mean)


def count_log_probability(dispersion: float, mean: Any, counts: Floats, log: Any = np.log) -> Any:
    """ln P(D = count). With Pyomo's `log`, the mean may be an expression."""
    shared = counts * log(mean) - special.gammaln(counts + 1)
    if dispersion < 1e-9:
        return shared - mean
    size = 1 / dispersion
    ways = special.gammaln(counts + size) - special.gammaln(size) - counts * math.log(size)
    return shared + ways - (counts + size) * log(1 + dispersion * mean)


def largest_demand(noise: Noise, mean: float) -> float:
    """A demand that is all but never exceeded while the mean is at most `mean`."""
    mean, high = max(mean, 0.0), np.array(_HIGH)
    match kind_of(noise):
        case "count":
            return math.ceil(count_range(noise.dispersion, mean)[1])
        case "skewed":
            # A small mean with a large sd has a long tail, so the sd bounds it from below.
            sigma = spread(noise, mean)
            mean = max(mean, sigma / 3)
            return float(mean * skewed_quantile(noise.dist, sigma / (sigma + mean or 1), high))
    return max(float(mean + spread(noise, mean) * additive_quantile(noise, high)), 0.0)


def can_be_negative(noise: Noise, least_mean: float, largest_mean: float) -> bool:
    """Whether a floor at zero could ever act, while the mean stays within this range."""
    if kind_of(noise) != "additive" or is_certain(noise):
        return False
    # Below eight standard deviations a normal has no probability that a float can hold.
    lowest = float(additive_quantile(noise, np.array(1e-15)))
    return any(mean + spread(noise, mean) * lowest < 0 for mean in (least_mean, largest_mean))
