"""Tables for spreadsheets, in which a user's text stays text."""

import codecs
import csv
import re
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from sellby.errors import InputError
from sellby.files import PathLike, atomic_path
from sellby.tabular.names import FORMULA_STARTS
from sellby.tabular.workbook import MOST_ROWS

SUFFIXES = (".csv", ".tsv", ".xlsx")
# XML cannot hold these, and a workbook that has one does not open.
_UNSTORABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel would show _x0041_ as the letter A.
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[\dA-Fa-f]{4}_)")
_WIDTHS = {"note": 80}


def check_target(
    path: PathLike, sources: Iterable[Any], suffixes: Sequence[str] = SUFFIXES
) -> None:
    """Refuse, before any long work, a path that cannot be written or that is one of the inputs."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"{path}: --out: end the name with {' or '.join(suffixes)}")
    if not target.parent.is_dir() or target.is_dir():
        raise InputError(f"{path}: --out: name a file in a folder that exists")
    for source in sources:
        on_disk = isinstance(source, str | Path) and Path(source).exists() and target.exists()
        if on_disk and target.samefile(source):
            raise InputError(f"{path}: --out: would overwrite the input; choose another name")


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV, TSV or Excel, as the suffix says, a row at a time. None is an empty cell."""
    suffix = Path(path).suffix.lower()
    storable = ([_storable(cell) for cell in row] for row in chain([header], rows))
    with atomic_path(path) as scratch:
        if suffix == ".xlsx":
            _write_excel(scratch, header, storable, str(path))
        else:
            _write_text(scratch, storable, "\t" if suffix == ".tsv" else ",")


def _storable(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return _UNSTORABLE.sub("", cell).replace("\r\n", "\n").replace("\r", "\n")


def _write_text(path: Path, rows: Iterable[Sequence[Any]], separator: str) -> None:
    is_ascii = True
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=path.parent) as draft:
        writer = csv.writer(draft, delimiter=separator, lineterminator="\n")
        for row in rows:
            is_ascii = is_ascii and all(cell.isascii() for cell in row if isinstance(cell, str))
            writer.writerow(map(_guarded, row))
        draft.seek(0)
        with open(path, "wb") as file:
            # Without the mark, Excel reads UTF-8 as a legacy code page.
            file.write(b"" if is_ascii else codecs.BOM_UTF8)
            file.writelines(line.encode() for line in draft)


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _write_excel(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], name: str
) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("products")
    sheet.freeze_panes = "B2"
    for index, title in enumerate(header, 1):
        width = _WIDTHS.get(title, 28 if index == 1 else max(len(title) + 2, 11))
        sheet.column_dimensions[get_column_letter(index)].width = width

    def typed(value: Any) -> Any:
        if not isinstance(value, str) or not value:
            return None if value == "" else value
        cell = WriteOnlyCell(sheet, _LIKE_AN_ESCAPE.sub("_x005F_", value))
        cell.data_type, cell.number_format = "s", "@"
        return cell

    with closing(sheet):
        for number, row in enumerate(rows, 1):
            if number > MOST_ROWS:
                raise InputError(f"{name}: a workbook holds {MOST_ROWS:,} rows at most; write .csv")
            sheet.append([typed(value) for value in row])
    book.save(path)
