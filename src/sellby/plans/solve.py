"""The two ways to get a plan: solve a problem, or open a saved one."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.errors import InputError, SellbyWarning
from sellby.files import PathLike
from sellby.methods import driver
from sellby.methods.backward import Models, Progress
from sellby.methods.settings import DEFAULT_SAMPLES, Settings
from sellby.modelling.horizon import Customize, Horizon
from sellby.optimize.solvers import solver_named
from sellby.plans import plan_file
from sellby.plans.plan import Plan, named
from sellby.problem.families import likely_slips
from sellby.problem.fit_record import range_note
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
) -> Plan:
    """Find the best policy.

    Args:
        problem: From `load` or `Problem.from_dict`.
        solver: "ipopt", "highs", or "pyomo:NAME" for any solver that Pyomo knows.
        samples: Scenarios of each noise; by default 64, and more if the error asks for it.
        seed: Seeds every random number, so that a run repeats exactly.
        customize: `customize(m, period)` is called on each period's model, to add to it.
        method: "auto", "grid", "lookahead" or "cuts"; see docs/method.md.
        sampling: "stratified", or "independent" for plain random draws.
        grid: The nodes that each stock's grid has before it is refined.
        solver_options: Passed to the solver as they are.
        solver_log: Whether the solver prints its log.
        progress: Called as `progress(done, total)`.
    """
    settings = Settings(
        solver=solver,
        solver_options=dict(solver_options or {}),
        samples=DEFAULT_SAMPLES if samples is None else samples,
        seed=seed,
        sampling=sampling,
        method=method,
        grid=grid,
    )
    models = Models(Horizon(problem, customize))
    engine = solver_named(solver, solver_options, solver_log)
    report = progress or (lambda done, total: None)
    recursion, settings, summary = driver.run(models, engine, settings, report, samples is None)
    opening = named(recursion.opening_stage, recursion.opening.points, recursion.opening.value)
    notes = [*likely_slips(problem), range_note(problem.fit, opening.prices[0].tolist())]
    summary = replace(summary, warnings=(*summary.warnings, *filter(None, notes)))
    plan = Plan(models, settings, recursion.tables, summary)
    plan._opening = opening
    for doubt in plan.warnings:
        warnings.warn(doubt, SellbyWarning, stacklevel=2)
    return plan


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

    A plan for a user's formulation holds that file's code, which runs only with `run_code`. A file
    cannot hold a callback, a mean function or a SciPy distribution: pass `customize` or `problem`
    again for those.
    """
    horizon, saved, value = plan_file.read(path, run_code, problem, customize)
    # A file's solver could be the path of any program, so only the two built in are taken up.
    if saved.settings.solver not in ("ipopt", "highs") or saved.settings.solver_options:
        settings = replace(saved.settings, solver="ipopt", solver_options={})
    else:
        settings = saved.settings
    plan = Plan(Models(horizon), settings, saved.tables, saved.summary)
    stage, _ = plan._stage(1, None)
    points = np.array([[saved.opening.get(name, np.nan) for name in stage.variables.names]])
    if problem or customize:
        again = plan.decide().value
        if not abs(again - value) <= 1e-5 * abs(value) + saved.summary.error_estimate:
            fault = f"its opening value was {value:.6g} and is now {again:.6g}"
            raise InputError(
                f"{path}: {fault}; pass the problem and callback that it was solved with"
            )
    plan._opening = named(stage, points, np.array([value]))
    return plan
