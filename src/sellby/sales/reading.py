"""From the rows of a till to a `History`: rows add up, voids cancel, and a gap sold nothing."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sellby.arrays import Flags, Floats, Indices
from sellby.errors import InputError
from sellby.sales.calendar import Calendar, infer_calendar
from sellby.sales.columns import text_columns
from sellby.sales.controls import read_control, read_event
from sellby.sales.history import (
    HOLIDAY,
    PROMOTION,
    Grid,
    History,
    carried_forward,
    group_sums,
    groups,
    latest,
)
from sellby.sales.opening import closed_periods, closure_notes, looks_unfinished
from sellby.sales.options import SalesOptions, Table
from sellby.sales.products import distinct_keys, spellings
from sellby.sales.rows import FROM_DATES, Rows, read_rows, usable
from sellby.sales.vocabulary import is_place
from sellby.tabular.names import fold, listed, stem

# Older sales say little about tomorrow.
_MOST_PERIODS = 1_200
_DAYS_TO_VOID = 14
_SIZES_OF_COPIES = 3
_STRAY_GAP = 180
_LONGEST_SILENCE = 366


def read_history(
    source: Table, options: SalesOptions, as_of: Any = None, facts: Sequence[str] = ()
) -> tuple[History, list[str], list[str]]:
    """A sales file's history up to `as_of`, notes on what was made of it, and warnings.

    `facts` names further columns of numbers, such as a shelf life, to keep if the file has them.
    """
    rows = read_rows(source, options, as_of=as_of)
    sheet, columns = rows.sheet, rows.columns
    sound = usable(sheet, rows.faults())
    days = _days(rows)
    calendar, periods, last_row = _calendar(rows, days[sound])
    cells = _Cells(rows, days, sound, calendar, periods)
    if cells.repeated and (copies := _copies(cells, rows)).any():
        fault = (
            f"{copies.sum():,} rows repeat earlier ones, from row {sheet.lines[copies.argmax()]}"
        )
        sheet.warnings.append(
            f"{sheet.source}: {fault}, as where exports overlap; each counts once"
        )
        cells = _Cells(rows, days, sound & ~copies, calendar, periods)
    regular = _at_regular_price(cells, rows)
    units, notes = _net_units(cells, rows.units, regular)
    sold_out, timed = _sold_out(cells, rows, regular)
    markdown_units, markdown_price = _markdowns(cells, rows, regular)
    store = groups(rows.keys, [is_place(title) for title in columns.by])
    sold = units if markdown_units is None else units + markdown_units
    closed = closed_periods(sold, sold_out, store, calendar.week)
    if rows.closed is not None:
        shut, trading = (cells.any(mask) for mask in (rows.closed, ~rows.closed))
        closed = (closed | (group_sums(shut, store) > 0)) & (group_sums(trading, store) == 0)
    closed[last_row + 1 :] = False
    units[~np.logical_or.accumulate(units > 0, axis=0)] = np.nan
    units[closed[:, store] | cells.unreadable] = np.nan
    units[last_row + 1 :] = np.nan
    history = History(
        source=sheet.source,
        columns=columns,
        keys=rows.keys,
        calendar=calendar,
        units=units,
        closed=closed,
        category=_categories(rows),
        price=None if rows.price is None else cells.usual(rows.price, rows.units, regular),
        cost=None if rows.cost is None else cells.usual(rows.cost, rows.units, cells.used),
        sold_out=sold_out,
        timed=timed,
        markdown_units=markdown_units,
        markdown_price=markdown_price,
        controls=dict(_controls(cells, rows, options)),
        spellings=spellings(sheet, columns.by),
        facts={
            name: latest(cells.largest(sheet.numbers(sheet.find(name)[0]), cells.used))
            for name in facts
            if sheet.find(name)
        },
    )
    if columns.deliveries:
        delivered = np.nan_to_num(sheet.numbers(columns.deliveries))
        history = replace(history, deliveries=cells.total(delivered, cells.used))
    if columns.stock_left:
        left = cells.largest(sheet.numbers(columns.stock_left).clip(0), cells.used)
        history = replace(history, stock_left=left)
    if (history.last_sale < 0).all():
        raise InputError(f"{sheet.source}: nothing was sold; check the column of --units")
    if cells.repeated and not columns.by and options.by is None:
        _ask_about_pooling(rows)
    if last_row < periods - 1:
        unknown = f"the {calendar.span(periods - 1 - last_row)} up to --as-of count as unknown"
        notes.append(f"the sales end on {calendar.name(last_row)}; {unknown}")
    if rows.last_day is None and looks_unfinished(history):
        fault = f"the last {calendar.unit}, {calendar.name(periods - 1)}, sold very little"
        mend = f"if it is unfinished, leave it out with --as-of {calendar.name(periods - 2)}"
        sheet.warnings.append(f"{sheet.source}: {fault}; {mend}")
    return history, notes + closure_notes(history), sheet.warnings + sheet.skipped_notes()


class _Cells:
    """Where each row falls in a grid, and the ways of putting rows together there."""

    def __init__(
        self, rows: Rows, days: Floats, sound: Flags, calendar: Calendar, periods: int
    ) -> None:
        self.shape = periods, len(rows.keys)
        period = calendar.index(np.nan_to_num(days, nan=calendar.start - calendar.step))
        placed = (period >= 0) & (period < periods) & (rows.product >= 0)
        self.index: Indices = period * len(rows.keys) + rows.product
        self.used = sound & placed
        present = self.any(self.used)
        self.repeated = int(present.sum()) < int(self.used.sum())
        self.unreadable = np.zeros(self.shape, dtype=bool)
        self.unreadable.flat[self.index[placed & ~sound]] = True
        self.unreadable &= ~present

    def any(self, mask: Flags) -> Flags:
        grid = np.zeros(self.shape, dtype=bool)
        grid.reshape(-1)[self.index[mask & self.used]] = True
        return grid

    def total(self, values: Floats, mask: Flags) -> Grid:
        sums = np.bincount(self.index[mask], values[mask], self.shape[0] * self.shape[1])
        # What is left when a void cancels a sale is rounding error.
        return sums.round(9).astype(np.float32).reshape(self.shape)

    def largest(self, values: Floats, mask: Flags) -> Grid:
        grid = np.full(self.shape, np.nan, dtype=np.float32)
        np.fmax.at(grid.reshape(-1), self.index[mask], values[mask].astype(np.float32))
        return grid

    def usual(self, amounts: Floats, units: Floats, mask: Flags) -> Grid:
        """The amount above zero at which most units went."""
        mask = mask & (amounts > 0)
        if not self.repeated:
            return self.largest(amounts, mask)
        sold = pd.Series(units[mask]).groupby([self.index[mask], amounts[mask]]).sum()
        ranked = sold.sort_values(kind="stable").index.to_frame(name=["cell", "amount"])
        best = ranked.drop_duplicates("cell", keep="last")
        grid = np.full(self.shape, np.nan, dtype=np.float32)
        grid.reshape(-1)[best["cell"].to_numpy(dtype=np.intp)] = best["amount"].to_numpy()
        return grid


def _days(rows: Rows) -> Floats:
    if rows.day is not None:
        return rows.day
    fault = "no column holds dates (--date), so each row is taken as a product's next period"
    rows.sheet.warnings.append(f"{rows.sheet.source}: {fault}")
    series = [rows.product] if rows.age is None else [rows.product, np.nan_to_num(rows.age)]
    from_end = pd.Series(rows.product).groupby(series).cumcount(ascending=False).to_numpy()
    return (from_end.max() + 1 - from_end).astype(float)


def _calendar(rows: Rows, days: Floats) -> tuple[Calendar, int, int]:
    """The calendar, how many of its periods are known, and the last that has a row."""
    source, distinct = rows.sheet.source, np.sort(pd.unique(days))
    calendar = infer_calendar(distinct, rows.dated, rows.columns.date or "", source)
    if rows.last_day is None and len(distinct) > 2 and distinct[-1] - distinct[-2] > _STRAY_GAP:
        last, before = (
            datetime.date.fromordinal(int(day)) if rows.dated else int(day)
            for day in distinct[:-3:-1]
        )
        fault = f"the last date, {last}, is long after the one before it, {before}"
        raise InputError(f"{source}: {fault}; correct it, or say which is the last with --as-of")
    last_row = int(calendar.index(distinct[-1:])[0])
    silence = int((rows.last_day or distinct[-1]) - distinct[-1]) // calendar.step
    if silence * calendar.step > _LONGEST_SILENCE:
        fault = f"the sales end on {calendar.name(last_row)}, over a year earlier"
        raise InputError(f"{source}: --as-of: {fault}; export newer sales")
    recent = calendar.index(distinct)
    dropped = int(recent[recent > last_row - _MOST_PERIODS][0])
    calendar = replace(calendar, start=calendar.start + dropped * calendar.step)
    return calendar, last_row + silence + 1 - dropped, last_row - dropped


def _copies(cells: _Cells, rows: Rows) -> Flags:
    """The repeats of earlier rows, in a file that otherwise has one row for a product and day.

    A till's lines repeat too, but they also differ within a day, and are mostly for a unit or two.
    """
    places, copies = np.flatnonzero(cells.used), np.zeros_like(cells.used)
    prices = np.zeros(len(copies)) if rows.price is None else rows.price
    ages = np.zeros(len(copies)) if rows.age is None else rows.age
    table = pd.DataFrame(
        np.column_stack([x[places] for x in (cells.index, ages, rows.units, prices)])
    )
    again = table.duplicated([0, 1]).to_numpy()
    sizes = table[2][again].nunique()
    if sizes >= _SIZES_OF_COPIES and (again == table.duplicated().to_numpy()).all():
        copies[places[again]] = True
    return copies


def _at_regular_price(cells: _Cells, rows: Rows) -> Flags:
    """The rows of fresh stock, and those of older stock that was no cheaper."""
    if rows.age is None or rows.price is None:
        return cells.used
    fresh = cells.used & (rows.age == 1)
    full = carried_forward(cells.usual(rows.price, rows.units, fresh)).reshape(-1)
    return fresh | (cells.used & ~(rows.price < 0.99 * full[cells.index * cells.used]))


def _net_units(cells: _Cells, units: Floats, mask: Flags) -> tuple[Grid, list[str]]:
    net, voids = cells.total(units, mask), mask & (units < 0)
    if not voids.any():
        return net, []
    voided = cells.total(-units, voids)
    # A void that exceeds its own day's sales cancels those of an earlier day.
    for period, product in np.argwhere(net < 0):
        size, earlier = voided[period, product], net[max(period - _DAYS_TO_VOID, 0) : period]
        if len(large := np.flatnonzero(earlier[:, product] >= size)):
            earlier[large[-1], product] -= size
            net[period, product] += size
    count = f"{voids.sum():,} row{'s' * int(voids.sum() > 1)}"
    return np.maximum(net, 0), [f"{count} with units below zero cancelled sales, as voids do"]


def _sold_out(cells: _Cells, rows: Rows, mask: Flags) -> tuple[Grid | None, bool]:
    if rows.sold_out is None:
        return None, False
    marks = np.nan_to_num(cells.largest(rows.sold_out, mask))
    title = stem(rows.columns.stockout or "")
    # The longest time out of stock is taken for a whole period, if it left nothing sold.
    longest = mask & (rows.sold_out == marks.max())
    if ("hour" in title or "minute" in title) and marks.max() > 1:
        whole_day = rows.units[longest].mean() < 0.25 * rows.units[mask].mean()
        if whole_day:
            return marks / marks.max(), True
    return (marks > 0).astype(np.float32), False


def _markdowns(cells: _Cells, rows: Rows, regular: Flags) -> tuple[Grid | None, Grid | None]:
    sheet, columns = rows.sheet, rows.columns
    if columns.markdown_units:
        units, mask = np.nan_to_num(sheet.numbers(columns.markdown_units)), cells.used
        price = sheet.numbers(columns.markdown_price) if columns.markdown_price else None
    elif (cells.used & ~regular).any():
        units, mask, price = rows.units, cells.used & ~regular, rows.price
    else:
        return None, None
    sold = np.maximum(cells.total(units, mask), 0)
    return sold, None if price is None else cells.usual(price, units, mask)


def _categories(rows: Rows) -> Indices:
    category = np.zeros(len(rows.keys), dtype=np.intp)
    if rows.columns.category:
        codes, _ = distinct_keys(rows.sheet, [rows.columns.category])
        named = rows.product >= 0
        category[rows.product[named]] = codes[named]
    return pd.factorize(category)[0]


def _controls(cells: _Cells, rows: Rows, options: SalesOptions) -> Iterator[tuple[str, Grid]]:
    sheet, columns = rows.sheet, rows.columns
    if columns.promotion:
        yield PROMOTION, cells.any(read_event(sheet, columns.promotion) > 0).astype(np.float32)
    if columns.holiday:
        # A holiday is one for the products without a row that day too.
        store = groups(rows.keys, [is_place(title) for title in columns.by])
        marked = group_sums(cells.any(read_event(sheet, columns.holiday) > 0), store) > 0
        yield HOLIDAY, marked[:, store].astype(np.float32)
    for name in options.control_names:
        if fold(name) in FROM_DATES:
            continue  # Every forecast follows these.
        title = sheet.column(name, "--controls")
        if title in (columns.promotion, columns.holiday, columns.open, columns.closed):
            continue
        values, texts = read_control(sheet, title)
        if not texts:
            yield title, cells.largest(values, cells.used)
            continue
        commonest = np.bincount(values.astype(np.intp)).argmax()
        for index, text in enumerate(texts):
            if index != commonest:
                yield f"{title}={text}", cells.any(values == index).astype(np.float32)


def _ask_about_pooling(rows: Rows) -> None:
    taken = vars(rows.columns).values()
    unused = [title for title in rows.sheet.columns if title not in taken]
    if words := [title for title in text_columns(rows.sheet, unused) if "time" not in stem(title)]:
        fault = f"dates repeat, and {listed(words)} could tell products apart"
        mend = "name the columns that do with --by, or add all rows up with --by none"
        raise InputError(f"{rows.sheet.source}: {fault}; {mend}")
