"""What else moves demand, such as the weekday or a promotion, as columns of a regression."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sellby.arrays import Floats, Indices
from sellby.errors import InputError
from sellby.sales.calendar import WEEKDAYS
from sellby.sales.controls import read_control
from sellby.sales.rows import FROM_DATES
from sellby.tabular.dates import read_date
from sellby.tabular.names import fold, listed
from sellby.tabular.numbers import read_flag, read_number
from sellby.tabular.sheet import Sheet

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


@dataclass(frozen=True)
class Control:
    """A number for each row of the file, or with `levels` an index into them. NaN is unknown.

    Demand is stated where the control equals `at`, or at its average where that is None.
    """

    name: str
    values: Floats
    levels: tuple[str, ...] = ()
    at: float | None = None
    from_dates: bool = False

    @property
    def rows(self) -> str:
        """The column of `Sales.table` that says which row of the file has each day's value."""
        return "day_row" if self.from_dates else "row"

    def terms(self, rows: Indices) -> dict[str, Floats]:
        """The regressors of these rows, each zero at the point where demand is stated."""
        values = self.values[rows]
        if not self.levels:
            # The day to be priced follows the history, so a trend is read at its end.
            usual = values.max() if self.name == "trend" else values.mean()
            return {self.name: values - (usual if self.at is None else self.at)}
        terms = {}
        for level in np.unique(values)[1:]:
            present = (values == level).astype(float)
            origin = present.mean() if self.at is None else float(self.at == level)
            terms[f"{self.name}={self.levels[int(level)]}"] = present - origin
        return terms

    def unseen(self, rows: Indices) -> bool:
        """Whether `at` is a value that these rows cannot speak for."""
        values = self.values[rows]
        if self.at is None or self.name == "trend":
            return False
        return self.at not in values if self.levels else not values.min() <= self.at <= values.max()


def read_controls(
    sheet: Sheet, names: Sequence[str], at: Mapping[str, Any], days: Floats | None, dated: bool
) -> list[Control]:
    """The named controls: columns of the file, or made from `days`.

    Those are ordinals if `dated`, and otherwise the numbers of periods.
    """
    wanted = {fold(name): value for name, value in at.items()}
    for name in at:
        if fold(name) not in map(fold, names):
            raise InputError(f"--at: `{name}` is not a control; add it to --controls")
    controls = []
    for name in {fold(name): name for name in names}.values():
        from_dates = fold(name) in FROM_DATES and not sheet.find(name)
        if from_dates:
            usable = days if dated or fold(name) == "trend" else None
            title, (values, levels) = fold(name), _from_dates(sheet, fold(name), usable)
        else:
            title = sheet.column(name, "--controls")
            values, levels = read_control(sheet, title)
        point = _point(title, wanted[fold(name)], levels, dated) if fold(name) in wanted else None
        controls.append(Control(title, values, levels, point, from_dates))
    return controls


def _from_dates(sheet: Sheet, name: str, days: Floats | None) -> tuple[Floats, tuple[str, ...]]:
    if days is None:
        raise InputError(f"{sheet.source}: --controls: `{name}` needs dates; name them with --date")
    if name == "trend":
        return days, ()
    if name == "weekday":
        return (days - 1) % 7, WEEKDAYS
    codes, distinct = pd.factorize(days)
    months = [datetime.date.fromordinal(int(day)).month - 1 for day in distinct]
    return np.array([*months, math.nan])[codes], _MONTHS


def _point(name: str, given: Any, levels: Sequence[str], dated: bool) -> float:
    if levels:
        word = fold(given)
        found = [index for index, level in enumerate(levels) if fold(level) == word] or [
            index for index, level in enumerate(levels) if fold(level).startswith(word)
        ]
        if len(found) != 1:
            raise InputError(f"--at: {name} cannot be {given!r}; choose from {listed(levels)}")
        return float(found[0])
    readings = (read_number(given).value("."), read_flag(given))
    for number in read_date(given)[:1] if name == "trend" and dated else readings:
        if math.isfinite(number):
            return number
    wanted = "a date such as 2026-03-31" if name == "trend" and dated else "a number, yes or no"
    raise InputError(f"--at: {name} cannot be {given!r}; give {wanted}")
