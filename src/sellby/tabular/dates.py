"""Dates in any common spelling, as day numbers. The day–month order is never guessed."""

import datetime
import math
import re
import unicodedata
from typing import Any

from sellby.tabular.names import fold, label

_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
# The starts of month names in English, German, French, Spanish, Italian, Dutch and Russian.
_MONTHS = [
    tuple(map(fold, starts.split()))
    for starts in (
        *("jan ene gen янв", "feb fév фев", "mar mrz mrt maa мар", "apr avr abr апр"),
        *("may mai mag mei май мая", "jun juin giu июн", "jul juil lug июл", "aug aoû ago авг"),
        *("sep set сен", "oct okt ott out окт", "nov ноя", "dec dez dic дек"),
    )
]
_CLOCK = re.compile(r"[T\s,]+\d{1,2}:\d\d.*")


def read_date(cell: Any) -> tuple[float, float]:
    """A cell's ordinal if the day comes first and if the month does; NaN where it cannot be."""
    if isinstance(cell, datetime.date):
        return cell.toordinal(), cell.toordinal()
    text = _CLOCK.sub("", unicodedata.normalize("NFKC", label(cell)))
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text):
        day = _from_number(float(text.replace(",", ".")))
        return day, day
    if week := re.fullmatch(r"(\d{4})-?W(\d\d)", text):
        day = _ordinal(datetime.date.fromisocalendar, int(week[1]), int(week[2]), 1)
        return day, day
    parts = re.findall(r"\d+", text)
    named = [
        number
        for word in re.findall(r"[^\W\d_]{3,}", text)
        for number, starts in enumerate(_MONTHS, 1)
        if fold(word).startswith(starts)
    ]
    if named and len(parts) == 2:
        year, day_of_month = parts if len(parts[0]) == 4 else parts[::-1]
        day = _calendar(year, named[-1], day_of_month)
        return day, day
    if len(parts) != 3:
        return math.nan, math.nan
    if len(parts[0]) == 4:
        return _calendar(*parts), _calendar(*parts)
    day_first = _calendar(parts[2], parts[1], parts[0])
    # No country writes month.day.year with points.
    return day_first, day_first if "." in text else _calendar(parts[2], parts[0], parts[1])


def _from_number(number: float) -> float:
    if 20_000 <= number < 80_000:
        return _SPREADSHEET_EPOCH + int(number)
    if 19_000_101 <= number < 22_000_101:
        return _calendar(*(f"{int(number)}"[a:b] for a, b in ((0, 4), (4, 6), (6, 8))))
    for per_day in (86_400, 86_400_000):
        if 10_000 <= number / per_day < 50_000:
            return _UNIX_EPOCH + int(number / per_day)
    return math.nan


def _calendar(year: str, month: str | int, day: str) -> float:
    if len(year) not in (2, 4) or max(len(str(month)), len(day)) > 4:
        return math.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return _ordinal(datetime.date, century + int(year), int(month), int(day))


def _ordinal(make: Any, *parts: int) -> float:
    try:
        return make(*parts).toordinal()
    except (ValueError, OverflowError):
        return math.nan
