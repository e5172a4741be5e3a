"""A function of one stock: cubic between its nodes, and straight beyond them."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sellby.arrays import Floats, Indices
from sellby.tolerances import JUMP_HEIGHT, JUMP_WIDTH

# A bend this many times its neighbour's is taken for a kink.
_ABRUPT = 8


class Curve:
    """A C¹ cubic through `values`, whose last axis runs along `nodes`.

    It is the natural choice of spline, except that a single curve has each slope held between
    the neighbouring secants: a kink then causes no ripples, and a straight stretch stays straight.
    """

    def __init__(self, nodes: Floats, values: Floats) -> None:
        if len(nodes) == 1:
            nodes, values = np.append(nodes, nodes + 1), np.repeat(values, 2, axis=-1)
        self.nodes, self.values = nodes, values
        widths = np.diff(nodes)
        self.secants = secants = np.diff(values) / widths
        slopes = _slopes(widths, secants)
        left, right = slopes[..., :-1], slopes[..., 1:]
        # One straight piece comes before the first node, and one after the last.
        self._starts = np.append(nodes[0], nodes)
        self._coefficients = c = np.zeros((4, *values.shape[:-1], len(nodes) + 1))
        c[0, ..., 1:], c[0, ..., 0] = values, values[..., 0]
        c[1, ..., 1:], c[1, ..., 0] = slopes, slopes[..., 0]
        c[2, ..., 1:-1] = (3 * secants - 2 * left - right) / widths
        c[3, ..., 1:-1] = (left + right - 2 * secants) / widths**2

    def at(self, stock: Floats, order: int = 0, rows: Indices | None = None) -> list[Floats]:
        """The value and its derivatives up to `order`, on every curve or on those of `rows`."""
        piece = self.nodes.searchsorted(stock, side="right")
        offset = stock - self._starts.take(piece)
        table = self._coefficients
        if rows is not None:
            table, piece = table.reshape(4, -1), piece + rows * table.shape[-1]
        constant, linear, square, cube = table.take(piece, axis=-1)
        cube *= offset
        square += cube
        if not order:
            return [constant + offset * (linear + offset * square)]
        linear += offset * square
        square += cube
        return [constant + offset * linear, linear + offset * square, 2 * (square + cube)]

    @property
    def doubts(self) -> Floats:
        """For each interval, the most that it can be off unless V turns twice inside it."""
        widths, turns = np.diff(self.nodes), np.abs(np.diff(self.secants))
        off_chord = np.abs(self._coefficients[1, 1:-1] - self.secants)
        off_chord += np.abs(self._coefficients[1, 2:] - self.secants)
        nearest_turn = np.minimum(np.append(np.inf, turns), np.append(turns, np.inf))
        return widths * (nearest_turn + 0.15 * off_chord)

    @cached_property
    def _falling_slopes(self) -> tuple[Floats, Floats]:
        points = subdivided(self.nodes, 16)
        return points, np.minimum.accumulate(self.at(points, 1)[1])

    def reserve(self, price: Floats, whole: bool) -> Floats:
        """The stock up to which every unit adds more than `price` to the value."""
        if whole:
            points = np.unique(np.round(subdivided(self.nodes, 8)))
            gains = np.minimum.accumulate(np.diff(self.at(points)[0]) / np.diff(points))
            return points[np.searchsorted(-gains, -price * (1 + 1e-12))]
        points, slopes = self._falling_slopes
        # A unit worth exactly the price is sold, which a hair's margin decides against rounding.
        return np.interp(-price * (1 + 1e-9), -slopes, points)


def has_jump(nodes: Floats, values: Floats) -> bool:
    """Whether `values`, whose last axis runs along `nodes`, step up or down between close nodes.

    A step is the part of an interval's rise that the slope on neither side of it explains.
    """
    if len(nodes) < 4:
        return False
    widths = np.diff(nodes)
    secants = np.diff(values) / widths
    inner = secants[..., 1:-1]
    steps = np.abs(inner - _between(inner, secants[..., :-2], secants[..., 2:])) * widths[1:-1]
    close = widths[1:-1] < JUMP_WIDTH * np.ptp(nodes)
    return bool((steps[..., close] > JUMP_HEIGHT * np.ptp(values)).any())


def subdivided(nodes: Floats, parts: int) -> Floats:
    """The nodes with each interval cut into equal parts."""
    positions = np.arange((len(nodes) - 1) * parts + 1) / parts
    return np.interp(positions, np.arange(len(nodes)), nodes)


def _slopes(widths: Floats, secants: Floats) -> Floats:
    if len(widths) == 1:
        return np.repeat(secants, 2, axis=-1)
    # A C² spline with parabolic end pieces. SciPy's CubicSpline costs ten times this solve.
    before, after = widths[:-1], widths[1:]
    inner = 3 * (after * secants[..., :-1] + before * secants[..., 1:])
    sides = np.concatenate([2 * secants[..., :1], inner, 2 * secants[..., -1:]], axis=-1)
    diagonal = np.concatenate([[1], 2 * (before + after), [1]])
    slopes = lapack.dgtsv(np.append(after, 1), diagonal, np.append(1, before), sides.T)[3].T
    if secants.ndim > 1:
        return slopes
    # Beside a kink, a node takes its slope from the side that does not hold the kink.
    turns = np.abs(np.diff(secants))
    bends = _ABRUPT * turns / (before + after)
    left, right = np.append(np.inf, bends[:-1]) * before, np.append(bends[1:], np.inf) * after
    side = np.where(left < right, secants[:-1], secants[1:])
    room = np.minimum(left, right)
    inner = _between(slopes[1:-1], side - room, side + room)
    slopes[1:-1] = _between(inner, secants[:-1], secants[1:])
    ends, inside = secants[[0, -1]], slopes[[1, -2]]
    slopes[[0, -1]] = _between(slopes[[0, -1]], ends, 3 * ends - 2 * inside)
    return slopes


def _between(values: Floats, one: Floats, other: Floats) -> Floats:
    return np.minimum(np.maximum(values, np.minimum(one, other)), np.maximum(one, other))
