"""The methods, and the choice among them."""

from dataclasses import replace

from sellby.errors import InputError, choices
from sellby.methods.cuts import Cuts
from sellby.methods.exact.method import Exact
from sellby.methods.grid import Grid
from sellby.methods.lookahead import LookAhead
from sellby.methods.method import Method, Outgrown, Result, Task
from sellby.methods.rollout.method import Rollouts

# In the order that `auto` tries them. Several may share a name, and the first that can is taken.
METHODS: tuple[Method, ...] = (Exact(), Rollouts(), Grid(), Cuts(), LookAhead())


def check_name(name: str) -> None:
    """Raise InputError unless `--method` takes this name."""
    known = dict.fromkeys(("auto", *(method.name for method in METHODS)))
    if name not in known:
        raise InputError(f"method: unknown name {name!r}; {choices(str(name), known)}")


def solve_task(task: Task) -> Result:
    """Solve by the method that the settings name, or for `auto` by the first that can."""
    name, horizon, reason = task.settings.method, task.models.horizon, ""
    check_name(name)
    # With one period or no state there is no V to approximate.
    if name in ("cuts", "lookahead") and (horizon.periods == 1 or not len(horizon.initial_stock)):
        name = "auto"
        task = replace(task, settings=replace(task.settings, method=name))
    for method in (method for method in METHODS if name in ("auto", method.name)):
        try:
            if not (reason := method.obstacle(task)):
                return method.solve(task)
        except Outgrown as found:
            reason = str(found)
    raise InputError(f"{horizon.problem.source}: method: {reason}; use auto")


def method_behind(name: str) -> Method:
    """The method whose summaries may carry this name."""
    return {key: method for method in reversed(METHODS) for key in method.descriptions}[name]
