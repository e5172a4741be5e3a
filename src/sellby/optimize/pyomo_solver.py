"""HiGHS, and any other solver that Pyomo knows: one model for each state and choice of rungs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby import tolerances
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.optimize import enumeration, polylines, pyomo_runs, smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.expansion import expanded, finite, linear_obstacle
from sellby.optimize.search import best_of_each, may_peak_past_scales
from sellby.optimize.solution import Optimality, Solution, constraint_scales, solution_at
from sellby.optimize.solvers import Failure, Unsuited
from sellby.optimize.stage import Stage
from sellby.optimize.terms import Style

# The objective is written in these shares of its scale, which the gaps below refer to.
UNIT = 1e-4
_DEFAULTS: dict[str, dict[str, Any]] = {
    # A global solver would otherwise go on closing a gap far below the scenarios' own error.
    "scip": {
        "limits/absgap": 0.02,
        "limits/stallnodes": 20,
        "heuristics/multistart/freq": -1,
        "misc/catchctrlc": False,
    },
    "highs": {"mip_abs_gap": 1e-3, "mip_rel_gap": 0.0, "qp_iteration_limit": 20_000},
}
# With the search on, up to this many choices of rungs each get a solve of their own.
_RUNG_CHOICES = 64
# An answer further than this share of a span from its start is solved again from there.
_NEAR, _ROUNDS = 2e-3, 3
# A variable without a bound gets one this many spans out, and the next each time that it binds.
_REACHES = (1, 30, 1e3, 3e4, 1e6, 3e7)


@dataclass(frozen=True)
class Posed:
    """A solver's `model`, whose objective is (profit − `base`)/`unit`, and its decisions `z`."""

    model: Any
    z: list[Any]
    base: float
    unit: float


def posed(stage: Stage, box: Boxes, start: Solution, style: Style, integers: bool) -> Posed:
    """One state's problem within a finite `box`, scaled, with its variables at `start`."""
    model, point, scale = (
        pyo.ConcreteModel(),
        box.clip(start.points)[0],
        float(start.objective_scale[0]),
    )
    free = np.flatnonzero(box.lower[0] < box.upper[0]).tolist()
    model.z = pyo.Var(free)
    z: list[Any] = point.tolist()
    for n in free:
        unit = 1.0 if stage.variables.whole[n] else float(box.span[0, n])
        model.z[n].domain = pyo.Integers if stage.variables.whole[n] and integers else pyo.Reals
        model.z[n].bounds = float(box.lower[0, n] / unit), float(box.upper[0, n] / unit)
        model.z[n].set_value(z[n] / unit, skip_validation=True)
        z[n] = unit * model.z[n]
    compact = (
        None if style.sharp else polylines.functions(model, stage, box, point, z, scale, integers)
    )
    objective, *rows = compact or expanded(model, stage, box, point, z, style)
    local = stage.local(point[None], box.stocks, smoothing.exact_widths(stage, box, point[None]))
    sizes = 1e-2 * constraint_scales(local, box, point[None])[0]
    model.rows = pyo.ConstraintList()
    for g, size, equal, live in zip(rows, sizes.tolist(), stage.equalities, box.live, strict=True):
        for entry in g if isinstance(g, list) else [g / size] if live else []:
            if not isinstance(entry, float | int):
                model.rows.add(entry == 0 if equal else entry <= 0)
    base = float(np.nan_to_num(start.value[0]))
    model.objective = pyo.Objective(expr=(objective - base) / (UNIT * scale), sense=pyo.maximize)
    return Posed(model, z, base, UNIT * scale)


