"""The best static prices: one for each age or period, all chosen before any demand is seen.

Quantities are the best for those prices (3.2.2.4, 3.5.3), so what the optimal policy earns above
this one is the worth of changing prices, and of nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.policies.batches import Batches, Valuation
from sellby.policies.lattice import Lattice, Offer, most_demand
from sellby.policies.price_search import PriceSearch
from sellby.simulation.noise import quantile
from sellby.simulation.policy import Actions, limit_keeping
from sellby.simulation.prices import best_against
from sellby.simulation.shop import Shop, demand_scales, mean_demands

_COARSEST, _FINEST = 255, 4095
_STARTS = 9
# The search may lower prices, and must then still find the larger order on its lattice.
_HEADROOM = 2.0


@dataclass(frozen=True)
class StaticPolicy:
    """Fixed `prices`, by age or period, and the `expected_profit` computed for them."""

    prices: tuple[float, ...]
    expected_profit: float
    _shop: Shop = field(repr=False)
    _quantity: Callable[[int], float] = field(repr=False)

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        shop = self._shop
        prices = [self.prices if shop.side_by_side else self.prices[period - 1 : period]]
        if shop.family == "allocation":
            kept = np.array(self._quantity(period))
            return Actions(prices, booking_limit=limit_keeping(shop, stocks[:, 0], kept))
        return Actions(prices, self._quantity(period) if shop.orders_in(period) else None)


def best_static(shop: Shop) -> StaticPolicy:
    """Search for the static prices that earn most."""
    model = _Rationed(shop) if shop.family == "allocation" else _Ordered(shop)
    days = [shop.today(phase).markets for phase in shop.phases]
    scales = [demand_scales(markets) for markets in days]

    def room(prices: Floats) -> Floats:
        return np.ravel([mean_demands(d, prices) / s for d, s in zip(days, scales, strict=True)])

    prices = _start(model)
    # Search again if the prices found need a lattice of quite another size.
    for _ in range(3):
        lattice = model.search_lattice(prices)
        search = PriceSearch([m.price for m in days[0]], partial(model.value, lattice), room)
        prices = search.best_from(prices, rugged=shop.whole_units and lattice.step == 1)
        if 0.5 < model.search_lattice(prices).levels[-1] / lattice.levels[-1] < 1.5:
            break
    if not search.allows(prices):
        fault = "no fixed prices keep every mean demand at zero or above in every period"
        raise InputError(f"{shop.problem.source}: policy `static`: {fault}; leave it out")
    profit, quantity = model.outcome(model.lattice(prices, _FINEST), prices)
    return StaticPolicy(tuple(prices.tolist()), profit, shop, quantity)


def _start(model: "_Model") -> Floats:
    """The best among the prices that certain demand would call for, at any one value of a unit."""
    problem = model.shop.problem

    def prices_at(worth: Floats) -> Floats:
        columns = []
        for market in problem.markets:
            columns.append(best_against(market, worth))
            worth = np.minimum((worth + problem.holding_cost) / problem.discount, 1e30)
        return np.column_stack(columns)

    low, high = 0.0, max(2 * prices_at(np.zeros(1)).max(), problem.unit_cost)
    for _ in range(3):
        worth = np.linspace(low, high, _STARTS)
        options = prices_at(worth)
        lattices = [model.search_lattice(row) for row in options]
        best = int(np.argmax([model.value(*pair) for pair in zip(lattices, options, strict=True)]))
        # Only nearly certain demand makes a ridge so sharp that the climb must start on it.
        if lattices[best].cells <= _COARSEST:
            break
        low, high = worth[max(best - 1, 0)], worth[min(best + 1, _STARTS - 1)]
    return options[best]


class _Model:
    """What fixed prices earn, with the quantities that suit them."""

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        size = 2 * len(shop.phases) * len(shop.problem.markets)
        self._offer = lru_cache(size)(self._new_offer)

    def lattice(self, prices: Floats, cells: int) -> Lattice:
        """The stock levels that matter at these prices."""
        raise NotImplementedError

    def search_lattice(self, prices: Floats) -> Lattice:
        """A lattice whose step is small beside the noise, so that it does not blur the answer."""
        markets, coarse = self.shop.problem.markets, self.lattice(prices, _COARSEST)
        means = np.maximum(mean_demands(markets, prices), 0)
        spreads = [
            np.ptp(quantile(market.demand.noise, mean, [0.16, 0.84])) / 2
            for market, mean in zip(markets, means, strict=True)
        ]
        fine_enough = np.mean(spreads) >= 3 * coarse.step or coarse.cells < _COARSEST // 2
        return coarse if fine_enough else self.lattice(prices, _FINEST // 2)

    def outcome(self, lattice: Lattice, prices: Floats) -> tuple[float, Callable[[int], float]]:
        """The expected profit, and each period's order or number of units kept back."""
        raise NotImplementedError

    def value(self, lattice: Lattice, prices: Floats) -> float:
        return self.outcome(lattice, prices)[0]

    def reach(self, prices: Floats) -> float:
        days = (self.shop.today(phase).markets for phase in self.shop.phases)
        return _HEADROOM * max(most_demand(day, mean_demands(day, prices)) for day in days)

    def offers(self, lattice: Lattice, prices: Floats) -> Callable[[int, int], Offer]:
        days = {phase: self.shop.today(phase).markets for phase in self.shop.phases}
        means = {phase: mean_demands(day, prices) for phase, day in days.items()}
        return lambda phase, i: self._offer(lattice, phase, i, prices[i], means[phase][i])

    def _new_offer(
        self, lattice: Lattice, phase: int, index: int, price: float, mean: float
    ) -> Offer:
        today = self.shop.today(phase)
        return Offer(lattice, today.markets[index], price, mean, today.floor_demand)


class _Ordered(_Model):
    def __init__(self, shop: Shop) -> None:
        super().__init__(shop)
        self._batches = Batches(shop)

    def lattice(self, prices: Floats, cells: int) -> Lattice:
        return self._batches.fitted(self.reach(prices), cells, partial(self._valued, prices=prices))

    def outcome(self, lattice: Lattice, prices: Floats) -> tuple[float, Callable[[int], float]]:
        found = self._valued(lattice, prices)
        return found.expected_profit, lambda period: found.orders[self._batches.life(period, 0)]

    def _valued(self, lattice: Lattice, prices: Floats) -> Valuation:
        return self._batches.valued(lattice, self.offers(lattice, prices))


class _Rationed(_Model):
    def lattice(self, prices: Floats, cells: int) -> Lattice:
        top = min(self.shop.problem.capacity, self.reach(prices))
        return Lattice.up_to(top, cells, self.shop.whole_units)

    def outcome(self, lattice: Lattice, prices: Floats) -> tuple[float, Callable[[int], float]]:
        problem, offer = self.shop.problem, self.offers(lattice, prices)
        values, kept = np.zeros(lattice.cells + 1), {}
        for index in reversed(range(len(prices))):
            (values,), (level,) = offer(1, index).rationed(problem.discount * values)
            kept[index + 1] = level * lattice.step
        return lattice.at(values, min(problem.capacity, lattice.levels[-1])), kept.__getitem__
