"""What sellby raises and warns of. Each message names the cause and the mend."""

import difflib
from collections.abc import Iterable
from numbers import Integral
from typing import Any


class SellbyError(Exception):
    """Base of every error that sellby raises on purpose."""


class InputError(SellbyError):
    """A file, an argument or a formulation is wrong. The command exits with status 2."""


class SolveError(SellbyError):
    """A subproblem is infeasible or unbounded, or its solver failed. Exit status 1."""


class SellbyWarning(UserWarning):
    """The answer stands, but with a doubt that its user should know of."""


def choices(wrong: str, known: Iterable[str]) -> str:
    """The mend for a name that is not among the known ones."""
    names = list(known)
    close = difflib.get_close_matches(wrong.lower(), names, n=1, cutoff=0.7)
    return f"did you mean `{close[0]}`?" if close else f"use one of: {', '.join(names)}"


def require_whole(name: str, value: Any, least: int, most: float) -> int:
    """The argument as an int, or InputError."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limit = "or more" if most == float("inf") else f"to the limit of {most:,}"
        raise InputError(f"{name}: must be a whole number from {least} {limit}, not {value!r}")
    return int(value)
