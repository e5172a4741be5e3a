"""`sellby batch`: a catalogue's rows are the problems that they state, and fail one by one."""

import json
import shutil

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT

import sellby

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
REFERENCE = ROOT / "tests" / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
STARTER = ROOT / "data" / "starter_catalogue.csv"

# Demand is certain: the order is 40 at a price of 6, and x ≤ 20 old units sell at 4 − x/10.
CERTAIN = {
    "unit_cost": 2,
    "sd": 0,
    "price_min_1": 5,
    "price_max_1": 9,
    "intercept_1": 100,
    "slope_1": 10,
    "price_min_2": 1,
    "price_max_2": 4,
    "intercept_2": 40,
    "slope_2": 10,
    "holding_cost": 2,
}


def table(*changes):
    return pd.DataFrame([{"product": f"p{n}"} | CERTAIN | row for n, row in enumerate(changes)])


def priced(catalogue, **options):
    return sellby.batch(catalogue, workers=1, **options).table


@pytest.fixture
def batch(run, tmp_path):
    def invoke(content, *options, out="prices.csv"):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "catalogue.csv").write_text(text, encoding="utf-8")
        arguments = (tmp_path / "catalogue.csv", "--out", tmp_path / out, "--workers", 1)
        return run("batch", *arguments, *options)

    return invoke


def test_old_stock_is_priced_to_sell():
    prices = priced(table({"stock_2": 5}, {"stock_2": 15}, {"stock_2": 0}, {"stock_1": 20}))
    assert list(prices["order_quantity"]) == pytest.approx([40] * 4, rel=2e-3)
    assert list(prices["price_1"]) == pytest.approx([6, 6, 6, 8], rel=2e-3)
    assert list(prices["price_2"][:2]) == pytest.approx([3.5, 2.5], rel=2e-3)
    assert prices["price_2"][2:].isna().all()


def test_a_hand_written_row_is_the_reference_bakery():
    tart = priced(pd.read_csv(STARTER).assign(shortage_cost_1=0.5)).set_index("product")
    assert (tart["status"] == "ok").all()
    found = tart.loc["fruit tart", ["expected_profit", "order_quantity", "price_1"]]
    assert list(found) == pytest.approx([27.006, 14, 4.2], rel=2e-4)


def test_rows_may_name_problem_files_and_override_them():
    names = ["markdown-two-ages", "substitution-one-period", "allocation-20-seats"]
    rows = [{"problem": REFERENCE / f"{name}.toml"} for name in names]
    rows += [rows[2] | {"capacity": 5}, rows[1] | {"stock_2": 3}]
    prices = priced(pd.DataFrame(rows).astype({"problem": str}))
    expected = [EXPECTED[name]["expected_profit"] for name in names]
    assert list(prices["expected_profit"][:3]) == pytest.approx(expected, rel=2e-4)
    assert prices["booking_limit"][3] <= 5
    alone = sellby.solve(sellby.load(rows[1]["problem"]).replace(initial_stock=[3])).decide()
    assert list(prices.loc[4, ["price_1", "price_2"]]) == pytest.approx(alone.prices, rel=1e-6)


BAD_ROWS = [
    ({"slope_2": "steep"}, "`slope_2`: 'steep' is not a number"),
    ({"slope_1": -10}, "`slope_1`: is -10"),
    ({"price_min_2": 7}, "`price_min_2`: 7 is above max"),
    ({"unit_cost": None}, "unit_cost: is missing"),
    ({"unit_cost": "40%"}, "`unit_cost`: '40%' is not a number"),
    ({"price_1": 6}, "`price_1` is given beside a range"),
    ({"price_1": "100 120 150"}, "one price or several"),
    ({"stock_2": -1}, "`stock_2`: -1 is below zero"),
    ({"stock_3": 4}, "no demand for age 3"),
    ({"formulation": "markup"}, "`markup` is unknown"),
    ({"problem": "absent.toml"}, "cannot be read"),
    ({"skip": "out of season"}, "out of season"),
]


def test_a_bad_product_is_reported_in_its_row_and_stops_no_other(batch, tmp_path):
    outcome = batch(table(*(row for row, _ in BAD_ROWS), {}), "--json")
    assert (outcome.status, outcome.json["failed"]) == (1, len(BAD_ROWS))
    prices = pd.read_csv(tmp_path / "prices.csv")
    assert list(prices["status"]) == ["error"] * (len(BAD_ROWS) - 1) + ["skipped", "ok"]
    assert prices["price_1"][:-1].isna().all()
    for note, (_, reason) in zip(prices["note"], BAD_ROWS, strict=False):
        assert reason in note


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (table({"holding_cots": 1}), [], "did you mean `holding_cost`"),
        (table({"discount": 0.2}), [], "discount_factor"),
        (table({"stock": 3}), [], "say which age"),
        (table({"stock_0": 3}), [], "ages count from 1"),
        (table({"Slope 1": 3}), [], "are the same column"),
        ("product,price,units\na,1,2\n", [], "sellby fit"),
        (table({}), ["--solver", "ipop"], "ipop"),
        (table({}), ["--samples", "0"], "samples"),
        (table({}), ["--scheduler", "unused"], "--workers or --scheduler"),
    ],
)
def test_a_fault_of_the_whole_catalogue_is_bad_input(batch, tmp_path, content, options, message):
    outcome = batch(content, *options)
    assert outcome.status == 2
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["catalogue.csv"]


