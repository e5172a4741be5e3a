"""`kkt` and `check`, and the thesis's own conditions at our solutions."""

import numpy as np
import pytest
from problems import EXPECTED, multiplier, path_of, reference, solved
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
