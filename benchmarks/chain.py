"""Time `sellby advise` on a simulated chain: `python -m benchmarks.chain --products N`.

Each product of each store has its own level, drift, weekdays and promotions, a life of 3 to 10
days, a lead time of 1 to 3, a case size, stickers, and stock of every age. Memory is measured as in
`benchmarks.catalogue`.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.catalogue import measure, print_cost
from sellby.parallel.executor import cores

_STORES, _CATEGORIES = 20, 12
_LAST_DAY = "2025-06-10"


def labels(products: int) -> pd.DataFrame:
    """The store and the article of each product."""
    article, store = np.divmod(np.arange(products), _STORES)
    names = {"store": ("S", store), "product": ("A", article)}
    return pd.DataFrame(
        {key: pd.Categorical([f"{sign}{n:04}" for n in x]) for key, (sign, x) in names.items()}
    )


def demand(products: int, days: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """[day, product]: the units sold, and the price as a share of the regular one."""
    random, day = np.random.default_rng(seed), np.arange(days)[:, None]
    level = random.normal(np.log(8), 1.1, products).clip(np.log(0.3), np.log(500))
    drift = random.normal(0, 0.015, (days, products)).cumsum(axis=0)
    weekdays = np.log([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.85])[:, None] * random.gamma(
        6, 1 / 6, products
    )
    season = random.uniform(0, 0.3, products) * np.cos(day / 58.1 + random.uniform(0, 7, products))
    promoted = (random.random((days // 7 + 1, products)) < 0.06).repeat(7, axis=0)[:days]
    share = np.where(promoted, 0.8, 1.0)
    mean = np.exp(level + drift + weekdays[day[:, 0] % 7] + season) * share**-1.8
    return random.poisson(mean * random.gamma(16, 1 / 16, mean.shape)), share


def write_chain(folder: Path, products: int, days: int) -> None:
    """Write sales.parquet, products.csv and stock.csv."""
    random, keys = np.random.default_rng(1), labels(products)
    units, share = demand(products, days)
    article = np.arange(products) // _STORES
    price = np.round(10 ** random.uniform(0, 1, article[-1] + 1), 1)[article] - 0.01
    sales = keys.iloc[np.tile(np.arange(products), days)].assign(
        date=pd.date_range(end=_LAST_DAY, periods=days).repeat(products),
        category=pd.Categorical.from_codes(
            np.tile(article % _CATEGORIES, days), pd.Index([f"C{n}" for n in range(_CATEGORIES)])
        ),
        units=units.ravel().astype(np.int32),
        price=np.round(price * share, 2).ravel(),
        promo=(share < 1).ravel(),
    )
    sales.to_parquet(folder / "sales.parquet", index=False)
    life, lead = random.integers(3, 11, products), random.integers(1, 4, products)
    recent = units[-14:].mean(axis=0)
    keys.assign(
        shelf_life=life,
        lead_time=lead,
        case_size=np.where(recent > 4, random.choice([1, 4, 6], products), 1),
        unit_cost=np.round(price * random.uniform(0.4, 0.7, products), 2),
    ).to_csv(folder / "products.csv", index=False)
    counts = {
        f"stock_{age}": random.poisson(recent * 0.6 ** (age - 1)) * (age <= life)
        for age in range(1, 11)
    }
    due = {f"due_{day}": random.poisson(recent) * (day < lead) for day in (1, 2)}
    keys.assign(**counts, **due).to_csv(folder / "stock.csv", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options, such as --scheduler, go to the command."
    )
    parser.add_argument("--products", type=int, default=10_000)
    parser.add_argument("--history", type=int, default=365, help="days of sales")
    parser.add_argument("--command", choices=["advise", "forecast"], default="advise")
    options, passed_on = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_chain(folder, options.products, options.history)
        out = folder / "list.csv"
        command = [options.command, folder / "sales.parquet", "--out", out]
        if options.command == "advise":
            command += ["--products", folder / "products.csv", "--stock", folder / "stock.csv"]
        status, seconds, peak = measure(
            [sys.executable, "-m", "sellby", *map(str, command), *passed_on]
        )
        if out.exists():
            table = pd.read_csv(out)
            statuses = table["status"].value_counts().to_dict() if "status" in table else ""
            print(f"rows         {len(table):,} on {cores()} cores {statuses}")
            print_cost(seconds, peak, options.products, out)
    sys.exit(status)


if __name__ == "__main__":
    main()
