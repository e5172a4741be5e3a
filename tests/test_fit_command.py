"""`sellby fit` as a user meets it: columns, warnings, and the files that it writes."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import sellby
from sellby.problem.toml_file import read_problem

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
SHOP = ROOT / "data" / "simulated_sales.csv"


def sales(slope=20, days=60, **columns):
    random = np.random.default_rng(0)
    price = random.choice([3.1, 4.0, 4.93], days)
    units = (200 - slope * price + random.normal(0, 5, days)).round(1)
    return pd.DataFrame({"price": price, "units": units}).assign(**columns)


@pytest.fixture
def fit(run, tmp_path):
    def invoke(table, *options):
        table.to_csv(tmp_path / "sales.csv", index=False)
        return run("fit", tmp_path / "sales.csv", *options)

    return invoke


def test_the_simulated_shop_is_what_its_script_writes_and_the_fit_finds_it(run, tmp_path):
    script = shutil.copy(SHOP.with_name("simulate_sales.py"), tmp_path)
    truth = runpy.run_path(str(script), run_name="__main__")["SHOP"]
    assert (tmp_path / SHOP.name).read_text() == SHOP.read_text()
    products = run("fit", SHOP, "--controls", "weekday", "--json").json["products"]
    assert [product["key"] for product in products] == [[name] for name in truth]
    for product in products:
        assert {"key", "rows", "demand", "warnings"} <= product.keys()
        for age, true in zip(product["ages"], truth[product["key"][0]][1], strict=True):
            slack = 3 * (age["standard_errors"]["slope"] or 0)
            assert age["demand"]["slope"] == pytest.approx(true.slope, abs=slack)


def test_it_says_which_columns_it_took(fit):
    table = sales(Артикул="007", Ausverkauft="nein", list_price=9)
    outcome = fit(table.rename(columns={"price": "Unit Price ($)", "units": "QTY"}))
    assert outcome.status == 0
    assert (
        "price = Unit Price ($), units = QTY, stockout = Ausverkauft, by = Артикул" in outcome.out
    )
    assert "007: 60 rows" in outcome.out


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (sales(sale_price=1), [], "`price`, `sale_price`; choose one with --price"),
        (sales().rename(columns={"price": "x"}), [], "name it with --price"),
        (sales(units="$4").rename(columns={"units": "sales"}), [], "holds money"),
        (sales(), ["--units", "sold"], "there is no column `sold`"),
        (sales(), ["--units", "price", "--price", "price"], "given twice"),
        (sales(), ["--form", "liner"], "did you mean `linear`"),
        (sales(), ["--controls", "weekday"], "needs dates"),
        (sales(), ["--at", "promo=1"], "not a control"),
        (sales(), ["--unit-cost", "1"], "add --out"),
        (sales(), ["--unit-cost", "cheap"], "is not a cost"),
        (sales(age=35), [], "--age none"),
        (sales(price="n/a"), [], "no row can be used"),
        (sales(product="a"), ["--product", "b"], "there is no 'b'"),
    ],
)
def test_bad_input_names_the_mend(fit, table, options, message):
    outcome = fit(table, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (sales(price=4), "the price never moved"),
        (sales(slope=-20), "the slope has the wrong sign"),
        (
            sales(price=[3, 3, 4, 4] * 15, units=[90, 110, 89, 109] * 15),
            "the slope cannot be told from zero",
        ),
        (sales(days=12), "few rows"),
        (sales(days=2), "too few rows"),
        (sales(units=0), "nothing was sold"),
        (sales(sold_out="yes"), "every day with sales sold out"),
        (sales(sold_out=lambda t: t.price < 4.5), "at every price but one"),
        (sales(date="2025-03-14"), "several rows a day"),
        (sales(age=[1, 3] * 30), "an age is missing"),
        (sales(price=lambda t: t.price.mask(t.index == 3, 400)), "a price is far from the rest"),
    ],
)
def test_warnings_reach_the_json_and_the_terminal(fit, table, warning):
    outcome = fit(table, "--json")
    assert outcome.status == 0
    assert warning in outcome.err
    assert any(warning in text for text in outcome.json["products"][0]["warnings"])


def test_products_are_not_pooled_in_silence(fit):
    table = sales(fruit=["apple", "pear"] * 30)
    assert "if `fruit` tells products apart" in fit(table).err
    assert fit(table, "--by", "none").err == ""
    assert len(fit(table, "--by", "fruit", "--json").json["products"]) == 2


def test_a_trend_is_read_at_the_last_day_or_the_date_given():
    table = sales(days=90, date=pd.date_range("2025-01-01", periods=90))
    table["units"] += 2 * table.index
    for at, day in (({}, 89), ({"trend": "2025-04-11"}, 100)):
        demand = sellby.fit(table, controls="trend", at=at).products[0].demand
        assert demand["intercept"] - 4 * demand["slope"] == pytest.approx(120 + 2 * day, abs=4)


def test_a_sound_history_draws_no_warning(fit):
    outcome = fit(sales(), "--json")
    assert (outcome.err, outcome.json["products"][0]["warnings"]) == ("", [])


def test_skipped_rows_are_counted_and_change_nothing_else(fit):
    bad = pd.DataFrame({"price": ["n/a", 0, 4, 4], "units": [3, 3, -1, None]})
    outcome = fit(pd.concat([sales(), bad]), "--json")
    assert outcome.json["products"] == fit(sales(), "--json").json["products"]
    assert [entry["rows"] for entry in outcome.json["skipped"]] == [1, 1, 1, 1]
    assert "skipped 1 row (row 64): `units` is below zero" in outcome.err


def test_row_order_and_spelling_of_sold_out_do_not_matter(fit):
    table = sales(date=pd.date_range("2025-01-01", periods=60), sold_out=[0, 0, 1] * 20)
    expected = fit(table, "--json").json["products"]
    for marks in (["", "no", "YES"], [0, 0, 0.25], [False, False, True]):
        shuffled = table.assign(sold_out=marks * 20).sample(frac=1, random_state=0)
        assert fit(shuffled, "--json").json["products"] == expected


def test_a_tills_rows_add_up_to_days(fit):
    days = sales(date=pd.date_range("2025-01-01", periods=60))
    till = pd.concat([days.assign(units=days.units * share) for share in (0.25, 0.75)])
    summed, expected = fit(till, "--sum-by-day", "--json"), fit(days, "--json")
    assert summed.json["products"][0]["demand"] == expected.json["products"][0]["demand"]


def test_a_cost_is_asked_for_and_never_invented(fit, tmp_path):
    out = tmp_path / "problem.toml"
    refused = fit(sales(), "--out", out)
    assert (refused.status, out.exists()) == (2, False)
    assert "--unit-cost" in refused.err
    assert "unit_cost is 50% of the median" in fit(sales(), "--out", out, "--unit-cost", "50%").err
    assert read_problem(out).unit_cost == 2
    assert "# Assumed: unit_cost is 50%" in out.read_text()
    dates = pd.date_range("2025-01-01", periods=60)[::-1]
    fit(sales(date=dates, unit_cost=[None, 1.5] + [1.0] * 58), "--out", out)
    assert read_problem(out).unit_cost == 1.5


def test_the_problem_file_holds_the_fit_and_the_observed_prices(tmp_path):
    found = sellby.fit(sales(product='a "b" # \\ <é>'))
    found.save(tmp_path / "a.toml", unit_cost=1)
    problem = read_problem(tmp_path / "a.toml")
    assert problem.to_dict() == found.problem(unit_cost=1).to_dict()
    assert problem.to_dict()["ages"][0]["demand"] == found.products[0].demand
    assert problem.ages[0].price.bounds == (3.1, 4.93)
    stepped = found.problem(unit_cost=1, price_step=0.5).ages[0].price
    assert stepped.rungs == (3.5, 4, 4.5)
    assert found.problem(unit_cost=1, widen=0.1).ages[0].price.bounds == (2.79, 5.423)


def test_demand_for_old_stock_is_assumed_only_when_asked():
    found = sellby.fit(sales())
    assert len(found.problem(unit_cost=1).ages) == 1
    problem = found.problem(unit_cost=1, old_demand=[0.5])
    fresh, old = (age.demand for age in problem.ages)
    assert (old.mean(4), old.noise.sd) == pytest.approx((fresh.mean(4) / 2, fresh.noise.sd / 2))
    assert "demand at age 2 is 50% of fresh demand" in problem.fit.assumed


def test_a_wrong_sign_is_reported_as_found_and_gets_no_price():
    found = sellby.fit(pd.concat([sales(product="sound"), sales(-20, product="wrong")]))
    assert found.product("wrong").demand["slope"] == pytest.approx(-20, abs=3)
    with pytest.raises(sellby.InputError, match="wrong sign"):
        found.problem("wrong", unit_cost=1)
    with pytest.raises(sellby.InputError, match="--product"):
        found.problem(unit_cost=1)
    sound, wrong = found.catalogue(unit_cost=1).to_dict("records")
    assert pd.isna(sound["skip"]) and pd.isna(wrong["price_min_1"])
    assert "wrong sign" in wrong["skip"]


def test_avocados_however_they_were_saved(run, shared_data):
    names = ("avocado.csv", "avocado_semicolon.csv")
    clean, saved = (run("fit", shared_data / name, "--json").json for name in names)
    assert clean == saved
    (city,) = (p for p in clean["products"] if p["key"] == ["conventional", "LosAngeles"])
    assert city["demand"]["intercept"] == pytest.approx(4_623_786, abs=0.5)
    assert city["demand"]["slope"] == pytest.approx(1_738_635, abs=0.5)
