"""Users' own formulations and callbacks."""

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import brute_force
from problems import MODELS, SOLVERS, multiplier, reference, solved
from scipy import optimize, stats

import sellby
from sellby import expectation, positive_part

NOISE = stats.truncnorm(-3, 3, scale=20)


def example(name, **parameters):
    problem = sellby.load(MODELS / "custom" / f"{name}.toml")
    return problem.replace({f"parameters.{key}": value for key, value in parameters.items()})


def built_in(problem, family, **keys):
    return problem.to_dict() | {"formulation": family, "parameters": {}} | keys


@pytest.mark.parametrize(
    ("name", "parameter", "value", "step", "row", "per_unit"),
    [
        ("order-cap", "order_cap", 70, 0.5, "order_cap", lambda plan: 1),
        ("price-gap", "gap", 12, -0.05, "price_gap[2]", lambda plan: 1),
        (
            "fill-rate",
            "fill_rate",
            0.97,
            -0.002,
            "fill_rate",
            lambda plan: 200 + np.dot([-5, 2], plan.decide().prices),
        ),
    ],
)
def test_a_constraints_multiplier_is_its_finite_difference(
    name, parameter, value, step, row, per_unit
):
    def solve(level):
        problem = example(name, **{parameter: level})
        return sellby.solve(problem if name == "order-cap" else problem.replace(horizon=1))

    plan = solve(value)
    gain = (solve(value + step).expected_profit - solve(value - step).expected_profit) / 2
    report = sellby.kkt(plan)
    assert report.satisfied
    assert gain > 0
    assert multiplier(report, row) == pytest.approx(gain / abs(step) / per_unit(plan), rel=0.03)


def test_order_cap_is_the_best_batch_of_that_size():
    problem = example("order-cap")
    plan, exact = (
        sellby.solve(problem),
        brute_force.solve(built_in(problem, "markdown"), stock=[70]),
    )
    assert plan.decide().order_quantity == pytest.approx(70)
    assert plan.expected_profit == pytest.approx(exact.expected_profit - 70, rel=3e-4)


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_constraints_hold_at_every_period_and_state(solver):
    gap = sellby.solve(example("price-gap").replace(horizon=2), solver)
    floor = sellby.solve(example("fill-rate").replace(horizon=1), solver)
    for stock in (0, 33.3, 150):
        assert -np.diff(gap.decide(2, [stock]).prices)[0] >= 12 - 1e-5
        decision = floor.decide(1, [stock])
        mean = 200 + np.dot([-5, 2], decision.prices)
        sales = NOISE.expect(lambda e, m=mean, y=decision.order_quantity: min(m + e, y))
        assert sales / mean == pytest.approx(0.97, abs=5e-4)
    assert sellby.kkt_sweep(gap).satisfied


def test_disposal_fee_without_free_units_is_a_negative_salvage_value():
    problem = example("disposal-fee", free_units=0)
    exact = brute_force.solve(built_in(problem, "markdown", salvage_value=-0.8)).expected_profit
    assert sellby.solve(problem).expected_profit == pytest.approx(exact, rel=3e-4)
    free = brute_force.solve(built_in(problem, "markdown")).expected_profit
    assert exact * 1.001 < sellby.solve(example("disposal-fee")).expected_profit < free


