"""The outlook: closed weekdays, public holidays, and the user's plans for the coming periods."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sellby.errors import InputError
from sellby.forecasting.outlook import Outlook
from sellby.forecasting.windows import column_mean
from sellby.sales.columns import Columns, date_column
from sellby.sales.controls import read_event
from sellby.sales.history import HOLIDAY, PROMOTION, Grid, History
from sellby.sales.opening import closed_weekdays
from sellby.sales.options import SalesOptions
from sellby.sales.products import label_columns, match_rows
from sellby.sales.rows import FROM_DATES, closures, filled
from sellby.sales.vocabulary import candidates
from sellby.tabular.names import fold, label, listed, stem, vocabulary
from sellby.tabular.numbers import read_flag, read_number
from sellby.tabular.sheet import Sheet

_RECENT_PERIODS = 7
_ENDS = vocabulary("until till through to end ends end_date date_to to_date valid_to valid_until")


def usual_outlook(history: History, periods: int, holidays: dict[int, str]) -> Outlook:
    """The coming periods if nothing is planned: today's prices, and no promotion or other event."""
    coming = np.arange(history.periods, history.periods + periods)
    closed = closed_weekdays(history)[coming % history.calendar.week][:, history.store]
    controls = {}
    for name, past in history.controls.items():
        recent = past[-_RECENT_PERIODS:]
        usual = column_mean(np.nan_to_num(recent), ~np.isnan(recent), np.nan)
        controls[name] = _each_period(usual * (not _is_event(past)), periods)
    if HOLIDAY in controls and history.calendar.week == 7 and history.periods >= 14:
        # Some files count every weekend as a holiday.
        past = history.controls[HOLIDAY][-28:]
        for ahead in range(periods):
            controls[HOLIDAY][ahead] = past[(len(past) + ahead) % 7 :: 7].min(axis=0)
    return Outlook(closed, _each_period(history.current_price, periods), controls, holidays)


def apply_plans(
    history: History,
    outlook: Outlook,
    at: Mapping[str, Any],
    future: Sheet | None,
    options: SalesOptions,
) -> list[str]:
    """Write the values `at` and the table `future` into the outlook. Gives notes for the user."""
    titles = _control_titles(history)
    given, notes = _set_controls(history, outlook, at, titles)
    if future is not None:
        plans = _Plans(future, history, outlook.periods, options)
        plans.set_prices(outlook.price)
        plans.set_closures(outlook.closed)
        given |= {
            name for name in titles if plans.set_control(name, titles[name], outlook.controls)
        }
        plans.warn_of_unused()
    for title in dict.fromkeys(titles[name] for name in titles if name not in given):
        is_event = all(_is_event(history.controls[n]) for n in titles if titles[n] == title)
        taken = "to be as on an ordinary day" if is_event else "to stay at its recent average"
        notes.append(f"`{title}` is taken {taken}; --future or --at can say otherwise")
    return notes


