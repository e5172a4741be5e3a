"""The bridge to Ipopt: many states as one block-diagonal problem, with exact derivatives."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import Solution, constraint_scales, violations
from sellby.optimize.stage import Local, Stage, Widths

# The problem is scaled here, and its start is close, so the barrier may begin almost closed.
_OPTIONS: dict[str, Any] = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "tol": 1e-6,
    "constr_viol_tol": 1e-8,
    "compl_inf_tol": 1e-8,
    "max_iter": 25,
    # Small blocks need none of the care that MUMPS takes by default.
    "mumps_mem_percent": 100,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
    "mu_init": 1e-11,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-11,
    "warm_start_bound_frac": 1e-11,
    "warm_start_slack_bound_push": 1e-11,
    "warm_start_slack_bound_frac": 1e-11,
    "warm_start_mult_bound_push": 1e-11,
}
# Solved, solved to an acceptable level, and no step left that a float can hold.
_SOLVED = (0, 1, 3)
# Profit is often flat in a variable, as in a limit above all demand. One such state would stall
# the line search of all, so a slight pull towards the start makes each optimum unique.
_TETHER = 1e-2


class Ipopt:
    """Ipopt through cyipopt."""

    name = "ipopt"
    block = 2_000
    shortfall = 1e-8

    def __init__(self, options: Mapping[str, Any], log: bool) -> None:
        try:
            import cyipopt
        except ImportError as error:
            mend = "pip install cyipopt-wheels==1.7.0.dev0, or see docs/solvers.md"
            raise InputError(f"solver: ipopt is not installed ({error}); {mend}") from None
        self._problem = cyipopt.Problem
        # At a real kink no gradient vanishes, so Ipopt may be unable to confirm a true optimum.
        self.defers = not options
        self._options = _OPTIONS | ({"print_level": 5} if log else {}) | dict(options)

    def check(self, stage: Stage) -> None:
        """Ipopt takes every model that compiles."""

    def held(self, stage: Stage) -> Flags:
        """Ipopt knows no whole numbers and no ladders."""
        return stage.variables.discrete

    def solve(self, stage: Stage, boxes: Boxes, start: Solution) -> Solution | str:
        """The solution of all the states, or Ipopt's reason for stopping without one."""
        with np.errstate(all="ignore"):
            return self._solve(stage, boxes, start)

    def _solve(self, stage: Stage, boxes: Boxes, start: Solution) -> Solution | str:
        widths = smoothing.measure(stage, boxes, start.points).widths()
        blocks = _Blocks(stage, boxes, start, widths)
        rows = np.tile(stage.equalities[blocks.live], len(boxes))
        problem = self._problem(
            n=blocks.first.size,
            m=len(rows),
            problem_obj=blocks,
            lb=blocks.scaled(boxes.lower),
            ub=blocks.scaled(boxes.upper),
            cl=np.where(rows, 0.0, -np.inf),
            cu=np.zeros(len(rows)),
        )
        for key, value in self._options.items():
            _set_option(problem, key, value)
        duals = start.multipliers[:, blocks.live] * blocks.scales / start.objective_scale[:, None]
        pull = blocks.gradient(blocks.first) + (duals[:, None] @ blocks.normals()).reshape(-1)
        at_lower = (start.points <= boxes.lower + 1e-9 * boxes.span)[:, blocks.free].ravel()
        at_upper = (start.points >= boxes.upper - 1e-9 * boxes.span)[:, blocks.free].ravel()
        solution, result = problem.solve(
            blocks.first,
            lagrange=duals.ravel(),
            zl=np.maximum(pull, 0) * at_lower,
            zu=np.maximum(-pull, 0) * at_upper,
        )
        sys.stdout.flush()
        if result["status"] not in _SOLVED:
            return str(result["status_msg"].decode()).rstrip(".")
        return blocks.solution(solution, result["mult_g"])


def _set_option(problem: Any, key: str, value: Any) -> None:
    # Ipopt tells 1 from 1.0, which a user should not have to.
    spelled = isinstance(value, int) and key.endswith(("tol", "time", "factor", "init", "push"))
    try:
        problem.add_option(key, float(value) if spelled else value)
    except TypeError:
        mend = "see Ipopt's list of options"
        raise InputError(f"solver option {key}={value}: Ipopt rejects it; {mend}") from None


