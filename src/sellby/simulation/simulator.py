"""Play a policy against random demand, all runs at once.

Every policy meets the same uniform random numbers, which each turns into demand at its own
prices. The arithmetic of a period is written out here, apart from the Pyomo formulations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral

import numpy as np
from scipy import special

from sellby import limits
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.simulation.noise import quantile
from sellby.simulation.policy import Actions, Policy, checked
from sellby.simulation.shop import Shop, mean_demands

# A period's profit, next stocks, sales, waste and demand, a row for each run.
Outcome = tuple[Floats, Floats, Floats, Floats, Floats]
Dynamics = Callable[[int, Floats, Actions, Floats], Outcome]
Progress = Callable[[int, int], None]

RUNS = 10_000
_CHUNK = 100_000
_SETTLING_PERIODS_AN_AGE = 5
_MEASURED_PERIODS = 60


@dataclass(frozen=True)
class Simulation:
    """What a policy earned. `profits` has one entry a run; `sales` and `waste` are means.

    With an infinite horizon, sales and waste are per period, and so is undiscounted profit.
    """

    profits: Floats = field(repr=False)
    mean: float
    ci95: tuple[float, float]
    sales: float
    waste: float
    fill_rate: float


def interval(sample: Floats) -> tuple[float, float]:
    """Student's 95% interval for the mean. Stratified runs only make it err on the safe side."""
    mean, error = float(sample.mean()), float(sample.std(ddof=1)) / math.sqrt(len(sample))
    half = float(special.stdtrit(len(sample) - 1, 0.975)) * error
    return mean - half, mean + half


def check_sampling(runs: int, seed: int) -> None:
    """Raise InputError unless so many runs can be made from this seed."""
    if not isinstance(runs, Integral) or not 2 <= runs <= limits.RUNS:
        allowed = f"a whole number from 2 to the limit of {limits.RUNS:,}"
        raise InputError(f"runs: must be {allowed}, not {runs!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number of at least 0, not {seed!r}")


def play(
    shop: Shop,
    policy: Policy,
    *,
    runs: int,
    seed: int,
    name: str | None = "policy",
    dynamics: Dynamics | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate `runs` seasons. `dynamics` replaces the built-in arithmetic of a period.

    Decisions that are not allowed are refused under the policy's `name`; without one they pass.
    """
    check_sampling(runs, seed)
    advance = dynamics or partial(step, shop)
    money_weights, unit_weights = period_weights(shop)
    periods, starts = len(money_weights), range(0, runs, _CHUNK)
    profits, units = np.zeros(runs), np.zeros(3)
    for chunk, start in enumerate(starts):
        count = min(_CHUNK, runs - start)
        stocks = np.tile(shop.opening_stock, (count, 1))
        for period in range(1, periods + 1):
            actions = policy(period, stocks.copy())
            if name is not None:
                actions = checked(shop, period, stocks, actions, name)
            draws = _stratified(np.random.default_rng([seed, chunk, period]), *actions.prices.shape)
            profit, stocks, *flows = advance(period, stocks, actions, draws)
            profits[start : start + count] += money_weights[period - 1] * profit
            units += unit_weights[period - 1] * np.array([np.sum(flow) for flow in flows]) / runs
            if progress:
                progress(chunk * periods + period, len(starts) * periods)
    sales, waste, demand = units.tolist()
    fill_rate = sales / demand if demand > 0 else 1.0
    return Simulation(profits, float(profits.mean()), interval(profits), sales, waste, fill_rate)


def _stratified(random: np.random.Generator, runs: int, markets: int) -> Floats:
    """A Latin hypercube: each market has one draw in each of `runs` equally likely strata."""
    strata = random.permuted(np.tile(np.arange(runs), (markets, 1)), axis=1).T
    return np.clip((strata + random.random((runs, markets))) / runs, 2.0**-53, 1 - 2.0**-53)


def period_weights(shop: Shop) -> tuple[Floats, Floats]:
    """What each simulated period counts for, in money and in units.

    An endless season first settles, and then a stretch of whole cycles stands for all that follows.
    """
    discount = shop.problem.discount
    if shop.periods:
        return np.power(discount, np.arange(shop.periods)), np.ones(shop.periods)
    settling = _SETTLING_PERIODS_AN_AGE * max(len(shop.problem.ages), 4)
    measured = shop.cycle * math.ceil(_MEASURED_PERIODS / shop.cycle)
    average = np.append(np.zeros(settling), np.full(measured, 1 / measured))
    if discount == 1:
        return average, average
    money = np.power(discount, np.arange(settling + measured))
    money[settling:] /= 1 - discount**measured
    return money, average


def step(shop: Shop, period: int, stocks: Floats, actions: Actions, draws: Floats) -> Outcome:
    """One period of a built-in formulation, with demand at the quantiles `draws`."""
    today, markets, prices = shop.today(period), shop.on_sale(period), actions.prices
    means = np.maximum(mean_demands(markets, prices), 0)
    demand = np.column_stack(
        [quantile(m.demand.noise, means[:, i], draws[:, i]) for i, m in enumerate(markets)]
    )
    if today.floor_demand:
        demand = np.maximum(demand, 0)
    ending = period == shop.periods
    if shop.family == "allocation":
        sales = np.minimum(demand, actions.booking_limit[:, None])
        left = stocks - sales
        return (prices * sales)[:, 0], left, sales, left * ending, demand

    order = 0.0 if actions.order_quantity is None else actions.order_quantity
    if shop.side_by_side:
        shelf, ages = np.column_stack([order, stocks]), today.ages
    else:
        shelf, ages = stocks + np.reshape(order, (-1, 1)), today.ages[period - 1 : period]
    sales = np.minimum(shelf, demand)
    left, short = shelf - sales, demand - sales
    expired = left[:, -1] * (shop.side_by_side or ending)
    profit = (
        np.sum(prices * (demand if today.shortage == "backup" else sales), axis=1)
        + today.salvage_value * expired
        - today.unit_cost * order
        - today.holding_cost * left.sum(axis=1)
        - short @ np.array([age.shortage_cost for age in ages])
    )
    carried = left[:, :-1] if shop.side_by_side else left
    return profit, carried, sales, left if ending else expired, demand
