"""Checking a plan's decisions against the Karush–Kuhn–Tucker conditions."""

from collections.abc import Mapping, Sequence

import numpy as np

from sellby import limits
from sellby.errors import InputError, choices
from sellby.methods.tabulate import Lines, Plane
from sellby.plans.plan import Plan, Stock, points_of
from sellby.plans.solve import solved
from sellby.problem.schema import Problem
from sellby.verification.examiner import Examiner
from sellby.verification.verdict import KKTReport, KKTSweep


def kkt(
    plan: Plan | Problem,
    period: int = 1,
    stock: Stock = None,
    *,
    prices: Sequence[float] | None = None,
    order: float | None = None,
    limit: float | None = None,
    variables: Mapping[str, float] | None = None,
) -> KKTReport:
    """Check the plan's decision at one period and stock, or that decision with some values changed.

    With no stock it is the opening decision. `variables` sets a user's own variables by name.
    """
    plan = solved(plan)
    stocks = None if stock is None else [stock]
    stage, states = plan._stage(period, stocks)
    points = points_of(stage, plan.decide_many(period, stocks))
    names, given = stage.variables.names, {"order": order, "limit": limit, **(variables or {})}
    if prices is not None:
        columns, asked = stage.variables.prices, np.ravel(prices).tolist()
        if len(asked) != len(columns):
            raise InputError(f"prices: this period has {len(columns)}; give that many")
        given |= {names[column]: price for column, price in zip(columns, asked, strict=True)}
    for name, value in given.items():
        if value is None:
            continue
        if name not in names:
            raise InputError(
                f"{name}: is not decided at this period and stock; {choices(name, names)}"
            )
        if not abs(value) <= limits.MAGNITUDE:
            raise InputError(f"{name}: must be a finite number, not {value}")
        points[0, names.index(name)] = value
    return Examiner(stage, states[0], points[0]).report(period)


def kkt_sweep(plan: Plan | Problem) -> KKTSweep:
    """Check the opening decision, and the decision at every node of every period's grid."""
    plan = solved(plan)
    reports, initial = [kkt(plan)], plan._models.horizon.initial_stock
    for period in range(1, plan._models.horizon.length + 1):
        table = plan._tables.get(period) or plan._tables.get(2)
        tops = plan._models.stage(period, False, None, plan._settings).compiled.tops
        axes = table.axes if table else [np.unique(np.linspace(0, top, 9)) for top in tops]
        if plan._models.horizon.whole_stock:
            axes = [np.unique(np.round(nodes)) for nodes in axes]
        layout = Plane() if table and table.form == "product" else Lines(initial)
        stage, states = plan._stage(period, np.unique(layout.states(axes), axis=0))
        points = points_of(stage, plan.decide_many(period, states))
        reports += [
            Examiner(stage, *row).report(period) for row in zip(states, points, strict=True)
        ]
    return KKTSweep(tuple(reports))
