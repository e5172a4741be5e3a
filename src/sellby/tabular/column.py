"""A table's column, held so that tens of millions of rows fit in memory."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sellby.arrays import Flags, Floats

Codes = NDArray[np.signedinteger[Any]]
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()


class CodedColumn:
    """Cells of any type. Each different one is kept once, and a row holds only its index.

    `cells` is in the order in which the cells first appear, and has none that no row holds.
    """

    def __init__(self, codes: Codes, cells: NDArray[np.object_]) -> None:
        self.codes, self.cells = narrowed(codes), cells

    @classmethod
    def of(cls, cells: Sequence[Any] | NDArray[Any]) -> "CodedColumn":
        """The column that holds these cells, one for each row."""
        builder = ColumnBuilder()
        builder.extend(cells)
        return builder.column()

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        return self.cells[self.codes[row]]

    def coded(self) -> "CodedColumn":
        """The column itself."""
        return self

    def take(self, rows: Any) -> "CodedColumn":
        """The column of the rows that these indices, flags or this slice select."""
        codes, kept = pd.factorize(self.codes[rows])
        return CodedColumn(codes, self.cells[kept])

    def holds(self, cell: Any) -> Flags:
        """Which rows hold this cell."""
        return np.asarray(self.cells == cell, dtype=bool)[self.codes]


class TypedColumn:
    """Numbers or moments in a NumPy array, in which NaN or NaT is an empty cell."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values
        self.has_moments = values.dtype.kind == "M"

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: int) -> Any:
        return _cells(self.values[[row]])[0]

    def coded(self) -> CodedColumn:
        """The same cells by their codes, which are found when they are first wanted."""
        return self._coded

    @cached_property
    def _coded(self) -> CodedColumn:
        codes, values = pd.factorize(self.values, use_na_sentinel=False)
        return CodedColumn(codes, _cells(values))

    def take(self, rows: Any) -> "TypedColumn":
        """The column of the rows that these indices, flags or this slice select."""
        return TypedColumn(self.values[rows])

    def holds(self, cell: Any) -> Flags:
        """Which rows hold this cell."""
        if isinstance(cell, str):
            return np.zeros(len(self), dtype=bool) if cell else np.isnan(self.values)
        return self.coded().holds(cell)

    def numbers(self) -> Floats:
        """The numbers, with NaN where a cell is empty or infinite, or is a moment."""
        if self.has_moments:
            return np.full(len(self), np.nan)
        if self.values.dtype == np.float32:
            codes, values = pd.factorize(self.values, use_na_sentinel=False)
            numbers = _as_written(values)[codes]
        else:
            numbers = self.values.astype(float)
        numbers[(numbers >= 1e300) | (numbers <= -1e300)] = np.nan
        return numbers

    def days(self) -> Floats:
        """The ordinals of a column of moments, with NaN where a cell is empty."""
        days = self.values.astype("datetime64[D]").view(np.int64).astype(float)
        days += _UNIX_EPOCH
        days[(days < 1) | (days > datetime.date.max.toordinal())] = np.nan
        return days


Column = CodedColumn | TypedColumn


class ColumnBuilder:
    """Makes a column from its cells, which come a part at a time."""

    def __init__(self) -> None:
        self._codes: defaultdict[Any, int] = defaultdict(count().__next__)
        self._parts: list[Codes] = [np.zeros(0, dtype=np.int8)]

    @property
    def different(self) -> int:
        """How many different cells there are so far."""
        return len(self._codes)

    def extend(self, cells: Sequence[Any] | NDArray[Any]) -> None:
        """Add rows."""
        keys: Iterable[Any] = cells
        if bool in set(map(type, cells)):
            # A dictionary would take True for 1.
            keys = ((cell,) if type(cell) is bool else cell for cell in cells)
        codes = np.fromiter(map(self._codes.__getitem__, keys), np.int32, len(cells))
        self._parts.append(narrowed(codes))

    def column(self) -> CodedColumn:
        """The column so far."""
        cells = (key[0] if type(key) is tuple else key for key in self._codes)
        return CodedColumn(np.concatenate(self._parts), np.fromiter(cells, object))


def narrowed(integers: NDArray[Any]) -> NDArray[Any]:
    """The same integers in the smallest signed type that holds them, or else as they are."""
    low, high = int(integers.min(initial=0)), int(integers.max(initial=0))
    for kind in (np.int8, np.int16, np.int32):
        if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max:
            return integers.astype(kind, copy=False)
    return integers


def _cells(values: NDArray[Any]) -> NDArray[np.object_]:
    if values.dtype.kind == "M":
        cells = values.astype("datetime64[us]").astype(object)
        # A year that Python's dates cannot hold would otherwise come as a number.
        beyond = np.isnan(TypedColumn(values).days())
        cells[beyond] = values[beyond].astype(str)
    else:
        cells = (_as_written(values) if values.dtype == np.float32 else values).astype(object)
    cells[np.isnan(values)] = ""
    return cells


def _as_written(values: NDArray[np.float32]) -> Floats:
    """By way of text, 1.1 stays 1.1 and does not become 1.100000024."""
    import pyarrow

    return np.array(pyarrow.array(values).cast(pyarrow.string()).cast(pyarrow.float64()))
