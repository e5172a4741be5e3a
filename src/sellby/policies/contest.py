"""One problem, the policies that can be named for it, and the model that they all face."""

import warnings
from collections.abc import Hashable
from functools import cached_property
from typing import Any

from sellby.errors import InputError, SellbyWarning, choices
from sellby.methods.method import Progress
from sellby.methods.models import Models
from sellby.methods.settings import Settings
from sellby.modelling.horizon import Horizon
from sellby.optimize.stage import Stage
from sellby.plans.plan import Plan
from sellby.plans.solve import solve
from sellby.problem.families import FAMILIES, family_named
from sellby.problem.schema import Problem
from sellby.simulation.planned import FollowingPlan
from sellby.simulation.policy import Actions, Policy
from sellby.simulation.simulator import RUNS, Simulation, check_sampling, play


class Contest:
    """Builds and plays policies. The problem is solved only once something needs its plan.

    Attributes:
        problem, family, models: What is played, and its compiled periods.
        customised: Whether the model is a user's own, or has a callback.
        shared: Where rival policies keep the work that they have in common.
    """

    def __init__(
        self,
        subject: Problem | Plan,
        *,
        seed: int = 0,
        solver: str | None = None,
        samples: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.seed, self._solver = seed, solver or "ipopt"
        self._options: dict[str, Any] = {"samples": samples, "seed": seed, "progress": progress}
        if isinstance(subject, Plan):
            if solver or samples:
                raise InputError("solver, samples: a plan is solved already; give its problem")
            self.plan = subject
        self.models = (
            subject.engine.models if isinstance(subject, Plan) else Models(Horizon(subject))
        )
        horizon = self.models.horizon
        self.problem, self.family, self.customised = (
            horizon.problem,
            horizon.family,
            not horizon.is_built_in,
        )
        self.shared: dict[Hashable, Any] = {}
        self._stages: dict[tuple[int, bool], Stage] = {}
        self._rivals: list[Policy] = []

    @cached_property
    def plan(self) -> Plan:
        """The optimal plan."""
        return solve(self.problem, self._solver, **self._options)

    @cached_property
    def built_in(self) -> Models:
        """The periods of the family's own formulation, which is all that a rival policy knows."""
        return Models(Horizon(self._unchanged(self.problem))) if self.customised else self.models

    def _unchanged(self, problem: Problem) -> Problem:
        parameters = problem.parameters if problem.formulation in FAMILIES else {}
        return problem.replace(formulation=self.family.name, parameters=parameters or None)

    def solve_built_in(self, problem: Problem, method: str = "auto") -> Plan:
        """Solve a variant `problem` by its family's own formulation, with this `method`."""
        with warnings.catch_warnings():
            # They would read as if they were about the user's own problem.
            warnings.simplefilter("ignore", SellbyWarning)
            return solve(self._unchanged(problem), seed=self.seed, method=method)

    @property
    def names(self) -> list[str]:
        """The built-in policies of this family."""
        return ["optimal", *self.family.rivals]

    @property
    def listing(self) -> str:
        """The mend that names this family's policies."""
        return f"use one of: {', '.join(self.names)}"

    def known(self, name: str) -> str:
        """The name as it is spelt here. Raises InputError unless this family has such a policy."""
        spelt = name.lower().replace("_", "-")
        if spelt not in self.names:
            elsewhere = any(spelt in family_named(other).rivals for other in FAMILIES)
            mend = self.listing if elsewhere else choices(spelt, self.names)
            fault = f"{self.family.name or 'this formulation'} has no policy {name!r}"
            raise InputError(f"{self.problem.source}: policies: {fault}; {mend}")
        return spelt

    def policy(self, name: str) -> Policy:
        """The built-in policy of this name."""
        if (name := self.known(name)) == "optimal":
            self._rivals.append(FollowingPlan(self.plan))
        elif self.customised and _shape(self.models) != _shape(self.built_in):
            fault = (
                f"the formulation's periods, stocks or prices are not those of {self.family.name}"
            )
            raise InputError(f"{self.problem.source}: policy `{name}`: {fault}; leave it out")
        else:
            self._rivals.append(self.family.rivals[name].make(self))
        return self._rivals[-1]

    def stage(self, number: int, opening: bool) -> Stage:
        """A period to step. A user's own variables are set by its V, so that needs the plan."""
        if (key := (number, opening)) not in self._stages:
            plain = None if self.customised else self.models.stage(*key, None, Settings())
            self._stages[key] = plain or self.plan.engine.stage(*key)
        return self._stages[key]

    def play(
        self, policy: Policy, name: str, runs: int, progress: Progress | None = None
    ) -> Simulation:
        """Simulate `runs` of a `policy` called `name`, on the same noise as every other."""
        if not callable(policy):
            mend = "give a policy's name, or a function of (period, stocks)"
            raise InputError(f"policy `{name}`: {type(policy).__name__} is no policy; {mend}")
        ours = any(policy is rival for rival in self._rivals)

        def plainly(period: int, stocks: Any) -> Actions:
            """A rival names the built-in model's variables, which a user's model may lack."""
            actions = policy(period, stocks)
            names = self.stage(
                (period - 1) % self.models.horizon.length + 1, period == 1
            ).variables.names
            known = {name: x for name, x in actions.variables.items() if name in names}
            return Actions(actions.prices, actions.order_quantity, actions.booking_limit, known)

        # Built-in policies know nothing of a user's own rules, and are not held to them.
        played, check = (plainly, False) if ours and self.customised else (policy, True)
        return play(
            self.stage, played, runs=runs, seed=self.seed, name=name, check=check, progress=progress
        )


def _shape(models: Models) -> list[Any]:
    horizon = models.horizon
    periods = [models.compiled(n, n == 1).variables for n in range(1, min(horizon.length, 2) + 1)]
    decided = [(len(v.prices), "order" in v.names, "limit" in v.names) for v in periods]
    return [horizon.periods, len(horizon.initial_stock), decided]


def named_policy(problem: Problem | Plan, name: str) -> Policy:
    """One of the policies that `compare` knows, to call, wrap or simulate.

    Args:
        problem: A problem, or its plan.
        name: The policy. `static` also has `prices`, and a computed `expected_profit`.
    """
    return Contest(problem).policy(name)


def simulate(
    problem: Problem | Plan, policy: Policy | str = "optimal", *, runs: int = RUNS, seed: int = 0
) -> Simulation:
    """What one policy earns.

    Args:
        problem: A problem, which is solved only if need be, or its plan.
        policy: The name of a built-in policy, or a function of (period, stocks).
        runs: How many seasons are simulated.
        seed: One seed gives every policy the same luck.
    """
    check_sampling(runs, seed)
    contest = Contest(problem, seed=seed)
    return contest.play(
        contest.policy(policy) if isinstance(policy, str) else policy, label(policy), runs
    )


def label(policy: Policy | str) -> str:
    """What a policy is called in tables and messages."""
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
