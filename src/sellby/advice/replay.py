"""One product's past periods, lived again under sellby's orders and under the rule's."""

from dataclasses import dataclass, replace

import numpy as np

from sellby.advice.ordering import Job, plan_orders
from sellby.advice.rule import rule_order
from sellby.advice.terms import Terms
from sellby.arrays import Floats
from sellby.forecasting.demand import Demand

POLICIES = ("sellby", "rule")


@dataclass(frozen=True)
class Replay:
    """What was known of a product on each morning, and what then sold.

    `demand`, `planned_price`, `rule_mean` and `rule_variance` have a row for each morning and a
    column for each period from that one on. `price`, `cost` and `sales` have one value a period.
    """

    terms: Terms
    demand: Demand
    planned_price: Floats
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
    orders: Floats


def replay(past: Replay) -> dict[str, Ledger]:
    """Each policy's ledger. The first periods, which no order could yet reach, do not count."""
    lead, periods = past.terms.lead_time, len(past.sales)
    orders = {name: np.zeros(periods) for name in POLICIES}
    for now in range(periods - lead):
        if np.isnan(past.sales[now + lead]):
            continue
        terms = replace(past.terms, unit_cost=float(past.cost[now]))
        job = Job(terms, past.demand[now], past.planned_price[now], 1)
        orders["sellby"][now] = plan_orders(job).units[0]
        mean, variance = past.rule_mean[now, lead], past.rule_variance[now, lead]
        order = rule_order(terms, past.planned_price[now, lead], mean, variance, 0)
        orders["rule"][now] = np.rint(order) if past.demand.whole.all() else order
    return {name: _ledger(past, units) for name, units in orders.items()}


def hindsight(past: Replay) -> tuple[float, float]:
    """The profit that perfect foresight would have made, and the units that were demanded."""
    lead = past.terms.lead_time
    sales = np.nan_to_num(past.sales[lead:])
    return float(np.maximum(past.price[lead:] - past.cost[: len(sales)], 0) @ sales), float(
        sales.sum()
    )


def _ledger(past: Replay, orders: Floats) -> Ledger:
    terms, lead = past.terms, past.terms.lead_time
    demand = np.nan_to_num(past.sales[lead:])
    stock, cost = orders[: len(demand)], past.cost[: len(demand)]
    served = np.minimum(stock, demand)
    left = stock - served
    profit = (
        past.price[lead:] @ served - cost @ stock - terms.shortage_cost * (demand - served).sum()
    )
    profit += (terms.salvage_value - terms.holding_cost) * left.sum()
    return Ledger(profit, float(cost @ stock), float(cost @ left), left.sum(), served.sum(), orders)
