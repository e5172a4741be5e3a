"""This morning's stock: by age where the shop knows it, and inferred where it does not."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sellby.advice.review import recent_sales
from sellby.advice.stock import Stock, trade
from sellby.advice.terms import Terms
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.forecasting.shop import Shop, warn
from sellby.sales.history import History
from sellby.sales.options import Table
from sellby.sales.products import label_columns, match_rows
from sellby.sales.rows import filled
from sellby.sales.vocabulary import USUAL
from sellby.tabular.names import listed, stem, vocabulary
from sellby.tabular.sheet import Sheet

_NAMES = {
    "stock": USUAL["stocked"] | USUAL["stock_left"] | vocabulary("units quantity qty count total"),
    "on_order": vocabulary("on_order ordered in_transit incoming on_the_way pipeline open_orders"),
    "age": USUAL["age"],
    "days_left": vocabulary("days_left days_to_expiry remaining_life life_left"),
    "expiry": vocabulary(
        "expiry expiry_date expires expiration expiration_date use_by best_before sell_by mhd dlc"
    ),
    "delivery": vocabulary(
        "delivery_date delivered delivered_on received received_on arrival arrival_date arrives "
        "due due_date eta"
    ),
}
_NUMBERED = re.compile(r"(stock|age|stockage|due|onorder)(\d+)")
_NOTES = {
    "uncounted": "have no stock count, so their shelf is taken as empty; --stock gives one",
    "deliveries": "have their stock by age inferred from deliveries and sales",
    "total": "have only a total of stock, whose ages are inferred from their rate of sales",
    "spread": "have orders on the way without a date, which are spread over the lead time",
    "expired": "have stock past its life, which is left out",
    "late": "have an order due later than today's would be, which is counted as coming sooner",
}


def morning_stock(
    shop: Shop, terms: Mapping[int, Terms], table: Table | None
) -> dict[int, Stock | str]:
    """The stock of each product in `terms`, or why it is unclear. Notes say what was inferred."""
    history, counts = shop.history, {}
    if table is not None:
        sheet = shop.options.read(table, also=[name for names in _NAMES.values() for name in names])
        counts = _Counts(sheet, shop).of(terms)
        warn(sheet.warnings)
    rate, inferred = np.nan_to_num(recent_sales(history)), defaultdict[str, list[str]](list)
    stocks: dict[int, Stock | str] = {}
    for product, own in terms.items():
        count = counts.get(product, _Count(own))
        if isinstance(count, str):
            stocks[product] = count
            continue
        if not count.counted and history.stock_left is not None and own.shelf_life > 1:
            left = history.stock_left[-1, product]
            count.counted, count.total = not np.isnan(left), float(np.nan_to_num(left))
        stocks[product] = count.stock(history, product, rate[product])
        for kind in count.notes:
            inferred[kind].append(" / ".join(history.keys[product]))
    for kind in filter(inferred.__contains__, _NOTES):
        names = inferred[kind]
        which = f" ({listed(names, 3)})" if len(names) < len(terms) else ""
        shop.notes.append(f"{len(names):,} of {len(terms):,} products{which} {_NOTES[kind]}")
    return stocks


class _Count:
    """What has been said of one product's stock. A lot is placed by when it arrives."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self.counted, self.notes = terms, False, set[str]()
        self.total = self.on_order = 0.0
        # From what expires tonight to the last order on its way.
        self._lots = np.zeros(terms.shelf_life + max(terms.lead_time - 1, 0))

    def add(self, arrival: int, units: float) -> None:
        """Count units that arrive this many periods from now, or arrived if it is below zero."""
        place = arrival + self.terms.shelf_life - 1
        if units and not 0 <= place < len(self._lots):
            self.notes.add("expired" if place < 0 else "late")
        if place >= 0:
            self._lots[min(place, len(self._lots) - 1)] += units

    def stock(self, history: History, product: int, rate: float) -> Stock:
        life, lead, whole = self.terms.shelf_life, self.terms.lead_time, history.whole[product]
        if self.on_order:
            self._lots[life - 1 :] += _shared_out(self.on_order, np.ones(max(lead, 1)), whole)
            self.notes |= {"spread"} if lead > 1 else set()
        ages, kept = self._lots[:life][::-1].copy(), np.zeros(life)
        if life > 1 and history.deliveries is not None and (self.total or not self.counted):
            kept = _left_of_deliveries(self.terms, history, product)
            self.notes.add("deliveries")
        elif life > 1 and not self.counted:
            self.notes.add("uncounted")
        if self.total and not kept.any():
            # As if each period's delivery had matched its sales, and the oldest had gone first.
            size = max(rate, self.total / max(life - 1, 1))
            kept[min(life - 1, 1) :] = np.clip(
                self.total - size * np.arange(max(life - 1, 1)), 0, size
            )
            self.notes = self.notes - {"deliveries"} | ({"total"} if life > 2 else set())
        if self.total or not self.counted:
            ages += _shared_out(self.total, kept, whole) if self.total else kept
        return Stock(ages, self._lots[life:].copy())


def _shared_out(total: float, shares: Floats, whole: bool) -> Floats:
    running = total * np.cumsum(shares) / shares.sum()
    return np.diff(np.rint(running) if whole else running, prepend=0)


