"""Where along a stock V is tabulated: on a few nodes at first, and then on more where it bends."""

import numpy as np

from sellby import limits
from sellby.arrays import Floats
from sellby.values.curve import Curve

# Up to this many whole units, each is a node.
_EVERY_UNIT = 40
# Nodes start closer together near zero, where stock usually is and V bends most.
_GRADING = 1.4
_FIRST_INTERVAL, _NEAR = 10, 4


def first_nodes(
    lower: float, upper: float, needed: tuple[float, float] | None, count: int, whole: bool
) -> Floats:
    """About `count` nodes from `lower` to `upper`, and on to the ends of `needed`."""
    least, most = min(lower, *(needed or [lower])), max(upper, *(needed or [upper]))
    # Far past the declared range, V is nearly straight and a node at each doubling is enough.
    reach = _NEAR * (upper - lower) or np.inf
    low, high = max(least, lower - reach), min(most, upper + reach)
    if whole:
        least, low, high, most = np.floor(least), np.floor(low), np.ceil(high), np.ceil(most)
    if whole and high - low <= _EVERY_UNIT:
        nodes = np.arange(low, high + 1)
    elif low <= 0 <= high and low < high:
        below = min(max(round(count * low / (low - high)), 3), count - 2) if low else 1
        sides = (low, below), (high, count + 1 - below)
        nodes = np.concatenate([np.linspace(0, 1, n) ** _GRADING * end for end, n in sides])
    else:
        nodes = np.linspace(low, high, count)
    for start, other, end in ((high, low, most), (low, high, least)):
        if end != start:
            doublings = int(np.log2((end - other) / (start - other))) + 4
            nodes = np.append(
                nodes, other + np.geomspace(start - other, end - other, doublings)[1:]
            )
    return np.unique(np.ceil(nodes - 1e-9) if whole else nodes) + 0.0


def focused(nodes: Floats, met: Floats, whole: bool) -> Floats:
    """The nodes, and more among the stocks that a plan was seen to meet."""
    added = np.unique(np.quantile(met, np.linspace(0.03, 0.97, 10)))
    for node in np.round(added) if whole else added:
        right = nodes.searchsorted(node)
        if 0 < right < len(nodes):
            gaps = node - nodes[right - 1], nodes[right] - node
            nodes = np.insert(nodes, right, node) if min(gaps) > 0.03 * sum(gaps) else nodes
    return nodes


def interval_errors(nodes: Floats, values: Floats, tolerances: Floats) -> Floats:
    """A cubic's likely error in each interval of the first axis, in tolerances.

    It comes from fourth differences. `tolerances` has an entry for each value.
    """
    if len(nodes) < 5:
        return np.zeros(len(nodes) - 1)
    # Fourth differences blame a kink's neighbours too, which a single curve can clear.
    doubts = Curve(nodes, values).doubts[:, None] if values.ndim == 1 else np.inf
    nodes = nodes / np.ptp(nodes)
    differences = values.reshape(len(nodes), -1)
    for order in range(1, 5):
        differences = np.diff(differences, axis=0) / (nodes[order:] - nodes[:-order])[:, None]
    fourth = np.abs(differences)
    intervals = np.arange(len(nodes) - 1)
    windows = np.clip(intervals[:, None] - np.arange(1, 3), 0, len(fourth) - 1)
    nearest = np.clip(intervals - 1, 0, len(nodes) - 4)[:, None] + np.arange(4)
    middles = (nodes[1:] + nodes[:-1])[:, None] / 2
    spans = np.abs((middles - nodes[nearest]).prod(axis=1, keepdims=True))
    errors = fourth[windows].max(axis=1) * spans
    # All of V's rise may hide within the first interval, where one node alone betrays it.
    errors[0] *= _FIRST_INTERVAL
    allowed = tolerances.reshape(len(nodes), -1)
    return (np.minimum(errors, doubts) / np.maximum(allowed[1:], allowed[:-1])).max(axis=1)


def refined(nodes: Floats, errors: Floats, whole: bool, most: int) -> Floats:
    """The nodes with each interval that errs too much cut in up to eight, the worst first."""
    widths = np.diff(nodes)
    rough = np.flatnonzero((errors > 1) & (widths > (1.5 if whole else 1e-7 * np.ptp(nodes))))
    rough = rough[np.argsort(-errors[rough], kind="stable")]
    parts = np.select([errors[rough] > n for n in (40, 6)], [8, 4], 2)[:, None]
    shares = np.ceil(np.arange(1, 8) / 8 * (parts - 1)) / parts
    added = (nodes[rough, None] + widths[rough, None] * shares).ravel()
    added = added[np.sort(np.unique(np.round(added) if whole else added, return_index=True)[1])]
    added = added[: max(min(most, limits.GRID) - len(nodes), 0)]
    return np.union1d(nodes, np.round(added) if whole else added)


def coarsened(nodes: Floats, errors: Floats, first: Floats) -> Floats:
    """The nodes without every other one of those that are far finer than needed.

    No interval gets wider than those of the `first` grid around it.
    """
    if len(nodes) <= len(first):
        return nodes
    widest = np.interp(nodes[1:-1], first[1:], np.diff(first))
    idle = np.maximum(errors[:-1], errors[1:]) < 1 / 40
    idle &= nodes[2:] - nodes[:-2] < widest
    places = np.flatnonzero(idle) + 1
    return np.delete(nodes, places[places % 2 == 1])


def carried_over(nodes: Floats, first: Floats) -> Floats:
    """A later period's nodes, cut or continued to end where this period's `first` grid does."""
    if nodes[0] == first[0] and nodes[-1] == first[-1]:
        return nodes
    if nodes[0] != first[0] or not 0.7 * first[-1] < nodes[-1] < first[-1]:
        return first
    beyond = first[first > nodes[-1]]
    return np.append(nodes[nodes < beyond[0] - 0.3 * (first[-1] - first[-2])], beyond)
