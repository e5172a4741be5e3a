"""The periods of a sales file: days or weeks, dated or only numbered."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.errors import InputError

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Calendar:
    """Period 0 falls on `start`, and each later one is `step` further on.

    `start` is a date's ordinal if `dated`, and otherwise a number. `unit` is "day", "week" or,
    where the file does not say, "period".
    """

    start: int
    step: int
    dated: bool
    unit: str

    @property
    def week(self) -> int:
        """How many periods make a week; 1 unless they are days."""
        return 7 if self.unit == "day" else 1

    @property
    def year(self) -> int | None:
        """How many periods back the same weekday of last year lies, if that is known."""
        return {"day": 364, "week": 52}.get(self.unit)

    def index(self, days: Floats) -> Indices:
        """The period in which each ordinal or number falls."""
        return np.rint((days - self.start) / self.step).astype(np.intp)

    def when(self, period: int) -> Any:
        """A period's date, or its number."""
        day = self.start + self.step * int(period)
        return datetime.date.fromordinal(day) if self.dated else day

    def name(self, period: int) -> str:
        """A period for a sentence."""
        return str(self.when(period)) if self.dated else f"{self.unit} {self.when(period)}"

    def weekday(self, period: Any) -> str:
        """The name of a period's day of the week."""
        return WEEKDAYS[self.when(period).weekday()] if self.dated else "seventh day"

    def span(self, periods: int) -> str:
        """A number of periods for a sentence."""
        return f"{periods:,} {self.unit}{'' if periods == 1 else 's'}"


def infer_calendar(days: Floats, dated: bool, title: str, source: str) -> Calendar:
    """The calendar whose periods hold these sorted, different `days`, from a column `title`."""
    if not dated:
        if (days % 1).any():
            raise InputError(f"{source}: `{title}` has fractions; number the periods 1, 2, 3")
        unit = next((word for word in ("day", "week") if word in title.casefold()), "period")
        return Calendar(int(days[0]), 1, False, unit)
    gaps = np.diff(days)
    if len(gaps) >= 3 and gaps.min() >= 28:
        fault = f"the dates in `{title}` are a month or more apart"
        raise InputError(f"{source}: {fault}; export the sales by day or by week")
    if len(gaps) >= 2 and np.mean(gaps % 7 == 0) >= 0.8:
        return Calendar(int(days[-1] - 7 * round((days[-1] - days[0]) / 7)), 7, True, "week")
    return Calendar(int(days[0]), 1, True, "day")