def _left_of_deliveries(terms: Terms, history: History, product: int) -> Floats:
    assert history.deliveries is not None
    terms, recent = replace(terms, lead_time=0), np.s_[-3 * terms.shelf_life :, product]
    sales = np.nan_to_num(history.units[recent])
    sales = sales if history.markdown_units is None else sales + history.markdown_units[recent]
    stock = Stock.empty(terms)
    for delivered, sold in zip(history.deliveries[recent].tolist(), sales.tolist(), strict=True):
        stock = trade(terms, stock, max(delivered, 0), sold, history.whole[product]).tomorrow
    return stock.ages


class _Counts:
    """The table of --stock."""

    def __init__(self, sheet: Sheet, shop: Shop) -> None:
        self._sheet, self._history = sheet, shop.history
        labels = label_columns(sheet, shop.history.columns.by)
        if len(labels) < len(shop.history.columns.by):
            self._require_one_product_a_row(set(labels))
        free = [title for title in sheet.columns if title not in labels.values()]
        self._titles = {
            role: title for title in free[::-1] for role in _NAMES if stem(title) in _NAMES[role]
        }
        # Each column of units, with the period of their arrival where its title gives that.
        self._lots = {
            title: int(match[2]) if match[1] in ("due", "onorder") else 1 - int(match[2])
            for title in free
            if (match := _NUMBERED.fullmatch(stem(title)))
        }
        amounts = [self._titles[role] for role in ("stock", "on_order") if role in self._titles]
        if not amounts and not self._lots:
            mend = "add a column `stock`, with `age` or `expiry` if known, or `stock_2`, `stock_3`…"
            raise InputError(f"{sheet.source}: --stock: has no stock; {mend}")
        if any(stem(title) == "stock0" for title in self._lots):
            raise InputError(f"{sheet.source}: has an age of 0; count fresh stock as 1")
        self._values = {title: sheet.numbers(title) for title in (*self._lots, *amounts)}
        calendar = shop.history.calendar
        for role, title in self._titles.items():
            if role in ("expiry", "delivery") and calendar.dated:
                days = sheet.days(title, shop.options.date_order, lambda *_: True)
                self._values[title] = (
                    days - calendar.start
                ) // calendar.step - shop.history.periods
            elif role in ("expiry", "delivery"):
                self._values[title] = sheet.numbers(title) - calendar.start - shop.history.periods
            elif role in ("age", "days_left"):
                self._values[title] = sheet.numbers(title)
        if "age" in self._titles and (self._values[self._titles["age"]] == 0).any():
            raise InputError(f"{sheet.source}: has an age of 0; count fresh stock as 1")
        self._given = {title: filled(sheet, title) for title in self._values}

    def _require_one_product_a_row(self, shared: set[int]) -> None:
        history = self._history
        keys = {tuple(key[place] for place in sorted(shared)) for key in history.keys}
        if len(keys) < len(history.keys):
            lacking = [title for at, title in enumerate(history.columns.by) if at not in shared]
            fault = "does not tell the products apart"
            raise InputError(f"{self._sheet.source}: --stock: {fault}; add {listed(lacking)}")

    def of(self, terms: Mapping[int, Terms]) -> dict[int, _Count | str]:
        """The count of each of these products that the table has, or what is wrong with it."""
        sheet, history = self._sheet, self._history
        rows, products = match_rows(sheet, history.columns.by, history.keys)
        if len(rows) and (matches := np.bincount(rows)).max() > 1:
            where = f"row {sheet.lines[matches.argmax()]}"
            raise InputError(f"{sheet.source}: {where} does not name one product; fill in its name")
        counts: dict[int, _Count | str] = {}
        for row, product in zip(rows.tolist(), products.tolist(), strict=True):
            if product in terms:
                count = counts.setdefault(product, _Count(terms[product]))
                if isinstance(count, _Count):
                    counts[product] = self._add_row(count, row) or count
        return counts

    def _add_row(self, count: _Count, row: int) -> str:
        """Add a row to a count, or say what is wrong with it."""
        cells = {
            title: self._values[title][row] for title in self._given if self._given[title][row]
        }
        known = {role: cells[title] for role, title in self._titles.items() if title in cells}
        dates = [self._titles.get(role) for role in ("expiry", "delivery")]
        for title, value in cells.items():
            if np.isnan(value) or (value < 0 and title not in dates):
                where = f"{self._sheet.source}, row {self._sheet.lines[row]}"
                return (
                    f"{where}: `{title}` is not a {'date' if title in dates else 'number from 0'}"
                )
        by_age = [title for title in self._lots if title in cells]
        for title in by_age:
            count.add(self._lots[title], cells[title])
        has_ages = any(self._lots[title] <= 0 for title in by_age)
        is_coming = known.get("delivery", -1) >= 0
        if is_coming and "on_order" in known:
            # The date is then the order's, and says nothing of the stock beside it.
            count.add(int(known.pop("delivery")), known["on_order"])
        else:
            count.on_order += known.get("on_order", 0.0)
        if "stock" in known and not has_ages:
            arrival = _arrival(known, count.terms.shelf_life)
            if arrival is None:
                count.total += known["stock"]
            else:
                count.add(arrival, known["stock"])
        count.counted |= has_ages or "stock" in known
        return ""


def _arrival(known: Mapping[str, float], life: int) -> int | None:
    """The period, from today as 0, in which a lot arrived, by the surest thing known of it."""
    if "expiry" in known:
        return min(int(known["expiry"]) + 1 - life, 0)
    if "days_left" in known:
        return min(int(known["days_left"]) - life, 0)
    if "age" in known:
        return 1 - int(known["age"])
    return int(known["delivery"]) if "delivery" in known else None
