"""Forecasts against statsforecast's AutoETS: `python -m benchmarks.forecasts [FILE]`.

Both forecast the last week of 1,000 series from the days before it, on one thread, after a small
run that pays for imports and compiling. Neither is told of coming prices or promotions. The series
are those of `benchmarks.chain`, or the first of a sales FILE.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sellby
from benchmarks.chain import write_chain
from sellby.forecasting.shop import read_shop
from sellby.sales.options import SalesOptions

_SERIES, _DAYS = 1_000, 7


def _daily_units(path: Path) -> pd.DataFrame:
    """A row for each series and day, with nothing but the units sold."""
    history = read_shop(path, SalesOptions(), None).history
    units = np.nan_to_num(history.units[:, :_SERIES]).astype(float)
    dates = pd.to_datetime([history.calendar.when(day) for day in range(len(units))])
    table = pd.DataFrame(units, index=pd.Index(dates, name="date"))
    return table.melt(var_name="product", value_name="units", ignore_index=False).reset_index()


def _sellby(sales: pd.DataFrame) -> pd.Series:
    table = sellby.forecast(sales, days=_DAYS).table
    return table.set_index([table["product"].astype(int), pd.to_datetime(table["date"])])["mean"]


def _auto_ets(sales: pd.DataFrame) -> pd.Series:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    names = {"product": "unique_id", "date": "ds", "units": "y"}
    models = StatsForecast([AutoETS(season_length=7)], freq="D")
    table = models.forecast(df=sales.rename(columns=names), h=_DAYS)
    return table.set_index(["unique_id", "ds"])["AutoETS"].clip(lower=0)


def main(arguments: list[str]) -> None:
    """Print each forecaster's processor time and errors."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        if not arguments:
            write_chain(Path(folder), _SERIES, 365 + _DAYS)
        sales = _daily_units(Path(arguments[0]) if arguments else Path(folder, "sales.parquet"))
    known = sales["date"] <= sales["date"].max() - pd.Timedelta(days=_DAYS)
    sold = sales[~known].set_index(["product", "date"])["units"]
    print(f"{sales['product'].nunique():,} series of {sales['date'].nunique()} days")
    forecasters: dict[str, Callable[[pd.DataFrame], pd.Series]]
    forecasters, seconds = {"sellby": _sellby, "AutoETS": _auto_ets}, []
    for name, forecast in forecasters.items():
        with threadpool_limits(1):
            forecast(sales[known & (sales["product"] < 10)])
            start = time.process_time()
            means = forecast(sales[known])
        seconds.append(time.process_time() - start)
        errors = means.reindex(sold.index.tolist()).fillna(0).to_numpy() - sold.to_numpy()
        wape, rmse = np.abs(errors).sum() / sold.sum(), np.mean(errors**2) ** 0.5
        print(f"  {name:12}{seconds[-1]:8.1f} s   WAPE {wape:.1%}   RMSE {rmse:.3f}")
    print(f"  sellby is {seconds[1] / seconds[0]:.3g} times as fast")


if __name__ == "__main__":
    main(sys.argv[1:])
