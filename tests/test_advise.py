"""`advise` and `backtest` for goods that keep one period."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from shops import day, long_table, poisson_shop

import sellby

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
TILL = ROOT / "data" / "simulated_till.csv"
SALES = poisson_shop(price=[2.0, 3.5, 9.0])


def advise(sales=SALES, **options):
    return sellby.advise(sales, **{"unit_cost": "40%", "shelf_life": 1, "workers": 1} | options)


def test_the_simulated_till_is_what_its_script_writes(tmp_path):
    runpy.run_path(shutil.copy(TILL.with_name("simulate_till.py"), tmp_path), run_name="__main__")
    assert (tmp_path / TILL.name).read_text() == TILL.read_text()


def test_the_list_of_the_simulated_till():
    advice = advise(TILL, days=2)
    monday, tuesday = (rows.set_index("article") for _, rows in advice.table.groupby("date"))
    assert not monday["order_quantity"].any() and monday["status"]["baguette"] == "closed"
    assert sum("Mondays" in note for note in advice.notes) == 1
    exceptions = tuesday[tuesday["status"] != "ok"]
    assert exceptions["status"].to_dict() == {
        "cinnamon bun": "check",
        "lemon tart": "check",
        "hot cross bun": "inactive",
    }
    assert (
        "one-off" in exceptions["note"]["lemon tart"]
        and "New" in exceptions["note"]["cinnamon bun"]
    )
    # True demand is 58 baguettes and 5.8 tarts.
    assert 54 <= tuesday["order_quantity"]["baguette"] <= 66
    assert 5 <= tuesday["order_quantity"]["lemon tart"] <= 8
    assert (tuesday["order_quantity"] % 1 == 0).all()


@pytest.mark.parametrize("scale", [1, 0.37])
@pytest.mark.parametrize(
    ("costs", "ratio"),
    [
        ({"unit_cost": "25%"}, 0.75),
        ({"unit_cost": "80%"}, 0.2),
        ({"unit_cost": "50%", "salvage_value": "37.5%"}, 0.8),
        ({"unit_cost": "60%", "shortage_cost": "100%"}, 0.7),
    ],
)
def test_the_solved_order_is_the_forecasts_critical_quantile(costs, ratio, scale):
    sales = SALES.assign(units=SALES["units"] * scale)
    bounds = sellby.forecast(sales, days=2, quantiles=[ratio - 0.006, ratio + 0.006]).table
    orders = advise(sales, days=2, **costs).table["order_quantity"]
    assert orders.between(bounds.iloc[:, -2] * 0.995, bounds.iloc[:, -1] * 1.005).all()


def test_an_order_with_a_lead_time_serves_the_day_of_its_delivery():
    now, later = advise(days=6).table, advise(days=1, lead_time=5).table
    assert later["delivery_date"].tolist() == [day(75)] * 3
    assert later["order_quantity"].tolist() == now["order_quantity"][-3:].tolist()


@pytest.mark.slow
def test_rows_after_as_of_change_no_output(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = SALES.assign(unit_cost=1.0, category="bread", sold_out="no")
    known = known[known["date"] <= day(48)]
    later = poisson_shop(
        80, [900, 1, 0.5, 70], 5, price=0.4, unit_cost=3, category="x", sold_out="yes"
    )
    later = later[later["date"] > day(48)].assign(units=lambda t: (t["units"] + 0.5).astype(object))
    later.iloc[5, 2] = "n/a"
    outputs = []
    for table in (known, pd.concat([known, later])):
        table.to_csv("sales.csv", index=False)
        common, life = ("sales.csv", "--as-of", day(48)), ("--shelf-life", 1)
        printed = [
            run("forecast", *common, "--days", 3, "--out", "f.csv"),
            run("advise", *common, *life, "--out", "a.csv", "--report", "a.html"),
            run("backtest", *common, *life, "--weeks", 1, "--json"),
        ]
        assert [outcome.status for outcome in printed] == [0, 0, 0]
        outputs.append(
            (printed, [(tmp_path / n).read_bytes() for n in ("f.csv", "a.csv", "a.html")])
        )
    assert outputs[0] == outputs[1]


def test_each_products_own_facts_overrule_the_options():
    products = pd.DataFrame({"product": ["p0", "p1"], "cost": ["80%", 0.35]})
    mixed = advise(products=products).table["order_quantity"].tolist()
    apart = [
        advise(unit_cost=c).table["order_quantity"][n] for n, c in enumerate(["80%", 0.35, "40%"])
    ]
    assert mixed == apart


def test_a_fact_may_be_a_column_of_the_sales():
    table = advise(
        SALES.assign(keeps=1, buy=SALES["price"] * 0.4), shelf_life="keeps", unit_cost="buy"
    )
    assert table.table.equals(advise().table)


def test_one_bad_product_stops_nothing(run, tmp_path):
    SALES.to_csv(tmp_path / "sales.csv", index=False)
    (tmp_path / "facts.csv").write_text("product,shelf_life,salvage_value\np0,soon,\np1,1,99\n")
    options = ("--unit-cost", 1, "--shelf-life", 1, "--products", tmp_path / "facts.csv")
    outcome = run("advise", tmp_path / "sales.csv", *options, "--out", tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert outcome.status == 1 and "row 2" in outcome.err
    assert table["status"].tolist() == ["failed", "failed", "ok"]
    assert table["order_quantity"].isna().tolist() == [True, True, False]


def test_a_cost_above_the_price_is_marked():
    first = advise(unit_cost=2.5).table.iloc[0]
    assert (first["status"], first["order_quantity"]) == ("check", 0)


def test_a_reason_that_holds_for_most_products_is_given_once():
    advice = advise(poisson_shop(4, [9] * 12))
    assert set(advice.table["status"]) == {"ok"}
    assert any("12 of 12 products have under 7 days" in note for note in advice.notes)


@pytest.mark.parametrize(
    ("sales", "options", "message"),
    [
        (SALES, {"unit_cost": None}, "give --unit-cost"),
        (SALES, {"shelf_life": None}, "give --shelf-life"),
        (SALES, {"shelf_life": 1.5}, "whole number"),
        (SALES, {"shelf_life": "life"}, "neither a column"),
        (SALES, {"unit_cost": -1}, "cannot be used"),
        (SALES.drop(columns="price"), {"unit_cost": 0.4}, "as a share"),
        (SALES, {"days": 0}, "--days"),
        (SALES, {"report": "page.pdf"}, "--report"),
        (SALES, {"max_change": 10}, "such as 10%"),
        (SALES, {"explore": True, "hold_prices": True}, "give one"),
        (SALES, {"products": pd.DataFrame({"product": ["p0", "p0"], "cost": 1})}, "several rows"),
    ],
)
def test_bad_input_names_the_mend(sales, options, message):
    with pytest.raises(sellby.InputError, match=message):
        advise(sales, **options)


@pytest.mark.slow
def test_the_list_is_the_same_on_several_processes():
    assert advise(workers=2).table.equals(advise().table)


def backtest(sales, **options):
    return sellby.backtest(sales, **{"unit_cost": "40%", "shelf_life": 1, "workers": 1} | options)


@pytest.mark.slow
def test_a_replay_is_the_list_of_each_morning_scored_on_that_day():
    sales = poisson_shop(42, [40, 6], price=[2.0, 5.0])
    sold = sales.pivot(index="date", columns="product", values="units").to_numpy()
    price, found = np.array([2.0, 5.0]), backtest(sales, weeks=1)
    past = np.array([sold[n - 28 : n : 7] for n in range(35, 42)])
    orders = {
        "sellby": np.array(
            [advise(sales, as_of=day(n - 1)).table["order_quantity"] for n in range(35, 42)]
        ),
        "rule": np.rint(past.mean(axis=1) + 0.253347 * past.std(axis=1, ddof=1)),
    }
    for name, order in orders.items():
        served = np.minimum(order, sold[35:])
        profit = (price * (served - 0.4 * order)).sum()
        expected = {
            "profit": profit,
            "share_of_hindsight": profit / (0.6 * price * sold[35:]).sum(),
            "waste": (price * (order - served)).sum() / (price * order).sum(),
            "wasted_units": (order - served).sum(),
            "fill_rate": served.sum() / sold[35:].sum(),
        }
        assert found.policies[name] == pytest.approx(expected)
    assert (found.first, found.last) == (day(35), day(41))
    assert any("cannot know" in note for note in found.notes)


def test_a_replay_cannot_see_a_surprise_coming():
    units = np.full(35, 50)
    units[-1] = 0
    sales = long_table(np.column_stack([units, np.full(35, 30)]), price=1.0)
    assert backtest(sales, weeks=1).policies["sellby"]["wasted_units"] >= 49


def test_a_short_file_cannot_be_replayed():
    with pytest.raises(sellby.InputError, match="export more"):
        backtest(poisson_shop(18))


def _deli(weeks=8):
    days, random = pd.date_range("2025-03-03", periods=7 * weeks), np.random.default_rng(0)
    rows = [
        (day, name, random.poisson(mean), 3.0)
        for day in days[days.day_of_week < 6]
        for name, mean in (("Pork Pie", 20), ("hummus", 12), ("slaw", 30), ("quiche", 9))
    ]
    return pd.DataFrame(rows, columns=["date", "product", "units", "price"])


def test_exports_that_overlap_count_once_and_a_tills_equal_lines_do_not():
    sales = _deli()
    with pytest.warns(sellby.SellbyWarning, match="20 rows repeat earlier ones"):
        twice = sellby.forecast(pd.concat([sales, sales[-20:]]), days=2).table
    pd.testing.assert_frame_equal(twice, sellby.forecast(sales, days=2).table)
    till = sales.loc[sales.index.repeat(sales["units"])].assign(units=1)
    assert sellby.forecast(till, days=2).table["mean"].tolist() == twice["mean"].tolist()


def test_a_last_day_that_looks_unfinished_is_warned_of():
    sales = _deli()
    sales.loc[sales.index[-4:], "units"] = [1, 0, 2, 0]
    with pytest.warns(sellby.SellbyWarning, match="leave it out with --as-of 2025-04-25"):
        sellby.forecast(sales)


def test_a_plan_over_a_range_of_days_is_refused_and_a_stray_column_is_named():
    plan = pd.DataFrame({"date": ["2025-04-28"], "price": 2.5})
    with pytest.raises(sellby.InputError, match="a row for each day"):
        sellby.forecast(_deli(), future=plan.assign(Until="2025-05-02"))
    with pytest.warns(sellby.SellbyWarning, match="not used in the forecast: `display`"):
        sellby.forecast(_deli(), days=2, future=plan.assign(display=1))


def test_the_list_speaks_of_stock_that_will_expire_and_of_an_order_on_a_closed_day():
    stock = pd.DataFrame({"product": ["pork pie"], "age": 3, "stock": 100})
    options = {"unit_cost": 1, "shelf_life": 3, "lead_time": 1, "stock": stock, "stickers": "none"}
    saturday = sellby.advise(_deli(), as_of="2025-04-25", **options)
    pies = saturday.table.set_index("product").loc["Pork Pie"]
    assert (pies["stock"], pies["status"]) == (100, "check") and "expire" in pies["note"]
    assert any("an order on 2025-04-27, when the shop is closed" in x for x in saturday.notes)
    assert any("(`hummus`, `quiche`, `slaw`) have no stock count" in x for x in saturday.notes)
    sunday = sellby.advise(_deli(), **options).table.set_index("product").loc["slaw"]
    assert sunday["order_quantity"] > 0 and "order beforehand" in sunday["note"]


def test_a_weekly_file_says_that_its_lives_are_weeks():
    weekly = _deli(20).query("date.dt.day_of_week == 0")
    assert any("count weeks" in x for x in sellby.advise(weekly, unit_cost=1, shelf_life=1).notes)
