"""`sellby.fit`: from a sales file to each product's demand."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sellby.errors import InputError, SellbyWarning, choices
from sellby.estimation import sales as reading
from sellby.estimation.columns import choose_columns, is_usual
from sellby.estimation.curves import RESPONSES
from sellby.estimation.doubts import Doubt
from sellby.estimation.history import histories
from sellby.estimation.likelihood import LAWS
from sellby.estimation.product import ProductFit, age_doubts, fit_age
from sellby.estimation.result import Fit, matching
from sellby.files import PathLike
from sellby.tabular.names import fold, listed, stem
from sellby.tabular.reading import read_table

_WARNED_SINGLY = 5


def fit(
    sales: PathLike | pd.DataFrame,
    *,
    price: str | None = None,
    units: str | None = None,
    stockout: str | None = None,
    date: str | None = None,
    age: str | None = None,
    by: str | Sequence[str] | None = None,
    product: str | Sequence[str] | None = None,
    form: str = "linear",
    noise: str = "auto",
    controls: str | Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
    cross_prices: bool = True,
    sum_by_day: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Estimate demand from a CSV, TSV, Excel or Parquet file, or a DataFrame.

    The keywords are the options of `sellby fit`; see docs/fitting.md. Columns that are not named
    are found by their usual names. A sold-out day counts as demand of at least its sales.
    """
    _check_choice("--form", form, (*RESPONSES, "auto"))
    _check_choice("--noise", noise, (*LAWS, "auto"))
    _check_choice("--date-order", date_order or "dmy", ("dmy", "mdy"))
    named = {"price": price, "units": units, "stockout": stockout, "date": date, "age": age}
    keys, controls = None if by is None else _names(by), _names(controls)
    mentioned = {fold(name) for name in (*named.values(), *(keys or ()), *controls) if name}
    table = read_table(
        sales,
        lambda name: is_usual(name) or bool(mentioned & {fold(name), stem(name)}),
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
    )
    taken = [column for name in controls for column in table.find(name)]
    columns = choose_columns(table, named, keys, taken)
    rows = reading.read_sales(
        table, columns, controls=controls, at=at or {}, date_order=date_order, date_named=bool(date)
    )
    if sum_by_day:
        if rows.columns.date is None:
            raise InputError(f"{table.source}: --sum-by-day needs dates; name them with --date")
        rows = reading.sum_by_day(rows)
    wanted = set(rows.keys if product is None else matching(rows.keys, product, table.source))
    # Sorted on every column, the order of the file's rows cannot change the result.
    ordered = rows.table.sort_values(["product", "age", "day", "price", "units", "sold_out"])
    products = []
    for index, days in ordered.groupby("product"):
        if rows.keys[index] in wanted:
            products.append(_fit_product(rows, rows.keys[index], days, form, noise, cross_prices))
            if progress:
                progress(len(products), len(wanted))
    notes = [*table.warnings, *table.skipped_notes()]
    if lost := sorted(wanted - {found.key for found in products}):
        names = listed([" / ".join(key) for key in lost], 5)
        notes.append(f"{table.source}: no row of {names} can be used")
        if not products:
            raise InputError("\n".join(notes))
    if (
        rows.columns.age
        and cross_prices
        and (not rows.columns.date or form not in ("linear", "auto"))
    ):
        notes.append(
            f"{table.source}: cross-price terms need dates and --form linear; none is fitted"
        )
    for note in (*notes, *_product_notes(products)):
        warnings.warn(note, SellbyWarning, stacklevel=2)
    titles = tuple(control.name for control in rows.controls)
    assumed = tuple(_stated_at(titles, at or {}))
    return Fit(tuple(products), rows.columns, titles, table.skipped, tuple(notes), table, assumed)


def _check_choice(option: str, given: str, known: Sequence[str]) -> None:
    if given not in known:
        raise InputError(f"{option}: {given!r} is unknown; {choices(str(given), known)}")


def _names(given: str | Sequence[str]) -> list[str]:
    return [name for name in given.split(",") if name] if isinstance(given, str) else list(given)


def _stated_at(controls: Sequence[str], at: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{name} = {value} in every period" for name, value in at.items())
    fixed = {*map(fold, at), "trend"}
    if free := [name for name in controls if not fixed & {fold(name), stem(name)}]:
        yield f"an average day for {' and '.join(free)}"


def _fit_product(
    sales: reading.Sales,
    key: tuple[str, ...],
    days: pd.DataFrame,
    form: str,
    noise: str,
    cross_prices: bool,
) -> ProductFit:
    side_by_side = cross_prices and sales.columns.date is not None
    ages = histories(days, sales.controls, side_by_side=side_by_side)
    doubts = list(age_doubts(ages))
    if repeats := int(days.duplicated(["age", "day"]).sum()):
        mend = "tell them apart with --by, or add them up with --sum-by-day"
        detail = f"{repeats:,} rows repeat a date, and each was taken for a whole day; {mend}"
        doubts.append(Doubt("several rows a day", detail))
    rows = days["row"].to_numpy()
    for control in sales.controls:
        if control.unseen(rows):
            detail = f"`{control.name}` never had the value given, so its effect there is untested"
            doubts.append(Doubt("--at is outside the history", detail))
    fits = tuple(fit_age(age, history, form, noise) for age, history in ages.items())
    return ProductFit(key, fits, tuple(doubts), rows[days["day"].to_numpy().argsort(kind="stable")])


def _product_notes(products: Sequence[ProductFit]) -> Iterator[str]:
    """Each product's warnings, or one line for a kind that many share."""
    kinds: dict[str, list[tuple[str, Doubt]]] = {}
    for product in products:
        for doubt in product.doubts:
            kinds.setdefault(doubt.kind, []).append((product.name, doubt))
    for found in kinds.values():
        names = list(dict.fromkeys(name for name, _ in found))
        if len(names) <= _WARNED_SINGLY:
            yield from (f"{name}: {doubt}" if name else str(doubt) for name, doubt in found)
        else:
            count = f"{len(names):,} of {len(products):,} products"
            yield f"{count}: {found[0][1].kind}. For example, {names[0]}: {found[0][1].detail}"
