"""The thesis's bounds on the best profit and on the best order."""

import numpy as np
from scipy.optimize import minimize_scalar

from sellby import limits
from sellby.arrays import Floats
from sellby.policies.prices import candidates
from sellby.problem.schema import Age, Market, Problem
from sellby.sampling.distributions import demand_quantile
from sellby.sampling.scenarios import expected_demand


def independent_periods(problem: Problem) -> float:
    """V^UP (5.4.3): the revenue if every period had all the stock that it could sell."""
    return _relaxed(problem, 0.0)


def deterministic_demand(problem: Problem) -> float:
    """The revenue if demand were its mean and the capacity had to last only on average.

    This is the Lagrangian dual min over λ ≥ 0 of λ·Q + Σ max over p of (α^{i−1}·p − λ)⁺·E[D_i(p)].
    Every λ gives a bound, whatever the shape of demand, and λ = 0 gives V^UP.
    """
    menus = [_Menu(problem, index) for index in range(len(problem.periods))]
    dearest = max(menu.weight * menu.prices[-1] for menu in menus) or 1.0

    def rough(share: float) -> float:
        worth = share * dearest
        return worth * problem.capacity + sum(menu.surplus(worth).max() for menu in menus)

    share = minimize_scalar(rough, bounds=(0, 1), method="bounded", options={"xatol": 1e-10}).x
    return min(_relaxed(problem, worth) for worth in (0.0, share * dearest, dearest))


def _relaxed(problem: Problem, worth: float) -> float:
    periods = range(len(problem.periods))
    return float(worth * problem.capacity + sum(_Menu(problem, i).most(worth) for i in periods))


class _Menu:
    """One period's prices, with the most and the least that can be sold at each on average."""

    def __init__(self, problem: Problem, index: int) -> None:
        self._market: Market = problem.periods[index]
        self._floor, self.weight = problem.floor_demand, problem.discount**index
        self._list(candidates(self._market, limits.RUNGS))

    def _list(self, prices: Floats) -> None:
        demand = self._market.demand
        means = np.maximum(demand.mean(prices), 0)
        self.prices, self._most = prices, expected_demand(demand.noise, means, self._floor)
        # Negative demand hands stock back even when nothing is offered.
        self._least = self._most - expected_demand(demand.noise, means, True)

    def surplus(self, worth: float) -> Floats:
        margin = self.weight * self.prices - worth
        return np.maximum(margin * self._most, margin * self._least)

    def most(self, worth: float) -> float:
        """The largest surplus. It closes in on a continuous price, or it would not be a bound."""
        for _ in range(0 if self._market.price.rungs else 4):
            near = np.argmax(self.surplus(worth)) + np.array([-1, 1])
            low, high = self.prices[np.clip(near, 0, len(self.prices) - 1)]
            self._list(np.linspace(low, high, 33))
        return float(self.surplus(worth).max())


def has_order_bounds(problem: Problem) -> bool:
    """Whether this markdown problem is that of section 3.2: two ages, the first price fixed."""
    if len(problem.ages) != 2 or problem.shortage != "lost":
        return False
    low, high = problem.ages[0].price.bounds
    return low == high and problem.salvage_value < problem.unit_cost + problem.holding_cost


def order_bounds(problem: Problem) -> tuple[float, float]:
    """Propositions 3.2 and 3.1: y_1* and y_1* + max over p_2 of y_2*(p_2).

    Each y* is the order of a newsvendor who serves one age alone. The thesis proves neither
    bound and either can fail, so `compare` checks them against the best order.
    """
    fresh, old = problem.ages
    lowest = _newsvendor(problem, fresh, 0.0)
    return lowest, lowest + _newsvendor(problem, old, problem.salvage_value)


def _newsvendor(problem: Problem, age: Age, salvage: float) -> float:
    """The largest critical-fractile order over the age's prices."""
    prices = candidates(age, limits.RUNGS)
    too_few = np.maximum(prices + age.shortage_cost - problem.unit_cost, 0)
    too_many = problem.unit_cost + problem.holding_cost - salvage
    level = np.clip(too_few / np.maximum(too_few + too_many, 1e-300), 1e-12, 1 - 1e-12)
    orders = demand_quantile(age.demand.noise, np.maximum(age.demand.mean(prices), 0), level)
    return float(np.max(orders, where=too_few > 0, initial=0.0))
