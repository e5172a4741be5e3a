"""Every distribution that sellby knows, each written once.

A noise ε enters a market's demand in one of four ways:

    additive    D = μ + spread·ε, where ε does not depend on μ
    skewed      D = μ·ε, where ε has mean 1 and a shape set by spread/μ (gamma, lognormal)
    count       D = ε, a whole number with mean μ (Poisson, negative binomial)
    tabulated   D = ε, a whole number with the same chances at any price

Scenarios and simulated draws are both made from the `Distribution` of ε.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from scipy import special

from sellby import limits
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.problem.demand import Noise

Kind = Literal["additive", "skewed", "count", "tabulated"]

_TAIL = float(special.ndtr(-3))
# Demand is taken never to pass this quantile, where a grid or a search has to end.
_HIGH = 1 - 1e-6
# Up to this variance, adding up probabilities is far quicker than SciPy's root finding.
_SMALL_COUNT = 200
LEAST_COUNT_MEAN = 1e-7


class Distribution:
    """The law of one noise. `arguments` are the operands that follow the noise on the tape."""

    description = ""
    whole = False

    def quantile(self, level: Floats, *arguments: Any) -> Floats:
        """The value that is not exceeded with probability `level`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Continuous(Distribution):
    """A noise with a density, given by its quantile function and its mean."""

    description: str
    inverse: Callable[[Floats], Floats] = special.ndtri
    mean: float = 0.0

    def quantile(self, level: Floats, *arguments: Any) -> Floats:
        return self.inverse(level)


class Finite(Distribution):
    """A noise with a list of values. Equal values are merged, and the chances sum to 1."""

    def __init__(self, description: str, values: Any, chances: Any = None) -> None:
        distinct, labels = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        totals = np.bincount(labels, chances)
        self.values, self.chances = distinct[totals > 0], totals[totals > 0] / totals.sum()
        self.description, self.whole = description, not (self.values % 1).any()

    def quantile(self, level: Floats, *arguments: Any) -> Floats:
        return self.values[(self.chances.cumsum()[:-1] + 1e-15).searchsorted(level)]

    def support(self, *arguments: Any) -> tuple[Floats, Floats]:
        """The values and their chances."""
        return self.values, self.chances


@dataclass(frozen=True)
class Skewed(Distribution):
    """D/μ. Its argument is σ/(σ + μ), which stays within [0, 1] as μ falls to 0."""

    description: str

    def quantile(self, level: Floats, *arguments: Any) -> Floats:
        bounded = np.clip(np.nan_to_num(arguments[0]), 1e-6, 1 - 1e-6)
        variance = (bounded / (1 - bounded)) ** 2
        if self.description == "gamma":
            return special.gammaincinv(1 / variance, level) * variance
        log_variance = np.log1p(variance)
        return np.exp(np.sqrt(log_variance) * special.ndtri(level) - log_variance / 2)


