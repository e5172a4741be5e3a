"""Substitution: all ages sell side by side (Liu 2006, chapter 4)."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from sellby import limits
from sellby.amounts import money, units
from sellby.errors import InputError
from sellby.problem.families import STATIC, Family, Rival
from sellby.problem.fields import KeyProblem
from sellby.problem.markets import check_counted_ages, market_faults, salvage_faults
from sellby.problem.schema import Problem

if TYPE_CHECKING:
    from sellby.plans.plan import Plan
    from sellby.verification.properties import Line, Property


class Substitution(Family):
    name, takes_lists, prices_by_age = "substitution", True, True
    required = ("unit_cost", "ages")
    optional = (
        *("floor_demand", "fit", "holding_cost", "salvage_value", "shortage"),
        "horizon",
        "initial_stock",
    )
    rivals = {  # noqa: RUF012
        "static": STATIC,
        "myopic": Rival.at("variants:myopic", "plans each period as if it were the last"),
        "ignore-substitution": Rival.at(
            "variants:ignoring_substitution", "assumes that nobody switches between ages"
        ),
    }

    def faults(self, problem: Problem) -> Iterator[KeyProblem]:
        ages, given = len(problem.ages), len(problem.initial_stock)
        if ages > limits.AGES_SIDE_BY_SIDE:
            yield KeyProblem("ages", f"has {ages} entries; the limit is {limits.AGES_SIDE_BY_SIDE}")
        if "initial_stock" in problem.model_fields_set and given != ages - 1:
            mend = f"give {ages - 1}, one for each age after the first"
            yield KeyProblem("initial_stock", f"has {given} entries; {mend}")
        yield from market_faults(problem, switching=True)
        if problem.cycle == 1 and (problem.horizon == "infinite" or ages <= problem.horizon):
            yield from salvage_faults(problem)

    def state_labels(self, problem: Problem, count: int) -> list[str]:
        if count != len(problem.ages) - 1:
            return super().state_labels(problem, count)
        return [f"stock {age}" for age in range(2, count + 2)]

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        from sellby.plans.lookup import opening_prices

        order, (first, *older) = plan.decide().order_quantity, opening_prices(plan)
        fresh = f"Order {units(order)} fresh units" if order else "Order no fresh units"
        yield f"{fresh} now" + (
            "." if np.isnan(first) else f", and price fresh stock at {money(first)}."
        )
        if prices := [
            f"{money(p)} for age {age}" for age, p in enumerate(older, 2) if not np.isnan(p)
        ]:
            yield f"For the older stock, charge {', '.join(prices)}."
        if older and plan.periods != 1:
            yield "In each later period, the order and the prices follow the stock that is left."

    def properties(self, plan: "Plan", lines: list["Line"]) -> Iterator["Property"]:
        from sellby.verification import assumptions, properties

        problem, prices = plan.problem, plan.decide().prices
        if len(problem.ages) > 1:
            falling = all(first >= second for first, second in pairwise(prices))
            detail = f"the opening prices should fall with age: {assumptions.listed(prices)}"
            yield assumptions.assumed("price_order", falling, detail)
        yield from assumptions.on_every_day(plan, _assumptions_of_a_day)
        yield from properties.monotone_price(lines, first=1)
        if len(prices) == len(problem.ages) == 2:
            falls = [(x, properties.rise(-x.decisions.prices[:, 0])) for x in lines]
            claim = "the fresh price does not fall with old stock"
            yield from properties.conclusion("monotone_fresh_price", claim, falls)
            orders = [
                (x, properties.rise(y))
                for x in lines
                if (y := x.decisions.order_quantity) is not None
            ]
            yield from properties.conclusion(
                "monotone_order", "the order does not rise with old stock", orders
            )
        if not plan.extra_terms and plan.periods and len(problem.ages) > 1:
            yield from _closed_forms(plan, plan.periods)

    def with_stock(self, problem: Problem, stock: Mapping[int, float]) -> Problem:
        check_counted_ages(problem, stock)
        if stock.get(1):
            raise InputError(
                "`stock_1`: fresh stock is what the order brings; give stock from age 2"
            )
        older = [stock.get(age, 0.0) for age in range(2, len(problem.ages) + 1)]
        return problem.replace(initial_stock=older) if stock else problem


def _assumptions_of_a_day(problem: Problem) -> Iterator["Property"]:
    from sellby.verification.assumptions import assumed, listed, nonnegative_demand, penalty_order

    yield from penalty_order(problem)
    demands = [age.demand for age in problem.ages]
    if all(demand.form == "linear" for demand in demands):
        links = [0.0, *(new.from_older + old.from_newer for new, old in pairwise(demands)), 0.0]
        spare = [d.slope - sum(pair) for d, pair in zip(demands, pairwise(links), strict=True)]
        detail = f"Lemma 4.4: each slope less the transfer rates around it is {listed(spare)}"
        yield assumed("lemma_4_4_concave_revenue", min(spare) >= -1e-12 * max(links), detail)
        if len(demands) == 2:
            down, up = demands[1].from_newer, demands[0].from_older
            detail = f"a_1, a_2 ≥ l_12 ≥ l_21, where l_12 = {down:g}, l_21 = {up:g}"
            yield assumed("transfer_order", min(d.slope for d in demands) >= down >= up, detail)
    yield nonnegative_demand(problem)


def _closed_forms(plan: "Plan", last: int) -> Iterator["Property"]:
    """The last period's order by Lemma 4.1 (iv), and its fresh price by section 4.3.3."""
    from sellby.sampling.distributions import demand_quantile, kind_of
    from sellby.verification.assumptions import deviations, is_textbook
    from sellby.verification.properties import DECISION_SLACK, Property, stocks_along

    problem = plan.problem.in_period(last)
    fresh, old = problem.ages[:2]
    if (
        problem.shortage != "backup"
        or problem.whole_units
        or kind_of(fresh.demand.noise) != "additive"
    ):
        return
    decisions = plan.decide_many(last, stocks_along(plan, last, 0))
    prices, orders, cost = decisions.prices, decisions.variables["order"], problem.unit_cost
    means = fresh.demand.mean(prices[:, 0], 0.0, prices[:, 1])
    if fresh.shortage_cost > cost > 0:
        ratio = (fresh.shortage_cost - cost) / (problem.holding_cost + fresh.shortage_cost)
        expected = np.maximum(demand_quantile(fresh.demand.noise, means, ratio), 0)
        miss = np.abs(orders - expected).max()
        detail = f"the last order is μ_1 + F⁻¹((π_1 − c)/(h + π_1)), to within {miss:.2g}"
        yield Property(
            "lemma_4_1_order", miss <= DECISION_SLACK * expected.max(), "conclusion", detail
        )

    link = fresh.demand.from_older
    if (
        len(problem.ages) > 2
        or link != old.demand.from_newer
        or not all(map(is_textbook, problem.ages))
    ):
        return
    free, old_means = orders > 0, old.demand.mean(prices[:, 1], prices[:, 0])
    for age, price, mean in zip(problem.ages, prices.T, (means, old_means), strict=True):
        least = -deviations(age)[0] if problem.floor_demand else 1e-6 * age.demand.intercept
        free &= (age.price.min < price) & (price < age.price.max) & (mean > least)
    if free.any():
        (a1, b1), (a2, b2) = ((age.demand.slope, age.demand.intercept) for age in problem.ages)
        formula = (a2 * b1 + link * b2) / (2 * (a1 * a2 - link**2)) + cost / 2
        miss = np.abs(prices[free, 0] - formula).max()
        detail = f"p_1 = {formula:.6g} wherever no bound binds, to within {miss:.2g}"
        yield Property(
            "section_4_3_3_fresh_price", miss <= DECISION_SLACK * formula, "conclusion", detail
        )


FAMILY = Substitution()
