"""The scenarios of a whole period.

Each noise has an array axis to itself, unless a term mixes it with others. Mixed noises share one
axis, which runs through every combination of their values or, where those are too many, through a
Sobol sequence.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.errors import InputError
from sellby.sampling import scenarios
from sellby.sampling.distributions import Count, Distribution, Finite
from sellby.sampling.scenarios import Draws, Outcomes, Scenarios

# The most combinations of values that are all taken, and the draws that stand in for more.
_COMBINATIONS, _DRAWS_OF_COUNTS = 300_000, 16_384
# A mixed count keeps two values a sample, and at least this many, out to so many deviations.
_COUNTS, _DEVIATIONS = 64, 4.5


@dataclass(frozen=True)
class Design:
    """How scenarios are made. `independent` draws them at random instead of by strata."""

    samples: int
    seed: int = 0
    independent: bool = False


class Mixed(Scenarios):
    """A noise's own scenarios, laid along a shared axis in the order `index`."""

    def __init__(self, own: Scenarios, index: Indices) -> None:
        self.own, self.index, self.size, self.exact = own, index, len(index), own.exact

    def at(self, arguments: Sequence[Any], order: int) -> Outcomes:
        return self._laid_out(*self.own.at(arguments, order))

    def as_algebra(self, arguments: Sequence[Any], function: Callable[[str], Any]) -> Outcomes:
        return self._laid_out(*self.own.as_algebra(arguments, function))

    def _laid_out(self, values: Sequence[Floats], weights: Floats) -> Outcomes:
        share = self.own.size / self.size
        return [part[..., self.index] for part in values], weights[self.index] * share

    def within(self, low: float, high: float, *others: Any) -> Scenarios:
        other = copy.copy(self)
        other.own = self.own.within(low, high, *others)
        return other

    def spacing(self, sampled: Floats, relaxed: bool) -> Floats:
        first = np.unique(self.index, return_index=True)[1]
        gaps = self.own.spacing(sampled[..., first], relaxed)
        return gaps if gaps.shape[-1] == 1 else gaps[..., self.index]


class MixedCount(Mixed):
    """A count on a shared axis. Its arguments may hold other noises, as a binomial's trials do."""

    def __init__(self, law: Count, size: int, most: int, index: Indices) -> None:
        super().__init__(scenarios.CountScenarios(law, size, most), index)
        self._law = law

    def at(self, arguments: Sequence[Any], order: int) -> Outcomes:
        law, size = self._law, self.own.size
        arguments = law.clipped(*map(np.atleast_2d, arguments))
        low, high = law.likely(*arguments, deviations=_DEVIATIONS)
        low = np.where(high < size, 0.0, np.floor(low))
        counts, cover = scenarios.count_lattice(low, high - low, self.index, size)
        weights = np.exp(law.log_probability(counts, *arguments)) * cover * (size / self.size)
        if all(argument.shape[-1] == 1 for argument in arguments):
            weights /= weights.sum(axis=-1, keepdims=True)
        return (counts, *(law.scores(counts, None, *arguments) if order else ())), weights

    def as_algebra(self, arguments: Sequence[Any], function: Callable[[str], Any]) -> Outcomes:
        if any(np.asarray(argument).dtype == object for argument in arguments):
            fault = "a count that follows a decision is mixed with another noise"
            raise InputError(f"{fault}, which cannot be written out; put the decision on a ladder")
        return self.at(arguments, 0)


def as_rows(weights: Floats) -> Floats:
    """Weights with the scenarios along the last axis."""
    return weights.T if weights.shape[1] == 1 else weights


def joint_weights(weights: Sequence[Floats]) -> Floats:
    """The weights of an average over several noises on one axis, from each noise's own."""
    rows = list(map(as_rows, weights))
    product = math.prod(rows[1:], start=rows[0])
    product = product / product.sum(axis=-1, keepdims=True)
    return product.T if len(product) == 1 else product


def spacing(
    sample: Sequence[Scenarios], axes: frozenset[int], sampled: Floats, relaxed: bool
) -> Floats:
    """How far apart scenarios put a quantity that varies with the noises `axes`."""
    noises = [sample[axis] for axis in axes]
    if len(noises) == 1:
        return noises[0].spacing(sampled, relaxed)
    if all(noise.exact for noise in noises):
        return np.full(1, float(relaxed))
    distinct = min(noises[0].size, math.prod(getattr(n, "own", n).size for n in noises))
    return 6 * sampled.std(axis=-1, keepdims=True) / distinct


def sample(
    laws: Sequence[Distribution],
    groups: Sequence[Sequence[int]],
    design: Design,
    period: int,
    largest_arguments: Callable[[int], Sequence[Any]],
    few: bool = False,
) -> list[Scenarios]:
    """Scenarios for each of a period's noises.

    Args:
        laws: The distribution of each noise.
        groups: The noises that share an axis, by their positions in `laws`.
        design: How many scenarios there are, and how they are made.
        period: Seeds the period's own random numbers.
        largest_arguments: For the position of a count, arrays of the arguments that it may meet.
        few: Whether mixed noises must make do with `design.samples` scenarios between them.
    """
    random = np.random.default_rng([design.seed, period]) if design.independent or groups else None
    if random and design.independent:
        found = [scenarios.independent(law, random.random(design.samples)) for law in laws]
    else:
        found = [scenarios.stratified(law, design.samples) for law in laws]
    most = max(2 * design.samples, _COUNTS)
    for group in groups:
        counts = {
            n: min(math.ceil(np.nanmax(ends[1])) + 2, most)
            for n in group
            if isinstance(law := laws[n], Count)
            for ends in [law.likely(*largest_arguments(n), deviations=_DEVIATIONS)]
        }
        if design.independent and not counts:
            continue
        discrete = counts | {n: found[n].size for n in group if n not in counts and found[n].exact}
        rest, cells = [n for n in group if n not in discrete], math.prod(discrete.values())
        # Stratified scenarios are accurate enough that a few of each noise suffice.
        each = max(3 * design.samples**0.5, 8 * design.samples / cells if len(rest) == 1 else 0)
        each = min(design.samples, 2 * int(each / 2))
        own = {n: scenarios.stratified(laws[n], each) if n in rest else found[n] for n in group}
        sizes = [discrete.get(n) or own[n].size for n in group]
        if len(rest) <= 2 and math.prod(sizes) <= _COMBINATIONS and (counts or not few):
            indices = np.indices(sizes).reshape(len(group), -1)
            for n, index in zip(group, indices, strict=True):
                if isinstance(law := laws[n], Count):
                    found[n] = MixedCount(law, counts[n], most, index)
                else:
                    found[n] = Mixed(own[n], index)
        else:
            wanted = _DRAWS_OF_COUNTS if counts else design.samples * (1 if few else 8)
            for n, ranks in zip(group, _sobol_ranks(len(group), wanted, random), strict=True):
                found[n] = _along(laws[n], ranks)
    return found


def _sobol_ranks(noises: int, points: int, random: np.random.Generator | None) -> Indices:
    from scipy.stats import qmc

    drawn = qmc.Sobol(noises, seed=random).random_base2(max(points - 1, 1).bit_length())
    return drawn.argsort(axis=0).argsort(axis=0).T


def _along(law: Distribution, ranks: Indices) -> Scenarios:
    if isinstance(law, Count | Finite):
        return Draws(law, (ranks[None] + 0.5) / len(ranks))
    return Mixed(scenarios.stratified(law, len(ranks), True), ranks)
