"""What sales cannot tell of each product: its cost, its life and how it is ordered."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.forecasting.shop import Shop, read_shop, warn
from sellby.sales.calendar import WEEKDAYS
from sellby.sales.history import History, latest
from sellby.sales.options import SalesOptions, Table, flag
from sellby.sales.products import distinct_keys, label_columns, match_rows
from sellby.sales.rows import filled
from sellby.sales.vocabulary import candidates, is_label
from sellby.tabular.names import fold, label, listed, stem
from sellby.tabular.numbers import read_number
from sellby.tabular.sheet import Sheet


@dataclass(frozen=True)
class Terms:
    """One product's facts, named as the keys of a shelf. Money is per unit.

    `price` is today's regular price, which is 1 where the sales have no prices. `order_days` has
    the days of the week on which an order can be placed, from Monday as 0.
    """

    price: float
    unit_cost: float
    shelf_life: int
    lead_time: int = 0
    case_size: float | None = None
    min_order: float | None = None
    max_order: float | None = None
    oldest_first: float = 0.5
    order_cost: float = 0.0
    holding_cost: float = 0.0
    salvage_value: float = 0.0
    shortage_cost: float = 0.0
    order_days: tuple[int, ...] | None = None
    sticker_days: int | None = None
    sticker_discounts: tuple[float, ...] | None = None
    sticker_switch: float | None = None
    sticker_extra: float | None = None


_MONEY = ("unit_cost", "holding_cost", "salvage_value", "shortage_cost")
_WHOLE = ("shelf_life", "lead_time", "sticker_days")
_LISTS = ("order_days", "sticker_discounts")
# Each number's least and greatest value, and how to give it.
_RANGES = {
    "price": (1e-9, 1e15, "an amount above zero"),
    "unit_cost": (0, 1e15, "an amount such as 0.55, or a share of the price such as 35%"),
    "shelf_life": (1, 60, "a whole number of periods, from 1 to 60"),
    "lead_time": (0, 14, "a whole number of periods, from 0 to 14"),
    "case_size": (1e-9, 1e15, "a number of units above zero"),
    "min_order": (0, 1e15, "a number of units"),
    "max_order": (0, 1e15, "a number of units"),
    "oldest_first": (0, 1, "a share from 0 to 1"),
    "order_cost": (0, 1e15, "an amount"),
    "holding_cost": (0, 1e15, "an amount, or a share of the price"),
    "salvage_value": (-1e15, 1e15, "an amount, or a share of the price"),
    "shortage_cost": (0, 1e15, "an amount, or a share of the price"),
    "sticker_days": (0, 60, "a whole number of periods"),
    "sticker_switch": (0, 100, "a number from 0"),
    "sticker_extra": (0, 100, "a number from 0"),
}
_ALSO_CALLED = {
    "life": "shelf_life",
    "shelflifedays": "shelf_life",
    "leadtimedays": "lead_time",
    "casepack": "case_size",
    "packsize": "case_size",
    "minimumorder": "min_order",
    "switch": "sticker_switch",
    "extra": "sticker_extra",
    "discounts": "sticker_discounts",
}


@dataclass(frozen=True)
class Assortment:
    """Each product's `terms`, or the reason that it has none.

    `priced` marks the products whose price is known, and `stated` names the facts that were given.
    The last two mark the costs that are a share of the price, and those that the sales give.
    """

    terms: list[Terms | str]
    priced: Flags
    stated: frozenset[str]
    cost_is_share: Flags
    cost_in_sales: Flags

    def each(self, name: str) -> Floats:
        """One number of the terms for every product, with NaN where there is none."""
        values = (getattr(terms, name, None) for terms in self.terms)
        return np.array([np.nan if value is None else value for value in values], dtype=float)

    def as_of(self, earlier: History) -> tuple[Floats, Floats]:
        """Each product's regular price and unit cost as they stood at the end of `earlier`."""
        price, cost = self.each("price"), self.each("unit_cost")
        then = np.where(np.isnan(earlier.current_price), price, earlier.current_price)
        cost = np.where(self.cost_is_share, cost * then / price, cost)
        if earlier.cost is not None:
            known = latest(earlier.cost)
            cost = np.where(self.cost_in_sales & ~np.isnan(known), known, cost)
        return then, cost


