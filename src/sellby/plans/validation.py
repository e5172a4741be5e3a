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
from sellby.methods import driver
from sellby.methods.backward import Backward, Recursion
from sellby.methods.settings import Settings
from sellby.methods.tabulate import Lines, Plane
from sellby.optimize.solvers import solver_named
from sellby.plans.plan import Plan, points_of
from sellby.plans.solve import solved
from sellby.problem.schema import Problem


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

    The bound narrows as `samples` grows. Count demand is averaged exactly, and is not sampled.
    """
    replications = require_whole("replications", replications, 2, limits.REPLICATIONS)
    plan = solved(plan)
    if plan.method == "lookahead":
        fault = "a look-ahead policy without an upper bound has no optimum to be held against"
        raise InputError(f"{plan.problem.source}: replications: {fault}; use `sellby compare`")
    base = replace(plan._settings, solver="ipopt", solver_options={}, sampling="independent")
    seeds = np.random.SeedSequence(require_whole("seed", seed, 0, np.inf)).generate_state(
        replications
    )
    gaps = np.array([_gap(plan, replace(base, samples=samples, seed=int(s))) for s in seeds])
    margin = stdtrit(replications - 1, 0.95) * gaps.std(ddof=1) / np.sqrt(replications)
    paired = plan.method != "cuts" and plan.periods is not None
    high = max(gaps.mean() + margin + (0.0 if paired else plan.error_estimate), 0.0)
    return Gap(tuple(gaps.tolist()), float(gaps.mean()), (0.0, float(high)), samples)


def _gap(plan: Plan, settings: Settings) -> float:
    solver = solver_named("ipopt")
    if plan.method == "cuts":
        cuts = replace(settings, method="cuts")
        summary = driver.run(plan._models, solver, cuts, lambda done, total: None, False)[2]
        return (summary.upper_bound or 0.0) - plan.expected_profit
    recursion = Backward(plan._models, solver, settings, lambda done, total: None).run()
    followed = _followed(plan, recursion, settings) if plan.periods else plan.expected_profit
    return recursion.value - followed


def _followed(plan: Plan, recursion: Recursion, settings: Settings) -> float:
    """The plan's value on the replication's own scenarios and grid, which cancels most noise."""
    models, future = plan._models, None
    initial = models.horizon.initial_stock
    layout = Plane() if len(initial) == 2 else Lines(0 * initial)
    for number in sorted(recursion.tables, reverse=True):
        axes, stage = recursion.tables[number].axes, models.stage(number, False, future, settings)
        stocks = layout.states(axes)
        values = stage.values(points_of(stage, plan.decide_many(number, stocks)), stocks)[:, 0]
        future = layout.table(axes, values, False)
    stage = models.stage(1, True, future, settings)
    return float(stage.values(points_of(stage, plan.decide_many()), initial[None])[0, 0])
