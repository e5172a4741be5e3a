"""Unmet demand waits as negative stock, and each order has a fixed cost: the (s, S) problem."""

import pyomo.environ as pyo

from sellby import Period, Problem, State, expectation, positive_part

FAMILY = None
PARAMETERS = {"mean": None, "order_cost": None, "holding_cost": None, "backlog_cost": None}


def initial_stock(problem: Problem) -> list[float]:
    return [0]


def build(m: pyo.ConcreteModel, period: Period) -> None:
    own = period.parameters
    m.stock = period.stock({1: State(-2 * own["mean"], 5 * own["mean"], whole=True)})
    m.order = period.quantity(upto=8 * own["mean"], whole=True)
    m.ordering = pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.order <= 100 * own["mean"] * m.ordering)
    m.demand = pyo.Expression(expr=period.count(own["mean"]))

    net = m.stock[1] + m.order - m.demand
    m.profit = pyo.Expression(
        expr=-own["order_cost"] * m.ordering
        - own["holding_cost"] * positive_part(net)
        - own["backlog_cost"] * positive_part(-net)
    )
    future = period.problem.discount * period.future_value([net])
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)
