"""Price advice on simulated shops: `python -m benchmarks.prices [moves|explore]`."""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import sellby
from benchmarks.simulated_shops import FORMS, PRICINGS, Array, make_shop, past_sales

_PRODUCTS, _DAYS = 40, 365
_DAYS_BEFORE = 84


def judge_moves(seed: int, form: str, pricing: str, products: int = _PRODUCTS) -> Array:
    """The gain won, the gain within a 10% move, and how many products moved and lost over 2%."""
    shop = make_shop(seed, form, products, _DAYS + 1)
    table = sellby.advise(past_sales(shop, _DAYS, pricing), shelf_life=1, workers=1).table
    table = table.set_index("product").loc[[f"item {n}" for n in range(products)]]
    current, advised = (table[name].to_numpy() for name in ("current_price", "price"))
    held, won = (shop.best_profit(_DAYS, price) for price in (current, advised))
    best = np.max([shop.best_profit(_DAYS, current * f) for f in np.linspace(0.9, 1.1, 21)], axis=0)
    moved, lost = (advised != current).sum(), (won < 0.98 * held).sum()
    return np.array([(won - held).sum(), (best - held).sum(), moved, lost])


def closed_loop(
    seed: int, form: str, *, explore: bool, weeks: int = 26, products: int = 12
) -> float:
    """The profit of following each week's list, after twelve weeks of prices that never moved."""
    shop = make_shop(seed, form, products, _DAYS_BEFORE + 7 * weeks)
    sales, profit = past_sales(shop, _DAYS_BEFORE, "constant"), 0.0
    names = [f"item {n}" for n in range(products)]
    for first in range(_DAYS_BEFORE, _DAYS_BEFORE + 7 * weeks, 7):
        rules: dict[str, Any] = {"explore": explore, "hold_prices": not explore}
        table = sellby.advise(sales, shelf_life=1, days=7, workers=1, **rules).table
        price, order = (
            table.pivot(index="date", columns="product", values=name)[names].to_numpy()
            for name in ("price", "order_quantity")
        )
        demand = shop.draw(slice(first, first + 7), price)
        sold = np.minimum(demand, order)
        profit += float((price * sold - shop.cost * order).sum())
        sales = pd.concat([sales, shop.rows(first, price, sold, demand >= order)])
    return profit


def main(parts: list[str]) -> None:
    """Print a Markdown table for each part."""
    warnings.simplefilter("ignore", sellby.SellbyWarning)
    if "moves" in parts:
        print("| Past prices | Gain won | Prices moved | Products that lose over 2% |")
        print("| --- | --- | --- | --- |")
        for row, pricing in enumerate(PRICINGS):
            shops = [judge_moves(10 * row + n, form, pricing) for n, form in enumerate(FORMS)]
            won, possible, moved, lost = np.sum(shops, axis=0)
            shares = (won / possible, *(n / (_PRODUCTS * len(FORMS)) for n in (moved, lost)))
            print(f"| {pricing} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
    if "explore" in parts:
        print("\n| True demand | Prices held | With --explore | Gain |\n| --- | --- | --- | --- |")
        for seed, form in enumerate(FORMS, 100):
            held, tested = (closed_loop(seed, form, explore=flag) for flag in (False, True))
            print(
                f"| {form} | {held:,.0f} | {tested:,.0f} | {tested / held - 1:+.1%} |", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:] or ["moves", "explore"])