def read_assortment(
    sales: Table,
    options: SalesOptions,
    as_of: Any,
    given: Mapping[str, Any],
    products: Table | None,
) -> tuple[Shop, Assortment]:
    """Read the sales, and each product's terms.

    `given` holds each fact as its option had it: a number, a share or a column's name. A cell of
    the table `products` overrules an option's number, which overrules a column of the sales.
    """
    table = None if products is None else options.read(products, also=[*_RANGES, *_LISTS])
    given = {name: value for name, value in given.items() if value is not None}
    named = {name: value for name, value in given.items() if _is_name(value)}
    constants = {name: _constant(name, given[name]) for name in given if name not in named}
    titles: dict[str, str] = _fact_titles(table, named) if table else {}
    in_sales = {
        name: named.get(name, name) for name in _RANGES if name not in ("price", *constants)
    }
    in_sales = {
        name: title for name, title in in_sales.items() if not (name in named and name in titles)
    }
    if (cost := in_sales.pop("unit_cost", None)) and "unit_cost" in named:
        options = replace(options, cost=cost)
    shop = read_shop(sales, options, as_of, list(in_sales.values()))
    history, count = shop.history, len(shop.history.keys)

    numbers = {name: history.facts[t] for name, t in in_sales.items() if t in history.facts}
    for name in named.keys() & in_sales.keys() - numbers.keys():
        fault = f"{named[name]!r} is neither a column of the sales or of --products, nor"
        raise InputError(f"{flag(name)}: {fault} {_RANGES[name][2]}")
    numbers["price"] = history.current_price
    last_cost = np.full(count, np.nan) if history.cost is None else latest(history.cost)
    if history.cost is not None:
        numbers["unit_cost"] = last_cost
    shares = {name: np.zeros(count, dtype=bool) for name in _MONEY}
    for name, (value, is_share) in constants.items():
        numbers[name], shares[name] = np.full(count, value), np.full(count, is_share)
    lists: list[dict[str, Any]] = [{} for _ in range(count)]
    faults = [""] * count
    if table is not None:
        _lay_over(table, titles, shop, numbers, shares, lists, faults)
    _require(history.source, numbers, shares)
    terms = [
        faults[p]
        or _terms(
            {k: float(v[p]) for k, v in numbers.items()},
            {k for k in _MONEY if shares[k][p]},
            lists[p],
        )
        for p in range(count)
    ]
    priced, stated = ~np.isnan(numbers["price"]), frozenset({*numbers, *titles})
    in_sales_too = (numbers["unit_cost"] == last_cost) & ("unit_cost" not in constants)
    return shop, Assortment(terms, priced, stated, shares["unit_cost"], in_sales_too)


def assumptions(history: History, assortment: Assortment, terms: Sequence[Terms]) -> list[str]:
    """A note on each fact that matters to these products and that the user did not give."""
    notes, keeps = [], any(own.shelf_life > 1 for own in terms)
    if history.calendar.step == 7:
        notes.append("the sales are weekly, so shelf lives and lead times count weeks, not days")
    if keeps and "oldest_first" not in assortment.stated:
        notes.append(
            "half of the customers are assumed to take the oldest unit; --oldest-first sets that"
        )
    return notes


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and math.isnan(read_number(value).value("."))


def _constant(name: str, given: Any) -> tuple[float, bool]:
    """An option's number, and whether it is a share of the price."""
    number = given.item() if isinstance(given, np.generic) else given
    value = math.nan if isinstance(number, bool) else read_number(number).value(".")
    if not _in_range(name, value):
        raise InputError(f"{flag(name)}: {given!r} cannot be used; give {_RANGES[name][2]}")
    return value, name in _MONEY and "%" in str(given)


def _in_range(name: str, value: float) -> bool:
    low, high, _ = _RANGES[name]
    return low <= value <= high and (name not in _WHOLE or value % 1 == 0)


def _fact_titles(table: Sheet, named: Mapping[str, str]) -> dict[str, str]:
    """The column of the products' table that holds each fact."""
    titles = {name: table.find(title)[0] for name, title in named.items() if table.find(title)}
    known = {fold(name): name for name in (*_RANGES, *_LISTS)} | _ALSO_CALLED
    for title in table.columns:
        name = known.get(stem(title), "unit_cost" if candidates([title], "cost") else None)
        if name and title not in titles.values():
            titles.setdefault(name, title)
    return titles