class Count(Distribution):
    """Poisson or negative binomial. Its arguments are μ and d, for a variance of μ + d·μ²."""

    description, whole = "a count; count() has the mean and the dispersion given to it", True

    def quantile(self, level: Floats, *arguments: Any) -> Floats:
        level, mean, dispersion = np.broadcast_arrays(np.maximum(level, 1e-300), *arguments)
        mean, dispersion = np.maximum(mean, 1e-12), np.maximum(dispersion, 1e-12)
        if np.max(mean * (1 + dispersion * mean), initial=0) > _SMALL_COUNT:
            from scipy import stats

            if dispersion.max() < 1e-9:
                return stats.poisson.ppf(level, mean)
            return stats.nbinom.ppf(level, 1 / dispersion, 1 / (1 + dispersion * mean))
        mass = np.exp(-np.log1p(dispersion * mean) / dispersion)
        counts, unreached, count = np.zeros(level.shape), level - mass, 0
        while (further := (unreached > 1e-13) & (mass > 1e-300)).any():
            mass = mass * (mean * (1 + dispersion * count) / (1 + dispersion * mean) / (count + 1))
            counts, unreached, count = counts + further, unreached - mass, count + 1
        return counts

    def likely(self, *arguments: Any, deviations: float = 6.0) -> tuple[Any, Any]:
        """Counts between which all but about a billionth of the probability lies, by default."""
        mean, dispersion = np.maximum(arguments[0], 0), arguments[1]
        reach = deviations * np.sqrt(mean + dispersion * mean**2)
        tail = deviations - 1 + 3 * deviations * dispersion * mean
        return np.maximum(mean - 1.08 * reach, 0), mean + reach + tail

    def log_probability(self, counts: Floats, *arguments: Any, log: Any = np.log) -> Any:
        """ln P(count). With Pyomo's `log`, the first argument may be an expression."""
        mean, dispersion = arguments[0] + LEAST_COUNT_MEAN**2, arguments[1]
        shared = counts * log(mean) - special.gammaln(counts + 1)
        if np.max(dispersion) < 1e-9:
            return shared - mean
        size = 1 / np.maximum(dispersion, 1e-9)
        ways = special.gammaln(counts + size) - special.gammaln(size) - counts * np.log(size)
        return shared + ways - (counts + size) * log(1 + mean / size)

    def scores(self, counts: Floats, centre: Any, *arguments: Any) -> tuple[Floats, Floats]:
        """The first two derivatives of ln P by the first argument; `centre` is the mean count."""
        mean, dispersion = arguments
        variance = mean + dispersion * mean**2
        score = (counts - (mean if centre is None else centre)) / variance
        return score, -(1 + score * (1 + 2 * dispersion * mean)) / variance

    def clipped(self, *arguments: Any) -> tuple[Any, ...]:
        """The arguments, moved a hair off the values at which the scores are infinite."""
        return np.maximum(arguments[0], LEAST_COUNT_MEAN), np.maximum(arguments[1], 0)

    def support(self, *arguments: Any) -> tuple[Floats, Floats]:
        """The counts from 0 that matter, and their chances along a new last axis."""
        counts = np.arange(math.ceil(np.max(self.likely(*arguments)[1])) + 1.0)
        columns = (np.asarray(argument)[..., None] for argument in self.clipped(*arguments))
        chances = np.exp(self.log_probability(counts, *columns))
        # Clipping must not let a count with no mean happen at all.
        return counts, np.where(np.asarray(arguments[0])[..., None] > 0, chances, counts == 0)


class Binomial(Count):
    """Successes. Its arguments are the chance of each, and the number of trials."""

    description = "binomial; binomial() has the chance and the trials given to it"

    def quantile(self, level: Floats, *arguments: Any) -> Floats:
        from scipy import stats

        chance, trials = np.clip(arguments[0], 0, 1), np.maximum(np.round(arguments[1]), 0)
        return np.maximum(stats.binom.ppf(level, trials, chance), 0)

    def likely(self, *arguments: Any, deviations: float = 6.0) -> tuple[Any, Any]:
        chance, trials = self.clipped(*arguments)
        reach = deviations * (np.sqrt(trials * chance * (1 - chance)) + 0.5)
        return np.maximum(trials * chance - reach, 0), np.minimum(trials * chance + reach, trials)

    def log_probability(self, counts: Floats, *arguments: Any, log: Any = np.log) -> Any:
        chance, trials = arguments
        failures = np.maximum(trials - counts, 0)
        ways = _log_factorial(trials) - _log_factorial(counts) - _log_factorial(failures)
        logs = ways + counts * log(chance) + failures * log(1 - chance)
        return logs + np.where(counts > trials + 1e-9, -np.inf, 0.0)

    def scores(self, counts: Floats, centre: Any, *arguments: Any) -> tuple[Floats, Floats]:
        chance, failures = arguments[0], arguments[1] - counts
        score = counts / chance - failures / (1 - chance)
        return score, -counts / chance**2 - failures / (1 - chance) ** 2

    def clipped(self, *arguments: Any) -> tuple[Any, ...]:
        return np.clip(arguments[0], 1e-9, 1 - 1e-9), np.maximum(arguments[1], 0)


def _log_factorial(counts: Any) -> Any:
    """ln(n!), from a table where that is quicker."""
    places = np.asarray(counts).astype(np.intp)
    if places.size > places.max() >= 0 and (places == counts).all():
        return special.gammaln(np.arange(places.max() + 1) + 1)[places]
    return special.gammaln(counts + 1)


COUNT, BINOMIAL = Count(), Binomial()
_CERTAIN = Finite("zero", [0.0])
_STANDARD = {
    "normal": Continuous("standard normal"),
    "truncnorm": Continuous(
        "standard normal, cut at 3 either side",
        lambda u: special.ndtri(_TAIL + u * (1 - 2 * _TAIL)),
    ),
    "uniform": Continuous("uniform with mean 0 and variance 1", lambda u: (2 * u - 1) * 3**0.5),
}


def kind_of(noise: Noise) -> Kind:
    """How a market's noise enters its demand."""
    if noise.whole_units:
        return "tabulated" if noise.probabilities else "count"
    is_skewed = noise.dist in ("gamma", "lognormal") and (noise.sd or noise.cv)
    return "skewed" if is_skewed else "additive"


