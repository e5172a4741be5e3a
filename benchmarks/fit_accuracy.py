"""How well `sellby fit` does, beside least squares: `python -m benchmarks.fit_accuracy`.

With no argument it fits simulated histories whose truth is known. Given a sales file, it sums up
the held-out scores of every series in it.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import sellby
from sellby.cli.terminal import print_table

HISTORIES, DAYS, SOLD_OUT = 500, 180, 0.4
TRUTHS = {
    "normal": {"intercept": 200.0, "slope": 20.0, "sd": 20.0},
    "poisson": {"intercept": 20.0, "slope": 2.0},
}


def recovery() -> None:
    """Each history has prices from 3 to 7, and one stock level that sells out on 40% of days."""
    random, rows = np.random.default_rng(0), []
    for noise, truth in TRUTHS.items():
        price = random.uniform(3, 7, (HISTORIES, DAYS))
        mean = truth["intercept"] - truth["slope"] * price
        demand = random.normal(mean, truth["sd"]) if "sd" in truth else random.poisson(mean)
        stock = np.quantile(demand, 1 - SOLD_OUT, method="lower")
        units, product = np.clip(demand, 0, stock), np.indices(price.shape)[0]
        columns = {"product": product, "price": price, "units": units, "sold_out": demand >= stock}
        sales = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        table = sellby.fit(sales, noise=noise).table()
        lines = [stats.linregress(*pair) for pair in zip(price, units, strict=True)]
        intercepts, slopes = np.array([(line.intercept, -line.slope) for line in lines]).T
        misses = units - intercepts[:, None] + slopes[:, None] * price
        plain = {"intercept": intercepts, "slope": slopes, "sd": misses.std(axis=1, ddof=2)}
        for name, value in truth.items():
            covered = ((table[name] - value).abs() < 1.96 * table[f"{name}_se"]).mean()
            ours = f"{table[name].mean():.4g} ± {table[name].sem():.2g}"
            share = f"{sales['sold_out'].mean():.0%}"
            rows.append((noise, share, name, value, ours, f"{covered:.0%}", plain[name].mean()))
    headers = ("noise", "sold out", "", "truth", "mean fit", "95% intervals cover", "least squares")
    print_table(headers, rows, f"{HISTORIES} simulated histories of {DAYS} days")


def held_out(path: Path, options: dict[str, Any]) -> None:
    """Mean scores over the series, and in how many the fit has the lower one."""
    products = sellby.fit(path, **options).products
    ages = [age for product in products for age in product.ages]
    scores = pd.DataFrame([age.held_out.model_dump() for age in ages if age.held_out])
    rows = []
    for measure in ("log_loss", "error"):
        for way in ("", "least_squares_", "mean_"):
            column = scores[way + measure]
            wins = int((scores[measure] < column - 1e-6 * column.abs()).sum()) if way else ""
            rows.append((measure, way.strip("_") or "fit", column.mean(), column.median(), wins))
    title = f"{path.name}: {len(scores)} of {len(ages)} series have held-out days"
    print_table(
        ("score", "forecast", "mean", "median", "series where the fit is lower"), rows, title
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sales", nargs="?", type=Path)
    for name in ("price", "units", "stockout", "by", "form", "noise", "controls"):
        parser.add_argument(f"--{name}", default=argparse.SUPPRESS, help="as for sellby fit")
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", sellby.SellbyWarning)
    if path := options.pop("sales"):
        held_out(path, options)
    else:
        recovery()


if __name__ == "__main__":
    main()
