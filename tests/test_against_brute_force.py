"""sellby's answers against enumeration: every demand form and noise, hard cases, random ones."""

import math
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from benchmarks import brute_force, sweep
from benchmarks.random_problems import FORMS, NOISES, random_problem

import sellby
from sellby.problem.families import check_family

# A warning excuses nothing here: these answers must be right.
pytestmark = pytest.mark.filterwarnings("ignore::sellby.errors.SellbyWarning")

FAMILIES = ("markdown", "substitution", "allocation")
REFERENCES = {
    "markdown": "markdown-three-ages-lost",
    "substitution": "substitution-ten-periods",
    "allocation": "allocation-30-seats",
}


def reference(family):
    path = Path(__file__).parent / "reference" / f"{REFERENCES[family]}.toml"
    return tomllib.loads(path.read_text()) | ({"horizon": 3} if family == "substitution" else {})


def markets(problem):
    return problem.get("ages") or problem["periods"]


def solve(problem):
    return sellby.solve(sellby.Problem.from_dict(problem))


def assert_matches(problem, *, states=()):
    """The profit within 0.05%, the opening decision within 2%, and V at each (period, stock)."""
    plan, exact = solve(problem), brute_force.solve(problem)
    assert plan.expected_profit == pytest.approx(exact.expected_profit, rel=5e-4)
    assert plan.decide().prices == pytest.approx(exact.prices, rel=0.02)
    if exact.order_quantity is not None:
        assert plan.decide().order_quantity == pytest.approx(exact.order_quantity, rel=0.02)
    for period, stock in states:
        assert_value_matches(plan, problem, period, stock)


def assert_value_matches(plan, problem, period, stock):
    exact = brute_force.solve(problem, period=period, stock=stock).expected_profit
    allowed = 5e-4 * brute_force.profit_scale(problem, exact)
    assert plan.decide(period=period, stock=stock).value == pytest.approx(exact, abs=allowed)


def market(form, dist, price, mean):
    """Demand of about `mean` at `price`, which may be halved or doubled."""
    demand = {
        "linear": {"intercept": 2.6 * mean, "slope": 1.6 * mean / price},
        "exponential": {"scale": mean * math.exp(1.6), "rate": 1.6 / price},
        "elastic": {"scale": mean * price**2.2, "elasticity": 2.2},
        "logit": {"market": 2 * mean, "midpoint": price, "spread": price / 4},
    }[form]
    noise = {
        "normal": {"sd": 0.4 * mean},
        "truncnorm": {"sd": 0.1 * mean, "cv": 0.15},
        "uniform": {"cv": 0.3},
        "gamma": {"cv": 0.5},
        "lognormal": {"sd": 0.1 * mean, "cv": 0.25},
        "empirical": {"values": [mean * x for x in (-0.6, -0.25, -0.1, 0, 0.05, 0.3, 0.8)]},
        "poisson": {},
        "negbin": {"dispersion": 0.2},
    }[dist]
    demand |= {"form": form, "noise": noise | {"dist": dist}}
    return {"price": {"min": price / 2, "max": 2 * price}, "demand": demand}


def two_markets(family, form, dist):
    dear, cheap = market(form, dist, 8, 12), market(form, dist, 5, 8)
    problem = {"formulation": family, "discount": 0.95}
    if family == "allocation":
        return problem | {"capacity": 15, "periods": [cheap, dear]}
    problem |= {"unit_cost": 3, "holding_cost": 0.2, "salvage_value": 0.5}
    problem |= {"ages": [dear | {"shortage_cost": 1.5}, cheap | {"shortage_cost": 0.5}]}
    if family == "markdown":
        return problem
    if form == "linear":
        dear["demand"]["from_older"], cheap["demand"]["from_newer"] = 0.4, 0.6
    return problem | {"horizon": 2, "initial_stock": [6]}


# Each family meets every noise once and every form twice, and no two meet the same pairs.
PAIRINGS = [
    (family, FORMS[(index + shift) % len(FORMS)], dist)
    for shift, family in enumerate(FAMILIES)
    for index, dist in enumerate(NOISES)
]


