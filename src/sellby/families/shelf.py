"""Shelf: one crowd picks among all the ages, with lead times, cases and stickers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sellby.amounts import amount, money, units
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.problem.families import Family, Rival
from sellby.problem.fields import KeyProblem
from sellby.problem.markets import largest_mean, market_faults
from sellby.problem.schema import Problem
from sellby.problem.shelf import Shelf

if TYPE_CHECKING:
    from sellby.plans.lookup import LookupTable
    from sellby.plans.plan import Plan
    from sellby.policies.contest import Contest

# An order must be able to cover this many periods of the highest mean demand.
_LONGEST_ORDER = 20


class ShelfFamily(Family):
    name, schema, takes_lists = "shelf", Shelf, True
    required = ("shelf_life", "oldest_first", "price", "demand", "unit_cost")
    optional = (
        *("lead_time", "order_cost", "case_size", "min_order", "max_order", "order_days"),
        *("holding_cost", "salvage_value", "shortage_cost", "sticker", "horizon", "initial_stock"),
    )
    bookkeeping = ("delivery", "discount")
    rivals = {  # noqa: RUF012
        "order-up-to": Rival.at(
            "shop_rules:order_up_to", "tops the stock on hand and on order up to the best level"
        ),
        "projected-stock": Rival.at(
            "shop_rules:projected_stock",
            "tops up the stock that is expected to be left when the order arrives",
        ),
        "flat-sticker": Rival.at(
            "shop_rules:flat_sticker",
            "orders likewise, and always gives the oldest stock one sticker",
        ),
    }

    def faults(self, problem: Problem) -> Iterator[KeyProblem]:
        shelf = _shelf(problem)
        yield from market_faults(shelf)
        days = shelf.days
        weights = shelf.discount ** np.arange(shelf.lead_time, shelf.lead_time + shelf.shelf_life)
        for start, day in enumerate(days):
            held = [
                days[(start + shelf.lead_time + age) % len(days)] for age in range(len(weights))
            ]
            outlay = day.unit_cost + weights @ [each.holding_cost for each in held]
            unbounded = held[-1].salvage_value * weights[-1] > outlay * (1 + 1e-12)
            bounded = day.max_order is not None and day.salvage_value > day.unit_cost
            if unbounded and day.order_days and not bounded:
                fault = f"is more than the {outlay:g} that a unit costs to buy and hold"
                yield KeyProblem("salvage_value", f"{fault}; lower it, or give a max_order")
            needed = min(shelf.shelf_life, _LONGEST_ORDER) * largest_mean(day.markets, 0)
            needed = max(day.max_order or 0 if bounded else 0, needed, day.smallest_order)
            if min(needed, day.max_order or needed) > day.order_limit:
                fault = (
                    f"an order may need {needed:.3g} units, and the limit is {day.order_limit:,.0f}"
                )
                mend = "use a larger unit or case, or a continuous noise such as gamma with no case"
                yield KeyProblem("demand", f"{fault}; {mend}")

    def state_labels(self, problem: Problem, count: int) -> list[str]:
        keys = _shelf(problem).state_keys
        if count != len(keys):
            return super().state_labels(problem, count)
        return [f"age {key}" if isinstance(key, int) else key.replace("_", " in ") for key in keys]

    def as_shown(
        self, problem: Problem, states: Floats, variables: dict[str, Floats], prices: Floats
    ) -> Floats:
        shelf = _shelf(problem)
        if "discount" not in variables or prices.shape[1] != 1:
            return prices
        if problem.formulation == self.name and "order" in variables:
            # With nothing to put a sticker on, every discount earns the same.
            marked = shelf.on_hand(states, variables["order"])[:, shelf.stickered].any(axis=1)
            variables["discount"] = np.where(
                marked, variables["discount"], shelf.sticker.discounts[0]
            )
        return np.round(prices * (1 - np.outer(variables["discount"], shelf.stickered)), 12)

    def as_variables(self, problem: Problem, prices: Any) -> dict[str, Any]:
        shelf, prices = _shelf(problem), np.asarray(prices, dtype=float)
        if not prices.size:
            return {"price[1]": shelf.price.min} if shelf.price.min == shelf.price.max else {}
        if prices.shape[-1:] != (shelf.shelf_life,) or shelf.stickered.all():
            return {}
        regular, last = prices[..., 0], prices[..., -1]
        if not np.allclose(prices, np.where(shelf.stickered, last[..., None], regular[..., None])):
            raise ValueError("prices: only the ages that take a sticker may differ, all by as much")
        discount = 1 - np.divide(last, regular, out=np.ones_like(last), where=regular > 0)
        return {"price[1]": regular, "discount": discount}

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        yield from _today(plan)
        if plan.periods != 1 and _shelf(plan.problem).state_keys:
            yield "In each later period, look up the row that is nearest to the stock by age."

    def lookup_tables(self, plan: "Plan") -> "list[LookupTable] | None":
        from sellby.policies.shop_tables import shop_tables

        keys = _shelf(plan.problem).state_keys
        return shop_tables(plan) if len(keys) == len(plan.engine.horizon.initial_stock) else None

    def profit_bound(self, problem: Problem) -> float | None:
        from sellby.policies.shop_bound import no_waste_bound

        return no_waste_bound(_shelf(problem))

    def upper_bounds(self, contest: "Contest") -> dict[str, float]:
        bound = self.profit_bound(contest.problem)
        return {} if bound is None else {"no_waste": bound}

    def with_stock(self, problem: Problem, stock: Mapping[int, float]) -> Problem:
        shelf = _shelf(problem)
        for age in (age for age, count in stock.items() if count and age not in shelf.state_keys):
            past = f"is past the shelf life of {shelf.shelf_life}; remove it"
            fresh = "with no lead time, fresh stock is what the order brings; give stock from age 2"
            raise InputError(f"`stock_{age}`: {past if age > 1 else fresh}")
        before = shelf.initial_stock or [0.0] * len(shelf.state_keys)
        counted = [
            stock.get(key, 0.0) if isinstance(key, int) else coming
            for key, coming in zip(shelf.state_keys, before, strict=True)
        ]
        return shelf.replace(initial_stock=counted) if stock else shelf

    def with_orders(self, problem: Problem, orders: Sequence[float]) -> Problem:
        shelf = _shelf(problem)
        room = max(shelf.lead_time - 1, 0)
        if any(orders[room:]):
            fault = f"a lead time of {shelf.lead_time} leaves room for {room}"
            raise InputError(f"`on_order`: {fault}; count today's delivery as `stock_1`")
        ages = list(shelf.initial_stock or [0.0] * len(shelf.state_keys))[
            : len(shelf.state_keys) - room
        ]
        return shelf.replace(initial_stock=[*ages, *[*orders, *[0.0] * room][:room]])

    def list_notes(self, plan: "Plan") -> list[str]:
        return list(_today(plan))


def _today(plan: "Plan") -> Iterator[str]:
    """The opening decision in words."""
    shelf, first = _shelf(plan.problem), plan.decide()
    order, lead = first.order_quantity or 0.0, shelf.lead_time
    cases = round(order / shelf.case) if shelf.in_cases else 0
    packed = f" ({cases} case{'s' * (cases != 1)})" if cases else ""
    when = ("at once", "in the next period")[lead] if lead < 2 else f"in {lead} periods"
    goods = f"{amount(order) if shelf.case else units(order)} unit{'s' * (order != 1)}"
    yield f"Order {goods}{packed} now, to go on sale {when}." if order else "Order nothing now."
    if shelf.price.min < shelf.price.max:
        yield f"Charge {money(first.variables['price[1]'])} as the regular price."
    if first.discount:
        last = (
            "its last period"
            if shelf.sticker.days == 1
            else f"its last {shelf.sticker.days} periods"
        )
        price = money(first.prices[-1])
        yield f"Take {100 * first.discount:.4g}% off the stock in {last}, which makes {price}."
    elif shelf.sticker.days:
        yield "Put no stickers on now."


def _shelf(problem: Problem) -> Shelf:
    assert isinstance(problem, Shelf)
    return problem


FAMILY = ShelfFamily()
