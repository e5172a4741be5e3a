"""Heuristic H1's split of a capacity between periods (Liu 2006, 5.3.2.1, step 2).

    maximise Σ_k R_k(x_k)   subject to   Σ_k x_k = Q,   x_k whole

R_k(x) is the most that period k can earn from x units of its own. It need not be concave, so each
period picks one size from a list, which makes this a mixed-integer linear programme.

Unlike its neighbours this is not one period of a recursion, and a problem file cannot name it.
"""

from collections.abc import Sequence

import pyomo.environ as pyo


def resource_allocation(revenue: Sequence[Sequence[float]], capacity: int) -> pyo.ConcreteModel:
    """The model for `revenue[k][x]` = R_k(x), with x from 0. `capacity` stays changeable."""
    m = pyo.ConcreteModel("resource allocation")
    m.periods = pyo.RangeSet(0, len(revenue) - 1)
    m.sizes = pyo.RangeSet(0, len(revenue[0]) - 1)
    m.capacity = pyo.Param(initialize=capacity, mutable=True)

    m.gets = pyo.Var(m.periods, m.sizes, domain=pyo.Binary)
    m.share = pyo.Expression(m.periods, rule=lambda m, k: sum(x * m.gets[k, x] for x in m.sizes))

    m.one_size = pyo.Constraint(
        m.periods, rule=lambda m, k: sum(m.gets[k, x] for x in m.sizes) == 1
    )
    m.all_shared = pyo.Constraint(expr=sum(m.share[k] for k in m.periods) == m.capacity)
    m.revenue = pyo.Objective(
        expr=sum(revenue[k][x] * m.gets[k, x] for k, x in m.gets), sense=pyo.maximize
    )
    return m
