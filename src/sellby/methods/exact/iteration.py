"""Relative value iteration on arrays, sped up by Anderson's mixing of the last few iterates.

For any V, the optimum lies between the least and the greatest entry of TV − V (MacQueen, 1966). So
the mixing needs no proof of its own: a poor step costs time, and cannot mislead the stopping rule.
Plain iteration can take a thousand sweeps where the best orders alternate, as they do under LIFO.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.methods.exact.bellman import FORBIDDEN

_MEMORY, _DAMPING, _SWEEPS = 6, 0.75, 3_000
# After this many sweeps without a better bound, the mixing rests for as many.
_PATIENCE = 12


@dataclass(frozen=True)
class FixedPoint:
    """V up to a constant, and the middle and half the width of the range of TV − V."""

    values: Floats
    change: float
    bound: float
    converged: bool


def fixed_point(
    sweep: Callable[[Floats], Floats], values: Floats, allowed: Callable[[float, float], float]
) -> FixedPoint:
    """Iterate from `values` until the bound is within what is allowed.

    Args:
        sweep: The operator T.
        values: The first V.
        allowed: The bound to reach, given the middle of TV − V and the spread of V.
    """
    iterates, residuals = np.zeros((2, _MEMORY, values.size))
    before: tuple[Floats, Floats] | None = None
    shape, values, kept, best, stale = values.shape, values.ravel(), 0, np.inf, 0
    for count in range(1, _SWEEPS + 1):
        newest = sweep(values.reshape(shape)).ravel()
        feasible = newest > FORBIDDEN
        if not np.array_equal(feasible, values > FORBIDDEN) or not feasible.any():
            if not feasible.any():
                return FixedPoint(newest.reshape(shape), 0.0, 0.0, True)
            values, before, kept = newest, None, 0
            continue
        residual = newest - values
        low, high = (
            f(residual, where=feasible, initial=x) for f, x in ((np.min, np.inf), (np.max, -np.inf))
        )
        change, bound = float(low + high) / 2, float(high - low) / 2
        converged = bound <= allowed(change, float(np.ptp(newest[feasible])))
        if converged or count == _SWEEPS:
            break
        best, stale = (bound, min(stale, 0)) if bound < 0.99 * best else (best, stale + 1)
        np.subtract(residual, residual.sum() / feasible.sum(), out=residual, where=feasible)
        values = values + _DAMPING * residual
        if stale > _PATIENCE or stale < 0:
            stale, before, kept = (-_PATIENCE if stale > 0 else stale + (bound == best)), None, 0
            continue
        if before:
            np.subtract(values, before[0], out=iterates[kept % _MEMORY])
            np.subtract(residual, before[1], out=residuals[kept % _MEMORY])
            kept += 1
        before, used = (values, residual), residuals[:kept]
        if kept:
            mixture = np.linalg.lstsq(used @ used.T, used @ residual, rcond=1e-12)[0]
            values = values - mixture @ iterates[:kept]
    return FixedPoint(values.reshape(shape), change, bound, converged)
