"""How a user says what is where in a sales file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from sellby.errors import InputError, choices
from sellby.files import PathLike
from sellby.sales.vocabulary import is_usual
from sellby.tabular.names import fold, stem
from sellby.tabular.reading import read_table
from sellby.tabular.sheet import Sheet

Table: TypeAlias = PathLike | pd.DataFrame
"""A path, or a table that is already in memory."""

_ROLES = (
    *("date", "price", "units", "revenue", "markdown_units", "markdown_price", "age", "cost"),
    *("stockout", "in_stock", "stock_left", "stocked", "deliveries", "category"),
)


@dataclass(frozen=True, kw_only=True)
class SalesOptions:
    """The keywords that every reader of sales takes; docs/sales-files.md describes each.

    Those from `date` to `category` name a column. None looks for a usual name, and "none" says
    that the file has no such column.
    """

    date: str | None = None
    price: str | None = None
    units: str | None = None
    revenue: str | None = None
    markdown_units: str | None = None
    markdown_price: str | None = None
    age: str | None = None
    cost: str | None = None
    stockout: str | None = None
    in_stock: str | None = None
    stock_left: str | None = None
    stocked: str | None = None
    deliveries: str | None = None
    category: str | None = None
    by: str | Sequence[str] | None = None
    controls: str | Sequence[str] = ()
    product: str | Sequence[str] | None = None
    prices: Table | None = None
    layout: str | None = None
    sum_by_day: bool = False
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        check_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy"))
        check_choice("--layout", self.layout or "long", ("long", "wide"))

    @property
    def named(self) -> dict[str, str]:
        """The column that was named for each role."""
        return {role: name for role in _ROLES if (name := getattr(self, role)) is not None}

    @property
    def label_names(self) -> list[str] | None:
        """`by` as a list, or None if it was not given."""
        return None if self.by is None else _names(self.by)

    @property
    def control_names(self) -> list[str]:
        """`controls` as a list."""
        return _names(self.controls or ())

    def read(self, source: Table, *, is_sales: bool = False, also: Sequence[str] = ()) -> Sheet:
        """Read the sales file or a table that goes with it, whose header may hold `also`."""
        names = (*self.named.values(), *(self.label_names or ()), *self.control_names, *also)
        mentioned = set(map(fold, names))
        return read_table(
            source,
            lambda title: is_usual(title) or bool(mentioned & {fold(title), stem(title)}),
            encoding=self.encoding,
            decimal=self.decimal,
            sheet=self.sheet if is_sales else None,
        )


def check_choice(option: str, given: Any, known: Sequence[str]) -> None:
    """Refuse a value of `option` that is not among the known ones."""
    if given not in known:
        raise InputError(f"{option}: {given!r} is unknown; {choices(str(given), known)}")


def flag(keyword: str) -> str:
    """The command's option for a keyword."""
    return "--unit-cost" if keyword == "cost" else f"--{keyword.replace('_', '-')}"


def _names(given: str | Sequence[str]) -> list[str]:
    return [name for name in given.split(",") if name] if isinstance(given, str) else list(given)
