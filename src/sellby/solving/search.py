"""The search for the best hill at each state, and for the best rungs and whole numbers on it."""

import itertools
import math

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.solving import scan
from sellby.solving.batch import Batch
from sellby.solving.climb import Summit, climb
from sellby.solving.stage import Stage

_SCAN_SAMPLES = 16
# Up to this many states get the dense scan, and up to this many ladder choices are all tried.
_FEW_STATES, _FEW_CHOICES = 4, 12
_FEW_MOVES, _ESCAPES = 8, 10
# Values closer than this share of the money scale are a tie.
_TIE = 1e-10


def search(
    stage: Stage, batch: Batch, guesses: Floats | None = None, *, look_around: bool = True
) -> Summit:
    """The best point found for each state, which may be an infeasible one.

    `guesses` has the shape (states, tries, k). Without `look_around` only they are climbed from.
    """
    everyone = np.arange(len(batch))
    states, starts = everyone[:0], batch.lower[:0]
    if guesses is not None:
        distinct = np.ones(guesses.shape[:2], dtype=bool)
        distinct[:, 1:] = _far(guesses[:, 1:], guesses[:, :1], batch.span[:, None])
        states, starts = np.nonzero(distinct)[0], guesses[distinct]
    rough = stage if stage.design.independent else stage.resampled(_SCAN_SAMPLES)
    scanning = bool(stage.doubt) and look_around
    if scanning:
        found, tops = scan.hilltops(rough, batch, thorough=len(batch) <= _FEW_STATES)
        states, starts = np.append(found, states), np.concatenate([tops, starts])
    elif guesses is None:
        states = everyone
        starts = scan.with_suggestions(stage, batch, batch.clip(batch.origin + batch.span / 2))
    best = _best_of(_climb_allowed(stage, batch[states], starts), states)
    if scanning and stage.structure.variables > 1:
        _escape(stage, rough, batch, best)
    if stage.decisions.discrete.any():
        _try_neighbours(stage, batch, best)
    return best


