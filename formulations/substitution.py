"""Substitution: all ages sell side by side, and customers move between neighbouring ages.

Liu (2006), chapter 4. The state is the stock x_2 … x_M of the older ages, and (4.2) reads

    V_n(x) = max over y, p_1 … p_M of E[profit + α·V_{n+1}(leftover_1 … leftover_{M−1})].
"""

from typing import Any

import pyomo.environ as pyo

from sellby import Period, Problem, expectation, positive_part

FAMILY = "substitution"
# Names and defaults of your own, which a problem file sets under [parameters].
PARAMETERS: dict[str, Any] = {}


def periods(problem: Problem) -> int | None:
    """N, or None for an infinite horizon."""
    return None if problem.horizon == "infinite" else problem.horizon


def initial_stock(problem: Problem) -> list[float]:
    """The stock of ages 2 … M."""
    return list(problem.initial_stock) or [0.0] * (len(problem.ages) - 1)


def build(m: pyo.ConcreteModel, period: Period) -> None:
    """One period, in one demand scenario. Components are indexed by age."""
    problem = period.problem
    ages = dict(enumerate(problem.ages, start=1))
    oldest, keys = len(ages), list(ages)
    could_sell = {i: sum(period.largest_demands[i - 1 :]) for i in ages}

    m.stock = period.stock({i: could_sell[i] for i in keys[1:]})  # x_i
    m.price = period.prices(ages)  # p_i
    m.order = period.quantity(upto=could_sell[1])  # y
    m.noise = period.noise()  # ε_i
    on_hand = {i: m.order if i == 1 else m.stock[i] for i in ages}

    def mean_demand(m: pyo.ConcreteModel, i: int) -> Any:
        """(4.1): μ_i = b_i − a_i·p_i + l_{i−1,i}·p_{i−1} + l_{i+1,i}·p_{i+1}."""
        newer = m.price[i - 1] if ages[i].demand.from_newer else 0.0
        older = m.price[i + 1] if ages[i].demand.from_older else 0.0
        return ages[i].demand.mean(m.price[i], newer, older, exp=pyo.exp)

    m.mean_demand = pyo.Expression(keys, rule=mean_demand)
    m.demand = pyo.Expression(keys, rule=lambda m, i: period.demand(i, m.mean_demand[i]))
    # Otherwise an absurd price would hand its neighbour customers who do not exist.
    signed = [i for i in ages if not ages[i].demand.always_positive]
    m.nonnegative_mean = pyo.Constraint(signed, rule=lambda m, i: m.mean_demand[i] >= 0)
    period.suggest(m.order, expectation(m.demand[1]))

    m.leftover = pyo.Expression(keys, rule=lambda m, i: positive_part(on_hand[i] - m.demand[i]))
    m.sales = pyo.Expression(keys, rule=lambda m, i: on_hand[i] - m.leftover[i])
    m.shortage = pyo.Expression(keys, rule=lambda m, i: m.demand[i] - m.sales[i])
    # What is still on the shelf when the horizon ends is wasted too, but earns no salvage.
    m.waste = pyo.Expression(expr=sum(m.leftover[i] for i in ages if period.last or i == oldest))

    # A backup source serves every customer; otherwise only stock earns revenue.
    served = m.demand if problem.shortage == "backup" else m.sales
    m.profit = pyo.Expression(
        expr=sum(m.price[i] * served[i] for i in ages)
        - problem.unit_cost * m.order
        - sum(problem.holding_cost * m.leftover[i] for i in ages)
        - sum(ages[i].shortage_cost * m.shortage[i] for i in ages)
        + problem.salvage_value * m.leftover[oldest]
    )
    future = problem.discount * period.future_value(m.leftover[i] for i in keys[:-1])
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)
