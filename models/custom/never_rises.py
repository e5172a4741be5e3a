"""A clearance whose price may never rise. The second state is the last price charged."""

import pyomo.environ as pyo

from sellby import Period, Problem, State, expectation, minimum

FAMILY = "allocation"


def periods(problem: Problem) -> int:
    return len(problem.periods)


def initial_stock(problem: Problem) -> list[float]:
    return [problem.capacity, problem.periods[0].price.max]


def build(m: pyo.ConcreteModel, period: Period) -> None:
    problem = period.problem
    market = problem.periods[period.number - 1]
    m.stock = period.stock({"units": problem.capacity, "price": State(*market.price.bounds)})
    m.price = period.prices({1: market})
    m.noise = period.noise()
    m.no_rise = pyo.Constraint(expr=m.price[1] <= m.stock["price"])

    m.demand = pyo.Expression(expr=period.demand(1, market.demand.mean(m.price[1], exp=pyo.exp)))
    m.sales = pyo.Expression(expr=minimum(m.stock["units"], m.demand))
    m.waste = pyo.Expression(expr=m.stock["units"] - m.sales if period.last else 0)
    m.profit = pyo.Expression(expr=m.price[1] * m.sales)
    future = problem.discount * period.future_value([m.stock["units"] - m.sales, m.price[1]])
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)
