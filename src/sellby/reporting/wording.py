"""A comparison in words and table cells, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Sequence

from sellby.plans.plan import Plan
from sellby.policies.comparison import Comparison

RIVALS = {
    "static": "chooses every price once, before any demand is seen",
    "myopic": "plans each period as if it were the last",
    "ignore-substitution": "assumes that nobody switches between ages",
    "h1": "splits the stock between the periods",
    "h2": "plans two periods at a time",
    "h3": "takes h2's prices and keeps stock back by the airlines' EMSR-a rule",
}
_BOUNDS = {
    "plan": "proven with the plan",
    "backup": "with a backup source, Theorem 3.5",
    "v_up": "V^UP, with unlimited stock",
    "deterministic": "with demand at its mean",
}


def amount(number: float, like: float | None = None, digits: int = 5) -> str:
    """A number with the decimals that give `like`, or else itself, about `digits` figures."""
    size = abs(like or number)
    decimals = min(max(digits - 1 - math.floor(math.log10(size)), 0), 12) if size else 0
    text = f"{round(number, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and like is None else text


def label_price(price: float) -> str:
    """A price to four figures, or in full if it is a round one such as a rung of 1,299.95."""
    return amount(price, digits=8 if _is_round(price) else 4)


def _is_round(number: float) -> bool:
    return number == float(f"{number:.8g}")


def column(numbers: Sequence[float]) -> list[str]:
    """A table's column, with one number of decimals: just enough, if all numbers are round."""
    if all(map(_is_round, numbers)):
        decimals = max(len(label_price(number).partition(".")[2]) for number in numbers)
        return [f"{number + 0.0:,.{decimals}f}" for number in numbers]
    return [amount(number, max(map(abs, numbers)), 4) for number in numbers]


def listed(prices: Sequence[float], most: int = 12) -> str:
    """Prices, with the middle of a long list left out."""
    words = list(map(label_price, prices))
    return "; ".join(words if len(words) <= most else [*words[: most - 2], "…", words[-1]])


def measure(plan: Plan) -> str:
    """What the plan's profit is a sum of."""
    noun = "revenue" if plan.family == "allocation" else "profit"
    if plan.problem.discount < 1:
        return f"discounted {noun}"
    return noun if plan.periods else f"{noun} a period"


def standings(comparison: Comparison) -> list[list[str]]:
    """A header, and then a row for each policy."""
    policies = comparison.policies
    size = max(abs(standing.mean) for standing in policies.values()) or 1.0
    units = max(standing.sales + standing.waste for standing in policies.values()) or 1.0
    waste = "waste" if comparison.plan.periods else "waste a period"
    rows = [["policy", measure(comparison.plan), "against optimal", "share", waste, "fill rate"]]

    def within(mean: float, ends: tuple[float, float]) -> str:
        return f"{amount(mean, size)} ± {amount(ends[1] - mean, size)}"

    for name, standing in policies.items():
        optimum, gap, share = standing.mean - standing.difference, "", ""
        if name != "optimal":
            gap = within(standing.difference, standing.difference_ci95)
            share = percent(standing.difference / optimum) if optimum > 1e-9 * size else ""
        flows = amount(standing.waste, units, 4), f"{standing.fill_rate:.1%}"
        rows.append([name, within(standing.mean, standing.ci95), gap, share, *flows])
    return rows


def percent(share: float) -> str:
    """A signed percentage, never a negative zero."""
    return f"{round(share, 4) + 0.0:+.2%}"


def gain_over(comparison: Comparison, name: str) -> tuple[float, float | None]:
    """The optimal policy's gain over another, 0 unless it is measurable, and as a share of that
    policy's profit, where it has one."""
    standing, size = comparison.policies[name], abs(comparison.plan.expected_profit) or 1.0
    measurable = standing.difference_ci95[1] < 0 and -standing.difference > 1e-5 * size
    gain = -standing.difference if measurable else 0.0
    return gain, gain / standing.mean if standing.mean > 1e-9 * size else None


def gains(comparison: Comparison) -> Iterator[str]:
    """What the optimal policy gains over static prices and over the myopic policy."""
    rivals = {"static": "the best static prices", "myopic": "the myopic policy"}
    for name in [name for name in rivals if name in comparison.policies]:
        gain, share = gain_over(comparison, name)
        size = amount(gain, digits=3) + (f" ({percent(share)})" if share else "")
        size = size if gain else "nothing measurable"
        if comparison.plan.extra_terms and comparison.policies[name].difference_ci95[0] > 0:
            yield f"The optimal policy earns less than {rivals[name]}, which may break its rules."
            continue
        yield f"The optimal policy gains {size} over {rivals[name]}."


def recommendation(plan: Plan) -> Iterator[str]:
    """What to do now, and then how to go on."""
    opening, several = plan.decide(), plan.periods != 1
    first, *older = map(label_price, opening.prices)
    order = amount(opening.order_quantity or 0.0, digits=4)
    if plan.family == "allocation":
        capacity = plan.problem.capacity
        limit = capacity if opening.booking_limit is None else opening.booking_limit
        kept = capacity - limit > 1e-6 * capacity
        offered = f"at most {amount(limit, digits=4)} of the" if kept else "all"
        yield f"Open at a price of {first}, and offer {offered} {amount(capacity)} units."
        if several:
            yield "In each later period, set the price and the limit from the units that are left."
    elif not opening.order_quantity and plan.family == "markdown":
        yield "Order nothing: at these costs and prices, no order does better."
    elif plan.family == "markdown":
        yield f"Order {order} units, and sell them fresh at {first}."
        if several:
            yield "At each later age, count what is left and price it by the stock, as below."
    else:
        fresh = f"Order {order} fresh units" if opening.order_quantity else "Order no fresh units"
        yield f"{fresh} now, and price fresh stock at {first}."
        if older:
            prices = ", ".join(f"{price} for age {age}" for age, price in enumerate(older, 2))
            yield f"For the older stock, charge {prices}."
        if older and several:
            yield "In each later period, the order and the prices follow the stock that is left."


def remarks(comparison: Comparison) -> Iterator[str]:
    """The sentences that go under the table."""
    plan = comparison.plan
    yield f"The plan itself expects {amount(plan.expected_profit)}."
    if comparison.static_prices:
        yield f"Static prices: {listed(comparison.static_prices)}."
    for name, bound in comparison.upper_bounds.items():
        yield f"Upper bound ({_BOUNDS[name]}): {amount(bound)}."
    if comparison.order_bounds:
        low, high = map(amount, comparison.order_bounds)
        yield f"Propositions 3.1 and 3.2 put the best order between {low} and {high}."
    yield from comparison.notes
