"""A newsvendor who maximises the mean profit of the worst days: the conditional value at risk.

CVaR = max over η of η − E[(η − profit)⁺]/tail (Rockafellar and Uryasev, 2000).
"""

import pyomo.environ as pyo
from sellby.formulations import markdown

from sellby import Period, expectation, positive_part

FAMILY, periods, initial_stock = markdown.FAMILY, markdown.periods, markdown.initial_stock
PARAMETERS = {"tail": None}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    if len(period.problem.ages) > 1:
        raise ValueError("this model is for one age")
    markdown.build(m, period)
    m.value_at_risk = pyo.Var()  # η
    shortfall = expectation(positive_part(m.value_at_risk - m.profit))
    m.objective.expr = m.value_at_risk - shortfall / period.parameters["tail"]