class PyomoSolver:
    """A solver behind Pyomo's SolverFactory."""

    block, defers, shortfall = 1, False, tolerances.PYOMO_SHORTFALL

    def __init__(self, name: str, options: Mapping[str, Any], log: bool) -> None:
        self.name, self._log = name, log
        self._factory_name = factory = pyomo_runs.available_name(name.removeprefix("pyomo:"))
        self._options = _DEFAULTS.get(factory.split("_")[0], {}) | dict(options)
        self._nonlinear, self._integers = pyomo_runs.abilities(factory)
        if not (self._nonlinear or self._integers) and (failure := pyomo_runs.trial(factory, {})):
            raise InputError(f"solver: {name} fails on a tiny problem: {failure}")
        # A limit on iterations or time is a fair option, even where the tiny problem passes it.
        if options and "Error" in (failure := pyomo_runs.trial(factory, self._options)):
            raise InputError(f"solver: {name} fails with the options {dict(options)}: {failure}")

    def check(self, stage: Stage) -> None:
        """Refuse what is not an LP, a convex QP or a MILP, if this solver needs one."""
        if not self._nonlinear and (reason := linear_obstacle(stage)):
            fault = f"{self.name} takes only an LP, a convex QP or a MILP, and here {reason}"
            raise Unsuited(f"{stage.compiled.where}, at any stock: {fault}")

    def takes(self, stage: Stage, boxes: Boxes, alone: bool = False) -> Flags:
        """Whole numbers, if it knows them; and ladders, by a solve for each choice of rungs."""
        variables = stage.variables
        ladders = variables.flags(variables.ladders)
        choices = enumeration.value_counts(stage, boxes)[:, ladders].prod(axis=1).max()
        wholes = variables.whole & ~enumeration.forced(stage) & self._integers
        return wholes | (ladders & self._integers & (alone or choices <= _RUNG_CHOICES))

    def solve(
        self, stage: Stage, boxes: Boxes, start: Solution, alone: bool = False
    ) -> Solution | Failure:
        """The solution at the one state of `boxes`, or the solver's reason for having none."""
        ladders = stage.variables.flags(stage.variables.ladders) & boxes.free & self._integers
        choices, answers = enumeration.combinations(stage, boxes, ladders)[1], []
        failure = Failure("no choice of rungs is feasible", infeasible=True)
        for row in range(len(choices)):
            answer = self._solve(stage, choices[[row]], start)
            if isinstance(answer, Solution):
                answers.append(answer)
            elif not (failure := answer).infeasible:
                return failure
        if not answers:
            return failure
        return best_of_each(Solution.joined(answers), np.zeros(len(answers), dtype=np.intp))

    def _solve(self, stage: Stage, box: Boxes, start: Solution) -> Solution | Failure:
        """Smoothing and straight pieces are set at the start, so a far answer is a new start."""
        answer: Solution | Failure = start
        for _ in range(_ROUNDS):
            answer = self._once(stage, box, start)
            if isinstance(answer, Failure):
                break
            moves = np.abs(answer.points - box.clip(start.points)) / box.span
            gain = answer.smoothed_value - start.smoothed_value
            if (
                moves.max() <= _NEAR
                or (np.abs(gain) <= tolerances.POLYLINE_NEARBY * answer.objective_scale).all()
            ):
                break
            start = answer
        return answer

    def _once(self, stage: Stage, box: Boxes, start: Solution) -> Solution | Failure:
        style = Style.of(stage, binaries=self._integers and not linear_obstacle(stage), scaled=True)
        points, proven, before = box.clip(start.points), True, -np.inf
        missing = np.isinf([box.lower, box.upper])
        # A provisional bound that does not bind proves nothing where there may be a second peak.
        doubtful = missing[..., stage.variables.scale > 0].any() and may_peak_past_scales(stage)
        for reach in _REACHES if box.free.any() else ():
            bounded = finite(box, points[0], reach)
            problem = posed(stage, bounded, start, style, self._integers)
            if pyo.is_constant(problem.model.objective.expr) and not len(problem.model.rows):
                break
            outcome = pyomo_runs.run(self._factory_name, problem.model, self._options, self._log)
            infeasible = "infeasible" in outcome.status.lower()
            if not outcome.loaded:
                if infeasible and reach < _REACHES[1] and missing.any():
                    continue
                return Failure(f"it ended with the status `{outcome.status}`", infeasible)
            points, proven = (
                self._loaded(stage, bounded, problem),
                outcome.solved and self._integers,
            )
            on_edge = (
                np.isclose([bounded.lower, bounded.upper], points, rtol=1e-6, atol=0) & missing
            )
            # Where profit is flat out to the edge, a wider range would only move the edge.
            further = on_edge.any() or (doubtful and reach == _REACHES[0])
            if not further or (value := pyo.value(problem.model.objective)) <= before + 1:
                break
            before = value
        answer = solution_at(stage, box, points)
        answer.violation = np.maximum(answer.violation - tolerances.PYOMO_VIOLATION, 0)
        answer.multipliers = start.multipliers.copy()
        answer.optimality[:] = Optimality.GLOBAL if proven and not doubtful else Optimality.LOCAL
        return answer

    def _loaded(self, stage: Stage, box: Boxes, problem: Posed) -> Floats:
        found = np.array([[pyo.value(entry, exception=False) for entry in problem.z]], dtype=float)
        found = np.where(np.isnan(found), box.middle, found)
        return box.clip(np.where(stage.variables.whole & self._integers, np.round(found), found))
