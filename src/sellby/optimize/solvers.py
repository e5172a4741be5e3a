"""What a solver must offer, and choosing one by its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sellby.arrays import Flags, Indices
from sellby.errors import InputError, choices
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage


@dataclass(frozen=True)
class Failure:
    """Why a solver has no answer, and whether it says that there is none."""

    reason: str
    infeasible: bool = False


class Unsuited(InputError):
    """A solver cannot take this kind of model. `solve` adds what to change."""


class Solver(Protocol):
    """A route to one solver.

    Attributes:
        name: As the user gave it.
        block: How many states it takes at once.
        shortfall: An answer worse than its start by more than this share is not taken.
        defers: Whether, where it fails, a start on which the search converged may stand.
    """

    name: str
    block: int
    shortfall: float
    defers: bool

    def check(self, stage: Stage) -> None:
        """Raise Unsuited, with the reason, if this solver cannot take the period's model."""

    def takes(self, stage: Stage, boxes: Boxes, alone: bool = False) -> Flags:
        """The discrete variables that it decides itself; `alone` says that there is no search."""

    def solve(
        self, stage: Stage, boxes: Boxes, start: Solution, alone: bool = False
    ) -> Solution | Failure:
        """The solution within `boxes`. With `alone`, the `start` is a plain one."""


def solver_named(name: str, options: Mapping[str, Any] | None = None, log: bool = False) -> Solver:
    """The solver `ipopt`, `highs` or `pyomo:NAME`, with `options`, printing its `log` or not."""
    if name == "ipopt":
        from sellby.optimize.ipopt import Ipopt

        return Ipopt(options or {}, log)
    if name == "highs" or str(name).startswith("pyomo:"):
        from sellby.optimize.pyomo_solver import PyomoSolver

        return PyomoSolver(name, options or {}, log)
    others = (f"pyomo:{other}" for other in ("NAME", "scip", "pounce"))
    mend = choices(str(name), ("ipopt", "highs", *others))
    raise InputError(f"solver: unknown name {name!r}; {mend} (`sellby solvers` lists what works)")


def solve_each(
    solver: Solver, stage: Stage, boxes: Boxes, start: Solution, alone: bool
) -> tuple[Solution, dict[int, Failure]]:
    """The solver's answer at every state, and by row the failures, where the start stands.

    A block that fails is split, so that one hard state costs no other its answer.
    """
    found, failures = start[np.arange(len(boxes))], dict[int, Failure]()
    movable = np.flatnonzero((boxes.lower < boxes.upper).any(axis=1))
    waiting: list[Indices] = [
        movable[n : n + solver.block] for n in range(0, len(movable), solver.block)
    ]
    while waiting:
        rows = waiting.pop(0)
        answer, excused = solver.solve(stage, boxes[rows], start[rows], alone), start.settled[rows]
        excused = excused & (solver.defers and not alone)
        if isinstance(answer, Solution):
            found[rows] = answer
        elif len(rows) == 1 or excused.all():
            failures |= dict.fromkeys(rows.tolist(), answer)
            if not (answer.infeasible or excused.all() or solver.defers):
                # The solve will stop here, so the other states need not be tried.
                return found, dict.fromkeys(np.concatenate([rows, *waiting]).tolist(), answer)
        else:
            waiting[:0] = (
                [rows[excused], rows[~excused]] if excused.any() else np.array_split(rows, 2)
            )
    return found, failures
