"""What becomes of one task."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sellby.errors import SellbyError, SellbyWarning

Value = TypeVar("Value")


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """A task's value, or the reason that it has none.

    Attributes:
        value: What the function returned. It is None if the task failed.
        error: Why the task failed, in words for a user. It is empty if the task did not fail.
        warnings: The text of each different `SellbyWarning` that the task gave.
        timed_out: Whether the task failed by running past the time limit.
    """

    value: Value | None = None
    error: str = ""
    warnings: tuple[str, ...] = ()
    timed_out: bool = False


def attempt(function: Callable[[Any], Value], task: Any) -> Outcome[Value]:
    """Run one task in this process. Whatever goes wrong, bar Ctrl-C, stays within its outcome."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SellbyWarning)
            value = function(task)
    except (Exception, SystemExit) as error:
        return failed(error)
    doubts = (str(each.message) for each in caught if issubclass(each.category, SellbyWarning))
    return Outcome(value, warnings=tuple(dict.fromkeys(doubts)))


def failed(error: BaseException) -> Outcome[Any]:
    """The outcome of a task that raised this error."""
    if isinstance(error, SellbyError) and str(error):
        return Outcome(error=str(error))
    return Outcome(error=f"unexpected {type(error).__name__}: {error}")
