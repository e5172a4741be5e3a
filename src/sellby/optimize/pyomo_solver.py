"""HiGHS, and any other solver that Pyomo knows: one expanded model for each state.

The model is written within a box around the search's start, where most scenarios cannot reach
their kinks, which keeps it small. If the solver ends on the box's edge, the box moves and grows.
"""

import importlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.optimize.boxes import Boxes
from sellby.optimize.expansion import exact_widths, linear_obstacle, local_model
from sellby.optimize.solution import Solution, constraint_scales, violations
from sellby.optimize.stage import Stage

_RADIUS, _MOVES = 2e-3, 4
# Pyomo's plain names for these want a program on the PATH; the second works from a pip install.
_ALTERNATIVES = {"scip": "scip_direct"}
_PLUGINS = {"pounce": "pyomo_pounce"}
# A global solver would otherwise go on closing a gap far below the scenarios' own error.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "scip": {
        "limits/absgap": 0.1,
        "limits/stallnodes": 20,
        "heuristics/multistart/freq": -1,
        "misc/catchctrlc": False,
    },
    "highs": {"mip_abs_gap": 1e-4, "qp_iteration_limit": 20_000},
}
_SOLVED = ("optimal", "locallyOptimal", "globallyOptimal")


class PyomoSolver:
    """A solver behind Pyomo's SolverFactory."""

    block, defers = 1, False
    # Its model approximates the rounding and V by straight pieces, which costs about this much.
    shortfall = 2e-5

    def __init__(self, name: str, options: Mapping[str, Any], log: bool) -> None:
        self.name, self._log = name, log
        self._factory_name = available_name(name.removeprefix("pyomo:"))
        self._options = _DEFAULTS.get(self._factory_name.split("_")[0], {}) | dict(options)
        self._linear = not takes_nonlinear(self._factory_name)
        if self._linear and (failure := _try(self._factory_name, nonlinear=False)):
            raise InputError(f"solver: {name} fails on a tiny problem: {failure}")
        if options and (failure := _try(self._factory_name, False, self._options)):
            raise InputError(f"solver: {name} fails with the options {dict(options)}: {failure}")

    def check(self, stage: Stage) -> None:
        """Refuse what is not an LP, a convex QP or a MILP, if this solver needs one."""
        if self._linear and (reason := linear_obstacle(stage)):
            fault = f"{self.name} takes only an LP, a convex QP or a MILP, and here {reason}"
            mend = "use the solver ipopt, or fixed or ladder prices"
            raise InputError(f"{stage.compiled.where}, at any stock: {fault}; {mend}")

    def held(self, stage: Stage) -> Flags:
        """Ladder prices; and whole numbers too, unless this is a MILP solver."""
        return stage.variables.discrete & ~(stage.variables.whole & self._linear)

    def solve(self, stage: Stage, boxes: Boxes, start: Solution) -> Solution | str:
        """The solution at the boxes's one state, or the solver's reason for having none."""
        best, failure = None, ""
        point, radius = start.points[0], _RADIUS * boxes.span[0]
        for _ in range(_MOVES):
            radius = np.where(stage.variables.whole, np.maximum(np.ceil(radius), 2), radius)
            model, unit = local_model(
                stage, boxes, point, radius, start.objective_scale[0], self._linear
            )
            if pyo.is_constant(model.objective.expr):
                return start
            if failure := _run(self._factory_name, model, self._options, self._log):
                radius = radius * 1.7
                continue
            step = np.zeros_like(point)
            step[list(model.step)] = [entry.value or 0.0 for entry in model.step.values()]
            step = np.where(stage.variables.whole, np.round(step), step) * unit
            found = _judged(stage, boxes, boxes.clip(point + step), start)
            gained = (
                found.smoothed_value > (best or start).smoothed_value + 1e-9 * start.objective_scale
            )
            best = found if gained or best is None else best
            if not gained or (np.abs(step) < 0.999 * radius).all():
                break
            point, radius = found.points[0], 3 * radius
        return best or failure


def _judged(stage: Stage, boxes: Boxes, points: Floats, start: Solution) -> Solution:
    """A solver's point, valued by the compiled model and not by the solver's own figures."""
    local = stage.local(points, boxes.stocks, exact_widths(stage, boxes, start.points))
    scaled = local.values[:, 1:] / constraint_scales(local, boxes, points)
    # Straight pieces may miss a rounded constraint by a sliver of the box.
    violation = np.maximum(violations(stage, scaled) - 1e-5, 0) * boxes.live
    value = local.values[:, 0]
    return Solution(
        points,
        value,
        value.copy(),
        start.objective_scale,
        violation,
        start.multipliers,
        np.ones(1, bool),
    )


def available_name(name: str) -> str:
    """The name under which Pyomo can run this solver here."""
    with suppress(ImportError):
        importlib.import_module(_PLUGINS.get(name, "pyomo"))
    for candidate in (name, _ALTERNATIVES.get(name)):
        with _silenced(), suppress(Exception):
            if candidate and pyo.SolverFactory(candidate).available(exception_flag=False):
                return candidate
    fault = "is not installed" if name in pyo.SolverFactory else "is not a solver that Pyomo knows"
    raise InputError(f"solver: {name!r} {fault}; `sellby solvers` lists what works here")


@cache
def takes_nonlinear(name: str) -> bool:
    """Whether the solver gets a tiny nonlinear problem right."""
    return "highs" not in name and not _try(name, nonlinear=True)


def _try(name: str, nonlinear: bool, options: Mapping[str, Any] | None = None) -> str:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.5, 4), initialize=2)
    model.cap = pyo.Constraint(expr=model.x <= 3)
    gain = 2 * pyo.sqrt(model.x) - model.x if nonlinear else model.x
    model.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
    failure = _run(name, model, options or {}, log=False)
    right = abs(model.x.value - (1 if nonlinear else 3)) < 0.25
    return failure or ("" if right else "it gives a wrong answer")


def _run(name: str, model: Any, options: Mapping[str, Any], log: bool) -> str:
    """Solve and load the solution; or say why not. The status is read before anything is loaded."""
    with _silenced():
        try:
            solver = pyo.SolverFactory(name)
            solver.options.update(options)
            results = solver.solve(model, load_solutions=False, tee=log)
            # A global solver that ran out of nodes has a point, whose worth is judged afterwards.
            stalled = "limits/stallnodes" in options and len(results.solution) > 0
            if str(results.solver.termination_condition) not in _SOLVED and not stalled:
                return f"it ended with the status `{results.solver.termination_condition}`"
            model.solutions.load_from(results)
        except Exception as error:
            return f"{type(error).__name__}: {str(error).strip().splitlines()[0][:200]}"
    return ""


@contextmanager
def _silenced() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
