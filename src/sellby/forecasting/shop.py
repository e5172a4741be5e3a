"""The first steps of `forecast`, `advise` and `backtest`: the sales, and what is planned."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sellby import limits
from sellby.arrays import Indices
from sellby.errors import InputError, SellbyWarning, require_whole
from sellby.files import PathLike
from sellby.forecasting.outlook import Outlook
from sellby.forecasting.planning import apply_plans, public_holidays, usual_outlook
from sellby.sales.history import History
from sellby.sales.options import SalesOptions, Table
from sellby.sales.products import matching
from sellby.sales.reading import read_history
from sellby.tabular.writing import check_target, write_table


@dataclass
class Shop:
    """A sales file as read: its `history`, and the products that were asked for.

    `notes` gathers what holds for the whole file, to be said once.
    """

    history: History
    wanted: Indices
    options: SalesOptions
    notes: list[str]

    def outlook(
        self, periods: int, future: Table | None, at: Mapping[str, Any] | None, country: str | None
    ) -> Outlook:
        """The coming `periods`, with the plans in `future` and the controls `at`."""
        history = self.history
        outlook = usual_outlook(history, periods, public_holidays(history, country, periods))
        table = None if future is None else self.options.read(future)
        self.notes += apply_plans(history, outlook, at or {}, table, self.options)
        warn(table.warnings if table else ())
        return outlook

    def rows(self, products: Indices, periods: int, columns: Mapping[str, Any]) -> pd.DataFrame:
        """A table with a row for each of the first coming `periods` and of `products`.

        Each of `columns` is an array of periods by all products, or has one value a product.
        """
        history, own = self.history, {"date", *columns}
        labels = {
            f"{title} (label)" if title in own else title: np.tile(
                np.array(
                    [history.spellings[title, history.keys[p][place]] for p in products], object
                ),
                periods,
            )
            for place, title in enumerate(history.columns.by)
        }
        dates = [self.date(history.periods + ahead) for ahead in range(periods)]
        figures = {
            name: np.broadcast_to(
                grid[:periods] if np.ndim(grid) == 2 else grid, (periods, len(history.keys))
            )[:, products].ravel()
            for name, grid in columns.items()
        }
        return pd.DataFrame(labels | {"date": np.repeat(dates, len(products))} | figures)

    def date(self, period: int) -> Any:
        """A period as tables give it: an ISO date, or its number."""
        when = self.history.calendar.when(period)
        return when.isoformat() if self.history.calendar.dated else when


def read_shop(sales: Table, options: SalesOptions, as_of: Any, facts: Sequence[str] = ()) -> Shop:
    """Read the sales up to `as_of`, with the further columns `facts` if the file has them."""
    history, notes, doubts = read_history(sales, options, as_of, facts)
    wanted = np.arange(len(history.keys))
    if options.product is not None:
        keys = set(matching(history.keys, options.product, history.source, history.columns.by))
        wanted = np.flatnonzero([key in keys for key in history.keys])
    warn(doubts)
    if not history.columns.shows_sold_out:
        notes.append("no column marks sold-out days (--stockout), so sales are taken for demand")
    return Shop(history, wanted, options, notes)


def check_days(days: int) -> int:
    """The number of periods to cover, or InputError."""
    return require_whole("--days", days, 1, limits.FORECAST_PERIODS)


def check_rows(shop: Shop, periods: int) -> None:
    """Refuse a forecast that would not fit in memory."""
    if len(shop.history.keys) * periods > limits.FORECAST_ROWS:
        fault = f"{len(shop.history.keys):,} products for {periods} periods"
        raise InputError(f"--days: {fault} are past the limit of {limits.FORECAST_ROWS:,} rows")


def warn(messages: Iterable[str]) -> None:
    """Give each message as a warning."""
    for message in messages:
        warnings.warn(message, SellbyWarning, stacklevel=4)


def save_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a result as .csv, .tsv or .xlsx, with whole numbers as such and NaN left empty."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return None if np.isnan(value) else int(value) if value.is_integer() else value
        return value

    check_target(path, [])
    rows = table.itertuples(index=False, name=None)
    write_table(path, list(table), ([cell(value) for value in row] for row in rows))


def rounded(amounts: Any, digits: int = 4) -> Any:
    """Amounts to some significant figures, but never past the units or below a thousandth."""
    with np.errstate(all="ignore"):
        places = np.nan_to_num(digits - 1 - np.floor(np.log10(np.abs(amounts))), posinf=0)
    scale = 10.0 ** np.clip(places, 0, 3)
    return np.rint(amounts * scale) / scale
