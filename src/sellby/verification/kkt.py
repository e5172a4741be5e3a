"""Checking a plan's decisions against the Karush–Kuhn–Tucker conditions."""

from collections.abc import Mapping, Sequence

import numpy as np

from sellby import limits
from sellby.errors import InputError, choices
from sellby.methods.backward import origin
from sellby.methods.tabulate import Lines, Plane
from sellby.plans.plan import Plan, Stock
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

    Args:
        plan: A plan, or a problem to solve first.
        period: The period to check, counted from 1.
        stock: The state to check; without it, the opening one.
        prices: Prices to check in place of the plan's own.
        order: Likewise for the order.
        limit: Likewise for the booking limit.
        variables: Likewise for a user's own variables, by name.
    """
    stage, states, points = solved(plan).engine.solved_stage(
        period, None if stock is None else [stock]
    )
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
    """Check a `plan` or problem at its opening, and at the nodes of every period's table."""
    plan = solved(plan)
    engine, reports = plan.engine, [kkt(plan)]
    for period in filter(engine.models.takes_any_stock, range(1, engine.horizon.length + 1)):
        table, compiled = engine.result.tables.get(period), engine.models.compiled(period)
        lower, upper, whole = compiled.states.lower, compiled.states.upper, compiled.states.whole
        later = table or engine.result.tables.get(2)
        axes = later.axes if later else list(np.linspace(lower, upper, 9).T)
        axes = [
            np.unique(np.round(nodes) if w else nodes) for nodes, w in zip(axes, whole, strict=True)
        ]
        anchor = engine.horizon.initial_stock if len(axes) > 1 else origin(compiled)
        layout = Plane() if later and later.form == "product" else Lines(anchor)
        stage, states, points = engine.solved_stage(period, np.unique(layout.states(axes), axis=0))
        reports += [
            Examiner(stage, *row).report(period) for row in zip(states, points, strict=True)
        ]
    return KKTSweep(tuple(reports))
