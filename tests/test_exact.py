"""The exact method, against reference answers, published policies and brute force."""

import itertools
import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks import brute_force, published_shelves
from benchmarks.brute_force import shelf as enumerated
from benchmarks.brute_force.shop import Day
from benchmarks.peers import three_ages
from benchmarks.published_shelves import hendrix, temizoz
from benchmarks.random_shelves import small_shelf
from benchmarks.shelf_rules import policy_of
from scipy import stats

import sellby

REFERENCE = Path(__file__).parent / "reference" / "shelf"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
QUICK = ("de-moor-2-1-lifo", "de-moor-2-1-fifo", "hendrix-3", "temizoz-3-1-mixed", "mince-stickers")
COUNTED = [seed for seed in range(36) if Day(small_shelf(seed), 1).whole]


def solve(keys, **options):
    return sellby.solve(sellby.Problem.from_dict(keys), **options)


def mostly_slow(cases, quick):
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


@pytest.mark.parametrize("name", mostly_slow(EXPECTED, QUICK))
def test_the_reference_answers(name):
    plan = sellby.solve(sellby.load(REFERENCE / f"{name}.toml"))
    assert (plan.method, plan.optimality, plan.warnings) == ("exact", "global", [])
    assert plan.expected_profit == pytest.approx(EXPECTED[name]["expected_profit"], rel=3e-5)
    assert plan.decide().order_quantity == EXPECTED[name]["order_quantity"]


def test_the_published_policies_match_in_every_cell():
    assert [met for _, met in published_shelves.policies()] == [True, True]


@pytest.mark.parametrize("seed", mostly_slow(COUNTED, COUNTED[:10]))
def test_a_random_shelf_is_as_brute_force_finds_it(seed):
    keys = small_shelf(seed)
    plan, best = solve(keys), brute_force.solve(keys)
    assert plan.expected_profit == pytest.approx(best.expected_profit, rel=2e-5, abs=1e-7)
    assert plan.decide().order_quantity == best.order_quantity


def test_sales_and_waste_are_those_of_the_policy():
    keys = hendrix(2)
    plan = solve(keys)
    # With a price of 1 and a unit cost of 0.5, profit is half of sales less half of waste.
    profit = enumerated.mean_profits(keys, policy_of(plan), 200)[-1]
    assert (plan.expected_sales - plan.expected_waste) / 2 == pytest.approx(profit, rel=1e-5)
    assert plan.fill_rate == pytest.approx(plan.expected_sales / 5, rel=1e-6)


@pytest.mark.parametrize("extra", [{"order_cost": 4}, {"min_order": 14}, {"shortage_cost": 300}])
def test_the_range_of_orders_grows_to_what_is_needed(extra):
    """Each makes orders pay that lie far above the mean demand, where the range starts."""
    keys = hendrix(3) | {"lead_time": 0, "price": 2} | extra
    best = enumerated.best(keys | {"max_order": 24})[0]
    plan = solve(keys)
    assert plan.expected_profit == pytest.approx(best.value, rel=2e-5)
    assert plan.decide().order_quantity == best.order_quantity > 11


def test_a_price_break_past_the_first_range_is_found():
    def bulk(m, period):
        m.objective.expr += (
            0.45 * 18 * (1 - sellby.positive_part(1 - sellby.positive_part(m.order - 17)))
        )

    keys = hendrix(2) | {"lead_time": 0, "horizon": 2}
    assert solve(keys).decide().order_quantity < 10
    assert solve(keys, customize=bulk).decide().order_quantity == 18


@pytest.mark.parametrize("horizon", [{}, {"discount": 0.9}, {"horizon": 4}])
def test_a_stock_off_the_lattice_is_answered_exactly(horizon):
    keys = temizoz(2, 2, 0.5) | {"case_size": 2, "unit_cost": 10} | horizon
    plan, stock = solve(keys), [13, 15, 11]
    best = enumerated.best(keys | {"max_order": 14, "initial_stock": stock})[0]
    assert plan.decide(1, stock).order_quantity == best.order_quantity
    if horizon:
        assert plan.decide(1, stock).value == pytest.approx(best.value, rel=2e-5)


def test_a_constraint_on_the_stock_holds_at_every_state():
    def room(m, period):
        m.room = pyo.Constraint(expr=m.order <= sellby.positive_part(9 - sum(m.stock.values())))

    plan, stocks = (
        solve(hendrix(2), customize=room),
        np.array(list(itertools.product(range(12), repeat=2))),
    )
    orders = plan.decide_many(1, stocks).order_quantity
    assert plan.method == "exact" and (orders <= np.maximum(9 - stocks.sum(axis=1), 0)).all()
    assert orders.max() > 4 and plan.expected_profit < solve(hendrix(2)).expected_profit - 0.01


