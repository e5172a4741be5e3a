"""A shop's shelf, restated with running totals: one day's sales, and a simulator of many days."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.brute_force.demand import Demand
from benchmarks.brute_force.market import Table
from benchmarks.brute_force.search import Array

# From a period and rows of states to the order, the regular price and the discount of each.
Policy = Callable[[int, Array], tuple[Any, Any, Any]]
_NO_LISTS = ("price", "initial_stock", "discounts", "probabilities", "values")


def _on_day(table: Table, period: int) -> Table:
    return {
        key: _on_day(entry, period)
        if isinstance(entry, dict)
        else entry[(period - 1) % len(entry)]
        if isinstance(entry, list) and key not in _NO_LISTS
        else entry
        for key, entry in table.items()
    }


def cycle(table: Table) -> int:
    """After how many periods a problem's lists repeat."""
    lengths = [
        cycle(entry) if isinstance(entry, dict) else len(entry)
        for key, entry in table.items()
        if isinstance(entry, dict | list) and key not in _NO_LISTS
    ]
    return int(np.lcm.reduce([1, *lengths]))


def _taken(stock: Array, customers: Any) -> Array:
    """What customers take from each column of `stock`, going from the first to the last."""
    return np.clip(np.asarray(customers)[..., None] - (stock.cumsum(axis=-1) - stock), 0, stock)


class Day:
    """One period of a shelf's problem file."""

    def __init__(self, problem: Table, period: int) -> None:
        self.keys = keys = dict(_on_day(problem, period))
        self.life, self.lead = keys["shelf_life"], keys.get("lead_time", 0)
        self.sticker = {"days": 0, "discounts": [0.0], "switch": 0, "extra": 0} | keys.get(
            "sticker", {}
        )
        self.noise, self.may_order = keys["demand"]["noise"], keys.get("order_days", True)
        self.whole = self.noise["dist"] in ("poisson", "negbin", "tabulated")
        self.case = keys.get("case_size", int(self.whole))
        self.description = repr(keys | {"order_days": None})
        self._demand = Demand(keys["demand"], floored=True)

    def mean(self, price: Any) -> Array:
        """The mean number of regular customers."""
        if chances := self.noise.get("probabilities"):
            return np.arange(len(chances)) @ chances + np.zeros_like(price)
        return self._demand.mean(price)

    def crowd(self, price: Any, discount: Any) -> Any:
        """The crowd's distribution, from SciPy, before any floor at zero."""
        mean = np.maximum(self.mean(price) * (1 + self.sticker["extra"] * discount), 1e-12)
        sd, name = self._demand.spread(mean), self.noise["dist"]
        if name == "tabulated":
            chances = np.array(self.noise["probabilities"])
            return stats.rv_discrete(values=(np.arange(len(chances)), chances / chances.sum()))
        if self.whole:
            size = 1 / (self.noise.get("dispersion") or np.nan)
            return stats.nbinom(size, size / (size + mean)) if size > 0 else stats.poisson(mean)
        variance = np.log1p((sd / mean) ** 2)
        return {
            "normal": lambda: stats.norm(mean, sd),
            "truncnorm": lambda: stats.truncnorm(-3, 3, mean, sd),
            "uniform": lambda: stats.uniform(mean - 3**0.5 * sd, 12**0.5 * sd),
            "gamma": lambda: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
            "lognormal": lambda: stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2)),
        }[name]()

    def shares(self, discount: Any) -> Array:
        """[..., kind]: bargain hunters, oldest first, switchers and freshest first."""
        extra, oldest = self.sticker["extra"] * discount, self.keys["oldest_first"]
        switch = np.minimum(self.sticker["switch"] * discount, 1)
        parts = np.broadcast_arrays(
            extra, oldest, (1 - oldest) * switch, (1 - oldest) * (1 - switch)
        )
        return np.stack(parts, axis=-1) / np.asarray(1 + extra)[..., None]

    def sell(self, stock: Array, kinds: Array, price: Any, discount: Any) -> tuple[Array, Array]:
        """The stock left by age, and the day's profit before paying for the order."""
        hunters, oldest, switchers, freshest = np.moveaxis(kinds, -1, 0)
        marked = np.arange(self.life) >= self.life - self.sticker["days"]
        left = stock - _taken((stock * marked)[..., ::-1], hunters)[..., ::-1]
        regular = left.sum(axis=-1)
        left = left - _taken(left[..., ::-1], oldest)[..., ::-1]
        switched = _taken((left * marked)[..., ::-1], switchers)[..., ::-1]
        left = left - switched
        left = left - _taken(left, freshest + switchers - switched.sum(axis=-1))
        short = oldest + switchers + freshest - (regular - left.sum(axis=-1))
        sold, keys = stock - left, self.keys
        profit = price * (sold.sum(axis=-1) - discount * (sold * marked).sum(axis=-1))
        profit = profit - keys.get("holding_cost", 0) * left.sum(axis=-1)
        profit = profit + keys.get("salvage_value", 0) * left[..., -1]
        return left, profit - keys.get("shortage_cost", 0) * short

    def cost(self, order: Any) -> Any:
        """What an order costs."""
        return self.keys["unit_cost"] * order + self.keys.get("order_cost", 0) * (order > 0)

    def allows(self, order: Array) -> Any:
        """Which orders may be placed."""
        cases = order / self.case if self.case else np.zeros_like(order)
        fits = (order >= self.keys.get("min_order", 0) - 1e-9) & np.isclose(cases, cases.round())
        return (order == 0) | (
            fits & (order <= self.keys.get("max_order", np.inf) + 1e-9) & self.may_order
        )

    def on_hand(self, states: Array, order: Array) -> Array:
        """The stock by age that today's customers find."""
        return states[:, : self.life] if self.lead else np.column_stack([order, states])

    def tomorrow(self, states: Array, order: Array, left: Array) -> Array:
        """The next states."""
        coming = np.column_stack([states[:, self.life :], order])[:, : self.lead]
        return np.column_stack([coming[:, :1], left[:, :-1], coming[:, 1:]])


