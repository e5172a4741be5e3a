"""The rows of a sales file as numbers, whichever columns the file gives them in."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sellby import limits
from sellby.arrays import Flags, Floats, Indices
from sellby.errors import InputError
from sellby.sales import layouts
from sellby.sales.columns import Columns, choose_columns, date_column
from sellby.sales.options import SalesOptions, Table
from sellby.sales.price_table import join_prices
from sellby.sales.products import Key, read_products
from sellby.sales.vocabulary import is_total
from sellby.tabular.dates import read_date
from sellby.tabular.names import fold, listed, stem, vocabulary
from sellby.tabular.numbers import read_number
from sellby.tabular.reading import OVERLONG
from sellby.tabular.sheet import Sheet

FROM_DATES = ("weekday", "month", "trend")
"""The controls that need no column."""

_AGE_WORDS = {
    **dict.fromkeys(vocabulary("fresh new frisch frais fresco свежий 新鲜"), 0.0),
    **dict.fromkeys(vocabulary("old day-old yesterday alt vortag veille viejo вчерашний"), 1.0),
}
_SAMPLED_ROWS = 200_000


@dataclass(frozen=True)
class Rows:
    """An entry for each row of `sheet`. NaN is a cell that is empty or cannot be read.

    `product` indexes `keys`, or is -1. `day` is an ordinal if `dated`, and otherwise the period's
    number, or None where the file has neither. `price` and `cost` are those of one unit, `age`
    counts from 1, and `sold_out` is above zero on a day that did. None means no such column.
    `last_day` is `as_of` in the terms of `day`.
    """

    sheet: Sheet
    columns: Columns
    keys: list[Key]
    product: Indices
    day: Floats | None
    dated: bool
    last_day: float | None
    units: Floats
    price: Floats | None
    cost: Floats | None
    age: Floats | None
    sold_out: Floats | None
    closed: Flags | None

    def costs_in(self, title: str) -> Floats:
        """The cost of a unit by another column, which may hold that of a whole row."""
        return _costs(self.sheet, title, self.product, self.units, self.price)

    def faults(self) -> dict[str, Flags]:
        """The rows that no reader can use, by reason."""
        columns, size = self.columns, np.abs(self.units)
        size = size if self.price is None else np.fmax(size, self.price)
        faults = {
            OVERLONG: self.sheet.overlong,
            f"`{columns.units}` is empty or not a number": np.isnan(self.units),
            f"a number is beyond {limits.MAGNITUDE:g}": size > limits.MAGNITUDE,
        }
        marker = columns.stockout or columns.in_stock
        for values, reason in (
            (self.sold_out, f"`{marker}` is neither a number, yes nor no"),
            (self.day, f"`{columns.date}` is not a date"),
            (self.age, f"`{columns.age}` is not a whole number of periods"),
        ):
            if values is not None:
                faults[reason] = np.isnan(values)
        return faults | {"the product has no name; fill it in on every row": self.product < 0}


def read_rows(
    source: Table, options: SalesOptions, *, as_of: Any = None, needs_calendar: bool = True
) -> Rows:
    """Read a sales file in any layout.

    Rows after `as_of` are dropped before anything else is read from them. Unless a caller
    `needs_calendar`, a date such as 01/02 is accepted where both readings give the same order.
    """
    sheet, options = layouts.stacked(options.read(source, is_sales=True), options)
    controls = [title for name in options.control_names for title in sheet.find(name)]
    last_day = None
    if as_of is not None:
        sheet, last_day = _until(sheet, options, as_of)
    columns = choose_columns(sheet, options.named, options.label_names, controls)
    product, keys = read_products(sheet, columns.by)
    age = _ages(sheet, columns.age) if columns.age else None
    day = _dates(sheet, columns.date, options.date_order, needs_calendar)
    dated = day is not None
    if columns.date and not dated:
        day = _period_numbers(sheet, columns.date, product, age, named=bool(options.date))
        columns = columns if day is not None else replace(columns, date=None)
    units = sheet.numbers(columns.units) if columns.units else np.ones(len(sheet))
    if columns.markdown_units and is_total(columns.units or ""):
        units = units - np.nan_to_num(sheet.numbers(columns.markdown_units))
    price = _prices(sheet, columns, product, units, confirmed=options.price is not None)
    cost = _costs(sheet, columns.cost, product, units, price) if columns.cost else None
    if options.prices is not None:
        table = options.read(options.prices)
        price, listed_cost = join_prices(table, options, columns.by, keys, product, day, dated)
        cost = listed_cost if cost is None else cost
        sheet.warnings += table.warnings
    sold_out, closed = _sold_out(sheet, columns, units), closures(sheet, columns)
    return Rows(
        sheet,
        columns,
        keys,
        product,
        day,
        dated,
        last_day,
        units,
        price,
        cost,
        age,
        sold_out,
        closed,
    )


def usable(sheet: Sheet, faults: Mapping[str, Flags]) -> Flags:
    """The rows without a fault. The others are noted in `sheet.skipped`, under their first."""
    sound = np.ones(len(sheet), dtype=bool)
    for reason, faulty in faults.items():
        if (faulty & sound).any():
            sheet.skipped[reason] = sheet.lines[faulty & sound].tolist()
            sound &= ~faulty
    if not sound.any():
        notes = "\n".join(sheet.skipped_notes())
        mend = "correct the rows, or name other columns with --price and --units"
        raise InputError(f"{sheet.source}: no row can be used; {mend}\n{notes}")
    return sound


def closures(sheet: Sheet, columns: Columns) -> Flags | None:
    """The rows that say that the shop was shut, or None where no column could."""
    if columns.closed:
        return sheet.flags(columns.closed) > 0
    return (sheet.flags(columns.open) == 0) & filled(sheet, columns.open) if columns.open else None


def filled(sheet: Sheet, title: str) -> Flags:
    """The rows whose cell in this column is not empty."""
    return ~sheet.columns[title].holds("")


def _until(sheet: Sheet, options: SalesOptions, as_of: Any) -> tuple[Sheet, float]:
    title = date_column(sheet, options.date)
    if title is None:
        raise InputError(f"{sheet.source}: --as-of needs dates; name them with --date")
    days = _dates(sheet, title, options.date_order, True)
    if days is None:
        days, last = sheet.numbers(title), read_number(as_of).value(".")
        wanted = f"a number, as `{title}` holds"
    else:
        stamp = pd.Timestamp(as_of) if isinstance(as_of, np.datetime64) else as_of
        day_first, month_first = read_date(stamp)
        readings = {"dmy": {day_first}, "mdy": {month_first}, None: {day_first, month_first}}
        possible = [day for day in readings[options.date_order] if np.isfinite(day)]
        last, wanted = possible[0] if len(possible) == 1 else np.nan, "a date such as 2026-03-31"
    if np.isnan(last):
        raise InputError(f"--as-of: {as_of!r} is unclear; give {wanted}")
    if not (days <= last).any():
        first = np.nanmin(days)
        start = datetime.date.fromordinal(int(first)) if "date" in wanted else f"{first:g}"
        raise InputError(f"{sheet.source}: --as-of: the sales start later, at {start}")
    later = days > last
    return sheet.take(np.flatnonzero(~later)) if later.any() else sheet, last


def _dates(sheet: Sheet, title: str | None, order: str | None, calendar: bool) -> Floats | None:
    def matters(day_first: Floats, month_first: Floats) -> bool:
        return calendar or bool((np.argsort(day_first) != np.argsort(month_first)).any())

    if title is None:
        return None
    days = sheet.days(title, order, matters)
    return days if np.isfinite(days).mean() > 0.5 else None


def _period_numbers(
    sheet: Sheet, title: str, product: Indices, age: Floats | None, *, named: bool
) -> Floats | None:
    """Periods that are merely numbered. Numbers that come round again, as weekdays do, are not."""
    days = sheet.numbers(title)
    rows = pd.DataFrame({"product": product, "age": 1 if age is None else age, "day": days})
    if np.isfinite(days).mean() > 0.5 and (named or rows.duplicated().mean() <= 0.1):
        return days
    fault = f"`{title}` holds no dates such as 2026-03-31 (it has {sheet.columns[title][0]!r})"
    if named:
        raise InputError(f"{sheet.source}: --date: {fault}; correct it or name another column")
    sheet.warnings.append(f"{sheet.source}: {fault}, so rows are taken in the file's order")
    return None


def _ages(sheet: Sheet, title: str) -> Floats:
    """Ages from 1, whether the file counts fresh stock as 0 or as 1."""
    codes, cells = sheet.distinct(title)
    words = np.array([_AGE_WORDS.get(fold(cell), np.nan) for cell in cells])[codes]
    numbers = sheet.numbers(title)
    ages = numbers if np.isfinite(numbers).any() else words
    ages = np.where((ages % 1 == 0) & (ages >= 0) & (ages <= limits.PERIODS), ages, np.nan)
    if not (ages <= 1).any():
        mend = "count fresh stock as 0 or 1, or give --age none if it is not the age of the stock"
        raise InputError(f"{sheet.source}: `{title}` has no fresh stock; {mend}")
    if (numbers == 0).any():
        advice = "it is age 1 in the results, and must be in a stock count too"
        sheet.warnings.append(f"{sheet.source}: `{title}` counts fresh stock as 0; {advice}")
    return ages + 1 - np.nanmin(ages)


def _prices(
    sheet: Sheet, columns: Columns, product: Indices, units: Floats, *, confirmed: bool
) -> Floats | None:
    if columns.price is None:
        return _per_unit(sheet.numbers(columns.revenue), units) if columns.revenue else None
    price = sheet.numbers(columns.price)
    if confirmed or not _grows_with_units(price, units, product, within=0.25):
        return price
    fault = f"`{columns.price}` grows in step with the units, so it was taken as a row's total"
    sheet.warnings.append(f"{sheet.source}: {fault}; --revenue confirms it, and --price denies it")
    return _per_unit(price, units)


def _costs(
    sheet: Sheet, title: str, product: Indices, units: Floats, price: Floats | None
) -> Floats:
    cost = sheet.numbers(title)
    if "unit" in stem(title):
        return cost
    is_row_total = is_total(title) or stem(title) in ("cogs", "linecost")
    if not is_row_total and price is not None and (several := (units > 1) & (price > 0)).any():
        share = np.nan_to_num(cost[several] / price[several])
        is_row_total = bool(np.median(share) > 1.5 and np.median(share / units[several]) < 1)
    if not (is_row_total or _grows_with_units(cost, units, product, within=0.5)):
        return cost
    fault = f"`{title}` is the cost of a whole row, so it was divided by the units"
    sheet.warnings.append(f"{sheet.source}: {fault}; call it `unit_cost` if it is that of one")
    return _per_unit(cost, units)


def _per_unit(totals: Floats, units: Floats) -> Floats:
    with np.errstate(all="ignore"):
        each = np.where(units != 0, np.abs(totals / units), np.nan)
    # Rounding error must not pass for a change of price.
    return each.round(8)


def _grows_with_units(amounts: Floats, units: Floats, product: Indices, within: float) -> bool:
    """Whether, for each product, an amount is far steadier per unit than as it stands."""
    rows = np.flatnonzero((amounts > 0) & (units > 0))[-_SAMPLED_ROWS:]
    if len(rows) < 5:
        return False
    logs = pd.DataFrame(np.log([amounts[rows], amounts[rows] / units[rows]]).T)
    whole, each = (logs - logs.groupby(product[rows]).transform("mean")).std()
    return bool(whole > 0.01 and each < within * whole)


def _sold_out(sheet: Sheet, columns: Columns, units: Floats) -> Floats | None:
    if columns.stockout:
        return sheet.flags(columns.stockout)
    if columns.in_stock:
        available = sheet.flags(columns.in_stock)
        lacking = (available <= 0) & filled(sheet, columns.in_stock)
        return np.where(np.isnan(available), np.nan, lacking)
    if columns.stock_left:
        return (sheet.numbers(columns.stock_left) <= 0).astype(float)
    if not columns.stocked:
        return None
    stock = sheet.numbers(columns.stocked)
    # Sales above the stock show that it was counted after them.
    counted_after = np.mean(units > stock * (1 + 1e-9)) > 0.02
    sold_out = stock <= 0 if counted_after else units >= stock * (1 - 1e-9)
    if sold_out.any():
        when = "after" if counted_after else "before"
        fault = f"{listed([columns.stocked])} was taken as the stock {when} each day's sales"
        sheet.warnings.append(f"{sheet.source}: {fault}, to find the days that sold out")
    return sold_out.astype(float)
