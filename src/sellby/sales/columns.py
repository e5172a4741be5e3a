"""Which column of a sales file holds what. Where two could, the user is asked."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sellby.errors import InputError
from sellby.sales.options import flag
from sellby.sales.vocabulary import USUAL, candidates, is_label, is_total
from sellby.tabular.dates import read_date
from sellby.tabular.names import fold, listed, stem
from sellby.tabular.numbers import read_flag, read_number
from sellby.tabular.sheet import Sheet

_PLAINLY_UNITS = re.compile("units|qty|quantity|sold|count$|销量")
# The ways in which a file can show a sold-out day, the most direct first.
_SOLD_OUT_ROLES = ("stockout", "in_stock", "stock_left", "stocked")
_WITHOUT_OPTION = ("open", "closed", "promotion", "holiday")
_SAMPLED_CELLS = 200


@dataclass(frozen=True)
class Columns:
    """The title of the column that has each role, or None where the file has none."""

    price: str | None = None
    units: str | None = None
    stockout: str | None = None
    date: str | None = None
    age: str | None = None
    cost: str | None = None
    by: tuple[str, ...] = ()
    revenue: str | None = None
    markdown_units: str | None = None
    markdown_price: str | None = None
    in_stock: str | None = None
    stock_left: str | None = None
    stocked: str | None = None
    deliveries: str | None = None
    open: str | None = None
    closed: str | None = None
    promotion: str | None = None
    holiday: str | None = None
    category: str | None = None

    @property
    def shows_sold_out(self) -> bool:
        """Whether some column tells which days sold out."""
        return any(getattr(self, role) for role in _SOLD_OUT_ROLES)

    def __str__(self) -> str:
        taken = ((field.name, getattr(self, field.name)) for field in fields(self))
        return ", ".join(
            f"{role} = {' + '.join(name) if isinstance(name, tuple) else name}"
            for role, name in taken
            if name
        )


def names_a_column(sheet: Sheet, name: str) -> bool:
    """False for "none", unless a column really has that name."""
    return fold(name) != "none" or bool(sheet.find(name))


def date_column(sheet: Sheet, named: str | None, taken: Sequence[str] = ()) -> str | None:
    """The column of dates: the one `named`, one with a usual name, or the only one that has any."""
    if named is not None:
        return sheet.column(named, "--date") if names_a_column(sheet, named) else None
    free = [title for title in sheet.columns if title not in taken]
    found = candidates(free, "date")
    if len(found) > 1:
        found = [title for title in found if _holds_dates(sheet, title)] or found
    if not found:
        other_dates = re.compile("exp|sellby|useby|best|deliv|birth|up")
        free = [title for title in free if not other_dates.search(stem(title))]
        found = [title for title in free if _holds_dates(sheet, title)]
    return _only(sheet, found, "date")


def choose_columns(
    sheet: Sheet, named: Mapping[str, str], by: Sequence[str] | None, controls: Sequence[str]
) -> Columns:
    """The columns that were `named` for a role, and for the other roles those with usual names.

    The name "none" leaves a role empty. `controls` are titles, and can be promotions or holidays
    but have no other role. `units` is None where each row is one unit sold.
    """
    chosen: dict[str, Any] = {
        role: sheet.column(name, flag(role)) if names_a_column(sheet, name) else None
        for role, name in named.items()
    }
    labels = [sheet.column(name, "--by") for name in by or () if names_a_column(sheet, name)]
    used = [title for role, title in chosen.items() if title and role != "category"] + labels
    for title in used:
        if used.count(title) > 1:
            raise InputError(f"{sheet.source}: `{title}` is given twice; give each role its own")
    _correct_stockout(sheet, chosen)
    if "date" not in chosen:
        chosen["date"] = date_column(sheet, None, [*used, *controls])

    def free() -> list[str]:
        taken = (*chosen.values(), *labels, *controls)
        return [title for title in sheet.columns if title not in taken]

    def recognise(role: str) -> None:
        if role not in chosen:
            chosen[role] = _only(sheet, candidates(free(), role), role)

    def recognise_if_plain(role: str) -> None:
        found = candidates(free(), role)
        chosen.setdefault(role, found[0] if len(found) == 1 else None)

    recognise_if_plain("markdown_units")
    if chosen["markdown_units"]:
        recognise("markdown_price")
        for role in ("units", "price"):
            if role not in chosen and (regular := candidates(free(), f"regular_{role}")):
                chosen[role] = _only(sheet, regular, role)
    # A forecast needs no cost, so two candidates are no fault until one is needed.
    recognise_if_plain("cost")
    for role in ("price", "units", "age"):
        recognise(role)
    if not chosen["price"]:
        recognise("revenue")
    if not any(role in chosen for role in _SOLD_OUT_ROLES):
        recognise("stockout")
        for role in _SOLD_OUT_ROLES[1:]:
            if not any(chosen.get(other) for other in _SOLD_OUT_ROLES):
                recognise_if_plain(role)
    recognise_if_plain("deliveries")
    for role in _WITHOUT_OPTION:
        chosen[role] = next(iter(candidates([*controls, *free()], role)), None)
    chosen.setdefault("category", next(iter(candidates([*free(), *labels], "category")), None))
    if "units" in named and "markdown_units" not in named and is_total(chosen["units"] or ""):
        chosen["markdown_units"] = chosen["markdown_price"] = None
    if by is None:
        labels = list(filter(is_label, free()))
    if "units" not in named:
        _check_units(sheet, chosen, labels, free())
    if by is None and not labels and chosen["date"] is None:
        _doubt_pooling(sheet, free())
    return Columns(**chosen, by=tuple(labels))


def text_columns(sheet: Sheet, titles: Sequence[str]) -> list[str]:
    """Those of these columns that hold words, a few of them many times over."""
    found = []
    for title in titles:
        cells = sheet.distinct(title)[1]
        if 1 < len(cells) <= len(sheet) / 2 and all(map(_is_word, cells[:_SAMPLED_CELLS])):
            found.append(title)
    return found


def holds_numbers(sheet: Sheet, title: str) -> bool:
    """Whether most of a column's different cells are numbers."""
    cells = [cell for cell in sheet.distinct(title)[1][:_SAMPLED_CELLS] if cell != ""]
    return 2 * sum(math.isfinite(read_number(cell).value(".")) for cell in cells) > len(cells)


