"""Shrinking each product's coefficients towards those of products like it.

The model is a tree of normal distributions: the whole file's coefficients, each category's around
them, each article's around its category's, and each product's around its article's. The spread at
each level is estimated from the data (empirical Bayes), so products borrow only as far as they
turn out to be alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats, Indices

_MOST_ROUNDS = 30
_SETTLED = 0.02
# The guessed spread counts for as much as this many well-measured products.
_GUESS_WEIGHT = 2.0


@dataclass(frozen=True)
class Prior:
    """For each coefficient: its `mean` and `sd` over a whole file, and a guess of the `spread`."""

    mean: Floats
    sd: Floats
    spread: Floats


def pooled(
    precision: Floats, score: Floats, levels: Sequence[Indices], prior: Prior
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each product's posterior means and sds, and then those of the whole file.

    Args:
        precision: XᵀWX of each product's own regression, as products × K × K.
        score: XᵀWy, as products × K.
        levels: Each product's group at each level, the widest first. Groups nest.
        prior: What is believed before the data.
    """
    parents = _parents(levels, len(score))
    guess = prior.spread**2 / len(parents)
    variances = [guess] * len(parents)
    identity = np.eye(score.shape[1])
    for _ in range(_MOST_ROUNDS):
        before = np.array(variances)
        # Upwards: what each node's data say of its parent.
        evidence, (weight, pull) = [], (precision, score)
        for parent, variance in zip(parents[::-1], variances[::-1], strict=True):
            damping = np.linalg.inv(identity + weight * variance)
            evidence.append((damping.swapaxes(1, 2), pull))
            weight, pull = _sums(damping @ weight, parent), _sums(_apply(damping, pull), parent)
        covariance: Any = np.linalg.inv(weight + np.diag(prior.sd**-2.0))
        mean = _apply(covariance, pull + prior.mean / prior.sd**2)
        overall, overall_sd = mean[0], np.sqrt(np.diag(covariance[0]))
        # Downwards: each node given its parent, and MacKay's update of the level's variance.
        for level, (parent, (keep, pull)) in enumerate(zip(parents, evidence[::-1], strict=True)):
            variance, above, doubt = variances[level], mean[parent], covariance[parent]
            mean = _apply(keep, above + variance * pull)
            covariance = keep * variance + keep @ doubt @ keep.swapaxes(1, 2)
            gap = keep - identity
            unsure = np.einsum("nii->ni", keep * variance + gap @ doubt @ gap.swapaxes(1, 2))
            measured = np.maximum(1 - unsure / variance, 0).sum(axis=0)
            squares = ((mean - above) ** 2).sum(axis=0)
            variances[level] = (squares + _GUESS_WEIGHT * guess) / (measured + _GUESS_WEIGHT)
        if np.allclose(variances, before, rtol=_SETTLED, atol=0):
            break
    return mean, np.sqrt(np.einsum("pii->pi", covariance)), overall, overall_sd


def _parents(levels: Sequence[Indices], products: int) -> list[Indices]:
    """For each level that divides the one above it, each of its nodes' parent."""
    parents, above = [], np.zeros(products, dtype=np.intp)
    for level in levels:
        _, first, group = np.unique(
            above * (level.max() + 1) + level, return_index=True, return_inverse=True
        )
        if above.max() + 1 < len(first) < products:
            parents.append(above[first])
            above = group
    return [*parents, above]


def _sums(values: Floats, parent: Indices) -> Floats:
    totals = np.zeros((parent.max() + 1, *values.shape[1:]))
    np.add.at(totals, parent, values)
    return totals


def _apply(matrices: Any, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)
