"""The thesis's assumptions, read off a problem's numbers."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from sellby.plans.plan import Plan
from sellby.problem.schema import Market, Problem
from sellby.sampling import distributions
from sellby.verification.properties import Property

SHARES = (np.arange(4000) + 0.5) / 4000
_NEGLIGIBLE = 1e-3


def assumed(name: str, holds: bool, detail: str) -> Property:
    """An assumption of this `name`, whether it `holds`, and the `detail` that a reader sees."""
    return Property(name, holds, "assumption", detail)


def is_textbook(market: Market) -> bool:
    """Whether the market is the thesis's: a price range, a linear mean and additive noise."""
    demand = market.demand
    additive = distributions.kind_of(demand.noise) == "additive" and not demand.noise.cv
    linear = demand.form == "linear" and demand.slope > 0
    return additive and linear and market.price.rungs is None


def deviations(market: Market, mean: float = 0.0) -> np.ndarray:
    """D − μ at evenly spaced shares of an additive noise's exact distribution."""
    return distributions.demand_quantile(market.demand.noise, mean, SHARES) - mean


def on_every_day(plan: Plan, of_day: Callable[[Problem], Iterator[Property]]) -> Iterator[Property]:
    """The assumptions that `of_day` tests. Each must hold on every day of the plan's cycle."""
    found: dict[str, Property] = {}
    for day in range(min(plan.problem.cycle, plan.engine.horizon.length)):
        for entry in of_day(plan.problem.in_period(day + 1)):
            if entry.name not in found or found[entry.name].holds > entry.holds:
                found[entry.name] = entry
    yield from found.values()


def price_steps(problem: Problem) -> tuple[list[bool], list[bool]]:
    """From each market to the next: whether the whole price range rises, and whether it falls."""
    ranges = list(pairwise(market.price.bounds for market in problem.markets))
    return [a[1] <= b[0] for a, b in ranges], [a[0] >= b[1] for a, b in ranges]


def penalty_order(problem: Problem) -> Iterator[Property]:
    """Whether shortage costs do not rise with age."""
    if len(penalties := [age.shortage_cost for age in problem.ages]) > 1:
        falling = all(first >= second for first, second in pairwise(penalties))
        yield assumed(
            "penalty_order",
            falling,
            f"shortage costs should not rise with age: {listed(penalties)}",
        )


def hazard_rate(problem: Problem, lemma: str) -> Iterator[Property]:
    """Whether each market's noise meets the condition on its hazard rate that `lemma` states."""
    failing = []
    for market in filter(is_textbook, problem.markets):
        stake = market.price.min + problem.holding_cost + getattr(market, "shortage_cost", 0.0)
        # The hazard f/(1 − F) is 1/((1 − u)·Q′(u)) in terms of the quantile function Q.
        inverse = (1 - SHARES) * np.gradient(deviations(market), SHARES)
        failing.append(float(np.mean(inverse > market.demand.slope * stake)))
    if failing:
        where = (
            f"fails on up to {max(failing):.1%} of the noise"
            if max(failing)
            else "holds throughout"
        )
        yield assumed(
            "hazard_rate", not max(failing), f"{lemma} {where}; it is sufficient, not necessary"
        )


def nonnegative_demand(problem: Problem) -> Property:
    """Whether demand is all but never negative, as the thesis assumes."""
    markets, chance = problem.markets, 0.0
    for index, market in enumerate(markets):
        if distributions.kind_of(market.demand.noise) == "additive":
            newer = markets[max(index - 1, 0)].price.min
            older = markets[min(index + 1, len(markets) - 1)].price.min
            means = market.demand.mean(np.linspace(*market.price.bounds, 9), newer, older)
            for mean in np.maximum(means, 0.0):
                chance = max(chance, float(np.mean(mean + deviations(market, mean) < 0)))
    handling = "it counts as zero" if problem.floor_demand else "it is kept, as in the thesis"
    detail = f"at the worst allowed prices demand is negative with chance {chance:.1%}"
    return assumed(
        "nonnegative_demand", chance < _NEGLIGIBLE, f"{detail}; {handling}" if chance else detail
    )


def listed(numbers: list[float]) -> str:
    """The first few numbers, for a detail."""
    return ", ".join(f"{number:.4g}" for number in numbers[:12])
