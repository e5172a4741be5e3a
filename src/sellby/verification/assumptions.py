"""The thesis's assumptions, read off a problem's numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from sellby.plans.plan import Plan
from sellby.problem.schema import Market, Problem
from sellby.sampling import distributions

SHARES = (np.arange(4000) + 0.5) / 4000
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Property:
    """An assumption about the problem, a conclusion about its solution, or a proof."""

    name: str
    holds: bool
    kind: Literal["assumption", "conclusion", "proof"]
    detail: str


def is_textbook(market: Market) -> bool:
    """Whether the market is the thesis's: a price range, a linear mean and additive noise."""
    demand = market.demand
    additive = distributions.kind_of(demand.noise) == "additive" and not demand.noise.cv
    linear = demand.form == "linear" and demand.slope > 0
    return additive and linear and market.price.rungs is None


def deviations(market: Market, mean: float = 0.0) -> np.ndarray:
    """D − μ at evenly spaced shares of an additive noise's exact distribution."""
    noise = market.demand.noise
    return distributions.spread(noise, mean) * distributions.additive_quantile(noise, SHARES)


def assumptions(plan: Plan) -> Iterator[Property]:
    """Each assumption that has a meaning for this problem; it must hold on every day of a cycle."""
    days = [
        plan.problem.in_period(k + 1)
        for k in range(min(plan.problem.cycle, plan._models.horizon.length))
    ]
    found: dict[str, Property] = {}
    for day in days:
        for name, holds, detail in _of_day(plan, day):
            if name not in found or (found[name].holds and not holds):
                found[name] = Property(name, bool(holds), "assumption", detail)
    yield from found.values()


def _of_day(plan: Plan, problem: Problem) -> Iterator[tuple[str, bool, str]]:
    markets = problem.markets
    if len(markets) > 1:
        yield ("price_order", *_price_order(plan, markets))
    if len(problem.ages) > 1:
        penalties = [age.shortage_cost for age in problem.ages]
        falling = all(first >= second for first, second in pairwise(penalties))
        yield (
            "penalty_order",
            falling,
            f"shortage costs should not rise with age: {_listed(penalties)}",
        )
    if plan.family == "substitution":
        yield from _transfers(problem)
    else:
        yield from _hazard(problem)
    yield ("nonnegative_demand", *_negative_demand(problem))


def _price_order(plan: Plan, markets: tuple[Market, ...]) -> tuple[bool, str]:
    if plan.family == "substitution":
        prices = plan.decide().prices
        falling = all(first >= second for first, second in pairwise(prices))
        return falling, f"the opening prices should fall with age: {_listed(prices)}"
    ranges = list(pairwise(market.price.bounds for market in markets))
    rises = [first[1] <= second[0] for first, second in ranges]
    falls = [first[0] >= second[1] for first, second in ranges]
    if plan.family == "markdown":
        return all(falls), "each age's price range should lie below the one before"
    peak = [*rises, False].index(False)
    return all(falls[peak:]), "price ranges should rise, fall, or rise then fall, without overlap"


def _transfers(problem: Problem) -> Iterator[tuple[str, bool, str]]:
    demands = [age.demand for age in problem.ages]
    if any(demand.form != "linear" for demand in demands):
        return
    links = [0.0, *(new.from_older + old.from_newer for new, old in pairwise(demands)), 0.0]
    spare = [d.slope - sum(pair) for d, pair in zip(demands, pairwise(links), strict=True)]
    detail = f"Lemma 4.4: each slope less the transfer rates around it is {_listed(spare)}"
    yield "lemma_4_4_concave_revenue", min(spare) >= -1e-12 * max(links), detail
    if len(demands) == 2:
        down, up = demands[1].from_newer, demands[0].from_older
        holds = min(demands[0].slope, demands[1].slope) >= down >= up
        yield (
            "transfer_order",
            holds,
            f"a_1, a_2 ≥ l_12 ≥ l_21, where l_12 = {down:g}, l_21 = {up:g}",
        )


def _hazard(problem: Problem) -> Iterator[tuple[str, bool, str]]:
    failing = []
    for market in filter(is_textbook, problem.markets):
        stake = market.price.min + problem.holding_cost + getattr(market, "shortage_cost", 0.0)
        # The hazard f/(1 − F) is 1/((1 − u)·Q′(u)) in terms of the quantile function Q.
        inverse = (1 - SHARES) * np.gradient(deviations(market), SHARES)
        failing.append(float(np.mean(inverse > market.demand.slope * stake)))
    if failing:
        lemma = (
            "Lemma 3.3: λ ≥ 1/(a·(p_min + h + π))" if problem.ages else "Lemma 5.1: λ ≥ 1/(a·p_min)"
        )
        where = (
            f"fails on up to {max(failing):.1%} of the noise"
            if max(failing)
            else "holds throughout"
        )
        yield "hazard_rate", not max(failing), f"{lemma} {where}; it is sufficient, not necessary"


def _negative_demand(problem: Problem) -> tuple[bool, str]:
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
    return chance < _NEGLIGIBLE, f"{detail}; {handling}" if chance else detail


def _listed(numbers: list[float]) -> str:
    return ", ".join(f"{number:.4g}" for number in numbers[:12])
