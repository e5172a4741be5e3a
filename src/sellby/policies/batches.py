"""Value each batch of stock by itself, from its order to its expiry.

That is exact for markdown. It is exact for substitution too when prices are fixed or when nobody
switches, because ages then affect each other in no way.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.policies.lattice import Lattice, Offer, vertex
from sellby.simulation.shop import Shop

# A batch's situation: the period's phase, its age from 0, and the periods it has left to sell.
Life = tuple[int, int, int]


@dataclass(frozen=True)
class Valuation:
    """The season's expected profit, each fresh batch's order, and the price at each stock level."""

    lattice: Lattice
    expected_profit: float
    orders: dict[Life, float]
    prices: dict[Life, Floats]


class Batches:
    """The batches of a season, gathered by the life that awaits them."""

    def __init__(self, shop: Shop) -> None:
        self.shop = shop
        discount, cycle = shop.problem.discount, shop.cycle
        self._average = shop.periods is None and discount == 1
        repeats = 1.0 if shop.periods else 1 / cycle if self._average else 1 / (1 - discount**cycle)
        self._weights: dict[Life, float] = defaultdict(float)
        for period in range(1, (shop.periods or cycle) + 1):
            if shop.orders_in(period):
                self._weights[self.life(period, 0)] += repeats * discount ** (period - 1)
        opening = enumerate(shop.opening_stock.tolist(), 1) if shop.side_by_side else ()
        self._opening = {self.life(1, age): stock for age, stock in opening}

    def life(self, period: int, age: int) -> Life:
        """The situation of the batch that has this age, from 0, in this period."""
        left, periods = len(self.shop.problem.ages) - age, self.shop.periods
        return self.shop.phase(period), age, min(left, periods - period + 1) if periods else left

    def valued(self, lattice: Lattice, offer: Callable[[int, int], Offer]) -> Valuation:
        """The best orders, and the best prices among those of `offer(phase, age)`."""
        values: dict[Life, Floats] = {}
        prices: dict[Life, Floats] = {}
        for first_phase, first_age, length in (*self._weights, *self._opening):
            future = None
            for lived in reversed(range(length)):
                life = self.shop.phase(first_phase + lived), first_age + lived, length - lived
                if life not in values:
                    values[life], prices[life] = self._period(life, offer(*life[:2]), future)
                future = values[life]
        orders, total = {}, 0.0
        for life, weight in self._weights.items():
            outlay = self.shop.today(life[0]).unit_cost * lattice.levels
            orders[life], profit = self._best_order(lattice, values[life] - outlay)
            total += weight * profit
        if not self._average:
            total += sum(lattice.at(values[life], stock) for life, stock in self._opening.items())
        return Valuation(lattice, total, orders, prices)

    def fitted(self, reach: float, cells: int, value: Callable[[Lattice], Valuation]) -> Lattice:
        """A lattice up to twice the largest batch, found from a rough one up to `reach`."""
        rough = value(Lattice.up_to(reach, 127, self.shop.whole_units))
        largest = max(*rough.orders.values(), *self._opening.values(), 0.0)
        top = min(reach, 2 * largest + 4 * rough.lattice.step)
        return Lattice.up_to(top, cells, self.shop.whole_units)

    def _period(self, life: Life, offer: Offer, future: Floats | None) -> tuple[Floats, Floats]:
        today, age = self.shop.today(life[0]), life[1]
        salvage = today.salvage_value if age == len(today.ages) - 1 else 0.0
        worth = (
            offer.prices * (offer.demand if today.shortage == "backup" else offer.sales)
            + (salvage - today.holding_cost) * offer.leftover
            - today.ages[age].shortage_cost * (offer.demand - offer.sales)
        )
        if future is not None:
            worth += today.discount * offer.carried(future)
        return (worth[0], offer.prices[0]) if len(worth) == 1 else offer.best(worth)[:2]

    def _best_order(self, lattice: Lattice, profits: Floats) -> tuple[float, float]:
        best = int(np.argmax(profits >= profits.max() - 1e-12 * np.abs(profits).max()))
        whole = self.shop.whole_units
        if best in (0, lattice.cells) or (whole and lattice.step == 1):
            return best * lattice.step, float(profits[best])
        near = np.arange(best - 1, best + 2)
        order, profit = vertex(lattice.levels[near], profits[near])
        return float(np.round(order) if whole else order), float(profit)
