"""Markdown, where a few expired units are collected free and each further one costs a fee."""

import pyomo.environ as pyo
from sellby.formulations import markdown

from sellby import Period, positive_part

FAMILY, periods, initial_stock = markdown.FAMILY, markdown.periods, markdown.initial_stock
PARAMETERS = {"fee": None, "free_units": 0.0}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    markdown.build(m, period)
    charged = positive_part(m.waste - period.parameters["free_units"])
    m.disposal = pyo.Expression(expr=period.parameters["fee"] * charged)
    m.profit.expr -= m.disposal
