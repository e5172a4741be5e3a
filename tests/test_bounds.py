"""The thesis's bounds, against closed forms and the reference optima."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sellby import Problem, simulate
from sellby.policies.bounds import deterministic_demand, independent_periods, order_bounds
from sellby.problem.toml_file import read_problem
from sellby.simulation.policy import Actions

REFERENCE = Path(__file__).parent / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


def reference(name):
    return read_problem(REFERENCE / f"{name}.toml")


def test_v_up_is_the_sum_of_the_best_revenues():
    assert independent_periods(reference("allocation-30-seats")) == pytest.approx(175, rel=1e-9)
    discounted = reference("allocation-30-seats").replace(discount=0.5)
    assert independent_periods(discounted) == pytest.approx(25 + 50 / 2 + 100 / 4, rel=1e-9)


def test_the_deterministic_bound_equalises_marginal_revenue():
    certain = {f"periods[{k}].demand.noise.sd": 0 for k in (1, 2, 3)}
    problem = reference("allocation-20-seats").replace(certain)
    assert deterministic_demand(problem) == pytest.approx(175 - 100 / 7, rel=1e-6)
    assert deterministic_demand(problem.replace(capacity=0)) == 0


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("allocation")])
def test_the_bounds_lie_above_the_optimum_in_order(name):
    problem = reference(name)
    optimum = EXPECTED[name]["expected_profit"]
    assert optimum < deterministic_demand(problem) <= independent_periods(problem)


def test_the_bound_counts_stock_that_negative_demand_hands_back():
    periods = [
        {"price": 1, "demand": {"intercept": 0, "noise": {"dist": "normal", "sd": 5}}},
        {"price": 10, "demand": {"intercept": 50, "noise": {"dist": "normal", "sd": 0}}},
    ]
    keys = {"capacity": 3, "floor_demand": False, "periods": periods}
    problem = Problem.from_dict({"formulation": "allocation", **keys})

    def closed_at_first(period, _):
        return Actions(1, None, 0) if period == 1 else Actions(10)

    earned = simulate(problem, closed_at_first, runs=20_000, seed=0).mean
    assert deterministic_demand(problem) == pytest.approx(30 + 9 * 5 / np.sqrt(2 * np.pi))
    assert deterministic_demand(problem) == pytest.approx(earned, rel=0.02)


def test_order_bounds_are_two_newsvendors():
    prices = np.linspace(5.001, 24, 5000)
    fresh = stats.norm.ppf(27 / 38, 50, 20)
    old = 100 - 4 * prices + stats.truncnorm.ppf((prices - 5) / (prices + 6), -3, 3, scale=10)
    low, high = order_bounds(reference("markdown-two-ages"))
    assert (low, high) == pytest.approx((fresh, fresh + old.max()), rel=1e-5)
    assert low < EXPECTED["markdown-two-ages"]["order_quantity"] < high
