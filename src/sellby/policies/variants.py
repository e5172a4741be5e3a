"""Policies that follow the plan of a simpler problem."""

from functools import cache

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.policies.contest import Contest
from sellby.policies.prices import candidates
from sellby.simulation.planned import FollowingPlan
from sellby.simulation.policy import Actions, Policy


def myopic(contest: Contest) -> Policy:
    """Solve each period as if it were the last (4.5)."""
    problem = contest.problem

    @cache
    def following(day: int) -> FollowingPlan:
        return FollowingPlan(contest.solve_built_in(problem.in_period(day).replace(horizon=1)), 1)

    def policy(period: int, stocks: Floats, /) -> Actions:
        return following((period - 1) % problem.cycle + 1)(period, stocks)

    return policy


def ignoring_substitution(contest: Contest) -> Policy:
    """Decide optimally for the problem in which every transfer rate l is zero (4.4.2).

    Transfers only add demand, so prices that are allowed there are allowed in the true problem.
    """
    problem, ages = contest.problem, range(1, len(contest.problem.ages) + 1)
    for day, age in np.ndindex(min(problem.cycle, contest.models.horizon.length), len(ages)):
        if not len(candidates(problem.in_period(day + 1).ages[age], 65)):
            fault = f"without transfers, ages[{age + 1}] has negative demand at every price"
            raise InputError(
                f"{problem.source}: policy `ignore-substitution`: {fault}; leave it out"
            )
    apart = {
        f"ages[{age}].demand.{key}": None for age in ages for key in ("from_newer", "from_older")
    }
    # Ages then affect each other in no way, so a sum of one curve for each is exact.
    method = "lookahead" if len(ages) > 2 else "auto"
    return FollowingPlan(contest.solve_built_in(problem.replace(apart), method))
