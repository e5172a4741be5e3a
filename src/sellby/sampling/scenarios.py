"""The scenarios of one noise: values along an array's last axis, and their weights."""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from sellby.arrays import Floats
from sellby.problem.demand import Noise
from sellby.sampling import distributions, strata
from sellby.sampling.distributions import Continuous, Count, Distribution, Finite, Skewed

# A count, or a short list of values, is averaged exactly up to this many values a sample.
_EXACT_PER_SAMPLE = 4
Outcomes = tuple[Sequence[Floats], Floats]


class Scenarios:
    """Fixed values in rising order. `exact` says that the noise has no other values."""

    def __init__(self, values: Floats, weights: Floats, *, exact: bool = False) -> None:
        self.values, self.weights, self.exact = values, weights[:, None], exact
        self.size = len(weights)

    def at(self, arguments: Sequence[Any], order: int) -> Outcomes:
        """ε with its derivatives in the first argument up to `order`, and the weights.

        Weights that all rows share come as one column, and others as a row for each row.
        """
        return (self.values,), self.weights

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        """How far apart neighbouring scenarios put a quantity; 0 where its kinks are real."""
        if self.exact:
            return np.zeros(1)
        gaps = np.abs(sampled[..., 2:] - sampled[..., :-2]) / 2 if self.size > 2 else 0 * sampled
        gaps = np.concatenate([gaps[..., :1], gaps, gaps[..., -1:]], axis=-1)[..., : self.size]
        # Scenarios that a floor has merged may part again when the price moves.
        return np.maximum(gaps, 0.3 * gaps[..., [5 * self.size // 8]])

    def within(self, low: float, high: float, *others: Any) -> "Scenarios":
        """Scenarios that `as_algebra` can state, while the first argument stays in this range."""
        return self

    def as_algebra(self, arguments: Sequence[Any], function: Callable[[str], Any]) -> Outcomes:
        """Values and weights as arithmetic on the first argument, with `function("exp")`."""
        return self.at(arguments, 0)


class SkewedScenarios(Scenarios):
    """Values of D/μ, as splines in σ/(σ + μ), so that they move smoothly with the price."""

    # The shape changes fastest as the mean nears zero.
    SHARES = np.concatenate([np.linspace(0, 0.9, 37), 1 - 0.1 * 0.7 ** np.arange(1, 28), [1]])

    def __init__(self, values: Floats, weights: Floats, *, exact: bool = False) -> None:
        super().__init__(values, weights, exact=exact)
        self._spline, self._range = CubicSpline(self.SHARES, values), (0.0, 1.0)

    def at(self, arguments: Sequence[Any], order: int) -> Outcomes:
        share = np.clip(np.ravel(arguments[0]), 0, 1)
        return [self._spline(share, degree) for degree in range(order + 1)], self.weights

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        # Strong skew heaps scenarios up near zero demand, and no smoothing may reach below that.
        above_least = np.abs(sampled - sampled[..., :1])
        return np.minimum(super().spacing(sampled, relaxed), above_least / 1.5)

    def within(self, low: float, high: float, *others: Any) -> Scenarios:
        other = copy.copy(self)
        other._range = max(low, 0.0), min(high, 1.0)
        return other

    def as_algebra(self, arguments: Sequence[Any], function: Callable[[str], Any]) -> Outcomes:
        middle, half = np.mean(self._range), np.ptp(self._range) / 2
        if half == 0:
            return [self._spline([middle])], self.weights
        degree = 3 if half < 0.02 else 10
        nodes = np.polynomial.chebyshev.chebpts1(2 * degree)
        coefficients = np.polyfit(nodes, self._spline(middle + half * nodes), degree)
        position = (np.reshape(arguments[0], 1) - float(middle)) / float(half)
        return [reduce(lambda total, row: total * position + row, coefficients)], self.weights


class CountScenarios(Scenarios):
    """Counts near the mean, weighted by their probabilities.

    The price moves the weights and not the values, so the derivatives are those of ln(weight).
    Where more than `size` counts are likely, they are thinned and each stands for those skipped.
    """

    def __init__(self, law: Count, size: int, thinned_at: int | None = None) -> None:
        self.law, self.size, self.exact, self.thinned_at = law, size, True, thinned_at or size
        self._lattice: tuple[Floats, Any] | None = None

    def within(self, low: float, high: float, *others: Any) -> Scenarios:
        other, ends = copy.copy(self), self.law.likely(np.array([[low], [high]]), *others)
        other._lattice = _shared_lattice(ends[0][:1], ends[1][1:], 4 * self.size)
        return other

    def as_algebra(self, arguments: Sequence[Any], function: Callable[[str], Any]) -> Outcomes:
        if self._lattice is None or np.asarray(arguments[0]).dtype != object:
            return self.at(arguments, 0)
        counts, cover = self._lattice
        first = np.reshape(arguments[0], 1) + distributions.LEAST_COUNT_MEAN
        logs = self.law.log_probability(counts, first, *arguments[1:], log=function("log"))
        return [counts], function("exp")(logs) * cover

    def at(self, arguments: Sequence[Any], order: int) -> Outcomes:
        arguments = self.law.clipped(np.reshape(arguments[0], (-1, 1)), *arguments[1:])
        counts, cover = self._lattice or _shared_lattice(*self.law.likely(*arguments), self.size)
        weights = np.exp(self.law.log_probability(counts, *arguments)) * cover
        weights /= weights.sum(axis=-1, keepdims=True)
        if not order:
            return (counts,), weights
        centre = (counts * weights).sum(axis=-1, keepdims=True)
        return (counts, *self.law.scores(counts, centre, *arguments)), weights

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        even = np.ptp(sampled, axis=-1, keepdims=True) / max(sampled.shape[-1] - 1, 1)
        return even * (relaxed or sampled.shape[-1] >= self.thinned_at)


def _shared_lattice(low: Floats, high: Floats, size: int) -> tuple[Floats, Any]:
    """At most `size` counts from low to high, for each row, and how many each stands for."""
    if high.max() < min(size, 1.5 * (high - low).max() + 1):
        # One row of counts for all states saves most of the work on the weights.
        return np.arange(max(np.ceil(high.max()), 1) + 1)[None], 1.0
    # Rounded ends keep the lattice still while the mean moves a little.
    unit = 2 ** np.floor(np.log2(np.maximum(high - low, 16) / 16))
    low = np.floor(low / unit) * unit
    length = np.ceil((high - low) / unit) * unit
    return count_lattice(low, length, np.arange(min(size, length.max() + 1)), size)


def count_lattice(low: Floats, length: Floats, steps: Any, size: int) -> tuple[Floats, Any]:
    """The counts at these `steps` of `size` from `low`, and how many counts each stands for."""
    if length.max() < size:
        return low + steps, 1.0
    # Where only a long tail has to be thinned, the first half of the counts are kept as they are.
    start = size // 2 * ((low == 0) & (length < 4 * size))
    # Steps then grow as cosh(rate·j): they start at 1, where a negative binomial may have its peak.
    rate = np.full_like(length, 20 / size)
    for _ in range(8):
        rate = np.arcsinh(rate * np.maximum(length - start, 0)) / (size - start - 1)
    rate, kept = np.where(length < size, 1e-30, rate), np.minimum(steps, start)
    return low + kept + np.sinh(rate * (steps - kept)) / rate, np.cosh(rate * (steps - kept))


class Draws(Scenarios):
    """Equally likely values at given `levels` of the exact distribution.

    A column of levels gives each row one outcome, for simulating; a row gives all the same ones.
    """

    def __init__(self, law: Distribution, levels: Floats) -> None:
        super().__init__(levels, np.full(levels.shape[-1], 1 / levels.shape[-1]), exact=True)
        self._law = law

    def at(self, arguments: Sequence[Any], order: int) -> Outcomes:
        values = self._law.quantile(self.values, *arguments)
        if order and isinstance(self._law, Count):
            scores = self._law.scores(values, None, *self._law.clipped(*arguments))
            return (values, *scores), self.weights
        return (values,), self.weights


@lru_cache(maxsize=256)
def stratified(law: Distribution, samples: int, equal: bool = False) -> Scenarios:
    """About `samples` scenarios, two to a stratum; with `equal`, all of one weight."""
    cuts = strata.edges(max(samples // 2, 1), equal)
    if isinstance(law, Count):
        return CountScenarios(law, _EXACT_PER_SAMPLE * max(samples, 16))
    if isinstance(law, Finite):
        if equal:
            return Draws(law, (np.arange(samples) + 0.5) / samples)
        if len(law.values) <= _EXACT_PER_SAMPLE * max(samples, 16):
            return Scenarios(law.values, law.chances, exact=True)
        return Scenarios(*strata.from_values(law.values, cuts, law.chances))
    if isinstance(law, Continuous):
        return Scenarios(*strata.from_quantiles(law.quantile, law.mean, cuts))
    shares = SkewedScenarios.SHARES[:, None, None]
    values, weights = strata.from_quantiles(lambda level: law.quantile(level, shares), 1.0, cuts)
    values[0] = 1.0
    return SkewedScenarios(values, weights)


def independent(law: Distribution, levels: Floats) -> Scenarios:
    """Scenarios at random `levels`. A count is still averaged over its own probabilities."""
    weights = np.full(len(levels), 1 / len(levels))
    if isinstance(law, Count):
        return stratified(law, len(levels))
    if isinstance(law, Skewed):
        values = law.quantile(levels, SkewedScenarios.SHARES[:, None])
        return SkewedScenarios(values, weights, exact=True)
    return Scenarios(law.quantile(levels), weights, exact=True)


def expected_demand(noise: Noise, means: Floats, floor: bool) -> Floats:
    """E[D] at each mean, which the floor and uncentred empirical values move away from it."""
    if distributions.kind_of(noise) != "additive":
        return means
    (values,), weights = stratified(distributions.distribution_of(noise), 1024).at((), 0)
    found = []
    for part in np.array_split(means, len(means) // 1000 + 1):
        demand = distributions.demand_at(noise, part[:, None], lambda: values)
        found.append((np.maximum(demand, 0) if floor else demand) @ weights[:, 0])
    return np.concatenate(found)