def test_a_catalogue_as_a_german_spreadsheet_saves_it(batch, tmp_path):
    clean = table({"product": "007", "stock_2": 7.5, "price_max_1": 8.25})
    batch(clean)
    saved = clean.rename(columns=lambda name: name.replace("_", " ").title())
    text = "Sortiment\n\n" + saved.to_csv(index=False, sep=";", decimal=",")
    assert batch(text, out="again.csv").status == 0
    first, second = ((tmp_path / n).read_text().split("\n")[1] for n in ("prices.csv", "again.csv"))
    assert first == second
    assert first.startswith("007,ok,")


def test_names_stay_text_in_a_workbook(batch, tmp_path):
    batch(table({"product": "=1+1", "note": "=2+2"}, {"product": "<b>"}), out="prices.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "prices.xlsx").active.iter_rows(min_row=2))
    assert [row[0].value for row in rows] == ["=1+1", "<b>"]
    assert {cell.data_type for row in rows for cell in row} == {"s", "n"}


def test_a_formulation_file_runs_only_when_asked(batch, tmp_path):
    shutil.copy(ROOT / "formulations" / "markdown.py", tmp_path / "own.py")
    with open(tmp_path / "own.py", "a", encoding="utf-8") as file:
        file.write(f"\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n")
    text = (REFERENCE / "markdown-one-age.toml").read_text().replace('"markdown"', '"own.py"')
    (tmp_path / "own.toml").write_text(text)
    rows = pd.concat([table({"formulation": "own.py"}), pd.DataFrame({"problem": ["own.toml"]})])
    refused = batch(rows)
    assert (refused.status, refused.err.count("--run-code")) == (1, 2)
    assert not (tmp_path / "ran").exists()
    assert batch(rows, "--run-code").status == 0
    assert (tmp_path / "ran").exists()


def test_stock_from_a_table_of_its_own():
    expected = priced(table({"stock_2": 5}, {"stock_2": 15}, {})).drop(columns="note")
    catalogue = table({"stock_2": 99}, {}, {"stock_2": 99})
    wide = pd.DataFrame({"Product": ["p1", "p0", "gone"], "stock_2": [15, 5, 1]})
    for stock in (wide, wide.rename(columns={"stock_2": "stock"}).assign(age="2.0")):
        with pytest.warns(sellby.SellbyWarning, match="not in the catalogue.*gone"):
            found = priced(catalogue, stock=stock)
        pd.testing.assert_frame_equal(found.drop(columns="note"), expected)
        assert "Not in the stock count" in found["note"][2]
    with pytest.raises(sellby.InputError, match="count fresh stock as 1"):
        priced(catalogue, stock=stock.assign(age=[0, 1, 1]))
    with pytest.raises(sellby.InputError, match="matches several products"):
        priced(catalogue.assign(product="p0"), stock=wide)


def test_a_price_at_the_end_of_the_observed_range_is_noted():
    seen = {"observed_min_1": 5, "observed_max_1": 9}
    notes = priced(table(seen, seen | {"price_max_1": 5.5, "observed_max_1": 5.5}))["note"]
    assert "observed range" not in notes[0]
    assert "at the top of the observed range" in notes[1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_fitted_catalogue_and_a_fitted_problem_agree(tmp_path, suffix):
    sales = pd.read_csv(ROOT / "data" / "simulated_sales.csv").rename(columns={"product": "format"})
    found = sellby.fit(sales[sales["format"] != "strawberries"], by="format")
    found.save(tmp_path / f"catalogue.{suffix}", horizon=2)
    prices = priced(tmp_path / f"catalogue.{suffix}")
    for product, profit in zip(found.products, prices["expected_profit"], strict=True):
        plan = sellby.solve(found.problem(product.key, horizon=2))
        assert profit == pytest.approx(plan.expected_profit, rel=1e-6)


@pytest.mark.slow
def test_every_real_series_gets_a_price_or_a_reason(shared_data):
    found = sellby.fit(shared_data / "freshretailnet_daily.csv", price="discount")
    prices = priced(found.catalogue(unit_cost="50%"))
    assert len(prices) == 112
    for product, (_, row) in zip(found.products, prices.iterrows(), strict=True):
        seen = product.ages[0].history.price
        if row["status"] == "ok":
            assert seen.min() <= row["price_1"] <= seen.max()
        else:
            assert row["status"] == "skipped"
            assert any(warning in row["note"] for warning in product.warnings)
