"""A workbook reads as Excel shows it."""

import datetime

import pytest
import xlwt
from test_tabular import EXPECTED, contents

from sellby.tabular.keys import is_key
from sellby.tabular.reading import read_table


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
