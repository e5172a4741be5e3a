"""Two-age substitution as a Pyomo user writes it: a fresh model for every period and stock."""

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401 (registers the solver)

from benchmarks.baselines.common import Array, Table, mean, noise, shelf_stocks


def substitution(problem: Table, size: int, samples: int | None = None) -> float:
    """`size` + 1 stocks a period, and by default `size` samples; the first period needs one stock.

    The solver is POUNCE. HiGHS is about as quick, but gives up on some of these QPs.
    """
    solver, stocks = pyo.SolverFactory("pounce"), shelf_stocks(problem, size + 1)
    draws = [noise(age, samples or size) for age in problem["ages"]]
    cuts = [(0.0, 0.0)]

    def best(stock: float) -> float:
        model = _model(problem, stock, draws, cuts)
        pyo.assert_optimal_termination(solver.solve(model))
        return pyo.value(model.profit)

    for _ in range(problem["horizon"] - 1):
        values = problem.get("discount", 1) * np.array([best(float(x)) for x in stocks])
        slopes = np.diff(values) / np.diff(stocks)
        cuts = list(
            zip((values[:-1] - slopes * stocks[:-1]).tolist(), slopes.tolist(), strict=True)
        )
    return best(problem["initial_stock"][0])


def _model(
    problem: Table, stock: float, draws: list[Array], cuts: list[tuple[float, float]]
) -> pyo.ConcreteModel:
    """A convex QP: a backup source, and tomorrow's concave value as the least of its chords."""
    ages, samples = problem["ages"], range(len(draws[0]))
    m = pyo.ConcreteModel()
    m.price = pyo.Var(
        [0, 1], bounds=lambda _, i: (ages[i]["price"]["min"], ages[i]["price"]["max"])
    )
    m.order = pyo.Var(within=pyo.NonNegativeReals)
    m.left = pyo.Var([0, 1], samples, within=pyo.NonNegativeReals)
    m.later = pyo.Var(samples)
    means, units = [mean(ages[i], m.price[i], m.price[1 - i]) for i in (0, 1)], (m.order, stock)
    m.customers = pyo.Constraint([0, 1], rule=lambda _, i: means[i] >= 0)
    m.balance = pyo.Constraint(
        [0, 1], samples, rule=lambda m, i, k: m.left[i, k] >= units[i] - means[i] - draws[i][k]
    )
    m.chords = pyo.Constraint(
        range(len(cuts)),
        samples,
        rule=lambda m, j, k: m.later[k] <= cuts[j][0] + cuts[j][1] * m.left[0, k],
    )
    profit = pyo.quicksum(m.later.values()) / len(samples) - problem["unit_cost"] * m.order
    for i, age in enumerate(ages):
        left = pyo.quicksum(m.left[i, k] for k in samples) / len(samples)
        profit += m.price[i] * means[i] - problem["holding_cost"] * left
        profit -= age["shortage_cost"] * (left - units[i] + means[i])
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m
