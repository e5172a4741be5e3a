"""Rows under the header that hold no data: blank ones, units, totals and repeated headers."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sellby.arrays import Flags
from sellby.tabular.column import CodedColumn, Column
from sellby.tabular.names import fold, label, vocabulary
from sellby.tabular.numbers import read_number

_TOTALS = vocabulary(
    "total totals grandtotal subtotal sum summe gesamt totale totaal итого всего "
    "合计 合計 总计 합계"
)
_DIGIT = re.compile(r"\d")


def rows_like(columns: Sequence[Column], cells: Sequence[Any]) -> Flags:
    """Which rows hold exactly these cells."""
    alike = np.ones(len(columns[0]), dtype=bool)
    for column, cell in zip(columns, cells, strict=True):
        if alike.any():
            alike &= column.holds(cell)
    return alike


def states_units(cells: Sequence[Any]) -> bool:
    """Whether a row has nothing but units, such as `kg`, `(€)` and `%`, and dashes for none."""
    units = {label(cell).strip("()[]") for cell in cells} - {""}
    return bool(units) and all(
        not _DIGIT.search(unit) and read_number(f"1 {unit}").unit for unit in units - {"%", "-"}
    )


def totals(columns: Sequence[Column], dropped: Flags) -> Flags:
    """Which rows start with "Total" and leave out something that the row of data above has."""
    likely, unstarted = np.zeros_like(dropped), ~dropped
    for column in columns:
        if not unstarted.any():
            break
        if isinstance(column, CodedColumn):
            says_total = np.fromiter(map(_means_total, column.cells), bool)
            likely |= unstarted & says_total[column.codes]
        unstarted &= column.holds("")
    found = np.zeros_like(dropped)
    if not likely.any():
        return found
    likely &= np.logical_or.reduce([column.holds("") for column in columns])
    above, last = -1, -1
    for row in np.flatnonzero(likely).tolist():
        between = (each for each in range(row - 1, last, -1) if not dropped[each])
        above, last = next(between, above), row
        found[row] = above >= 0 and _sums_up([(column[row], column[above]) for column in columns])
        above = above if found[row] else row
    return found


def _means_total(cell: Any) -> bool:
    return isinstance(cell, str) and not _DIGIT.search(cell) and fold(cell) in _TOTALS


def _sums_up(pairs: Sequence[tuple[Any, Any]]) -> bool:
    """Each pair is a cell and the one above. A product that is called Total is no total."""
    first, over = next(pair for pair in pairs if pair[0] != "")
    return first != over and any(cell == "" and other != "" for cell, other in pairs)
