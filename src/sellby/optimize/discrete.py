"""The best rungs of price ladders, and the best whole numbers."""

import itertools
import math

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.optimize import scan
from sellby.optimize.boxes import Boxes, pinned
from sellby.optimize.local_search import local_search
from sellby.optimize.solution import Solution, adopt, best_of
from sellby.optimize.stage import Stage

# Up to this many choices of rungs, neighbouring moves and starts are all tried.
_FEW_CHOICES, _FEW_MOVES, _FEW_STARTS = 12, 8, 40
_STRIDE = 10
# A ladder with more rungs than this is close enough to a range of prices.
_FEW_RUNGS = 100


def _ladders(stage: Stage, boxes: Boxes) -> dict[int, Floats]:
    free = boxes.free
    return {column: rungs for column, rungs in stage.variables.ladders.items() if free[column]}


def tries_every_rung(stage: Stage, boxes: Boxes) -> bool:
    """Whether the ladders are so short that every search tries each choice of rungs."""
    return math.prod(map(len, _ladders(stage, boxes).values())) <= _FEW_CHOICES


def polished(stage: Stage, boxes: Boxes, points: Floats) -> Solution:
    """The local optimum near each point, with its rungs and whole numbers held."""
    return local_search(stage, pinned(stage, boxes, stage.variables.discrete, points), points)


def search_allowed(stage: Stage, boxes: Boxes, starts: Floats) -> Solution:
    """From each start, a local optimum whose rungs and whole numbers are allowed ones."""
    variables, size = stage.variables, starts.shape[1]
    if not variables.discrete.any():
        return local_search(stage, boxes, starts)
    # A guess comes from another state, and holding a variable at it would override its bounds.
    states, starts = np.arange(len(boxes)), boxes.clip(starts)
    # A disjunction's switches stay as the start has them, since they cannot be relaxed.
    if (switches := variables.flags(variables.switches) & boxes.free).any():
        starts = np.where(switches, np.round(starts), starts)
        boxes = pinned(stage, boxes, switches, starts)
        starts = boxes.clip(starts)
    ladders = {n: x for n, x in _ladders(stage, boxes).items() if not switches[n]}
    if ladders and tries_every_rung(stage, boxes):
        choices = np.array(list(itertools.product(*ladders.values())))
        states = np.repeat(states, len(choices))
        tries, boxes = starts[states], boxes[states]
        tries[:, list(ladders)] = np.tile(choices, (len(starts), 1))
        starts = scan.following(stage, boxes, starts[states], boxes.clip(tries))
        boxes = boxes.holding(variables.flags(ladders), starts)
    if boxes.free[variables.discrete].any():
        # Search as if every variable were continuous, then try the allowed values on both sides.
        # The start is kept too: a relaxed solution may lie between two rungs that are far apart.
        relaxed = local_search(stage, boxes, starts, roughly=True).points
        nearest = scan.nearest_allowed(stage, boxes, relaxed)
        across = np.sign(relaxed - nearest).astype(np.intp)
        sides = [
            stepped(stage, nearest, across * (np.arange(size) == n))
            for n in np.flatnonzero(variables.discrete & boxes.free)[:3]
        ]
        tries = np.stack([nearest, *sides, scan.nearest_allowed(stage, boxes, starts)])
        new = (tries != nearest)[..., variables.discrete].any(axis=-1)
        new &= ~np.isnan(tries).any(axis=-1)
        new[0] = True
        new[-1] |= len(boxes) <= _FEW_STARTS
        rows = np.nonzero(new)[1]
        starts, boxes, states = boxes[rows].clip(tries[new]), boxes[rows], states[rows]
    return best_of(polished(stage, boxes, starts), states)


