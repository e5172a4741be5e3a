"""Trying every value of some whole numbers and ladders."""

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.errors import InputError
from sellby.optimize import scan
from sellby.optimize.boxes import Boxes, tightened
from sellby.optimize.local_search import local_search
from sellby.optimize.solution import Optimality, Solution, best_of
from sellby.optimize.stage import Stage
from sellby.tolerances import TIE

# Combinations at one state: the most that are simply valued, that each get a search of their own,
# and that get one because nothing else would be right.
_VALUED, _SEARCHED, _FORCED = 1_024, 64, 20_000
# A lone whole number with more values than this is found faster by relaxing and rounding.
_FEW_VALUES = 12


def value_counts(stage: Stage, boxes: Boxes) -> Floats:
    """How many values each variable has at each state, up to its span; inf where continuous."""
    counts = np.where(stage.variables.whole, np.ceil(boxes.span) + 1, np.inf)
    counts = np.minimum(
        counts, np.where(stage.variables.whole, boxes.upper - boxes.lower + 1, np.inf)
    )
    for column, rungs in stage.variables.ladders.items():
        ends = rungs.searchsorted([boxes.lower[:, column], boxes.upper[:, column]])
        counts[:, column] = ends[1] - ends[0] + 1
    return np.where(boxes.lower < boxes.upper, counts, 1.0)


def whole_numbers(stage: Stage, boxes: Boxes) -> Flags:
    """The free discrete variables other than prices, whose ladders have a search of their own."""
    variables = stage.variables
    return variables.discrete & boxes.free & ~variables.flags(variables.prices)


def forced(stage: Stage) -> Flags:
    """The variables that mean nothing between their values, and so cannot be relaxed."""
    columns = (*stage.variables.switches, *stage.program.unrelaxable)
    return stage.variables.flags(n for n in columns if n < len(stage.variables))


def to_enumerate(stage: Stage, boxes: Boxes, thorough: bool) -> Flags:
    """The variables that should take each of their values in turn, while the rest is searched."""
    variables, counts = stage.variables, value_counts(stage, boxes).max(axis=0)
    if (chosen := forced(stage) & boxes.free).any():
        return chosen
    # A declared scale or a bound is meant to cover every useful value, and a guessed span is not.
    covered = np.isfinite(boxes.upper - boxes.lower).all(axis=0) | (variables.scale > 0)
    columns = sorted(
        np.flatnonzero(whole_numbers(stage, boxes)), key=lambda n: (~covered[n], counts[n])
    )
    if columns and (counts[columns[-1]] > _FEW_VALUES or not covered[columns[-1]]):
        columns.pop()
    enough = counts[columns].prod() <= _SEARCHED * (4 if thorough else 1) and covered[columns].all()
    return variables.flags(columns if enough else ())


def combinations(stage: Stage, boxes: Boxes, columns: Flags) -> tuple[Indices, Boxes]:
    """A box for each way to hold the `columns` that the linear constraints leave, and its state."""
    states, total = np.arange(len(boxes)), len(boxes)
    for column in np.flatnonzero(columns).tolist():
        counts = value_counts(stage, boxes)[:, column].astype(np.intp)
        if counts.sum() > _FORCED * total:
            name = stage.variables.names[column]
            fault = f"over {_FORCED:,} combinations must be tried, up to `{name}`"
            mend = "use fewer disjunctions, or binaries with a big M"
            raise InputError(f"{stage.compiled.where}: {fault}; {mend}")
        rows = np.repeat(np.arange(len(boxes)), counts)
        steps = np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
        states, boxes = states[rows], boxes[rows]
        values = np.floor(boxes.origin[:, column]) + steps
        if (rungs := stage.variables.ladders.get(column)) is not None:
            places = np.minimum(rungs.searchsorted(boxes.lower[:, column]) + steps, len(rungs) - 1)
            values = np.where(counts[rows] > 1, rungs[places], boxes.lower[:, column])
        boxes, empty = tightened(
            stage, boxes.holding(stage.variables.flags([column]), values[:, None])
        )
        # A state with no way at all keeps one, to be reported as infeasible.
        hopeless = np.bincount(states, ~empty, total) == 0
        kept = ~empty | (hopeless[states] & np.append(True, np.diff(states) > 0))
        states, boxes = states[kept], boxes[kept]
    return states, boxes


def still_rising(
    stage: Stage, boxes: Boxes, states: Indices, points: Floats, merit: Floats
) -> Flags:
    """The whole variables that were tried only up to their span, where the objective still rose.

    `states`, `points` and `merit` have a row for each combination that was tried.
    """
    rising, last = (
        np.zeros(len(stage.variables), dtype=bool),
        np.floor(boxes.origin) + np.ceil(boxes.span),
    )
    for column in np.flatnonzero(stage.variables.whole & (last < boxes.upper).any(axis=0)):
        ends = np.full((2, len(boxes)), -np.inf)
        for short, best in enumerate(ends):
            rows = points[:, column] == last[states, column] - short
            np.maximum.at(best, states[rows], merit[rows])
        with np.errstate(invalid="ignore"):
            gains = ends[0] - ends[1] > TIE * np.abs(ends[0])
        rising[column] = (gains & (last < boxes.upper)[:, column]).any()
    return rising


def best_of_all(stage: Stage, boxes: Boxes) -> Solution | None:
    """The best of every combination, where all decisions are discrete and few; otherwise None."""
    variables, counts = stage.variables, value_counts(stage, boxes)
    endless = np.isinf(boxes.upper - boxes.lower)
    if not counts.prod(axis=1).max() <= _VALUED or (endless & ~(variables.scale > 0)).any():
        return None
    states, held = combinations(stage, boxes, boxes.free)
    merit = scan.rough_merit(stage, held, held.lower[:, None])[:, 0]
    # Feasibility is judged roughly there, so the best few are looked at closely.
    order = np.lexsort((-merit, states))
    ranks = np.arange(len(order)) - states.searchsorted(states)
    rows = order[ranks < (4 if held.live.any() else 1)]
    best = best_of(local_search(stage, held[rows], held.lower[rows]), states[rows])
    if still_rising(stage, boxes, states, held.lower, merit).any() or not best.feasible.all():
        return None
    best.optimality[:] = Optimality.GLOBAL
    return best
