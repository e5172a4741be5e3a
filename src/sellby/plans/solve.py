"""The two ways to get a plan: solve a problem, or open a saved one."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.errors import InputError, SellbyWarning
from sellby.files import PathLike
from sellby.methods.menus import Unlisted
from sellby.methods.method import Progress, Task, no_progress
from sellby.methods.models import Models
from sellby.methods.registry import check_name, solve_task
from sellby.methods.rollout.method import unfit
from sellby.methods.settings import DEFAULT_SAMPLES, Settings
from sellby.modelling.horizon import Customize, Horizon
from sellby.optimize.decide import Optimizer
from sellby.optimize.solvers import Unsuited, solver_named
from sellby.plans import plan_file
from sellby.plans.plan import Decision, Plan, decisions_of
from sellby.problem.fit_record import range_note
from sellby.problem.markets import likely_slips
from sellby.problem.schema import Problem


def solve(
    problem: Problem,
    solver: str = "ipopt",
    *,
    samples: int | None = None,
    seed: int = 0,
    customize: Customize | None = None,
    method: str = "auto",
    sampling: str = "stratified",
    grid: int | None = None,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: bool = False,
    progress: Progress | None = None,
    search: bool = True,
) -> Plan:
    """Find the best policy.

    Args:
        problem: From `load` or `Problem.from_dict`.
        solver: "ipopt", "highs", or "pyomo:NAME" for any solver that Pyomo knows.
        samples: Scenarios of each noise; by default 64, and more if the error asks for it.
        seed: Seeds every random number, so that a run repeats exactly.
        customize: `customize(m, period)` is called on each period's model, to add to it.
        method: "auto", "exact", "grid", "lookahead" or "cuts"; see docs/method.md.
        sampling: "stratified", or "independent" for plain random draws.
        grid: The nodes that each stock's grid has before it is refined.
        solver_options: Passed to the solver as they are.
        solver_log: Whether the solver prints its log.
        progress: Called as `progress(done, total)`.
        search: Whether sellby's own search gives the solver its starts. If not, the solver alone
            solves every subproblem from a plain start, which may be slow.
    """
    settings = Settings(
        solver=solver,
        solver_options=dict(solver_options or {}),
        samples=DEFAULT_SAMPLES if samples is None else samples,
        seed=seed,
        sampling=sampling,
        method=method,
        grid=grid,
        search=search,
    )
    check_name(method)
    models = Models(Horizon(problem, customize))
    optimizer = Optimizer(solver_named(solver, solver_options, solver_log), settings.search)
    task = Task(models, optimizer, settings, progress or no_progress, samples is None)
    try:
        plan = Plan(models, solve_task(task))
    except Unsuited as refusal:
        raise InputError(f"{refusal}; {_mend(task)}") from None
    notes = filter(None, [*likely_slips(problem), range_note(problem.fit, plan.decide().prices)])
    result = plan.engine.result
    plan = Plan(
        models, replace(result, summary=replace(result.summary, warnings=(*plan.warnings, *notes)))
    )
    for doubt in plan.warnings:
        warnings.warn(doubt, SellbyWarning, stacklevel=2)
    return plan


def decide_now(problem: Problem, *, seed: int = 0) -> Decision:
    """The opening decision alone, by one step of look-ahead, in a few hundredths of a second.

    It is approximate, and its `value` is the profit of the few periods that were looked at. A
    problem that the look-ahead cannot take is solved in full.

    Args:
        problem: From `load` or `Problem.from_dict`, with today's stock as `initial_stock`.
        seed: Seeds the simulation, so that a run repeats exactly.
    """
    from sellby.methods.rollout.opening import opening_decision

    models = Models(Horizon(problem), open_demand=True)
    first, seed = models.compiled(1, True), Settings(seed=seed).seed
    with suppress(Unlisted):
        if not unfit(first):
            point, value = opening_decision(models, seed)
            stocks = models.horizon.initial_stock[None]
            return decisions_of(first, stocks, point[None], np.array([value]))[0]
    return solve(problem, seed=seed).decide()


def _mend(task: Task) -> str:
    """What to change so that a solver takes the problem: one key, where that is enough."""
    horizon = task.models.horizon
    if horizon.problem.markets and horizon.problem.floor_demand:
        with suppress(InputError):
            models = Models(Horizon(horizon.problem.replace(floor_demand=False), horizon.customize))
            for number in range(1, horizon.length + 1):
                task.optimizer.solver.check(models.stage(number, number == 1, None, task.settings))
            return "set `floor_demand = false`, which lets demand fall below zero, or use ipopt"
    return "use the solver ipopt, or fixed or ladder prices"


def solved(subject: Problem | Plan) -> Plan:
    """The plan itself, or the problem solved with default options."""
    return subject if isinstance(subject, Plan) else solve(subject)


def load_plan(
    path: PathLike,
    *,
    run_code: bool = False,
    problem: Problem | None = None,
    customize: Customize | None = None,
) -> Plan:
    """Open a plan written by `Plan.save`.

    Args:
        path: The plan file.
        run_code: A plan for a user's formulation holds that file's code, which runs only if so.
        problem: The problem again, where it has a mean function or a SciPy distribution.
        customize: The callback again, where the plan was solved with one.
    """
    horizon, result = plan_file.read(path, run_code, problem, customize)
    # A file's solver could be the path of any program, so only the two built in are taken up.
    if result.settings.solver not in ("ipopt", "highs") or result.settings.solver_options:
        result = replace(
            result, settings=replace(result.settings, solver="ipopt", solver_options={})
        )
    plan, value = Plan(Models(horizon), result), result.opening_value
    if problem or customize:
        again = float(plan.engine.choose(1, None, afresh=True).values[0])
        if not abs(again - value) <= 1e-5 * abs(value) + result.summary.error_estimate:
            fault = f"its opening value was {value:.6g} and is now {again:.6g}"
            mend = "pass the problem and callback that it was solved with"
            raise InputError(f"{path}: {fault}; {mend}")
    return plan
