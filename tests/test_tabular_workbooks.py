"""A workbook reads as Excel shows it."""

import datetime
import zipfile
from statistics import NormalDist

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from test_tabular import EXPECTED, contents
from test_tabular_archives import zipped

import sellby
from sellby import InputError
from sellby.tabular.keys import is_key
from sellby.tabular.reading import read_table
from sellby.tabular.writing import write_table


def known(name):
    return is_key(name) or name in ("date", "price", "units", "unit_cost")


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_old_workbook_reads_alike(tmp_path, from_1904):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    book.add_sheet("About").write(0, 0, "Read me first")
    sheet = book.add_sheet("March")
    rows = [
        ["date", "sku", "price", "units"],
        [datetime.date(2025, 3, 1), 7, 1.25, 1200],
        [datetime.date(2025, 3, 14), "Café", 2.5, 30],
    ]
    for row, cells in enumerate(rows, 2):
        for column, style in enumerate(("D-MMM-YY", "000", "0.00", "General")):
            sheet.write(row, column, cells[column], xlwt.easyxf(num_format_str=style))
    book.save(tmp_path / "a.xls")
    assert contents(read_table(tmp_path / "a.xls", known)) == EXPECTED


HEADER = ["product", "unit_cost", "price", "units"]


def written(path, rows, merges=()):
    """Save rows in the format that the suffix names. A merge is (top, left, bottom, right)."""
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("a", cell_overwrite_ok=True)
    else:
        book = xlsxwriter.Workbook(path)
        sheet = book.add_worksheet()
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    for top, left, bottom, right in merges:
        if path.suffix == ".xls":
            sheet.write_merge(top, bottom, left, right, rows[top][left])
        else:
            sheet.merge_range(top, left, bottom, right, rows[top][left])
    book.save(path) if path.suffix == ".xls" else book.close()
    return path


def edited(path, part, old, new):
    """Change a workbook's XML, to give it what another program would have written."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    path.write_bytes(zipped(parts | {part: parts[part].replace(old, new)}))
    return path


def grid(path):
    sheet = read_table(path, known)
    return [[column[row] for column in sheet.columns.values()] for row in range(len(sheet))]


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_a_merged_cell_gives_its_value_to_all_that_it_covers(tmp_path, suffix):
    rows = [
        ["Price list"],
        HEADER,
        ["rye", 1.5, 3, 10],
        ["bun", "", 2, 20],
        ["tart", "2,5", "", 30],
        ["Total", "", "", 60],
    ]
    merges = [(0, 0, 0, 3), (2, 1, 3, 1), (4, 1, 4, 2), (5, 0, 5, 2)]
    assert grid(written(tmp_path / f"a{suffix}", rows, merges)) == [
        ["rye", 1.5, 3, 10],
        ["bun", 1.5, 2, 20],
        ["tart", "2,5", "2,5", 30],
    ]


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_merging_that_only_makes_room_repeats_nothing(tmp_path, suffix):
    rows = [["product", "units", "", "price"], ["rye", 10, "", 3], [], ["bun", 20, "", 2]]
    tall = [(1, 0, 2, 0), (1, 1, 2, 2), (1, 3, 2, 3)]
    path = written(tmp_path / f"a{suffix}", rows, [(0, 1, 0, 2), *tall, (3, 1, 3, 2)])
    assert grid(path) == [["rye", 10, 3], ["bun", 20, 2]]


def with_formula(path, writer, result=0):
    if writer == "openpyxl":
        book = openpyxl.Workbook()
        for row in (HEADER, ["rye", "=1.6*2", 3, 0], ["bun", "=1.6*2", 3, 0]):
            book.active.append(row)
        book.save(path)
        return path
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate((HEADER, ["rye", None, 3, 0], ["bun", None, 3, 0])):
            sheet.write_row(row, 0, cells)
        if writer == "array":
            sheet.write_array_formula("B2:B3", "{=1.6*2}")
        else:
            sheet.write_formula("B2", "=1.6*2", value=result)
            sheet.write_formula("B3", "=1.6*2", value=result)
    return path


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter", "array"])
def test_an_uncalculated_formula_is_no_number(tmp_path, writer):
    sheet = read_table(with_formula(tmp_path / "a.xlsx", writer), known)
    for row in (0, 1):
        with pytest.raises(InputError, match=rf"row {row + 2}, `unit_cost`: .*1.6\*2 is uncalc"):
            sheet.take([row]).numbers("unit_cost")
    assert "uncalculated" in sheet.warnings[0]
    assert list(sheet.numbers("units")) == [0, 0]


def test_a_formula_s_result_is_read_where_the_workbook_holds_one(tmp_path):
    sheet = read_table(with_formula(tmp_path / "a.xlsx", "xlsxwriter", 3.2), known)
    assert list(sheet.numbers("unit_cost")) == [3.2, 3.2]
    assert "may be out of date" in sheet.warnings[0]
    path = with_formula(tmp_path / "a.xlsx", "xlsxwriter", 0)
    sheet = read_table(edited(path, "xl/workbook.xml", b' fullCalcOnLoad="1"', b""), known)
    assert (list(sheet.numbers("unit_cost")), sheet.warnings) == ([0, 0], [])


def test_an_old_workbook_s_uncalculated_formula_gets_a_warning(tmp_path):
    path = written(tmp_path / "a.xls", [HEADER, ["rye", xlwt.Formula("1.6*2"), 3, 1]])
    assert "cell B2 was read as empty" in read_table(path, known).warnings[0]


@pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
def test_a_catalogue_s_formulas_and_merged_cells_reach_its_rows(tmp_path):
    header = ["product", "unit_cost", "salvage_value", "price", "intercept", "slope", "sd"]
    costs = {"rye": 1, "bun": 1, "tart": "=1.6*2"}
    rows = [header, *([name, cost, "", 4, 90, 10, 9] for name, cost in costs.items())]
    rows[1][2] = 0.5
    prices = sellby.batch(written(tmp_path / "a.xlsx", rows, [(1, 2, 2, 2)]), workers=1).table
    fractile = 50 + 9 * NormalDist().inv_cdf((4 - 1) / (4 - 0.5))
    assert list(prices["order_quantity"][:2]) == pytest.approx([fractile] * 2, rel=2e-3)
    assert prices["status"][2] == "error"
    assert "`unit_cost`: the formula =1.6*2 is uncalculated" in prices["note"][2]


def test_excel_s_escapes_do_not_reach_a_label(tmp_path):
    names = ["rye\r\nloaf", "bun\x01\uffff", "_x0041_"]
    path = written(tmp_path / "a.xlsx", [HEADER, *([name, 1, 2, 3] for name in names)])
    for source in (path, pd.read_excel(path)[:1]):
        labels = list(read_table(source, known).labels("product"))
        assert labels == ["rye loaf", "bun", "_x0041_"][: len(labels)]


@pytest.mark.parametrize("suffix", [".xlsx", ".csv"])
def test_what_a_file_cannot_hold_is_not_written(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    write_table(path, HEADER[:2], [["a\uffff\ufffe\x00\ud800b\rc", 1], ["_x0041_", 2]])
    assert grid(path) in ([["ab\nc", one], ["_x0041_", two]] for one, two in ((1, 2), "12"))


def test_a_table_too_long_for_excel_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sellby.tabular.writing.MOST_ROWS", 3)
    with pytest.raises(InputError, match=r"write \.csv"):
        write_table(tmp_path / "a.xlsx", ["n"], [[1]] * 3)
    assert not list(tmp_path.iterdir())
