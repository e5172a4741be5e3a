"""`sellby.forecast`: from a sales file to each product's coming demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pandas as pd

from sellby.errors import InputError
from sellby.files import PathLike
from sellby.forecasting.model import predict
from sellby.forecasting.shop import check_days, check_rows, read_shop, rounded, save_table
from sellby.sales.columns import Columns
from sellby.sales.options import SalesOptions, Table
from sellby.tabular.names import listed
from sellby.tabular.writing import check_target


@dataclass(frozen=True)
class Forecast:
    """The result of `sellby.forecast`.

    Attributes:
        table: A row for each product and period: its labels, `date`, `mean` and the quantiles.
        columns: Which column of the sales was taken for what.
        notes: What holds for the whole file, such as the days on which the shop was closed.
    """

    table: pd.DataFrame = field(repr=False)
    columns: Columns
    notes: tuple[str, ...]

    def save(self, path: PathLike) -> None:
        """Write the table as .csv, .tsv or .xlsx."""
        save_table(self.table, path)


def forecast(
    sales: Table,
    *,
    out: PathLike | None = None,
    quantiles: Sequence[float] = (0.1, 0.5, 0.9),
    days: int = 1,
    as_of: Any = None,
    future: Table | None = None,
    at: Mapping[str, Any] | None = None,
    country: str | None = None,
    **reading: Any,
) -> Forecast:
    """Forecast the demand for every product of a sales file; see docs/forecasting.md.

    Args:
        sales: A CSV, TSV, Excel or Parquet file, or a DataFrame.
        out: A file to write the table to.
        quantiles: Levels between 0 and 1. That of 0.9 is given in the column `q90`.
        days: How many periods to cover, which are weeks if the file is weekly.
        as_of: The last day known. Later rows are ignored. The default is the file's last date.
        future: A table of planned prices, promotions, holidays and closures.
        at: The value of some controls in every coming period, as in `{"promo": 1}`.
        country: Whose public holidays to allow for, as in "FR" or "DE-BY".
        **reading: Which column holds what, such as `units="qty"`; see docs/sales-files.md.
    """
    options, days, levels = SalesOptions(**reading), check_days(days), _levels(quantiles)
    if out is not None:
        check_target(out, [sales, future, options.prices])
    shop = read_shop(sales, options, as_of)
    check_rows(shop, days)
    prediction = predict(shop.history, shop.outlook(days, future, at, country))
    demand = prediction.demand
    columns = {"mean": demand.mean} | {name: demand.quantile(q) for name, q in levels.items()}
    table = shop.rows(shop.wanted, days, {name: rounded(grid, 5) for name, grid in columns.items()})
    if stopped := [shop.history.name(p) for p in shop.wanted if prediction.dormant[p]]:
        shop.notes.append(f"not selling, and so forecast at 0: {listed(stopped, 5)}")
    result = Forecast(table, shop.history.columns, tuple(shop.notes))
    if out is not None:
        result.save(out)
    return result


def _levels(quantiles: Sequence[Any]) -> dict[str, float]:
    """Each level under the title of its column. 90 means 0.9."""
    levels = {}
    for given in quantiles:
        level = float(given) if isinstance(given, Real) else 0.0
        level = level / 100 if level > 1 else level
        if not 0 < level < 1:
            mend = "give levels between 0 and 1, as in 0.1,0.5,0.9"
            raise InputError(f"--quantiles: {given!r} is not a level; {mend}")
        levels[f"q{100 * level:.10g}"] = level
    return dict(sorted(levels.items(), key=lambda pair: pair[1]))