def is_written_date(cell: Any) -> bool:
    """Whether a cell is a date, and not merely a number that could stand for one."""
    return bool(np.isfinite(read_date(cell)).any()) and math.isnan(read_number(cell).value("."))


def _holds_dates(sheet: Sheet, title: str) -> bool:
    cells = sheet.distinct(title)[1][:_SAMPLED_CELLS]
    return sum(map(is_written_date, cells)) > 0.8 * len(cells)


def _only(sheet: Sheet, found: Sequence[str], role: str) -> str | None:
    if len(found) > 1:
        fault = f"{role.replace('_', ' ')} could be {listed(found)}"
        raise InputError(f"{sheet.source}: {fault}; choose one with {flag(role)}")
    return found[0] if found else None


def _correct_stockout(sheet: Sheet, chosen: dict[str, Any]) -> None:
    """`--stockout in_stock` means the column to look at, whose yes is the opposite of sold out."""
    for role in _SOLD_OUT_ROLES[1:]:
        if stem(chosen.get("stockout") or "") in USUAL[role] and role not in chosen:
            chosen[role], chosen["stockout"] = chosen["stockout"], None
            sheet.warnings.append(f"{sheet.source}: `{chosen[role]}` was read as {flag(role)}")


def _check_units(
    sheet: Sheet, chosen: Mapping[str, Any], labels: Sequence[str], unused: Sequence[str]
) -> None:
    title = chosen["units"]
    if title is None:
        if not _is_row_per_unit(sheet, chosen, labels, unused):
            mend = f"name it with --units, from {listed(sheet.columns, 30)}"
            mend += "; if each row is one unit sold, give --units none"
            fault = "cannot tell which column holds the units sold"
            raise InputError(f"{sheet.source}: {fault}; {mend}")
        fault = "no column holds units, so each row was counted as one unit sold"
        sheet.warnings.append(f"{sheet.source}: {fault}; --units none confirms it")
    elif any(read_number(cell).is_money for cell in sheet.distinct(title)[1][:100]):
        mend = "name the column of units sold with --units, or give --units none for one a row"
        raise InputError(f"{sheet.source}: `{title}` holds money, not units; {mend}")
    elif stem(title) not in USUAL["units"] and not _PLAINLY_UNITS.search(stem(title)):
        # A column called `sales` holds money as often as units.
        mend = "if it holds money the result is wrong; --units confirms or corrects the choice"
        sheet.warnings.append(f"{sheet.source}: `{title}` was taken as units sold; {mend}")


def _is_row_per_unit(
    sheet: Sheet, chosen: Mapping[str, Any], labels: Sequence[str], unused: Sequence[str]
) -> bool:
    """A log of single sales has named products, and no other number that could be a quantity."""
    if not chosen["date"] or not labels:
        return False
    serial = re.compile(r"(id|no|nr|number)$|^column\d|ticket|receipt|transaction|time|hour")
    if any(holds_numbers(sheet, title) and not serial.search(stem(title)) for title in unused):
        return False
    codes, cells = sheet.distinct(chosen["date"])
    days = np.array([np.fmax(*read_date(cell)) for cell in cells])[codes]
    rows = np.column_stack([days, *(sheet.distinct(title)[0] for title in labels)])
    return len(np.unique(rows, axis=0)) < 0.8 * len(sheet)


def _doubt_pooling(sheet: Sheet, unused: Sequence[str]) -> None:
    """With dates, repeats show that products were pooled. Without them nothing would."""
    for title in text_columns(sheet, unused)[:1]:
        mend = f"if `{title}` tells products apart give it to --by, and otherwise --by none"
        sheet.warnings.append(f"{sheet.source}: all rows were taken for one product; {mend}")


def _is_word(cell: Any) -> bool:
    return math.isnan(read_flag(cell)) and math.isnan(read_number(cell).value("."))
