"""Prices that a shop keeps in a table of their own, joined to its sales."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sellby.arrays import Floats, Indices
from sellby.errors import InputError
from sellby.sales.columns import date_column
from sellby.sales.options import SalesOptions
from sellby.sales.products import Key, match_rows
from sellby.sales.vocabulary import candidates
from sellby.tabular.names import listed
from sellby.tabular.sheet import Sheet


def join_prices(
    table: Sheet,
    options: SalesOptions,
    labels: Sequence[str],
    keys: Sequence[Key],
    product: Indices,
    day: Floats | None,
    dated: bool,
) -> tuple[Floats, Floats | None]:
    """The price, and the cost if `table` has one, for each row of sales of `product` on `day`.

    A price with a date holds from then until the next. One without holds throughout.
    """
    titles, costs = list(table.columns), candidates(list(table.columns), "cost")
    prices = candidates([title for title in titles if title not in costs], "price")
    if len(prices) != 1:
        mend = f"call one of {listed(prices or titles)} `price`"
        raise InputError(f"{table.source}: --prices: cannot tell which column holds them; {mend}")
    date = date_column(table, options.date if table.find(options.date or "") else None)
    if date and day is None:
        raise InputError(f"{table.source}: --prices has dates, and the sales have none; add them")
    since = np.zeros(len(table))
    if date:
        since = (
            table.days(date, options.date_order, lambda *_: True) if dated else table.numbers(date)
        )
    if np.isnan(since).any():
        where = f"row {table.lines[np.isnan(since).argmax()]}, `{date}`"
        raise InputError(f"{table.source}: {where}: not a date as the sales have them; correct it")
    rows, products = match_rows(table, labels, keys)
    when = np.nan_to_num(day) if date and day is not None else np.zeros(len(product))
    sales = pd.DataFrame({"product": product, "day": when}).sort_values("day", kind="stable")

    def joined(title: str) -> Floats:
        values = table.numbers(title)[rows]
        known = pd.DataFrame({"product": products, "day": since[rows], "value": values}).dropna()
        if (known.groupby(["product", "day"])["value"].nunique() > 1).any():
            mend = "give one for each product and date, or add the column that tells them apart"
            raise InputError(f"{table.source}: a product has two values of `{title}`; {mend}")
        merged = pd.merge_asof(sales, known.sort_values("day"), on="day", by="product")
        return merged["value"].set_axis(sales.index).sort_index().to_numpy(dtype=float)

    return joined(prices[0]), joined(costs[0]) if len(costs) == 1 else None
