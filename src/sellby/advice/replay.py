"""One product's past periods, lived again under sellby's orders and under the rule's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sellby.advice.ordering import Job, plan_orders
from sellby.advice.rule import rule_order
from sellby.advice.stock import Stock, trade
from sellby.advice.terms import Terms
from sellby.arrays import Flags, Floats
from sellby.forecasting.demand import Demand

POLICIES = ("sellby", "rule")


@dataclass(frozen=True)
class Replay:
    """What was known of a product on each morning, and what then sold.

    The first five arrays have a row for each morning, and a column for each period from that one
    on. `price`, `cost` and `sales` have one value a period.
    """

    terms: Terms
    demand: Demand
    planned_price: Floats
    may_order: Flags
    rule_mean: Floats
    rule_variance: Floats
    price: Floats
    cost: Floats
    sales: Floats


@dataclass(frozen=True)
class Ledger:
    """One policy's totals. `bought` and `wasted` are at cost, and the others in units or money."""

    profit: float
    bought: float
    wasted: float
    wasted_units: float
    served: float


def replay(past: Replay) -> dict[str, Ledger]:
    """Each policy's ledger. The first periods, which no order could yet reach, do not count."""
    return {"sellby": _follow(past, _advised), "rule": _follow(past, _by_rule)}


def hindsight(past: Replay) -> tuple[float, float]:
    """The profit that perfect foresight would have made, and the units that were demanded."""
    lead = past.terms.lead_time
    sales = np.nan_to_num(past.sales[lead:])
    return float(np.maximum(past.price[lead:] - past.cost[: len(sales)], 0) @ sales), float(
        sales.sum()
    )


def _advised(past: Replay, now: int, terms: Terms, stock: Stock) -> float:
    job = Job(terms, past.demand[now], past.planned_price[now], past.may_order[now], stock, 1)
    return float(plan_orders(job).units[0])


def _by_rule(past: Replay, now: int, terms: Terms, stock: Stock) -> float:
    mean, variance = past.rule_mean[now], past.rule_variance[now]
    order = rule_order(
        terms, past.planned_price[now, terms.lead_time], mean, variance, past.may_order[now], stock
    )
    return float(np.rint(order)) if past.demand.whole.all() else order


def _follow(past: Replay, policy: Callable[[Replay, int, Terms, Stock], float]) -> Ledger:
    """Start from a bare shelf. What is still fit for sale at the end counts at its cost."""
    terms, whole, periods = past.terms, bool(past.demand.whole.all()), len(past.sales)
    stock = Stock.empty(terms)
    profit = bought = wasted = wasted_units = served = 0.0
    for now, demand in enumerate(np.nan_to_num(past.sales).tolist()):
        cost, order = float(past.cost[now]), 0.0
        if past.may_order[now, 0] and now + terms.lead_time < periods:
            order = policy(past, now, replace(terms, unit_cost=cost), stock)
        demand *= now >= terms.lead_time
        day = trade(terms, stock, order, demand, whole)
        profit += past.price[now] * day.sold - cost * order - terms.order_cost * (order > 0)
        profit += terms.salvage_value * day.expired - terms.holding_cost * day.left
        profit -= terms.shortage_cost * (demand - day.sold)
        bought, served, stock = bought + cost * order, served + day.sold, day.tomorrow
        wasted, wasted_units = wasted + cost * day.expired, wasted_units + day.expired
    return Ledger(profit + past.cost[-1] * stock.total, bought, wasted, wasted_units, served)
