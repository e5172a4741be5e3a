"""The yardstick itself, against reference answers, closed forms and the plainest enumeration."""

import json
import math
import subprocess
import sys
import tomllib
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from benchmarks import brute_force
from benchmarks.brute_force import substitution, three_ages
from benchmarks.brute_force.demand import Demand
from benchmarks.brute_force.search import Effort
from scipy import stats

REFERENCE = Path(__file__).parent / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


def reference(name):
    return tomllib.loads((REFERENCE / f"{name}.toml").read_text())


def market(price, noise, **demand):
    return {"price": price, "demand": demand | {"noise": noise}}


@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"substitution-three-ages"}))
def test_reference_answers(name):
    answer, expected = brute_force.solve(reference(name)), EXPECTED[name]
    assert answer.expected_profit == pytest.approx(expected["expected_profit"], rel=4e-5)
    assert answer.prices == pytest.approx(expected["prices"], rel=4e-3)
    assert (answer.order_quantity or 0) == pytest.approx(expected.get("order_quantity", 0), 2e-3)


def test_it_refuses_what_it_cannot_enumerate():
    with pytest.raises(NotImplementedError, match="three ages"):
        brute_force.solve(reference("substitution-three-ages"))


def test_it_shares_no_code_with_sellby():
    code = "import sys, benchmarks.brute_force; sys.exit('sellby' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=REFERENCE.parent.parent, check=True)


# Each has a mean of 10 before the floor, but for the empirical one, which is not centred.
LAWS = [
    ({"dist": "normal", "sd": 8}, stats.norm(10, 8)),
    ({"dist": "truncnorm", "sd": 2, "cv": 0.4}, stats.truncnorm(-3, 3, 10, 6)),
    ({"dist": "uniform", "cv": 0.7}, stats.uniform(10 - 7 * 3**0.5, 14 * 3**0.5)),
    ({"dist": "gamma", "sd": 5}, stats.gamma(4, scale=2.5)),
    ({"dist": "gamma", "cv": 2}, stats.gamma(0.25, scale=40)),
    ({"dist": "lognormal", "cv": 1}, stats.lognorm(math.log(2) ** 0.5, scale=10 / 2**0.5)),
    ({"dist": "poisson"}, stats.poisson(10)),
    ({"dist": "negbin", "dispersion": 0.25}, stats.nbinom(4, 4 / 14)),
    ({"dist": "empirical", "values": [3, -12]}, stats.rv_discrete(values=([-2, 13], [0.5, 0.5]))),
]


@pytest.mark.parametrize("floored", [True, False])
@pytest.mark.parametrize(("noise", "law"), LAWS, ids=[noise["dist"] for noise, _ in LAWS])
def test_expected_leftover_matches_scipy(noise, law, floored):
    demand = Demand({"intercept": 10, "noise": noise}, floored)
    draws = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    draws = np.maximum(draws, 0) if floored else draws
    stocks = np.array([-1, 0, 0.5, 4, 10, 17.5, 40])
    expected = np.maximum(stocks[:, None] - draws, 0).mean(1)
    assert demand.leftover(stocks, np.array(10.0)) == pytest.approx(expected, abs=1e-3)
    assert demand.expected(np.array(10.0)) == pytest.approx(draws.mean(), rel=1e-3)


def test_normal_newsvendor():
    age = market(9, {"dist": "normal", "sd": 10}, intercept=100)
    answer = brute_force.solve({"formulation": "markdown", "unit_cost": 3, "ages": [age]})
    z = stats.norm.ppf(6 / 9)
    assert answer.order_quantity == pytest.approx(100 + 10 * z, rel=1e-3)
    assert answer.expected_profit == pytest.approx(600 - 90 * stats.norm.pdf(z), rel=1e-6)


def test_a_shelfs_order_is_found_between_the_nodes_of_its_grid():
    demand = {"intercept": 100, "noise": {"dist": "normal", "sd": 10}}
    shelf = {"formulation": "shelf", "shelf_life": 2, "lead_time": 0, "horizon": 1}
    shelf |= {"price": 9, "unit_cost": 3, "max_order": 240, "oldest_first": 1, "demand": demand}
    answer, z = brute_force.solve(shelf), stats.norm.ppf(6 / 9)
    # The nearest node is 105, which is 0.7% off.
    assert answer.order_quantity == pytest.approx(100 + 10 * z, rel=1e-3)
    assert answer.expected_profit == pytest.approx(600 - 90 * stats.norm.pdf(z), rel=1e-4)


@pytest.mark.parametrize(
    ("demand", "price", "units"),
    [
        ({"intercept": 100, "slope": 10}, 6, 40),
        ({"form": "exponential", "scale": 100, "rate": 0.5}, 4, 100 / math.e**2),
        ({"form": "elastic", "scale": 270, "elasticity": 3}, 3, 10),
        ({"form": "logit", "market": 100, "midpoint": 4, "spread": 1}, 4, 50),
    ],
)
def test_monopoly_price_of_certain_demand(demand, price, units):
    age = market({"min": 1, "max": 19}, {"dist": "normal", "sd": 0}, **demand)
    answer = brute_force.solve({"formulation": "markdown", "unit_cost": 2, "ages": [age]})
    assert answer.prices == pytest.approx([price], rel=1e-3)
    assert answer.expected_profit == pytest.approx((price - 2) * units, rel=1e-5)


def test_littlewoods_rule():
    periods = [market(fare, {"dist": "normal", "sd": 10}, intercept=60) for fare in (3, 10)]
    problem = {"formulation": "allocation", "capacity": 100, "periods": periods}
    limit = brute_force.solve(problem, tolerance=1e-5).booking_limit
    assert 100 - limit == pytest.approx(stats.norm(60, 10).isf(3 / 10), abs=0.3)


