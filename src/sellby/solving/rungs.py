"""The best rungs of price ladders, and the best whole numbers."""

import itertools
import math

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.solving import scan
from sellby.solving.batch import Batch, pinned
from sellby.solving.climb import climb
from sellby.solving.stage import Stage
from sellby.solving.summit import Summit, adopt, best_of

# Up to this many choices of rungs, neighbouring moves and starts are all tried.
_FEW_CHOICES, _FEW_MOVES, _FEW_STARTS = 12, 8, 40
_STRIDE = 10


def _has_few_rungs(stage: Stage) -> bool:
    ladders = stage.decisions.ladders
    return bool(ladders) and math.prod(map(len, ladders.values())) <= _FEW_CHOICES


def climb_allowed(stage: Stage, batch: Batch, starts: Floats) -> Summit:
    """Climb from each start to a point whose rungs and whole numbers are allowed ones."""
    decisions, size = stage.decisions, starts.shape[1]
    if not decisions.discrete.any():
        return climb(stage, batch, starts)
    # A guess comes from another state, and holding a variable at it would override its bounds.
    states, starts = np.arange(len(batch)), batch.clip(starts)
    if _has_few_rungs(stage):
        choices = np.array(list(itertools.product(*decisions.ladders.values())))
        states = np.repeat(states, len(choices))
        tries, batch = starts[states], batch[states]
        tries[:, list(decisions.ladders)] = np.tile(choices, (len(starts), 1))
        starts = scan.following(stage, batch, starts[states], batch.clip(tries))
        batch = batch.holding(np.isin(np.arange(size), list(decisions.ladders)), starts)
    if batch.free[decisions.discrete].any():
        # Climb as if every variable were continuous, then try the allowed values on both sides.
        # The start is kept too: a relaxed summit may lie between two rungs that are far apart.
        relaxed = climb(stage, batch, starts, roughly=True).points
        nearest = scan.nearest_allowed(stage, batch, relaxed)
        across = np.sign(relaxed - nearest).astype(np.intp)
        sides = [
            stepped(stage, nearest, across * (np.arange(size) == n))
            for n in np.flatnonzero(decisions.discrete)[:3]
        ]
        tries = np.stack([nearest, *sides, scan.nearest_allowed(stage, batch, starts)])
        new = (tries != nearest)[..., decisions.discrete].any(axis=-1)
        new &= ~np.isnan(tries).any(axis=-1)
        new[0] = True
        new[-1] |= len(batch) <= _FEW_STARTS
        rows = np.nonzero(new)[1]
        starts, batch, states = batch[rows].clip(tries[new]), batch[rows], states[rows]
    return best_of(climb(stage, pinned(stage, batch, decisions.discrete, starts), starts), states)


def try_neighbours(stage: Stage, batch: Batch, best: Summit) -> None:
    """Move to a better neighbouring rung or whole number until there is none."""
    decisions = stage.decisions
    discrete = decisions.discrete & (decisions.whole | (not _has_few_rungs(stage)))
    states, moves = np.arange(len(batch)), neighbour_moves(discrete)
    thorough = batch.live.any() and (stage.structure.stocks <= 1 or len(batch) <= _FEW_STARTS)
    tied = np.flatnonzero(decisions.discrete).tolist() if thorough else []
    for _ in range(200 if len(moves) else 0):
        part, points = batch[states], best.points[states]
        blocks = [_moved(stage, points, moves)]
        blocks += [_strides(stage, part, points, column) for column in tied if len(tied) > 1]
        tries = np.concatenate(blocks, axis=1).reshape(-1, points.shape[1])
        origins = np.repeat(states, len(tries) // len(states))
        inside = (batch[origins].clip(tries) == tries).all(axis=1)
        if len(tries) > _FEW_MOVES * len(states):
            inside &= _promising(stage, batch, best, states, np.nan_to_num(tries), inside)
        origins, tries = origins[inside], tries[inside]
        if not len(origins):
            return
        held = pinned(stage, batch[origins], decisions.discrete, tries)
        states = adopt(best, origins, climb(stage, held, tries))
        if not len(states):
            return


def _moved(stage: Stage, points: Floats, moves: Indices) -> Floats:
    tries = stepped(stage, np.repeat(points, len(moves), axis=0), np.tile(moves, (len(points), 1)))
    return tries.reshape(len(points), len(moves), -1)


def _strides(stage: Stage, batch: Batch, points: Floats, column: int) -> Floats:
    """One variable several steps either way, and the others where the constraints then need them.

    Where a constraint ties two ladders together, the next allowed pair may be rungs away.
    """
    alone, steps = np.arange(points.shape[1]) == column, np.arange(1, _STRIDE + 1)
    tries = _moved(stage, points, np.outer(np.append(steps, -steps), alone))
    tiled, flat = batch.repeated(2 * _STRIDE), tries.reshape(-1, points.shape[1])
    flat = np.where(np.isnan(flat), np.repeat(points, 2 * _STRIDE, axis=0), flat)
    followers = pinned(stage, tiled, alone, flat).clip(flat)
    return scan.nearest_allowed(stage, tiled, followers).reshape(tries.shape)


def _promising(
    stage: Stage, batch: Batch, best: Summit, states: Indices, tries: Floats, inside: Flags
) -> Flags:
    """The few moves of each state that look best before any climbing."""
    origins = np.repeat(states, len(tries) // len(states))
    followed = scan.following(stage, batch[origins], best.points[origins], tries)
    points = np.where(stage.decisions.discrete, tries, followed)
    merit = scan.rough_merit(stage, batch[states], points.reshape(len(states), -1, tries.shape[1]))
    same = (tries == best.points[origins])[:, stage.decisions.discrete].all(axis=1)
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
    tries = points + moves * stage.decisions.whole
    for column, rungs in stage.decisions.ladders.items():
        place = rungs.searchsorted(points[:, column]) + moves[:, column]
        tries[:, column] = np.append(rungs, np.nan)[np.clip(place, -1, len(rungs))]
    return tries
