"""Demand is low or high with the weather, which follows a Markov chain. Some leftovers spoil."""

import pyomo.environ as pyo

from sellby import Period, Problem, State, expectation, positive_part

FAMILY = None
PARAMETERS = {
    **dict.fromkeys(("price", "unit_cost", "low_mean", "high_mean")),
    "stays": 0.8,  # the chance that tomorrow's weather is today's
    "survives": 0.7,  # the chance that a unit left over can be sold tomorrow
}


def initial_stock(problem: Problem) -> list[float]:
    return [0, 0]


def build(m: pyo.ConcreteModel, period: Period) -> None:
    own, top = period.parameters, 2 * period.parameters["high_mean"]
    m.stock = period.stock({"units": State(0, top, whole=True), "hot": State(0, 1, whole=True)})
    m.order = period.quantity(upto=top, whole=True)
    hot = m.stock["hot"]
    m.demand = pyo.Expression(
        expr=period.count(own["low_mean"] * (1 - hot) + own["high_mean"] * hot)
    )

    m.leftover = pyo.Expression(expr=positive_part(m.stock["units"] + m.order - m.demand))
    m.sales = pyo.Expression(expr=m.stock["units"] + m.order - m.leftover)
    m.kept = pyo.Expression(expr=period.binomial(m.leftover, own["survives"]))
    m.waste = pyo.Expression(expr=m.leftover - m.kept)
    m.profit = pyo.Expression(expr=own["price"] * m.sales - own["unit_cost"] * m.order)

    heat = own["stays"] * hot + (1 - own["stays"]) * (1 - hot)
    future = heat * period.future_value([m.kept, 1]) + (1 - heat) * period.future_value([m.kept, 0])
    m.objective = pyo.Objective(
        expr=expectation(m.profit + period.problem.discount * future), sense=pyo.maximize
    )
