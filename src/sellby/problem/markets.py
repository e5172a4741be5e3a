"""Checks on a problem's markets and costs that several families share."""

from collections.abc import Iterator, Mapping

import numpy as np

from sellby import limits
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.problem.fields import KeyProblem
from sellby.problem.schema import Market, Problem


def market_faults(problem: Problem, switching: bool = False) -> Iterator[KeyProblem]:
    """What is wrong with the demand of any period. `switching` allows moves between ages."""
    counts = all(market.demand.noise.whole_units for market in problem.markets)
    for key in ("capacity", "initial_stock"):
        if counts and np.any(np.mod(getattr(problem, key), 1)):
            yield KeyProblem(key, "must be whole, because demand is in whole units; round it")
    horizon = limits.PERIODS if problem.horizon == "infinite" else problem.horizon
    for period in range(1, min(problem.cycle, horizon) + 1):
        today = problem.in_period(period)
        for index in range(len(today.markets)):
            for fault in _demand_faults(today, index, switching):
                when = f"in period {period}, " if problem.cycle > 1 else ""
                yield KeyProblem(fault.key, f"{when}{fault}")


def _prefix(problem: Problem, index: int) -> str:
    """How the keys of one market start in the problem file."""
    listed = "ages" if problem.ages else "periods" if problem.periods else ""
    return listed and f"{listed}[{index + 1}]."


def _demand_faults(problem: Problem, index: int, switching: bool) -> Iterator[KeyProblem]:
    markets, where = problem.markets, _prefix(problem, index)
    demand, low = markets[index].demand, markets[index].price.bounds[0]
    for key, neighbour in (("from_newer", index - 1), ("from_older", index + 1)):
        if getattr(demand, key) and not switching:
            mend = 'remove it, or use formulation = "substitution"'
            yield KeyProblem(f"{where}demand.{key}", f"needs ages that sell side by side; {mend}")
        if getattr(demand, key) and not 0 <= neighbour < len(markets):
            yield KeyProblem(f"{where}demand.{key}", "this age has no such neighbour; remove it")
    if demand.form == "elastic" and low == 0:
        yield KeyProblem(f"{where}price", "elastic demand is infinite at 0; raise the lowest price")
    with np.errstate(all="ignore"):
        largest = largest_mean(markets, index)
    if not np.isfinite(largest) or largest > limits.MAGNITUDE:
        mend = "raise the lowest price, or use a larger unit"
        yield KeyProblem(f"{where}demand", f"the mean reaches {largest:g}; {mend}")
    if largest < -1e-12 * abs(demand.intercept):
        fault = f"mean demand is {largest:g} even at the lowest price, {low:g}"
        yield KeyProblem(f"{where}price", f"{fault}; lower the price or correct the demand")


def salvage_faults(problem: Problem) -> Iterator[KeyProblem]:
    """A salvage value that pays more than it costs to buy a unit and hold it through its ages."""
    weights = problem.discount ** np.arange(len(problem.ages))
    outlay = problem.unit_cost + problem.holding_cost * weights.sum()
    if problem.salvage_value * weights[-1] > outlay * (1 + 1e-12):
        fault = f"is more than the {outlay:g} that a unit costs to buy and hold"
        yield KeyProblem("salvage_value", f"{fault}, so no order is large enough; lower it")


def check_counted_ages(problem: Problem, stock: Mapping[int, float]) -> None:
    """Raise InputError if a catalogue's row has `stock` of an age that the problem lacks."""
    for age in (age for age, held in stock.items() if held and age > len(problem.ages)):
        fault = f"this product has no demand for age {age}; add it, or write the stock off"
        raise InputError(f"`stock_{age}`: {fault}")


def likely_slips(problem: Problem) -> Iterator[str]:
    """What is allowed, but is more often a mistake."""
    for index, market in enumerate(problem.markets):
        where, noise = _prefix(problem, index), market.demand.noise
        if noise.cv >= 3:
            yield f"{where}demand.noise.cv is {noise.cv:g} times the mean; for 20%, write 0.2"
        if problem.shortage == "backup" and "shortage_cost" not in market.model_fields_set:
            yield f"{where[:-1]} has no shortage_cost, so its backup source is free; give its price"


def largest_mean(markets: tuple[Market, ...], index: int) -> float:
    """The most that one market's mean demand can be, over all allowed prices."""
    market = markets[index]
    newer = markets[max(index - 1, 0)].price.max
    older = markets[min(index + 1, len(markets) - 1)].price.max
    # Only a user's own function can peak above the lowest price.
    prices = np.linspace(*market.price.bounds, 65 if callable(market.demand.form) else 1)
    return float(np.max(market.demand.mean(prices, newer, older)))


def mean_demands(markets: tuple[Market, ...], prices: Floats) -> Floats:
    """μ_i for neighbouring markets, whose prices run along the last axis."""
    means, last = np.empty(prices.shape), len(markets) - 1
    for index, market in enumerate(markets):
        newer, older = prices[..., max(index - 1, 0)], prices[..., min(index + 1, last)]
        means[..., index] = market.demand.mean(prices[..., index], newer, older)
    return means
