"""Decisions at very many stocks, from exact solves at a few hundred of them."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from sellby.arrays import Flags, Floats

_NODES_ON_A_LINE = 96
_NODES_IN_SPACE = 300
# A cell across which a decision moves by this share of its whole range may hide a jump.
_JUMP = 0.08
_HALVINGS = 6


class DecisionTable:
    """Remembers what `solve` gave, a row of decisions for each row of stocks, and fills the gaps.

    While few distinct stocks have been asked for, each is solved. The columns that are `stepped`
    hold rungs of a ladder, between which there is nothing.
    """

    def __init__(self, solve: Callable[[Floats], Floats], width: int, stepped: Flags) -> None:
        self._solve, self._stepped = solve, stepped
        self._budget = _NODES_IN_SPACE if width > 1 else _NODES_ON_A_LINE
        self._stocks, self._decisions = np.empty((0, max(width, 1))), np.empty((0, len(stepped)))
        self._width = width

    def __call__(self, stocks: Floats) -> tuple[Floats, Floats]:
        """The interpolated decisions, and the exact ones of the nearest solved stocks."""
        if not self._width:
            stocks = np.zeros((len(stocks), 1))
        if len(self._stocks) < self._budget:
            self._cover(stocks)
        return self._in_space(stocks) if self._width > 1 else self._on_a_line(stocks[:, 0])

    def _add(self, stocks: Floats) -> None:
        if len(stocks):
            decisions = np.vstack([self._decisions, self._solve(stocks[:, : self._width])])
            self._stocks, rows = np.unique(np.vstack([self._stocks, stocks]), True, axis=0)
            self._decisions = decisions[rows]

    def _cover(self, stocks: Floats) -> None:
        """Solve every new stock if there is room, and otherwise a well spread choice of them."""
        distinct = np.unique(stocks, axis=0) if self._width > 1 else np.unique(stocks)[:, None]
        if len(self._stocks):
            distinct = distinct[KDTree(self._stocks).query(distinct)[0] > 0]
        room = self._budget - len(self._stocks)
        if len(distinct) > room:
            room = max(room, self._budget // 2)
            distinct = _spread_out(distinct[:: 1 + len(distinct) // 20_000], room)
        self._add(distinct)

    def _on_a_line(self, stock: Floats) -> tuple[Floats, Floats]:
        ends = np.unique([stock.min(), stock.max()])
        self._add(ends[(ends < self._stocks[0]) | (ends > self._stocks[-1]), None])
        if len(self._stocks) == 1:
            return (np.repeat(self._decisions, len(stock), axis=0),) * 2
        for halvings in range(_HALVINGS + 1):
            nodes, jumps = self._stocks[:, 0], self._jumps()
            cell = np.clip(np.searchsorted(nodes, stock) - 1, 0, len(nodes) - 2)
            share = (stock - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
            doubtful = stock[jumps[cell] & (share > 0) & (share < 1)]
            if not len(doubtful) or halvings == _HALVINGS or len(nodes) > 4 * self._budget:
                break
            # The middle one of the stocks that occur, since those may have to be whole.
            doubtful = np.unique(doubtful)
            _, first, count = np.unique(np.searchsorted(nodes, doubtful), True, False, True)
            self._add(doubtful[first + count // 2, None])
        below, above = self._decisions[cell], self._decisions[cell + 1]
        nearest = np.where(share[:, None] < 0.5, below, above)
        between = below + share[:, None] * (above - below)
        return np.where(jumps[cell, None], nearest, between), nearest

    def _jumps(self) -> Flags:
        moves, decisions = np.abs(np.diff(self._decisions, axis=0)), self._decisions
        smooth = _JUMP * np.ptp(decisions, axis=0) + 1e-3 * np.abs(decisions).max(axis=0)
        return np.any(moves > np.where(self._stepped, 0, smooth), axis=1)

    def _in_space(self, stocks: Floats) -> tuple[Floats, Floats]:
        # Stocks of goods share a unit. An entry on another scale, such as a regime, has its own.
        ranges = np.ptp(self._stocks, axis=0)
        unit = np.where(
            ranges > ranges.max() / 8, ranges.max(), ranges + (ranges == 0) * (ranges.max() or 1)
        )
        nodes, points = self._stocks / unit, stocks / unit
        distance, row = KDTree(nodes).query(points)
        nearest = self._decisions[row]
        between = nearest.copy()
        if (unsolved := distance > 0).any():
            # Splines alone flatten out past the last node, so they fit what a plane leaves over.
            plane = np.linalg.lstsq(_with_ones(nodes), self._decisions, rcond=1e-8)[0]
            rest = self._decisions - _with_ones(nodes) @ plane
            spline = RBFInterpolator(nodes, rest, kernel="linear", smoothing=1e-9)
            estimate = _with_ones(points[unsolved]) @ plane + spline(points[unsolved])
            between[unsolved] = np.clip(estimate, self._decisions.min(0), self._decisions.max(0))
        return between, nearest


def _with_ones(points: Floats) -> Floats:
    return np.insert(points, 0, 1.0, axis=1)


def _spread_out(points: Floats, count: int) -> Floats:
    """Half the points as they occur, and then each time the one farthest from those chosen."""
    chosen = list(np.unique(np.linspace(0, len(points) - 1, count // 2).astype(int)))
    distance = KDTree(points[chosen]).query(points)[0]
    while len(chosen) < min(count, len(points)):
        chosen.append(np.argmax(distance))
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return points[chosen]
