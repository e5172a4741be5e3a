"""Branch and bound, for many states at once. Each round solves all the open nodes together."""

from collections.abc import Callable

import numpy as np

from sellby import tolerances
from sellby.arrays import Flags, Floats
from sellby.optimize import scan
from sellby.optimize.boxes import Boxes, pinned, tightened
from sellby.optimize.solution import Solution, adopt
from sellby.optimize.stage import Stage

Relax = Callable[[Boxes, Floats], Solution]
_NODES_A_STATE = 3_000


def branch_and_bound(
    stage: Stage, boxes: Boxes, best: Solution, columns: Flags, relax: Relax
) -> Flags:
    """Improve `best` in place, and say at which states the tree was searched to its end.

    That proves the optimum only where the relaxed problem is concave.

    Args:
        stage, boxes: The period and its states.
        best: An incumbent for each state, which may be infeasible.
        columns: The whole numbers and ladders to branch on.
        relax: Solves some boxes from some starts, with those variables taken as continuous.
    """
    states, nodes, starts = np.arange(len(boxes)), boxes, best.points
    spent, complete = np.zeros(len(boxes)), np.ones(len(boxes), dtype=bool)
    while len(states):
        relaxed = relax(nodes, nodes.clip(starts))
        points = nodes.clip(relaxed.points)
        rounded = np.where(columns, scan.nearest_allowed(stage, nodes, points), points)
        gaps = np.abs(points - rounded) / np.where(stage.variables.whole, 1.0, nodes.span)
        # Smoothing moves the relaxed optimum a little, so the bound is raised by what it costs.
        bound = relaxed.value + 2 * np.abs(relaxed.value - relaxed.smoothed_value)
        bound = np.where(relaxed.settled, np.where(relaxed.feasible, bound, -np.inf), np.inf)
        margin = tolerances.BRANCHING_GAP * best.objective_scale[states]
        hopeful = bound > best.merit[states] + margin
        if hopeful.any():
            held = pinned(stage, nodes[hopeful], columns, rounded[hopeful])
            adopt(best, states[hopeful], relax(held, held.clip(rounded[hopeful])))
        # A node whose relaxation did not settle has no bound, and is split until nothing is free.
        gaps = np.where((nodes.lower < nodes.upper) & columns, gaps + ~relaxed.settled[:, None], 0)
        spent += np.bincount(states, minlength=len(boxes))
        unfinished = (bound > best.merit[states] + margin) & (
            gaps.max(axis=1) > tolerances.ON_BOUND
        )
        complete[states[unfinished & (spent[states] > _NODES_A_STATE)]] = False
        rows = np.flatnonzero(unfinished & complete[states])
        if not len(rows):
            break
        nodes, empty = tightened(stage, _children(stage, nodes[rows], points[rows], gaps[rows]))
        parents = np.repeat(rows, 2)[~empty]
        states, nodes, starts = states[parents], nodes[~empty], points[parents]
    return complete


def _children(stage: Stage, nodes: Boxes, points: Floats, gaps: Floats) -> Boxes:
    """Two boxes for each node, split at the variable that is furthest from an allowed value."""
    children = nodes.repeated(2)
    for row, column in enumerate(gaps.argmax(axis=1).tolist()):
        value, top = points[row, column], nodes.upper[row, column]
        if (rungs := stage.variables.ladders.get(column)) is None:
            below = min(np.floor(value), top - 1)
            above = below + 1
        else:
            place = min(rungs.searchsorted(value, "right"), rungs.searchsorted(top))
            below, above = rungs[place - 1], rungs[place]
        children.upper[2 * row, column], children.lower[2 * row + 1, column] = below, above
    return children