@pytest.mark.parametrize(("family", "form", "dist"), PAIRINGS)
def test_demand_form_and_noise(family, form, dist):
    assert_matches(two_markets(family, form, dist), states=[(2, [7])])


@pytest.mark.parametrize("share", [0.002, 0])
@pytest.mark.parametrize("family", FAMILIES)
def test_little_or_no_noise(family, share):
    problem = reference(family)
    for demand in (each["demand"] for each in markets(problem)):
        # Mean demand is near half the intercept at the best prices.
        demand["noise"]["sd"] = share * demand["intercept"] / 2
    assert_matches(problem, states=[(2, [13.3])])


@pytest.mark.parametrize("floored", [True, False])
@pytest.mark.parametrize("family", FAMILIES)
def test_zero_stock(family, floored):
    problem = reference(family) | {"floor_demand": floored}
    if family == "substitution":
        problem |= {"initial_stock": [0]}
    plan = solve(problem)
    for period in (1, 2, 3):
        assert_value_matches(plan, problem, period, [0])


def test_no_capacity_earns_nothing():
    plan = solve(reference("allocation") | {"capacity": 0})
    assert plan.expected_profit == pytest.approx(0, abs=1e-9)
    assert plan.decide().booking_limit == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("shortage", ["lost", "backup"])
@pytest.mark.parametrize(
    ("family", "penalties"), [("markdown", (2.5, 9, 20)), ("substitution", (11, 45))]
)
def test_penalties_that_rise_with_age(family, penalties, shortage):
    problem = reference(family) | {"shortage": shortage}
    for age, penalty in zip(problem["ages"], penalties, strict=True):
        age["shortage_cost"] = penalty
    assert_matches(problem, states=[(2, [20])])


@pytest.mark.parametrize("family", ["markdown", "substitution"])
def test_an_unprofitable_product_orders_nothing(family):
    problem = reference(family) | {"unit_cost": 200}
    plan = solve(problem)
    assert plan.decide().order_quantity == pytest.approx(0, abs=1e-6)
    assert_value_matches(plan, problem, 1, [0])
    exact = brute_force.solve(problem).expected_profit
    assert plan.expected_profit == pytest.approx(exact, rel=5e-4)


def test_random_problems_are_valid_and_varied():
    problems, seen = [random_problem(seed) for seed in range(400)], set()
    for problem in problems:
        check_family(sellby.Problem.from_dict(problem), problem["formulation"])
        for demand in (each["demand"] for each in markets(problem)):
            seen.add(
                (problem["formulation"], demand.get("form", "linear"), demand["noise"]["dist"])
            )
    assert len(seen) >= 0.95 * len(FAMILIES) * len(FORMS) * len(NOISES)
    assert problems[7] == random_problem(7)


# Narrow hills, a table that ends on a kink or spans a glut, extreme skew, and a limit with peaks.
HARD_SEEDS = [91, 133, 135, 150, 210, 301, 538, 539, 637, 1488, 1515, 1572, 1615]
# A peak at which nothing is ordered, and a narrow ridge between two ladders.
HARD_SEEDS += [70049, 70324, 70164]


@pytest.mark.parametrize(
    "seed", [*range(4, 20), *(pytest.param(x, marks=pytest.mark.slow) for x in HARD_SEEDS)]
)
def test_a_slice_of_the_sweep(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "CACHE", tmp_path)
    outcome = sweep.compare(seed)
    assert not outcome.failed, sweep.in_full(outcome)


@pytest.mark.parametrize(
    ("changes", "status", "heading"),
    [
        ({"error": 0.0009}, 0, "1 of 1 within"),
        ({"error": -0.0011}, 1, "without a warning: 1"),
        ({"error": math.nan}, 1, "without a warning: 1"),
        ({"error": 0.5, "warnings": ["coarse"]}, 0, "with a warning: 1"),
        ({"crash": "ValueError"}, 1, "Crashes: 1"),
    ],
)
def test_the_sweep_fails_on_a_crash_or_silent_miss(changes, status, heading, monkeypatch, capsys):
    monkeypatch.setattr(sweep, "sweep", lambda *_: [replace(sweep.Outcome(0), **changes)])
    assert sweep.main([]) == status
    assert heading in capsys.readouterr().out
