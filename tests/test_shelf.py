"""The shelf's keys, its formulation, and the commands on it."""

import itertools
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from benchmarks.brute_force import shop
from benchmarks.published_shelves import temizoz
from benchmarks.random_shelves import small_shelf
from scipy import stats

import sellby
from sellby.plans.lookup import lookup_tables

ROOT = Path(__file__).parent.parent
MINCE = ROOT / "models" / "shelf.toml"


def shelf(**changes):
    return sellby.load(MINCE).replace(changes)


@cache
def mince():
    return sellby.solve(shelf())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"oldest_first": None}, "oldest_first: is missing"),
        ({"oldest_first": 30}, "oldest_first: must be at most 1"),
        ({"shelf_life": 0}, "shelf_life: must be at least 1"),
        ({"shelf_life": 2.5}, "shelf_life: must be a whole number"),
        ({"lead_time": -1}, "lead_time: must be at least 0"),
        ({"case_size": 2.5}, "case_size: must be whole"),
        ({"min_order": 5, "max_order": 5}, "max_order: is 5, and the smallest order is 6"),
        ({"initial_stock": [1, 2]}, "give 3: the stock of ages 1 to 3"),
        ({"initial_stock": [1, 2, 0.5]}, "initial_stock: must be whole"),
        ({"sticker.days": 4}, "sticker.days: is 4, more than the shelf life"),
        ({"sticker.discounts": [0, 30]}, "for 30% off, write 0.3"),
        ({"order_days": [True, 1]}, "order_days: must be true or false"),
        ({"salvage_value": 3.2}, "salvage_value: is more than the 3.1"),
        ({"unit_cost": [3, 1], "salvage_value": 2}, "salvage_value: is more than the 1"),
        ({"demand.slope": 2}, "price: mean demand is -5"),
        ({"shortage": "backup"}, "shortage: has no meaning for shelf"),
        ({"demand.intercept": 1e6}, "demand: an order may need 3e.06 units"),
        ({"leadtime": 1}, "did you mean `lead_time`"),
    ],
)
def test_a_bad_key_is_named(changes, words):
    with pytest.raises(sellby.InputError, match=words):
        sellby.solve(shelf(**changes))


@pytest.mark.parametrize("seed", range(12))
def test_a_day_of_the_formulation_is_a_day_of_the_independent_shop(seed):
    """With certain demand, any decisions give the same profits in both."""
    keys = small_shelf(seed) | {"horizon": 6, "price": 2.0, "discount": 1.0, "max_order": 12}
    keys["demand"] = {"intercept": [3.0, 7.5, 1.0], "noise": {"dist": "normal", "sd": 0}}
    keys = {k: x for k, x in keys.items() if k not in ("case_size", "min_order", "order_days")}
    random, day = np.random.default_rng(seed), shop.Day(keys, 1)
    orders, discounts = random.integers(0, 10, 6), random.choice(day.sticker["discounts"], 6)

    def policy(period, stocks):
        order = orders[period - 1]
        paid = {"delivery": float(order > 0)} if "order_cost" in keys else {}
        return sellby.Actions(order_quantity=order, discount=discounts[period - 1], variables=paid)

    states, total = shop.start_of(keys)[None], 0.0
    for period, (order, discount) in enumerate(zip(orders[:, None], discounts, strict=True), 1):
        day = shop.Day(keys, period)
        kinds = day.mean(2.0) * (1 + day.sticker["extra"] * discount) * day.shares(discount)
        left, takings = day.sell(day.on_hand(states, order), kinds, 2.0, discount)
        states, total = day.tomorrow(states, order, left), total + takings[0] - day.cost(order[0])
    assert sellby.simulate(sellby.Problem.from_dict(keys), policy, runs=2).mean == pytest.approx(
        total
    )


