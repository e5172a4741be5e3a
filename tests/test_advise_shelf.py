"""`advise` and `backtest` for goods that keep: stock, lead times, cases and stickers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shops import day, long_table, poisson_shop

import sellby
from sellby.advice.stock import Stock, trade
from sellby.advice.stock_count import morning_stock
from sellby.advice.terms import Terms, read_assortment
from sellby.sales.options import SalesOptions

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
FILES = Path(__file__).with_name("sales_files")
STEADY = long_table(np.random.default_rng(0).poisson(10, 70), price=5.0)


def advise(sales=STEADY, **options):
    usual = {"unit_cost": 2, "shelf_life": 3, "hold_prices": True, "workers": 1}
    return sellby.advise(sales, **usual | options)


def count(**columns):
    return pd.DataFrame(
        {"product": "p0", **columns}, index=range(max(map(np.size, columns.values())))
    )


def morning(stock, sales=STEADY, life=4, lead=3):
    facts = {"unit_cost": 2, "shelf_life": life, "lead_time": lead}
    shop, assortment = read_assortment(sales, SalesOptions(), None, facts, None)
    found = morning_stock(shop, {0: assortment.terms[0]}, stock)[0]
    return found if isinstance(found, str) else [*found.ages, *found.due], " ".join(shop.notes)


@pytest.mark.parametrize(
    "stock",
    [
        count(
            age=[2, 4, None],
            stock=[7, 3, None],
            on_order=[None, None, 12],
            due=[None, None, day(71)],
        ),
        count(expiry=[day(72), day(70), None], qty=[7, 3, 12], delivery_date=[None, None, day(71)]),
        count(days_left=[3, 3, 1], stock=[5, 2, 3], due_1=[12, None, None]),
        count(received=[day(69), day(67), day(71)], stock=[7, 3, 12]),
        count(stock_2=7, stock_4=3, due_1=12, total=10),
    ],
)
def test_each_way_of_counting_gives_the_same_stock(stock):
    assert morning(stock)[0] == [0, 7, 0, 3, 12, 0]


def test_ages_are_inferred_from_a_total_and_the_note_says_so():
    steady = STEADY.assign(units=10)
    state, notes = morning(count(stock=14, on_order=30), steady)
    assert state == [10, 10, 4, 0, 10, 10]
    assert "only a total" in notes and "spread over the lead time" in notes


def test_ages_are_inferred_from_deliveries_and_sales():
    # 30 came two days ago. Of yesterday's 10 sales, five were of those and five of the 8 new ones.
    sales = STEADY.assign(units=10, delivered=[10] * 68 + [30, 8])
    state, notes = morning(None, sales, lead=0)
    assert state == [0, 3, 15, 0] and "from deliveries and sales" in notes
    assert morning(count(stock=6), sales, lead=0)[0] == [0, 1, 5, 0]


def test_no_count_means_a_bare_shelf_and_a_bad_one_fails_its_product():
    assert "shelf is taken as empty" in morning(None)[1]
    assert "past its life" in morning(count(age=9, stock=1))[1]
    assert "row 2: `stock` is not a number" in morning(count(stock="lots"))[0]
    with pytest.raises(sellby.InputError, match="count fresh stock as 1"):
        morning(count(age=0, stock=1))


@pytest.mark.parametrize(
    ("oldest_first", "left"), [(1, [6, 5, 2]), (0, [6, 0, 3]), (0.5, [6, 2, 4])]
)
def test_customers_pick_in_their_order(oldest_first, left):
    terms = Terms(1, 0.5, shelf_life=3, lead_time=2, oldest_first=oldest_first)
    after = trade(terms, Stock(np.array([5.0, 4, 4]), np.array([6.0])), 9, 6, whole=True)
    assert (after.tomorrow.ages.tolist(), after.tomorrow.due.tolist(), after.sold) == (left, [9], 6)


@pytest.mark.slow
def test_the_order_is_close_to_the_exact_optimum_for_the_true_demand():
    keys = {
        "formulation": "shelf",
        "shelf_life": 2,
        "lead_time": 1,
        "oldest_first": 0.5,
        "price": 5,
    }
    demand = {"intercept": 10, "noise": {"dist": "poisson"}}
    plan = sellby.solve(sellby.Problem.from_dict(keys | {"unit_cost": 2, "demand": demand}))
    for state in ([0, 0], [10, 4], [22, 8]):
        stock = count(stock_1=state[0], stock_2=state[1])
        table = advise(shelf_life=2, lead_time=1, stock=stock, stickers="none").table
        assert table["order_quantity"][0] == pytest.approx(
            plan.decide(1, state).order_quantity, abs=2
        )


def test_cases_minimums_order_days_and_delivery_dates():
    products = count(order_days="mon,thu")
    table = advise(
        shelf_life=5, lead_time=2, case_size=6, min_order=12, days=5, products=products
    ).table
    assert table["delivery_date"].tolist() == [day(n) for n in range(72, 77)]
    assert (table["order_quantity"] > 0).tolist() == [True, False, False, True, False]
    assert (table["order_quantity"] == 6 * table["cases"]).all()
    # Monday's order must last three days, and Thursday's four.
    assert 24 <= table["order_quantity"][0] <= 48 and 30 <= table["order_quantity"][3] <= 54


@pytest.mark.parametrize(("limits", "order"), [({"case_size": 6}, 12), ({"min_order": 40}, 0)])
def test_cases_of_goods_that_keep_one_period(limits, order):
    assert advise(shelf_life=1, **limits).table["order_quantity"][0] == order


def test_each_days_own_forecast_sets_its_order():
    table = advise(poisson_shop(70, [60], price=5.0), shelf_life=2, lead_time=1, days=6).table
    # Friday's order is for Saturday, the busiest day, and Saturday's for the quietest.
    assert table["order_quantity"][4] > 1.8 * table["order_quantity"][5]


def test_a_long_life_does_not_bring_a_months_order():
    assert 10 <= advise(shelf_life=30).table["order_quantity"][0] <= 32


def test_a_glut_of_old_stock_gets_a_sticker_and_a_few_units_do_not():
    glut = advise(oldest_first=0.2, stock=count(stock_2=12, stock_3=14))
    # With no bargain hunters, a sticker on one unit that will sell anyway only loses money.
    few = advise(stock=count(stock_2=12, stock_3=1), products=count(sticker_extra=0))
    row = glut.table.iloc[0]
    assert (row["status"], row["sticker_units"]) == ("sticker", 14) and 0 < row["discount"] < 1
    assert "Sticker the oldest 14" in row["note"] and any("assumed for 1" in n for n in glut.notes)
    assert few.table["discount"][0] == 0


def test_the_response_to_stickers_is_estimated_from_marked_down_sales():
    random = np.random.default_rng(0)
    depth = random.choice([0, 0, 0.2, 0.4], (140, 2))
    regular, marked = random.poisson(100 * (1 - depth)), random.poisson(100 * depth * (1 + 1.2))
    sales = long_table(regular, price=5.0, markdown_units=marked, markdown_price=5 * (1 - depth))
    (note,) = (note for note in advise(sales).notes if "stickers" in note)
    assert "estimated for 2" in note
    assert float(note.partition("about ")[2].partition("%")[0]) == pytest.approx(36, abs=5)


def test_old_stock_is_never_dearer_than_fresh():
    options = {"shelf_life": 2, "stock": FILES / "olddear_stock.csv", "hold_prices": False}
    row = advise(FILES / "olddear.csv", **options).table.iloc[0]
    assert row["stock"] == 6 and 0 <= row["discount"] < 1 and 7.2 <= row["price"] <= 8


@pytest.mark.slow
def test_a_replay_of_certain_demand_wastes_nothing_and_one_of_chance_beats_the_rule():
    options = {"unit_cost": 2, "shelf_life": 3, "lead_time": 1, "workers": 1}
    certain = sellby.backtest(long_table(np.full(42, 50), price=5.0), weeks=1, **options)
    assert certain.hindsight_profit == 6 * 50 * 3
    for policy in certain.policies.values():
        assert policy["share_of_hindsight"] > 0.99 and policy["waste"] < 0.01
    policies = sellby.backtest(poisson_shop(84, [30, 8, 4], price=5.0), **options).policies
    assert policies["sellby"]["profit"] > policies["rule"]["profit"]
