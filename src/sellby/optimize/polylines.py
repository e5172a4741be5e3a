"""A compact Pyomo form of a piecewise model, over the whole range of its decisions.

An expectation such as E[V((y − μ(p) − ε)⁺)] depends on the decisions through one linear form,
y − μ(p). So it can be computed from the compiled model along that form, and handed to the solver as
one broken line, where the expanded model would need a copy of V for every scenario.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby import tolerances
from sellby.algebra.separation import separation_of
from sellby.arrays import Floats
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.stage import Stage

_FIRST_NODES, _MOST_NODES = 17, 3_000


def functions(
    model: Any, stage: Stage, box: Boxes, point: Floats, z: list[Any], scale: float, binaries: bool
) -> list[Any] | None:
    """The objective and each constraint's g, or None where an expectation has no single form.

    Args:
        model: Gets the variables and constraints that the broken lines need.
        stage, box: The period, and one state with finite bounds.
        point: A point of the box, at which the smoothing is measured.
        z: An expression for each variable.
        scale: The objective scale.
        binaries: Whether upward bends may take binaries. If not, they are smoothed.
    """
    free = (box.lower < box.upper)[0]
    if stage.structure.recourse or stage.concavity.obstacle():
        return None
    parts, columns = separation_of(stage.program, tuple(free.tolist())), np.flatnonzero(free)
    count, size = len(stage.structure.functions), len(columns)
    at_point = lambda routine: stage.evaluate(routine, point[None], box.stocks)[0]  # noqa: E731
    forms = at_point(parts.forms).reshape(len(parts.owners), size) * box.span[0, columns]
    groups = _parallel(forms, parts.owners)
    if groups is None:
        return None
    rest, steps = at_point(parts.rest), [z[n] - float(point[n]) for n in columns]
    linear, hessian = rest[: count * (size + 1)].reshape(count, -1), rest[count * (size + 1) :]
    terms = at_point(parts.terms).reshape(-1, count)
    found = [
        x + _dot(slopes, steps)
        for x, slopes in zip((linear[:, 0] + terms.sum(0)).tolist(), linear[:, 1:], strict=True)
    ]
    found[0] += _dot(hessian / 2, [first * second for first in steps for second in steps])
    widths = smoothing.exact_widths(stage, box, point[None])
    for direction, nodes in groups:
        slopes = direction / box.span[0, columns]
        pivot = int(np.abs(direction).argmax())
        slopes /= slopes[pivot]

        def along(moves: Floats, pivot: int = pivot, nodes: list[int] = nodes) -> Floats:
            points = point + np.outer(moves, np.arange(len(point)) == columns[pivot])
            stocks, wide = (
                np.repeat(box.stocks, len(moves), axis=0),
                [np.repeat(w, len(moves), axis=0) for w in widths],
            )
            added = stage.evaluate(parts.terms, points, stocks, wide).reshape(len(moves), -1, count)
            return (added - terms)[:, nodes].sum(axis=1)

        ends = (np.array([box.lower[0], box.upper[0]]) - point)[:, columns] * slopes
        whole = binaries and np.count_nonzero(slopes) == 1 and stage.variables.whole[columns[pivot]]
        offset = point[columns[pivot]] % 1 if whole else None
        moves, heights = _traced(along, ends.min(0).sum(), ends.max(0).sum(), scale, offset)
        for row in np.flatnonzero(np.ptp(heights, axis=0) > 0).tolist():
            if row and stage.equalities[row - 1] and not binaries:
                return None
            sign, unit = (-1, np.ptp(heights[:, row])) if row else (1, scale)
            concave = not stage.concavity.relaxed_reason
            line = _Line(model, _dot(slopes, steps), moves, sign * heights[:, row] / unit)
            exact = bool(row and stage.equalities[row - 1])
            found[row] += float(sign * unit) * line.written(concave, binaries, exact)
    return found


def _dot(coefficients: Floats, terms: list[Any]) -> Any:
    return pyo.quicksum(c * term for c, term in zip(coefficients.tolist(), terms, strict=True) if c)


def _parallel(forms: Floats, owners: list[int]) -> list[tuple[Floats, list[int]]] | None:
    """Each distinct direction with the nodes that follow it; None if a node follows two."""
    groups: list[tuple[Floats, list[int]]] = []
    for form, owner in zip(forms, owners, strict=True):
        if not form.any():
            continue
        form = form / form[np.abs(form).argmax()]
        same = [g for g in groups if any(np.allclose(g[0], s * form, 0, 1e-12) for s in (1, -1))]
        group = same[0] if same else (form, [])
        if any(owner in other[1] for other in groups if other is not group):
            return None
        groups += [] if same else [group]
        group[1].extend({owner} - set(group[1]))
    return groups


def _traced(
    along: Callable[[Floats], Floats], low: float, high: float, scale: float, offset: float | None
) -> tuple[Floats, Floats]:
    """Nodes between which every function is straight, and its heights. See `tolerances.POLYLINE`.

    With an `offset`, only moves that make it whole are nodes.
    """

    def allowed(moves: Floats) -> Floats:
        return moves if offset is None else np.round(moves + offset) - offset

    moves = np.unique(allowed(np.linspace(low, high, _FIRST_NODES)))
    heights, waiting = along(moves), np.arange(len(moves) - 1)
    sizes = np.append(scale, np.ptp(heights[:, 1:], axis=0))
    for share in (tolerances.POLYLINE, tolerances.POLYLINE_NEARBY):
        while len(waiting) and len(moves) < _MOST_NODES:
            middles = allowed((moves[waiting] + moves[waiting + 1]) / 2)
            found = along(middles)
            chords = np.column_stack([np.interp(middles, moves, column) for column in heights.T])
            off = (np.abs(found - chords) > share * sizes).any(axis=1) & ~np.isin(middles, moves)
            places = waiting[off] + 1
            moves = np.insert(moves, places, middles[off])
            heights = np.insert(heights, places, found[off], axis=0)
            places = places + np.arange(len(places))
            waiting = np.column_stack([places - 1, places]).ravel()
        waiting = np.unique(np.clip(moves.searchsorted(0) + np.arange(-2, 1), 0, len(moves) - 2))
    return moves, heights


class _Line:
    """A broken line through `heights` at `nodes` of the expression `u`, which is to be high."""

    def __init__(self, model: Any, u: Any, nodes: Floats, heights: Floats) -> None:
        turns = np.abs(np.diff(np.diff(heights) / np.diff(nodes))) * (nodes[-1] - nodes[0])
        kept = np.concatenate([[True], turns > 1e-3 * tolerances.POLYLINE_NEARBY, [True]])
        self.width = float(nodes[-1] - nodes[0])
        self.u = (u - float(nodes[0])) / self.width
        self.nodes, self.heights = (nodes[kept] - nodes[0]) / self.width, heights[kept]
        self.block = pyo.Block()
        model.add_component(f"line_{len(model.component_map(pyo.Block)) + 1}", self.block)
        self.block.rows = pyo.ConstraintList()

    def written(self, concave: bool, binaries: bool, exact: bool) -> Any:
        """Its value: by cuts where it is concave, and otherwise by segments or smoothed hinges."""
        hull = self._hull()
        dent = (np.interp(self.nodes, self.nodes[hull], self.heights[hull]) - self.heights).max()
        if not exact and (concave or dent <= tolerances.RIPPLE):
            return self._cuts(self.nodes[hull], self.heights[hull])
        return self._segments(exact) if binaries else self._hinges()

    def _hull(self) -> list[int]:
        x, y, hull = self.nodes.tolist(), self.heights.tolist(), [0]
        for n in range(1, len(x)):
            while len(hull) > 1:
                first, last = hull[-2:]
                if (y[last] - y[first]) * (x[n] - x[first]) > (y[n] - y[first]) * (
                    x[last] - x[first]
                ):
                    break
                hull.pop()
            hull.append(n)
        return hull

    def _cuts(self, nodes: Floats, heights: Floats) -> Any:
        slopes = np.diff(heights) / np.diff(nodes)
        intercepts = (heights[:-1] - slopes * nodes[:-1]).tolist()
        if len(slopes) == 1:
            return intercepts[0] + float(slopes[0]) * self.u
        # Solvers meet a row to about 1e-7, so the rows are written in thousandths.
        block, start = self.block, pyo.value(self.u)
        block.u = pyo.Var(initialize=start)
        block.height = pyo.Var(initialize=1e3 * float(np.interp(start, nodes, heights)))
        block.rows.add(block.u == self.u)
        for intercept, slope in zip(intercepts, slopes.tolist(), strict=True):
            block.rows.add(block.height - 1e3 * slope * block.u <= 1e3 * intercept)
        return block.height / 1e3

    def _segments(self, exact: bool) -> Any:
        """Segments fill from the left, which a binary enforces wherever the line bends upwards."""
        block, lengths, rises = self.block, np.diff(self.nodes), np.diff(self.heights)
        block.fill = pyo.Var(range(len(lengths)), bounds=(0, 1), initialize=0)
        fill = list(block.fill.values())
        block.rows.add(1e3 * self.u == _dot(1e3 * lengths, fill))
        bends = (np.flatnonzero((np.diff(rises / lengths) > 0) | exact) + 1).tolist()
        block.past = pyo.Var(bends, domain=pyo.Binary, initialize=0)
        for before, bend, after in zip([0, *bends], bends, [*bends[1:], len(fill)], strict=False):
            for n in range(before, after):
                block.rows.add(
                    fill[n] >= block.past[bend] if n < bend else fill[n] <= block.past[bend]
                )
        return float(self.heights[0]) + _dot(rises, fill)

    def _hinges(self) -> Any:
        lengths = np.diff(self.nodes)
        slopes, softness = (
            np.diff(self.heights) / lengths,
            np.minimum(lengths[1:], lengths[:-1]) / 20,
        )
        gaps = [self.u - node for node in self.nodes[1:-1].tolist()]
        hinges = [
            (gap + pyo.sqrt(gap**2 + s**2)) / 2
            for gap, s in zip(gaps, softness.tolist(), strict=True)
        ]
        return float(self.heights[0]) + float(slopes[0]) * self.u + _dot(np.diff(slopes), hinges)