def test_a_life_of_one_period_is_a_newsvendor_in_cases():
    problem = shelf(shelf_life=1, lead_time=0, sticker=None, case_size=4, horizon=1)
    demand, orders = np.arange(60), np.arange(0, 20, 4)
    sold = np.minimum(orders[:, None], demand) @ stats.poisson.pmf(demand, 5)
    profits = 5 * sold - 3.1 * orders - 0.1 * (orders - sold) - 0.5 * (5 - sold)
    plan = sellby.solve(problem)
    assert plan.expected_profit == pytest.approx(profits.max(), rel=1e-6)
    assert plan.decide().order_quantity == orders[profits.argmax()]


def test_a_decision_has_a_price_for_each_age_and_no_sticker_on_nothing():
    stickered, bare = mince().decide(1, [4, 2, 3]), mince().decide(1, [4, 2, 0])
    assert (stickered.discount, stickered.prices) == (0.15, [5, 5, 4.25])
    assert (bare.discount, bare.prices) == (0, [5, 5, 5])


@pytest.mark.parametrize("stock", [[0, 0, 0], [4, 2, 3], [3, 7, 6], [9, 0, 1], [25, 3, 14]])
def test_highs_on_the_subproblem_confirms_the_exact_decision(stock):
    model, decision = mince().subproblem(1, stock), mince().decide(1, stock)
    model.order.set_value(0)
    pyo.SolverFactory("highs").solve(model)
    assert not model.order.fixed and not model.discount.fixed
    assert model.order.value == pytest.approx(decision.order_quantity)
    assert model.discount.value == pytest.approx(decision.discount) or not stock[-1]
    assert pyo.value(model.objective) == pytest.approx(decision.value, abs=1e-4)


def test_highs_confirms_the_order_on_a_model_that_the_exact_method_had_no_part_in():
    """Here the expectation is taken over the joint scenarios, as for any other formulation."""
    from sellby.optimize.expansion import subproblem

    plan = sellby.solve(sellby.Problem.from_dict(temizoz(3, 1, 0.5) | {"max_order": 10}))
    for stock in np.random.default_rng(0).integers(0, 7, (3, 3)).tolist():
        stage, states, points = plan.engine.solved_stage(1, [stock])
        model = subproblem(stage, states, np.zeros_like(points), linear=True)
        pyo.SolverFactory("highs").solve(model)
        assert model.order.value == pytest.approx(plan.decide(1, stock).order_quantity)


@pytest.mark.slow
def test_kkt_passes_the_decision_and_fails_a_worse_one():
    assert sellby.kkt(mince(), 1, [4, 2, 3]).satisfied
    assert not sellby.kkt(mince(), 1, [4, 2, 3], order=8).satisfied


def test_show_names_the_kinds_of_customer():
    text = str(sellby.show(shelf()))
    assert "discount one of 0, 0.15, 0.3, 0.5" in text and "left_after_switching[3]" in text


def test_a_plan_is_saved_and_pickled(tmp_path):
    mince().save(tmp_path / "mince.plan")
    stocks = list(itertools.product((0, 3, 20), repeat=3))
    for other in (sellby.load_plan(tmp_path / "mince.plan"), pickle.loads(pickle.dumps(mince()))):
        ours, theirs = (plan.decide_many(1, stocks) for plan in (mince(), other))
        assert np.array_equal(ours.order_quantity, theirs.order_quantity)
        assert np.array_equal(ours.value, theirs.value)


def test_the_tables_hold_the_plans_own_decisions():
    orders, stickers = lookup_tables(mince())
    assert orders.headers[:5] == ["age 1", "age 2", "age 3", "in all", "order"]
    for *stock, total, order, cases, percent in orders.rows:
        decision = mince().decide(1, stock)
        assert (total, order, 2 * cases) == (sum(stock), decision.order_quantity, order)
        assert percent == pytest.approx(100 * decision.discount)
    assert all(abs(sum(row[1:]) - 100) <= 2 for row in stickers.rows)


def test_a_policy_may_give_its_prices_by_age():
    def by_age(period, stocks):
        return sellby.Actions([5, 5, 3.5], 4)

    def by_discount(period, stocks):
        return sellby.Actions(order_quantity=4, discount=0.3)

    problem = shelf(horizon=5)
    means = [sellby.simulate(problem, policy, runs=50).mean for policy in (by_age, by_discount)]
    assert means[0] == pytest.approx(means[1])
    with pytest.raises(sellby.InputError, match="only the ages that take a sticker"):
        sellby.simulate(problem, lambda period, stocks: sellby.Actions([5, 4, 3.5], 4), runs=2)


