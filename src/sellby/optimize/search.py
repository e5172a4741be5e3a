"""sellby's own search for the best decision at each state, which gives a solver its start."""

from dataclasses import replace
from functools import partial

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.optimize import discrete, enumeration, scan
from sellby.optimize.boxes import Boxes, pinned
from sellby.optimize.branching import branch_and_bound
from sellby.optimize.local_search import local_search
from sellby.optimize.solution import Optimality, Solution, adopt, best_of
from sellby.optimize.stage import Stage
from sellby.tolerances import ON_BOUND, SAME_OPTIMUM, SAME_START, UNBOUNDED

# Up to this many states get the dense scan, and this many further starts each.
_FEW_STATES, _RESTARTS = 4, 10
# A changed model is looked at up to this many times a variable's scale, at these shares of that.
_FAR, _FAR_SHARES = 16, np.geomspace(1 / 20, 1, 32)[:, None]


def search(
    stage: Stage, boxes: Boxes, guesses: Floats | None = None, *, look_around: bool = True
) -> Solution:
    """The best point found for each state, which may be an infeasible one.

    Args:
        stage, boxes: The period and its states.
        guesses: Further starts, with the shape (states, tries, variables).
        look_around: Whether to scan the boxes of a problem that is not concave.
    """
    return _search(stage, boxes, guesses, look_around, stage.thorough or len(boxes) <= _FEW_STATES)


def _search(
    stage: Stage, boxes: Boxes, guesses: Floats | None, look_around: bool, thorough: bool
) -> Solution:
    if best := enumeration.best_of_all(stage, boxes):
        return best
    if (columns := enumeration.to_enumerate(stage, boxes, thorough)).any():
        states, held = enumeration.combinations(stage, boxes, columns)
        # A guess says little about another combination than its own.
        found = _search(stage, held, None if guesses is None else guesses[states], True, thorough)
        short = enumeration.still_rising(stage, boxes, states, found.points, found.merit) & columns
        if not short.any():
            return best_of_each(found, states)
        wider = np.where(short, np.minimum(4 * boxes.span, boxes.upper - boxes.lower), boxes.span)
        return _search(stage, replace(boxes, span=wider), guesses, look_around, thorough)
    best = _multistart(stage, boxes, guesses, look_around, thorough)
    for _ in range(0 if stage.is_concave or not look_around else 3):
        # An optimum past the scanned range shows that the variable's scale was too small.
        reach = np.abs(best.points - boxes.origin)
        beyond = (reach > 1.001 * boxes.span) & (reach < UNBOUNDED / 1e3 * boxes.span)
        if not len(rows := np.flatnonzero(beyond.any(axis=1))):
            break
        span = np.where(beyond, np.minimum(3 * reach, boxes.upper - boxes.lower), boxes.span)
        boxes = replace(boxes, span=span)
        adopt(best, rows, _multistart(stage, boxes[rows], None, True, thorough))
    prices = stage.variables.discrete & boxes.free & stage.variables.flags(stage.variables.prices)
    wholes = enumeration.whole_numbers(stage, boxes)
    if wholes.sum() > 1:
        _settle_whole_numbers(stage, boxes, best, wholes | prices)
    elif not wholes[list(stage.variables.ladders)].any() and (
        stage.is_concave or discrete.tries_every_rung(stage, boxes)
    ):
        # A concave function of one whole number has no local optimum but the best.
        proven = stage.is_concave or not stage.concavity.relaxed_reason
        best.optimality[best.settled & proven] = Optimality.GLOBAL
    return best


