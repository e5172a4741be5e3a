"""Markdown, from a supplier who can deliver only so much."""

import pyomo.environ as pyo
from sellby.formulations import markdown

from sellby import Period

FAMILY, periods, initial_stock = markdown.FAMILY, markdown.periods, markdown.initial_stock
PARAMETERS = {"order_cap": None}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    markdown.build(m, period)
    if period.opening:
        m.order_cap = pyo.Constraint(expr=m.order <= period.parameters["order_cap"])
