"""Answers that come from elsewhere: an independent solver, the thesis and closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import brute_force
from problems import EXPECTED, MODELS, path_of, reference, solved
from scipy import stats

import sellby

MONEY = {"unit_cost", "holding_cost", "salvage_value", "shortage_cost", "price", "min", "max"}
QUANTITY = {"capacity", "initial_stock", "intercept", "sd"}
RATES = {"slope", "from_newer", "from_older"}


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_answer_and_an_honest_error_estimate(name):
    plan, expected = solved(name), EXPECTED[name]
    decision, profit = plan.decide(), expected["expected_profit"]
    assert plan.expected_profit == pytest.approx(profit, rel=2e-4)
    assert decision.prices == pytest.approx(expected["prices"], rel=0.01)
    assert (decision.order_quantity or 0) == pytest.approx(
        expected.get("order_quantity", 0), rel=0.01
    )
    # The reference itself is good to 0.002%.
    assert abs(plan.expected_profit - profit) <= plan.error_estimate + 2e-5 * profit
    assert plan.error_estimate < 3e-4 * profit
    assert not plan.warnings


@pytest.mark.parametrize("samples", [4, 8])
def test_few_samples_get_an_honest_estimate_and_a_warning(samples):
    name = "markdown-three-ages-lost"
    with pytest.warns(sellby.SellbyWarning, match="may be off"):
        plan = sellby.solve(reference(name), samples=samples)
    miss = abs(plan.expected_profit - EXPECTED[name]["expected_profit"])
    assert miss <= plan.error_estimate <= 30 * miss


def test_table_4_4_with_whole_prices():
    steps = {"ages[1].price.step": 1, "ages[2].price.step": 1}
    plan = sellby.solve(reference("substitution-one-period", steps))
    assert plan.decide().prices == [38, 29]
    assert plan.expected_profit == pytest.approx(3670.7, abs=0.15)


def rescaled(data, money, quantity, key=""):
    if isinstance(data, dict):
        return {k: rescaled(v, money, quantity, k) for k, v in data.items()}
    if isinstance(data, list):
        return [rescaled(entry, money, quantity, key) for entry in data]
    factors = ((MONEY, money), (QUANTITY, quantity), (RATES, quantity / money))
    return next((data * factor for keys, factor in factors if key in keys), data)


@pytest.mark.parametrize(("money", "quantity"), [(1e4, 1), (1e-4, 1), (1, 1e4), (1, 1e-4)])
@pytest.mark.parametrize(
    "name", ["markdown-two-ages", "substitution-ten-periods", "allocation-20-seats"]
)
def test_units_change_nothing_else(name, money, quantity):
    data = rescaled(reference(name).to_dict(), money, quantity)
    plan, base = sellby.solve(sellby.Problem.from_dict(data)), solved(name)
    assert plan.expected_profit / money / quantity == pytest.approx(base.expected_profit, rel=1e-6)
    for variable, value in base.decide().variables.items():
        unit = money if variable.startswith("price") else quantity
        assert plan.decide().variables[variable] / unit == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("name", ["markdown-avocados", "markdown-bakery-counts"])
def test_an_unprofitable_product_orders_nothing(name):
    plan = sellby.solve(reference(name, {"ages[1].shortage_cost": 0}, unit_cost=50))
    assert plan.decide().order_quantity == 0
    assert plan.expected_profit == pytest.approx(0, abs=1e-6)


def test_same_seed_same_output(run):
    arguments = ("solve", path_of("markdown-two-ages"), "--json", "--sampling", "independent")
    first, again, other = (run(*arguments, "--seed", seed).out for seed in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize("units", [1, 10])
@pytest.mark.slow
def test_gallego_and_van_ryzin(units):
    demand = {"form": "exponential", "scale": 10 * math.e / 200, "rate": 1}
    period = {"price": {"min": 0, "max": 12}, "demand": demand | {"noise": {"dist": "poisson"}}}
    data = {"formulation": "allocation", "capacity": units, "periods": [period] * 200}
    optimum = math.log(sum(10**i / math.factorial(i) for i in range(units + 1)))
    plan = sellby.solve(sellby.Problem.from_dict(data))
    assert plan.expected_profit == pytest.approx(optimum, rel=3e-3)


def newsvendor(demand, price=5, cost=2):
    ages = [{"price": price, "demand": demand}]
    return sellby.Problem.from_dict({"formulation": "markdown", "unit_cost": cost, "ages": ages})


def test_any_scipy_distribution():
    noise = stats.laplace(scale=6)
    plan = sellby.solve(newsvendor({"intercept": 100, "noise": {"dist": noise}}))
    order = noise.ppf(0.6)
    sales = 100 + noise.expect(lambda e: min(e, order))
    assert plan.decide().order_quantity == pytest.approx(100 + order, rel=1e-3)
    assert plan.expected_profit == pytest.approx(5 * sales - 2 * (100 + order), rel=1e-4)
    assert plan.expected_sales == pytest.approx(sales, rel=1e-3)
    assert plan.expected_waste == pytest.approx(100 + order - sales, rel=0.02)
    assert plan.fill_rate == pytest.approx(sales / 100, rel=1e-3)


def test_a_users_mean_function():
    demand = {"form": lambda p: 80 * pyo.exp(-(p**2) / 18), "noise": {"dist": "normal", "sd": 0}}
    plan = sellby.solve(newsvendor(demand, price={"min": 0, "max": 20}))
    # (p − 2)·exp(−p²/18) peaks where p² − 2p − 9 = 0.
    assert plan.decide().prices == pytest.approx([1 + math.sqrt(10)], rel=1e-4)


def test_the_limit_keeps_back_what_theorem_5_1_says():
    noise = {"dist": "normal", "sd": 5}
    low, high = ({"intercept": mean, "noise": noise} for mean in (30, 40))
    periods = [{"price": 6, "demand": low}, {"price": 10, "demand": high}]
    data = {"formulation": "allocation", "capacity": 50, "periods": periods}
    plan = sellby.solve(sellby.Problem.from_dict(data))
    protected = stats.norm(40, 5).isf(0.6)
    # At 500 units any limit above the largest demand earns the same, and the grid is long past.
    for stock in (20, 50, 500):
        limit = plan.decide(1, [stock]).booking_limit
        assert limit == pytest.approx(max(stock - protected, 0), abs=0.1)
    assert plan.decide(2, [17]).booking_limit == 17


def test_two_ages_with_a_backup_keep_their_prices():
    plan = solved("substitution-ten-periods")
    prices = np.array([plan.decide(period, [55.5]).prices for period in (1, 5, 10)])
    assert np.ptp(prices, axis=0).max() < 1e-3


@pytest.mark.parametrize(
    "path",
    sorted(
        set(MODELS.rglob("*.toml")) - {MODELS / "milk-seven-ages.toml", MODELS / "shelf-week.toml"}
    ),
    ids=lambda p: p.stem,
)
def test_every_model_solves_to_a_kkt_point(path):
    plan = sellby.solve(sellby.load(path))
    assert not plan.warnings
    assert sellby.kkt(plan).satisfied


def test_a_last_fraction_is_sold_where_only_some_demand_is_whole():
    mixed = reference("allocation-20-seats", {"periods[2].demand.noise": {"dist": "poisson"}})
    assert sellby.solve(mixed).decide(3, [15.6]).booking_limit == pytest.approx(15.6)


def test_fill_rate_counts_the_demand_at_the_prices_that_decide_gives():
    plan = sellby.solve(sellby.load(MODELS / "bakery.toml"))
    assert plan.fill_rate == pytest.approx(sellby.simulate(plan, runs=50_000).fill_rate, abs=0.005)


def test_nothing_is_sold_from_a_capacity_of_zero():
    counts = {f"periods[{n}].demand.noise": {"dist": "poisson"} for n in (1, 2, 3)}
    plan = sellby.solve(reference("allocation-20-seats", counts, capacity=0))
    assert (plan.expected_profit, plan.expected_sales, plan.error_estimate) == (0, 0, 0)


def test_stock_has_a_worth_even_where_the_capacity_is_zero():
    # Without a floor, a negative demand hands back units that a later period can sell.
    problem = reference("allocation-20-seats", capacity=0, floor_demand=False)
    exact = brute_force.solve(problem.to_dict()).expected_profit
    assert sellby.solve(problem).expected_profit == pytest.approx(exact, rel=2e-3)
