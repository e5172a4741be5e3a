"""One age or period as plain numbers: its allowed prices, its demand and its profit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.brute_force.demand import Demand
from benchmarks.brute_force.search import Array, Curve, Effort, maximise

Table = Mapping[str, Any]

# A mean this far below zero, as a share of its terms, is zero but for rounding.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Best:
    """The best decision at one state, and its value."""

    value: float
    prices: list[float]
    order_quantity: float | None = None
    booking_limit: float | None = None


class Market:
    """An entry of `ages` or `periods`, with the costs that the problem gives it."""

    def __init__(self, problem: Table, entry: Table, expires: bool) -> None:
        self.demand = Demand(entry["demand"], problem.get("floor_demand", True))
        self.unit_cost = problem.get("unit_cost", 0.0)
        self.penalty = entry.get("shortage_cost", 0.0)
        self.backup = problem.get("shortage") == "backup"
        salvage = problem.get("salvage_value", 0.0) if expires else 0.0
        self.per_leftover = salvage - problem.get("holding_cost", 0.0)
        self.rungs, self.low, self.high = _price_set(entry["price"])
        self.largest_mean = self.smallest_mean = 0.0

    def ceiling(self, newer: Any, older: Any) -> Any:
        """The highest price in range, rung or not, at which mean demand is not negative."""
        slope = self.demand.table.get("slope", 0.0)
        if not slope:
            return self.high
        return np.minimum(self.high, self.demand.mean(0.0, newer, older) / slope * (1 + 1e-13))

    @property
    def most_demand(self) -> float:
        return self.demand.extremes(self.largest_mean)[1]

    @property
    def sharpness(self) -> float:
        """How many standard deviations the price can move demand by, up to 64."""
        if self.demand.atoms is not None:
            return 64.0
        spread = float(self.demand.spread(self.largest_mean))
        return min((self.largest_mean - self.smallest_mean) / (spread + 1e-300), 64.0)

    def profit(self, stock: Array, price: Array, mean: Array) -> Array:
        """Expected profit in the period, before the cost of the order."""
        paid_for, rest = self.profit_terms(stock, mean)
        return price * paid_for + rest

    def profit_terms(self, stock: Array, mean: Array) -> tuple[Array, Array]:
        """The units that earn the price, and the part of the profit that has no price in it."""
        leftover, demanded = self.demand.leftover(stock, mean), self.demand.expected(mean)
        sales = stock - leftover
        rest = self.per_leftover * leftover - self.penalty * (demanded - sales)
        return np.broadcast_to(demanded, sales.shape) if self.backup else sales, rest

    def best_price(
        self, objective: Callable[[Array], Array], low: Array, high: Array, scan: int, rounds: int
    ) -> tuple[Array, Array]:
        """The best value and allowed price in each [low, high]; −∞ where there is none."""
        rungs = self.rungs
        if rungs is None:
            prices = low[..., None] + np.maximum(high - low, 0)[..., None] * np.linspace(0, 1, scan)
            value, price = maximise(objective, prices, rounds=rounds, peaks=3)
            return np.where(low <= high * (1 + ROUNDING), value, -np.inf), price
        allowed = (rungs >= low[..., None] * (1 - ROUNDING)) & (rungs <= high[..., None])
        prices = np.broadcast_to(rungs, allowed.shape)
        return maximise(
            lambda price: np.where(allowed, objective(price), -np.inf), prices, rounds=0, peaks=1
        )

    def best_own_price(
        self, objective: Callable[[Array], Array], states: int, effort: Effort
    ) -> tuple[Array, Array]:
        """The same, at each of several states, for a market with no neighbours."""
        low, high = np.full(states, self.low), np.full(states, self.high)
        scan = int((13 + self.sharpness) * effort.density)
        return self.best_price(objective, low, high, scan, 7 if self.sharpness > 20 else 4)

    def order_terms(self, order: Array, mean: Array, future: Curve) -> tuple[Array, Array]:
        """`profit_terms` of fresh units, with their cost and the worth of those left over."""
        paid_for, rest = self.profit_terms(order, mean)
        later = self.demand.worth_of_leftover(future, order, mean)
        return paid_for, rest + later - self.unit_cost * order

    def orders_to_try(self, mean: Array, future: Curve, whole: bool, effort: Effort) -> Array:
        """Orders across today's demand, and across every bend of tomorrow's value."""
        mean, top = mean[..., None], self.most_demand + future.bends[-1]
        if whole and top < 64:
            return np.arange(top + 2) + 0 * mean
        spread, steps = self.demand.spread(mean), np.linspace(-1, 1, int(12 * effort.density))
        # Tomorrow's bends matter less, the more today's noise blurs them.
        blur = float(spread.min()) / 2 if self.demand.atoms is None else 0.0
        bends = future.bends
        if blur > 1e-9 * top:
            bends = bends[np.unique(np.floor(bends * effort.density / blur), return_index=True)[1]]
        parts = [mean + 3 * spread * steps, mean + bends, top * (steps[::2] + 1) / 2, [top]]
        if self.demand.atoms is not None:
            parts.append(mean + self.demand.atoms[:: -(-len(self.demand.atoms) // 32)])
        orders = np.concatenate([np.maximum(part, 0 * mean) for part in parts], -1)
        return np.sort(np.round(orders) if whole else orders, -1)

    def best_order(
        self, price: Array, mean: Array, future: Curve, whole: bool, effort: Effort
    ) -> tuple[Array, Array]:
        """The best value and order at each given price and mean."""

        def objective(order: Array) -> Array:
            order = np.round(order) if whole else order
            paid_for, rest = self.order_terms(order, mean[..., None], future)
            return price[..., None] * paid_for + rest

        scan = self.orders_to_try(mean, future, whole, effort)
        complete = whole and np.diff(scan).max() <= 1
        rounds = 0 if complete else 4 if self.demand.atoms is None else 7
        value, order = maximise(objective, scan, rounds=rounds, peaks=3)
        return value, np.round(order) if whole else order


def _price_set(price: Any) -> tuple[Array | None, float, float]:
    if not isinstance(price, Mapping):
        rungs = np.unique(np.array(price, float))
    elif "step" in price:
        count = np.floor((price["max"] - price["min"]) / price["step"] + 1e-9) + 1
        rungs = price["min"] + price["step"] * np.arange(count, dtype=float)
    elif price["min"] == price["max"]:
        rungs = np.array([price["min"]], float)
    else:
        return None, float(price["min"]), float(price["max"])
    return rungs, float(rungs[0]), float(rungs[-1])


def numbers_of_period(data: Any, period: int, key: str = "") -> Any:
    if isinstance(data, Mapping):
        return {name: numbers_of_period(entry, period, name) for name, entry in data.items()}
    if key in ("ages", "periods"):
        return [numbers_of_period(entry, period) for entry in data]
    if isinstance(data, list | tuple) and key not in ("price", "values", "initial_stock"):
        return data[(period - 1) % len(data)]
    return data


def read_markets(problem: Table, period: int = 1) -> list[Market]:
    """The markets with one period's numbers, and no price that makes a mean negative."""
    problem = numbers_of_period(problem, period)
    entries = problem.get("ages") or problem["periods"]
    markets = [Market(problem, entry, i == len(entries) - 1) for i, entry in enumerate(entries)]
    # A neighbour's higher price only adds demand, so the allowed set has a highest corner.
    for _ in range(10_000):
        highs = [0.0, *(market.high for market in markets), 0.0]
        for index, market in enumerate(markets):
            market.high = min(market.high, float(market.ceiling(highs[index], highs[index + 2])))
            if market.high < market.low * (1 - ROUNDING):
                raise ValueError("every allowed price makes some mean demand negative")
            market.high = max(market.high, market.low)
            if market.rungs is not None:
                market.rungs = market.rungs[market.rungs <= market.high]
                market.high = float(market.rungs[-1])
        if highs[1:-1] == [market.high for market in markets]:
            break
    lows = [0.0, *(market.low for market in markets), 0.0]
    for index, market in enumerate(markets):
        mean = market.demand.mean
        market.largest_mean = max(float(mean(market.low, highs[index], highs[index + 2])), 0.0)
        market.smallest_mean = max(float(mean(market.high, lows[index], lows[index + 2])), 0.0)
    return markets
