"""The heuristics H1, H2 and H3 for allocation (5.3.2), each solved again as demand is seen.

They ration up to the period R of the highest price. From R on nothing is kept back and prices are
optimal (5.5.2.2), and the heuristics treat all of that as their last period. If prices only rise,
R is the last period itself. docs/policies.md says how each reads the thesis.
"""

from functools import cached_property

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.policies.capacity_split import CapacitySplit
from sellby.policies.lattice import Lattice, Offer, most_demand
from sellby.problem.families import largest_mean
from sellby.simulation.noise import quantile
from sellby.simulation.policy import Actions, limit_keeping
from sellby.simulation.prices import best_against
from sellby.simulation.shop import Shop

_CELLS = 600
_LOTS = 100
# The thesis splits whole seats. So does H1, where that is neither too coarse nor too slow.
_WHOLE_LOTS = range(20, 201)


class _Heuristic:
    """The one-period answers that all three start from. Periods count from 0 in here."""

    def __init__(self, shop: Shop) -> None:
        self.shop, problem = shop, shop.problem
        self.markets, self.discount = problem.periods, problem.discount
        typical = [best_against(market, np.zeros(1))[0] for market in self.markets]
        self.peak = len(typical) - 1 - int(np.argmax(typical[::-1]))
        means = [largest_mean(self.markets, index) for index in range(len(self.markets))]
        self.top = min(problem.capacity, most_demand(self.markets, means))
        self.lattice = Lattice.up_to(self.top, _CELLS, shop.whole_units)
        # R*_k(x) and its price: before the peak for period k alone, and then for k and all after.
        self.revenue = np.zeros((len(self.markets) + 1, self.lattice.cells + 1))
        self.price = np.zeros_like(self.revenue)
        for index in reversed(range(len(self.markets))):
            offer = self.offer(index)
            worth = offer.prices * offer.sales
            if index >= self.peak:
                worth += self.discount * offer.carried(self.revenue[index + 1])
            self.revenue[index], self.price[index], _ = offer.best(worth)
            # No price is best for no stock, so take that of the first unit.
            self.price[index, 0] = self.price[index, 1]

    def offer(self, index: int) -> Offer:
        floor = self.shop.problem.floor_demand
        return Offer.at_any_price(self.lattice, self.markets[index], floor)

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        index, stock = period - 1, stocks[:, 0]
        if index >= self.peak:
            return Actions(self.price[index, self.lattice.nearest(stock), None], None, stock)
        price, kept = self.ration(index, stock)
        return Actions(price[:, None], None, limit_keeping(self.shop, stock, kept))

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        """The price, and the units kept for later, at each stock."""
        raise NotImplementedError


class H1(_Heuristic):
    """Split the stock between the periods as if none could pass its leftovers on (5.3.2.1)."""

    def __init__(self, shop: Shop) -> None:
        super().__init__(shop)
        if self.top == shop.problem.capacity and self.top in _WHOLE_LOTS:
            self._lots = Lattice(1.0, int(self.top))
        else:
            self._lots = Lattice.up_to(self.top, _LOTS, shop.whole_units)
        self._shares: dict[tuple[int, int], int] = {}

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        lots = np.minimum(stock / self._lots.step + 1e-9, self._lots.cells)
        fewer = lots.astype(np.intp)
        more = fewer + (lots - fewer > 1e-6)
        table = self._table(index, np.union1d(fewer, more))
        # A part of a lot goes to the period that would get the whole of it.
        share = table[fewer] + (lots - fewer) * (table[more] > table[fewer])
        kept = np.where(share > lots - 1e-6, 0.0, (lots - share) * self._lots.step)
        return self.price[index, self.lattice.nearest(stock - kept)], kept

    def _table(self, index: int, wanted: Indices) -> Floats:
        """This period's share of each wanted number of lots."""
        table, split = np.zeros(self._lots.cells + 1), None
        for lots in wanted[wanted > 0].tolist():
            if (index, lots) not in self._shares:
                split = split or CapacitySplit(self._revenues(index, int(wanted.max())))
                # The rest of a best split is a best split of the rest, which saves solving it.
                left = lots
                for later, share in enumerate(split.shares(lots), index):
                    self._shares.setdefault((later, left), share)
                    left -= share
            table[lots] = self._shares[index, lots]
        return table

    def _revenues(self, first: int, lots: int) -> Floats:
        sizes, curves = self._lots.levels[: lots + 1], self.revenue[first : self.peak + 1]
        rows = [np.interp(sizes, self.lattice.levels, curve) for curve in curves]
        return self.discount ** np.arange(len(rows))[:, None] * np.array(rows)


class H2(_Heuristic):
    """Settle the periods from last to first, each by a problem with its predecessor (5.3.2.2)."""

    @cached_property
    def chain(self) -> tuple[Floats, Indices, Floats]:
        """By period and present stock level: the price if that period is the present one, the
        level kept for all later periods, and the price planned for it if it is a later one."""
        levels = np.arange(self.lattice.cells + 1)
        shape = (self.peak + 1, len(levels))
        price, kept, planned = np.zeros(shape), np.zeros(shape, np.intp), np.zeros(shape)
        for index in reversed(range(self.peak)):
            offer, free = self.offer(index), levels - kept[index + 1]
            worth, protection = offer.rationed(self.discount * self.revenue[index + 1])
            _, best_price, row = offer.best(worth)
            share = np.minimum(protection[row[free]], free)
            price[index], kept[index] = best_price[free], kept[index + 1] + share
            planned[index + 1] = self.price[index + 1, share]
        return price, kept, planned

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        price, kept, _ = self.chain
        level = self.lattice.nearest(stock)
        return price[index, level], self.lattice.step * kept[index, level]


class H3(H2):
    """H2's prices, with the protection levels of EMSR-a (5.3.2.3)."""

    @cached_property
    def protection(self) -> Floats:
        """Σ_j B_i^j, where B_i^j = G_j⁻¹(1 − p_i/p_j), by period i and present stock level."""
        price, _, planned = self.chain
        total = np.zeros_like(price)
        for later in range(1, self.peak + 1):
            demand = self.markets[later].demand
            worth = self.discount ** np.arange(later, 0, -1)[:, None] * planned[later]
            dearer = worth > price[:later]
            level = np.clip(1 - price[:later] / np.where(dearer, worth, 1.0), 1e-12, 1 - 1e-12)
            units = quantile(demand.noise, np.maximum(demand.mean(planned[later]), 0), level)
            total[:later] += np.where(dearer, np.maximum(units, 0), 0.0)
        return total

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        price, _ = super().ration(index, stock)
        return price, self.protection[index, self.lattice.nearest(stock)]
