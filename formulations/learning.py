"""Demand learning: a clearance that updates its belief about the market as it sells.

Liu (2006), section 6.2, names this as future work. Demand is Poisson with mean Λ·exp(−r·p), and Λ
has a gamma prior of shape a and rate b. After selling n units at prices whose exp(−r·p) add up to
e, the belief is gamma(a + n, b + e), so the next demand is negative binomial.
"""

from typing import Any

import pyomo.environ as pyo

from sellby import Period, State, expectation, minimum

FAMILY = "learning"


def periods(problem: Any) -> int:
    """T."""
    return int(problem.horizon)


def initial_stock(problem: Any) -> list[float]:
    """The units Q and, for a seller who learns, no exposure yet."""
    return [problem.capacity, 0.0] if problem.learns else [problem.capacity]


def build(m: pyo.ConcreteModel, period: Period) -> None:
    """One period, in one demand scenario."""
    problem: Any = period.problem
    (market,) = problem.markets
    states = {"units": State(0, problem.capacity, whole=True)}
    if problem.learns:
        most, least = (pyo.exp(-problem.rate * price) for price in market.price.bounds)
        states["exposure"] = State(
            least * (period.number - 1), most * max(period.number - 1, 1)
        )  # e
    m.stock = period.stock(states)
    m.no_returns = pyo.Constraint(expr=m.stock["units"] <= problem.capacity)
    m.price = period.prices({1: market})  # p
    m.appeal = pyo.Expression(expr=pyo.exp(-problem.rate * m.price[1]))

    shape, rate = problem.prior_shape, problem.prior_shape / problem.prior_mean
    if problem.learns:
        shape, rate = shape + problem.capacity - m.stock["units"], rate + m.stock["exposure"]
    m.demand = pyo.Expression(expr=period.count(shape / rate * m.appeal, dispersion=1 / shape))
    m.sales = pyo.Expression(expr=minimum(m.stock["units"], m.demand))
    m.leftover = pyo.Expression(expr=m.stock["units"] - m.sales)
    m.waste = pyo.Expression(expr=m.leftover if period.last else 0.0)
    m.profit = pyo.Expression(expr=m.price[1] * m.sales)

    # A sell-out hides some demand, but it also ends the season, so no belief ever needs it.
    after = [m.leftover, m.stock["exposure"] + m.appeal] if problem.learns else [m.leftover]
    future = problem.discount * period.future_value(after)
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)
