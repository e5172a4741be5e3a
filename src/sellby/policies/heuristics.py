"""The heuristics H1, H2 and H3 for allocation (5.3.2), each solved again as demand is seen.

They ration up to the period R of the highest price. From R on nothing is kept back and prices are
optimal (5.5.2.2), and the heuristics treat all of that as their last period. If prices only rise,
R is the last period itself. docs/policies.md says how each reads the thesis.

Their one-period and two-period problems are the family's own model on a part of the periods.
"""

import math
from functools import cached_property

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.plans.plan import Decisions
from sellby.policies.capacity_split import CapacitySplit
from sellby.policies.contest import Contest
from sellby.policies.prices import best_against, most_demand
from sellby.problem.markets import largest_mean
from sellby.sampling.distributions import demand_quantile
from sellby.simulation.policy import Actions

_CELLS, _LOTS = 400, 100
# The thesis splits whole seats. So does H1, where that is neither too coarse nor too slow.
_WHOLE_LOTS = range(20, 201)


def _levels(top: float, cells: int, whole: bool) -> Floats:
    """Evenly spaced stocks from 0 that reach `top` in at most `cells` steps."""
    if not whole:
        return np.linspace(0, top or 1.0, cells + 1)
    step = math.ceil((top or 1) / cells)
    return step * np.arange(math.ceil((top or 1) / step) + 1.0)


class _Heuristic:
    """The one-period answers that all three start from. Periods count from 0 in here."""

    def __init__(self, contest: Contest) -> None:
        self.contest, problem = contest, contest.problem
        self.markets, self.discount = problem.periods, problem.discount
        self.whole = contest.built_in.horizon.whole_stock
        typical = [best_against(market, np.zeros(1))[0] for market in self.markets]
        self.peak = len(typical) - 1 - int(np.argmax(typical[::-1]))
        means = [largest_mean(self.markets, index) for index in range(len(self.markets))]
        self.top = min(problem.capacity, float(most_demand(self.markets, means).sum()))
        self.levels = _levels(self.top, _CELLS, self.whole)
        # R*_k(x) and its price: before the peak for period k alone, and then for k and all after.
        answers = [self.solved(index, index + 1) for index in range(self.peak)]
        last = len(self.markets)
        answers += [self.solved(self.peak, last, index) for index in range(self.peak, last)]
        self.revenue = np.array([answer.value for answer in answers])
        self.price = np.array([answer.prices[:, 0] for answer in answers])
        # No price is best for no stock, so take that of the first unit.
        self.price[:, 0] = self.price[:, 1]

    def solved(self, first: int, end: int, index: int | None = None) -> Decisions:
        """At every level, period `index` (or `first`) of the problem with these periods alone."""
        contest, key = self.contest, ("periods", first, end)
        if key not in contest.shared:
            periods = contest.problem.to_dict()["periods"][first:end]
            part = contest.problem.replace(periods=periods, capacity=float(self.levels[-1]))
            contest.shared[key] = contest.solve_built_in(part), {}
        plan, answers = contest.shared[key]
        if (period := 1 if index is None else index - first + 1) not in answers:
            answers[period] = plan.decide_many(period, self.levels[:, None])
        return answers[period]

    def nearest(self, stocks: Floats) -> Indices:
        return np.clip(np.rint(stocks / self.levels[1]), 0, len(self.levels) - 1).astype(np.intp)

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        index, stock = period - 1, stocks[:, 0]
        if index >= self.peak:
            return Actions(self.price[index, self.nearest(stock), None], None, stock)
        price, kept = self.ration(index, stock)
        limit = np.clip(stock - kept, 0, stock)
        return Actions(price[:, None], None, np.round(limit) if self.whole else limit)

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        """The price, and the units kept for later, at each stock."""
        raise NotImplementedError


class H1(_Heuristic):
    """Split the stock between the periods as if none could pass its leftovers on (5.3.2.1)."""

    def __init__(self, contest: Contest) -> None:
        super().__init__(contest)
        seats = self.top == contest.problem.capacity and self.top in _WHOLE_LOTS
        self._lots = np.arange(self.top + 1) if seats else _levels(self.top, _LOTS, self.whole)
        self._shares: dict[tuple[int, int], int] = {}

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        lots = np.minimum(stock / self._lots[1] + 1e-9, len(self._lots) - 1)
        fewer = lots.astype(np.intp)
        more = fewer + (lots - fewer > 1e-6)
        table = self._table(index, np.union1d(fewer, more))
        # A part of a lot goes to the period that would get the whole of it.
        share = table[fewer] + (lots - fewer) * (table[more] > table[fewer])
        kept = np.where(share > lots - 1e-6, 0.0, (lots - share) * self._lots[1])
        return self.price[index, self.nearest(stock - kept)], kept

    def _table(self, index: int, wanted: Indices) -> Floats:
        """This period's share of each wanted number of lots."""
        table, split = np.zeros(len(self._lots)), None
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
        sizes, curves = self._lots[: lots + 1], self.revenue[first : self.peak + 1]
        rows = [np.interp(sizes, self.levels, curve) for curve in curves]
        return self.discount ** np.arange(len(rows))[:, None] * np.array(rows)


class H2(_Heuristic):
    """Settle the periods from last to first, each by a problem with its predecessor (5.3.2.2)."""

    @cached_property
    def chain(self) -> tuple[Floats, Indices, Floats]:
        """By period and present stock level: the price if that period is the present one, the
        level kept for all later periods, and the price planned for it if it is a later one."""
        levels = np.arange(len(self.levels))
        shape = (self.peak + 1, len(levels))
        price, kept, planned = np.zeros(shape), np.zeros(shape, np.intp), np.zeros(shape)
        for index in reversed(range(self.peak)):
            pair = self.solved(index, len(self.markets) if index + 1 == self.peak else index + 2)
            free = levels - kept[index + 1]
            share = self.nearest(self.levels - pair.variables["limit"])[free]
            price[index], kept[index] = pair.prices[free, 0], kept[index + 1] + share
            planned[index + 1] = self.price[index + 1, share]
        return price, kept, planned

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        price, kept, _ = self.chain
        level = self.nearest(stock)
        return price[index, level], self.levels[kept[index, level]]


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
            units = demand_quantile(demand.noise, np.maximum(demand.mean(planned[later]), 0), level)
            total[:later] += np.where(dearer, np.maximum(units, 0), 0.0)
        return total

    def ration(self, index: int, stock: Floats) -> tuple[Floats, Floats]:
        price, _ = super().ration(index, stock)
        return price, self.protection[index, self.nearest(stock)]
