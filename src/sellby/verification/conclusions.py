"""The thesis's conclusions, tested on a plan's own decisions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Decisions, Plan
from sellby.plans.solve import solved
from sellby.problem.schema import Problem
from sellby.sampling import distributions
from sellby.verification.assumptions import Property, assumptions, deviations, is_textbook

_STOCKS, _PERIODS = 61, 8
# Shares of a quantity's range by which the scenarios' ripple may go the wrong way.
_VALUE_SLACK, _DECISION_SLACK = 3e-4, 5e-3


@dataclass(frozen=True)
class _Line:
    """One period's decisions as one stock rises from zero, with the others as at the start."""

    period: int
    column: int
    stocks: Floats
    decisions: Decisions


def check(plan: Plan | Problem) -> list[Property]:
    """Which of the thesis's assumptions and conclusions hold, and whether the optimum is global.

    What has no meaning for the problem is left out.
    """
    plan = solved(plan)
    lines = list(_lines(plan))
    found = [*_shapes(plan, lines)]
    if not plan.extra_terms:
        found += [*_thresholds(plan), *_closed_forms(plan)]
    tested = [Property(name, bool(holds), "conclusion", detail) for name, holds, detail in found]
    return [*assumptions(plan), *tested, _global(plan)]


def _spread_of_periods(plan: Plan) -> list[int]:
    length = plan._models.horizon.length
    return np.unique(np.linspace(1, length, _PERIODS).round()).astype(int).tolist()


def _stocks(plan: Plan, period: int, column: int) -> Floats:
    horizon = plan._models.horizon
    top = plan._models.stage(period, False, None, plan._settings).compiled.tops[column]
    levels = np.linspace(0, top, _STOCKS)
    levels = np.unique(np.floor(levels) if horizon.whole_stock else levels)
    stocks = np.tile(horizon.initial_stock, (len(levels), 1))
    stocks[:, column] = levels
    return stocks


def _lines(plan: Plan) -> Iterator[_Line]:
    for period in _spread_of_periods(plan):
        for column in range(len(plan._models.horizon.initial_stock)):
            stocks = _stocks(plan, period, column)
            if len(stocks) > 2:
                yield _Line(period, column, stocks[:, column], plan.decide_many(period, stocks))


def _worst(
    name: str, claim: str, faults: list[tuple[_Line, Floats]]
) -> Iterator[tuple[str, bool, str]]:
    """A verdict from each line's faults, which are scaled so that above 1 is real."""
    if not faults:
        return
    line, sizes = max(faults, key=lambda fault: fault[1].max())
    if sizes.max() <= 1:
        yield name, True, f"{claim}, at {sum(len(entry[1]) for entry in faults)} states"
    else:
        place = f"period {line.period} near stock {line.stocks[sizes.argmax()]:.4g}"
        yield name, False, f"{claim}: not so in {place}"


def _rise(values: Floats, slack: float = _DECISION_SLACK) -> Floats:
    return (values - np.minimum.accumulate(values)) / (slack * np.abs(values).max() + 1e-300)


def _dent(line: _Line) -> Floats:
    """How far V lies below a chord, at each stock."""
    x, v = line.stocks, line.decisions.value
    left, middle, right = np.ix_(*[range(len(x))] * 3)
    inside = (left < middle) & (middle < right)
    share = (x[middle] - x[left]) / np.where(inside, x[right] - x[left], 1)
    below = np.where(inside, v[left] + share * (v[right] - v[left]) - v[middle], 0)
    return below.max(axis=(0, 2)) / (_VALUE_SLACK * np.ptp(v) + 1e-9 * np.abs(v).max() + 1e-300)


def _shapes(plan: Plan, lines: list[_Line]) -> Iterator[tuple[str, bool, str]]:
    yield from _worst("concave_value", "V is concave in stock", [(x, _dent(x)) for x in lines])
    side_by_side = plan.family == "substitution"
    if plan.family == "allocation":
        falls = [(x, _rise(-x.decisions.value, _VALUE_SLACK)) for x in lines]
        yield from _worst("monotone_value", "V does not fall as stock rises", falls)
        # Lemma 5.1 speaks of the last period; before it, a closed class has no best price.
        lines = [line for line in lines if line.period == plan.periods]
    rises = [(x, _rise(x.decisions.prices[:, x.column + 1 if side_by_side else 0])) for x in lines]
    yield from _worst("monotone_price", "a price does not rise with its own stock", rises)
    if side_by_side and len(plan.problem.ages) == 2:
        falls = [(x, _rise(-x.decisions.prices[:, 0])) for x in lines]
        yield from _worst(
            "monotone_fresh_price", "the fresh price does not fall with old stock", falls
        )
        orders = [(x, _rise(y)) for x in lines if (y := x.decisions.order_quantity) is not None]
        yield from _worst("monotone_order", "the order does not rise with old stock", orders)


