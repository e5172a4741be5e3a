"""The policy of a seller who believes that nobody switches between ages (4.4.2)."""

from functools import lru_cache

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.policies.batches import Batches, Valuation
from sellby.policies.lattice import Lattice, Offer, most_demand
from sellby.simulation.policy import Actions
from sellby.simulation.prices import candidates, nearest_allowed
from sellby.simulation.shop import Shop

_CELLS = 511


class IgnoringSubstitution:
    """Decide optimally for the problem in which every transfer rate l is zero.

    Transfers only add demand, so prices that are allowed there are allowed in the true problem.
    """

    def __init__(self, shop: Shop) -> None:
        self._shop, self._batches = shop, Batches(shop)
        reach = max(self._reach(phase) for phase in shop.phases)
        self._found = self._valued(self._batches.fitted(reach, _CELLS, self._valued))

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        lives = [self._batches.life(period, age) for age in range(stocks.shape[1] + 1)]
        found, order = self._found, self._found.orders[lives[0]]
        shelf, prices = np.insert(stocks, 0, order, axis=1), []
        for age, life, stock in zip(self._shop.problem.ages, lives, shelf.T, strict=True):
            table = np.broadcast_to(found.prices[life], found.lattice.cells + 1)
            prices.append(nearest_allowed(age.price, np.interp(stock, found.lattice.levels, table)))
        return Actions(np.column_stack(prices), order)

    def _reach(self, phase: int) -> float:
        ages, means = self._shop.today(phase).ages, []
        for number, age in enumerate(ages, 1):
            prices = candidates(age, 65)
            if not len(prices):
                where = f"{self._shop.problem.source}: policy `ignore-substitution`"
                fault = f"without transfers, ages[{number}] has negative demand at every price"
                raise InputError(f"{where}: {fault}; leave it out")
            means.append(float(np.max(age.demand.mean(prices))))
        return most_demand(ages, means)

    def _valued(self, lattice: Lattice) -> Valuation:
        @lru_cache(maxsize=64)
        def offer(phase: int, age: int) -> Offer:
            today = self._shop.today(phase)
            return Offer.at_any_price(lattice, today.ages[age], today.floor_demand)

        return self._batches.valued(lattice, offer)
