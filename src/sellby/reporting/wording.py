"""A comparison in words and table cells, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Sequence

from sellby.amounts import amount, money, units
from sellby.plans.lookup import LookupTable, own_variables
from sellby.plans.plan import Plan
from sellby.policies.comparison import Comparison

OPTIMALITY = {
    "global": "global: no decision does better, and that is proven",
    "local": "local: the best of the local optima that were found",
    "approximate": "approximate: a good policy, and a better one may exist",
}
_BOUNDS = {
    "plan": "proven with the plan",
    "backup": "with a backup source, Theorem 3.5",
    "v_up": "V^UP, with unlimited stock",
    "no_waste": "with every customer served and nothing wasted",
    "deterministic": "with demand at its mean",
    "knowing": "if the size of the market were known",
}


def table_cells(table: LookupTable) -> list[list[str]]:
    """A table's rows in units and money that exist. An age with nothing to sell has no price."""
    columns = []
    for kind, numbers in zip(table.kinds, zip(*table.rows, strict=True), strict=True):
        if kind == "price":
            cells = ["–" if math.isnan(x) else money(x) for x in numbers]
            cents = any("." in cell for cell in cells)
            columns.append(
                [f"{x}.00" if cents and x[-1].isdigit() and "." not in x else x for x in cells]
            )
        elif kind == "stock" or all(x % 1 == 0 for x in numbers):
            columns.append([amount(x) for x in numbers])
        else:
            like, digits = max(map(abs, numbers)), 2 if kind == "units" else 4
            columns.append([amount(x, like, digits) for x in numbers])
    return [list(row) for row in zip(*columns, strict=True)]


def listed(prices: Sequence[float], most: int = 12) -> str:
    """Prices, with the middle of a long list left out."""
    words = list(map(money, prices))
    return "; ".join(words if len(words) <= most else [*words[: most - 2], "…", words[-1]])


def measure(plan: Plan) -> str:
    """What the plan's profit is a sum of."""
    noun = plan.engine.horizon.family.profit_word
    if plan.problem.discount < 1:
        return f"discounted {noun}"
    return noun if plan.periods else f"{noun} a period"


def standings(comparison: Comparison) -> list[list[str]]:
    """A header, and then a row for each policy."""
    policies = comparison.policies
    size = max(abs(standing.mean) for standing in policies.values()) or 1.0
    handled = max(standing.sales + standing.waste for standing in policies.values()) or 1.0
    word = comparison.plan.engine.horizon.family.waste_word.replace("wasted", "waste")
    waste = word if comparison.plan.periods else f"{word} a period"
    rows = [["policy", measure(comparison.plan), "against optimal", "share", waste, "fill rate"]]

    def within(mean: float, ends: tuple[float, float]) -> str:
        return f"{amount(mean, size)} ± {amount(ends[1] - mean, size)}"

    for name, standing in policies.items():
        optimum, gap, share = standing.mean - standing.difference, "", ""
        if name != "optimal":
            gap = within(standing.difference, standing.difference_ci95)
            share = percent(standing.difference / optimum) if optimum > 1e-9 * size else ""
        flows = amount(standing.waste, handled, 4), f"{standing.fill_rate:.1%}"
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


def best_rule(comparison: Comparison) -> str | None:
    """The rival that earns most, in a family that has no static prices to be measured against."""
    rivals = comparison.plan.engine.horizon.family.rivals
    played = [] if "static" in rivals else [name for name in rivals if name in comparison.policies]
    return max(played, key=lambda name: comparison.policies[name].mean, default=None)


def gains(comparison: Comparison) -> Iterator[str]:
    """What the optimal policy gains over static prices and over the myopic policy."""
    rivals = {"static": "the best static prices", "myopic": "the myopic policy"}
    if rule := best_rule(comparison):
        rivals[rule] = f"the best rule, {rule}"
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
    opening = plan.decide()
    own = [
        f"{name} to {amount(x, digits=4)}"
        for name, x in own_variables(opening.variables).items()
        if name not in plan.engine.horizon.family.bookkeeping
    ]
    sentences = list(plan.engine.horizon.family.recommendation(plan)) if opening.prices else []
    if not sentences:
        amounts = {"the order": opening.order_quantity, "the booking limit": opening.booking_limit}
        own[:0] = [f"{name} to {units(x)}" for name, x in amounts.items() if x is not None]
        own += [f"the price to {listed(opening.prices)}"] if opening.prices else []
    yield from sentences[:1]
    if own:
        yield f"Set {', '.join(own)}."
    yield from sentences[1:]


def remarks(comparison: Comparison) -> Iterator[str]:
    """The sentences that go under the table."""
    plan = comparison.plan
    yield f"The plan itself expects {amount(plan.expected_profit)}."
    if comparison.static_prices:
        yield f"Static prices: {listed(comparison.static_prices)}."
    for name, bound in comparison.upper_bounds.items():
        yield f"Upper bound ({_BOUNDS.get(name, name)}): {amount(bound)}."
    if comparison.order_bounds:
        low, high = map(amount, comparison.order_bounds)
        yield f"Propositions 3.1 and 3.2 put the best order between {low} and {high}."
    yield from comparison.notes