def _thresholds(plan: Plan) -> Iterator[tuple[str, bool, str]]:
    """Lemma 3.3: the last price leaves its bounds where (3.5) changes sign at them."""
    problem = plan.problem
    if plan.family != "markdown" or problem.shortage != "lost" or not is_textbook(problem.ages[-1]):
        return
    age, last = problem.ages[-1], len(problem.ages)
    slope, levels = age.demand.slope, _stocks(plan, last, 0)[:, 0]
    fine = np.linspace(0, levels[-1], 1001)[:, None]

    def threshold(price: float) -> float:
        demand = age.demand.mean(price) + deviations(age)
        moving = (demand > 0) | (not problem.floor_demand)
        margin = price + problem.holding_cost - problem.salvage_value
        per_unit = np.where(demand < fine, -margin, age.shortage_cost)
        gradient = ((np.minimum(fine, demand) + slope * per_unit) * moving).mean(axis=1)
        return float(np.append(fine[gradient < 0], np.inf)[0])

    low, high = age.price.min, min(age.price.max, age.demand.intercept / slope)
    leaves, arrives = threshold(high), threshold(low)
    prices, near = plan.decide_many(last, levels[:, None]).prices[:, 0], 1e-3 * (high - low)
    clear = np.abs(levels[:, None] - [0, leaves, arrives]).min(axis=1) > 0.01 * levels[-1]
    at_top, at_bottom = prices >= high - 1e-6 * near, prices <= low + 1e-6 * near
    agrees = (at_top == (levels < leaves)) & (at_bottom == (levels > arrives))
    floor = (
        f"reaches its minimum at {arrives:.4g}" if arrives < np.inf else "never reaches its minimum"
    )
    start = f"leaves its maximum at stock {leaves:.4g} and {floor}"
    detail = start if leaves < np.inf else "stays at its maximum"
    yield "lemma_3_3_thresholds", agrees[clear].all(), f"by (3.5) the last price {detail}"


def _closed_forms(plan: Plan) -> Iterator[tuple[str, bool, str]]:
    if plan.family != "substitution" or not plan.periods or len(plan.problem.ages) < 2:
        return
    problem = plan.problem.in_period(plan.periods)
    fresh, old = problem.ages[:2]
    additive = distributions.kind_of(fresh.demand.noise) == "additive"
    if problem.shortage != "backup" or problem.whole_units or not additive:
        return
    decisions = plan.decide_many(plan.periods, _stocks(plan, plan.periods, 0))
    prices, orders = decisions.prices, np.asarray(decisions.order_quantity)
    means = fresh.demand.mean(prices[:, 0], 0.0, prices[:, 1])
    cost, noise = problem.unit_cost, fresh.demand.noise
    if fresh.shortage_cost > cost > 0:
        ratio = (fresh.shortage_cost - cost) / (problem.holding_cost + fresh.shortage_cost)
        safety = distributions.additive_quantile(noise, np.array(ratio))
        expected = np.maximum(means + distributions.spread(noise, means) * safety, 0)
        miss = np.abs(orders - expected).max()
        detail = f"the last order is μ_1 + F⁻¹((π_1 − c)/(h + π_1)), to within {miss:.2g}"
        yield "lemma_4_1_order", miss <= _DECISION_SLACK * expected.max(), detail

    link = fresh.demand.from_older
    if (
        len(problem.ages) > 2
        or link != old.demand.from_newer
        or not all(map(is_textbook, problem.ages))
    ):
        return
    old_means = old.demand.mean(prices[:, 1], prices[:, 0])
    free = orders > 0
    for age, price, mean in zip(problem.ages, prices.T, (means, old_means), strict=True):
        least = -deviations(age)[0] if problem.floor_demand else 1e-6 * age.demand.intercept
        free &= (age.price.min < price) & (price < age.price.max) & (mean > least)
    if free.any():
        a1, a2, b1, b2 = (
            fresh.demand.slope,
            old.demand.slope,
            fresh.demand.intercept,
            old.demand.intercept,
        )
        formula = (a2 * b1 + link * b2) / (2 * (a1 * a2 - link**2)) + cost / 2
        miss = np.abs(prices[free, 0] - formula).max()
        detail = f"p_1 = {formula:.6g} wherever no bound binds, to within {miss:.2g}"
        yield "section_4_3_3_fresh_price", miss <= _DECISION_SLACK * formula, detail


def _global(plan: Plan) -> Property:
    horizon, doubt = plan._models.horizon, ""
    for number in range(horizon.length, 0, -1):
        stocks = None if number == 1 else [horizon.initial_stock]
        if reason := plan._stage(number, stocks)[0].nonconcavity:
            doubt = f"in period {number}, {reason}"
            break
    if doubt:
        detail = f"not proven, as {doubt}; it is the best of a scan and climbs from its peaks"
    elif plan.method in ("lookahead", "cuts"):
        doubt = detail = "every period is concave, but a look-ahead policy only nears the optimum"
    else:
        detail = "every period's problem is concave, so its optimum is global"
    return Property("global_optimum_proven", not doubt, "proof", detail)
