"""Substitution, where each age must be clearly cheaper than the one before."""

import pyomo.environ as pyo
from sellby.formulations import substitution

from sellby import Period

FAMILY, periods, initial_stock = (
    substitution.FAMILY,
    substitution.periods,
    substitution.initial_stock,
)
PARAMETERS = {"gap": 0.0}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    substitution.build(m, period)
    older = list(m.price)[1:]
    gap = period.parameters["gap"]
    m.price_gap = pyo.Constraint(older, rule=lambda m, i: m.price[i - 1] - m.price[i] >= gap)
