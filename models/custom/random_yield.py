"""Every unit ordered is paid for, and only a random share of them arrives fit to sell."""

import pyomo.environ as pyo
from scipy import stats

from sellby import Period, expectation, minimum

FAMILY = None
PARAMETERS = {"price": None, "unit_cost": None, "mean": None, "sd": None, "yield_shape": [8, 2]}


def build(m: pyo.ConcreteModel, period: Period) -> None:
    own = period.parameters
    m.order = period.quantity(upto=3 * own["mean"])
    m.share = period.random(stats.beta(*own["yield_shape"]))
    m.demand = period.random(stats.norm(own["mean"], own["sd"]))

    m.sales = pyo.Expression(expr=minimum(m.share * m.order, m.demand))
    m.waste = pyo.Expression(expr=m.order - m.sales)
    m.profit = pyo.Expression(expr=own["price"] * m.sales - own["unit_cost"] * m.order)
    m.objective = pyo.Objective(expr=expectation(m.profit), sense=pyo.maximize)
