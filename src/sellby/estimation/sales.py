"""The usable rows of a sales file. Every other row is counted, with its reason."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sellby import limits
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.estimation.columns import Columns
from sellby.estimation.controls import FROM_DATES, Control, read_controls
from sellby.tabular.names import fold, vocabulary
from sellby.tabular.reading import OVERLONG
from sellby.tabular.sheet import Sheet

_AGE_WORDS = {
    **dict.fromkeys(vocabulary("fresh new frisch frais fresco свежий 新鲜"), 0.0),
    **dict.fromkeys(vocabulary("old day-old yesterday alt vortag veille viejo вчерашний"), 1.0),
}


@dataclass(frozen=True)
class Sales:
    """`table` has the columns row (an index into the sheet), product (an index into `keys`), age
    (from 1), day, price, units and sold_out. Without dates, `day` is the row."""

    table: pd.DataFrame
    keys: list[tuple[str, ...]]
    controls: list[Control]
    columns: Columns


def read_sales(
    sheet: Sheet,
    columns: Columns,
    *,
    controls: Sequence[str],
    at: Mapping[str, Any],
    date_order: str | None,
    date_named: bool,
) -> Sales:
    """Parse the chosen columns, and note in `sheet.skipped` each row that cannot be used."""
    products, keys = _products(sheet, columns.by)
    ages = _ages(sheet, columns.age) if columns.age else np.ones(len(sheet))
    uses_calendar = any(fold(name) in FROM_DATES and not sheet.find(name) for name in controls)
    days = dates = _dates(sheet, columns.date, date_order, uses_calendar)
    if columns.date and dates is None:
        days = _day_numbers(sheet, columns.date, products, ages, date_named)
    if days is None:
        columns, days = replace(columns, date=None), np.arange(len(sheet), dtype=float)
    price, units = sheet.numbers(columns.price), sheet.numbers(columns.units)
    sold_out = sheet.flags(columns.stockout) if columns.stockout else np.zeros(len(sheet))
    parsed = read_controls(sheet, controls, at, dates)
    faults = {
        OVERLONG: sheet.overlong,
        f"`{columns.price}` is empty or not a number": np.isnan(price),
        f"`{columns.units}` is empty or not a number": np.isnan(units),
        f"`{columns.price}` is not above zero": price <= 0,
        f"`{columns.units}` is below zero, as a return would be": units < 0,
        f"a number is beyond {limits.MAGNITUDE:g}": np.maximum(price, units) > limits.MAGNITUDE,
        f"`{columns.stockout}` is neither a number, yes nor no": np.isnan(sold_out),
        f"`{columns.date}` is not a date": np.isnan(days),
        f"`{columns.age}` is not a whole number of periods": np.isnan(ages),
        "the product has no name; fill it in on every row": products < 0,
        **{f"`{c.name}` is empty or not a number": np.isnan(c.values) for c in parsed},
    }
    table = pd.DataFrame(
        {"product": products, "age": ages, "day": days, "price": price, "units": units}
    ).assign(sold_out=sold_out > 0, row=np.arange(len(sheet)))
    return Sales(table[_usable(sheet, faults)].astype({"age": int}), keys, parsed, columns)


def _usable(sheet: Sheet, faults: Mapping[str, Flags]) -> Flags:
    usable = np.ones(len(sheet), dtype=bool)
    for reason, faulty in faults.items():
        if (faulty & usable).any():
            sheet.skipped[reason] = sheet.lines[faulty & usable].tolist()
            usable &= ~faulty
    if not usable.any():
        notes = "\n".join(sheet.skipped_notes())
        mend = "correct the rows, or name other columns with --price and --units"
        raise InputError(f"{sheet.source}: no row can be used; {mend}\n{notes}")
    return usable


def _products(sheet: Sheet, by: Sequence[str]) -> tuple[Any, list[tuple[str, ...]]]:
    """Each row's index into the sorted keys, or -1 where it has no key and others have."""
    labels = [sheet.labels(column) for column in by]
    if not labels:
        return np.zeros(len(sheet), dtype=int), [()]
    codes, found = pd.MultiIndex.from_arrays(labels).factorize()
    keys = sorted((key for key in found if any(key) or len(found) == 1), key=_natural)
    places = {key: place for place, key in enumerate(keys)}
    spellings: dict[tuple[str, ...], tuple[str, ...]] = {}
    for key in keys:
        twin = spellings.setdefault(tuple(part.casefold() for part in key), key)
        if twin != key:
            both = f"`{' / '.join(twin)}` and `{' / '.join(key)}`"
            mend = "spell them alike if they are one"
            sheet.warnings.append(f"{sheet.source}: {both} are fitted as two products; {mend}")
            break
    return np.array([places.get(key, -1) for key in found])[codes], keys


