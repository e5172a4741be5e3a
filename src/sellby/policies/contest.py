"""One problem, the policies that can be named for it, and the dynamics that they all face."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

from sellby.errors import InputError, SellbyWarning, choices
from sellby.modelling.loading import family_of
from sellby.plans.plan import Plan
from sellby.plans.solve import solve
from sellby.policies.heuristics import H1, H2, H3
from sellby.policies.ignoring import IgnoringSubstitution
from sellby.policies.static import best_static
from sellby.problem.families import FAMILIES
from sellby.problem.schema import Problem
from sellby.simulation.customised import FollowingOwnPlan, own_shop, own_step
from sellby.simulation.planned import FollowingPlan, Myopic
from sellby.simulation.policy import Policy
from sellby.simulation.shop import Shop
from sellby.simulation.simulator import RUNS, Progress, Simulation, check_sampling, play

POLICIES = {
    "markdown": ("optimal", "static"),
    "substitution": ("optimal", "static", "myopic", "ignore-substitution"),
    "allocation": ("optimal", "static", "h1", "h2", "h3"),
}
_NEEDING_NO_PLAN: dict[str, Callable[[Shop], Policy]] = {
    "static": best_static,
    "ignore-substitution": IgnoringSubstitution,
    "h1": H1,
    "h2": H2,
    "h3": H3,
}


class Contest:
    """Builds and plays policies. The problem is solved only once something needs its plan."""

    def __init__(
        self,
        subject: Problem | Plan,
        *,
        seed: int = 0,
        solver: str | None = None,
        samples: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._seed, self._solver, self._samples, self._progress = seed, solver, samples, progress
        if isinstance(subject, Plan):
            if solver or samples:
                raise InputError("solver, samples: a plan is solved already; give its problem")
            self.plan = subject
            self.shop = Shop(subject.problem, subject.family)
            self.customised = subject.extra_terms
        else:
            family = family_of(subject)
            self.shop = Shop(subject, family)
            self.customised = subject.formulation not in FAMILIES

    @cached_property
    def plan(self) -> Plan:
        """The optimal plan."""
        options: dict[str, Any] = {
            "samples": self._samples,
            "seed": self._seed,
            "progress": self._progress,
        }
        return solve(self.shop.problem, self._solver or "ipopt", **options)

    def solve_built_in(self, problem: Problem) -> Plan:
        """Solve a variant by its family's own formulation, and with the solver that takes any."""
        variant = problem.replace(formulation=self.shop.family, parameters=None)
        with warnings.catch_warnings():
            # They would read as if they were about the user's own problem.
            warnings.simplefilter("ignore", SellbyWarning)
            return solve(variant, seed=self._seed)

    @property
    def listing(self) -> str:
        """The mend that names this family's policies."""
        return f"use one of: {', '.join(POLICIES[self.shop.family])}"

    def known(self, name: str) -> str:
        """The name as it is spelt here. Raises InputError unless this family has such a policy."""
        spelt, family = name.lower().replace("_", "-"), self.shop.family
        if spelt not in POLICIES[family]:
            elsewhere = any(spelt in names for names in POLICIES.values())
            mend = self.listing if elsewhere else choices(spelt, POLICIES[family])
            where = f"{self.shop.problem.source}: policies"
            raise InputError(f"{where}: {family} has no policy {name!r}; {mend}")
        return spelt

    def policy(self, name: str) -> Policy:
        """The built-in policy of this name."""
        name = self.known(name)
        if name == "optimal" and self.customised:
            return cast(Policy, FollowingOwnPlan(own_shop(self.plan), self.plan))
        if name == "optimal":
            return FollowingPlan(self.shop, self.plan)
        self._require_usual_shape(name)
        if name == "myopic":
            return Myopic(self.shop, self.solve_built_in)
        return _NEEDING_NO_PLAN[name](self.shop)

    def play(self, policy: Policy, name: str, runs: int, progress: Progress | None) -> Simulation:
        """Simulate a policy, on the same random numbers as every other."""
        if not callable(policy):
            mend = "give a policy's name, or a function of (period, stocks)"
            raise InputError(f"policy `{name}`: {type(policy).__name__} is no policy; {mend}")
        run = partial(play, policy=policy, runs=runs, seed=self._seed, progress=progress)
        if not self.customised:
            return run(self.shop, name=name)
        shop, dynamics = own_shop(self.plan), partial(own_step, self.plan)
        if isinstance(policy, FollowingOwnPlan):
            return run(shop, name=None, dynamics=dynamics)
        self._require_usual_shape(name)
        return run(shop, name=name, dynamics=dynamics)

    def _require_usual_shape(self, name: str) -> None:
        if not self.customised:
            return
        usual, own = self.shop, own_shop(self.plan)
        shape = own.periods, len(own.opening_stock), len(self.plan.decide().prices)
        if shape != (usual.periods, len(usual.opening_stock), len(usual.on_sale(1))):
            fault = f"the formulation's periods, stocks or prices are not those of {usual.family}"
            raise InputError(f"{usual.problem.source}: policy `{name}`: {fault}; leave it out")


def named_policy(problem: Problem | Plan, name: str) -> Policy:
    """One of the policies that `compare` knows, to call, wrap or simulate.

    The `static` one also has `prices` and an `expected_profit` that is computed without sampling.
    """
    return Contest(problem).policy(name)


def simulate(
    problem: Problem | Plan, policy: Policy | str = "optimal", *, runs: int = RUNS, seed: int = 0
) -> Simulation:
    """What one policy earns over `runs` random seasons. A seed gives every policy the same luck."""
    check_sampling(runs, seed)
    contest = Contest(problem, seed=seed)
    rule = contest.policy(policy) if isinstance(policy, str) else policy
    return contest.play(rule, label(policy), runs, None)


def label(policy: Policy | str) -> str:
    """What a policy is called in tables and messages."""
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
