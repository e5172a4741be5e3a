"""Long columns of few distinct values, and finding the rows on which several columns agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sellby.arrays import Floats, Indices

# Keys below this are told apart by a table, which is much quicker than sorting them.
_TABLE = 2**25


@dataclass(frozen=True)
class Column:
    """A column whose entries are `values[codes]`."""

    values: Floats
    codes: Any

    def decoded(self, rows: Any = slice(None), repeats: Indices | None = None) -> Any:
        """The entries of some rows, each `repeats` times; one number where all are alike."""
        if len(self.values) == 1:
            return self.values[0]
        entries = self.values[self.codes[rows]]
        return entries if repeats is None else entries.repeat(repeats)

    def spread(self, shape: tuple[int, ...]) -> Self:
        """The column broadcast to `shape`, and flattened."""
        return type(self)(self.values, np.broadcast_to(self.codes, shape).ravel())

    def repeated(self, repeats: Indices) -> Self:
        """The column with each row repeated so many times."""
        return type(self)(self.values, self.codes.repeat(repeats))

    def taken(self, rows: Indices) -> Self:
        """The column of these rows."""
        return type(self)(self.values, self.codes[rows])


def coded(entries: Any) -> Column:
    """An array as a column."""
    entries = np.asarray(entries)
    if entries.dtype == np.int16:
        low, high = int(entries.min()), int(entries.max())
        values, codes = np.arange(low, high + 1.0), entries.astype(np.int32) - low
    else:
        values, codes = np.unique(entries, return_inverse=True)
    return Column(values, codes.reshape(entries.shape).astype(np.min_scalar_type(len(values))))


def distinct(columns: Sequence[Column], rows: int) -> tuple[Any, Indices]:
    """A label for each of the `rows`, equal where every column is, and one row of each label."""
    keys, span = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        if (size := len(column.values)) > 1:
            if span * size > _TABLE:
                keys, span = _renumbered(keys, span)
            keys *= size
            keys += column.codes
            span *= size
    keys, span = _renumbered(keys, span)
    examples = np.empty(span, dtype=np.intp)
    examples[keys] = np.arange(rows)
    return keys.astype(np.int32), examples


def _renumbered(keys: Any, span: int) -> tuple[Any, int]:
    """The keys numbered from 0 without gaps, and how many there are."""
    if span > min(4 * _TABLE, 64 * len(keys)):
        found, labels = np.unique(keys, return_inverse=True)
        return labels, len(found)
    present = np.zeros(span, dtype=bool)
    present[keys] = True
    found, ranks = np.flatnonzero(present), np.empty(span, dtype=np.int32)
    ranks[found] = np.arange(len(found))
    return ranks[keys].astype(np.int64), len(found)