def _natural(key: tuple[str, ...]) -> tuple[list[str], tuple[str, ...]]:
    """An order in which product 9 comes before product 10."""
    return [re.sub(r"\d+", lambda run: run[0].zfill(20), part.casefold()) for part in key], key


def _ages(sheet: Sheet, column: str) -> Floats:
    """Ages from 1, whether the file counts fresh stock as 0 or as 1."""
    codes, cells = sheet.distinct(column)
    words = np.array([_AGE_WORDS.get(fold(cell), np.nan) for cell in cells])[codes]
    numbers = sheet.numbers(column)
    ages = numbers if np.isfinite(numbers).any() else words
    ages = np.where((ages % 1 == 0) & (ages >= 0) & (ages <= limits.PERIODS), ages, np.nan)
    if not (ages <= 1).any():
        mend = "count fresh stock as 0 or 1, or give --age none if it is not the age of the stock"
        raise InputError(f"{sheet.source}: `{column}` has no fresh stock; {mend}")
    if (numbers == 0).any():
        advice = "it is age 1 in the results, and must be in a stock count too"
        sheet.warnings.append(f"{sheet.source}: `{column}` counts fresh stock as 0; {advice}")
    return ages + 1 - np.nanmin(ages)


def _dates(sheet: Sheet, column: str | None, order: str | None, calendar: bool) -> Floats | None:
    def matters(day_first: Floats, month_first: Floats) -> bool:
        return calendar or bool((np.argsort(day_first) != np.argsort(month_first)).any())

    if column is None:
        return None
    days = sheet.days(column, order, matters)
    return days if np.isfinite(days).mean() > 0.5 else None


def _day_numbers(
    sheet: Sheet, column: str, products: Any, ages: Floats, named: bool
) -> Floats | None:
    """Days that are merely numbered. Numbers that come round again, as weekdays do, are not."""
    days = sheet.numbers(column)
    repeats = pd.MultiIndex.from_arrays([products, ages, days]).duplicated().mean() > 0.1
    if np.isfinite(days).mean() > 0.5 and (named or not repeats):
        return days
    fault = f"`{column}` holds no dates such as 2026-03-31 (it has {sheet.columns[column][0]!r})"
    if named:
        raise InputError(f"{sheet.source}: --date: {fault}; correct it or name another column")
    sheet.warnings.append(f"{sheet.source}: {fault}, so rows are taken in the file's order")
    return None


def sum_by_day(sales: Sales) -> Sales:
    """One row a day from a till's many: total units, at the average price paid."""
    table = sales.table.assign(paid=sales.table["price"] * sales.table["units"])
    days = table.groupby(["product", "age", "day"], as_index=False).agg(
        price=("price", "mean"),
        units=("units", "sum"),
        paid=("paid", "sum"),
        sold_out=("sold_out", "any"),
        row=("row", "first"),
    )
    average = (days.pop("paid") / days["units"]).where(days["units"] > 0, days["price"])
    # Rounding error must not pass for a change of price.
    return replace(sales, table=days.assign(price=[float(f"{p:.12g}") for p in average]))
