"""The bridge to Ipopt: many states as one sparse problem, with exact derivatives."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sellby import tolerances
from sellby.arrays import Flags
from sellby.errors import InputError
from sellby.optimize import smoothing
from sellby.optimize.boxes import Boxes
from sellby.optimize.interrupts import interrupts_deferred
from sellby.optimize.nlp import Callbacks, form_of
from sellby.optimize.solution import Solution, adopt, solution_at
from sellby.optimize.solvers import Failure
from sellby.optimize.stage import Stage, Widths

# The problem comes scaled, and its small blocks need none of the care that MUMPS takes by default.
_ALWAYS: dict[str, Any] = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",
    "nlp_scaling_method": "none",
    "constr_viol_tol": 1e-8,
    "mumps_mem_percent": 100,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
# From the search's optimum, with its multipliers, the barrier may begin almost closed.
_AT_OPTIMUM = {f"warm_start_{name}": 1e-11 for name in (*_PUSHES, "mult_bound_push")} | {
    "warm_start_init_point": "yes",
    "mu_init": 1e-11,
    "bound_relax_factor": 0.0,
    "min_refinement_steps": 0,
    "tol": 1e-6,
    "compl_inf_tol": 1e-8,
    "max_iter": 25,
}
_FROM_AFAR = {
    "mu_init": 1e-3,
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "max_iter": 300,
    "honor_original_bounds": "yes",
}
_FROM_NEARBY = _FROM_AFAR | dict.fromkeys((*_PUSHES, "mu_init"), 1e-6) | {"max_iter": 100}
# Solved, solved to an acceptable level, and no step left that a float can hold.
_SOLVED, _INFEASIBLE = (0, 1, 3), 2
# The smoothing of the first solve from a plain start, where every kink may be far away.
_FIRST_LEVEL = 0.3
_OTHER_STARTS = 0.1, 0.9


class Ipopt:
    """Ipopt through cyipopt."""

    name, block, shortfall = "ipopt", 2_000, tolerances.IPOPT_SHORTFALL

    def __init__(self, options: Mapping[str, Any], log: bool) -> None:
        try:
            import cyipopt
        except ImportError as error:
            mend = "pip install cyipopt-wheels==1.7.0.dev0, or see docs/solvers.md"
            raise InputError(f"solver: ipopt is not installed ({error}); {mend}") from None
        self._problem = cyipopt.Problem
        # At a real kink no gradient vanishes, so Ipopt may be unable to confirm a true optimum.
        self.defers = not options
        self._options = ({"print_level": 5} if log else {}) | dict(options)

    def check(self, stage: Stage) -> None:
        """Ipopt takes every model that compiles."""

    def takes(self, stage: Stage, boxes: Boxes, alone: bool = False) -> Flags:
        """Ipopt knows no whole numbers and no ladders."""
        return np.zeros(len(stage.variables), dtype=bool)

    def solve(
        self, stage: Stage, boxes: Boxes, start: Solution, alone: bool = False
    ) -> Solution | Failure:
        """The solution of all the states, or Ipopt's reason for stopping without one."""
        if alone:
            return self._alone(stage, boxes, start)
        if stage.structure.recourse:
            return self.narrowing(
                stage,
                boxes,
                start,
                tolerances.WIDEST / tolerances.NARROWING**2,
                _FROM_NEARBY | {"max_iter": 30},
            )
        widths = smoothing.measure(stage, boxes, start.points).widths()
        return self._solve(stage, boxes, start, widths, _AT_OPTIMUM)

    def _alone(self, stage: Stage, boxes: Boxes, start: Solution) -> Solution | Failure:
        """From the plain start; and, where V may have several peaks, from near each end too."""
        best = self.narrowing(stage, boxes, start, _FIRST_LEVEL, _FROM_AFAR)
        peaked = stage.future and not stage.future.concave
        for share in _OTHER_STARTS if peaked and isinstance(best, Solution) else ():
            other = replace(start, points=boxes.clip(boxes.origin + share * boxes.span))
            found = self.narrowing(stage, boxes, other, tolerances.WIDEST)
            if isinstance(found, Solution) and isinstance(best, Solution):
                adopt(best, np.arange(len(boxes)), found)
        return best

    def narrowing(
        self,
        stage: Stage,
        boxes: Boxes,
        start: Solution,
        level: float,
        options: dict[str, Any] = _FROM_NEARBY,
    ) -> Solution | Failure:
        """Solve with kinks smoothed by `level`, and again each time that the smoothing narrows."""
        answer = self._narrowed(stage, boxes, start, level, options)
        if isinstance(answer, Failure):
            return answer
        found = solution_at(stage, boxes, boxes.clip(answer.points))
        found.multipliers = answer.multipliers
        if not stage.structure.recourse:
            found.violation = answer.violation
        return found

    def _narrowed(
        self, stage: Stage, boxes: Boxes, start: Solution, level: float, options: dict[str, Any]
    ) -> Solution | Failure:
        best, recourse = start, bool(stage.structure.recourse)
        while True:
            spacing = smoothing.measure(stage, boxes, best.points)
            # Where a recourse has no room, as an outlet with no leftovers, Ipopt needs a little.
            room = min(level, tolerances.WIDEST) / 10 * (level > 1.01 * tolerances.NARROWEST)
            answer = self._solve(stage, boxes, best, spacing.widths(level), options, room)
            if isinstance(answer, Failure):
                # So near a real kink, the last smoothing that Ipopt could take is close enough.
                close = best is not start and level < tolerances.SHARP / 10 and self.defers
                return best if close else answer
            best, options = answer, _FROM_NEARBY
            if level <= max(
                0 if recourse else spacing.sharpness.min() / 10, 1.01 * tolerances.NARROWEST
            ):
                return best
            level = max(level / tolerances.NARROWING, tolerances.NARROWEST)

    def _solve(
        self,
        stage: Stage,
        boxes: Boxes,
        start: Solution,
        widths: Widths,
        options: dict[str, Any],
        room: float = 0.0,
    ) -> Solution | Failure:
        with np.errstate(all="ignore"), interrupts_deferred() as interrupted:
            callbacks = Callbacks(form_of(stage, boxes, start.points, widths), start, interrupted)
            problem = self._problem(problem_obj=callbacks, **callbacks.shape(room))
            for key, value in (_ALWAYS | options | self._options).items():
                _set_option(problem, key, value)
            duals = callbacks.first_duals() if options is _AT_OPTIMUM else {}
            x, result = problem.solve(callbacks.first, **duals)
            sys.stdout.flush()
            callbacks.raise_caught()
            if result["status"] not in _SOLVED:
                reason = str(result["status_msg"].decode()).rstrip(".")
                return Failure(reason, result["status"] == _INFEASIBLE)
            points, gains, violation, multipliers = callbacks.answer(x, result["mult_g"])
        # The search smoothed kinks a little differently, so only the change is comparable.
        return replace(
            start,
            points=points,
            value=start.value + gains,
            smoothed_value=start.smoothed_value + gains,
            violation=violation,
            multipliers=multipliers,
            settled=np.ones(len(boxes), dtype=bool),
        )


def _set_option(problem: Any, key: str, value: Any) -> None:
    # Ipopt tells 1 from 1.0, which a user should not have to. A wrong guess only prints a remark.
    number = type(value) is int and not key.endswith(
        ("iter", "level", "steps", "order", "scaling", "percent")
    )
    for spelled in (float(value), value) if number else (value,):
        try:
            return problem.add_option(key, spelled)
        except TypeError:
            continue
    mend = "see Ipopt's list of options"
    raise InputError(f"solver option {key}={value}: Ipopt rejects it; {mend}")
