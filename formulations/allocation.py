"""Allocation: a fixed capacity is sold over several periods, with no reordering and no costs.

Liu (2006), chapter 5. With x units left, each period sets a price p and a booking limit S ≤ x:

    V_i(x) = max over p, S of E[p·min(D, S) + α·V_{i+1}(x − min(D, S))].
"""

from typing import Any

import pyomo.environ as pyo

from sellby import Period, Problem, expectation, minimum

FAMILY = "allocation"
# Names and defaults of your own, which a problem file sets under [parameters].
PARAMETERS: dict[str, Any] = {}


def periods(problem: Problem) -> int:
    """A period for each entry of the file."""
    return len(problem.periods)


def initial_stock(problem: Problem) -> list[float]:
    """The capacity Q."""
    return [problem.capacity]


def build(m: pyo.ConcreteModel, period: Period) -> None:
    """One period, in one demand scenario. Its market has the index 1."""
    problem = period.problem
    market = problem.periods[period.number - 1]

    m.stock = period.stock({1: problem.capacity})  # x
    m.price = period.prices({1: market})  # p
    m.limit = period.quantity(upto=problem.capacity, whole=period.whole_stock)  # S
    m.noise = period.noise()  # ε
    mean = market.demand.mean(m.price[1], exp=pyo.exp)
    m.mean_demand = pyo.Expression([1], initialize={1: mean})  # μ(p)
    m.demand = pyo.Expression([1], initialize={1: period.demand(1, m.mean_demand[1])})  # D
    if not market.demand.always_positive:
        m.nonnegative_mean = pyo.Constraint([1], rule=lambda m, i: m.mean_demand[i] >= 0)

    m.within_stock = pyo.Constraint(expr=m.limit <= m.stock[1])
    # Theorem 5.1: keep back the units whose marginal future value exceeds the price.
    period.suggest(m.limit, m.stock[1] - period.reserve(m.price[1]))

    m.sales = pyo.Expression([1], initialize={1: minimum(m.limit, m.demand[1])})
    m.leftover = pyo.Expression([1], initialize={1: m.stock[1] - m.sales[1]})
    m.waste = pyo.Expression(expr=m.leftover[1] if period.last else 0.0)

    m.profit = pyo.Expression(expr=m.price[1] * m.sales[1])
    future = problem.discount * period.future_value([m.leftover[1]])
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)
