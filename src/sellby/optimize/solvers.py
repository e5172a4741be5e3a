"""Choosing a solver by its name."""

from collections.abc import Mapping
from typing import Any, Protocol

from sellby.arrays import Flags
from sellby.errors import InputError, choices
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage


class Solver(Protocol):
    """What the recursion asks of a solver.

    `block` is how many states it takes at once. An answer worse than its start by more than
    `shortfall`, as a share of the money at stake, is not taken. Where a solver that `defers` fails,
    a start on which the search itself converged stands.
    """

    name: str
    block: int
    shortfall: float
    defers: bool

    def check(self, stage: Stage) -> None:
        """Raise InputError, with the reason, if this solver cannot take the period's model."""

    def held(self, stage: Stage) -> Flags:
        """The variables that the search settles, and this solver takes as given."""

    def solve(self, stage: Stage, boxes: Boxes, start: Solution) -> Solution | str:
        """The solution from these starts, or the reason why there is none."""


def solver_named(name: str, options: Mapping[str, Any] | None = None, log: bool = False) -> Solver:
    """`ipopt`, `highs`, or `pyomo:NAME` for any solver that Pyomo knows."""
    if name == "ipopt":
        from sellby.optimize.ipopt import Ipopt

        return Ipopt(options or {}, log)
    if name == "highs" or str(name).startswith("pyomo:"):
        from sellby.optimize.pyomo_solver import PyomoSolver

        return PyomoSolver(name, options or {}, log)
    others = (f"pyomo:{other}" for other in ("NAME", "scip", "pounce"))
    mend = choices(str(name), ("ipopt", "highs", *others))
    raise InputError(f"solver: unknown name {name!r}; {mend} (`sellby solvers` lists what works)")