def try_neighbours(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Move to a better neighbouring rung or whole number until there is none."""
    variables = stage.variables
    discrete = (
        variables.discrete & boxes.free & (variables.whole | (not tries_every_rung(stage, boxes)))
    )
    states, moves = np.arange(len(boxes)), neighbour_moves(discrete)
    thorough = boxes.live.any() and (stage.structure.stocks <= 1 or len(boxes) <= _FEW_STARTS)
    tied = np.flatnonzero(variables.discrete & boxes.free).tolist() if thorough else []
    for _ in range(200 if len(moves) else 0):
        part, points = boxes[states], best.points[states]
        blocks = [_moved(stage, points, moves)]
        blocks += [_strides(stage, part, points, column) for column in tied if len(tied) > 1]
        tries = np.concatenate(blocks, axis=1).reshape(-1, points.shape[1])
        origins = np.repeat(states, len(tries) // len(states))
        inside = (boxes[origins].clip(tries) == tries).all(axis=1)
        if len(tries) > _FEW_MOVES * len(states):
            inside &= _promising(stage, boxes, best, states, np.nan_to_num(tries), inside)
        origins, tries = origins[inside], tries[inside]
        if not len(origins):
            return
        states = adopt(best, origins, polished(stage, boxes[origins], tries))
        if not len(states):
            return


def try_rungs_in_turn(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Hold each of several long ladders at each of its rungs, and search for the rest.

    Along a narrow ridge between two ladders, profit is high only where a pair of rungs happens to
    lie on it, and such pairs may be far apart.
    """
    ladders = _ladders(stage, boxes)
    if len(ladders) < 2 or tries_every_rung(stage, boxes):
        return
    for column, rungs in ladders.items():
        allowed = (boxes.lower[:, [column]] <= rungs) & (rungs <= boxes.upper[:, [column]])
        states, places = np.nonzero(allowed)
        if not 0 < len(states) <= _FEW_RUNGS * len(boxes):
            continue
        part, starts = boxes[states], best.points[states]
        starts[:, column] = rungs[places]
        starts = scan.following(stage, part, best.points[states], starts)
        held = pinned(stage, part, stage.variables.flags([column]), starts)
        adopt(best, states, search_allowed(stage, held, starts))


def _moved(stage: Stage, points: Floats, moves: Indices) -> Floats:
    tries = stepped(stage, np.repeat(points, len(moves), axis=0), np.tile(moves, (len(points), 1)))
    return tries.reshape(len(points), len(moves), -1)


def _strides(stage: Stage, boxes: Boxes, points: Floats, column: int) -> Floats:
    """One variable several steps either way, and the others where the constraints then need them.

    Where a constraint ties two ladders together, the next allowed pair may be rungs away.
    """
    alone, steps = np.arange(points.shape[1]) == column, np.arange(1, _STRIDE + 1)
    tries = _moved(stage, points, np.outer(np.append(steps, -steps), alone))
    tiled, flat = boxes.repeated(2 * _STRIDE), tries.reshape(-1, points.shape[1])
    flat = np.where(np.isnan(flat), np.repeat(points, 2 * _STRIDE, axis=0), flat)
    followers = pinned(stage, tiled, alone, flat).clip(flat)
    return scan.nearest_allowed(stage, tiled, followers).reshape(tries.shape)


def _promising(
    stage: Stage, boxes: Boxes, best: Solution, states: Indices, tries: Floats, inside: Flags
) -> Flags:
    """The few moves of each state that look best before any search."""
    origins = np.repeat(states, len(tries) // len(states))
    followed = scan.following(stage, boxes[origins], best.points[origins], tries)
    points = np.where(stage.variables.discrete, tries, followed)
    merit = scan.rough_merit(stage, boxes[states], points.reshape(len(states), -1, tries.shape[1]))
    same = (tries == best.points[origins])[:, stage.variables.discrete].all(axis=1)
    merit[(same | ~inside).reshape(merit.shape)] = -np.inf
    return ((-merit).argsort(axis=1).argsort(axis=1) < _FEW_MOVES // 2).ravel()


def neighbour_moves(discrete: Flags) -> Indices:
    """Steps of one rung or unit: in all combinations of up to three variables, else in pairs."""
    columns = np.flatnonzero(discrete).tolist()
    groups = [columns]
    if len(columns) > 3:
        groups = [list(pair) for pair in itertools.pairwise([*columns, columns[0]])]
    moves = {
        tuple(dict(zip(group, steps, strict=True)).get(n, 0) for n in range(len(discrete)))
        for group in groups
        for steps in itertools.product((-1, 0, 1), repeat=len(group))
        if any(steps)
    }
    return np.array(sorted(moves), dtype=np.intp).reshape(-1, len(discrete))


def stepped(stage: Stage, points: Floats, moves: Indices) -> Floats:
    """The points after the moves; NaN where a move leaves its ladder."""
    tries = points + moves * stage.variables.whole
    for column, rungs in stage.variables.ladders.items():
        place = rungs.searchsorted(points[:, column]) + moves[:, column]
        tries[:, column] = np.append(rungs, np.nan)[np.clip(place, -1, len(rungs))]
    return tries