@pytest.mark.parametrize("solver", SOLVERS)
def test_editing_one_term_changes_the_answer_as_brute_force_says(tmp_path, solver):
    _, copy = sellby.new(tmp_path / "shelf.toml", "substitution", formulation=True)
    source = copy.read_text(encoding="utf-8")
    copy.write_text(source.replace("- problem.unit_cost", "- 1.3 * problem.unit_cost"), "utf-8")
    problem = sellby.load(tmp_path / "shelf.toml").replace(horizon=1)
    plan = sellby.solve(problem, solver)
    exact = brute_force.solve(built_in(problem, "substitution", unit_cost=13))
    assert plan.expected_profit == pytest.approx(exact.expected_profit, rel=2e-4)
    assert plan.decide().order_quantity == pytest.approx(exact.order_quantity, rel=0.01)
    assert "13*order" in sellby.show(problem)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_variable_of_ones_own(solver):
    def standby(m, period):
        """Capacity booked at 2 a unit spares 8 of the penalty on what it covers."""
        m.standby = pyo.Var(within=pyo.NonNegativeReals)
        uncovered = positive_part(m.demand[2] - m.stock[2] - m.standby)
        m.profit.expr += 8 * (m.shortage[2] - uncovered) - 2 * m.standby

    problem = reference("substitution-one-period", initial_stock=[30])
    plan = sellby.solve(problem, solver, customize=standby)
    decision = plan.decide()
    mean = 100 + np.dot([3, -5], decision.prices)
    assert decision.variables["standby"] == pytest.approx(mean + NOISE.ppf(0.75) - 30, rel=0.01)
    assert sellby.kkt(plan).satisfied
    assert "Lower standby" in sellby.kkt(plan, variables={"standby": 60}).advice


def test_a_root_whose_slope_is_infinite_on_its_bound():
    def advertising(m, period):
        m.spend = pyo.Var(within=pyo.NonNegativeReals)
        m.profit.expr += 6 * pyo.sqrt(m.spend) - m.spend

    plan = sellby.solve(reference("markdown-two-ages"), customize=advertising)
    assert plan.decide().variables["spend"] == pytest.approx(9, rel=1e-3)
    gain = plan.expected_profit - solved("markdown-two-ages").expected_profit
    assert gain == pytest.approx(18, rel=1e-3)


def test_whole_trucks_hold_the_order_exactly_and_rivals_pay_for_them():
    def trucks(m, period):
        if period.opening:
            m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
            m.payload = pyo.Constraint(expr=m.order <= 5000 * m.trucks)
            m.profit.expr -= 2000 * m.trucks

    plan = sellby.solve(reference("markdown-avocados"), customize=trucks)
    decision = plan.decide()
    assert decision.order_quantity == pytest.approx(5000 * decision.variables["trucks"], abs=0.1)
    over = sellby.kkt(plan, order=decision.order_quantity + 1000)
    assert "breaks `payload`" in over.advice
    assert sellby.compare(plan, ["optimal", "static"], runs=2000).policies["static"].difference < 0


def test_a_big_m_binds_and_an_unused_variable_does_no_harm():
    def all_or_nothing(m, period):
        m.idle, m.any = pyo.Var(), pyo.Var(within=pyo.Binary)
        m.most = pyo.Constraint(expr=m.order <= 1e9 * m.any)
        m.least = pyo.Constraint(expr=m.order >= 140 * m.any)

    plan = sellby.solve(reference("markdown-one-age"), customize=all_or_nothing)
    exact = brute_force.solve(reference("markdown-one-age").to_dict(), stock=[140])
    assert plan.decide().order_quantity == 140
    assert plan.expected_profit == pytest.approx(exact.expected_profit - 140, rel=3e-4)
    assert sellby.kkt(plan).satisfied
    assert "breaks `most`" in sellby.kkt(plan, variables={"any": 0}).advice


def test_two_ladders_tied_by_an_equality():
    def half(m, period):
        m.half = pyo.Constraint(expr=m.price[2] == 0.5 * m.price[1])

    problem = reference("substitution-one-period")
    steps = {"ages[1].price.step": 0.2, "ages[2].price.step": 0.5}
    plan = sellby.solve(problem.replace(steps), customize=half)
    pairs = [{"ages[1].price": price, "ages[2].price": price / 2} for price in range(24, 40)]
    best = max(sellby.solve(problem.replace(pair)).expected_profit for pair in pairs)
    assert plan.expected_profit == pytest.approx(best, rel=1e-5)


