"""Where a search or a solver ended, for each of many states."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

import numpy as np

from sellby import tolerances
from sellby.arrays import Flags, Floats, Indices
from sellby.errors import SolveError
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.stage import Local, Stage


class Unbounded(SolveError):
    """Profit grows without limit."""


class Optimality(IntEnum):
    """What is known of an optimum. Users see the names, in lower case."""

    APPROXIMATE, LOCAL, GLOBAL = range(3)


@dataclass(slots=True)
class Solution:
    """A row for each state.

    Attributes:
        value, smoothed_value: The objective at `points`, with sharp kinks and with smoothed ones.
        objective_scale: See the function of that name.
        violation, multipliers: A column for each constraint; the first is scaled.
        settled: Whether the iteration converged.
        optimality: An `Optimality`.
    """

    points: Floats
    value: Floats
    smoothed_value: Floats
    objective_scale: Floats
    violation: Floats
    multipliers: Floats
    settled: Flags
    optimality: Indices

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in _FIELDS))

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name in _FIELDS:
            getattr(self, name)[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The rows of all the parts, in order."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))

    @property
    def feasible(self) -> Flags:
        """Whether each row meets its constraints."""
        return self.violation.max(axis=1, initial=0) <= tolerances.FEASIBLE

    @property
    def merit(self) -> Floats:
        """The value, or for an infeasible row a number below every value that falls with it."""
        excess = -1e200 * (1 + np.fmin(self.violation.sum(axis=1), 1e50))
        return np.where(
            np.isfinite(self.value), np.where(self.feasible, self.value, excess), -1e300
        )


_FIELDS = [field.name for field in fields(Solution)]


def solution_at(stage: Stage, boxes: Boxes, points: Floats) -> Solution:
    """These points as they are, valued by the compiled model."""
    local = stage.local(points, boxes.stocks, smoothing.exact_widths(stage, boxes, points))
    with np.errstate(all="ignore"):
        scaled = local.values[:, 1:] / constraint_scales(local, boxes, points)
    return Solution(
        points=points.copy(),
        value=stage.values(points, boxes.stocks)[:, 0].copy(),
        smoothed_value=local.values[:, 0].copy(),
        objective_scale=objective_scale(stage, local, boxes, points),
        violation=np.where(boxes.live, violations(stage, scaled), 0.0),
        multipliers=np.zeros_like(scaled),
        settled=np.ones(len(points), dtype=bool),
        optimality=np.full(len(points), Optimality.LOCAL),
    )


def objective_scale(stage: Stage, local: Local, boxes: Boxes, points: Floats) -> Floats:
    """The money at stake at each point: the objective, and what its variables add to it."""
    if stage.own_objective_scale:
        return stage.own_objective_scale(local, boxes, points)
    columns = list(stage.variables.prices)
    prices = np.abs(np.fmin(boxes.upper, boxes.origin + boxes.span)[:, columns]).max(initial=0)
    turnover, value = (
        prices * stage.compiled.states.sizes.max(initial=0),
        np.abs(local.values[:, 0]),
    )
    with np.errstate(all="ignore"):
        moved = np.abs(local.gradients[:, 0] * points).sum(axis=1)
        # A large constant in the objective is not at stake, though it does limit the precision.
        level = np.fmin(value, 100 * (moved + prices * stage.amount) + 1e-4 * value)
    size = np.where(np.isfinite(level + moved), level + moved, 0.0)
    return size + (1e-6 * turnover + 1e-3 * size.mean() or 1.0)


def constraint_scales(local: Local, boxes: Boxes, points: Floats) -> Floats:
    """The size of each constraint's terms at these points: the unit of its violation."""
    least = np.where(boxes.lower < boxes.upper, 1e-3 * boxes.span, 0.0)
    sizes = np.maximum(np.minimum(np.abs(points), 100 * boxes.span), least)
    reach = (np.abs(local.gradients[:, 1:]) * sizes[:, None]).sum(axis=-1)
    scale = np.fmax(reach, np.abs(local.values[:, 1:]))
    return np.maximum(scale, 1e-6 * np.fmax.reduce(scale, axis=0) + 1e-200)


def violations(stage: Stage, scaled: Floats) -> Floats:
    """By how much each constraint is broken."""
    return np.where(stage.equalities, np.abs(scaled), np.maximum(scaled, 0))


def best_of(found: Solution, states: Indices) -> Solution:
    """The best row of each state; among equals, the first."""
    if len(states) == states.max() + 1 and (np.diff(states) > 0).all():
        return found
    with np.errstate(invalid="ignore"):
        later = 1e-14 * np.nan_to_num(np.abs(found.value)) * np.minimum(np.arange(len(states)), 1e3)
    order = np.lexsort((later - found.merit, states))
    return found[order[np.unique(states[order], return_index=True)[1]]]


def adopt(best: Solution, states: Indices, tried: Solution) -> Indices:
    """Take over what is better than the best so far, and say for which states."""
    distinct, labels = np.unique(states, return_inverse=True)
    tried, margin = best_of(tried, labels), tolerances.SAME_OPTIMUM * best.objective_scale[distinct]
    better = tried.merit > best.merit[distinct] + margin
    tried.optimality = best.optimality[distinct]
    best[distinct[better]] = tried[better]
    return distinct[better]


def require_bounded(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Raise SolveError for the first state at which a variable has run away."""
    far = np.abs(best.points - boxes.origin) > tolerances.UNBOUNDED * boxes.span
    far &= np.isinf(boxes.upper - boxes.lower)
    for column, rungs in stage.variables.ladders.items():
        # A variable that is held at its top rung was not chosen there.
        endless = np.isinf(stage.variables.upper[column]) & (boxes.lower[:, column] < rungs[-1])
        far[:, column] = endless & (best.points[:, column] == rungs[-1])
    for row, column in np.argwhere(far):
        fault = f"profit grows without limit as `{stage.variables.names[column]}` does"
        mend = "bound it, or check the costs and the salvage value"
        raise Unbounded(f"{stage.compiled.place(boxes.stocks[row])}: is unbounded: {fault}; {mend}")


def require_usable(stage: Stage, boxes: Boxes, best: Solution) -> None:
    """Raise SolveError for the first state that is infeasible, unbounded or has no value."""
    require_bounded(stage, boxes, best)
    names, place = stage.structure.names, stage.compiled.place
    for row in np.flatnonzero(~np.isfinite(best.value)):
        fault = f"`{names[0]}` has no finite value at any point tried"
        mend = "look for a division by zero, or a logarithm or root of a negative number"
        raise SolveError(f"{place(boxes.stocks[row])}: {fault}; {mend}")
    for row in np.flatnonzero(~best.feasible):
        violation = np.nan_to_num(best.violation[row], nan=np.inf)
        broken = np.flatnonzero(violation >= 1e-3 * violation.max())
        which = " together with ".join(f"`{names[n + 1]}`" for n in broken)
        fault = f"no decision within the bounds meets {which}"
        mend = "it must hold at every stock, so loosen it there, with positive_part() or minimum()"
        raise SolveError(f"{place(boxes.stocks[row])}: is infeasible: {fault}; {mend}")
