"""Every layout of the same sales gives the same history, and a doubtful one gives a question."""

import numpy as np
import pandas as pd
import pytest
from shops import day, long_table, poisson_shop

import sellby
from sellby.sales.options import SalesOptions
from sellby.sales.reading import read_history

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
SALES = poisson_shop(days=28, sizes=(20, 12, 1), price=[2.0, 3.5, 9.0])
UNITS = SALES.pivot(index="date", columns="product", values="units")


def read(table, as_of=None, **options):
    return read_history(table, SalesOptions(**options), as_of)[0]


def till():
    """Each day's sales in two rows, with no row for a day without any."""
    half = SALES["units"] // 2
    rows = pd.concat([SALES.assign(units=half), SALES.assign(units=SALES["units"] - half)])
    return rows[rows["units"] > 0].sample(frac=1, random_state=0)


LAYOUTS = {
    "a till": till,
    "a column for each product": lambda: UNITS.reset_index(),
    "that, with totals and weather": lambda: UNITS.assign(Total=UNITS.sum(axis=1), temperature=9.5),
    "that, with blanks for zeros": lambda: UNITS.where(UNITS > 0).reset_index(),
    "a column for each day": lambda: UNITS.T.reset_index(),
    "a row for each unit": lambda: SALES.loc[SALES.index.repeat(SALES["units"])].drop(
        columns="units"
    ),
    "takings": lambda: till().assign(revenue=lambda t: t.pop("price") * t["units"]),
    "markdowns beside": lambda: SALES.assign(markdown_units=2, markdown_price=1.0),
    "a total with markdowns": lambda: SALES.assign(
        total_units=lambda t: t["units"] + 2, reduced_qty=2
    ).drop(columns="units"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_sales(layout):
    history = read(LAYOUTS[layout]())
    assert history.keys == [("p0",), ("p1",), ("p2",)]
    assert str(history.calendar.when(0)) == day(0)
    assert np.array_equal(np.nan_to_num(history.units), UNITS)
    if history.price is not None:
        assert history.current_price.tolist() == [2.0, 3.5, 9.0]


def test_prices_in_a_table_of_their_own_hold_from_their_date():
    prices = pd.DataFrame(
        {"item": ["p0", "p1", "p0"], "date": [day(0), day(0), day(10)], "price": [2.0, 3.5, 2.2]}
    )
    history = read(UNITS.reset_index(), prices=prices)
    assert history.price[[9, 10], 0].tolist() == pytest.approx([2.0, 2.2])
    assert history.current_price.tolist() == pytest.approx([2.2, 3.5, np.nan], nan_ok=True)
    assert sellby.fit(SALES.drop(columns="price"), prices=prices).product("p0").rows == 28
    with pytest.raises(sellby.InputError, match="two values"):
        read(UNITS.reset_index(), prices=prices.drop(columns="date"))


def test_a_void_on_a_later_day_cancels_its_sale():
    slips = pd.DataFrame(
        {"date": [day(5), day(6)], "product": "p0", "units": [900, -900], "price": 2}
    )
    assert np.array_equal(read(pd.concat([SALES, slips])).units[:, 0], UNITS["p0"])


def test_the_days_price_is_the_one_at_which_most_units_went():
    staff = pd.DataFrame({"date": [day(27)], "product": "p0", "units": 1, "price": 0.5})
    assert read(pd.concat([SALES, staff])).current_price[0] == 2


def test_a_day_without_rows_is_closed_and_one_with_some_is_open():
    rows = SALES[
        (SALES["date"] != day(9)) & ~((SALES["date"] == day(10)) & (SALES["product"] == "p1"))
    ]
    history = read(rows)
    assert np.flatnonzero(history.closed).tolist() == [9]
    assert np.isnan(history.units[9]).all() and history.units[10, 1] == 0


def test_a_lone_slow_seller_is_not_closed_between_its_sales():
    sales = long_table(np.random.default_rng(0).poisson(0.4, 120))
    assert not read(sales[sales["units"] > 0]).closed.any()


def test_each_store_has_its_own_closed_days():
    shut = SALES[pd.to_datetime(SALES["date"]).dt.day_of_week != 6]
    chain = pd.concat([SALES.assign(store="high street"), shut.assign(store="market")])
    sunday = sellby.forecast(chain, days=7).table.query(f"date == '{day(34)}'")
    assert (sunday["mean"] > 0).tolist() == (sunday["store"] == "high street").tolist()


def test_an_unreadable_row_is_unknown_and_not_zero():
    broken = SALES.astype({"units": object})
    broken.loc[30, "units"] = "n/a"
    assert np.isnan(read(broken).units[10, 0])


def test_a_weekly_file_is_forecast_by_the_week():
    weeks = SALES[SALES["date"].isin([day(n) for n in range(0, 28, 7)])]
    assert sellby.forecast(weeks, days=2).table["date"].unique().tolist() == [day(28), day(35)]


def test_periods_up_to_a_later_as_of_are_unknown():
    history = read(SALES, as_of=day(30))
    assert history.periods == 31 and np.isnan(history.units[28:]).all() and not history.closed.any()


@pytest.mark.parametrize(
    ("table", "options", "question"),
    [
        (SALES.assign(qty=1), {}, "choose one with --units"),
        (SALES.rename(columns={"units": "x"}), {}, "--units none"),
        (SALES.rename(columns={"product": "bake"}), {}, "`bake` could tell products apart"),
        (SALES.assign(date=["01/02/2025", "02/02/2025", "03/02/2025"] * 28), {}, "--date-order"),
        (SALES.assign(date=[*SALES["date"][:-1], "2052-01-06"]), {}, "--as-of"),
        (
            SALES.assign(date=np.repeat(pd.date_range("2020", periods=28, freq="MS"), 3)),
            {},
            "by day",
        ),
        (SALES.assign(units=0), {}, "nothing was sold"),
        (SALES, {"as_of": "2020-01-01"}, "the sales start later"),
        (SALES, {"as_of": "soon"}, "--as-of"),
        (SALES, {"layout": "tall"}, "--layout"),
    ],
)
def test_a_doubt_is_asked_about(table, options, question):
    with pytest.raises(sellby.InputError, match=question):
        read(table, **options)


@pytest.mark.slow
def test_the_published_files_need_no_options(shared_data):
    vegetables = read(shared_data / "vegetables.csv")
    assert vegetables.columns.units == "正常销量(千克)"
    assert vegetables.markdown_units.sum() > 0 and vegetables.category.max() > 0
    assert len(read(shared_data / "restaurant_wide.csv").keys) == 7
    assert read(shared_data / "avocado_semicolon.csv").calendar.unit == "week"


def test_a_list_spells_each_product_as_the_till_does():
    """The list goes back into the shop's own system, which knows no other spelling."""
    names = ["SABLE F  P", "cre\u0300me", "1\xa0kg rye"]
    days = pd.date_range("2025-03-01", periods=21)
    sales = pd.DataFrame(
        [(day, name, 5) for day in days for name in names], columns=["date", "article", "units"]
    )
    sales.loc[30:, "article"] = sales["article"].replace("SABLE F  P", "SABLE F P")
    assert sorted(sellby.forecast(sales).table["article"]) == sorted(names)
    listed = sellby.advise(sales, unit_cost="35%", shelf_life=1).table
    assert sorted(listed["article"]) == sorted(names)
    rows = pd.DataFrame(
        {"product": names, "unit_cost": 1, "price_1": 3, "intercept_1": 9, "sd_1": 2}
    )
    assert sellby.batch(rows, workers=1).table["product"].tolist() == names
