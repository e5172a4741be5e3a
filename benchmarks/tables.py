"""Time the table reader on a chain's sales: `python -m benchmarks.tables --series N --days N`.

The sales are simulated. Each reading runs in a process of its own, whose processor time and peak
memory are printed. sellby also parses every column, and pandas only loads the file.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import csv, parquet

from sellby.tabular.reading import read_table

TITLES = ("store", "product", "date", "price", "units", "promo")


def write(path: Path, series: int, days: int) -> None:
    """A row for each series and day."""
    random, each = np.random.default_rng(0), np.tile(np.arange(series), days)

    def names(prefix: str, codes: np.ndarray) -> pyarrow.Array:
        return pyarrow.array([f"{prefix}{n:04}" for n in range(codes.max() + 1)]).take(codes)

    dates = np.datetime64("2024-01-01") + np.repeat(np.arange(days), series)
    promo = random.random(len(each)) < 0.1
    price = (random.uniform(1, 9, series)[each] * np.where(promo, 0.8, 1)).round(2)
    units = random.gamma(2, 5, len(each)).round(3)
    columns = [names("S", each // 500), names("P", each % 500), dates, price, units, promo]
    table = pyarrow.table(columns, names=TITLES)
    if path.suffix == ".csv":
        csv.write_csv(table, path)
    else:
        parquet.write_table(table, path, store_schema=False)


def with_sellby(path: Path) -> object:
    sheet = read_table(path, TITLES.__contains__)
    labels = sheet.distinct("store"), sheet.distinct("product")
    numbers = sheet.numbers("price"), sheet.numbers("units"), sheet.flags("promo")
    return labels, numbers, sheet.days("date", None, lambda *_: True)


def with_pandas(path: Path) -> object:
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


def measure(read: Callable[[Path], object], path: Path) -> tuple[float, int]:
    """Seconds of processor time, and the peak bytes of this process."""
    started = time.process_time()
    read(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - started, peak * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=50_000)
    parser.add_argument("--days", type=int, default=730)
    options = parser.parse_args()
    print(f"{options.series * options.days:,} rows of {len(TITLES)} columns")
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        for path in (Path(folder, "sales.parquet"), Path(folder, "sales.csv")):
            fresh.submit(write, path, options.series, options.days).result()
            for name, read in (("sellby", with_sellby), ("pandas", with_pandas)):
                seconds, peak = fresh.submit(measure, read, path).result()
                size = f"{path.name} of {path.stat().st_size / 1e6:,.0f} MB"
                print(f"{size:28} {name}  {seconds:6.1f} s  {peak / 1e9:4.1f} GB", flush=True)


if __name__ == "__main__":
    main()
