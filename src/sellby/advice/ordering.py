"""One product's orders for the coming periods, and running that for a whole shop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sellby.advice import engine, problems
from sellby.advice.price_limits import PriceQuestion
from sellby.advice.repricing import Move, choose_move
from sellby.advice.terms import Terms
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.forecasting.demand import Demand
from sellby.forecasting.shop import rounded
from sellby.parallel.executor import Executor
from sellby.parallel.outcome import Outcome

# Fewer problems than this are solved before a second process would have started.
_WORTH_A_WORKER = 400
_WEEK = 7


@dataclass(frozen=True)
class Job:
    """One product: its terms, and its `demand` and `price` in each period from the first on.

    `periods` is how many to order for. With a `question`, the regular price may change.
    """

    terms: Terms
    demand: Demand
    price: Floats
    periods: int
    question: PriceQuestion | None = None


@dataclass(frozen=True)
class Orders:
    """For each period: the units to order, and the share to take off stickered stock.

    They allow for the `move` of the regular price, if there is one.
    """

    units: Floats
    discount: Floats
    move: Move | None = None


def plan_orders(job: Job) -> Orders:
    """Solve one product. SellbyError says why it could not be."""
    move = choose_move(job.terms, job.demand[:_WEEK], job.question) if job.question else None
    if move:
        demand, price = job.demand.scaled(move.demand_factor), np.full_like(job.price, move.price)
        job = replace(job, demand=demand, price=price)
    return replace(_fresh_daily(job), move=move)


def _fresh_daily(job: Job) -> Orders:
    """Goods that keep one period leave nothing behind, so each period is a problem of its own."""
    terms = job.terms
    if terms.shelf_life > 1 or terms.case_size or terms.min_order or terms.order_cost:
        raise InputError("only goods that keep one period, in single units, can be advised")
    served = np.arange(job.periods) + terms.lead_time
    needed = [period for period in served if problems.has_demand(job.demand[period])]
    stated = [problems.one_period(terms, job.demand[t], float(job.price[t])) for t in needed]
    units = np.zeros(job.periods)
    for period, solved in zip(needed, engine.solve_each(stated), strict=True):
        units[period - terms.lead_time] = solved.choose().order
    return Orders(np.rint(units) if job.demand.whole.all() else rounded(units, 3), 0 * units)


def run_jobs(
    function: Callable[[Any], Any],
    jobs: Sequence[Any],
    solves: int,
    executor: Executor,
    progress: Callable[[int, int], None] | None,
) -> list[Outcome[Any]]:
    """Each job's outcome. `solves` is about how many small problems they hold in all."""
    if executor == Executor() and solves < _WORTH_A_WORKER:
        executor = replace(executor, workers=1)
    return executor.map(function, jobs, prepare=engine.warm_up, progress=progress) if jobs else []
