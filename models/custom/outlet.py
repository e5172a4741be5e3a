"""Once the last customers have been, leftovers may go to an outlet that pays less for each more."""

import pyomo.environ as pyo
from sellby.formulations import markdown

from sellby import Period

FAMILY, periods, initial_stock = markdown.FAMILY, markdown.periods, markdown.initial_stock
PARAMETERS = {"first_unit": None, "fall": None}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    markdown.build(m, period)
    if period.last:
        m.sent = period.recourse(within=pyo.NonNegativeReals)
        m.available = pyo.Constraint(expr=m.sent <= m.leftover[1])
        own = period.parameters
        m.profit.expr += own["first_unit"] * m.sent - own["fall"] * m.sent**2 / 2
        m.waste.expr -= m.sent
