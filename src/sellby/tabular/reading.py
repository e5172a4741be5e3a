"""The one way in for users' tables: CSV, TSV, Excel, Parquet, an archive of one, or a DataFrame."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sellby import limits
from sellby.errors import InputError
from sellby.files import PathLike, read_bytes
from sellby.tabular.archives import is_packed, unpack
from sellby.tabular.cells import Uncalculated
from sellby.tabular.column import CodedColumn, Column
from sellby.tabular.frames import frame_source
from sellby.tabular.header import Known, find_header
from sellby.tabular.keys import is_key
from sellby.tabular.names import label
from sellby.tabular.rows import rows_like, states_units, totals
from sellby.tabular.sheet import Sheet
from sellby.tabular.source import Source
from sellby.tabular.text import TextSource

OVERLONG = "more cells than the header; put quotes around text and numbers that hold a separator"

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}
_OTHER_FORMATS = {b"%PDF": "a PDF", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture"}
_ROUNDED_CODE = re.compile(r"\d[.,]\d+E\+\d\d")


def read_table(
    source: PathLike | pd.DataFrame,
    known: Known,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Sheet:
    """Read a table. A file's format is told by its content, not by its name.

    Args:
        source: A file or a DataFrame.
        known: Whether a column name is one that the caller expects. This finds the header, the
            separator and the sheet.
        encoding: The code page of a text file.
        decimal: `point` or `comma`, where the file does not settle it.
        sheet: The sheet of a workbook, or the file in an archive.
    """
    if decimal not in _MARKS:
        raise InputError(f"--decimal: {decimal!r} is unknown; use point or comma")
    known = cache(known)
    found: Source
    if isinstance(source, pd.DataFrame):
        name, found = "table", frame_source(source, "table")
    else:
        name, found = str(source), _open(source, known, encoding, sheet)
    table = _assemble(name, found, known)
    table.separator = found.separator if isinstance(found, TextSource) else ""
    table.decimal = _MARKS[decimal]
    table.warnings = [*found.warnings, *_doubts(table)]
    return table


def _open(path: PathLike, known: Known, encoding: str | None, sheet: str | None) -> Source:
    name = str(path)
    content, sheet = unpack(read_bytes(path, limits.TABLE_BYTES), name, sheet)
    if is_packed(content):
        raise InputError(f"{name}: is a tar file, or is packed twice; unpack it first")
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{name}: is {kind}; save the table as .xlsx or CSV")
    # Each format's library is slow to load, and is imported only for a file that needs it.
    if content.startswith(b"PK\x03\x04"):
        from sellby.tabular.xlsx import xlsx_source

        return xlsx_source(content, name, sheet, known)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        from sellby.tabular.xls import xls_source

        return xls_source(content, name, sheet, known)
    if content.startswith(b"PAR1"):
        from sellby.tabular.parquet import parquet_source

        return parquet_source(content, name)
    return TextSource(content, name, encoding, known)


def _assemble(name: str, source: Source, known: Known) -> Sheet:
    if not source.head:
        raise InputError(f"{name}: is empty; export it again")
    at, _ = find_header(source.head, known)
    line, header = source.head[at]
    body = source.body(at)
    blank = rows_like(body.columns, [""] * len(header)) & ~body.overlong
    repeats = rows_like(body.columns, header)
    units = np.zeros_like(blank)
    if len(units) > 1:
        units[0] = states_units([column[0] for column in body.columns])
    sums = totals(body.columns, blank | repeats | units)
    skipped = {
        "above the header": [line for line, _ in source.head[:at]],
        "a repeat of the header": body.lines[repeats].tolist(),
        "the units of the columns": body.lines[units].tolist(),
        "a total": body.lines[sums].tolist(),
    }
    kept = ~(blank | repeats | units | sums)
    if not kept.any():
        raise InputError(f"{name}: has no rows under its header (row {line}); add the data")
    if not kept.all():
        body.lines, body.overlong = body.lines[kept], body.overlong[kept]
        for index, column in enumerate(body.columns):
            body.columns[index] = column.take(kept)
    if body.overlong.mean() > 0.5:
        first = body.lines[body.overlong.argmax()]
        raise InputError(f"{name}: row {first} and most others have {OVERLONG}")
    columns: dict[str, Column] = {}
    for number, (cell, column) in enumerate(zip(header, body.columns, strict=True), 1):
        title = label(cell) or f"column {number}"
        while title in columns:
            title = f"{title} (column {number})"
        if label(cell) or not column.holds("").all():
            columns[title] = column
    if not columns:
        raise InputError(f"{name}: has no columns under its header (row {line}); add the data")
    skipped = {reason: lines for reason, lines in skipped.items() if lines}
    return Sheet(name, columns, body.lines, body.overlong, skipped=skipped)


def _doubts(table: Sheet) -> list[str]:
    """Warnings of cells that no longer hold what their author meant."""
    doubts = []
    for title, column in table.columns.items():
        if isinstance(column, CodedColumn):
            cells: Any = column.cells
            if Uncalculated in set(map(type, cells)):
                doubts.append(table.uncalculated(title))
        else:
            is_float = column.values.dtype.kind == "f"
            cells = [float(np.fmax.reduce(column.values))] if is_float else []
        if is_key(title) and (code := next(filter(_is_rounded, cells), None)):
            fault = f"`{title}` has codes such as {code}, whose last digits are lost"
            mend = "different products may count as one, so export the column as text"
            doubts.append(f"{table.source}: {fault}; {mend}")
    return doubts


def _is_rounded(code: Any) -> bool:
    if isinstance(code, str):
        return bool(_ROUNDED_CODE.fullmatch(code))
    return isinstance(code, float) and code >= 2**53
