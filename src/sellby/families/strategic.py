"""Strategic customers, who wait for the clearance price. See docs/strategic.md."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from sellby.amounts import money, units
from sellby.problem.demand import Demand
from sellby.problem.families import Family, Rival
from sellby.problem.fields import KeyProblem, Positive
from sellby.problem.schema import Market, Problem

if TYPE_CHECKING:
    from sellby.plans.plan import Plan
    from sellby.policies.contest import Contest
    from sellby.simulation.policy import Policy


class StrategicProblem(Problem):
    """`valuation` is v, and `salvage_value` the clearance price s."""

    valuation: Positive
    demand: Demand
    committed: Annotated[bool, Field(strict=True)] = True

    @cached_property
    def markets(self) -> tuple[Market, ...]:
        """The one market, whose price may be anything up to the valuation."""
        price = {"min": 0.0, "max": self.valuation}
        return (Market.model_validate({"price": price, "demand": self.demand}),)


def _equilibrium(contest: "Contest") -> "Policy":
    from sellby.simulation.planned import FollowingPlan

    return FollowingPlan(contest.solve_built_in(contest.problem.replace(committed=False)))


def _ignoring(contest: "Contest") -> "Policy":
    """The order of a seller who expects v from everyone, at the most that customers then pay."""
    from sellby.plans.solve import solve
    from sellby.simulation.planned import FollowingPlan

    problem = contest.built_in.horizon.problem.replace(committed=True)
    order = (
        solve(problem, customize=lambda m, period: m.buy_now.deactivate()).decide().order_quantity
    )
    return FollowingPlan(solve(problem, customize=lambda m, period: m.order.fix(order)))


class Strategic(Family):
    name, schema, waste_word = "strategic", StrategicProblem, "cleared"
    required = ("valuation", "unit_cost", "demand")
    optional = ("salvage_value", "committed", "floor_demand")
    rivals = {  # noqa: RUF012
        "equilibrium": Rival("cannot make customers believe its order", _equilibrium),
        "ignore-waiting": Rival(
            "orders as if nobody would wait, and must then cut its price", _ignoring
        ),
    }

    def faults(self, problem: Any) -> Iterator[KeyProblem]:
        if problem.demand.model_fields_set - {"intercept", "noise"}:
            yield KeyProblem(
                "demand", "every customer buys or waits; give `intercept` and `noise` only"
            )
        if problem.demand.noise.whole_units:
            yield KeyProblem(
                "demand.noise", "an equilibrium needs continuous demand; use normal or gamma"
            )
        if not 0 <= problem.salvage_value < problem.unit_cost:
            yield KeyProblem("salvage_value", "must be at least 0, and below `unit_cost`")
        if problem.valuation <= problem.unit_cost:
            yield KeyProblem("valuation", "must be above `unit_cost`, or nothing is worth selling")

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        first = plan.decide()
        order = units(first.order_quantity or 0)
        yield f"Order {order} units, and sell them at {money(first.prices[0])}."


FAMILY = Strategic()
