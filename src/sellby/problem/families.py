"""The checks that span keys, and depend on which family a formulation belongs to."""

from collections.abc import Iterator

import numpy as np

from sellby import limits
from sellby.errors import InputError
from sellby.problem.fields import KeyProblem
from sellby.problem.pattern import find_lists, spell
from sellby.problem.schema import Market, Problem

_EVERYWHERE = ("format_version", "name", "discount", "floor_demand", "parameters", "fit")
_COSTS = ("holding_cost", "salvage_value", "shortage")
# The keys that each family requires, and those that it may have.
FAMILIES = {
    "markdown": (("unit_cost", "ages"), _COSTS),
    "substitution": (("unit_cost", "ages"), (*_COSTS, "horizon", "initial_stock")),
    "allocation": (("capacity", "periods"), ()),
}


def check_family(problem: Problem, family: str) -> None:
    """Raise InputError unless the problem makes sense for this family."""
    required, optional = FAMILIES[family]
    try:
        problem.expect_keys(family, required, ("formulation", *_EVERYWHERE, *optional))
        for fault in _faults(problem, family):
            raise fault
    except KeyProblem as fault:
        raise InputError(f"{problem.source}: {fault.key}: {fault}") from None


def _faults(problem: Problem, family: str) -> Iterator[KeyProblem]:
    side_by_side = family == "substitution"
    if problem.cycle > 1 and not side_by_side:
        place, _ = next(find_lists(problem.to_dict()))
        yield KeyProblem(spell(place), "must be one number; only substitution takes a list")
    if side_by_side:
        yield from _shelf_faults(problem)
    counts = all(market.demand.noise.whole_units for market in problem.markets)
    for key in ("capacity", "initial_stock"):
        if counts and np.any(np.mod(getattr(problem, key), 1)):
            yield KeyProblem(key, "must be whole, because demand is in whole units; round it")
    horizon = limits.PERIODS if problem.horizon == "infinite" else problem.horizon
    for period in range(1, min(problem.cycle, horizon) + 1):
        today = problem.in_period(period)
        for index in range(len(today.markets)):
            for fault in _demand_faults(today, index, side_by_side):
                when = f"in period {period}, " if problem.cycle > 1 else ""
                yield KeyProblem(fault.key, f"{when}{fault}")
    expires = not side_by_side or len(problem.ages) <= horizon
    if problem.ages and expires and problem.cycle == 1:
        yield from _salvage_faults(problem)


def _shelf_faults(problem: Problem) -> Iterator[KeyProblem]:
    ages = len(problem.ages)
    if ages > limits.AGES_SIDE_BY_SIDE:
        yield KeyProblem("ages", f"has {ages} entries; the limit is {limits.AGES_SIDE_BY_SIDE}")
    if "initial_stock" in problem.model_fields_set and len(problem.initial_stock) != ages - 1:
        mend = f"give {ages - 1}, one for each age after the first"
        yield KeyProblem("initial_stock", f"has {len(problem.initial_stock)} entries; {mend}")
    if problem.horizon == "infinite" and problem.cycle > limits.PERIODS:
        mend = "give the lists one length"
        yield KeyProblem("horizon", f"the lists repeat only after {problem.cycle} periods; {mend}")


def _demand_faults(problem: Problem, index: int, side_by_side: bool) -> Iterator[KeyProblem]:
    markets = problem.markets
    market, where = markets[index], f"{'ages' if problem.ages else 'periods'}[{index + 1}]"
    demand, low = market.demand, market.price.bounds[0]
    for key, neighbour in (("from_newer", index - 1), ("from_older", index + 1)):
        if getattr(demand, key) and not side_by_side:
            mend = 'remove it, or use formulation = "substitution"'
            yield KeyProblem(f"{where}.demand.{key}", f"needs ages that sell side by side; {mend}")
        if getattr(demand, key) and not 0 <= neighbour < len(markets):
            yield KeyProblem(f"{where}.demand.{key}", "this age has no such neighbour; remove it")
    if demand.form == "elastic" and low == 0:
        yield KeyProblem(
            f"{where}.price", "elastic demand is infinite at 0; raise the lowest price"
        )
    with np.errstate(all="ignore"):
        largest = largest_mean(markets, index)
    if not np.isfinite(largest) or largest > limits.MAGNITUDE:
        mend = "raise the lowest price, or use a larger unit"
        yield KeyProblem(f"{where}.demand", f"the mean reaches {largest:g}; {mend}")
    if largest < -1e-12 * abs(demand.intercept):
        fault = f"mean demand is {largest:g} even at the lowest price, {low:g}"
        yield KeyProblem(f"{where}.price", f"{fault}; lower the price or correct the demand")


def _salvage_faults(problem: Problem) -> Iterator[KeyProblem]:
    weights = problem.discount ** np.arange(len(problem.ages))
    outlay = problem.unit_cost + problem.holding_cost * weights.sum()
    if problem.salvage_value * weights[-1] > outlay * (1 + 1e-12):
        fault = f"is more than the {outlay:g} that a unit costs to buy and hold"
        yield KeyProblem("salvage_value", f"{fault}, so no order is large enough; lower it")


def likely_slips(problem: Problem) -> Iterator[str]:
    """What is allowed, but is more often a mistake."""
    for number, market in enumerate(problem.markets, start=1):
        where, noise = f"{'ages' if problem.ages else 'periods'}[{number}]", market.demand.noise
        if noise.cv >= 3:
            yield f"{where}.demand.noise.cv is {noise.cv:g} times the mean; for 20%, write 0.2"
        if problem.shortage == "backup" and "shortage_cost" not in market.model_fields_set:
            yield f"{where} has no shortage_cost, so its backup source is free; give its price"


def largest_mean(markets: tuple[Market, ...], index: int) -> float:
    """The most that one market's mean demand can be, over all allowed prices."""
    market = markets[index]
    newer = markets[max(index - 1, 0)].price.max
    older = markets[min(index + 1, len(markets) - 1)].price.max
    # Only a user's own function can peak above the lowest price.
    prices = np.linspace(*market.price.bounds, 65 if callable(market.demand.form) else 1)
    return float(np.max(market.demand.mean(prices, newer, older)))