def look_past_scales(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Improve `best` where a variable may go past its scale, and take back any claim of a proof.

    A family's scales cover all that can pay in its own model. A user's change, such as a rebate on
    large orders, can put a second peak beyond them.
    """
    room = boxes.upper - boxes.lower
    beyond = (room > (1 + ON_BOUND) * boxes.span) & (stage.variables.scale > 0)
    if not beyond.any() or not may_peak_past_scales(stage):
        return
    wide = replace(boxes, span=np.where(beyond, np.minimum(room, _FAR * boxes.span), boxes.span))
    tries = np.repeat(best.points[:, None], len(_FAR_SHARES), axis=1)
    far = boxes.origin[:, None] + _FAR_SHARES * wide.span[:, None]
    tries = scan.allowed(stage, boxes, np.where(beyond[:, None], far, tries))
    merit = scan.rough_merit(stage, boxes, tries)
    # Far out, profit mostly falls all the way. Where it turns up again, a peak may be near.
    with np.errstate(invalid="ignore"):
        turns = np.diff(merit, axis=1) > SAME_OPTIMUM * best.objective_scale[:, None]
    past = np.asarray((tries[:, 1:] > (boxes.origin + boxes.span)[:, None]).any(axis=-1))
    if len(rows := np.flatnonzero((turns & past).any(axis=1))):
        highest = np.where(past, merit[:, 1:], -np.inf)[rows].argmax(axis=1) + 1
        adopt(best, rows, search(stage, wide[rows], tries[rows, highest][:, None]))
    unproven = beyond.any(axis=1)
    best.optimality[unproven] = np.minimum(best.optimality[unproven], Optimality.LOCAL)


def may_peak_past_scales(stage: Stage) -> bool:
    """Whether a search up to the variables' scales, however thorough, proves nothing."""
    return not stage.compiled.horizon.is_built_in and bool(stage.concavity.relaxed_reason)


def best_of_each(found: Solution, states: Indices) -> Solution:
    """The best row of each state, which is proven only as far as all its rivals are."""
    weakest = np.full(states.max() + 1, Optimality.GLOBAL)
    np.minimum.at(weakest, states[found.feasible], found.optimality[found.feasible])
    best = best_of(found, states)
    best.optimality = weakest
    return best


def _multistart(
    stage: Stage, boxes: Boxes, guesses: Floats | None, look_around: bool, thorough: bool
) -> Solution:
    everyone = np.arange(len(boxes))
    states, starts = everyone[:0], boxes.lower[:0]
    if guesses is not None:
        distinct = np.ones(guesses.shape[:2], dtype=bool)
        distinct[:, 1:] = _far(guesses[:, 1:], guesses[:, :1], boxes.span[:, None])
        states, starts = np.nonzero(distinct)[0], guesses[distinct]
    scanning = look_around and not stage.is_concave
    rough = stage.resampled(scan.SAMPLES) if scanning and not stage.design.independent else stage
    if scanning:
        found, tops = scan.local_maxima(rough, boxes, thorough)
        states, starts = np.append(found, states), np.concatenate([tops, starts])
    elif guesses is None:
        states, starts = everyone, scan.with_suggestions(stage, boxes, boxes.middle)
    best = best_of(discrete.search_allowed(stage, boxes[states], starts), states)
    if scanning and (boxes.free.sum() > 1 or stage.suggested):
        _restart_along_axes(stage, rough, boxes, best, thorough and not stage.own_local_search)
    if scanning:
        _restart_with_nothing_ordered(stage, rough, boxes, best, thorough)
    if stage.variables.discrete.any():
        discrete.try_neighbours(stage, boxes, best)
    if scanning and thorough and not stage.own_local_search:
        discrete.try_rungs_in_turn(stage, boxes, best)
    return best


def _settle_whole_numbers(stage: Stage, boxes: Boxes, best: Solution, columns: Flags) -> None:
    """The exact route for more whole numbers than can be enumerated."""
    from sellby.optimize.expansion import linear_obstacle
    from sellby.optimize.pyomo_solver import PyomoSolver

    best.optimality[:] = Optimality.APPROXIMATE
    concave = not stage.concavity.relaxed_reason
    # V's upward bends would each take a binary at every state, which is slower than branching.
    if not linear_obstacle(stage) and (concave or not stage.future or len(boxes) <= _FEW_STATES):
        highs = PyomoSolver("highs", {}, log=False)
        for row in range(len(boxes)) if highs.takes(stage, boxes)[columns].all() else ():
            answer = highs.solve(stage, boxes[[row]], best[[row]])
            if isinstance(answer, Solution) and answer.feasible[0]:
                # HiGHS sees straight pieces, so its continuous variables are polished.
                adopt(best, np.array([row]), discrete.polished(stage, boxes[[row]], answer.points))
                best.optimality[row] = answer.optimality[0]
    rows = np.flatnonzero(best.optimality == Optimality.APPROXIMATE)
    if len(rows):
        part = best[rows]
        complete = branch_and_bound(stage, boxes[rows], part, columns, partial(local_search, stage))
        # The proof of concavity takes ladders as given, and so says nothing of relaxing them.
        on_ladders = columns[list(stage.variables.ladders)].any()
        part.optimality[complete & concave & (not on_ladders)] = Optimality.GLOBAL
        best[rows] = part


def warm_start_from_neighbours(stage: Stage, boxes: Boxes, best: Solution, pairs: Indices) -> None:
    """Where two neighbouring states found different local optima, let each try the other's."""
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    columns = ~stage.variables.flags(stage.suggested)
    for _ in range(6):
        mine, theirs = best.points[pairs[:, 0]], best.points[pairs[:, 1]]
        span = boxes.span[pairs[:, 0]]
        apart = _far(mine[:, columns], theirs[:, columns], 1.5 * span[:, columns])
        apart |= _far(mine, theirs, 2.5 * span) | ~best.feasible[pairs[:, 0]]
        apart &= best.optimality[pairs[:, 0]] != Optimality.GLOBAL
        states = pairs[apart, 0]
        if not len(states):
            return
        if not len(
            adopt(best, states, discrete.search_allowed(stage, boxes[states], theirs[apart]))
        ):
            return


def _far(points: Floats, others: Floats, span: Floats) -> Flags:
    return np.asarray((np.abs(points - others) > SAME_START * span).any(axis=-1))


def _restart_along_axes(
    stage: Stage, rough: Stage, boxes: Boxes, best: Solution, thorough: bool
) -> None:
    """Look along each variable from the best point, and search again from anything higher."""
    states = np.arange(len(boxes))
    for _ in range(3):
        part, points = boxes[states], best.points[states]
        tries = scan.along_axes(rough, part, points)
        merit = scan.rough_merit(rough, part, tries)
        here = rough.values(points, part.stocks)[:, 0] + 1e-6 * best.objective_scale[states]
        here = np.where(best.feasible[states], here, -np.inf)
        # With few states there is time to start from points that are merely near the top.
        places = (-merit).argsort(axis=1)[:, : _RESTARTS if thorough else 1]
        rows, ranks = np.nonzero((np.take_along_axis(merit, places, 1) > here[:, None]) | thorough)
        if not len(rows):
            return
        starts = tries[rows, places[rows, ranks]]
        states = adopt(best, states[rows], discrete.search_allowed(stage, part[rows], starts))
        if not len(states):
            return


def _restart_with_nothing_ordered(
    stage: Stage, rough: Stage, boxes: Boxes, best: Solution, thorough: bool
) -> None:
    """Scan the prices again with each whole amount at its least, and search from the highest.

    The scan lets an order follow demand. Where demand is a few units, it can then pass over the
    narrow peak at which nothing is ordered and the price turns every customer away.
    """
    amounts = stage.variables.flags(stage.suggested) & stage.variables.whole & boxes.free
    if not amounts.any() or not (boxes.free & ~amounts).any():
        return
    least = pinned(stage, boxes, amounts, boxes.origin)
    states, starts = scan.local_maxima(rough, least, thorough)
    adopt(best, states, discrete.search_allowed(stage, least[states], starts))