def start_of(problem: Table) -> Array:
    """The first state."""
    size = problem["shelf_life"] + problem.get("lead_time", 0) - 1
    return np.array(problem.get("initial_stock", [0] * size), dtype=float)


@dataclass(frozen=True)
class Played:
    """Profit, units wasted and units ordered, each as [period, path]."""

    profit: Array
    waste: Array
    ordered: Array


def simulate(
    problem: Table, policy: Policy, periods: int, paths: int, seed: int, copies: int = 1
) -> Played:
    """Play a policy, with the same customers for any other policy given this seed.

    The paths are repeated `copies` times, so that one call can play several settings of a rule.
    """
    days = [Day(problem, period + 1) for period in range(cycle(problem))]
    random, states = np.random.default_rng(seed), np.tile(start_of(problem), (paths * copies, 1))
    played = np.empty((3, periods, len(states)))
    for period in range(periods):
        day = days[period % len(days)]
        order, price, discount = (
            np.broadcast_to(x, len(states)) for x in policy(period + 1, states)
        )
        if not day.allows(order).all():
            raise ValueError(
                f"the policy orders {order[~day.allows(order)][0]} in period {period + 1}"
            )
        levels, kinds = np.tile(random.random((4, paths)), copies), np.empty((len(states), 4))
        for setting in np.unique(price + 1j * discount):
            rows = (price == setting.real) & (discount == setting.imag)
            kinds[rows] = _customers_of(day, setting.real, setting.imag)(levels[:, rows])
        left, takings = day.sell(day.on_hand(states, order), kinds, price, discount)
        played[:, period] = takings - day.cost(order), left[:, -1], order
        states = day.tomorrow(states, order, left)
    return Played(*played)


def _customers(day: Day, price: float, discount: float) -> Callable[[Array], Array]:
    """A function from uniform levels [4, path] to the customers of each kind."""
    law, shares = day.crowd(price, discount), day.shares(discount)
    if not day.whole:
        return lambda levels: np.maximum(law.ppf(levels[0]), 0)[:, None] * shares
    sizes = np.arange(law.ppf(1 - 1e-9) + 1)
    chances = [min(shares[n] / max(shares[n:].sum(), 1e-300), 1) for n in range(3)]
    # Row n is the distribution function of a split of n, raised by n so that all are in order.
    splits = [(stats.binom.cdf(sizes, sizes[:, None], p) + sizes[:, None]).ravel() for p in chances]
    below = law.cdf(sizes[:-1])

    def drawn(levels: Array) -> Array:
        crowd, kinds = below.searchsorted(levels[0]), []
        for split, level in zip(splits, levels[1:], strict=True):
            kinds.append(split.searchsorted(crowd + level) - crowd * len(sizes))
            crowd = crowd - kinds[-1]
        return np.column_stack([*kinds, crowd]).astype(float)

    return drawn


_CUSTOMERS: dict[str, Callable[[Array], Array]] = {}


def _customers_of(day: Day, price: float, discount: float) -> Callable[[Array], Array]:
    if (key := f"{day.description} {price} {discount}") not in _CUSTOMERS:
        if len(_CUSTOMERS) > 60:
            _CUSTOMERS.clear()
        _CUSTOMERS[key] = _customers(day, price, discount)
    return _CUSTOMERS[key]
