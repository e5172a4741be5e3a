"""Each case as a user would write it: a callback on markdown, or a formulation with no family."""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from scipy import stats

import sellby
from sellby import Period, State, expectation, positive_part, probability

# This file is also the formulation of the cases that carry stock.
FAMILY = None
PARAMETERS = {"case": None}
Case = dict[str, Any]


def solve(case: Case) -> sellby.Plan:
    """sellby's plan for the case."""
    if case["kind"] == "stock":
        keys = {"horizon": case["horizon"], "discount": case.get("discount", 1.0)}
        problem = {"formulation": str(Path(__file__)), "parameters": {"case": case}, **keys}
        return sellby.solve(sellby.Problem.from_dict(problem))
    price, mean, slope = (
        case["price"],
        case["mean"],
        case["mean"] * case["elasticity"] / case["price"],
    )
    noise = {"poisson": {}, "negbin": {"dispersion": case["cv"]}}.get(
        case["noise"], {"cv": case["cv"]}
    )
    allowed = {
        "fixed": price,
        "ladder": _ladder(case),
        "range": {"min": 0.7 * price, "max": 1.4 * price},
    }
    demand = {
        "intercept": mean + slope * price,
        "slope": slope,
        "noise": {"dist": case["noise"], **noise},
    }
    ages = [{"price": allowed[case["prices"]], "demand": demand}]
    problem = {"formulation": "markdown", "unit_cost": case["cost"], "ages": ages}
    return sellby.solve(
        sellby.Problem.from_dict(problem), customize=lambda m, period: _newsvendor(m, period, case)
    )


def _ladder(case: Case) -> list[float]:
    return [share * case["price"] for share in (0.8, 1.0, 1.25)]


def _order_rules(m: Any, period: Period, case: Case, on_hand: Any, demand: Any) -> None:
    if "cap" in case:
        m.cap = pyo.Constraint(expr=m.order <= case["cap"])
    if "gap" in case:
        m.gap = Disjunction(expr=[[m.order <= case["gap"][0]], [m.order >= case["gap"][1]]])
    if "sizes" in case:
        m.sizes = pyo.Set(initialize=case["sizes"])
        m.order.domain = m.sizes
    if "case_size" in case:
        m.order.domain = pyo.RangeSet(0, 40 * case["case_size"], case["case_size"])
    if "endless_cases" in case:
        m.order.domain = pyo.RangeSet(0, None, case["endless_cases"])
    if "order_cost" in case:
        m.ordering = pyo.Var(domain=pyo.Binary)
        m.link = pyo.Constraint(expr=m.order <= 1e4 * m.ordering)
        m.profit.expr -= case["order_cost"] * m.ordering
    if "trucks" in case:
        m.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)
        m.payload = pyo.Constraint(expr=m.order <= case["trucks"][0] * m.trucks)
        m.profit.expr -= case["trucks"][1] * m.trucks
    if "service" in case:
        m.service = pyo.Constraint(expr=probability(demand <= on_hand) >= case["service"])
    if "emergency" in case:
        m.rushed = period.recourse(bounds=(0, case["emergency"][1]))
        m.wanted = pyo.Constraint(expr=m.rushed <= positive_part(demand - on_hand))
        m.profit.expr += (m.price[1] - case["emergency"][0]) * m.rushed
    if "random_cost" in case:
        m.profit.expr -= period.random(stats.expon(scale=case["random_cost"])) * m.order


def _newsvendor(m: Any, period: Period, case: Case) -> None:
    on_hand = m.order
    if "yield" in case:
        shape = case["yield"]
        kept = shape[0] / sum(shape)
        on_hand = (
            period.binomial(m.order, kept)
            if case["counts"]
            else m.order * period.random(stats.beta(*shape))
        )
        m.leftover[1].expr = positive_part(on_hand - m.demand[1])
        m.sales[1].expr = on_hand - m.leftover[1]
    _order_rules(m, period, case, on_hand, m.demand[1])
    if "fill_rate" in case:
        m.fill = pyo.Constraint(expr=expectation(m.sales[1] - case["fill_rate"] * m.demand[1]) >= 0)
    if "outlet" in case:
        m.sent = period.recourse(within=pyo.NonNegativeReals)
        m.available = pyo.Constraint(expr=m.sent <= m.leftover[1])
        m.profit.expr += case["outlet"][0] * m.sent - case["outlet"][1] * m.sent**2 / 2
    if "cvar" in case:
        tail, weight = case["cvar"]
        m.threshold = pyo.Var()
        worst = m.threshold - expectation(positive_part(m.threshold - m.profit)) / tail
        m.objective.expr = (1 - weight) * expectation(m.profit) + weight * worst


def initial_stock(problem: sellby.Problem) -> list[float]:
    """The stock, and the regime where there is one."""
    case = problem.parameters["case"]
    return [case["start"], 0] if "regimes" in case else [case["start"]]


def build(m: Any, period: Period) -> None:
    """A period of a stock that is carried over."""
    case = period.parameters["case"]
    counts, usual, cv = case["counts"], case["mean"], case["cv"]
    top, lowest = (
        (usual / 2, 0) if "narrow" in case else (5 * usual, -3 * usual * ("backlog" in case))
    )
    states = {"units": State(lowest, top, whole=counts)}
    m.stock = period.stock(
        states | ({"high": State(0, 1, whole=True)} if "regimes" in case else {})
    )
    m.order = period.quantity(upto=8 * usual, whole=counts)
    m.rungs = pyo.Set(initialize=_ladder(case) if case["prices"] == "ladder" else [case["price"]])
    m.price = pyo.Var([1], domain=m.rungs)
    mean = usual * (1 + case["elasticity"] * (1 - m.price[1] / case["price"]))
    if "regimes" in case:
        mean = mean * (1 + (case["regimes"][0] - 1) * m.stock["high"])
    if counts:
        m.demand = pyo.Expression(expr=period.count(mean, cv * (case["noise"] == "negbin")))
    else:
        laws = {
            "normal": stats.truncnorm(-1 / cv, 9, 1, cv),
            "uniform": stats.uniform(1 - cv * 3**0.5, 2 * cv * 3**0.5),
            "gamma": stats.gamma(cv**-2, scale=cv**2),
        }
        m.demand = pyo.Expression(expr=mean * period.random(laws[case["noise"]]))

    on_hand = m.stock["units"] + m.order
    left, short = positive_part(on_hand - m.demand), positive_part(m.demand - on_hand)
    m.profit = pyo.Expression(
        expr=m.price[1] * m.demand - case["cost"] * m.order - case["holding"] * left
    )
    if "backlog" in case:
        m.profit.expr -= (case["backlog"] + 2 * case["cost"] * period.last) * short
    else:
        m.profit.expr -= m.price[1] * short
    _order_rules(m, period, case, on_hand, m.demand)

    after = on_hand - m.demand if "backlog" in case else left
    if "survives" in case:
        after = period.binomial(left, case["survives"]) if counts else case["survives"] * left
    if "regimes" in case:
        stays, high = case["regimes"][1], m.stock["high"]
        chance = stays * high + (1 - stays) * (1 - high)
        future = chance * period.future_value([after, 1]) + (1 - chance) * period.future_value(
            [after, 0]
        )
    else:
        future = period.future_value([after])
    m.objective = pyo.Objective(
        expr=expectation(m.profit + period.problem.discount * future), sense=pyo.maximize
    )