@pytest.mark.slow
def test_the_tuned_level_costs_what_was_published():
    """Temizöz et al. give 54.41 for the best level, and the optimum is 50.06."""
    policies = sellby.compare(sellby.Problem.from_dict(temizoz(3, 1, 0.5)), runs=3_000).policies
    assert list(policies) == ["optimal", "order-up-to", "projected-stock"]
    assert policies["order-up-to"].difference == pytest.approx(50.06 - 54.41, abs=0.35)
    assert -1.5 < policies["projected-stock"].difference < 0


@pytest.mark.slow
def test_the_report_sets_the_policy_against_the_rules():
    page = sellby.report(mince(), runs=500)
    assert "Order 6 units (3 cases) now" in page and "over the best rule, flat-sticker" in page


def test_the_bound_is_above_the_optimum():
    from sellby.policies.shop_bound import no_waste_bound

    counted = [keys for keys in map(small_shelf, range(14)) if shop.Day(keys, 1).whole]
    for problem in map(sellby.Problem.from_dict, counted):
        assert no_waste_bound(problem) >= sellby.solve(problem).expected_profit - 1e-9


def test_the_commands_give_the_sticker(run):
    decided = run("decide", MINCE, "--stock", "4,2,3", "--json").json
    assert (decided["order_quantity"], decided["discount"]) == (4, 0.15)
    assert "Sticker               15% off" in run("decide", MINCE, "--stock", "4,2,3").out


def test_a_catalogue_takes_shelves():
    table = sellby.batch(ROOT / "data" / "shelf_catalogue.csv", workers=1).table.set_index(
        "product"
    )
    salmon = {
        "formulation": "shelf",
        "shelf_life": 2,
        "lead_time": 2,
        "oldest_first": 0.5,
        "price": 7.5,
        "unit_cost": 4.6,
        "order_days": [True, True, False],
        "demand": {"intercept": [2, 2, 3.5], "noise": {"dist": "negbin", "dispersion": 0.1}},
        "initial_stock": [2, 1, 3],
    }
    plan = sellby.solve(sellby.Problem.from_dict(salmon))
    assert table.loc["salmon", "expected_profit"] == pytest.approx(plan.expected_profit, rel=1e-6)
    assert table.loc["salmon", "order_quantity"] == plan.decide().order_quantity
    assert table.loc["mince", ["discount", "price_3"]].tolist() == [0.15, 4.25]
    assert "72 units (6 cases)" in table.loc["rolls", "note"]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"lead_tme": 2}, "did you mean `lead_time`"),
        ({"on_order": "3|4"}, "`on_order`: a lead time of 0 leaves room for 0"),
        ({"order_days": "Mon|Tue"}, "write yes or no"),
        ({"stock_3": 1}, "`stock_3`: is past the shelf life of 2"),
        ({"price_2": 1}, "`price_2`: all ages have the same customers"),
        (
            {"sticker_days": 1, "sticker_discounts": "0|30"},
            "`sticker_discounts`: 30 is not a share",
        ),
    ],
)
def test_a_bad_cell_fails_its_own_row(cells, words):
    row = {"shelf_life": 2, "oldest_first": 1, "price": 3, "unit_cost": 1, "intercept": 2}
    rows = pd.DataFrame([{"product": "bad", "noise": "poisson", **row, **cells}])
    assert words in sellby.batch(rows, workers=1).table["note"][0]


def test_a_shelfs_column_is_still_a_label_for_other_products():
    row = {"product": "bun", "shelf_life": "2 days", "unit_cost": 1, "price_1": 3, "intercept_1": 4}
    with pytest.warns(sellby.SellbyWarning, match="not used in pricing"):
        table = sellby.batch(pd.DataFrame([row | {"noise": "poisson"}]), workers=1).table
    assert table.loc[0, ["status", "shelf_life"]].tolist() == ["ok", "2 days"]
