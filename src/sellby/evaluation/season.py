"""A problem as the simulator and the policies see it: what is on sale in each period."""

from functools import cached_property

import numpy as np

from sellby.arrays import Floats
from sellby.problem.families import largest_mean
from sellby.problem.schema import Market, Problem


class Season:
    """A problem and its family. Prices and stocks have a row for each run."""

    def __init__(self, problem: Problem, family: str) -> None:
        self.problem, self.family = problem, family
        self.side_by_side = family == "substitution"
        self.cycle = problem.cycle
        self._days: dict[int, Problem] = {}

    @cached_property
    def periods(self) -> int | None:
        """How many periods there are, or None if they never end."""
        horizon = self.problem.horizon if self.side_by_side else len(self.problem.markets)
        return None if horizon == "infinite" else horizon

    @cached_property
    def whole_units(self) -> bool:
        """Whether orders and limits must be whole."""
        return self.problem.whole_units

    @property
    def phases(self) -> range:
        """The first periods, which between them hold all the numbers that occur."""
        return range(1, min(self.cycle, self.periods or self.cycle) + 1)

    @property
    def opening_stock(self) -> Floats:
        """The stock before the first decision."""
        if self.side_by_side:
            return np.array(self.problem.initial_stock or [0.0] * (len(self.problem.ages) - 1))
        return np.array([self.problem.capacity])

    def phase(self, period: int) -> int:
        """The first period that has the same numbers as this one."""
        return (period - 1) % self.cycle + 1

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
