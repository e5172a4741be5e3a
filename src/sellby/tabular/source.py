"""What every format gives the reader: its first rows, and then the columns under a header."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Protocol

import numpy as np

from sellby import limits
from sellby.arrays import Flags
from sellby.errors import InputError
from sellby.tabular.column import Codes, Column, ColumnBuilder
from sellby.tabular.header import SEARCHED_ROWS, Row

_CELLS_AT_ONCE = 20_000


@dataclass
class Body:
    """The rows under a header, in a column for each cell of the header.

    `lines` holds each row's number in the file, and `overlong` marks rows that had more cells.
    """

    columns: list[Column]
    lines: Codes
    overlong: Flags


class Source(Protocol):
    """A table in one format, before its header is known."""

    head: list[Row]
    """The first rows that are not blank, among which the header is sought."""
    warnings: list[str]

    def body(self, at: int) -> Body:
        """The rows after `head[at]`, which is the header. This can be called only once."""


class RowSource:
    """A table that can only be read a row at a time."""

    def __init__(self, name: str, rows: Iterable[Row]) -> None:
        self.name = name
        self.warnings: list[str] = []
        self._rest = (row for row in rows if row[1].count("") < len(row[1]))
        self.head = list(islice(self._rest, SEARCHED_ROWS))

    def rows_under(self, at: int) -> Iterator[Row]:
        """The rows after `head[at]`, but for the blank ones."""
        return chain(self.head[at + 1 :], self._rest)

    def body(self, at: int) -> Body:
        """The rows after `head[at]`, which is the header."""
        rows, width = self.rows_under(at), len(self.head[at][1])
        builders = [ColumnBuilder() for _ in range(width)]
        lines, overlong, size = [np.zeros(0, dtype=np.int32)], [np.zeros(0, dtype=bool)], 0
        while part := list(islice(rows, _CELLS_AT_ONCE // width + 10)):
            numbers, cells = zip(*part, strict=True)
            spills = np.zeros(len(part), dtype=bool)
            if set(map(len, cells)) != {width}:
                spills[:] = [any(cell != "" for cell in row[width:]) for row in cells]
                cells = tuple(_fitted(row, width) for row in cells)
            for builder, column in zip(builders, zip(*cells, strict=True), strict=True):
                builder.extend(column)
            lines.append(np.array(numbers, dtype=np.int32))
            overlong.append(spills)
            size += len(part)
            check_size(self.name, size, width)
            check_variety(self.name, sum(builder.different for builder in builders))
        columns: list[Column] = [builder.column() for builder in builders]
        return Body(columns, np.concatenate(lines), np.concatenate(overlong))


def _fitted(cells: Sequence[Any], width: int) -> Sequence[Any]:
    return (*cells[:width], *[""] * (width - len(cells)))


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table that would not fit in memory."""
    if rows > limits.TABLE_ROWS:
        raise InputError(f"{name}: has more than the limit of {limits.TABLE_ROWS:,} rows; split it")
    if rows * columns > limits.TABLE_CELLS:
        mend = "split it, or leave out the columns that are not needed"
        raise InputError(f"{name}: has more than the limit of {limits.TABLE_CELLS:,} cells; {mend}")


def check_variety(name: str, different: int) -> None:
    """Refuse a table whose different texts, each of which is kept, would not fit in memory."""
    if different > limits.TABLE_TEXTS:
        fault = f"has more than the limit of {limits.TABLE_TEXTS:,} different texts"
        raise InputError(f"{name}: {fault}; leave out columns such as a receipt's number")
