"""`sellby.fit`: from a sales file to each product's demand."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from sellby.errors import InputError, SellbyWarning
from sellby.estimation.curves import RESPONSES
from sellby.estimation.doubts import Doubt, file_doubts
from sellby.estimation.history import histories
from sellby.estimation.likelihood import LAWS
from sellby.estimation.product import ProductFit, age_doubts, fit_age
from sellby.estimation.result import Fit
from sellby.estimation.sales import Sales, usable_sales
from sellby.files import PathLike
from sellby.sales.options import SalesOptions, check_choice
from sellby.sales.products import matching
from sellby.sales.rows import FROM_DATES, read_rows
from sellby.tabular.names import fold, listed, stem

_WARNED_SINGLY = 5


def fit(
    sales: PathLike | pd.DataFrame,
    *,
    form: str = "linear",
    noise: str = "auto",
    at: Mapping[str, Any] | None = None,
    cross_prices: bool = True,
    progress: Callable[[int, int], None] | None = None,
    **reading: Any,
) -> Fit:
    """Estimate a demand curve for each product of a sales file; see docs/fitting.md.

    A sold-out day counts as demand of at least its sales.

    Args:
        sales: A CSV, TSV, Excel or Parquet file, or a DataFrame.
        form: "linear", "exponential", "elastic", "logit" or "auto".
        noise: "normal", "gamma", "lognormal", "poisson", "negbin" or "auto".
        at: The controls on the day to be priced, as in `{"weekday": "sat"}`.
        cross_prices: Whether ages that sell side by side draw on each other's customers.
        progress: Called as `progress(done, total)` after each product.
        **reading: Which column holds what, such as `price="p"` or `controls=["weekday"]`; see
            docs/sales-files.md.
    """
    check_choice("--form", form, (*RESPONSES, "auto"))
    check_choice("--noise", noise, (*LAWS, "auto"))
    options = SalesOptions(**reading)
    needs_calendar = any(fold(name) in FROM_DATES for name in options.control_names)
    source = read_rows(sales, options, needs_calendar=needs_calendar)
    table, rows = source.sheet, usable_sales(source, options, at or {})
    wanted = set(rows.keys)
    if options.product is not None:
        wanted = set(matching(rows.keys, options.product, table.source, rows.columns.by))
    last_day = rows.table["day"].max() if source.dated else None
    # Sorted on every column, the order of the file's rows cannot change the result.
    ordered = rows.table.sort_values(["product", "age", "day", "price", "units", "sold_out"])
    products = []
    for index, days in ordered.groupby("product"):
        if rows.keys[index] in wanted:
            doubts = list(file_doubts(days, rows.gaps.get(index, 0), last_day, source.cost))
            key = rows.keys[index]
            products.append(_fit_product(rows, key, days, form, noise, cross_prices, doubts))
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
    return Fit(tuple(products), rows.columns, titles, table.skipped, tuple(notes), source, assumed)


def _stated_at(controls: Sequence[str], at: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{name} = {value} in every period" for name, value in at.items())
    fixed = {*map(fold, at), "trend"}
    if free := [name for name in controls if not fixed & {fold(name), stem(name)}]:
        yield f"an average day for {' and '.join(free)}"


def _fit_product(
    sales: Sales,
    key: tuple[str, ...],
    days: pd.DataFrame,
    form: str,
    noise: str,
    cross_prices: bool,
    doubts: list[Doubt],
) -> ProductFit:
    side_by_side = cross_prices and sales.columns.date is not None
    days = _without_idle_days(days, sales)
    ages = histories(days, sales.controls, side_by_side=side_by_side)
    doubts += age_doubts(ages)
    if repeats := int(days.duplicated(["age", "day"]).sum()):
        mend = "tell them apart with --by, or add them up with --sum-by-day"
        detail = f"{repeats:,} rows repeat a date, and each was taken for a whole day; {mend}"
        doubts.append(Doubt("several rows a day", detail))
    rows = days["row"].to_numpy()
    for control in sales.controls:
        if not control.unseen(days[control.rows].to_numpy()):
            continue
        if control.name == "weekday" and control.at is not None and control.levels:
            detail = f"nothing was ever sold on a {control.levels[int(control.at)]}, so order none"
            doubts.append(Doubt("closed on that day", detail, bars=True))
        else:
            detail = f"`{control.name}` never had the value given, so its effect there is untested"
            doubts.append(Doubt("--at is outside the history", detail))
    fits = tuple(fit_age(age, history, form, noise) for age, history in ages.items())
    return ProductFit(key, fits, tuple(doubts), rows[days["day"].to_numpy().argsort(kind="stable")])


def _without_idle_days(days: pd.DataFrame, sales: Sales) -> pd.DataFrame:
    """Leave out a weekday, or any other level of a control, on which nothing ever sold.

    No finite coefficient describes it, and left in it would drag down the level that has none.
    """
    for control in sales.controls:
        if control.levels and days["units"].any():
            levels = control.values[days[control.rows]]
            days = days[days["units"].groupby(levels).transform("any")]
    return days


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
