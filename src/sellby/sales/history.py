"""A shop's sales as tables with a row for each period and a column for each product."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sellby.arrays import Flags, Floats, Indices
from sellby.sales.calendar import Calendar
from sellby.sales.columns import Columns
from sellby.sales.products import Key
from sellby.sales.vocabulary import is_place

Grid = NDArray[Any]
"""Periods by products, in single precision, which halves the memory of a chain's history."""

PROMOTION, HOLIDAY = "promotion", "holiday"
"""The names in `History.controls` of the file's columns for those two."""

_GRIDS = (
    "units",
    "price",
    "cost",
    "sold_out",
    "markdown_units",
    "markdown_price",
    "deliveries",
    "stock_left",
)


@dataclass(frozen=True)
class History:
    """What was sold, up to and including the last period known.

    Attributes:
        source: The file's name, for messages.
        columns: Which column was taken for what. `columns.by` titles the parts of each key.
        keys: The products, in the order of the grids' columns.
        calendar: The periods, in the order of the grids' rows.
        units: Sales at the regular price. NaN where nothing is known: before a product's first
            sale, while its shop was closed, or where its row could not be read.
        closed: Periods by stores.
        category: A number for each product, shared by those of one category.
        price: The price at which most units sold, and NaN without a row.
        cost: The cost of a unit.
        sold_out: 0, or the share of the period without stock, or 1 where only the fact is known.
        timed: Whether `sold_out` holds such shares.
        markdown_units, markdown_price: Sales of marked-down or older stock.
        deliveries: Units that arrived.
        stock_left: Units left at the end of the period, and NaN without a row.
        controls: Whatever else moves demand, by name. A text column gives one for each text.
        facts: Each product's latest number in some further columns, by the name asked for.
        spellings: How the file writes each part of a key, by its column and its label.
    """

    source: str
    columns: Columns
    keys: list[Key]
    calendar: Calendar
    units: Grid
    closed: Flags
    category: Indices
    price: Grid | None = None
    cost: Grid | None = None
    sold_out: Grid | None = None
    timed: bool = False
    markdown_units: Grid | None = None
    markdown_price: Grid | None = None
    deliveries: Grid | None = None
    stock_left: Grid | None = None
    controls: dict[str, Grid] = field(default_factory=dict)
    spellings: dict[tuple[str, str], str] = field(default_factory=dict)
    facts: dict[str, Floats] = field(default_factory=dict)

    @property
    def periods(self) -> int:
        """How many periods are known."""
        return len(self.units)

    @cached_property
    def store(self) -> Indices:
        """A number for each product, shared by those that sell in one place."""
        return groups(self.keys, [is_place(title) for title in self.columns.by])

    @cached_property
    def item(self) -> Indices:
        """A number for each product, shared with the same article in other stores."""
        return groups(self.keys, [not is_place(title) for title in self.columns.by])

    @cached_property
    def whole(self) -> Flags:
        """Whether each product sells in whole units. A stray fraction does not count."""
        fractions = np.zeros(len(self.keys))
        for row in self.units:
            fractions += row % 1 > 0
        return fractions <= 0.02 * (self.units > 0).sum(axis=0)

    @cached_property
    def last_sale(self) -> Indices:
        """The period of each product's latest sale, or -1."""
        return last_true(self.units > 0)

    @cached_property
    def current_price(self) -> Floats:
        """Each product's latest price outside a promotion, or NaN."""
        if self.price is None:
            return np.full(len(self.keys), np.nan)
        price = latest(self.price)
        if PROMOTION in self.controls:
            regular = latest(np.where(self.controls[PROMOTION] > 0, np.nan, self.price))
            price = np.where(np.isnan(regular), price, regular)
        return price

    def name(self, product: int) -> str:
        """A product's labels as one text."""
        return " / ".join(self.keys[product])

    def until(self, periods: int) -> Self:
        """The history as it stood when only its first `periods` were known."""
        return replace(self._sliced(np.s_[:periods]), closed=self.closed[:periods])

    def _sliced(self, index: Any) -> Self:
        grids = {name: grid[index] for name in _GRIDS if (grid := getattr(self, name)) is not None}
        controls = {name: grid[index] for name, grid in self.controls.items()}
        return replace(self, **grids, controls=controls)


def groups(keys: list[Key], used: list[bool]) -> Indices:
    """A number for each key, shared by those that agree in the `used` parts."""
    parts = ["\n".join(p for p, use in zip(key, used, strict=True) if use) for key in keys]
    return pd.factorize(np.array(parts, dtype=object))[0]


def last_true(flags: Flags) -> Indices:
    """The last row in which each column is true, or -1."""
    return np.where(flags.any(axis=0), len(flags) - 1 - flags[::-1].argmax(axis=0), -1)


def latest(grid: Grid) -> Floats:
    """Each column's last number, as it was written in the file, or NaN."""
    values = grid[last_true(~np.isnan(grid)), np.arange(grid.shape[1])]
    return as_written(values)


def as_written(values: Any) -> Floats:
    """Single-precision numbers in double precision, where 1.1 is not to become 1.100000024."""
    return np.asarray(values, dtype=np.float32).astype(str).astype(float)


def carried_forward(grid: Grid) -> Grid:
    """A grid with each gap filled by the number before it, and those at the start by the first."""
    full = grid.copy()
    full[0] = grid[(~np.isnan(grid)).argmax(axis=0), np.arange(grid.shape[1])]
    for before, row in pairwise(full):
        np.copyto(row, before, where=np.isnan(row))
    return full


def group_sums(grid: Any, group: Indices) -> Any:
    """The columns of a grid added up by their `group` numbers, which run from 0."""
    from scipy import sparse

    ones = np.ones(len(group), dtype=np.float32)
    members = sparse.csr_array((ones, (np.arange(len(group)), group)))
    return np.vstack([grid[at : at + 64] @ members for at in range(0, len(grid), 64)])
