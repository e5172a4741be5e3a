"""The rows of a sales file that a fit can use. Every other row is counted, with its reason."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sellby.arrays import Flags
from sellby.errors import InputError
from sellby.estimation.controls import Control, read_controls
from sellby.sales.columns import Columns
from sellby.sales.history import groups
from sellby.sales.options import SalesOptions
from sellby.sales.products import Key
from sellby.sales.rows import Rows, usable
from sellby.sales.vocabulary import is_place
from sellby.tabular.names import listed

# A product that goes longer than this many open days without a row was not on sale.
_LONGEST_GAP = 28


@dataclass(frozen=True)
class Sales:
    """`table` has the columns product (an index into `keys`), age (from 1), day, price, units and
    sold_out. Without dates, `day` is the row.

    Its columns `row` and `day_row` index the sheet. They differ on a day without a row of its own,
    where the first is the product's row before and the second is another product's row that day.
    `gaps` counts such days for each product, where they were left out.
    """

    table: pd.DataFrame
    keys: list[Key]
    controls: list[Control]
    columns: Columns
    gaps: Mapping[int, int]


def usable_sales(rows: Rows, options: SalesOptions, at: Mapping[str, Any]) -> Sales:
    """The rows to fit. Each of the others is noted in the sheet's `skipped`."""
    sheet, columns = rows.sheet, rows.columns
    if rows.price is None:
        mend = f"name it with --price or --revenue, from {listed(sheet.columns, 30)}"
        fault = "cannot tell which column holds the price of a unit"
        raise InputError(f"{sheet.source}: {fault}; {mend}. `sellby advise` needs none")
    if options.sum_by_day and rows.day is None:
        raise InputError(f"{sheet.source}: --sum-by-day needs dates; name them with --date")
    controls = read_controls(sheet, options.control_names, at, rows.day, rows.dated)
    index = np.arange(len(sheet))
    table = pd.DataFrame({"product": rows.product, "price": rows.price, "units": rows.units})
    table = table.assign(row=index, day_row=index, age=1 if rows.age is None else rows.age)
    table["day"] = index.astype(float) if rows.day is None else rows.day
    table["sold_out"] = False if rows.sold_out is None else rows.sold_out > 0
    if columns.price is None:
        # Takings give no price on a day without a sale.
        earlier = table.sort_values("day").groupby("product")["price"].ffill()
        table["price"] = table["price"].mask(table["units"] == 0, earlier)
    price, nets = (
        columns.price or columns.revenue or "price",
        options.sum_by_day or not columns.units,
    )
    faults = {
        f"`{price}` is empty or not a number": table["price"].isna().to_numpy() & ~sheet.overlong,
        **rows.faults(),
        f"`{price}` is not above zero": rows.price <= 0,
        "a sale and the void that cancels it": _voided(table) & (not nets),
        f"`{columns.units}` is below zero, as a return would be": (rows.units < 0) & (not nets),
        **({} if rows.closed is None else {"the shop was closed": rows.closed}),
        **{f"`{c.name}` is empty or not a number": np.isnan(c.values) for c in controls},
    }
    table = table[usable(sheet, faults)].astype({"age": int})
    if options.markdown_units and columns.markdown_units and columns.markdown_price:
        older = table.assign(age=2, units=sheet.numbers(columns.markdown_units)[table["row"]])
        older["price"] = sheet.numbers(columns.markdown_price)[table["row"]]
        table = pd.concat([table, older[older["price"] > 0].dropna()], ignore_index=True)
    gaps: Mapping[int, int] = {}
    if rows.day is not None:
        table = _sum_by_day(table) if nets else table
        blank = _blank_days(table, groups(rows.keys, list(map(is_place, columns.by))))
        if nets:
            table = pd.concat([table, blank], ignore_index=True)
        else:
            gaps = blank["product"].value_counts().to_dict()
    return Sales(table, rows.keys, controls, columns, gaps)


def _voided(table: pd.DataFrame) -> Flags:
    """The rows below zero, and for each a sale of the same size that day, where there is one."""
    if not (table["units"] < 0).any():
        return np.zeros(len(table), dtype=bool)
    alike = [table["product"], table["day"], table["price"], table["units"].abs()]
    is_void = table["units"] < 0
    voids, sales = (rows.groupby(alike).transform("sum") for rows in (is_void, ~is_void))
    return (table.groupby([*alike, is_void]).cumcount() < np.minimum(voids, sales)).to_numpy()


def _sum_by_day(table: pd.DataFrame) -> pd.DataFrame:
    """One row a day from a till's many: net units, at the average price paid."""
    table = table.assign(paid=table["price"] * table["units"])
    days = table.groupby(["product", "age", "day"], as_index=False).agg(
        price=("price", "mean"),
        units=("units", "sum"),
        paid=("paid", "sum"),
        sold_out=("sold_out", "any"),
        row=("row", "first"),
        day_row=("day_row", "first"),
    )
    paid = days.pop("paid")
    average = (paid / days["units"]).where((days["units"] > 1e-9) & (paid > 0), days["price"])
    # Rounding error must not pass for a change of price.
    prices = [float(f"{price:.12g}") for price in average]
    return days.assign(price=prices, units=days["units"].where(days["units"] > 1e-9, 0.0))


def _blank_days(table: pd.DataFrame, store: Any) -> pd.DataFrame:
    """A row of no sales for each day between a product's own on which its store was open."""
    table = table.assign(store=store[table["product"]])
    opened = table.groupby(["store", "day"], as_index=False)["day_row"].first()
    fresh = table[table["age"] == 1].drop_duplicates(["product", "day"])
    fresh = fresh.merge(opened[["store", "day"]].reset_index(names="place"))
    fresh = fresh.sort_values(["product", "place"])
    gaps = (-fresh.groupby("product")["place"].diff(-1) - 1).fillna(0).to_numpy(dtype=int)
    blank = fresh.loc[fresh.index.repeat(np.where(gaps <= _LONGEST_GAP, gaps, 0))]
    places = opened.iloc[blank["place"] + blank.groupby(level=0).cumcount() + 1]
    blank = blank.assign(units=0.0, sold_out=False).drop(columns=["store", "place"])
    return blank.assign(day=places["day"].to_numpy(), day_row=places["day_row"].to_numpy())
