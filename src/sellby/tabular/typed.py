"""Rows from Excel, Parquet and pandas, whose cells keep their types."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

import pandas as pd

from sellby import limits
from sellby.errors import InputError
from sellby.tabular.header import SEARCHED_ROWS, Known, Row, find_header
from sellby.tabular.names import fold, listed

_UNPACKED_BYTES = 1_000_000_000


def check_size(name: str, cells: int) -> None:
    """Refuse a table that would not fit in memory."""
    if cells > limits.TABLE_CELLS:
        raise InputError(
            f"{name}: has more than the limit of {limits.TABLE_CELLS:,} cells; split it"
        )


def frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    """The rows of a DataFrame, numbered as they would be in a CSV file."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex) and "date" not in map(fold, frame.columns):
        frame = frame.rename_axis("date").reset_index()
    yield 1, tuple(map(str, frame.columns))
    for start in range(0, len(frame), 50_000):
        part = frame.iloc[start : start + 50_000]
        columns = [_cells(part.iloc[:, index]) for index in range(part.shape[1])]
        yield from enumerate(zip(*columns, strict=True), start + 2)


def _cells(column: pd.Series) -> list[Any]:
    if str(column.dtype).lower() == "float32":
        # By way of text, 1.1 stays 1.1 and does not become 1.100000024.
        column = pd.to_numeric(column.astype(str), errors="coerce")
    return [_plain(cell) for cell in column.astype(object).where(column.notna(), "")]


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, Decimal):
        return float(cell)
    cell = cell.tolist() if hasattr(cell, "tolist") else cell
    return str(cell) if isinstance(cell, list | dict | set) else cell


def parquet_rows(content: bytes, name: str) -> Iterator[Row]:
    """The rows of a Parquet file."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(name, file.metadata.num_rows * file.metadata.num_columns)
        return frame_rows(file.read().to_pandas(integer_object_nulls=True))
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name}: is a damaged Parquet file ({error}); export it again") from None


def excel_rows(content: bytes, name: str, sheet: str | None, known: Known) -> Iterator[Row]:
    """The rows of the named sheet, or of the only one that looks like the table."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_BYTES:
                raise InputError(f"{name}: unpacks to more than 1 GB; save it as CSV or Parquet")
        values = _open(content, data_only=True)
        title = _choose_sheet(values, name, sheet, known)
        yield from _sheet_rows(values[title], lambda: _open(content, data_only=False)[title])
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        mend = "save it again as .xlsx or CSV"
        raise InputError(f"{name}: cannot be read as an Excel workbook ({error}); {mend}") from None


def _open(content: bytes, *, data_only: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles, which are of no concern here.
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)


def _choose_sheet(book: Any, name: str, wanted: str | None, known: Known) -> str:
    if wanted is not None:
        for title in book.sheetnames:
            if title.casefold() == wanted.casefold():
                return title
        raise InputError(f"{name}: --sheet: no `{wanted}`; it has {listed(book.sheetnames)}")
    found = {}
    for sheet in book.worksheets:
        rows = list(islice(_sheet_rows(sheet, None), SEARCHED_ROWS))
        if sheet.sheet_state == "visible" and any(any(cells) for _, cells in rows):
            found[sheet.title] = find_header(rows, known)[1]
    best = [title for title, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise InputError(f"{name}: the table could be on {listed(best)}; choose one with --sheet")
    return best[0] if best else book.sheetnames[0]


def _sheet_rows(sheet: Any, open_formulas: Any) -> Iterator[Row]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    formulas = None
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row = [_shown(cell) for cell in cells]
        # A formula that was never calculated looks empty. It must not pass for an empty cell.
        unset = [
            index
            for index, cell in enumerate(cells)
            if cell is not EMPTY_CELL and cell.value is None and cell.data_type == "n"
        ]
        if unset and open_formulas:
            if formulas is None:
                twin = open_formulas()
                twin.reset_dimensions()
                formulas = enumerate(twin.iter_rows(values_only=True), 1)
            written = next(texts for at, texts in formulas if at == number)
            for index in unset:
                row[index] = str(written[index] or "")
        yield number, tuple(row)


def _shown(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return _plain(cell.value)
