"""Made-up sales for the tests of `forecast`, `advise` and `backtest`."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2025-01-06")  # A Monday.
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.6, 0.7])


def day(number):
    return f"{START + pd.Timedelta(days=number):%Y-%m-%d}"


def long_table(units, **columns):
    """A row for each cell of `units`, which is days by products. `columns` broadcast to it."""
    units = np.asarray(units).reshape(len(units), -1)
    days, products = units.shape
    table = {
        "date": np.repeat([day(n) for n in range(days)], products),
        "product": np.tile([f"p{n}" for n in range(products)], days),
        "units": units.ravel(),
    }
    for name, values in columns.items():
        table[name] = np.broadcast_to(values, units.shape).ravel()
    return pd.DataFrame(table)


def weekly_means(days, sizes):
    return np.resize(WEEK, days)[:, None] * np.asarray(sizes)


def poisson_shop(days=70, sizes=(40, 12, 3), seed=0, **columns):
    return long_table(np.random.default_rng(seed).poisson(weekly_means(days, sizes)), **columns)
