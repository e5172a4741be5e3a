"""A problem as the simulator and the policies see it: what is on sale in each period."""

import numpy as np

from sellby.arrays import Floats
from sellby.problem.families import largest_mean
from sellby.problem.schema import Market, Problem


class Shop:
    """A problem and its family. `periods` is None where they never end."""

    def __init__(self, problem: Problem, family: str) -> None:
        self.problem, self.family = problem, family
        self.side_by_side = family == "substitution"
        self.cycle = problem.cycle
        # A limit is whole only where the stock is, or a last fraction could never be sold.
        counts = [market.demand.noise.whole_units for market in problem.markets]
        self.whole_units = all(counts) if problem.periods else any(counts)
        self._days: dict[int, Problem] = {}
        horizon = problem.horizon if self.side_by_side else len(problem.markets)
        self.periods = None if horizon == "infinite" else horizon
        older = problem.initial_stock or [0.0] * (len(problem.ages) - 1)
        self.opening_stock = np.array(older if self.side_by_side else [problem.capacity])

    @property
    def phases(self) -> range:
        """The first periods, which between them hold all the numbers that occur."""
        return range(1, min(self.cycle, self.periods or self.cycle) + 1)

    def phase(self, period: int) -> int:
        """The first period that has the same numbers as this one."""
        return (period - 1) % self.cycle + 1

    def alike(self, period: int) -> tuple[int, int]:
        """A key shared by periods with the same numbers, once the opening stock has expired."""
        return min(period, len(self.problem.ages) + 1), self.phase(period)

    def today(self, period: int) -> Problem:
        """The problem with this period's numbers."""
        phase = self.phase(period)
        if phase not in self._days:
            self._days[phase] = self.problem.in_period(phase)
        return self._days[phase]

    def on_sale(self, period: int) -> tuple[Market, ...]:
        """The markets that need a price in this period."""
        markets = self.today(period).markets
        return markets if self.side_by_side else markets[period - 1 : period]

    def orders_in(self, period: int) -> bool:
        """Whether fresh stock is ordered in this period."""
        return self.side_by_side or (self.family == "markdown" and period == 1)


def mean_demands(markets: tuple[Market, ...], prices: Floats) -> Floats:
    """μ_i for neighbouring markets, whose prices run along the last axis."""
    means, last = np.empty(prices.shape), len(markets) - 1
    for index, market in enumerate(markets):
        newer, older = prices[..., max(index - 1, 0)], prices[..., min(index + 1, last)]
        means[..., index] = market.demand.mean(prices[..., index], newer, older)
    return means


def demand_scales(markets: tuple[Market, ...]) -> Floats:
    """A positive size for each market's demand, against which rounding errors are judged."""
    sizes = [
        max(abs(largest_mean(markets, index)), abs(market.demand.intercept)) or 1.0
        for index, market in enumerate(markets)
    ]
    return np.array(sizes)