def _lay_over(
    table: Sheet,
    titles: Mapping[str, str],
    shop: Shop,
    numbers: dict[str, Floats],
    shares: dict[str, Any],
    lists: list[dict[str, Any]],
    faults: list[str],
) -> None:
    history, count = shop.history, len(faults)
    labels = list(label_columns(table, history.columns.by).values())
    codes, keys = distinct_keys(table, labels)
    if len(keys) < len(table):
        twice = " / ".join(keys[np.bincount(codes).argmax()])
        fault = f"`{twice}` has several rows" if twice else "several rows name no product"
        mend = f"give one row a product, under {listed(history.columns.by) or 'the header'}"
        raise InputError(f"{table.source}: {fault}; {mend}")
    rows, products = match_rows(table, history.columns.by, history.keys)
    for name, title in titles.items():
        given, texts = filled(table, title)[rows], table.labels(title)
        values = np.zeros(len(table)) if name in _LISTS else table.numbers(title)
        numbers_or_none = None if name in _LISTS else numbers.get(name, np.full(count, np.nan))
        if numbers_or_none is not None:
            numbers[name] = numbers_or_none.copy()
        for row, product in zip(rows[given], products[given], strict=True):
            where = f"{table.source}, row {table.lines[row]}: `{title}` is {texts[row]!r}"
            if name in _LISTS:
                try:
                    lists[product][name] = read_list(name, texts[row])
                except ValueError as mend:
                    faults[product] = f"{where}; give {mend}"
            elif not _in_range(name, values[row]):
                faults[product] = f"{where}; give {_RANGES[name][2]}"
            else:
                numbers[name][product] = values[row]
                if name in _MONEY:
                    shares[name][product] = "%" in texts[row]
    unused = [t for t in table.columns if t not in (*titles.values(), *labels) and not is_label(t)]
    category = (table.find(shop.options.category or "") or candidates(unused, "category"))[:1]
    if category and not history.columns.category:
        groups = np.full(count, -1)
        groups[products] = distinct_keys(table, category)[0][rows]
        shop.history = replace(history, category=pd.factorize(groups)[0])
    if unused := [title for title in unused if title not in category]:
        facts = listed([*_RANGES, *_LISTS], 20)
        table.warnings.append(f"{table.source}: {listed(unused)} is not used; it can give {facts}")
    warn(table.warnings)


def read_list(name: str, text: str) -> tuple[Any, ...]:
    """The days of `order_days` or the shares of `sticker_discounts`. ValueError says how."""
    words = label(text).replace(";", " ").replace("|", " ").replace(", ", " ").strip("[]").split()
    words = words[0].split(",") if len(words) == 1 else words
    if name == "sticker_discounts":
        shares = [0.0 if fold(word) == "none" else read_number(word).value(".") for word in words]
        if not all(0 <= share < 1 for share in shares):
            raise ValueError("shares below 1, as in 20%,40%")
        return tuple(sorted({0.0, *shares}))
    days = [[n for n, day in enumerate(WEEKDAYS) if fold(day).startswith(fold(w))] for w in words]
    if not days or any(len(found) != 1 for found in days):
        raise ValueError("days of the week, as in mon,wed,fri")
    return tuple(sorted({found[0] for found in days}))


def _require(source: str, numbers: Mapping[str, Floats], shares: Mapping[str, Any]) -> None:
    asks = []
    if "unit_cost" not in numbers:
        mend = "an amount (0.55), a share of the price (35%) or a column"
        asks.append(f"what a unit costs; give --unit-cost, as {mend}")
    elif np.isnan(numbers["price"]).all() and not shares["unit_cost"].any():
        mend = (
            "give --unit-cost as a share such as 35%, or give the prices with --price or --prices"
        )
        asks.append(f"what a unit sells for; {mend}")
    if "shelf_life" not in numbers:
        mend = "give --shelf-life, as a number of periods (1 if it is not kept) or a column"
        asks.append(f"how long a unit stays on sale; {mend}")
    if asks:
        raise InputError("\n".join(f"{source}: does not say {ask}" for ask in asks))


def _terms(numbers: Mapping[str, float], shares: set[str], lists: Mapping[str, Any]) -> Terms | str:
    known: dict[str, Any] = {name: v for name, v in numbers.items() if not math.isnan(v)}
    for name in ("unit_cost", "shelf_life"):
        if name not in known:
            return f"no {name.replace('_', ' ')} is known; give it in --products"
    for name, value in known.items():
        if not _in_range(name, value):
            return f"{name} is {value:g}; give {_RANGES[name][2]}"
    if "price" not in known and any(
        known.get(n) and n not in shares for n in (*_MONEY, "order_cost")
    ):
        return "no price is known; give it in --products, or give costs as shares"
    price = known.setdefault("price", 1.0)
    known |= {name: known[name] * price for name in shares if name in known}
    known |= {name: int(known[name]) for name in _WHOLE if name in known}
    return Terms(**known, **lists)
