"""The fresh stock must meet all of its demand with at least a given chance."""

import pyomo.environ as pyo
from sellby.formulations import markdown

from sellby import Period, probability

FAMILY, periods, initial_stock = markdown.FAMILY, markdown.periods, markdown.initial_stock
PARAMETERS = {"service_level": None}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    markdown.build(m, period)
    if period.opening:
        in_stock = probability(m.demand[1] <= m.order)
        m.service = pyo.Constraint(expr=in_stock >= period.parameters["service_level"])