def public_holidays(history: History, country: str | None, periods: int) -> dict[int, str]:
    """The holidays of a country such as FR, or of a part of one such as DE-BY, by period."""
    if country is None:
        return {}
    import holidays

    calendar, last = history.calendar, history.periods + periods
    if not calendar.dated:
        raise InputError(f"{history.source}: --country needs dates; name them with --date")
    code, _, part = country.partition("-")
    years = range(calendar.when(0).year - 1, calendar.when(last).year + 1)
    try:
        days = holidays.country_holidays(code.upper(), subdiv=part.upper() or None, years=years)
    except NotImplementedError:
        mend = "give its ISO code, as in FR, or that of a part of it, as in DE-BY"
        raise InputError(f"--country: no holidays are known for {country!r}; {mend}") from None
    # A weekly row is dated by its first day, unless its column says otherwise.
    lead = calendar.step - 1 if "end" in fold(history.columns.date) else 0
    found = {(day.toordinal() - calendar.start + lead) // calendar.step: days[day] for day in days}
    return {period: name for period, name in found.items() if period <= last}


def _each_period(values: Any, periods: int) -> Grid:
    return np.tile(np.asarray(values, dtype=np.float32), (periods, 1))


def _is_event(past: Grid) -> bool:
    return bool(((past == 0) | (past == 1) | np.isnan(past)).all())


def _control_titles(history: History) -> dict[str, str]:
    """The sales file's column behind each control."""
    special = {PROMOTION: history.columns.promotion, HOLIDAY: history.columns.holiday}
    return {name: special.get(name) or name.partition("=")[0] for name in history.controls}


def _set_controls(
    history: History, outlook: Outlook, at: Mapping[str, Any], titles: Mapping[str, str]
) -> tuple[set[str], list[str]]:
    given, notes = set(), []
    for wanted, value in at.items():
        names = [name for name, title in titles.items() if fold(title) == fold(wanted)]
        if not names and fold(wanted) in FROM_DATES:
            notes.append(f"--at {wanted} is not used, since each period has its own date")
        elif not names:
            raise InputError(f"--at: `{wanted}` is not a control; add it to --controls")
        for name in names:
            text = name.partition("=")[2]
            readings = (read_number(value).value("."), read_flag(value))
            number = next(filter(math.isfinite, readings), math.nan)
            if not text and math.isnan(number):
                raise InputError(f"--at: {wanted} cannot be {value!r}; give a number, yes or no")
            if name in (PROMOTION, HOLIDAY):
                number = float(number != 0)
            outlook.controls[name][:] = label(value).casefold() == text if text else number
            given.add(name)
    return given, notes


class _Plans:
    """The table of --future, matched to the coming periods and to the products."""

    def __init__(self, sheet: Sheet, history: History, periods: int, options: SalesOptions) -> None:
        self._sheet, self._columns, calendar = sheet, history.columns, history.calendar
        ours = self._columns.date or "period"
        if ends := [title for title in sheet.columns if stem(title) in _ENDS]:
            mend = f"give a row for each {calendar.unit}, with its date under `{ours}`"
            raise InputError(
                f"{sheet.source}: --future: takes no range such as `{ends[0]}`; {mend}"
            )
        date = next(iter(sheet.find(ours)), None) or date_column(sheet, None)
        if date is None:
            raise InputError(f"{sheet.source}: --future: has no dates; add a column `{ours}`")
        days = (
            sheet.days(date, options.date_order, lambda *_: True)
            if calendar.dated
            else sheet.numbers(date)
        )
        if np.isnan(days).any():
            where = f"row {sheet.lines[np.isnan(days).argmax()]}, `{date}`"
            raise InputError(f"{sheet.source}: {where}: not a date as in the sales; correct it")
        ahead = calendar.index(days) - history.periods
        wanted = (ahead >= 0) & (ahead < periods)
        if not wanted.any():
            start = calendar.name(history.periods)
            sheet.warnings.append(f"{sheet.source}: has no row for the forecast from {start} on")
        self._rows, products = match_rows(sheet, self._columns.by, history.keys, wanted)
        self._cells = ahead[self._rows], products
        self._planned = False
        self._used = {date, *label_columns(sheet, self._columns.by).values()}

    def set_prices(self, price: Grid) -> None:
        if title := self._find(self._columns.price, "price"):
            values = self._numbers(title)
            self._set(price, values, values > 0)

    def set_closures(self, closed: Any) -> None:
        found = {role: self._find(None, role) for role in ("open", "closed")}
        shut = closures(self._sheet, Columns(open=found["open"], closed=found["closed"]))
        if shut is not None:
            self._set(closed, shut, filled(self._sheet, found["closed"] or found["open"] or ""))

    def set_control(self, name: str, ours: str, controls: dict[str, Grid]) -> bool:
        title = self._find(ours, name if name in (PROMOTION, HOLIDAY) else None)
        if title is None:
            return False
        if name in (PROMOTION, HOLIDAY):
            values = read_event(self._sheet, title)
        elif text := name.partition("=")[2]:
            values = np.array([cell.casefold() == text for cell in self._sheet.labels(title)])
        else:
            values = self._numbers(title, flags=True)
        self._set(controls[name], values, filled(self._sheet, title))
        return True

    def warn_of_unused(self) -> None:
        source, unused = self._sheet.source, [t for t in self._sheet.columns if t not in self._used]
        events = [title for role in (PROMOTION, HOLIDAY) for title in candidates(unused, role)]
        if events:
            fault = f"the sales have no column like {listed(events)}, so its effect is unknown"
            self._sheet.warnings.append(f"{source}: {fault}; add one, or for holidays --country")
        elif not self._planned:
            mend = "add a column for the price, a control of the sales, `open` or `closed`"
            raise InputError(f"{source}: --future: nothing in it can be used; {mend}")
        if others := [title for title in unused if title not in events]:
            self._sheet.warnings.append(f"{source}: not used in the forecast: {listed(others)}")

    def _find(self, ours: str | None, role: str | None) -> str | None:
        free = [title for title in self._sheet.columns if title not in self._used]
        found = [title for title in self._sheet.find(ours or "") if title in free]
        title = next(iter(found or (candidates(free, role) if role else ())), None)
        if title is not None:
            self._used.add(title)
            self._planned = True
        return title

    def _numbers(self, title: str, *, flags: bool = False) -> Any:
        sheet = self._sheet
        values = sheet.flags(title) if flags else sheet.numbers(title)
        if (faulty := np.isnan(values) & filled(sheet, title)).any():
            where = f"row {sheet.lines[faulty.argmax()]}, `{title}`"
            raise InputError(f"{sheet.source}: {where}: not a number; correct it or empty the cell")
        return values

    def _set(self, grid: Any, values: Any, given: Any) -> None:
        given = given[self._rows]
        grid[self._cells[0][given], self._cells[1][given]] = values[self._rows][given]
