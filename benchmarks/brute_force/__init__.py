"""Answers by enumeration with exact distribution functions, to hold sellby against.

Nothing here imports sellby. A problem is the plain dict of a valid problem file. Markdown and
allocation may have any length. Substitution may have any number of ages where no customer
switches; otherwise two, or three in a last period or with counts and price ladders. A shelf must
be small. What is out of reach raises NotImplementedError.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks.brute_force import (
    allocation,
    markdown,
    separate_batches,
    shelf,
    substitution,
    three_ages,
)
from benchmarks.brute_force.market import Best, Table, numbers_of_period, read_markets
from benchmarks.brute_force.search import Effort

__all__ = ["Answer", "profit_scale", "solve"]


@dataclass(frozen=True)
class Answer:
    """The value at one state, its best decision, and the value's likely error in money."""

    expected_profit: float
    prices: list[float]
    order_quantity: float | None
    booking_limit: float | None
    error_estimate: float


def solve(
    problem: Table, *, period: int = 1, stock: list[float] | None = None, tolerance: float = 1e-4
) -> Answer:
    """The opening decision, or the best one at a period and stock, with V there as its profit.

    For markdown `period` is the batch's age, and a stock is already paid for. `tolerance` is the
    error aimed at, as a share of `profit_scale`. A rough pass finds that scale. The estimate is
    the tolerance, or an eighth of the change from the rough pass where that is more.
    """
    if stock is None and period != 1:
        raise ValueError("give the stock of a period after the first")
    if problem["formulation"] == "shelf":
        if stock is not None:
            raise NotImplementedError("a shelf after its opening")
        found, error = shelf.best(problem, finer=1 if tolerance >= 1e-4 else 2)
        error += 1e-6 * abs(found.value)
        return Answer(found.value, found.prices, found.order_quantity, None, error)
    tables = max(_stages(problem) - period, 1)
    density = 1.5 * (1e-4 / tolerance) ** 0.4
    rough_slack = 4 * tolerance * _turnover(problem) / tables
    rough = _best(problem, period, stock, Effort(rough_slack, density / 2))
    allowed = tolerance * profit_scale(problem, rough.value)
    fine = _best(problem, period, stock, Effort(allowed / tables, density))
    error = max(allowed, abs(fine.value - rough.value) / 8)
    return Answer(fine.value, fine.prices, fine.order_quantity, fine.booking_limit, error)


def profit_scale(problem: Table, profit: float) -> float:
    """What an error is a share of: the profit, or 1% of the turnover where profit is near zero.

    Turnover is the most that price × mean demand can add up to, over all ages and periods.
    """
    return max(abs(profit), 0.01 * _turnover(problem))


def _turnover(problem: Table) -> float:
    if problem["formulation"] == "shelf":
        return shelf.turnover(problem)
    total, dearest = 0.0, 0.0
    for period in range(1, (_stages(problem) if "horizon" in problem else 1) + 1):
        markets = read_markets(problem, period)
        highs = [0.0, *(market.high for market in markets), 0.0]
        for index, market in enumerate(markets):
            prices = np.linspace(market.low, market.high, 33)
            total += (prices * market.demand.mean(prices, highs[index], highs[index + 2])).max()
        dearest = max(highs)
    if problem.get("capacity"):
        total = min(total, problem["capacity"] * dearest)
    return max(float(total), 1e-300)


def _stages(problem: Table) -> int:
    """The number of periods, or for an infinite horizon about how many the profit adds up."""
    if problem["formulation"] != "substitution":
        return len(problem.get("ages") or problem["periods"])
    if problem.get("horizon") != "infinite":
        return int(problem.get("horizon", 1))
    if numbers_of_period(problem, 1) != problem or len(problem["ages"]) > 2:
        raise NotImplementedError("an infinite horizon with per-period lists or over two ages")
    discount = problem.get("discount", 1.0)
    return 1 if discount == 1 else round(1 / (1 - discount))


def _best(problem: Table, period: int, stock: list[float] | None, effort: Effort) -> Best:
    if problem["formulation"] == "markdown":
        return markdown.best(problem, period, stock, effort)
    if problem["formulation"] == "allocation":
        return allocation.best(problem, period, stock, effort)
    if problem["formulation"] != "substitution":
        raise NotImplementedError("a user's formulation")
    ages = problem["ages"]
    if stock is None:
        stock = problem.get("initial_stock", [0.0] * (len(ages) - 1))
    if problem.get("horizon") == "infinite":
        return substitution.best(problem, period, stock, effort)
    if not any(age["demand"].get(key) for age in ages for key in ("from_newer", "from_older")):
        return separate_batches.best(problem, period, stock, effort)
    if len(ages) > 3:
        raise NotImplementedError("more than three ages whose customers switch")
    if len(ages) == 3 and period < _stages(problem):
        return three_ages.best(problem, period, stock)
    return substitution.best(problem, period, stock, effort)
