"""A policy for many stocks: each period looks ahead to a sum of one curve a stock.

Each curve is the true recursion along its own stock, with the others held at an anchor. The
anchors should be the mean stocks that the resulting policy meets, so the two are iterated.
"""

from dataclasses import replace

import numpy as np

from sellby import tolerances
from sellby.arrays import Floats
from sellby.methods import coverage
from sellby.methods.backward import Backward, Recursion, origin
from sellby.methods.forward import Forward, forward
from sellby.methods.method import Method, Result, Task
from sellby.methods.summary import result_of

_ROUNDS, _PATIENCE = 14, 4
_TRIAL_PATHS, _FINAL_PATHS = 48, 256


class LookAhead(Method):
    """The policy alone, with no bound."""

    name = "lookahead"
    descriptions = {  # noqa: RUF012
        "lookahead": "a look-ahead policy, valued by simulation; no upper bound is proven"
    }

    def solve(self, task: Task) -> Result:
        return unbounded(*look_ahead(task))


def look_ahead(task: Task) -> tuple[Task, Recursion, Forward]:
    """The task as finally solved, the best of the policies tried, and a fresh simulation of it."""
    return (
        _best(task)
        if task.models.horizon.is_built_in
        else coverage.widening(task, lambda t: _best(t)[1:])
    )


def simulated(name: str, task: Task, recursion: Recursion, passed: Forward) -> Result:
    """The result of a policy whose value comes from simulation."""
    error = 2 * passed.noise + 2e-5 * abs(passed.value)
    result = result_of(name, task, recursion, passed, passed.value, error, "try other seeds")
    return replace(result, summary=replace(result.summary, optimality="approximate"))


def unbounded(task: Task, recursion: Recursion, passed: Forward) -> Result:
    """The result of a look-ahead that has no bound, which says so."""
    earns = f"its tables expect {recursion.value:.6g} and it earns {passed.value:.6g}"
    doubt = f"the look-ahead policy is approximate, and a better one may exist ({earns})"
    recursion.warnings.append(f"{doubt}; see `sellby compare`")
    return simulated("lookahead", task, recursion, passed)


def _best(task: Task) -> tuple[Task, Recursion, Forward]:
    anchors: dict[int, Floats] = {}
    best, best_value, idle, stride, before = None, -np.inf, 0, 1.0, None
    for _ in range(_ROUNDS):
        held = {n: np.where(task.models.whole, np.round(x), x) for n, x in anchors.items()}
        recursion = Backward(task, anchors=held).run()
        passed = forward(task, recursion, _TRIAL_PATHS)
        gained = passed.value > best_value + tolerances.LOOKAHEAD_GAIN * abs(passed.value)
        idle = 0 if gained else idle + 1
        if best is None or passed.value > best_value:
            best, best_value = recursion, passed.value
        means = np.array([passed.shares[n] @ stocks for n, stocks in passed.visited.items()])
        old = np.array([anchors.get(n, origin(task.models.compiled(n))) for n in passed.visited])
        miss = means - old
        settled = np.linalg.norm(miss) <= tolerances.ANCHORS_SETTLED * np.linalg.norm(means)
        if idle == _PATIENCE or settled:
            break
        if before is not None:
            # Where one age's stock stands in for another's, full steps overshoot in turn.
            # Aitken's rule finds the step that would have cancelled the last two misses.
            change = miss - before
            stride *= -(before * change).sum() / max((change**2).sum(), 1e-300)
            stride = float(np.clip(stride, 0.15, 1.0))
        anchors, before = dict(zip(passed.visited, old + stride * miss, strict=True)), miss
    return task, best or recursion, forward(task, best or recursion, _FINAL_PATHS)