@pytest.mark.parametrize("switching", [0.0, 0.3])
def test_substitution_with_counts_and_ladders(switching):
    keys = three_ages(periods=3, rungs=3, switching=switching)
    plan, best = solve(keys), brute_force.solve(keys, tolerance=2e-5)
    assert plan.method == "exact"
    assert plan.expected_profit == pytest.approx(best.expected_profit, rel=3e-5)
    assert plan.decide().order_quantity == best.order_quantity


BACKLOG = """
import pyomo.environ as pyo
from sellby import State, expectation, positive_part
FAMILY = None
def initial_stock(problem):
    return [0]
def build(m, period):
    m.stock = period.stock({1: State(-3, 4, whole=True)})
    m.order = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 30))
    left = m.stock[1] + m.order - period.count(6)
    cost = positive_part(left) + 9 * positive_part(-left)
    future = period.problem.discount * period.future_value([left])
    m.objective = pyo.Objective(expr=expectation(future - cost), sense=pyo.maximize)
"""


def test_a_backlog_of_no_family_widens_its_range_both_ways(tmp_path):
    (tmp_path / "backlog.py").write_text(BACKLOG)
    keys = {"formulation": "backlog.py", "horizon": "infinite", "discount": 0.9}
    plan = sellby.solve(sellby.Problem.from_dict(keys, folder=tmp_path), method="exact")
    level, demand = stats.poisson.ppf(0.9, 6), np.arange(60)
    cost = stats.poisson.pmf(demand, 6) @ np.maximum(level - demand, 9 * (demand - level))
    assert plan.expected_profit == pytest.approx(-cost / 0.1, rel=1e-5) and not plan.warnings
    assert plan.decide(1, [-20]).order_quantity == level + 20
    assert plan.decide(1, [60]).order_quantity == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shelf_life": 12}, r"states would take about .* GB, and the limit is 8 GB"),
        ({"price": {"min": 1, "max": 2}}, r"`price\[1\]` is continuous"),
        ({"demand": {"intercept": 5, "noise": {"dist": "gamma", "cv": 0.3}}}, "whole numbers"),
    ],
)
def test_what_it_cannot_take_is_refused_before_any_work(changes, words):
    with pytest.raises(sellby.InputError, match=words):
        solve(hendrix(3) | changes, method="exact")


LOTS = """
import pyomo.environ as pyo
from sellby import State, expectation, positive_part
FAMILY = None
def initial_stock(problem):
    return [0]
def build(m, period):
    m.stock = period.stock({1: State(0, 20, whole=True)})
    m.order, m.delivery = period.quantity(upto=20, whole=True), pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.order <= 500 * m.delivery)
    left = positive_part(m.stock[1] + m.order - period.count(6))
    profit = 5 * (m.stock[1] + m.order - left) - 2 * m.order - 70 * m.delivery - 0.02 * left
    future = 0.95 * period.future_value([left])
    m.objective = pyo.Objective(expr=expectation(profit + future), sense=pyo.maximize)
"""


@pytest.mark.parametrize("scale", [20, 200])
def test_a_lot_far_past_its_scale_and_its_range_is_found(scale, tmp_path):
    (tmp_path / "lots.py").write_text(LOTS.replace("upto=20", f"upto={scale}"))
    keys = {"formulation": "lots.py", "horizon": "infinite", "discount": 0.95}
    sellby.solve(sellby.Problem.from_dict(keys, folder=tmp_path)).save(tmp_path / "lots.plan")
    plan = sellby.load_plan(tmp_path / "lots.plan", run_code=True)
    units, values = np.arange(200), np.zeros(200)
    left, orders = np.maximum(units[:, None] - units, 0), units - units[:, None]
    costs = np.where(orders < 0, np.inf, 2 * orders + 70 * (orders > 0))
    for _ in range(400):
        after = (5 * units[:, None] - 5.02 * left + 0.95 * values[left]) @ stats.poisson.pmf(
            units, 6
        )
        values = (after - costs).max(axis=1)
    assert (plan.method, plan.expected_profit) == ("exact", pytest.approx(values[0], rel=1e-5))
    assert plan.decide(2, [1]).order_quantity == (after - costs)[1].argmax() - 1 > 60


def test_an_order_with_no_bound_is_not_cut_short_unseen():
    def subsidy(m, period):
        m.objective.expr += 3 * m.order

    keys = three_ages(periods=2, rungs=2)
    with pytest.raises(sellby.InputError, match=r"lists every decision, and .*`order`"):
        solve(keys, customize=subsidy, method="exact")
