"""Demand learning: a clearance whose market size is unknown. See docs/learning.md."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field
from scipy import special

from sellby.amounts import money
from sellby.problem.families import Family, Rival
from sellby.problem.fields import KeyProblem, NonNegative, Positive
from sellby.problem.price import PriceField
from sellby.problem.schema import Market, Problem

if TYPE_CHECKING:
    from sellby.plans.lookup import LookupTable
    from sellby.plans.plan import Plan
    from sellby.policies.contest import Contest
    from sellby.simulation.policy import Policy

# A prior this sure is a known market, and this many sizes stand for all that it may have.
_CERTAIN, _SIZES = 1e12, 16


class LearningProblem(Problem):
    """`rate` is r; the market size Λ has a gamma prior, which changes only if it `learns`."""

    price: PriceField
    rate: NonNegative
    prior_mean: Positive
    prior_shape: Positive
    learns: Annotated[bool, Field(strict=True)] = True

    @cached_property
    def markets(self) -> tuple[Market, ...]:
        """The one market, as the prior sees it."""
        noise = {"dist": "negbin", "dispersion": 1 / self.prior_shape}
        demand = {
            "form": "exponential",
            "scale": self.prior_mean,
            "rate": self.rate,
            "noise": noise,
        }
        return (Market.model_validate({"price": self.price, "demand": demand}),)


def _not_learning(contest: "Contest") -> "Policy":
    from sellby.simulation.planned import FollowingPlan

    following = FollowingPlan(contest.solve_built_in(contest.problem.replace(learns=False)))
    return lambda period, stocks: following(period, stocks[:, :1])


class Learning(Family):
    name, schema, profit_word, waste_word = "learning", LearningProblem, "revenue", "unsold"
    required = ("capacity", "horizon", "price", "rate", "prior_mean", "prior_shape")
    optional = ("learns",)
    rivals = {  # noqa: RUF012
        "no-learning": Rival("prices by the stock, and keeps its first belief", _not_learning)
    }

    def faults(self, problem: Problem) -> Iterator[KeyProblem]:
        if problem.capacity % 1:
            yield KeyProblem("capacity", "must be whole, because demand is in whole units")
        if problem.horizon == "infinite":
            yield KeyProblem("horizon", "a clearance ends; give its number of periods")

    def state_labels(self, problem: Problem, count: int) -> list[str]:
        return ["stock", "exposure"][:count]

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        yield f"Open at a price of {money(plan.decide().prices[0])}."
        yield "Later, price by the units left and the exposure: exp(−rate·price), summed so far."

    def lookup_tables(self, plan: "Plan") -> "list[LookupTable] | None":
        """Stocks against the least and the most exposure that can follow the opening price."""
        from sellby.plans.lookup import table_at

        problem: Any = plan.problem
        if len(plan.engine.horizon.initial_stock) != 2 or plan.extra_terms:
            return None
        prices = np.array([plan.decide().prices[0], *problem.price.bounds])
        opening, *ends = np.exp(-problem.rate * prices)
        stocks = np.unique(np.ceil(np.linspace(0, problem.capacity, 6)[1:]))
        tables = []
        for period in (
            np.unique(np.linspace(1, problem.horizon, 8).round())[1:].astype(int).tolist()
        ):
            exposures = np.unique(opening + (period - 2) * np.array(ends))
            tables.append(
                table_at(plan, period, np.array([(x, w) for w in exposures for x in stocks]))
            )
        return tables

    def upper_bounds(self, contest: "Contest") -> dict[str, float]:
        """The mean over the prior of what a seller earns who is told the market's size."""
        problem: Any = contest.problem
        shares, weights = np.polynomial.legendre.leggauss(_SIZES)
        sizes = special.gammaincinv(problem.prior_shape, (shares + 1) / 2) / problem.prior_shape
        known = problem.replace(learns=False, prior_shape=_CERTAIN)
        plans = [
            contest.solve_built_in(known.replace(prior_mean=problem.prior_mean * x))
            for x in sizes.tolist()
        ]
        return (
            {"knowing": float(weights @ [plan.expected_profit for plan in plans]) / 2}
            if problem.learns
            else {}
        )


FAMILY = Learning()
