"""Many ages, patterns by period, the infinite horizon, and replicated validation."""

import pytest
from benchmarks import brute_force
from problems import EXPECTED, MODELS, path_of, reference, solved

import sellby
from sellby.methods import backward


def milk(ages, **keys):
    data = sellby.load(MODELS / "milk-seven-ages.toml").to_dict()
    del data["ages"][ages:]
    data["ages"][-1]["demand"].pop("from_older", None)
    return sellby.Problem.from_dict(
        data | {"initial_stock": data["initial_stock"][: ages - 1]} | keys
    )


def test_three_ages_by_cuts(run):
    answer = run("solve", path_of("substitution-three-ages"), "--method", "cuts", "--json").json
    optimum = EXPECTED["substitution-three-ages"]["expected_profit"]
    assert answer["method"] == "cuts"
    assert answer["expected_profit"] == pytest.approx(optimum, rel=1e-3)
    assert optimum <= answer["upper_bound"] <= 1.001 * optimum


def test_cuts_bound_the_grids_answer_under_a_users_constraint():
    problem = sellby.load(MODELS / "custom" / "fill-rate.toml")
    optimum, plan = sellby.solve(problem).expected_profit, sellby.solve(problem, method="cuts")
    assert optimum * (1 - 1e-4) <= plan.upper_bound <= optimum * 1.001


@pytest.mark.slow
def test_many_ages_get_a_policy_near_its_bound(tmp_path):
    plan = sellby.solve(milk(4, horizon=4))
    assert plan.method == "cuts"
    assert plan.expected_profit < plan.upper_bound < 1.01 * plan.expected_profit
    plan.save(tmp_path / "plan")
    opened, stock = sellby.load_plan(tmp_path / "plan"), [50, 20, 0]
    assert opened.decide(2, stock) == plan.decide(2, stock)
    assert sellby.kkt(opened, 2, stock).satisfied
    assert not {p.name: p.holds for p in sellby.check(opened)}["global_optimum_proven"]
    assert "V_next(leftover[1], leftover[2], leftover[3])" in sellby.show(opened)


def test_cuts_stay_bounded_where_every_stock_met_is_scarce():
    fresh, middle, old = reference("substitution-three-ages").to_dict()["ages"]
    ages = [fresh, *(middle | {"shortage_cost": 21 - n} for n in range(3)), old]
    problem = reference("substitution-three-ages", ages=ages, initial_stock=None, horizon=4)
    plan = sellby.solve(problem, samples=16)
    assert plan.expected_profit <= plan.upper_bound < 1.01 * plan.expected_profit


@pytest.mark.slow
def test_three_ages_of_counts_on_other_solvers_and_as_a_file():
    ages = [
        {"price": price, "demand": {"intercept": mean, "slope": 0.5, "noise": {"dist": "poisson"}}}
        for price, mean in ((9, 9), ([6, 7], 5), (4, 3))
    ]
    data = {"formulation": "substitution", "unit_cost": 4, "horizon": 3, "ages": ages}
    problem, exact = sellby.Problem.from_dict(data), brute_force.solve(data).expected_profit
    plan = sellby.solve(problem)
    assert plan.expected_profit == pytest.approx(exact, rel=1e-3)
    assert sellby.solve(problem, "highs").expected_profit == pytest.approx(exact, rel=1e-3)
    assert sellby.show(plan, format="nl").startswith("g3")


def test_without_switching_the_look_ahead_is_exact():
    apart = {
        f"ages[{i}].demand.{k}": None for i in range(1, 5) for k in ("from_newer", "from_older")
    }
    cheap = {f"ages[{i}].price.min": 0.3 for i in range(2, 5)}
    problem = milk(4, horizon=4, shortage="lost", floor_demand=True).replace(apart | cheap)
    plan = sellby.solve(problem)
    assert (plan.method, plan.upper_bound) == ("lookahead", None)
    exact = brute_force.solve(problem.to_dict())
    assert plan.expected_profit == pytest.approx(exact.expected_profit, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"shortage": "lost"}, "kink"), ({"ages[2].shortage_cost": 60}, "left over")],
)
def test_no_bound_is_claimed_where_it_is_not_valid(changes, reason):
    problem = reference("substitution-ten-periods", changes, horizon=2)
    with pytest.raises(sellby.InputError, match=reason):
        sellby.solve(problem, method="cuts")


def test_long_run_average():
    plan = sellby.solve(reference("substitution-ten-periods", horizon="infinite"))
    assert plan.expected_profit == pytest.approx(3076.9, rel=1e-4)
    assert plan.stopping_bound < 1e-4 * plan.expected_profit
    assert plan.decide(1000, [30]) == plan.decide(1, [30])


@pytest.mark.parametrize("discount", [0.6, 1.0])
def test_an_infinite_horizon_is_the_limit_of_long_ones(discount):
    pattern = {"ages[1].demand.intercept": [200, 170, 260], "unit_cost": [10, 12, 9]}
    problem = reference("substitution-ten-periods", pattern, discount=discount)
    endless, long, longer = (sellby.solve(problem.replace(horizon=n)) for n in ("infinite", 21, 24))
    average = (longer.expected_profit - long.expected_profit) / 3
    expected = average if discount == 1 else longer.expected_profit
    assert endless.expected_profit == pytest.approx(expected, rel=1e-4)
    assert endless.decide(5, [40]).variables == pytest.approx(
        longer.decide(5, [40]).variables, rel=1e-3
    )


@pytest.mark.slow
def test_value_iteration_warns_when_it_stops_short(monkeypatch):
    monkeypatch.setattr(backward, "_ITERATIONS", 1)
    with pytest.warns(sellby.SellbyWarning) as caught:
        plan = sellby.solve(reference("substitution-ten-periods", horizon="infinite"))
    assert "value iteration stopped" in str(caught[0].message)
    assert abs(plan.expected_profit - 3076.9) <= plan.stopping_bound


@pytest.mark.slow
def test_replications_cover_the_true_gap():
    name = "markdown-one-age"
    good = sellby.validate(solved(name), replications=30, samples=1000)
    assert 0 < good.ci95[1] < 5e-4 * solved(name).expected_profit
    with pytest.warns(sellby.SellbyWarning):
        poor = sellby.solve(reference(name), samples=3, sampling="independent", seed=1)
    decision = poor.decide()
    at_its_price = reference(name, {"ages[1].price": decision.prices[0]}).to_dict()
    earned = brute_force.solve(at_its_price, stock=[decision.order_quantity]).expected_profit
    gap = EXPECTED[name]["expected_profit"] - (earned - decision.order_quantity)
    assert gap <= sellby.validate(poor, replications=30, samples=1000).ci95[1] <= 1.5 * gap


def test_replications_from_the_command(run):
    answer = run("solve", path_of("allocation-20-seats"), "--replications", 4, "--json").json
    low, high = answer["optimality_gap"]["ci95"]
    assert low == 0 < high < 0.01 * answer["expected_profit"]


@pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
@pytest.mark.slow
def test_the_look_ahead_settles_where_ages_stand_in_for_one_another():
    fresh, middle, old = reference("substitution-three-ages").to_dict()["ages"]
    keys = {"initial_stock": None, "shortage": "lost", "floor_demand": True, "horizon": 9}
    problem = reference("substitution-three-ages", ages=[fresh, *[middle] * 7, old], **keys)
    plan = sellby.solve(problem, samples=8, grid=5)
    assert plan.expected_profit > sellby.named_policy(problem, "static").expected_profit
