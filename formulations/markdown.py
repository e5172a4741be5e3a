"""Markdown: one batch is followed through its life, and each age has its own customers.

Liu (2006), chapter 3 and section 5.5.1. With stock x at age i,

    V_i(x) = max over p of E[profit + α·V_{i+1}(leftover)],

and the batch is worth max over y of V_1(y) − c·y.
"""

from typing import Any

import pyomo.environ as pyo

from sellby import Period, Problem, expectation, positive_part

FAMILY = "markdown"
# Names and defaults of your own, which a problem file sets under [parameters].
PARAMETERS: dict[str, Any] = {}


def periods(problem: Problem) -> int:
    """A period for each age."""
    return len(problem.ages)


def initial_stock(problem: Problem) -> list[float]:
    """Nothing is on hand before the order."""
    return [0.0]


def build(m: pyo.ConcreteModel, period: Period) -> None:
    """One age, in one demand scenario. Its market has the index 1."""
    problem = period.problem
    age = problem.ages[period.number - 1]
    could_sell = sum(period.largest_demands[period.number - 1 :])

    m.stock = period.stock({1: could_sell})  # x
    m.price = period.prices({1: age})  # p
    m.noise = period.noise()  # ε
    mean = age.demand.mean(m.price[1], exp=pyo.exp)
    m.mean_demand = pyo.Expression([1], initialize={1: mean})  # μ(p)
    m.demand = pyo.Expression([1], initialize={1: period.demand(1, m.mean_demand[1])})  # D
    if not age.demand.always_positive:
        m.nonnegative_mean = pyo.Constraint([1], rule=lambda m, i: m.mean_demand[i] >= 0)

    on_hand, purchase = m.stock[1], 0.0
    if period.opening:
        m.order = period.quantity(upto=could_sell)  # y
        period.suggest(m.order, expectation(m.demand[1]))
        on_hand, purchase = m.order, problem.unit_cost * m.order

    m.leftover = pyo.Expression([1], initialize={1: positive_part(on_hand - m.demand[1])})
    m.sales = pyo.Expression([1], initialize={1: on_hand - m.leftover[1]})
    m.shortage = pyo.Expression([1], initialize={1: m.demand[1] - m.sales[1]})
    m.waste = pyo.Expression(expr=m.leftover[1] if period.last else 0.0)

    # A backup source serves every customer; otherwise only stock earns revenue.
    served = m.demand[1] if problem.shortage == "backup" else m.sales[1]
    m.profit = pyo.Expression(
        expr=m.price[1] * served
        - purchase
        - problem.holding_cost * m.leftover[1]
        - age.shortage_cost * m.shortage[1]
        + problem.salvage_value * m.waste
    )
    future = problem.discount * period.future_value([m.leftover[1]])
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)
