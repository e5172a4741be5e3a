"""A comparison in words and table cells, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Sequence

from sellby.evaluation.comparison import Comparison
from sellby.recursion.plan import Plan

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


def listed(numbers: Sequence[float], most: int = 12) -> str:
    """Prices or quantities, with the middle of a long list left out."""
    words = [amount(number, digits=4) for number in numbers]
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


def gains(comparison: Comparison) -> Iterator[str]:
    """What the optimal policy gains over static prices and over the myopic policy."""
    rivals = {"static": "the best static prices", "myopic": "the myopic policy"}
    for name in [name for name in rivals if name in comparison.policies]:
        standing, size = comparison.policies[name], abs(comparison.plan.expected_profit) or 1.0
        gain = -standing.difference
        if standing.difference_ci95[1] < 0 and gain > 1e-5 * size:
            share = f" ({gain / standing.mean:.2%})" if standing.mean > 1e-9 * size else ""
            yield f"The optimal policy gains {amount(gain, size)}{share} over {rivals[name]}."
        else:
            yield f"The optimal policy gains nothing measurable over {rivals[name]}."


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
