"""Wide files, with a column for each product or each day, stacked into a row for each of both."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.errors import InputError
from sellby.sales.columns import date_column, holds_numbers, is_written_date
from sellby.sales.options import SalesOptions
from sellby.sales.vocabulary import candidates, is_label, is_place, is_total, is_usual
from sellby.tabular.names import listed, stem
from sellby.tabular.sheet import Sheet

_NUMBERED_PERIOD = re.compile(r"(d|day|w|wk|week)(\d+)")
_NOT_A_PRODUCT = re.compile(
    r"column\d+|id|index|year|month|week|day|weekday|dayofweek|(is)?weekend|sum"
    r"|(avg|mean|min|max)?(temp|temperature|rain|rainfall|precipitation|wind|clouds|humidity)"
    r"|sunshine|weather"
)
_FEWEST_DAY_COLUMNS = 3


def stacked(sheet: Sheet, options: SalesOptions) -> tuple[Sheet, SalesOptions]:
    """The sheet with a row for each product and day, and the options that then describe it."""
    if options.layout == "long" or (options.units is not None and options.layout is None):
        return sheet, options
    days = _day_columns(sheet)
    if len(days) >= _FEWEST_DAY_COLUMNS:
        return _stack_days(sheet, options, days)
    mentioned = [*options.named.values(), *(options.label_names or ()), *options.control_names]
    taken = [title for name in mentioned for title in sheet.find(name)]
    if options.layout is None and not _could_be_wide(sheet, taken):
        return sheet, options
    date = date_column(sheet, options.date, taken)
    products = [
        title
        for title in sheet.columns
        if title not in (date, *taken) and _could_be_product(title) and holds_numbers(sheet, title)
    ]
    if options.layout is None and (date is None or len(products) < 2):
        return sheet, options
    if not products:
        mend = "a wide file has a column of numbers for each product, or for each date"
        raise InputError(f"{sheet.source}: --layout wide: no column holds sales; {mend}")
    if options.layout is None:
        fault = f"each of {listed(products, 8)} was taken as a product's units sold"
        mend = "name a column that is no product in --controls"
        sheet.warnings.append(f"{sheet.source}: {fault}; {mend}")
    places = options.label_names or [title for title in sheet.columns if is_label(title)]
    by = [*(name for name in places if sheet.find(name)), "product"]
    long = _stack(sheet, products, "product", products)
    return long, replace(options, units="units", by=by, date=date or "none")


def _could_be_wide(sheet: Sheet, taken: Sequence[str]) -> bool:
    free = [title for title in sheet.columns if title not in taken]
    if any(candidates(free, role) for role in ("units", "price")):
        return False
    return all(map(is_place, filter(is_label, sheet.columns)))


def _could_be_product(title: str) -> bool:
    return not (is_usual(title) or is_total(title) or _NOT_A_PRODUCT.fullmatch(stem(title)))


def _day_columns(sheet: Sheet) -> dict[str, Any]:
    """Each title that is a date or a numbered period, with that date or number."""
    if dates := {title: title for title in sheet.columns if is_written_date(title)}:
        return dates
    numbered = {title: _NUMBERED_PERIOD.fullmatch(stem(title)) for title in sheet.columns}
    return {title: int(match[2]) for title, match in numbered.items() if match}


def _stack_days(
    sheet: Sheet, options: SalesOptions, days: dict[str, Any]
) -> tuple[Sheet, SalesOptions]:
    numbered = _NUMBERED_PERIOD.fullmatch(stem(next(iter(days))))
    name = "date" if not numbered else "day" if numbered[1][0] == "d" else "week"
    others = [title for title in sheet.columns if title not in days]
    by = options.by
    if by is None and others and not any(map(is_label, others)):
        by = others[:1]
    long = _stack(sheet, list(days), name, list(days.values()))
    return long, replace(options, units="units", date=name, by=by)


def _stack(sheet: Sheet, titles: Sequence[str], name: str, values: Sequence[Any]) -> Sheet:
    """The cells of `titles` as one column `units`, with `values` under `name` beside them."""

    def cells(title: str) -> Any:
        codes, distinct = sheet.distinct(title)
        return np.array(list(distinct), dtype=object)[codes]

    gone = {*titles, *filter(is_total, sheet.columns)}
    kept = [title for title in sheet.columns if title not in gone]
    units = np.concatenate([cells(title) for title in titles])
    filled = units != ""
    columns = {title: np.tile(cells(title), len(titles))[filled] for title in kept}
    columns[name] = np.repeat(np.array(values, dtype=object), len(sheet))[filled]
    columns["units"] = units[filled]
    lines, overlong = (np.tile(part, len(titles))[filled] for part in (sheet.lines, sheet.overlong))
    long = Sheet(sheet.source, columns, lines, overlong, sheet.separator, sheet.decimal)
    long.skipped, long.warnings = sheet.skipped, sheet.warnings
    return long
