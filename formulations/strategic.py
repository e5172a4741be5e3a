"""Strategic customers, who wait for the clearance unless they fear that nothing will be left.

After Su and Zhang (2008); Liu (2006), section 6.2, names it as future work. Customers value a unit
at v, and leftovers clear at s. They buy at the price p only if p ≤ s + (v − s)·P(D ≥ y).
"""

from typing import Any

import pyomo.environ as pyo

from sellby import Period, expectation, positive_part, probability

FAMILY = "strategic"


def periods(problem: Any) -> int:
    """One season."""
    return 1


def initial_stock(problem: Any) -> list[float]:
    """There is no state."""
    return []


def build(m: pyo.ConcreteModel, period: Period) -> None:
    """The season, in one demand scenario."""
    problem: Any = period.problem
    (market,), clearance = problem.markets, problem.salvage_value
    m.price = period.prices({1: market})  # p
    m.order = period.quantity(upto=period.largest_demands[0])  # y
    m.noise = period.noise()
    m.demand = pyo.Expression(expr=period.demand(1, market.demand.intercept))  # D
    m.sells_out = pyo.Expression(expr=probability(m.demand >= m.order))

    m.buy_now = pyo.Constraint(
        expr=m.price[1] <= clearance + (problem.valuation - clearance) * m.sells_out
    )
    if not problem.committed:
        # Customers cannot see the order, so they expect the newsvendor's order for the price.
        margin = (m.price[1] - clearance) * m.sells_out
        m.best_reply = pyo.Constraint(expr=margin <= problem.unit_cost - clearance)

    m.waste = pyo.Expression(expr=positive_part(m.order - m.demand))
    m.sales = pyo.Expression(expr=m.order - m.waste)
    m.profit = pyo.Expression(
        expr=m.price[1] * m.sales + clearance * m.waste - problem.unit_cost * m.order
    )
    m.objective = pyo.Objective(expr=expectation(m.profit), sense=pyo.maximize)
