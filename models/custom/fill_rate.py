"""Substitution, where stock must meet a share of the expected demand for fresh units."""

import pyomo.environ as pyo
from sellby.formulations import substitution

from sellby import Period, expectation

FAMILY, periods, initial_stock = (
    substitution.FAMILY,
    substitution.periods,
    substitution.initial_stock,
)
PARAMETERS = {"fill_rate": 0.95}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    substitution.build(m, period)
    wanted = period.parameters["fill_rate"] * expectation(m.demand[1])
    m.fill_rate = pyo.Constraint(expr=expectation(m.sales[1]) >= wanted)
