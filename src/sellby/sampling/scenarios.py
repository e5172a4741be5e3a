"""The scenarios of one period: for each noise, values along an array axis and their weights."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from sellby.arrays import Floats, Indices
from sellby.problem.demand import Noise
from sellby.sampling import distributions, strata

# A count, or a short list of observed values, is averaged exactly up to this many values a sample.
_EXACT_PER_SAMPLE = 4
LEAST_COUNT_MEAN = 1e-7


@dataclass(frozen=True)
class Design:
    """How scenarios are made. `independent` draws them at random instead of by strata."""

    samples: int
    seed: int = 0
    independent: bool = False


class Scenarios:
    """Values of an additive noise. They rise along the axis unless `shuffled`."""

    def __init__(self, values: Floats, weights: Floats, *, exact: bool = False) -> None:
        self.values, self.weights, self.exact = values, weights[:, None], exact
        self.size, self.shuffled = len(weights), False

    def at(self, argument: Any, order: int) -> tuple[Sequence[Floats], Floats]:
        """ε with its derivatives in `argument` up to `order`, and the weights."""
        return (self.values,), self.weights

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        """How far apart neighbouring scenarios put a quantity; 0 where its kinks are real."""
        if self.exact:
            return np.zeros(1)
        if self.shuffled:
            return 6 * sampled.std(axis=-1, keepdims=True) / self.size
        gaps = np.abs(sampled[..., 2:] - sampled[..., :-2]) / 2 if self.size > 2 else 0 * sampled
        gaps = np.concatenate([gaps[..., :1], gaps, gaps[..., -1:]], axis=-1)[..., : self.size]
        # Scenarios that a floor has merged may part again when the price moves.
        return np.maximum(gaps, 0.3 * gaps[..., [5 * self.size // 8]])

    def within(self, low: float, high: float) -> "Scenarios":
        """Scenarios that `as_algebra` can state, while the argument stays in this range."""
        return self

    def as_algebra(self, argument: Any, function: Callable[[str], Any]) -> tuple[list[Any], Any]:
        """Values and weights as arithmetic on `argument`, with `function("exp")` and the like."""
        return [self.values], self.weights

    def permuted(self, order: Indices) -> "Scenarios":
        """The same scenarios in another order, to pair them with those of other noises."""
        other = type(self)(self.values[..., order], self.weights[order, 0])
        other.shuffled = True
        return other


class SkewedScenarios(Scenarios):
    """Values of D/μ, as splines in σ/(σ + μ), so that they move smoothly with the price."""

    # The shape changes fastest as the mean nears zero.
    SHARES = np.concatenate([np.linspace(0, 0.9, 37), 1 - 0.1 * 0.7 ** np.arange(1, 28), [1]])

    def __init__(self, values: Floats, weights: Floats) -> None:
        super().__init__(values, weights)
        self._spline, self._range = CubicSpline(self.SHARES, values), (0.0, 1.0)

    def at(self, argument: Any, order: int) -> tuple[Sequence[Floats], Floats]:
        share = np.clip(np.ravel(argument), 0, 1)
        return [self._spline(share, degree) for degree in range(order + 1)], self.weights

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        spacing = super().spacing(sampled, relaxed)
        if self.exact or self.shuffled:
            return spacing
        # Strong skew heaps scenarios up near zero demand, and no rounding may reach below that.
        return np.minimum(spacing, np.abs(sampled - sampled[..., :1]) / 1.5)

    def within(self, low: float, high: float) -> Scenarios:
        other = copy.copy(self)
        other._range = max(low, 0.0), min(high, 1.0)
        return other

    def as_algebra(self, argument: Any, function: Callable[[str], Any]) -> tuple[list[Any], Any]:
        middle, half = np.mean(self._range), np.ptp(self._range) / 2
        if half == 0:
            return [self._spline([middle])], self.weights
        degree = 3 if half < 0.02 else 10
        nodes = np.polynomial.chebyshev.chebpts1(2 * degree)
        coefficients = np.polyfit(nodes, self._spline(middle + half * nodes), degree)
        position = np.full(1, (argument - float(middle)) / float(half), dtype=object)
        return [reduce(lambda total, row: total * position + row, coefficients)], self.weights


class CountScenarios(Scenarios):
    """Counts near the mean, weighted by their probabilities.

    The price moves the weights and not the values, so the derivatives are those of ln(weight).
    Where more than `size` counts are likely, they are thinned and each stands for those skipped.
    """

    def __init__(self, dispersion: float, size: int) -> None:
        self.dispersion, self.size, self.exact, self.shuffled = dispersion, size, True, False
        self._lattice: tuple[Floats, Any] | None = None

    def within(self, low: float, high: float) -> Scenarios:
        other = copy.copy(self)
        ends = distributions.count_range(self.dispersion, np.array([[max(low, 0)], [max(high, 0)]]))
        other._lattice = count_lattice(ends[0][:1], ends[1][1:], 4 * self.size)
        return other

    def as_algebra(self, argument: Any, function: Callable[[str], Any]) -> tuple[list[Any], Any]:
        if self._lattice is None or isinstance(argument, float):
            values, weights = self.at(argument, 0)
            return list(values), weights
        mean = np.full(1, argument + LEAST_COUNT_MEAN, dtype=object)
        counts, cover = self._lattice
        logs = distributions.count_log_probability(self.dispersion, mean, counts, function("log"))
        return [counts], function("exp")(logs) * cover

    def at(self, argument: Any, order: int) -> tuple[Sequence[Floats], Floats]:
        mean = np.maximum(np.reshape(argument, (-1, 1)), LEAST_COUNT_MEAN)
        ends = distributions.count_range(self.dispersion, mean)
        counts, cover = self._lattice or count_lattice(*ends, self.size)
        weights = np.exp(distributions.count_log_probability(self.dispersion, mean, counts)) * cover
        weights /= weights.sum(axis=-1, keepdims=True)
        if not order:
            return (counts,), weights
        variance = mean + self.dispersion * mean**2
        score = (counts - (counts * weights).sum(axis=-1, keepdims=True)) / variance
        return (counts, score, -(1 + score * (1 + 2 * self.dispersion * mean)) / variance), weights

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        even = np.ptp(sampled, axis=-1, keepdims=True) / max(sampled.shape[-1] - 1, 1)
        return even * (relaxed | (even > 1.001))


def count_lattice(low: Floats, high: Floats, size: int) -> tuple[Floats, Any]:
    """At most `size` counts from low to high, for each row, and how many each stands for."""
    if high.max() < min(size, 1.5 * (high - low).max()):
        # One row of counts for all states saves most of the work on the weights.
        return np.arange(np.ceil(high.max()) + 1)[None], 1.0
    # Rounded ends keep the lattice still while the mean moves a little.
    unit = 2 ** np.floor(np.log2(np.maximum(high - low, 16) / 16))
    low = np.floor(low / unit) * unit
    length = np.ceil((high - low) / unit) * unit
    steps = np.arange(min(size, length.max() + 1))
    if length.max() < size:
        return low + steps, 1.0
    # Steps grow as cosh(rate·j): they start at 1, where a negative binomial may have its peak.
    rate = np.full_like(length, 20 / size)
    for _ in range(8):
        rate = np.arcsinh(rate * length) / (size - 1)
    rate = np.where(length < size, 1e-30, rate)
    return low + np.sinh(rate * steps) / rate, np.cosh(rate * steps)


def sample(noises: Sequence[Noise], design: Design, period: int, joint: bool) -> list[Scenarios]:
    """Scenarios for each noise. With `joint`, the j-th of each together form one scenario."""
    if design.independent:
        random = np.random.default_rng([design.seed, period])
        return [_drawn(noise, random.random(design.samples)) for noise in noises]
    if not joint:
        return [_stratified(noise, design.samples, False) for noise in noises]
    from scipy.stats import qmc

    power = max(design.samples - 1, 1).bit_length()
    points = qmc.Sobol(len(noises), seed=np.random.default_rng([design.seed, period]))
    ranks = points.random_base2(power).argsort(axis=0).argsort(axis=0)
    return [
        _stratified(noise, 2**power, True).permuted(order)
        for noise, order in zip(noises, ranks.T, strict=True)
    ]


def _drawn(noise: Noise, shares: Floats) -> Scenarios:
    weights = np.full(len(shares), 1 / len(shares))
    scenarios: Scenarios
    match distributions.kind_of(noise):
        case "count":
            return _stratified(noise, len(shares), False)
        case "skewed":
            nodes = SkewedScenarios.SHARES[:, None]
            values = distributions.skewed_quantile(noise.dist, nodes, shares)
            scenarios = SkewedScenarios(values, weights)
        case _:
            scenarios = Scenarios(distributions.additive_quantile(noise, shares), weights)
    scenarios.exact = True
    return scenarios


def _stratified(noise: Noise, samples: int, equal: bool) -> Scenarios:
    if noise.whole_units:
        return CountScenarios(noise.dispersion, _EXACT_PER_SAMPLE * max(samples, 16))
    if distributions.is_certain(noise):
        size = samples if equal else 1
        return Scenarios(np.zeros(size), np.full(size, 1 / size), exact=True)
    return _standard(noise.dist, noise.values, noise.has_spread, samples, equal)


@lru_cache(maxsize=256)
def _standard(
    dist: Any, observed: tuple[float, ...], scaled: bool, samples: int, equal: bool
) -> Scenarios:
    cuts = strata.edges(max(samples // 2, 1), equal)
    if observed:
        values, counts = np.unique(observed, return_counts=True)
        if len(values) <= _EXACT_PER_SAMPLE * samples and not equal:
            return Scenarios(values, counts / counts.sum(), exact=True)
        return Scenarios(*strata.from_values(values, cuts, counts / counts.sum()))
    if dist in ("gamma", "lognormal"):
        nodes = SkewedScenarios.SHARES[:, None, None]
        values, weights = strata.from_quantiles(
            lambda share: distributions.skewed_quantile(dist, nodes, share), 1.0, cuts
        )
        values[0] = 1.0
        return SkewedScenarios(values, weights)
    noise = Noise(dist=dist, sd=1.0) if scaled else Noise(dist=dist)
    return Scenarios(
        *strata.from_quantiles(lambda u: distributions.additive_quantile(noise, u), 0.0, cuts)
    )


class Draws(Scenarios):
    """One outcome of a noise for each row, from the exact distribution: for simulating."""

    def __init__(self, noise: Noise, shares: Floats) -> None:
        super().__init__(shares, np.ones(1))
        self._noise = noise

    def at(self, argument: Any, order: int) -> tuple[Sequence[Floats], Floats]:
        noise, shares = self._noise, self.values
        match distributions.kind_of(noise):
            case "count":
                values = distributions.count_quantile(noise.dispersion, argument, shares)
            case "skewed":
                values = distributions.skewed_quantile(noise.dist, argument, shares)
            case _:
                values = distributions.additive_quantile(noise, shares)
        return (values,), self.weights
