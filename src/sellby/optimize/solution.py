"""Where a climb or a solver ended, for each of many states."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.optimize.boxes import Boxes
from sellby.optimize.stage import Local, Stage

# The violation aimed at, in units of each constraint's scale; a hundred times it still passes.
FEASIBLE = 1e-8
# Values closer than this share of the money scale are a tie.
_TIE = 1e-9


@dataclass(slots=True)
class Solution:
    """Where each row's climb ended. `value` is the objective there without rounding.

    `violation` and `multipliers` have a column for each constraint; the first is scaled.
    """

    points: Floats
    value: Floats
    smoothed_value: Floats
    objective_scale: Floats
    violation: Floats
    multipliers: Floats
    settled: Flags

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in _FIELDS))

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name in _FIELDS:
            getattr(self, name)[rows] = getattr(other, name)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The rows of all the parts, in order."""
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))

    @property
    def feasible(self) -> Flags:
        """Whether each row meets its constraints."""
        return self.violation.max(axis=1, initial=0) <= 100 * FEASIBLE

    @property
    def merit(self) -> Floats:
        """The value, or for an infeasible row a number below every value that falls with it."""
        excess = -1e200 * (1 + np.fmin(self.violation.sum(axis=1), 1e50))
        return np.where(
            np.isfinite(self.value), np.where(self.feasible, self.value, excess), -1e300
        )


_FIELDS = [field.name for field in fields(Solution)]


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


def best_of(solutions: Solution, states: Indices) -> Solution:
    """The best solution of each state; among equals, the first."""
    if len(states) == states.max() + 1 and (np.diff(states) > 0).all():
        return solutions
    merit = solutions.merit - 1e-14 * np.abs(solutions.value) * np.minimum(
        np.arange(len(states)), 1e3
    )
    order = np.lexsort((-np.nan_to_num(merit, nan=-np.inf), states))
    return solutions[order[np.unique(states[order], return_index=True)[1]]]


def adopt(best: Solution, states: Indices, tried: Solution) -> Indices:
    """Take over what is better than the best so far, and say for which states."""
    distinct, labels = np.unique(states, return_inverse=True)
    tried = best_of(tried, labels)
    better = tried.merit > best.merit[distinct] + _TIE * best.objective_scale[distinct]
    best[distinct[better]] = tried[better]
    return distinct[better]
