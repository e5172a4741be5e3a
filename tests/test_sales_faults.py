"""Small made-up sales files, each of a kind that is easy to misread, and their right results."""

from pathlib import Path

import pandas as pd
import pytest

import sellby

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
FILES = Path(__file__).with_name("sales_files")


@pytest.fixture
def advise(run, tmp_path):
    def invoke(name, options):
        life = [] if "--shelf-life" in options else ["--shelf-life", 1]
        outcome = run("advise", FILES / name, *options.split(), *life, "--out", tmp_path / "o.csv")
        assert outcome.status == 0, outcome.err
        return pd.read_csv(tmp_path / "o.csv")

    return invoke


# Soup sells about 55 at today's price of 3.40, with an sd of about 4.
# In the two files that sell out, demand is about 70 at today's price of 3.50.
@pytest.mark.parametrize(
    ("name", "options", "least", "most"),
    [
        ("wrongsign.csv", "--unit-cost 0.4", 101, 105),
        ("gaps.csv", "--sum-by-day --unit-cost 1.5", 0, 1),
        ("level.csv", "--unit-cost 0.8", 30, 40),
        ("void.csv", "--sum-by-day --unit-cost 0.6", 20, 22),
        ("closed.csv", "--unit-cost 1 --controls weekday --at weekday=mon", 99, 105),
        ("promo.csv", "--controls promo --at promo=0 --unit-cost 1.7", 83, 95),
        ("promo.csv", "--unit-cost 1.7", 83, 95),
        ("lumpy.csv", "--unit-cost 1", 0, 3),
        ("linecost.csv", "", 50, 57),
        ("revenue.csv", "--unit-cost 1.1", 50, 57),
        ("totalprice.csv", "--unit-cost 1.1", 50, 57),
        ("costname.csv", "--unit-cost wholesale", 50, 57),
        ("noprice.csv", "--unit-cost 35%", 55, 65),
        ("week.csv", "--date week --controls trend --unit-cost 1.1", 50, 57),
        ("sales.csv.zip", "--unit-cost 1.1", 50, 57),
        ("sales.csv.gz", "--unit-cost 1.1", 50, 57),
    ],
)
def test_the_order(advise, name, options, least, most):
    assert least <= advise(name, f"{options} --hold-prices")["order_quantity"][0] <= most


def test_a_price_that_seems_to_raise_demand_is_kept_and_still_gets_an_order(advise):
    (row,) = advise("wrongsign.csv", "--unit-cost 0.4").itertuples()
    assert (row.status, row.price, row.current_price) == ("ok", 1.3, 1.3)
    assert row.order_quantity == pytest.approx(103, abs=2)


def test_a_delisted_product_gets_no_order_and_says_when_it_last_sold(advise):
    rolls, logs = advise("delisted.csv", "--unit-cost 35%").itertuples()
    assert (logs.product, logs.status, logs.order_quantity) == ("yule log", "inactive", 0)
    assert "2024-12-23" in logs.note
    assert 39 <= rolls.order_quantity <= 43


def test_a_price_seen_only_at_a_high_cost_is_not_advised(advise):
    assert 4 <= advise("spike.csv", "--unit-cost 2.9")["price"][0] <= 5


def test_nothing_is_ordered_for_a_closed_weekday(advise):
    week = advise("closed.csv", "--unit-cost 1 --days 7")
    assert week["date"].iloc[-1] == "2025-04-13"
    assert week.iloc[-1][["status", "order_quantity"]].tolist() == ["closed", 0]
    assert week["order_quantity"][:6].between(97, 107).all()


@pytest.mark.parametrize("name", ["revenue.csv", "totalprice.csv", "linecost.csv"])
def test_totals_of_a_row_are_divided_by_its_units(advise, name):
    plain = advise("costname.csv", "--unit-cost 1.1")
    assert advise(name, "" if "cost" in name else "--unit-cost 1.1").equals(plain)


@pytest.mark.parametrize("name", ["stockcol.csv", "instock.csv"])
def test_sold_out_days_are_seen_and_raise_the_forecast(name):
    cheap = pd.DataFrame({"date": ["2025-04-12"], "price": [2.0]})
    seen, unseen = (
        sellby.forecast(FILES / name, future=cheap, **options).table["mean"][0]
        for options in ({}, {"stockout": "none"})
    )
    # At this price all 90 units always went.
    assert unseen < 97 < 102 < seen < 130
    assert sellby.fit(FILES / name).products[0].ages[0].history.sold_out.sum() >= 15


def test_dates_are_found_under_any_name(advise):
    rows = advise("datehint.csv", "--unit-cost 1")
    assert list(rows)[:2] == ["单品名称", "date"]
    assert rows["date"].tolist() == ["2025-03-13"] * 3
    assert len(sellby.fit(FILES / "datehint.csv").products) == 3


@pytest.mark.parametrize("command", ["fit", "advise --unit-cost 1 --shelf-life 1 --out o.csv"])
def test_a_key_with_too_many_parts_names_the_columns(run, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, *options = command.split()
    outcome = run(name, FILES / "key.csv", "--product", "2,1", *options)
    assert outcome.status == 2
    assert "told apart by `store`" in outcome.err and "--by" in outcome.err


def fitted_order(name, unit_cost=None, key=None, **options):
    problem = sellby.fit(FILES / name, **options).problem(key, unit_cost=unit_cost)
    return sellby.solve(problem).decide().order_quantity


@pytest.mark.parametrize(
    ("name", "options", "least", "most"),
    [
        ("gaps.csv", {"sum_by_day": True, "unit_cost": 1.5, "key": "plum tart"}, 0, 1),
        ("void.csv", {"sum_by_day": True, "unit_cost": 0.6}, 20, 22),
        ("void.csv", {"unit_cost": 0.6}, 20, 22),
        ("closed.csv", {"unit_cost": 1, "controls": "weekday", "at": {"weekday": "mon"}}, 99, 105),
        ("lumpy.csv", {"unit_cost": 1}, 0, 3),
        ("linecost.csv", {}, 50, 66),
        ("revenue.csv", {"unit_cost": 1.1}, 50, 66),
        ("totalprice.csv", {"unit_cost": 1.1}, 50, 66),
        ("costname.csv", {"unit_cost": "wholesale"}, 50, 66),
        ("week.csv", {"unit_cost": 1.1, "date": "week", "controls": "trend"}, 50, 66),
    ],
)
def test_fit_reads_them_too(name, options, least, most):
    assert least <= fitted_order(name, **options) <= most


def test_fit_keeps_a_closed_weekday_apart_without_a_column_for_it():
    sales = pd.read_csv(FILES / "closed.csv").drop(columns="open")
    monday, sunday = (
        sellby.fit(sales, controls="weekday", at={"weekday": day}) for day in ("mon", "sun")
    )
    assert monday.products[0].demand["intercept"] == pytest.approx(100, abs=1)
    with pytest.raises(sellby.InputError, match="order none"):
        sunday.problem(unit_cost=1)


@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("delisted.csv", {}, "may no longer be on sale"),
        ("gaps.csv", {}, "open days without a row"),
        ("level.csv", {}, "the level has changed"),
        ("spike.csv", {}, "prices followed the cost"),
        ("promo.csv", {"controls": "promo", "at": {"promo": 0}}, "the noise swamps the demand"),
        ("olddear.csv", {}, "old stock could be priced above fresh"),
    ],
)
def test_fit_warns_where_its_model_does_not_suit(name, options, warning):
    products = sellby.fit(FILES / name, **options).products
    assert any(warning in text for product in products for text in product.warnings)
