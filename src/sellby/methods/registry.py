"""The methods, and the choice among them."""

from sellby.errors import InputError, choices
from sellby.methods.cuts import Cuts
from sellby.methods.grid import Grid
from sellby.methods.lookahead import LookAhead
from sellby.methods.method import Method, Task

# In the order that `auto` tries them. Several may share a name, and the first that can is taken.
METHODS: tuple[Method, ...] = (Grid(), Cuts(), LookAhead())


def check_name(name: str) -> None:
    """Raise InputError unless `--method` takes this name."""
    known = dict.fromkeys(("auto", *(method.name for method in METHODS)))
    if name not in known:
        raise InputError(f"method: unknown name {name!r}; {choices(str(name), known)}")


def method_for(task: Task) -> Method:
    """The method that the task's settings name, or for `auto` the first that can take it."""
    name, horizon, reason = task.settings.method, task.models.horizon, ""
    check_name(name)
    # With one period or no state there is no V to approximate.
    if name in ("cuts", "lookahead") and (horizon.periods == 1 or not len(horizon.initial_stock)):
        name = "grid"
    for method in (method for method in METHODS if name in ("auto", method.name)):
        if not (reason := method.obstacle(task)):
            return method
    raise InputError(f"{horizon.problem.source}: method: {reason}; use auto")


def method_behind(name: str) -> Method:
    """The method whose summaries may carry this name."""
    return {key: method for method in METHODS for key in method.descriptions}[name]
