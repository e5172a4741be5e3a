"""Shelf: one crowd picks among all the ages, orders come in cases after a delay, and the oldest
stock may get a sticker.

The state is the stock x_1 … x_M by age, freshest first, and then the orders on their way, soonest
first. With no lead time, today's order is the stock of age 1. The seller chooses the order y, the
regular price p and the discount δ, and

    V_n(x) = max over y, p, δ of E[profit + α·V_{n+1}(the next delivery, what is left, the rest)].
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from sellby import Period, State, expectation, positive_part
from sellby.problem.shelf import Shelf

FAMILY = "shelf"
# Names and defaults of your own, which a problem file sets under [parameters].
PARAMETERS: dict[str, Any] = {}


def periods(problem: Shelf) -> int | None:
    """N, or None for an infinite horizon."""
    return None if problem.horizon == "infinite" else problem.horizon


def initial_stock(problem: Shelf) -> list[float]:
    """The stock by age, and then the orders on their way."""
    return list(problem.initial_stock) or [0.0] * len(problem.state_keys)


def build(m: pyo.ConcreteModel, period: Period) -> None:
    """One period, in one scenario of the crowd."""
    shelf = period.problem
    assert isinstance(shelf, Shelf)
    ages = list(range(1, shelf.shelf_life + 1))
    most = shelf.largest_order(period.largest_demands[0])

    m.stock = period.stock(dict.fromkeys(shelf.state_keys, State(0, most, shelf.whole_units)))  # x
    m.price = period.prices({1: shelf.markets[0]})  # p
    m.offered = pyo.Set(initialize=shelf.sticker.discounts)
    m.discount = pyo.Var(domain=m.offered)  # δ
    ordering_cost = order(m, period, shelf, most)  # y

    # The first of the orders on their way is the next to reach the shelf.
    on_order = [m.stock[key] for key in shelf.state_keys if key not in ages] + [m.order]
    on_hand = {i: m.stock[i] if shelf.lead_time or i > 1 else on_order.pop() for i in ages}
    stickered = ages[len(ages) - shelf.sticker.days :]
    m.age_price = pyo.Expression(
        ages, rule=lambda m, i: m.price[1] * (1 - m.discount) if i in stickered else m.price[1]
    )

    # Each kind of customer is served in turn, from what the kinds before have left.
    crowd, left, shortage = customers(m, period, shelf), dict(on_hand), 0.0
    if "bargain" in crowd:
        serve(m, "bargain", crowd["bargain"], stickered[::-1], left)
    if "oldest" in crowd:
        shortage += serve(m, "oldest", crowd["oldest"], ages[::-1], left)
    if "switching" in crowd:
        crowd["freshest"] += serve(m, "switching", crowd["switching"], stickered[::-1], left)
    if "freshest" in crowd:
        shortage += serve(m, "freshest", crowd["freshest"], ages, left)

    m.leftover = pyo.Expression(ages, initialize=left)
    m.sales = pyo.Expression(ages, rule=lambda m, i: on_hand[i] - m.leftover[i])
    m.shortage = pyo.Expression(expr=shortage)
    # A bargain hunter who finds no sticker is no lost sale.
    m.demand = pyo.Expression(expr=sum(m.sales.values()) + m.shortage)
    # What is still on the shelf when the horizon ends is wasted too, but earns no salvage.
    m.waste = pyo.Expression(expr=sum(m.leftover[i] for i in ages if period.last or i == ages[-1]))
    m.profit = pyo.Expression(
        expr=sum(m.age_price[i] * m.sales[i] for i in ages)
        - ordering_cost
        - shelf.holding_cost * sum(m.leftover.values())
        - shelf.shortage_cost * m.shortage
        + shelf.salvage_value * m.leftover[ages[-1]]
    )
    tomorrow = [*on_order[:1], *(m.leftover[i] for i in ages[:-1]), *on_order[1:]]
    future = shelf.discount * period.future_value(tomorrow)
    m.objective = pyo.Objective(expr=expectation(m.profit + future), sense=pyo.maximize)


def order(m: pyo.ConcreteModel, period: Period, shelf: Shelf, most: float) -> Any:
    """Add the order y, which is 0 or whole cases from the minimum to `most`, and give its cost."""
    m.order = period.quantity(upto=most)
    m.order.setub(most)
    if not shelf.order_days:
        m.order.fix(0)
    elif shelf.in_cases:
        cases = range(round(most / shelf.case) + 1)
        m.whole_cases = pyo.Set(initialize=[shelf.case * n for n in cases])
        m.order.domain = m.whole_cases
    if not (shelf.order_cost or shelf.min_order):
        return shelf.unit_cost * m.order
    m.delivery = pyo.Var(within=pyo.Binary)
    m.smallest_order = pyo.Constraint(expr=m.order >= shelf.min_order * m.delivery)
    m.largest_order = pyo.Constraint(expr=m.order <= most * m.delivery)
    return shelf.unit_cost * m.order + shelf.order_cost * m.delivery


def customers(m: pyo.ConcreteModel, period: Period, shelf: Shelf) -> dict[str, Any]:
    """Add the crowd, and give how many of it are of each kind that this shelf can have."""
    demand, sticker, oldest = shelf.demand, shelf.sticker, shelf.oldest_first
    m.mean_demand = pyo.Expression(expr=demand.mean(m.price[1], exp=pyo.exp))  # μ(p)
    if demand.slope:
        m.nonnegative_mean = pyo.Constraint(expr=m.mean_demand >= 0)
    period.suggest(m.order, m.mean_demand)

    # The mean number of each kind, for each regular customer.
    extra, switching = (
        sticker.extra * m.discount,
        1 - positive_part(1 - sticker.switch * m.discount),
    )
    shares = {"bargain": extra} if sticker.extra else {}
    shares |= {"oldest": oldest} if oldest else {}
    if oldest < 1 and sticker.switch:
        shares |= {
            "switching": (1 - oldest) * switching,
            "freshest": (1 - oldest) * (1 - switching),
        }
    elif oldest < 1:
        shares |= {"freshest": 1 - oldest}

    if demand.noise.dist == "poisson":
        # A Poisson crowd that is split at random falls into independent Poisson streams.
        return {kind: period.count(m.mean_demand * share) for kind, share in shares.items()}
    kinds = {}
    if demand.noise.dist == "tabulated" and "bargain" in shares:
        # A tabulated crowd cannot grow, so those whom a sticker brings come beside it.
        kinds["bargain"] = period.count(m.mean_demand * shares.pop("bargain"))
    size = 1 + extra if "bargain" in shares else 1
    m.noise = period.noise()  # ε
    m.crowd = pyo.Expression(expr=period.demand(1, m.mean_demand * size))
    if not shelf.whole_units:
        return {kind: m.crowd * share / size for kind, share in shares.items()}

    # A count is split one kind at a time, each with its chance among those who remain.
    chances = {"bargain": extra / size, "oldest": oldest, "switching": switching}
    *split, last = shares
    m.remaining, remaining = pyo.Expression(split), m.crowd
    for kind in split:
        kinds[kind] = period.binomial(remaining, chances[kind])
        m.remaining[kind] = remaining - kinds[kind]
        remaining = m.remaining[kind]
    return {**kinds, last: remaining}


def serve(
    m: pyo.ConcreteModel, kind: str, wanting: Any, ages: Sequence[int], left: dict[int, Any]
) -> Any:
    """Let customers take a unit each from `left`, trying `ages` in turn; give how many get none."""
    after, unserved = pyo.Expression(ages), pyo.Expression(ages)
    m.add_component(f"left_after_{kind}", after)
    m.add_component(f"unserved_{kind}", unserved)
    for i in ages:
        after[i] = positive_part(left[i] - wanting)
        unserved[i] = positive_part(wanting - left[i])
        left[i], wanting = after[i], unserved[i]
    return wanting
