"""An .xlsx workbook as a table, with each cell as Excel would show it."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.utils import range_boundaries

from sellby import limits
from sellby.errors import InputError
from sellby.tabular.cells import Uncalculated
from sellby.tabular.header import Known, Row
from sellby.tabular.workbook import (
    MOST_ROWS,
    Merge,
    WorkbookSource,
    likeliest_sheet,
    named_sheet,
    padded,
)

_MERGE = re.compile(rb"""[<:]mergeCell\s[^>]*?ref=["']([$A-Z\d:]+)""")
_FORMULA = re.compile(rb"[<:]f[\s/>]")
# Excel writes a character that XML cannot hold as _x000D_, and a literal _x as _x005F_x.
_ESCAPE = re.compile(r"_x(00[01][\dA-F]|005F|FFF[EF]|D[89A-F][\dA-F]{2})_", re.IGNORECASE)


def xlsx_source(content: bytes, name: str, title: str | None, known: Known) -> WorkbookSource:
    """The named sheet, or the only one that looks like the table."""
    with _reading(name), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            limit = f"{limits.WORKBOOK_BYTES / 1e6:,.0f} MB"
            raise InputError(f"{name}: unpacks to more than {limit}; save it as CSV or Parquet")
        if not {"xl/workbook.xml", "_rels/.rels"} & set(archive.namelist()):
            raise InputError(f"{name}: is not an Excel workbook; save the table as .xlsx or CSV")
        book = _open(content, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if title is None:
            shown = [each for each in sheets.values() if each.sheet_state == "visible"]
            title = likeliest_sheet({each.title: _rows(each) for each in shown}, name, known)
        title = named_sheet(list(sheets), name, title)
        # In the mode that streams, openpyxl tells neither of merged cells nor of these settings.
        xml, is_stale = _sheet_xml(archive, title)
        merges = [Merge(*range_boundaries(ref.decode())) for ref in _MERGE.findall(xml)]
        rows, doubts = _rows(sheets[title]), list[str]()
        if _FORMULA.search(xml):
            formulas = _open(content, data_only=False)[title]
            rows = _checked_rows(sheets[title], formulas, is_stale, doubts, name)
        return WorkbookSource(name, _guarded(rows, name), merges, doubts)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        mend = "save it again as .xlsx or CSV"
        raise InputError(f"{name}: cannot be read as an Excel workbook ({error}); {mend}") from None


def _guarded(rows: Iterator[Row], name: str) -> Iterator[Row]:
    with _reading(name):
        yield from rows


def _open(content: bytes, *, data_only: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles, which are of no concern here.
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> tuple[bytes, bool]:
    """A sheet's XML, and whether the workbook says that its formulas' results are not current."""
    parts = set(archive.namelist())
    path = "xl/workbook.xml"
    if path not in parts:
        links = ElementTree.fromstring(archive.read("_rels/.rels"))
        (link,) = (each for each in links if each.attrib["Type"].endswith("/officeDocument"))
        path = link.attrib["Target"].lstrip("/")
    folder, file = posixpath.split(path)
    book = ElementTree.fromstring(archive.read(path))
    (sheet,) = (each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
    (key,) = (value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
    (target,) = (each.attrib["Target"] for each in links if each.get("Id") == key)
    settings = next((each.attrib for each in book.iterfind("{*}calcPr")), {})
    is_stale = (
        settings.get("fullCalcOnLoad") in ("1", "true")
        or settings.get("calcCompleted") in ("0", "false")
        or (settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false"))
    )
    return archive.read(posixpath.normpath(posixpath.join(folder, target)).lstrip("/")), is_stale


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > MOST_ROWS:
            raise ValueError("it has more rows than Excel allows")
        yield number, cells


def _rows(sheet: Any) -> Iterator[Row]:
    for number, cells in _cells(sheet):
        yield number, tuple(map(_shown, cells))


def _checked_rows(
    results: Any, formulas: Any, is_stale: bool, doubts: list[str], name: str
) -> Iterator[Row]:
    """The rows, in which a formula that was never calculated cannot pass for a value.

    A program that writes formulas leaves their results empty, or puts 0 in their place and asks
    Excel to calculate them on opening.
    """
    arrays: list[tuple[Merge, str]] = []
    for (number, cells), (_, written) in zip(_cells(results), _cells(formulas), strict=True):
        texts = {}
        for column, cell in enumerate(written):
            if cell.data_type == "f" and isinstance(cell.value, str):
                texts[column] = cell.value
            elif cell.data_type == "f":  # An array formula, which fills a block.
                text = getattr(cell.value, "text", None) or "=TABLE()"
                arrays.append((Merge(*range_boundaries(cell.value.ref)), text))
        arrays = [(block, text) for block, text in arrays if block.bottom >= number]
        for block, text in arrays:
            texts |= dict.fromkeys(range(block.left - 1, block.right), text)
        row = list(map(_shown, cells))
        row += [""] * (max(texts, default=0) + 1 - len(row))
        for column, text in texts.items():
            cell = cells[column] if column < len(cells) else EMPTY_CELL
            is_unset = cell.value is None and cell.data_type == "n"
            if is_unset or (is_stale and _is_zero(cell.value)):
                row[column] = Uncalculated(text)
            elif is_stale and not doubts:
                fault = "is marked for recalculation, so its formulas' results may be out of date"
                doubts.append(f"{name}: {fault}; open it in a spreadsheet and save it to be sure")
        yield number, tuple(row)


def _is_zero(value: Any) -> bool:
    """In a cell that is formatted as a date, 0 comes as midnight."""
    return not value or str(value) == "00:00:00"


def _shown(cell: Any) -> Any:
    value = cell.value
    if type(value) is int:
        return padded(value, cell.number_format)
    if not isinstance(value, str):
        return "" if value is None else value
    if "_x" in value:
        value = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
        value = value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return value.strip()
