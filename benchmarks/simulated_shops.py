"""Simulated shops whose true demand is known, for judging price advice. No sellby code is used."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

Array = NDArray[np.float64]
FORMS = ("elastic", "linear", "exponential", "logit")
PRICINGS = ("weekly", "seasonal", "rare", "constant", "shuffled")
_FIRST_DAY = pd.Timestamp("2024-01-01")
_WEEK = np.array([0.85, 0.85, 0.9, 1.0, 1.15, 1.35, 0.9])
_CATEGORIES = 4


@dataclass
class Shop:
    """Each product's truth. `level` is mean demand at the `base` price, by day and product."""

    form: str
    base: Array
    cost: Array
    elasticity: Array
    dispersion: Array
    level: Array
    season: Array
    random: np.random.Generator

    def mean(self, day: int | slice, price: Array) -> Array:
        """Mean demand. Every form has the product's elasticity at its base price."""
        change, slope = price / self.base - 1, self.elasticity
        response = {
            "elastic": lambda: (1 + change) ** slope,
            "linear": lambda: np.maximum(1 + slope * change, 0.01),
            "exponential": lambda: np.exp(slope * change),
            "logit": lambda: 2 / (1 + np.exp(-2 * slope * change)),
        }[self.form]()
        return self.level[day] * response

    def best_profit(self, day: int, price: Array) -> Array:
        """Each product's expected profit at this price, with the order that is best for it."""
        mean, size = self.mean(day, price), 1 / self.dispersion
        demand = stats.nbinom(size, size / (size + mean))
        order = demand.ppf(np.clip(1 - self.cost / price, 1e-9, 1))
        units = np.arange(order.max() + 1)[:, None]
        return price * (demand.sf(units) * (units < order)).sum(axis=0) - self.cost * order

    def draw(self, days: slice, price: Array) -> Array:
        """The demand on some days."""
        mean, size = self.mean(days, price), 1 / self.dispersion
        return self.random.negative_binomial(size, size / (size + mean)).astype(float)

    def rows(self, first: int, price: Array, units: Array, sold_out: Array) -> pd.DataFrame:
        """Days from the `first` on, as a sales file has them."""
        days, products = units.shape
        return pd.DataFrame(
            {
                "date": np.repeat(
                    _FIRST_DAY + pd.to_timedelta(first + np.arange(days), "D"), products
                ),
                "product": np.tile([f"item {n}" for n in range(products)], days),
                "category": np.tile(np.arange(products) % _CATEGORIES, days),
                "price": np.broadcast_to(price, units.shape).ravel(),
                "units": units.ravel(),
                "sold_out": sold_out.ravel().astype(int),
                "unit_cost": np.tile(self.cost, days),
            }
        )


def make_shop(seed: int, form: str, products: int, days: int) -> Shop:
    """A shop with a weekly pattern, a season for each category, and levels that wander."""
    random = np.random.default_rng(seed)
    category = np.arange(products) % _CATEGORIES
    base = random.uniform(1.5, 8, products).round(1)
    typical = random.uniform(-3.2, -0.9, _CATEGORIES)[category]
    elasticity = np.minimum(typical + random.normal(0, 0.35, products), -0.3)
    phase = random.uniform(0, 2 * np.pi, _CATEGORIES)[category]
    season = np.sin(2 * np.pi * np.arange(days)[:, None] / 365 + phase)
    drift = np.cumsum(random.normal(0, 0.015, (days, products)), axis=0)
    weather = random.normal(0, 0.06, (days, 1))
    level = np.exp(random.uniform(2, 4.8, products) + 0.3 * season + drift + weather)
    level *= np.resize(_WEEK, days)[:, None]
    cost = (base * random.uniform(0.3, 0.65, products)).round(2)
    return Shop(
        form, base, cost, elasticity, random.uniform(0.01, 0.06, products), level, season, random
    )


def past_sales(shop: Shop, days: int, pricing: str) -> pd.DataFrame:
    """The first `days`, with stock that runs out on about one day in five.

    Prices change each week at random, follow the season as well, change about every six weeks,
    never change, or change each week and are then shuffled so that they explain nothing.
    """
    random, products = shop.random, len(shop.base)
    every = 42 if pricing == "rare" else 7
    spells = (np.arange(days)[:, None] + random.integers(every, size=products)) // every
    change = np.take_along_axis(random.normal(0, 0.08, (days, products)), spells, axis=0)
    if pricing == "seasonal":
        change = 0.6 * change + 0.12 * shop.season[:days]
    price = (shop.base * np.exp(change * (pricing != "constant"))).round(2)
    demand = shop.draw(slice(days), price)
    stock = np.ceil(shop.mean(slice(days), price) * random.uniform(1.05, 1.5, demand.shape))
    if pricing == "shuffled":
        price = random.permuted(price, axis=0)
    return shop.rows(0, price, np.minimum(demand, stock), (demand >= stock).astype(float))
