"""Global search along one axis, and value functions as adaptively placed straight pieces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_QUARTERS = np.array([0.25, 0.5, 0.75])
_MOST_KNOTS = 2000


@dataclass(frozen=True)
class Effort:
    """`slack` is the money that one table may be off by; `density` multiplies every scan."""

    slack: float
    density: float


def pick(array: Array, index: NDArray[np.intp]) -> Array:
    """One entry of the last axis, for each position on the others."""
    return np.take_along_axis(array, index[..., None], -1)[..., 0]


def maximise(
    objective: Callable[[Array], Array], scan: Array, *, rounds: int, peaks: int
) -> tuple[Array, Array]:
    """The best value and point along the last axis of `scan`, which must be sorted.

    Each of the highest `peaks` local maxima is then narrowed fourfold, `rounds` times.
    """
    values = objective(scan)
    if rounds:
        is_peak = np.ones(values.shape, bool)
        is_peak[..., 1:] = values[..., 1:] >= values[..., :-1]
        is_peak[..., :-1] &= values[..., :-1] > values[..., 1:]
        peaks = int(np.clip(is_peak.sum(-1).max(), 1, peaks))
        highest = np.argsort(np.where(is_peak, -values, np.inf), -1)[..., :peaks]
        centre, values = (np.take_along_axis(a, highest, -1) for a in (scan, values))
        row, here = scan[..., None, :], centre[..., None]
        left = np.where(row < here, row, row[..., :1]).max(-1)
        right = np.where(row > here, row, row[..., -1:]).min(-1)
        for _ in range(rounds):
            left, centre, right, values = _narrow(objective, left, centre, right, values)
        scan = centre
    best = values.argmax(-1)
    return pick(values, best), pick(scan, best)


def _narrow(
    objective: Callable[[Array], Array], left: Array, centre: Array, right: Array, value: Array
) -> tuple[Array, Array, Array, Array]:
    low, middle, high = left[..., None], centre[..., None], right[..., None]
    below, above = low + (middle - low) * _QUARTERS, middle + (high - middle) * _QUARTERS
    trial = np.concatenate([below, above], -1)
    found = objective(trial.reshape(*centre.shape[:-1], -1)).reshape(trial.shape)
    # At a bound half of the trials repeat the centre, and must not win by rounding.
    found = np.where(trial == middle, -np.inf, found)
    best, top = found.argmax(-1), found.max(-1)
    place = np.where(top > value, best + 1 + (best > 2), 4)
    row = np.concatenate([low, below, middle, above, high], -1)
    return pick(row, place - 1), pick(row, place), pick(row, place + 1), np.maximum(top, value)


@dataclass(frozen=True)
class Curve:
    """A function of stock that is straight between its knots, and past the last one."""

    knots: Array
    values: Array

    @classmethod
    def line(cls, slope: float) -> "Curve":
        return cls(np.array([0.0, 1.0]), np.array([0.0, slope]))

    @property
    def slopes(self) -> Array:
        return np.diff(self.values) / np.diff(self.knots)

    @property
    def bends(self) -> Array:
        """The knots that start a piece."""
        return self.knots[:-1]

    def times(self, factor: float) -> "Curve":
        return Curve(self.knots, factor * self.values)

    def __call__(self, stock: Array) -> Array:
        beyond = np.maximum(stock - self.knots[-1], 0)
        return np.interp(stock, self.knots, self.values) + self.slopes[-1] * beyond


def tabulate(function: Callable[[Array], Array], top: float, whole: bool, effort: Effort) -> Curve:
    """`function` on [0, top], with each piece halved until it is within the slack."""

    def evaluate(stocks: Array) -> Array:
        batches = np.array_split(stocks, -(-len(stocks) // 48))
        return np.concatenate([function(batch) for batch in batches])

    if top == 0:
        return Curve(np.array([0.0, 1.0]), evaluate(np.array([0.0, 1.0])))
    knots = top * np.linspace(0, 1, int(8 * effort.density) + 1) ** 1.5
    if whole:
        knots = np.arange(np.ceil(top) + 2) if top < 48 else np.unique(np.ceil(knots))
    values = evaluate(knots)
    # Each piece's likely distance from the function, and the last one measured around it.
    doubt, measured = np.full((2, len(knots) - 1), np.inf)
    for _ in range(15):
        middles = (knots[:-1] + knots[1:]) / 2
        middles = np.floor(middles) if whole else middles
        split = np.flatnonzero((doubt > 2 * effort.slack) & (middles > knots[:-1]))
        if not len(split) or len(knots) > _MOST_KNOTS:
            break
        found = evaluate(middles[split])
        gaps = np.abs(found - np.interp(middles[split], knots, values))
        # Halving leaves a quarter of a smooth curve's gap. A much smaller one may be luck.
        doubt[split], measured[split] = np.maximum(gaps, measured[split] / 6), gaps
        doubt, measured = (np.insert(a, split, a[split]) for a in (doubt, measured))
        knots = np.insert(knots, split + 1, middles[split])
        values = np.insert(values, split + 1, found)
    return _without_idle_knots(knots, values, effort.slack * 1e-3)


def _without_idle_knots(knots: Array, values: Array, slack: float) -> Curve:
    turn = np.abs(np.diff(np.diff(values) / np.diff(knots)))
    keep = np.concatenate([[True], turn * knots[-1] > slack, [True]])
    return Curve(knots[keep], values[keep])
