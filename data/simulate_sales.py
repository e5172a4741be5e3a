"""Write simulated_sales.csv, a made-up shop's history: `python data/simulate_sales.py`."""

import csv
import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

DAYS = 182
FIRST_DAY = datetime.date(2025, 1, 6)
# Added to the mean from Monday to Sunday, as a share of the mean at the middle price.
WEEK = (-0.08, -0.08, -0.05, 0.0, 0.08, 0.18, -0.05)


class Truth(NamedTuple):
    """The demand for one age. `cross` is per unit of the other age's price; no `sd` is Poisson."""

    prices: tuple[float, ...]
    intercept: float
    slope: float
    cross: float = 0.0
    sd: float | None = None


# Each product's unit cost, and its ages from fresh to old.
SHOP = {
    "cheesecake": (6.0, [Truth((12, 14, 16, 18, 20), 24, 0.9)]),
    "croissant": (0.45, [Truth((1.1, 1.3, 1.5, 1.7, 1.9), 420, 170, sd=22)]),
    "salad": (2.1, [Truth((4.5,), 60, 0, sd=9)]),
    "sourdough": (
        1.6,
        [
            Truth((3.5, 4.0, 4.5, 5.0, 5.5), 260, 40, 14, 12),
            Truth((1.5, 2.0, 2.5, 3.0, 3.5), 70, 26, 10, 7),
        ],
    ),
    "strawberries": (
        1.9,
        [
            Truth((3.0, 3.5, 4.0, 4.5, 5.0), 340, 62, 18, 20),
            Truth((1.5, 2.0, 2.5, 3.0), 110, 42, 12, 10),
        ],
    ),
}


def main() -> None:
    """Draw each day's prices at random, and stock by habit, so that some days sell out."""
    random, rows = np.random.default_rng(0), []
    for name, (cost, ages) in SHOP.items():
        prices = [random.choice(age.prices, DAYS) for age in ages]
        for index, age in enumerate(ages):
            mean = age.intercept - age.slope * prices[index] + age.cross * prices[index - 1]
            stock = np.round((0.6 * mean + 0.5 * mean.mean()) * random.uniform(0.9, 1.1, DAYS))
            mean = np.maximum(mean + mean.mean() * np.resize(WEEK, DAYS), 0)
            demand = random.poisson(mean) if age.sd is None else random.normal(mean, age.sd)
            units = np.clip(np.round(demand), 0, stock)
            for day in range(DAYS):
                date, price = FIRST_DAY + datetime.timedelta(day), f"{prices[index][day]:.2f}"
                sold_out = "yes" if units[day] == stock[day] else "no"
                rows.append((date, name, index + 1, price, int(units[day]), sold_out, cost))
    with open(Path(__file__).with_name("simulated_sales.csv"), "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("date", "product", "age", "price", "units", "sold_out", "unit_cost"))
        writer.writerows(sorted(rows))


if __name__ == "__main__":
    main()