def share_hills(stage: Stage, batch: Batch, best: Summit, pairs: Indices) -> None:
    """Where two neighbouring states stand on different hills, let each try the other's."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    columns = np.setdiff1d(np.arange(best.points.shape[1]), scan.suggested_columns(stage))
    for _ in range(6):
        mine, theirs = best.points[pairs[:, 0]], best.points[pairs[:, 1]]
        span = batch.span[pairs[:, 0]]
        apart = _far(mine[:, columns], theirs[:, columns], 1.5 * span[:, columns])
        apart |= _far(mine, theirs, 2.5 * span) | ~best.feasible[pairs[:, 0]]
        states = pairs[apart, 0]
        if not len(states):
            return
        gained = _adopt(best, states, _climb_allowed(stage, batch[states], theirs[apart]))
        if not len(gained):
            return


def _far(points: Floats, others: Floats, span: Floats) -> np.ndarray:
    return (np.abs(points - others) > 0.1 * span).any(axis=-1)


def _best_of(summits: Summit, states: Indices) -> Summit:
    """The best summit of each state; among equals, the first."""
    if len(states) == states.max() + 1 and (np.diff(states) > 0).all():
        return summits
    merit = summits.merit - 1e-14 * np.abs(summits.value) * np.minimum(np.arange(len(states)), 1e3)
    order = np.lexsort((-np.nan_to_num(merit, nan=-np.inf), states))
    return summits[order[np.unique(states[order], return_index=True)[1]]]


def _adopt(best: Summit, states: Indices, tried: Summit) -> Indices:
    """Take over what is better than the best so far, and say for which states."""
    distinct, labels = np.unique(states, return_inverse=True)
    tried = _best_of(tried, labels)
    better = tried.merit > best.merit[distinct] + 10 * _TIE * best.money[distinct]
    best[distinct[better]] = tried[better]
    return distinct[better]


def _has_few_rungs(stage: Stage) -> bool:
    ladders = stage.decisions.ladders
    return bool(ladders) and math.prod(map(len, ladders.values())) <= _FEW_CHOICES


def _climb_allowed(stage: Stage, batch: Batch, starts: Floats) -> Summit:
    """Climb from each start to a point whose rungs and whole numbers are allowed ones."""
    decisions, size = stage.decisions, starts.shape[1]
    if not decisions.discrete.any():
        return climb(stage, batch, starts)
    states = np.arange(len(batch))
    if _has_few_rungs(stage):
        choices = np.array(list(itertools.product(*decisions.ladders.values())))
        states = np.repeat(states, len(choices))
        tries, batch = starts[states], batch[states]
        tries[:, list(decisions.ladders)] = np.tile(choices, (len(starts), 1))
        starts = scan.following(stage, batch, starts[states], batch.clip(tries))
        batch = batch.holding(np.isin(np.arange(size), list(decisions.ladders)), starts)
    if (batch.lower < batch.upper)[:, decisions.discrete].any():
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
        new = (tries != nearest)[..., decisions.discrete].any(axis=-1) & ~np.isnan(tries).any(
            axis=-1
        )
        new[0] = True
        new[-1] |= len(batch) <= _FEW_STATES * _ESCAPES
        rows = np.nonzero(new)[1]
        starts, batch, states = batch[rows].clip(tries[new]), batch[rows], states[rows]
    return _best_of(climb(stage, batch.holding(decisions.discrete, starts), starts), states)


def _escape(stage: Stage, rough: Stage, batch: Batch, best: Summit) -> None:
    """Look along each variable from the best point, and climb from anything higher."""
    states = np.arange(len(batch))
    for _ in range(3):
        part, points = batch[states], best.points[states]
        tries = scan.sidesteps(rough, part, points)
        merit = scan.rough_merit(rough, part, tries)
        here = rough.values(points, part.stocks)[:, 0]
        here = np.where(best.feasible[states], here, -np.inf)
        # With few states there is time to climb from points that are merely near the top.
        few = len(batch) <= _FEW_STATES
        places = (-merit).argsort(axis=1)[:, : _ESCAPES if few else 1]
        higher = np.take_along_axis(merit, places, 1) > (here + 1e-6 * best.money[states])[:, None]
        rows, ranks = np.nonzero(higher | few)
        if not len(rows):
            return
        starts = tries[rows, places[rows, ranks]]
        states = _adopt(best, states[rows], _climb_allowed(stage, part[rows], starts))
        if not len(states):
            return


def _try_neighbours(stage: Stage, batch: Batch, best: Summit) -> None:
    """Move to a better neighbouring rung or whole number until there is none."""
    decisions = stage.decisions
    discrete = decisions.discrete & (decisions.whole | (not _has_few_rungs(stage)))
    states, moves = np.arange(len(batch)), neighbour_moves(discrete)
    for _ in range(200 if len(moves) else 0):
        origins = np.repeat(states, len(moves))
        tries = stepped(stage, best.points[origins], np.tile(moves, (len(states), 1)))
        inside = (batch[origins].clip(tries) == tries).all(axis=1)
        if len(moves) > _FEW_MOVES:
            inside &= _promising(stage, batch, best, states, np.nan_to_num(tries), inside)
        origins, tries = origins[inside], tries[inside]
        if not len(origins):
            return
        held = batch[origins].holding(stage.decisions.discrete, tries)
        states = _adopt(best, origins, climb(stage, held, tries))
        if not len(states):
            return


def _promising(
    stage: Stage, batch: Batch, best: Summit, states: Indices, tries: Floats, inside: np.ndarray
) -> np.ndarray:
    """The few moves of each state that look best before any climbing."""
    origins = np.repeat(states, len(tries) // len(states))
    followed = scan.following(stage, batch[origins], best.points[origins], tries)
    points = np.where(stage.decisions.discrete, tries, followed).reshape(
        len(states), -1, tries.shape[1]
    )
    merit = np.where(
        inside.reshape(len(states), -1), scan.rough_merit(stage, batch[states], points), -np.inf
    )
    return ((-merit).argsort(axis=1).argsort(axis=1) < _FEW_MOVES // 2).ravel()


def neighbour_moves(discrete: np.ndarray) -> Indices:
    """Steps of one rung or unit: in all combinations of up to three variables, else in pairs."""
    columns = np.flatnonzero(discrete).tolist()
    groups = [columns] if len(columns) <= 3 else [*itertools.pairwise(columns)]
    groups += [[columns[0], columns[-1]]] if len(columns) > 3 else []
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
        tries[:, column] = np.concatenate([rungs, [np.nan, np.nan]])[place]
    return tries