def test_gallego_and_van_ryzins_single_unit():
    demand = {"form": "exponential", "scale": 10 * math.e / 200, "rate": 1}
    periods = [market({"min": 0, "max": 8}, {"dist": "poisson"}, **demand)] * 200
    answer = brute_force.solve({"formulation": "allocation", "capacity": 1, "periods": periods})
    assert answer.expected_profit == pytest.approx(math.log(11), rel=3e-3)


def test_long_run_average():
    problem = reference("substitution-ten-periods") | {"horizon": "infinite"}
    assert brute_force.solve(problem).expected_profit == pytest.approx(3076.9, rel=5e-5)


def test_discounted_infinite_horizon_is_the_limit_of_long_ones():
    problem = small_shelf(2) | {"discount": 0.6}
    endless, long = (brute_force.solve(problem | {"horizon": n}) for n in ("infinite", 25))
    assert endless.expected_profit == pytest.approx(long.expected_profit, rel=1e-4)


def small_shelf(ages, *, switching=True):
    """Poisson demand and two prices an age; penalties rise with age."""
    entries = []
    for age in range(ages):
        demand = {"intercept": 2.2, "slope": 0.35}
        demand |= {"from_newer": 0.08} if switching and age > 0 else {}
        demand |= {"from_older": 0.05} if switching and age < ages - 1 else {}
        entry = market([4.0 - age, 5.5 - age], {"dist": "poisson"}, **demand)
        entries.append(entry | {"shortage_cost": 0.5 + age})
    costs = {"unit_cost": 2, "holding_cost": 0.2, "salvage_value": 0.6, "discount": 0.9}
    return {"formulation": "substitution", "initial_stock": [2, 1][: ages - 1], **costs} | {
        "ages": entries
    }


def outcomes(stock, mean):
    """Each number of units that Poisson demand can leave, with its chance."""
    chances = [math.exp(-mean) * mean**sold / math.factorial(sold) for sold in range(stock)]
    return list(zip(range(stock, -1, -1), [*chances, 1 - sum(chances)], strict=True))


def plain_substitution(problem):
    """The Bellman equation as written, over every order, price and outcome."""
    ages = problem["ages"]

    @cache
    def value(period, stock):
        if period > problem["horizon"]:
            return 0.0
        choices = product(range(9), product(*(age["price"] for age in ages)))
        return max(worth(period, (order, *stock), prices) for order, prices in choices)

    def worth(period, units, prices):
        total, lefts, row = -problem["unit_cost"] * units[0], [], (0, *prices, 0)
        for i, (age, stock, price) in enumerate(zip(ages, units, prices, strict=True)):
            terms = age["demand"]
            mean = terms["intercept"] - terms["slope"] * price
            mean += terms.get("from_newer", 0) * row[i] + terms.get("from_older", 0) * row[i + 2]
            lefts.append(outcomes(stock, mean))
            left = sum(count * chance for count, chance in lefts[-1])
            total += price * (mean if problem["shortage"] == "backup" else stock - left)
            total -= problem["holding_cost"] * left + age["shortage_cost"] * (mean - stock + left)
        total += problem["salvage_value"] * left
        for outcome in product(*lefts[:-1]):
            stock, chances = zip(*outcome, strict=True)
            total += problem["discount"] * math.prod(chances) * value(period + 1, stock)
        return total

    return value(1, tuple(problem["initial_stock"]))


@pytest.mark.parametrize("shortage", ["lost", "backup"])
@pytest.mark.parametrize("switching", [True, False])
@pytest.mark.parametrize(("ages", "horizon"), [(2, 3), (3, 1), (3, 3)])
def test_substitution_matches_the_bellman_equation(ages, horizon, switching, shortage):
    problem = small_shelf(ages, switching=switching) | {"horizon": horizon, "shortage": shortage}
    expected = plain_substitution(problem)
    assert brute_force.solve(problem).expected_profit == pytest.approx(expected, rel=1e-6)


def test_allocation_matches_the_bellman_equation():
    fares = ([1, 2], [5, 7], [2, 9], [1, 3])
    periods = [market(fare, {"dist": "poisson"}, intercept=5, slope=0.45) for fare in fares]

    @cache
    def value(period, stock):
        if period == len(fares):
            return 0.0
        return max(
            sum(
                chance * (price * (limit - left) + 0.95 * value(period + 1, stock - limit + left))
                for left, chance in outcomes(limit, 5 - 0.45 * price)
            )
            for price, limit in product(fares[period], range(stock + 1))
        )

    problem = {"formulation": "allocation", "capacity": 9, "discount": 0.95, "periods": periods}
    assert brute_force.solve(problem).expected_profit == pytest.approx(value(0, 9), rel=1e-9)
    later = brute_force.solve(problem, period=2, stock=[4])
    assert later.expected_profit == pytest.approx(value(1, 4), rel=1e-9)


def test_the_routes_through_substitution_agree_where_nobody_switches():
    problem = reference("markdown-two-ages") | {"formulation": "substitution", "horizon": 3}
    problem |= {"initial_stock": [30], "unit_cost": [10, 14]}
    by_batch = brute_force.solve(problem).expected_profit
    assert substitution.best(problem, 1, [30], Effort(0.05, 1.5)).value == pytest.approx(
        by_batch, rel=1e-4
    )
    problem = small_shelf(3, switching=False) | {"horizon": 4, "unit_cost": [2, 1, 3]}
    by_batch = brute_force.solve(problem).expected_profit
    assert three_ages.best(problem, 1, [2, 1]).value == pytest.approx(by_batch, rel=1e-6)