class _Blocks:
    """cyipopt's callbacks. Ipopt minimises, in units of each state's spans and money scale."""

    def __init__(self, stage: Stage, boxes: Boxes, start: Solution, widths: Widths) -> None:
        self.stage, self.boxes, self.start, self.widths = stage, boxes, start, widths
        self.free = np.flatnonzero(boxes.free)
        self.span, self.objective_scale = boxes.span[:, self.free], start.objective_scale[:, None]
        self.first = self.scaled(start.points)
        self._at = self.first.copy()
        self.local = local = stage.local(start.points, boxes.stocks, widths)
        self.first_values = local.values[:, 0].copy()
        self.all_scales = constraint_scales(local, boxes, start.points)
        moving = local.gradients[:, 1:, self.free].any(axis=(0, 2))
        self.live = np.flatnonzero(boxes.live & moving)
        self.scales = self.all_scales[:, self.live]
        self.triangle = np.tril_indices(len(self.free))

    def scaled(self, points: Floats) -> Floats:
        return (points[:, self.free] / self.span).ravel()

    def points(self, x: Floats) -> Floats:
        points = self.start.points.copy()
        points[:, self.free] = x.reshape(self.span.shape) * self.span
        return points

    def at(self, x: Floats) -> Local:
        if not np.array_equal(x, self._at):
            self._at = x.copy()
            self.local = self.stage.local(self.points(x), self.boxes.stocks, self.widths)
        return self.local

    def normals(self) -> Floats:
        gradients = self.local.gradients[:, self.live + 1][..., self.free]
        return gradients * self.span[:, None] / self.scales[..., None]

    def objective(self, x: Floats) -> float:
        tether = _TETHER / 2 * ((x - self.first) ** 2).sum()
        return float(tether - (self.at(x).values[:, :1] / self.objective_scale).sum())

    def gradient(self, x: Floats) -> Floats:
        gains = self.at(x).gradients[:, 0, self.free] * self.span / self.objective_scale
        return _TETHER * (x - self.first) - gains.ravel()

    def constraints(self, x: Floats) -> Floats:
        return (self.at(x).values[:, self.live + 1] / self.scales).ravel()

    def jacobian(self, x: Floats) -> Floats:
        self.at(x)
        return self.normals().ravel()

    def jacobianstructure(self) -> tuple[Any, Any]:
        states, size = self.span.shape
        state, row, column = np.indices((states, len(self.live), size)).reshape(3, -1)
        return state * len(self.live) + row, state * size + column

    def hessian(self, x: Floats, duals: Floats, factor: float) -> Floats:
        weights = np.zeros(self.local.values.shape)
        weights[:, 0] = -factor / self.start.objective_scale
        weights[:, self.live + 1] = duals.reshape(self.scales.shape) / self.scales
        total = np.einsum("nf,nfij->nij", weights[:, self.stage.curved], self.at(x).hessians)
        rows, columns = self.triangle
        entries = total[:, self.free[rows], self.free[columns]]
        entries = np.nan_to_num(entries * self.span[:, rows] * self.span[:, columns])
        return (entries + factor * _TETHER * (rows == columns)).ravel()

    def hessianstructure(self) -> tuple[Any, Any]:
        corners = np.arange(len(self.boxes))[:, None] * len(self.free)
        return (corners + self.triangle[0]).ravel(), (corners + self.triangle[1]).ravel()

    def solution(self, x: Floats, duals: Floats) -> Solution:
        boxes, values = self.boxes, self.at(x).values
        multipliers = np.zeros_like(self.all_scales)
        multipliers[:, self.live] = (
            duals.reshape(self.scales.shape) * self.objective_scale / self.scales
        )
        violation = violations(self.stage, values[:, 1:] / self.all_scales) * boxes.live
        # The search rounded kinks a little differently, so only the change is comparable.
        rounded = self.start.smoothed_value + values[:, 0] - self.first_values
        settled = np.ones(len(boxes), dtype=bool)
        return Solution(
            self.points(x),
            rounded,
            rounded.copy(),
            self.start.objective_scale,
            violation,
            multipliers,
            settled,
        )
