"""Markdown: one batch is followed through its life (Liu 2006, chapter 3)."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sellby.amounts import money, units
from sellby.problem.families import STATIC, Family
from sellby.problem.fields import KeyProblem
from sellby.problem.markets import check_counted_ages, market_faults, salvage_faults
from sellby.problem.schema import Problem

if TYPE_CHECKING:
    from sellby.plans.plan import Plan
    from sellby.policies.contest import Contest
    from sellby.verification.properties import Line, Property


class Markdown(Family):
    name, period_word, periods_are_ages = "markdown", "age", True
    required = ("unit_cost", "ages")
    optional = ("floor_demand", "fit", "holding_cost", "salvage_value", "shortage")
    rivals = {"static": STATIC}  # noqa: RUF012

    def faults(self, problem: Problem) -> Iterator[KeyProblem]:
        yield from market_faults(problem)
        yield from salvage_faults(problem)

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        opening = plan.decide()
        if not opening.order_quantity:
            yield "Order nothing: at these costs and prices, no order does better."
            return
        price = money(opening.prices[0])
        yield f"Order {units(opening.order_quantity)} units, and sell them fresh at {price}."
        if plan.periods != 1:
            yield "At each later age, count what is left and price it by the stock, as below."

    def properties(self, plan: "Plan", lines: list["Line"]) -> Iterator["Property"]:
        from sellby.verification import assumptions, properties

        problem = plan.problem
        if len(problem.ages) > 1:
            falls = assumptions.price_steps(problem)[1]
            yield assumptions.assumed(
                "price_order", all(falls), "each age's price range should lie below the one before"
            )
        yield from assumptions.penalty_order(problem)
        yield from assumptions.hazard_rate(problem, "Lemma 3.3: λ ≥ 1/(a·(p_min + h + π))")
        yield assumptions.nonnegative_demand(problem)
        yield from properties.monotone_price(lines)
        if (
            not plan.extra_terms
            and problem.shortage == "lost"
            and assumptions.is_textbook(problem.ages[-1])
        ):
            yield _thresholds(plan)

    def upper_bounds(self, contest: "Contest") -> dict[str, float]:
        if contest.problem.shortage != "lost":
            return {}
        # Theorem 3.5: with the same penalties, a backup source only adds revenue.
        backup = contest.solve_built_in(contest.problem.replace(shortage="backup"))
        return {
            "backup": max(
                backup.expected_profit + backup.error_estimate, contest.plan.expected_profit
            )
        }

    def order_bounds(self, problem: Problem) -> tuple[float, float] | None:
        from sellby.policies import bounds

        return bounds.order_bounds(problem) if bounds.has_order_bounds(problem) else None

    def with_stock(self, problem: Problem, stock: Mapping[int, float]) -> Problem:
        check_counted_ages(problem, stock)
        return problem


def _thresholds(plan: "Plan") -> "Property":
    """Lemma 3.3: the last price leaves its bounds where (3.5) changes sign at them."""
    from sellby.verification.assumptions import deviations
    from sellby.verification.properties import Property, stocks_along

    problem = plan.problem
    age, last = problem.ages[-1], len(problem.ages)
    slope, levels = age.demand.slope, stocks_along(plan, last, 0)[:, 0]
    fine = np.linspace(0, levels[-1], 1001)[:, None]

    def threshold(price: float) -> float:
        demand = age.demand.mean(price) + deviations(age)
        moving = (demand > 0) | (not problem.floor_demand)
        margin = price + problem.holding_cost - problem.salvage_value
        per_unit = np.where(demand < fine, -margin, age.shortage_cost)
        gradient = ((np.minimum(fine, demand) + slope * per_unit) * moving).mean(axis=1)
        return float(np.append(fine[gradient < 0], np.inf)[0])

    low, high = age.price.min, min(age.price.max, age.demand.intercept / slope)
    leaves, arrives = threshold(high), threshold(low)
    prices, near = plan.decide_many(last, levels[:, None]).prices[:, 0], 1e-3 * (high - low)
    clear = np.abs(levels[:, None] - [0, leaves, arrives]).min(axis=1) > 0.01 * levels[-1]
    at_top, at_bottom = prices >= high - 1e-6 * near, prices <= low + 1e-6 * near
    agrees = (at_top == (levels < leaves)) & (at_bottom == (levels > arrives))
    floor = (
        f"reaches its minimum at {arrives:.4g}" if arrives < np.inf else "never reaches its minimum"
    )
    moves = f"leaves its maximum at stock {leaves:.4g} and {floor}"
    detail = f"by (3.5) the last price {moves if leaves < np.inf else 'stays at its maximum'}"
    return Property("lemma_3_3_thresholds", agrees[clear].all(), "conclusion", detail)


FAMILY = Markdown()
