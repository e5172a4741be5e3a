"""A DataFrame as a table. Its numbers and dates stay in their arrays."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_object_dtype

from sellby.arrays import Flags
from sellby.tabular.cells import plain
from sellby.tabular.column import CodedColumn, Column, TypedColumn, narrowed
from sellby.tabular.header import SEARCHED_ROWS, Row
from sellby.tabular.names import fold
from sellby.tabular.source import Body, check_size, check_variety


class ColumnSource:
    """A table that comes in columns. Its rows are numbered as they would be in a CSV file."""

    def __init__(self, name: str, columns: Iterable[tuple[str, pd.Series]]) -> None:
        self.warnings: list[str] = []
        self._columns: list[Column] = []
        titles, texts = [], 0
        for title, series in columns:
            column = column_of(series, name, texts)
            texts += len(column.cells) if isinstance(column, CodedColumn) else 0
            titles.append(title)
            self._columns.append(column)
        self._length = len(self._columns[0]) if titles else 0
        # The real header may lie lower, under a title that pandas took for the names.
        rows: list[Row] = [(1, tuple(titles))]
        for row in islice(range(self._length), SEARCHED_ROWS - 1):
            rows.append((row + 2, tuple(column[row] for column in self._columns)))
        self.head = [row for row in rows if row[1].count("") < len(row[1])]

    def body(self, at: int) -> Body:
        """The rows after `head[at]`, which is the header."""
        first, columns = self.head[at][0] - 1, self._columns
        if first:
            columns = [column.take(slice(first, None)) for column in columns]
        lines = np.arange(first + 2, self._length + 2, dtype=np.int32)
        return Body(columns, lines, np.zeros(len(lines), dtype=bool))


def frame_source(frame: pd.DataFrame, name: str) -> ColumnSource:
    """A DataFrame's columns, after its index if that has a name or holds dates."""
    check_size(name, *frame.shape)
    columns = [(str(title), frame.iloc[:, at]) for at, title in enumerate(frame.columns)]
    return ColumnSource(name, [*index_columns(frame.index, frame.columns), *columns])


def index_columns(index: pd.Index, titles: Iterable[object]) -> list[tuple[str, pd.Series]]:
    """The levels of an index that say something which the columns with these titles do not."""
    titles, found = list(titles), []
    for at, title in enumerate(index.names):
        level = index.get_level_values(at)
        if title is None and isinstance(level, pd.DatetimeIndex | pd.PeriodIndex):
            title = None if "date" in map(fold, titles) else "date"
        elif title is None and index.nlevels > 1:
            title = f"level_{at}"
        if title is not None and title not in titles:
            found.append((str(title), pd.Series(level)))
    return found


def column_of(series: pd.Series, name: str, texts: int = 0) -> Column:
    """A Series as a column of the table `name`, which has `texts` different texts already."""
    dtype = series.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return TypedColumn(series.dt.tz_localize(None).to_numpy())  # The day is the shop's own.
    if isinstance(dtype, np.dtype) and dtype.kind == "M":
        return TypedColumn(series.to_numpy())
    if isinstance(dtype, np.dtype) and dtype.kind in "iu":
        return TypedColumn(narrowed(series.to_numpy()))
    if dtype.kind == "f":
        is_single = getattr(dtype, "itemsize", 8) == 4
        return TypedColumn(series.to_numpy(np.float32 if is_single else float, na_value=np.nan))
    if isinstance(dtype, pd.CategoricalDtype):
        codes, used = pd.factorize(series.cat.codes.to_numpy())
        kinds = column_of(pd.Series(dtype.categories), name, texts).coded()
        # A missing cell has the code -1.
        tidy = CodedColumn.of(np.append(kinds.cells[kinds.codes], np.array([""], object))[used])
        return CodedColumn(tidy.codes[codes], tidy.cells)
    is_mixed = is_object_dtype(dtype) and infer_dtype(series) not in ("string", "date", "decimal")
    if is_mixed or dtype.type in (list, dict):
        # Such cells may not be hashable, and pandas would take True for 1.
        return _tidied(series.tolist(), series.isna().to_numpy())
    codes, found = pd.factorize(series, use_na_sentinel=False)
    check_variety(name, texts + len(found))
    tidy = _tidied(found.to_numpy(dtype=object).tolist(), found.isna())
    return CodedColumn(tidy.codes[codes], tidy.cells)


def _tidied(cells: Sequence[Any], missing: Flags) -> CodedColumn:
    return CodedColumn.of(
        ["" if gone else plain(cell) for cell, gone in zip(cells, missing, strict=True)]
    )
