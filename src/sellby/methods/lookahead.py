"""A policy for many stocks: each period looks ahead to a sum of one curve a stock.

Each curve is the true recursion along its own stock, with the others held at an anchor. The
anchors should be the mean stocks that the resulting policy meets, so the two are iterated.
"""

import numpy as np

from sellby.arrays import Floats
from sellby.methods.backward import Backward, Models, Progress, Recursion
from sellby.methods.forward import Forward, forward
from sellby.methods.settings import Settings
from sellby.optimize.solvers import Solver

_ROUNDS, _PATIENCE, _GAIN = 14, 4, 1e-4
# The anchors have settled once they are within this share of the stocks that they lead to.
_SETTLED = 0.01
_TRIAL_PATHS, _FINAL_PATHS = 48, 256


def look_ahead(
    models: Models, solver: Solver, settings: Settings, progress: Progress
) -> tuple[Recursion, Forward]:
    """The best of the policies tried, and a fresh simulation of it."""
    anchors: dict[int, Floats] = {}
    best, best_value, idle, stride, before = None, -np.inf, 0, 1.0, None
    for _ in range(_ROUNDS):
        whole = models.horizon.whole_stock
        held = {number: np.round(anchor) if whole else anchor for number, anchor in anchors.items()}
        recursion = Backward(models, solver, settings, progress, held).run()
        passed = forward(models, recursion, _TRIAL_PATHS)
        idle = 0 if passed.value > best_value + _GAIN * abs(passed.value) else idle + 1
        if best is None or passed.value > best_value:
            best, best_value = recursion, passed.value
        means = np.array([passed.shares[n] @ stocks for n, stocks in passed.visited.items()])
        old = np.array([anchors.get(n, 0 * means[0]) for n in passed.visited])
        miss = means - old
        if idle == _PATIENCE or np.linalg.norm(miss) <= _SETTLED * np.linalg.norm(means):
            break
        if before is not None:
            # Where one age's stock stands in for another's, full steps overshoot in turn.
            # Aitken's rule finds the step that would have cancelled the last two misses.
            change = miss - before
            stride *= -(before * change).sum() / max((change**2).sum(), 1e-300)
            stride = float(np.clip(stride, 0.15, 1.0))
        anchors, before = dict(zip(passed.visited, old + stride * miss, strict=True)), miss
    return best or recursion, forward(models, best or recursion, _FINAL_PATHS)