def distribution_of(noise: Noise) -> Distribution:
    """The distribution of ε for a market's noise."""
    if noise.has_spread and not (noise.sd or noise.cv):
        return _CERTAIN
    return _named(noise.dist, noise.values, noise.probabilities, noise.has_spread)


@lru_cache(maxsize=256)
def _named(
    dist: Any, values: tuple[float, ...], chances: tuple[float, ...], scaled: bool
) -> Distribution:
    if values:
        return Finite(f"one of {len(values)} observed deviations", values)
    if chances:
        return Finite("a count with the tabulated chances", range(len(chances)), chances)
    if isinstance(dist, str):
        return _STANDARD.get(dist) or (Skewed(dist) if scaled else COUNT)
    mean, unit = float(dist.mean()), float(dist.std()) if scaled else 1.0
    plain, description = from_scipy(dist), "from a SciPy distribution, centred"
    if isinstance(plain, Finite):
        return Finite(description, (plain.values - mean) / unit, plain.chances)
    return Continuous(description, lambda level: (plain.quantile(level) - mean) / unit)


def from_scipy(frozen: Any) -> Distribution:
    """The distribution of a frozen SciPy one, such as `scipy.stats.beta(8, 2)`."""
    try:
        mean, spread = float(frozen.mean()), float(frozen.std())
        low, high = float(frozen.ppf(1e-12)), float(frozen.ppf(1 - 1e-12))
    except (AttributeError, TypeError):
        mend = "give one with its parameters, as in scipy.stats.beta(8, 2)"
        raise InputError(f"{frozen!r} is not a frozen SciPy distribution; {mend}") from None
    if not np.isfinite([mean, spread]).all():
        raise InputError("the distribution needs a finite mean and variance; check its parameters")
    law = getattr(frozen, "dist", frozen)
    name = f"SciPy's {getattr(law, 'name', type(law).__name__)}, of mean {mean:g} and sd {spread:g}"
    if not hasattr(law, "pmf"):
        return Continuous(name, lambda level: frozen.ppf(np.clip(level, 1e-300, 1)), mean)
    if hasattr(law, "xk"):
        return Finite(name, law.xk + mean - law.xk @ law.pk, law.pk)
    if high - low > limits.EMPIRICAL_VALUES:
        raise InputError(f"the distribution has over {limits.EMPIRICAL_VALUES:,} likely values")
    values = np.arange(low, high + 1)
    return Finite(name, values, frozen.pmf(values))


def spread(noise: Noise, mean: Any) -> Any:
    """What an additive ε is multiplied by: σ = sd + cv·μ, or 1 where ε has its own scale."""
    if not noise.has_spread:
        return 1.0
    return noise.sd + noise.cv * mean if noise.cv else noise.sd


def demand_at(noise: Noise, mean: Any, draw: Callable[..., Any]) -> Any:
    """D before any floor at zero, where `draw(*arguments)` gives ε for its distribution."""
    match kind_of(noise):
        case "count":
            return draw(mean, noise.dispersion)
        case "tabulated":
            return draw()
        case "skewed":
            sigma = spread(noise, mean)
            return mean * draw(sigma / (sigma + mean) if noise.sd else noise.cv / (noise.cv + 1))
    return mean + spread(noise, mean) * draw()


def demand_quantile(noise: Noise, mean: Any, level: Any) -> Floats:
    """The demand that is not exceeded with probability `level`, before any floor at zero."""
    means, levels = np.broadcast_arrays(np.asarray(mean, float), np.asarray(level, float))
    law = distribution_of(noise)
    return np.asarray(demand_at(noise, means, lambda *arguments: law.quantile(levels, *arguments)))


def largest_demand(noise: Noise, mean: float) -> float:
    """A demand that is all but never exceeded while the mean is at most `mean`."""
    mean = max(mean, 0.0)
    if kind_of(noise) == "count":
        return math.ceil(COUNT.likely(mean, noise.dispersion)[1])
    if kind_of(noise) == "skewed":
        # A small mean with a large sd has a long tail, so the sd bounds it from below.
        mean = max(mean, spread(noise, mean) / 3)
    return max(float(demand_quantile(noise, mean, _HIGH)), 0.0)


def can_be_negative(noise: Noise, least_mean: float, largest_mean: float) -> bool:
    """Whether a floor at zero could ever act, while the mean stays within this range."""
    if kind_of(noise) != "additive":
        return False
    # Below eight standard deviations a normal has no probability that a float can hold.
    return bool((demand_quantile(noise, [least_mean, largest_mean], 1e-15) < 0).any())
