"""The one way in for users' tables: CSV, TSV, Excel, Parquet or a DataFrame."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from sellby import limits
from sellby.errors import InputError
from sellby.files import PathLike, read_bytes
from sellby.tabular.archives import is_packed, unpack
from sellby.tabular.header import SEARCHED_ROWS, Known, Row, find_header
from sellby.tabular.names import fold, label, vocabulary
from sellby.tabular.sheet import Sheet
from sellby.tabular.text import as_utf8, text_rows
from sellby.tabular.typed import check_size, excel_rows, frame_rows, parquet_rows

OVERLONG = "more cells than the header; put quotes around text and numbers that hold a separator"

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ",", None: None}
_TOTALS = vocabulary(
    "total totals grandtotal subtotal sum summe gesamt totale totaal итого всего "
    "合计 合計 总计 합계"
)
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


def read_table(
    source: PathLike | pd.DataFrame,
    known: Known,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Sheet:
    """Read a table. `known` recognises column names, and so finds the header and the sheet."""
    if decimal not in _MARKS:
        raise InputError(f"--decimal: {decimal!r} is unknown; use point or comma")
    known = lru_cache(maxsize=None)(known)
    separator = guess = ""
    if isinstance(source, pd.DataFrame):
        name, rows = "table", frame_rows(source)
    else:
        name, content = str(source), read_bytes(source, limits.TABLE_BYTES)
        content, sheet = unpack(content, name, sheet)
        if is_packed(content):
            raise InputError(f"{name}: is a tar file, or is packed twice; unpack it first")
        for start, kind in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise InputError(f"{name}: is {kind}; save the table as .xlsx or CSV")
        if content.startswith(b"PK\x03\x04"):
            rows = excel_rows(content, name, sheet, known)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            from sellby.tabular.xls import xls_rows

            rows = xls_rows(content, name, sheet, known)
        elif content.startswith(b"PAR1"):
            rows = parquet_rows(content, name)
        else:
            content, guess = as_utf8(content, name, encoding, known)
            rows, separator = text_rows(content, name, known)
    table = _assemble(name, rows, known)
    table.separator, table.decimal = separator, _MARKS[decimal]
    table.warnings = [guess] if guess else []
    return table


def _assemble(name: str, rows: Iterator[Row], known: Known) -> Sheet:
    rows = (row for row in rows if row[1].count("") < len(row[1]))
    head = list(islice(rows, SEARCHED_ROWS))
    if not head:
        raise InputError(f"{name}: is empty; export it again")
    at, _ = find_header(head, known)
    header = head[at][1]
    width = len(header)
    skipped = {"above the header": [line for line, _ in head[:at]]}
    body: list[Sequence[Any]] = []
    lines, overlong = [], []
    for line, cells in chain(head[at + 1 :], rows):
        spills = len(cells) > width and any(cell != "" for cell in cells[width:])
        if len(cells) != width:
            cells = (*cells, *[""] * width)[:width]
        if cells == header:
            skipped.setdefault("a repeat of the header", []).append(line)
        elif "" in cells and body and _is_total(cells, body[-1]):
            skipped.setdefault("a total", []).append(line)
        else:
            body.append(cells)
            lines.append(line)
            overlong.append(spills)
        check_size(name, len(body) * width)
    if not body:
        raise InputError(f"{name}: has no rows under its header (row {head[at][0]}); add the data")
    if sum(overlong) > len(body) / 2:
        raise InputError(
            f"{name}: row {lines[overlong.index(True)]} and most others have {OVERLONG}"
        )
    grid = np.array(body, dtype=object)
    columns = {}
    for index, cell in enumerate(header):
        title = label(cell) or f"column {index + 1}"
        if label(cell) or (grid[:, index] != "").any():
            columns[f"{title} (column {index + 1})" if title in columns else title] = grid[:, index]
    skipped = {reason: found for reason, found in skipped.items() if found}
    return Sheet(name, columns, np.array(lines), np.array(overlong), skipped=skipped)


def _is_total(cells: Sequence[Any], above: Sequence[Any]) -> bool:
    """Whether a row starts with "Total" and leaves out something that the row above has."""
    first, over = next((pair for pair in zip(cells, above, strict=True) if pair[0] != ""), ("", ""))
    if not isinstance(first, str) or first == over or not _means_total(first):
        return False
    return any(cell == "" and other != "" for cell, other in zip(cells, above, strict=True))


@lru_cache(maxsize=4096)
def _means_total(text: str) -> bool:
    return fold(text) in _TOTALS
