"""Expectations over evenly spaced stock levels, with which the simple policies plan.

A function V that is linear between the levels x_m is V(0) + Σ c_m·(x − x_m)⁺, where c_m is its
change of slope. So E V((x − D)⁺) = V(0) + Σ c_m·E(x − x_m − D)⁺: one convolution, and no sampling.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from sellby.arrays import Floats, Indices
from sellby.problem.schema import Market
from sellby.simulation.noise import expected_demand, expected_leftover, quantile
from sellby.simulation.prices import candidates

_PRICES = 200
_NEARLY_ALL = 0.99999


@dataclass(frozen=True)
class Lattice:
    """The stock levels 0, `step`, … `cells`·`step`."""

    step: float
    cells: int

    @classmethod
    def up_to(cls, top: float, cells: int, whole: bool) -> "Lattice":
        """At most `cells` steps that reach `top`; whole ones if `whole`."""
        top = top or 1.0
        if not whole:
            return cls(top / cells, cells)
        step = math.ceil(top / cells)
        return cls(float(step), math.ceil(top / step))

    @property
    def levels(self) -> Floats:
        """Every stock level."""
        return np.linspace(0.0, self.step * self.cells, self.cells + 1)

    def nearest(self, stocks: ArrayLike) -> Indices:
        """The index of the level closest to each stock."""
        return np.clip(np.rint(np.divide(stocks, self.step)), 0, self.cells).astype(np.intp)

    def at(self, values: Floats, stock: float) -> float:
        """Tabulated values read at one stock, and continued in a line past the top."""
        cell = min(int(stock / self.step), self.cells - 1)
        return float(values[cell] + (stock / self.step - cell) * (values[cell + 1] - values[cell]))


class Offer:
    """One market at several prices. Its tables have a row a price and a column a stock level."""

    def __init__(
        self, lattice: Lattice, market: Market, prices: ArrayLike, means: ArrayLike, floor: bool
    ) -> None:
        self.lattice, self.continuous = lattice, market.price.rungs is None
        self.prices = np.reshape(prices, (-1, 1))
        noise, mean, cells = market.demand.noise, np.reshape(means, (-1, 1)), lattice.cells
        # Only negative demand leaves something of a negative stock.
        gaps = lattice.step * np.arange(0 if floor else -cells, cells + 1)
        leftover = expected_leftover(noise, np.maximum(mean, 0), gaps, floor)
        self.demand = expected_demand(noise, np.maximum(mean, 0), floor)
        self.leftover = leftover[:, -cells - 1 :]
        self.sales = lattice.levels - self.leftover
        self._zero, self._length = len(gaps) - cells - 1, fft.next_fast_len(2 * cells + 1, True)
        self._spectrum = np.fft.rfft(leftover, self._length)

    @classmethod
    def at_any_price(cls, lattice: Lattice, market: Market, floor: bool) -> "Offer":
        """The market by itself, over a fine choice of its allowed prices."""
        prices = candidates(market, _PRICES)
        return cls(lattice, market, prices, market.demand.mean(prices), floor)

    def carried(self, values: Floats) -> Floats:
        """E V(leftover), for one V or for one at each price."""
        slopes = np.diff(values) / self.lattice.step
        bends = np.fft.rfft(np.diff(slopes, prepend=0.0), self._length)
        total = np.fft.irfft(bends * self._spectrum, self._length)
        return values[..., :1] + total[:, self._zero : self._zero + self.lattice.cells + 1]

    def rationed(self, future: Floats) -> tuple[Floats, Indices]:
        """Revenue plus `future` value under Theorem 5.1's limit, and the level that it keeps."""
        revenue = self.prices * self.lattice.levels
        surplus = future - revenue
        most = surplus.max(axis=1, keepdims=True)
        kept = np.argmax(surplus >= most - 1e-12 * np.abs(future).max(), axis=1)
        closed = np.arange(self.lattice.cells + 1) < kept[:, None]
        selling = revenue + self.carried(np.where(closed, most, surplus))
        return np.where(closed, future, selling), kept

    def best(self, worth: Floats) -> tuple[Floats, Floats, Indices]:
        """At each stock level: the most `worth`, the price that gives it, and that price's row."""
        # Among equals, as when nothing can be sold, the highest price is the limit from above.
        tied = worth >= worth.max(axis=0) - 1e-12 * np.abs(worth).max()
        rows, columns = len(worth) - 1 - np.argmax(tied[::-1], axis=0), np.arange(worth.shape[1])
        most, prices = worth[rows, columns], self.prices[rows, 0]
        if self.continuous and len(worth) > 2:
            near = np.clip(rows, 1, len(worth) - 2) + np.array([[-1], [0], [1]])
            peaks = vertex(self.prices[near, 0], worth[near, columns])
            prices, most = np.where(rows == near[1], peaks, (prices, most))
        return most, prices, rows


def vertex(points: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three points, of which the middle one is the highest."""
    left, right = np.diff(heights, axis=0) / np.diff(points, axis=0)
    bend = (right - left) / (points[2] - points[0])
    slope = left + bend * (points[1] - points[0])
    shift = np.where(bend < 0, -slope / np.where(bend < 0, 2 * bend, -1.0), 0.0)
    shift = np.clip(shift, points[0] - points[1], points[2] - points[1])
    return points[1] + shift, heights[1] + shift * (slope + bend * shift)


def most_demand(markets: Iterable[Market], means: Iterable[float]) -> float:
    """More stock than these markets together would practically ever buy."""
    highs = [
        quantile(market.demand.noise, max(mean, 0), _NEARLY_ALL)
        for market, mean in zip(markets, means, strict=True)
    ]
    return float(np.maximum(highs, 0).sum())
