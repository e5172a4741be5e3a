"""One product's orders for the coming periods, and running that for a whole shop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sellby.advice import engine, problems
from sellby.advice.price_limits import PriceQuestion
from sellby.advice.repricing import Move, choose_move
from sellby.advice.stock import Stock, trade
from sellby.advice.terms import Terms
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.forecasting.demand import Demand
from sellby.forecasting.shop import rounded
from sellby.parallel.executor import Executor
from sellby.parallel.outcome import Outcome
from sellby.sales.history import History

# Fewer problems than this are solved before a second process would have started.
_WORTH_A_WORKER = 400
_WEEK = 7


@dataclass(frozen=True)
class Job:
    """One product, with its `demand`, `price` and `may_order` in each period from the first on.

    `periods` is how many to order for. With a `question`, the regular price may change.
    """

    terms: Terms
    demand: Demand
    price: Floats
    may_order: Flags
    stock: Stock
    periods: int
    question: PriceQuestion | None = None


@dataclass(frozen=True)
class Orders:
    """What to do in each period, allowing for the `move` of the regular price if there is one.

    `units` is the order, `stock` what is on the shelf before it, and `discount` the share to take
    off the `stickered` units. `expiring` is what the expected sales would leave to expire.
    """

    units: Floats
    stock: Floats
    discount: Floats
    stickered: Floats
    expiring: Floats
    move: Move | None = None


def plan_orders(job: Job) -> Orders:
    """Solve one product. SellbyError says why it could not be."""
    move = choose_move(job.terms, job.demand[:_WEEK], job.question) if job.question else None
    if move:
        demand, price = job.demand.scaled(move.demand_factor), np.full_like(job.price, move.price)
        job = replace(job, demand=demand, price=price)
    return replace(_fresh_daily(job) if job.terms.shelf_life == 1 else _kept(job), move=move)


def _fresh_daily(job: Job) -> Orders:
    """Goods that keep one period leave nothing behind, so each period is a problem of its own."""
    terms, lead = job.terms, job.terms.lead_time
    needed = [
        t
        for t in range(job.periods)
        if job.may_order[t] and problems.has_demand(job.demand[t + lead])
    ]
    stated = [
        problems.one_period(terms, job.demand[t + lead], float(job.price[t + lead])) for t in needed
    ]
    units, stock, none = np.zeros((3, job.periods))
    units[needed] = [choice.order for choice in engine.choose_each(stated)]
    stock[0] = job.stock.ages[0]
    if stock[0] and not lead:
        if terms.case_size or terms.min_order:
            raise InputError("stock cannot be set against an order in cases that keeps one period")
        units[0] = max(units[0] - stock[0], 0)
    return Orders(_in_units(job, units), stock, none, none, none)


def _kept(job: Job) -> Orders:
    """Each later period starts from the stock that the expected sales would leave."""
    terms, stock, whole = job.terms, job.stock, bool(job.demand.whole.all())
    units, on_shelf, discount, stickered, expiring = np.zeros((5, job.periods))
    expected = job.demand.mean
    expected = np.diff(np.rint(np.cumsum(expected)), prepend=0) if whole else expected
    for now in range(job.periods):
        ahead = slice(now, now + problems.periods_ahead(terms))
        demand, price = job.demand[ahead], job.price[ahead]
        on_shelf[now] = stock.ages.sum()
        if demand.mean.any():
            # A shelf has one regular price, so a planned one counts by the sales that it meets.
            selling = slice(terms.lead_time, terms.lead_time + terms.shelf_life)
            usual = float(np.average(price[selling], weights=demand.mean[selling] + 1e-12))
            keys = problems.shelf(terms, demand, usual, job.may_order[ahead], stock)
            (choice,) = engine.choose_each([keys])
            units[now] = _in_units(job, choice.order)
            old = stock.ages[terms.shelf_life - (terms.sticker_days or 0) :].sum()
            if old > 0 and choice.discount and demand.mean[0] > 0:
                discount[now], stickered[now] = choice.discount, old
        traded = trade(terms, stock, units[now], expected[now], whole)
        stock, expiring[now] = traded.tomorrow, traded.expired
    return Orders(units, rounded(on_shelf, 3), discount, rounded(stickered, 3), expiring)


def _in_units(job: Job, amounts: Any) -> Any:
    if case := job.terms.case_size:
        return np.round(np.rint(amounts / case) * case, 9)
    amounts = np.rint(amounts) if job.demand.whole.all() else rounded(amounts, 3)
    least, most = job.terms.min_order or 0, job.terms.max_order
    return np.where(amounts > 0, np.clip(amounts, least, most), 0.0)


def order_days(history: History, terms: Terms, closed: Flags) -> Flags:
    """Whether an order can be placed in each period that follows the history.

    `closed` marks those on which the shop is shut, and so takes no delivery.
    """
    allowed = ~np.concatenate([closed[terms.lead_time :], np.zeros(terms.lead_time, dtype=bool)])
    if terms.order_days is not None and history.calendar.week == 7:
        first = history.calendar.start + history.periods - 1
        allowed &= np.isin((first + np.arange(len(closed))) % 7, terms.order_days)
    return allowed


def run_jobs(
    function: Callable[[Any], Any],
    jobs: Sequence[Any],
    solves: int,
    executor: Executor,
    progress: Callable[[int, int], None] | None,
) -> list[Outcome[Any]]:
    """The outcome of each job, which has `terms`. `solves` is about how many problems they hold."""
    keeps = any(job.terms.shelf_life > 1 for job in jobs)
    if executor == Executor() and solves * (1 + 2 * keeps) < _WORTH_A_WORKER:
        executor = replace(executor, workers=1)
    # Only under a time limit does it matter which product pays for the compiling.
    prepare = partial(engine.warm_up, _examples(keeps)) if executor.time_limit else None
    return executor.map(function, jobs, prepare=prepare, progress=progress) if jobs else []


def _examples(keeps: bool) -> list[dict[str, Any]]:
    terms, ones = Terms(price=2.0, unit_cost=1.0, shelf_life=2), np.ones(3)
    demand = Demand(ones, 5 * ones, ones / 2, ones > 0)
    kept = problems.shelf(terms, demand, 2.0, ones > 0, Stock.empty(terms))
    return [problems.one_period(terms, demand[0], 2.0), *[kept] * keeps]