def test_a_term_in_two_demands_at_once():
    def crowding(m, period):
        m.profit.expr -= 5 * positive_part(m.demand[1] + m.demand[2] - 130)

    fixed = {"ages[1].price": 38, "ages[2].price": 29}
    normal = {f"ages[{i}].demand.noise.dist": "normal" for i in (1, 2)}
    problem = reference("substitution-one-period", fixed | normal)
    loss = 5 * stats.norm(68 + 69, 20 * 2**0.5).expect(lambda d: max(d - 130, 0))
    expected = sellby.solve(problem).expected_profit - loss
    plan = sellby.solve(problem, customize=crowding)
    assert plan.expected_profit == pytest.approx(expected, rel=3e-4)


def test_equality_and_nonlinear_constraints():
    def tied(m, period):
        m.ratio = pyo.Constraint(expr=m.price[2] == 0.7 * m.price[1])
        m.budget = pyo.Constraint(expr=m.price[1] * m.order <= 1500)

    errors = NOISE.ppf((np.arange(20_000) + 0.5) / 20_000)

    def profit(price):
        order, prices = 1500 / price, np.array([price, 0.7 * price])
        means = np.array([200, 100]) + np.array([[-5, 2], [3, -5]]) @ prices
        left = np.array([order, 80]) - means - errors[:, None]
        costs = np.maximum(left, 0) + np.array([20, 15]) * np.maximum(-left, 0)
        return prices @ means - 10 * order - costs.sum(axis=1).mean()

    best = optimize.minimize_scalar(lambda price: -profit(price), bounds=(30, 50))
    plan = sellby.solve(reference("substitution-one-period"), customize=tied)
    assert plan.expected_profit == pytest.approx(-best.fun, rel=1e-4)
    assert sellby.kkt(plan).satisfied


def constraint(name, rule):
    return lambda m, period: m.add_component(name, pyo.Constraint(expr=rule(m)))


@pytest.mark.parametrize(
    ("callback", "error", "message"),
    [
        (
            constraint("served", lambda m: expectation(m.sales[2]) >= 5),
            sellby.SolveError,
            r"period 10, stock \[0\]: is infeasible.*`served`",
        ),
        (
            constraint("room", lambda m: m.order + m.stock[2] <= 150),
            sellby.SolveError,
            r"period 10, stock \[1[5-9].*\]: is infeasible.*`room`",
        ),
        (
            constraint("each", lambda m: m.sales[1] >= 5),
            sellby.InputError,
            r"period 10.*`each`.*expectation\(\)",
        ),
        (
            constraint("steps", lambda m: pyo.floor(m.order) <= 50),
            sellby.InputError,
            "period 1,.*`steps` holds floor",
        ),
        (
            lambda m, period: m.profit.set_value(m.profit.expr + 30 * m.order),
            sellby.SolveError,
            "period 10, stock.*unbounded.*`order`",
        ),
        (
            lambda m, period: setattr(m, "profit", m.profit - m.waste),
            sellby.InputError,
            r"defined by itself.*m\.profit\.expr",
        ),
        (lambda m, period: m.limit, sellby.InputError, r"period 1: the callback, line \d+.*limit"),
    ],
)
def test_a_bad_edit_names_the_period_and_the_component(callback, error, message):
    with pytest.raises(error, match=message):
        sellby.solve(reference("substitution-ten-periods"), customize=callback)


def test_a_broken_file_names_its_line(run, tmp_path):
    path, copy = sellby.new(tmp_path / "p.toml", formulation=True)
    copy.write_text(copy.read_text("utf-8").replace("age.shortage_cost", "age.penalty"), "utf-8")
    outcome = run("solve", path)
    assert outcome.status == 2
    assert "p_formulation.py, line" in outcome.err
    assert "penalty" in outcome.err


def test_a_callback_leaves_later_solves_alone():
    name = "substitution-one-period"
    sellby.solve(reference(name), customize=constraint("cap", lambda m: m.order <= 5))
    assert sellby.solve(reference(name)).expected_profit == solved(name).expected_profit
