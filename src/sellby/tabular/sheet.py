"""A table with named columns, whose cells are read as labels, numbers or dates on request."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sellby.arrays import Flags, Floats, Indices
from sellby.errors import InputError
from sellby.tabular.cells import Uncalculated
from sellby.tabular.column import CodedColumn, Column, TypedColumn
from sellby.tabular.dates import read_date
from sellby.tabular.names import fold, label, listed, stem
from sellby.tabular.numbers import Reading, proven_marks, read_flag, read_number


@dataclass
class Sheet:
    """The data rows of a file.

    `lines` holds each row's number in the file, `overlong` marks those with more cells than the
    header, and `skipped` maps a reason to the numbers of the rows that were left out for it.
    A column may be given as a plain array of cells. `columns[title][row]` is one cell.
    """

    source: str
    columns: Mapping[str, Any]
    lines: NDArray[np.integer[Any]]
    overlong: Flags
    separator: str = ""
    decimal: str | None = None
    skipped: dict[str, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.columns = {
            title: column if isinstance(column, Column) else CodedColumn.of(column)
            for title, column in self.columns.items()
        }

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Indices | Flags) -> "Sheet":
        """The table of these rows alone. It shares `skipped` and `warnings` with this one."""
        columns = {title: column.take(rows) for title, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], overlong=self.overlong[rows])

    def find(self, name: str) -> list[str]:
        """The columns that a user could mean by this name, in whatever case or spacing."""
        for spell in (label, fold, stem):
            found = [column for column in self.columns if spell(column) == spell(name) != ""]
            if found:
                return found
        return []

    def column(self, name: str, option: str) -> str:
        """The one column that `option` names."""
        found = self.find(name)
        if len(found) != 1:
            fault = "several columns are called" if found else "there is no column"
            mend = f"choose from {listed(found or self.columns, 30)}"
            raise InputError(f"{self.source}: {option}: {fault} `{name}`; {mend}")
        return found[0]

    def distinct(self, column: str) -> tuple[Indices, Sequence[Any]]:
        """Each row's index into the column's distinct cells, so that each is parsed once."""
        coded = self.columns[column].coded()
        return coded.codes.astype(np.intp), coded.cells

    def labels(self, column: str, text: Callable[[Any], str] = label) -> NDArray[np.object_]:
        """A column as text, which `text` makes of each cell."""
        coded = self.columns[column].coded()
        return np.array([text(cell) for cell in coded.cells], dtype=object)[coded.codes]

    def uncalculated(self, column: str) -> str:
        """What to say of the column's first formula that has no result, or "" if it has none."""
        coded = self.columns[column].coded()
        for code, cell in enumerate(coded.cells):
            if isinstance(cell, Uncalculated):
                line = self.lines[np.argmax(coded.codes == code)]
                return f"{self.source}: row {line}, `{column}`: {cell.fault}"
        return ""

    def _calculated(self, column: str) -> tuple[Any, Sequence[Any]]:
        """The codes and the cells of a column whose values are to be used."""
        if fault := self.uncalculated(column):
            raise InputError(fault)
        coded = self.columns[column].coded()
        return coded.codes, coded.cells

    def numbers(self, column: str) -> Floats:
        """A column as numbers, with NaN where a cell is not one."""
        if isinstance(typed := self.columns[column], TypedColumn):
            return typed.numbers()
        codes, cells = self._calculated(column)
        readings = [read_number(cell) for cell in cells]
        units = {r.unit: cell for r, cell in zip(readings, cells, strict=True) if r.unit}
        if len({unit.removesuffix("s") for unit in units}) > 1:
            mend = "convert the column to one unit"
            raise InputError(f"{self.source}: `{column}` mixes {listed(units.values())}; {mend}")
        mark = self.decimal_mark(readings)
        for code, reading in enumerate(readings):
            if reading.is_ambiguous and not mark:
                where = f"row {self.lines[np.argmax(codes == code)]}, `{column}`"
                raise InputError(f"{self.source}: {where}: {two_readings(cells[code], reading)}")
            if self.decimal and reading.mark not in ("", self.decimal):
                where = f"row {self.lines[np.argmax(codes == code)]}, `{column}`"
                fault = f"{cells[code]!r} does not have the decimal mark that --decimal gives"
                raise InputError(f"{self.source}: {where}: {fault}; correct one of them")
        return np.array([reading.value(mark) for reading in readings])[codes]

    def flags(self, column: str) -> Floats:
        """A column of numbers, or of yes and no as 1 and 0. An empty cell is a no."""
        if isinstance(typed := self.columns[column], TypedColumn):
            return np.where(typed.holds(""), 0.0, typed.numbers())
        codes, cells = self._calculated(column)
        words = np.array([read_flag(cell) for cell in cells])[codes]
        return np.where(np.isnan(words), self.numbers(column), words)

    def decimal_mark(self, readings: Sequence[Reading]) -> str:
        """The mark of a column: as given, as it proves, or as the file does. "" if unknown."""
        if self.decimal:
            return self.decimal
        marks = proven_marks(readings)
        if not marks and any(reading.is_ambiguous for reading in readings):
            marks = self._marks_anywhere
        if not marks and self.separator == ",":
            return "."
        return next(iter(marks)) if len(marks) == 1 else ""

    @cached_property
    def _marks_anywhere(self) -> set[str]:
        coded = (column for column in self.columns.values() if isinstance(column, CodedColumn))
        cells = (cell for column in coded for cell in column.cells[:2000])
        return proven_marks(map(read_number, cells))

    def days(self, column: str, order: str | None, matters: Callable[..., bool]) -> Floats:
        """A column of dates as ordinals, with NaN where a cell is not a date.

        `matters(day_first, month_first)` says whether two possible readings need telling apart.
        """
        if isinstance(typed := self.columns[column], TypedColumn) and typed.has_moments:
            return typed.days()
        codes, cells = self._calculated(column)
        day_first, month_first = np.array([read_date(cell) for cell in cells], dtype=float).T
        if order:
            return (day_first if order == "dmy" else month_first)[codes]
        only_day = np.isnan(month_first) & ~np.isnan(day_first)
        only_month = np.isnan(day_first) & ~np.isnan(month_first)
        differ = np.abs(day_first - month_first) > 0
        if only_day.any() and only_month.any():
            both = f"{cells[only_day.argmax()]!r} and {cells[only_month.argmax()]!r}"
            mend = "write all dates one way, or say which is right with --date-order dmy or mdy"
            raise InputError(f"{self.source}: `{column}` has both {both}; {mend}")
        undecided = differ.any() and not only_day.any() and not only_month.any()
        if undecided and matters(day_first, month_first):
            where = f"row {self.lines[np.argmax(differ[codes])]}, `{column}`"
            fault = f"the date {cells[differ.argmax()]!r} could have the day or the month first"
            raise InputError(f"{self.source}: {where}: {fault}; give --date-order dmy or mdy")
        return (month_first if only_month.any() else day_first)[codes]

    def skipped_notes(self) -> list[str]:
        """One sentence for each reason that rows were left out."""
        notes = []
        for reason, lines in self.skipped.items():
            rows = "row" if len(lines) == 1 else "rows"
            first = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
            notes.append(f"{self.source}: skipped {len(lines):,} {rows} ({rows} {first}): {reason}")
        return notes


def two_readings(cell: Any, reading: Reading) -> str:
    """The fault and the mend for a number such as 1.234."""
    meanings = f"{cell!r} could be {reading.point:g} or {reading.comma:g}"
    return f"{meanings}; give the decimal mark with --decimal point or --decimal comma"
