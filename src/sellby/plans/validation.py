"""A confidence interval on how far a plan falls short of the true optimum.

The optimum of a problem sampled at random is, on average, at least the true optimum, while a fixed
policy's value on that sample is unbiased. Their difference, over independent replications, bounds
the gap (Mak, Morton and Wood, Operations Research Letters 24, 1999).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from sellby import limits
from sellby.errors import InputError, require_whole
from sellby.methods.backward import Backward, Recursion, backward_induction, origin
from sellby.methods.cuts import Cuts
from sellby.methods.method import Task
from sellby.methods.settings import Settings
from sellby.methods.tabulate import Lines, Plane
from sellby.optimize.decide import Optimizer
from sellby.optimize.solvers import solver_named
from sellby.optimize.stage import Future
from sellby.plans.plan import Plan
from sellby.plans.solve import solved
from sellby.problem.schema import Problem
from sellby.values.tables import Table


@dataclass(frozen=True)
class Gap:
    """The optimality gap in money: each replication's, their mean, and a one-sided interval."""

    gaps: tuple[float, ...]
    mean: float
    ci95: tuple[float, float]
    samples: int

    def __str__(self) -> str:
        basis = f"{len(self.gaps)} replications of {self.samples} independent draws"
        return f"With 95% confidence, no policy earns more than {self.ci95[1]:.3g} more ({basis})."


def validate(
    plan: Plan | Problem, *, replications: int = 20, samples: int = 256, seed: int = 0
) -> Gap:
    """Solve the problem again on independent samples, and bound what the plan leaves unearned.

    Args:
        plan: A plan, or a problem to solve first.
        replications: How many independent samples there are.
        samples: The draws in each; the bound narrows as they grow. Counts are averaged exactly.
        seed: Seeds the draws.
    """
    replications = require_whole("replications", replications, 2, limits.REPLICATIONS)
    plan = solved(plan)
    if plan.method not in ("direct", "grid", "cuts"):
        fault = f"the method `{plan.method}` has no sampled optimum to be held against"
        raise InputError(f"{plan.problem.source}: replications: {fault}; use `sellby compare`")
    base = replace(
        plan.engine.result.settings,
        solver="ipopt",
        solver_options={},
        search=True,
        sampling="independent",
    )
    seeds = np.random.SeedSequence(require_whole("seed", seed, 0, np.inf)).generate_state(
        replications
    )
    gaps = np.array([_gap(plan, replace(base, samples=samples, seed=int(s))) for s in seeds])
    margin = stdtrit(replications - 1, 0.95) * gaps.std(ddof=1) / np.sqrt(replications)
    paired = plan.method != "cuts" and plan.periods is not None
    high = max(gaps.mean() + margin + (0.0 if paired else plan.error_estimate), 0.0)
    return Gap(tuple(gaps.tolist()), float(gaps.mean()), (0.0, float(high)), samples)


def _gap(plan: Plan, settings: Settings) -> float:
    task = Task(plan.engine.models, Optimizer(solver_named("ipopt")), settings)
    if plan.method == "cuts":
        result = Cuts().solve(replace(task, settings=replace(settings, method="cuts")))
        return (result.summary.upper_bound or 0.0) - plan.expected_profit
    recursion = Backward(task).run()
    return recursion.value - (
        _followed(plan, task, recursion) if plan.periods else plan.expected_profit
    )


def _followed(plan: Plan, task: Task, recursion: Recursion) -> float:
    """The plan's value on the replication's own scenarios and grid, which cancels most noise."""
    models, initial = task.models, task.models.horizon.initial_stock

    def step(number: int, future: Future) -> Table:
        axes, stage = (
            recursion.tables[number].axes,
            models.stage(number, False, future, task.settings),
        )
        layout = Plane() if len(initial) == 2 else Lines(origin(stage.compiled))
        stocks = layout.states(axes)
        points = plan.engine.choose(number, stocks).points
        return layout.table(axes, stage.values(points, stocks)[:, 0], False)

    stage = models.stage(1, True, backward_induction(recursion.tables, step).get(2), task.settings)
    return float(stage.values(plan.engine.choose(1, None).points, initial[None])[0, 0])
