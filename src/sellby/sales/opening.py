"""The days on which a shop was closed, which a till shows only by selling nothing."""

import numpy as np

from sellby.arrays import Flags, Indices
from sellby.sales.calendar import WEEKDAYS
from sellby.sales.history import Grid, History, group_sums

# A store that sells this many products, or this many units at a steady rate, has no blank days.
_MANY_PRODUCTS = 4
_MANY_UNITS = 8
_FEW_BLANKS = 0.25
_WEEKS_TO_SHOW_A_HABIT = 4
_UNFINISHED = 0.35


def closed_periods(units: Grid, sold_out: Grid | None, store: Indices, week: int) -> Flags:
    """Periods by stores: those without a sale, where chance cannot explain it.

    `units` is 0 without a row, and `week` is how many periods make one.
    """
    totals, selling = group_sums(units, store), group_sums(units > 0, store)
    blank = selling == 0
    if sold_out is not None:
        blank &= group_sums(sold_out > 0, store) == 0
    closed = np.zeros_like(blank)
    for place in np.flatnonzero(blank.any(axis=0) & ~blank.all(axis=0)):
        closed[:, place] = _closed(blank[:, place], totals[:, place], selling[:, place], week)
    return closed


def _closed(blank: Flags, totals: Grid, selling: Grid, week: int) -> Flags:
    if np.median(selling[~blank]) >= _MANY_PRODUCTS:
        return blank
    closed = blank & (np.cumsum(~blank) == 0)
    for day in range(week if week > 1 else 0):
        others = np.delete(blank, np.s_[day::week])
        if len(blank[day::week]) >= 2 and blank[day::week].all() and others.mean() < 0.75:
            # Chance would leave a weekday blank so often less than once in a hundred files.
            closed[day::week] = (others.mean() ** len(blank[day::week])) * week < 0.01
    sizes = totals[~blank]
    is_steady = np.quantile(sizes, 0.25) >= max(_MANY_UNITS, 0.4 * np.median(sizes))
    # A long closure is one event, and not a sign that blank days are common.
    starts = blank & ~closed & ~np.r_[False, (blank & ~closed)[:-1]]
    return blank if is_steady and starts.sum() <= _FEW_BLANKS * len(sizes) else closed


def closed_weekdays(history: History) -> Flags:
    """Days of the week by stores: closed in each of the last weeks in which the store opened.

    Row d stands for the periods whose index leaves d when divided by seven.
    """
    week, stores = history.calendar.week, history.closed.shape[1]
    habit = np.zeros((week, stores), dtype=bool)
    weeks = history.periods // week
    if week == 1 or weeks < 2:
        return habit
    first = history.periods - weeks * week
    by_week = history.closed[first:].reshape(weeks, week, stores)
    for place in np.flatnonzero(history.closed.any(axis=0)):
        recent = by_week[~by_week[:, :, place].all(axis=1), :, place][-_WEEKS_TO_SHOW_A_HABIT:]
        habit[:, place] = recent.all(axis=0) & (len(recent) >= 2)
    return np.roll(habit, first, axis=0)


def looks_unfinished(history: History) -> bool:
    """Whether the last period sold far less than any like it, as when it was exported early."""
    week, totals = history.calendar.week, np.nansum(history.units[-40:], axis=1)
    earlier = totals[::-week][1 : _WEEKS_TO_SHOW_A_HABIT + 1]
    least = np.min(earlier[earlier > 0], initial=np.inf)
    return bool(_MANY_UNITS * 2 <= least < np.inf and 0 < totals[-1] < _UNFINISHED * least)


def closure_notes(history: History) -> list[str]:
    """What was found of closed days, for the user."""
    calendar, stores = history.calendar, history.closed.shape[1]
    opened = np.cumsum(~history.closed, axis=0) > 0
    notes = []
    if count := int((history.closed & opened).sum()):
        days = calendar.span(count) + (f" in {stores:,} stores" if stores > 1 else "")
        notes.append(f"{days} without any sale counted as closed, and not as a lack of demand")
    habit = closed_weekdays(history)
    if habit.any():
        found = {calendar.weekday(day) for day in np.flatnonzero(habit.any(axis=1))}
        names = " and ".join(f"{name}s" for name in (*WEEKDAYS, "seventh day") if name in found)
        who = "the shop has" if stores == 1 else f"{habit.any(axis=0).sum():,} stores have"
        mend = "a column `open` in --future overrules that"
        notes.append(f"{who} lately been closed on {names}, so nothing is expected then; {mend}")
    return notes
