"""Time `sellby batch` on a made-up catalogue: `python -m benchmarks.catalogue --products N`.

Each product is a three-age markdown problem with its own scale, costs and stock. Memory is the
largest sum, sampled five times a second, of the resident sizes of the command and its workers.
The workers of a Dask cluster are not its own, and are not counted.
"""

import argparse
import hashlib
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from sellby.parallel.executor import cores


def catalogue(products: int) -> pd.DataFrame:
    """No two products are alike, so that no answer can serve twice."""
    draws = iter(np.random.default_rng(0).random((products, 20)).T)

    def between(low: float, high: float) -> np.ndarray:
        return low + (high - low) * next(draws)

    price, volume = 10 ** between(0, 1.5), 10 ** between(1, 3.5)
    columns = {"unit_cost": price * between(0.2, 0.6), "holding_cost": price * between(0, 0.04)}
    for age, (level, share) in enumerate([(1, 1), (0.65, 0.5), (0.35, 0.3)], 1):
        mean, elasticity = volume * share * between(0.7, 1.3), between(1.2, 2.5)
        columns |= {
            f"price_min_{age}": 0.7 * level * price,
            f"price_max_{age}": 1.3 * level * price,
            f"intercept_{age}": mean * (1 + elasticity),
            f"slope_{age}": mean * elasticity / (level * price),
            f"sd_{age}": mean * between(0.1, 0.35),
        }
        if age > 1:
            columns[f"stock_{age}"] = np.ceil(mean * between(0.1, 2))
    names = pd.Index([f"P{number:06}" for number in range(products)], name="product")
    return pd.DataFrame(columns, index=names).round(4)


def markdown_of(row: pd.Series) -> dict[str, Any]:
    """A product of `catalogue` as the keys of a problem file."""
    ages = [
        {
            "price": {end: row[f"price_{end}_{age}"] for end in ("min", "max")},
            "demand": {key: row[f"{key}_{age}"] for key in ("intercept", "slope")}
            | {"noise": {"dist": "normal", "sd": row[f"sd_{age}"]}},
        }
        for age in (1, 2, 3)
    ]
    return {"formulation": "markdown", "ages": ages} | row[["unit_cost", "holding_cost"]].to_dict()


def measure(command: list[str]) -> tuple[int, float, int]:
    """A command's exit status, its seconds, and the peak bytes of all its processes together."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    return process.returncode, time.perf_counter() - started, peak


def print_cost(seconds: float, peak: int, products: int, out: Path) -> None:
    """What a run took, and a checksum by which to compare its list with another run's."""
    print(f"time         {seconds:.1f} s, {1000 * seconds / products:.1f} ms each")
    print(f"peak memory  {peak / 1e6:,.0f} MB")
    print(f"checksum     {hashlib.sha256(out.read_bytes()).hexdigest()[:16]}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other options, such as --workers, go to sellby batch."
    )
    parser.add_argument("--products", type=int, default=10_000)
    options, passed_on = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "catalogue.csv"), Path(folder, "prices.csv")
        catalogue(options.products).to_csv(source)
        command = [sys.executable, "-m", "sellby", "batch", str(source), "--out", str(out)]
        status, seconds, peak = measure([*command, *passed_on])
        if out.exists():
            priced = (pd.read_csv(out)["status"] == "ok").sum()
            print(f"priced       {priced:,} of {options.products:,} products, on {cores()} cores")
            print_cost(seconds, peak, options.products, out)
    sys.exit(status)


if __name__ == "__main__":
    main()
