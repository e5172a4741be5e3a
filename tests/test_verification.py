"""`kkt` and `check`, and the thesis's own conditions at our solutions."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.random_problems import random_problem
from problems import EXPECTED, MODELS, multiplier, path_of, reference, solved
from scipy import stats

import sellby

NOISE = stats.truncnorm(-3, 3, scale=20)


@pytest.mark.parametrize(
    ("name", "field", "bound", "value", "relax"),
    [
        ("substitution-one-period", "ages[1].price.max", "price[1].upper", 35, 0.05),
        ("substitution-one-period", "ages[2].price.min", "price[2].lower", 33, -0.05),
        ("markdown-avocados", "ages[1].price.max", "price[1].upper", 1.4, 0.002),
        ("markdown-two-ages", "ages[1].price", "price[1].upper", 25, 0.05),
        ("allocation-rise-fall", "periods[1].price.max", "price[1].upper", 14, 0.02),
    ],
)
def test_a_bounds_multiplier_is_its_finite_difference(name, field, bound, value, relax):
    here, looser, tighter = (
        sellby.solve(reference(name, {field: value + step})) for step in (0, relax, -relax)
    )
    gain = (looser.expected_profit - tighter.expected_profit) / abs(2 * relax)
    assert multiplier(sellby.kkt(here), bound) == pytest.approx(gain, rel=0.01)


def test_the_capped_fresh_price():
    plan = sellby.solve(reference("substitution-one-period", {"ages[1].price.max": 35}))
    report = sellby.kkt(plan)
    assert plan.expected_profit == pytest.approx(3627.5, abs=0.15)
    assert multiplier(report, "price[1].upper") == pytest.approx(25.7, abs=0.05)
    assert "Raising the upper bound on price[1] would gain 25.7" in str(report)


@pytest.mark.parametrize("period", [10, 9, 3])
@pytest.mark.parametrize("stock", [40, 80, 120])
def test_equations_4_5_to_4_7_and_4_26_to_4_28(period, stock):
    plan = solved("substitution-ten-periods")
    decision = plan.decide(period, [stock])
    (p1, p2), y = decision.prices, decision.order_quantity
    b1, a1, l21, pi1, b2, a2, l12, pi2, c, h = 200, 5, 2, 20, 100, 5, 3, 15, 10, 1
    z1, z2 = y - b1 + a1 * p1 - l21 * p2, stock - b2 + a2 * p2 - l12 * p1
    f1, f2, carried = NOISE.cdf(z1), NOISE.cdf(z2), 0.0
    if period < 10:
        edges = np.linspace(0, z1 + 60, 2001)
        slopes = np.diff(plan.values(period + 1, edges[:, None])) / np.diff(edges)
        carried = slopes @ -np.diff(NOISE.cdf(z1 - edges))
    fresh, old = pi1 * (1 - f1) - h * f1 + carried, pi2 * (1 - f2) - h * f2
    assert b1 - 2 * a1 * p1 + p2 * (l21 + l12) + a1 * fresh - l12 * old == pytest.approx(0, abs=0.2)
    assert b2 - 2 * a2 * p2 + p1 * (l21 + l12) - l21 * fresh + a2 * old == pytest.approx(0, abs=0.2)
    assert fresh - c == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("factor", [0.98, 1.02])
@pytest.mark.parametrize(
    ("name", "variable"),
    [
        *(("substitution-one-period", x) for x in ("order", "price[1]", "price[2]")),
        *(("substitution-ten-periods", x) for x in ("order", "price[2]")),
        *(("markdown-avocados", x) for x in ("order", "price[1]")),
        *(("allocation-20-seats", x) for x in ("limit", "price[1]")),
        ("markdown-two-ages", "order"),
    ],
)
def test_two_percent_off_fails_and_names_the_variable(name, variable, factor):
    plan = solved(name)
    report = sellby.kkt(plan, variables={variable: factor * plan.decide().variables[variable]})
    assert not report.satisfied
    assert report.advice.startswith(f"{'Raise' if factor < 1 else 'Lower'} {variable}:")


def test_the_command(run):
    path = path_of("substitution-one-period")
    best = run("kkt", path, "--json", "--prices", "38.41,29.12", "--order", "64.99")
    assert (best.status, best.json["satisfied"]) == (0, True)
    assert set(best.json["residuals"]) == {"stationarity", "feasibility", "complementarity"}
    off = run("kkt", path, "--order", "66.3")
    assert off.status == 1
    assert "Lower order" in off.out
    outside = run("kkt", path, "--prices", "61,29", "--json")
    assert outside.status == 1
    assert outside.json["residuals"]["feasibility"] > 1e-3


def test_neighbouring_rungs():
    plan = solved("markdown-bakery-counts")
    assert all(entry.gain < 0 for entry in sellby.kkt(plan).neighbours)
    assert "price[1] to 4.2" in sellby.kkt(plan, prices=[4.5], order=13).advice
    assert "allowed value" in sellby.kkt(plan, prices=[4.3]).advice


def test_a_minimum_is_not_accepted():
    def valley(m, period):
        m.profit.set_value((m.price[1] - 3) ** 2 - m.order)

    plan = sellby.solve(reference("markdown-one-age"), customize=valley)
    report = sellby.kkt(plan, prices=[3])
    assert report.residuals["stationarity"] < 1e-9
    assert (report.satisfied, report.second_order) == (False, "not a maximum")


@pytest.mark.parametrize("name", EXPECTED)
def test_every_state_of_every_reference_plan(name):
    sweep = sellby.kkt_sweep(solved(name))
    assert sweep.satisfied, str(sweep)


def holds(plan):
    return {entry.name: entry.holds for entry in sellby.check(plan)}


def test_check_confirms_the_thesis_where_it_applies(run):
    found = run("check", path_of("substitution-ten-periods"), "--json").json["properties"]
    assert [entry["name"] for entry in found if not entry["holds"]] == ["nonnegative_demand"]
    equal = holds(
        sellby.solve(
            reference(
                "substitution-one-period",
                {"ages[1].demand.from_older": 2.5, "ages[2].demand.from_newer": 2.5},
            )
        )
    )
    assert equal["section_4_3_3_fresh_price"]
    assert equal["lemma_4_1_order"]
    lost = holds(solved("markdown-three-ages-lost"))
    assert lost["lemma_3_3_thresholds"]
    assert lost["monotone_price"]
    assert not lost["hazard_rate"]
    assert not lost["global_optimum_proven"]


@pytest.mark.parametrize(
    ("name", "changes", "broken"),
    [
        ("substitution-ten-periods", {"ages[2].shortage_cost": 40}, "penalty_order"),
        ("substitution-ten-periods", {"ages[2].shortage_cost": 40}, "global_optimum_proven"),
        ("substitution-one-period", {"ages[2].demand.from_newer": 9}, "lemma_4_4_concave_revenue"),
        ("substitution-one-period", {"ages[1].demand.from_older": 4}, "monotone_fresh_price"),
        ("markdown-three-ages-lost", {"ages[3].price.max": 5.5}, "price_order"),
        ("markdown-two-ages", {"ages[2].price": [8, 22]}, "concave_value"),
    ],
)
def test_check_reports_what_is_broken(name, changes, broken):
    assert not holds(sellby.solve(reference(name, changes)))[broken]


def steady(noise):
    ages = [{"price": 5, "demand": {"intercept": 10_000, "noise": noise}}]
    return sellby.Problem.from_dict({"formulation": "markdown", "unit_cost": 2, "ages": ages})


@pytest.mark.parametrize(
    "noise",
    [
        {"dist": "normal", "sd": 5},
        {"dist": "gamma", "sd": 5},
        {"dist": "normal", "sd": 0},
        {"dist": "empirical", "values": [-4, 0, 3]},
    ],
)
def test_a_kink_gets_only_the_room_that_its_noise_gives_it(noise):
    plan = sellby.solve(steady(noise))
    assert sellby.kkt(plan).satisfied
    assert "Raise order" in sellby.kkt(plan, order=9975).advice
    assert "Lower order" in sellby.kkt(plan, order=plan.decide().order_quantity + 3).advice


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
@pytest.mark.parametrize("constant", [0, -3600, 1e9])
def test_no_verdict_depends_on_a_constraints_scale_or_a_constant(factor, constant):
    def change(m, period):
        m.gap = pyo.Constraint(expr=factor * (m.price[1] - m.price[2]) >= factor * 12)
        m.profit.expr += constant

    plan = sellby.solve(reference("substitution-one-period"), customize=change)
    (fresh, old), order = plan.decide().prices, plan.decide().order_quantity
    assert sellby.kkt(plan).satisfied
    assert "breaks `gap`" in sellby.kkt(plan, prices=[fresh - 0.1, old]).advice
    assert not sellby.kkt(plan, prices=[fresh + 0.1, old]).satisfied
    assert "Lower order" in sellby.kkt(plan, order=1.02 * order).advice


@pytest.mark.parametrize("seed", range(6))
def test_a_point_that_loses_a_thousandth_of_a_concave_profit_fails(seed):
    random = np.random.default_rng(seed)
    spread = {f"ages[{age}].demand.noise.sd": [0, 0.05, 20][seed % 3] for age in (1, 2)}
    plan = sellby.solve(reference("substitution-one-period", spread, unit_cost=[10, 19][seed % 2]))
    stage, stocks, best = plan.engine.solved_stage(1, None)
    points = best * (
        1
        + random.normal(size=(40, 3))
        * np.geomspace(1e-3, 0.1, 40)[:, None]
        * (random.random((40, 3)) < 0.6)
    )
    losing = stage.values(points, stocks.repeat(40, axis=0))[:, 0] < 0.999 * plan.expected_profit
    assert losing.sum() > 5
    for point in points[losing]:
        assert not sellby.kkt(plan, prices=point[:2], order=point[2]).satisfied


def test_a_small_count_is_not_smoothed_because_another_stocks_count_is_large():
    """At low prices this demand has too many values to list, and at high ones only a few."""
    demand = {"intercept": 92.69, "slope": 5.871, "noise": {"dist": "negbin", "dispersion": 0.4}}
    ages = [{"price": {"min": 6.8, "max": 15.7}, "demand": demand}] * 2
    keys = {"formulation": "markdown", "unit_cost": 2, "ages": ages}
    plan = sellby.solve(sellby.Problem.from_dict(keys))
    prices = np.linspace(14, 15.5, 1501)
    sells = stats.nbinom.sf(0, 2.5, 1 / (1 + 0.4 * (92.69 - 5.871 * prices)))
    found = plan.decide_many(2, [[1], [20], [80]]).prices[0, 0]
    assert found == pytest.approx(prices[(prices * sells).argmax()], abs=0.002)
    assert sellby.kkt_sweep(plan).satisfied


@pytest.mark.slow
def test_counts_whose_every_price_is_on_a_bound_can_be_checked():
    plan = sellby.solve(sellby.Problem.from_dict(random_problem(33061)))
    assert len(sellby.kkt_sweep(plan).reports) > 20


def test_strict_exits_with_1_where_a_property_fails(run):
    assert run("check", path_of("markdown-two-ages")).status == 0
    assert run("check", path_of("markdown-two-ages"), "--strict").status == 1
    assert run("check", MODELS / "custom" / "random-yield.toml", "--strict").status == 0


@pytest.mark.slow
def test_prove_bounds_a_period_that_is_not_concave(run):
    *_, proof = run("check", path_of("markdown-one-age"), "--prove", "--json").json["properties"]
    assert proof["holds"], proof
    assert "a gap of 0.0" in proof["detail"]


def test_prove_finds_a_peak_that_a_plan_missed():
    def peak(m, period):
        m.profit.expr += 20_000 * sellby.positive_part(1 - abs(m.order - 4_000) / 20)

    plan = sellby.solve(steady({"dist": "normal", "sd": 5}), customize=peak)
    for order, best in ((4000, True), (10_001, False)):
        result = replace(plan.engine.result, opening={"price[1]": 5, "order": order})
        assert sellby.check(sellby.Plan(plan.engine.models, result), prove=True)[-1].holds == best


@pytest.mark.slow
def test_decide_is_never_worse_than_the_table():
    plan = sellby.solve(sellby.Problem.from_dict(random_problem(1488)))
    for period, table in plan.engine.result.tables.items():
        stocks = plan.engine.result.solved[period].stocks
        assert (
            plan.decide_many(period, stocks).value
            >= table(stocks) - 1e-6 * np.abs(table(stocks)).max()
        ).all()
