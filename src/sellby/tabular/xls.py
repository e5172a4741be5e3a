"""A workbook of Excel 97 to 2003 as a table."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from sellby.errors import InputError
from sellby.tabular.header import Known, Row
from sellby.tabular.workbook import Merge, WorkbookSource, likeliest_sheet, named_sheet, padded


def xls_source(content: bytes, name: str, title: str | None, known: Known) -> WorkbookSource:
    """The named sheet, or the only one that looks like the table."""
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        if title is None:
            visible = {sheet.name: _rows(sheet) for sheet in book.sheets() if not sheet.visibility}
            title = likeliest_sheet(visible, name, known)
        sheet = book.sheet_by_name(named_sheet(book.sheet_names(), name, title))
        merges = [
            Merge(left + 1, top + 1, right, bottom)
            for top, bottom, left, right in sheet.merged_cells
            if top < bottom and left < right
        ]
        return WorkbookSource(name, list(_rows(sheet)), merges, _doubts(sheet, name))
    except InputError:
        raise
    except Exception as error:  # On a damaged file, xlrd raises errors of every type.
        fault = f"is a damaged or password-protected workbook ({error})"
        raise InputError(f"{name}: {fault}; save it again as .xlsx or CSV") from None


def _doubts(sheet: Any, name: str) -> list[str]:
    """In this format, a formula that was never calculated looks like one that gives ""."""
    for index in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(index)):
            if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                fault = f"cell {xlrd.cellname(index, column)} was read as empty"
                mend = "if it holds an uncalculated formula, save the workbook from a spreadsheet"
                return [f"{name}: {fault}; {mend}"]
    return []


def _rows(sheet: Any) -> Iterator[Row]:
    for index in range(sheet.nrows):
        yield index + 1, tuple(_shown(cell, sheet.book) for cell in sheet.row(index))


def _shown(cell: Any, book: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_TEXT:
        return cell.value.strip()
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#N/A")
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_900_000:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment
    if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return padded(int(cell.value), style.format_str if style else "")
    return cell.value
