"""Each family by vectorised enumeration over the file's whole price range: the practical floor."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtr

from benchmarks.baselines.common import (
    Array,
    Table,
    mean,
    mismatch_cost,
    noise,
    price_grid,
    shelf_stocks,
)


def markdown(problem: Table, size: int) -> float:
    """Lost sales, with demand floored at zero."""
    ages, holding = problem["ages"], problem["holding_cost"]
    stocks = np.linspace(0, sum(mean(age, age["price"]["min"]) for age in ages), 4 * size + 1)
    value = np.zeros_like(stocks)
    for age in reversed(ages):
        prices, penalty = price_grid(age, size + 1)[:, None], age["shortage_cost"]
        chances = _demand_chances(age, prices, stocks)
        later = problem.get("discount", 1) * value - (holding + prices + penalty) * stocks
        sold_out = (prices + penalty) * stocks - penalty * (chances @ stocks)[:, None]
        value = (sold_out + _after_demand(later, chances)).max(0)
    # The best order lies between two stocks of the grid: take the top of a parabola.
    profit = value - problem["unit_cost"] * stocks
    below, top, above = profit[profit.argmax() - 1 :][:3]
    return float(top + (above - below) ** 2 / (8 * (2 * top - above - below)))


def allocation(problem: Table, size: int) -> float:
    """Booking limits come from Theorem 5.1, so only prices are enumerated."""
    stocks = np.linspace(0, problem["capacity"], 4 * size + 1)
    value = np.zeros_like(stocks)
    for period in reversed(problem["periods"]):
        prices = price_grid(period, size + 1)[:, None]
        future = problem.get("discount", 1) * value
        keeping = future - prices * stocks
        closed = stocks <= stocks[keeping.argmax(1), None]
        later = np.where(closed, keeping.max(1, keepdims=True), keeping)
        selling = prices * stocks + _after_demand(later, _demand_chances(period, prices, stocks))
        value = np.where(closed, future, selling).max(0)
    return float(value[-1])


def _demand_chances(market: Table, prices: Array, stocks: Array) -> Array:
    """Demand on the grid of stocks, for each price, with the exact expected sales at each stock."""
    spread = market["demand"]["noise"]["sd"]
    z = (stocks - mean(market, prices)) / spread
    cut, tail = np.clip(z, -3, 3), ndtr(-3)
    density = (np.exp(-cut * cut / 2) - np.exp(-4.5)) / np.sqrt(2 * np.pi)
    leftover = spread * (z * (ndtr(cut) - tail) + density) / (1 - 2 * tail)
    return np.diff(np.diff(leftover) / stocks[1], prepend=0, append=1)


def _after_demand(worth: Array, chances: Array) -> Array:
    """E worth((x − D)⁺) at every price and stock: a convolution."""
    count, empty = worth.shape[1], worth[:, :1]
    length = next_fast_len(2 * count, real=True)
    return empty + irfft(rfft(worth - empty, length) * rfft(chances, length), length)[:, :count]


def substitution(problem: Table, size: int) -> float:
    """Two ages and a backup source, so the order is best chosen as a margin above mean demand."""
    fresh, old = problem["ages"]
    first, second = np.meshgrid(price_grid(fresh, 2 * size + 1), price_grid(old, 2 * size + 1))
    fresh_mean, old_mean = mean(fresh, first, second), mean(old, second, first)
    allowed = (fresh_mean >= 0) & (old_mean >= 0)
    earned = ((first - problem["unit_cost"]) * fresh_mean + second * old_mean)[allowed]
    stocks, draws = shelf_stocks(problem, size + 1), noise(fresh, 64)
    excess = np.append(stocks, problem["initial_stock"])[:, None] - old_mean[allowed]
    by_stock = (earned - mismatch_cost(problem, old, excess, noise(old, 64))).max(1)

    margins = np.linspace(draws[0], stocks[-1], 2 * size + 1)
    cost = problem["unit_cost"] * margins + mismatch_cost(problem, fresh, margins, draws)
    left, value = np.maximum(margins[:, None] - draws, 0), np.zeros_like(by_stock)
    for _ in range(problem["horizon"]):
        later = problem.get("discount", 1) * np.interp(left, stocks, value[:-1]).mean(1)
        value = by_stock + (later - cost).max()
    return float(value[-1])
