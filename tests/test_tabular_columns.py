"""Parquet files and DataFrames keep their types, and every digit of a code."""

import datetime
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from test_tabular_workbooks import known

from sellby import InputError, limits
from sellby.tabular.reading import read_table
from sellby.tabular.sheet import Sheet

CODES = [123456789012345678, 123456789012345679]


def stored(tmp_path, **columns):
    parquet.write_table(pa.table(columns), tmp_path / "a.parquet")
    return read_table(tmp_path / "a.parquet", known)


@pytest.mark.parametrize(
    "kind", [pa.decimal128(38, 0), pa.decimal128(38, 9), pa.decimal256(50, 0), pa.int64()], ids=str
)
def test_long_codes_that_differ_by_one_stay_apart(tmp_path, kind):
    codes = pa.array([*CODES, None], kind)
    frame = pd.DataFrame({"sku": pd.Series(codes.to_pylist(), dtype=object), "units": 1})
    frames = (read_table(each, known) for each in (frame, frame.astype("category")))
    for sheet in (stored(tmp_path, sku=codes, units=[1, 1, 1]), *frames):
        assert list(sheet.labels("sku")) == [*map(str, CODES), ""]
        assert sheet.warnings == []


def test_decimals_are_numbers_and_binary_keys_stay_apart(tmp_path):
    prices = pa.array([Decimal("1.10"), Decimal("0.12345678901234567891")], pa.decimal128(30, 20))
    sheet = stored(tmp_path, sku=[b"\xff\x01", b"\xfe\x01"], price=prices)
    assert list(sheet.numbers("price")) == [1.1, 0.12345678901234568]
    assert list(sheet.labels("sku")) == ["ff01", "fe01"]


@pytest.mark.parametrize("codes", [["4.00638E+12", "7"], [float(CODES[0]), np.nan]])
def test_codes_that_were_rounded_before_they_came_get_a_warning(codes):
    sheet = read_table(pd.DataFrame({"sku": codes, "units": 1}), known)
    assert "last digits are lost" in sheet.warnings[0]


MARCH = pd.date_range("2025-03-01", periods=2)
DATES = {
    "moments": MARCH + pd.Timedelta("23h"),
    "east": MARCH.tz_localize("Asia/Tokyo"),
    "west": (MARCH + pd.Timedelta("23h")).tz_localize("America/Lima"),
    "days": MARCH.date,
    "periods": MARCH.to_period("D"),
    "categories": pd.Categorical(MARCH),
    "arrow": pd.array(MARCH.date, dtype=pd.ArrowDtype(pa.date32())),
    "numbers": [20250301, 20250302],
}


@pytest.mark.parametrize("kind", DATES)
def test_every_type_of_date_gives_the_shop_s_own_day(tmp_path, kind):
    frame = pd.DataFrame({"date": DATES[kind], "units": [1, 2]})
    for table in (frame, frame.set_index("date")):
        table.to_parquet(tmp_path / "a.parquet")
        for source in (table, tmp_path / "a.parquet"):
            days = read_table(source, known).days("date", None, lambda *_: True)
            assert list(days) == [datetime.date(2025, 3, day).toordinal() for day in (1, 2)]


@pytest.mark.parametrize(
    "kind", ["float32", "float64", "Float32", "Int64", "int16[pyarrow]", "category", "object"]
)
def test_a_missing_number_is_an_empty_cell(tmp_path, kind):
    number = 1.1 if "loat" in kind else 300
    frame = pd.DataFrame({"sku": ["a", "b"], "units": pd.Series([number, None], dtype=kind)})
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, tmp_path / "a.parquet"):
        sheet = read_table(source, known)
        np.testing.assert_array_equal(sheet.numbers("units"), [number, np.nan])
        assert list(sheet.flags("units")) == [number, 0]
        assert list(sheet.labels("units")) == [str(number), ""]


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (pd.Categorical(np.array([1.1, 2], np.float32)), ["1.1", "2"]),
        (pd.Categorical([" a", "a"], ["z", "a", " a"]), ["a", "a"]),
        (pd.Series([np.float32(1.1), np.datetime64("2025-03-01", "ns")]), ["1.1", "2025-03-01"]),
        (pd.array([[1], None], dtype=pd.ArrowDtype(pa.list_(pa.int8()))), ["[1]", ""]),
    ],
)
def test_a_cell_inside_another_type_keeps_its_meaning(cells, labels):
    sheet = read_table(pd.DataFrame({"sku": cells, "units": 1}), known)
    assert list(sheet.labels("sku")) == labels
    assert len(sheet.distinct("sku")[1]) == len(set(labels))


def test_a_frame_s_titles_totals_and_blank_rows_are_passed_over():
    rows = [[None, None], ["sku", "units"], ["a", 1], [None, None], ["sku", "units"], ["b", True]]
    sheet = read_table(pd.DataFrame([*rows, ["Total", None]], columns=["Sales", "x"]), known)
    assert (list(sheet.labels("units")), list(sheet.lines)) == (["1", "True"], [4, 7])
    assert sheet.skipped == {"above the header": [1], "a repeat of the header": [6], "a total": [8]}


def test_some_rows_of_a_sheet_know_only_their_own_cells():
    cells = np.array(["a", "b", "a", "c"], dtype=object)
    part = Sheet("t", {"sku": cells}, np.arange(4), np.zeros(4, bool)).take(np.array([3, 0, 2]))
    codes, found = part.distinct("sku")
    assert (list(codes), list(found), list(part.lines)) == ([0, 1, 1], ["c", "a"], [3, 0, 2])


def test_a_chain_s_table_holds_no_object_for_each_row(tmp_path):
    rows = np.arange(200_000)
    days = np.datetime64("2024-01-01") + rows % 730
    columns = {"sku": np.char.add("P", (rows // 730).astype(str)), "date": days, "units": rows / 7}
    stored(tmp_path, **columns)
    tracemalloc.start()
    sheet = read_table(tmp_path / "a.parquet", known)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # Python's smallest number, with its pointer, takes 32 bytes for one cell.
    assert held < 32 * len(rows)
    np.testing.assert_array_equal(sheet.numbers("units"), columns["units"])


@pytest.mark.parametrize("limit", ["TABLE_ROWS", "TABLE_CELLS", "TABLE_TEXTS"])
def test_a_table_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    frame = pd.DataFrame({"sku": list("abcdef"), "units": 1})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr(limits, limit, 5)
    for large in (0, 10**9):
        monkeypatch.setattr("sellby.tabular.text.LARGE_BYTES", large)
        for source in (frame, tmp_path / "a.parquet", tmp_path / "a.csv"):
            with pytest.raises(InputError, match="more than the limit of 5"):
                read_table(source, known)
