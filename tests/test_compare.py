"""`compare`: the simulator and the recursion share no arithmetic, so each checks the other."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import sellby
from sellby import Actions, InputError

REFERENCE = Path(__file__).parent / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
TWO_AGES = REFERENCE / "markdown-two-ages.toml"

pytestmark = pytest.mark.filterwarnings("error:.*(in simulation|beats the plan)")


def reference(name):
    return sellby.load(REFERENCE / f"{name}.toml")


@cache
def compared(name):
    return sellby.compare(reference(name), runs=100_000)


def covers(standing, value, slack=0.0):
    return standing.ci95[0] - slack <= value <= standing.ci95[1] + slack


def assert_consistent(result):
    plan = result.plan
    slack = plan.error_estimate + 1e-6 * abs(plan.expected_profit)
    assert covers(result.policies["optimal"], plan.expected_profit, slack)
    for standing in result.policies.values():
        assert standing.difference_ci95[0] <= slack
        assert standing.ci95[0] <= min(result.upper_bounds.values(), default=np.inf)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.slow
def test_the_simulated_optimum_is_the_recursions_and_nothing_beats_it(name):
    result = compared(name)
    assert_consistent(result)
    assert covers(result.policies["optimal"], EXPECTED[name]["expected_profit"])
    assert result.policies["optimal"].waste == pytest.approx(result.plan.expected_waste, rel=0.03)


@pytest.mark.parametrize(
    ("name", "policy", "profit"),
    [
        ("markdown-two-ages", "static", 731.8),
        ("substitution-ten-periods", "myopic", 30277.7),
        ("substitution-three-ages", "myopic", 9446),
    ],
)
def test_simple_policies_earn_what_an_independent_solver_found(name, policy, profit):
    assert compared(name).policies[policy].mean == pytest.approx(profit, rel=1e-3)


def test_bounds_are_claimed_where_they_apply():
    assert compared("allocation-30-seats").upper_bound == pytest.approx(175)
    assert compared("allocation-20-seats").upper_bound < 162
    backup = EXPECTED["markdown-three-ages-backup"]["expected_profit"]
    assert compared("markdown-three-ages-lost").upper_bound == pytest.approx(backup, rel=3e-4)
    assert "upper_bound" not in compared("markdown-three-ages-backup").to_dict()


def test_a_failing_order_bound_is_reported():
    # Leftovers that nobody buys cost a second night's holding, which y_1* does not count.
    nobody = {"intercept": 0, "noise": {"dist": "normal", "sd": 0}}
    problem = reference("markdown-two-ages").replace({"ages[2].demand": nobody})
    assert "Proposition 3.2 fails" in sellby.compare(problem, runs=10).notes[0]
    # Old stock that sells below cost is never worth ordering, yet it cushions a fresh order.
    cheap = {"unit_cost": 20, "ages[2].price": 14, "ages[2].shortage_cost": 0}
    problem = reference("markdown-two-ages").replace(cheap)
    assert "Proposition 3.1 fails" in sellby.compare(problem, runs=10).notes[0]
    assert not compared("markdown-two-ages").notes


@pytest.mark.parametrize(("discount", "profit"), [(1, 3076.9), (0.9, None)])
def test_an_infinite_horizon(discount, profit):
    problem = reference("substitution-ten-periods").replace(horizon="infinite", discount=discount)
    result = sellby.compare(problem, runs=2000)
    assert_consistent(result)
    wanted = profit or result.plan.expected_profit
    assert result.policies["optimal"].mean == pytest.approx(wanted, rel=1e-3)


DEMANDS = [
    {"form": "exponential", "scale": 60, "rate": 0.4, "noise": {"dist": "gamma", "cv": 0.4}},
    {"form": "elastic", "scale": 90, "elasticity": 1.8, "noise": {"dist": "lognormal", "sd": 3}},
    {"form": "logit", "market": 9, "midpoint": 4, "spread": 1, "noise": {"dist": "poisson"}},
    {"intercept": 8, "slope": 1, "noise": {"dist": "negbin", "dispersion": 0.2}},
    {"intercept": 20, "slope": 3, "noise": {"dist": "empirical", "values": [-6, -1, 0, 2, 9]}},
    {"intercept": 20, "slope": 3, "noise": {"dist": "uniform", "sd": 2, "cv": 0.2}},
    {"form": lambda p: 40 / (1 + p * p / 4), "noise": {"dist": stats.t(6), "cv": 0.3}},
]


@pytest.mark.parametrize("family", ["markdown", "substitution", "allocation"])
@pytest.mark.parametrize("demand", DEMANDS)
def test_every_demand_in_every_family(family, demand):
    markets = [{"price": price, "demand": demand} for price in ({"min": 3, "max": 6}, [2, 2.5, 3])]
    keys = {"unit_cost": 1.5, "holding_cost": 0.1, "ages": markets}
    if family == "allocation":
        keys = {"capacity": 12, "periods": markets[::-1]}
    if family == "substitution":
        keys |= {"horizon": 2, "unit_cost": [1.5, 2], "initial_stock": [3]}
    problem = sellby.Problem.from_dict({"formulation": family, "discount": 0.95, **keys})
    assert_consistent(sellby.compare(problem, runs=4000))


def test_four_ages_gain_over_the_myopic_policy():
    problem = reference("substitution-three-ages")
    ages = problem.to_dict()["ages"]
    longer = problem.replace(ages=[*ages[:2], *ages[1:]], initial_stock=[60, 40, 30], horizon=4)
    result = sellby.compare(longer, ["optimal", "myopic"], runs=2000)
    assert_consistent(result)
    assert result.policies["myopic"].difference_ci95[1] < -0.03 * result.plan.expected_profit
    assert result.upper_bound == result.plan.upper_bound


def test_a_users_policy_is_paired_with_the_built_in_ones():
    plan = compared("markdown-two-ages").plan
    static = sellby.named_policy(plan, "static")

    def mine(period, stocks):
        return Actions(static.prices[period - 1], static(period, stocks).order_quantity)

    result = sellby.compare(plan, [mine, "Static"], runs=500, seed=4)
    assert result.table()["policy"].tolist() == ["mine", "static"]
    assert result.policies["mine"].difference == result.policies["static"].difference < 0
    assert (
        sellby.simulate(plan.problem, mine, runs=500, seed=4).mean == result.policies["mine"].mean
    )
    with pytest.raises(InputError, match="is taken"):
        sellby.compare(plan, {"optimal": mine})
    with pytest.raises(InputError, match="no policy"):
        sellby.compare(plan, {"mine": 3}, runs=5)


def test_a_plan_that_the_simulation_contradicts_is_warned_of():
    plan = sellby.solve(reference("markdown-two-ages"))
    plan.expected_profit *= 1.1
    with pytest.warns(sellby.SellbyWarning, match="in simulation"):
        sellby.compare(plan, "optimal")


def test_a_policy_that_cannot_exist_is_left_out_unless_asked_for():
    problem = reference("substitution-one-period").replace({"ages[2].demand.intercept": 0})
    result = sellby.compare(problem, runs=10)
    assert list(result.policies) == ["optimal", "static", "myopic"]
    assert "ignore-substitution" in result.notes[0]
    with pytest.raises(InputError, match="negative demand"):
        sellby.compare(problem, "ignore-substitution", runs=10)


def test_a_users_formulation_is_simulated_by_its_own_profit(tmp_path, run):
    source = (Path(__file__).parent.parent / "formulations" / "markdown.py").read_text()
    (tmp_path / "fee.py").write_text(
        source.replace("problem.salvage_value * m.waste", "-7 * m.waste")
    )
    file = tmp_path / "fee.toml"
    file.write_text(TWO_AGES.read_text().replace('"markdown"', '"fee.py"'))
    result = run("compare", file, "--json").json
    same = sellby.compare(reference("markdown-two-ages").replace(salvage_value=-7), "optimal")
    assert result["policies"]["optimal"]["mean"] == pytest.approx(
        same.policies["optimal"].mean, 1e-4
    )
    assert "upper_bound" not in result
    assert "know nothing" in result["notes"][0]

    sellby.solve(sellby.load(file)).save(tmp_path / "fee.plan")
    assert run("compare", tmp_path / "fee.plan").status == 2
    assert run("compare", tmp_path / "fee.plan", "--run-code", "--runs", 50).status == 0


@pytest.mark.parametrize("name", ["substitution-ten-periods", "allocation-20-seats"])
def test_a_users_own_variable_is_part_of_the_optimal_policy(name):
    def sideline(m, period):
        m.effort = pyo.Var(bounds=(0, 100))
        gain = m.effort * (20 + 0.1 * sum(m.stock.values())) - 2 * m.effort**2
        m.objective.set_value(m.objective.expr + gain)

    problem = reference(name)
    problem = problem.replace(horizon=3) if problem.ages else problem
    result = sellby.compare(sellby.solve(problem, customize=sideline), runs=4000)
    assert_consistent(result)
    # An effort of 5 earns 50 in each of the three periods, and a rival's effort is set for it too.
    without = sellby.compare(problem, runs=4000).policies
    for policy in ("optimal", "static"):
        assert result.policies[policy].mean > without[policy].mean + 3 * 50


def test_the_command_prints_the_contracts_json_and_repeats_itself(run):
    command = ("compare", REFERENCE / "allocation-30-seats.toml", "--runs", 500, "--json")
    first = run(*command, "--policies", "h3, static", "--seed", 7)
    assert list(first.json["policies"]) == ["h3", "static"]
    low, high = first.json["policies"]["h3"]["ci95"]
    assert low < first.json["policies"]["h3"]["mean"] < high
    assert first.json["upper_bound"] == pytest.approx(175)
    assert run(*command, "--policies", "h3,static", "--seed", 7).out == first.out
    assert run(*command, "--policies", "h3,static", "--seed", 8).out != first.out


def test_a_saved_plan_compares_like_its_problem(run, tmp_path):
    shutil.copy(TWO_AGES, tmp_path / "p.toml")
    run("solve", tmp_path / "p.toml", "--out", tmp_path / "p.plan")
    fresh, saved = (run("compare", tmp_path / name).out for name in ("p.toml", "p.plan"))
    assert fresh == saved
    assert "over the best static prices" in saved


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--policies", "statik"), "did you mean `static`"),
        (("--policies", "h1"), "markdown has no policy 'h1'; use one of: optimal, static"),
        (("--policies", ","), "none given"),
        (("--runs", 1), "runs: must be"),
        (("--runs", 10**10), "limit"),
        (("--solver", "nonesuch"), "nonesuch"),
    ],
)
def test_bad_arguments_exit_with_status_2(run, arguments, message):
    outcome = run("compare", TWO_AGES, *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
