"""A global solver's bound on a period that is not proven concave."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sellby import tolerances
from sellby.errors import InputError
from sellby.optimize import enumeration, pyomo_runs
from sellby.optimize.boxes import boxes_of
from sellby.optimize.expansion import finite, linear_obstacle
from sellby.optimize.pyomo_solver import posed
from sellby.optimize.solution import solution_at
from sellby.optimize.terms import Style
from sellby.plans.lookup import typical_stocks
from sellby.plans.plan import Plan
from sellby.verification.properties import Property

_PERIODS, _RUNG_CHOICES = 4, 200


def proofs(plan: Plan, time_limit: float) -> Iterator[Property]:
    """A bound on the opening decision, and on a few later periods at a typical stock.

    Each takes next period's table as given, and has `time_limit` seconds.
    """
    if not 0 < time_limit < np.inf:
        raise InputError(f"time_limit: must be a number of seconds above 0, not {time_limit!r}")
    try:
        solver = pyomo_runs.available_name("scip")
    except InputError:
        raise InputError("prove: needs the global solver SCIP; pip install pyscipopt") from None
    for period in (
        np.unique(np.linspace(1, plan.engine.horizon.length, _PERIODS).round()).astype(int).tolist()
    ):
        stocks = None if period == 1 else typical_stocks(plan, period, 3)
        holds, detail = _bounded(
            plan, period, None if stocks is None else stocks[[len(stocks) // 2]], solver, time_limit
        )
        yield Property(f"global_bound_period_{period}", holds, "proof", detail)


def _bounded(
    plan: Plan, period: int, stocks: object, solver: str, seconds: float
) -> tuple[bool, str]:
    stage, states, points = plan.engine.solved_stage(period, stocks)
    where = f"at stock [{', '.join(f'{x:.6g}' for x in states[0])}]"
    if stage.is_concave:
        return True, f"{where} the problem is concave, so the gap is 0"
    whole, variables = boxes_of(stage, states), stage.variables
    start, box = solution_at(stage, whole, points), finite(whole, points[0], 0)
    held = variables.flags(variables.ladders) | enumeration.forced(stage)
    if enumeration.value_counts(stage, box)[0, held].prod() > _RUNG_CHOICES:
        # A ladder taken as a range can only raise the bound.
        held = enumeration.forced(stage)
    choices = enumeration.combinations(stage, box, held & box.free)[1]
    style = replace(Style.of(stage, binaries=not linear_obstacle(stage), scaled=True), sharp=True)
    value, bound = float(start.value[0]), -np.inf
    scale = max(abs(value), 1e-2 * float(start.objective_scale[0]))
    for row in range(len(choices)):
        choice = choices[[row]]
        if not choice.free.any():
            only = solution_at(stage, choice, choice.lower)
            bound = max(bound, float(only.merit[0]))
            continue
        try:
            problem = posed(stage, choice, start, style, integers=True)
        except InputError as refusal:
            return False, f"{where} there is no bound: {str(refusal).rpartition(': ')[2]}"
        gap = tolerances.WARN_AT / 10 * scale / problem.unit
        options = {"limits/time": max(seconds / len(choices), 0.5), "limits/absgap": gap}
        outcome = pyomo_runs.run(solver, problem.model, options)
        if "Error" in outcome.status:
            return False, f"{where} SCIP failed: {outcome.status}"
        if outcome.status != "infeasible":
            found = np.inf if outcome.bound is None or abs(outcome.bound) > 1e19 else outcome.bound
            bound = max(bound, problem.base + problem.unit * found)
    if not np.isfinite(bound):
        return False, f"{where} SCIP found no bound in {seconds:g} s; the plan has {value:.6g}"
    gap = max(bound - value, 0) / scale
    ends = [
        f"{variables.names[n]} ≤ {box.upper[0, n]:.4g}"
        for n in np.flatnonzero(np.isinf(whole.upper[0]))
    ]
    figures = f"SCIP's bound is {bound:.6g} and the plan has {value:.6g}"
    within = f", for {' and '.join(ends)}" if ends else ""
    return (
        gap <= tolerances.WARN_AT,
        f"{where} {figures}: a gap of {gap:.3%}{within}",
    )
