"""Allocation: a fixed capacity is sold over several periods (Liu 2006, chapter 5)."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from sellby.amounts import money, units
from sellby.errors import InputError
from sellby.problem.families import STATIC, Family, Rival
from sellby.problem.fields import KeyProblem
from sellby.problem.markets import market_faults
from sellby.problem.schema import Problem

if TYPE_CHECKING:
    from sellby.plans.plan import Plan
    from sellby.policies.contest import Contest
    from sellby.verification.properties import Line, Property


class Allocation(Family):
    name, profit_word, waste_word = "allocation", "revenue", "unsold"
    required, optional = ("capacity", "periods"), ("floor_demand", "fit")
    rivals = {  # noqa: RUF012
        "static": STATIC,
        "h1": Rival.at("heuristics:H1", "splits the stock between the periods"),
        "h2": Rival.at("heuristics:H2", "plans two periods at a time"),
        "h3": Rival.at(
            "heuristics:H3", "takes h2's prices and keeps stock back by the airlines' EMSR-a rule"
        ),
    }

    def faults(self, problem: Problem) -> Iterator[KeyProblem]:
        return market_faults(problem)

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        opening, capacity = plan.decide(), plan.problem.capacity
        limit = capacity if opening.booking_limit is None else opening.booking_limit
        offered = f"at most {units(limit)} of the" if units(limit) != units(capacity) else "all"
        price = money(opening.prices[0])
        yield f"Open at a price of {price}, and offer {offered} {units(capacity)} units."
        if plan.periods != 1:
            yield "In each later period, set the price and the limit from the units that are left."

    def properties(self, plan: "Plan", lines: list["Line"]) -> Iterator["Property"]:
        from sellby.verification import assumptions, properties

        if len(plan.problem.periods) > 1:
            rises, falls = assumptions.price_steps(plan.problem)
            detail = "price ranges should rise, fall, or rise then fall, without overlap"
            yield assumptions.assumed(
                "price_order", all(falls[[*rises, False].index(False) :]), detail
            )
        yield from assumptions.hazard_rate(plan.problem, "Lemma 5.1: λ ≥ 1/(a·p_min)")
        yield assumptions.nonnegative_demand(plan.problem)
        drops = [(x, properties.rise(-x.decisions.value, properties.VALUE_SLACK)) for x in lines]
        yield from properties.conclusion("monotone_value", "V does not fall as stock rises", drops)
        # Lemma 5.1 speaks of the last period; before it, a closed class has no best price.
        yield from properties.monotone_price([x for x in lines if x.period == plan.periods])

    def upper_bounds(self, contest: "Contest") -> dict[str, float]:
        from sellby.policies.bounds import deterministic_demand, independent_periods

        problem = contest.problem
        return {
            "v_up": independent_periods(problem),
            "deterministic": deterministic_demand(problem),
        }

    def with_stock(self, problem: Problem, stock: Mapping[int, float]) -> Problem:
        for age in (age for age, held in stock.items() if held):
            mend = "give the units that are left as `capacity`"
            raise InputError(f"`stock_{age}`: allocation has no ages; {mend}")
        return problem


FAMILY = Allocation()
