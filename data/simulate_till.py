"""Write simulated_till.csv, a made-up bakery's receipts: `python data/simulate_till.py`."""

import csv
import datetime
from pathlib import Path

import numpy as np

DAYS = 84
FIRST_DAY = datetime.date(2025, 3, 3)
# Demand from Monday to Sunday, against an average open day. The shop is closed on Mondays.
WEEK = (0.0, 0.8, 0.8, 0.85, 1.0, 1.45, 1.1)
# Each article's price, its mean demand on an average open day, and the days it is on sale.
ARTICLES = {
    "baguette": (1.20, 60, range(DAYS)),
    "cinnamon bun": (2.40, 9, range(DAYS - 4, DAYS)),
    "croissant": (1.30, 38, range(DAYS)),
    "hot cross bun": (1.50, 14, range(14, 49)),
    "lemon tart": (3.80, 6, range(DAYS)),
    "rye loaf": (4.20, 8, range(DAYS)),
    "sourdough": (4.80, 15, range(DAYS)),
    "whole cheesecake": (24.00, 0.4, range(DAYS)),
}
# A slip of the finger with its void, and a wedding's order, by day.
ODDITIES = {30: [("croissant", 200), ("croissant", -200)], 80: [("lemon tart", 120)]}


def main() -> None:
    """Draw each day's demand, and split it into the lines of receipts."""
    random, rows = np.random.default_rng(0), []
    for day in range(DAYS):
        trade = WEEK[day % 7] * (1 + day / 400) * random.gamma(150, 1 / 150)
        lines = list(ODDITIES.get(day, ()))
        for article, (_, mean, on_sale) in ARTICLES.items():
            left = int(random.poisson(mean * trade * (day in on_sale)))
            while left:
                lines.append((article, min(left, int(random.integers(1, 3 + mean // 8)))))
                left -= lines[-1][1]
        minutes = np.sort(random.integers(7 * 60, 18 * 60, len(lines)))
        for minute, line in zip(minutes, random.permutation(len(lines)), strict=True):
            (article, quantity), time = lines[line], f"{minute // 60:02}:{minute % 60:02}"
            date = FIRST_DAY + datetime.timedelta(day)
            rows.append((date, time, article, quantity, f"{ARTICLES[article][0]:.2f}"))
    with open(Path(__file__).with_name("simulated_till.csv"), "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("date", "time", "article", "quantity", "unit_price"))
        writer.writerows(rows)


if __name__ == "__main__":
    main()
