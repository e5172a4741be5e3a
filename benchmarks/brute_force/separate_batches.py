"""Ages side by side whose customers never switch, so that each batch is a markdown problem."""

from benchmarks.brute_force.markdown import follow_batch
from benchmarks.brute_force.market import Best, Table, read_markets
from benchmarks.brute_force.search import Effort


def best(problem: Table, period: int, stock: list[float], effort: Effort) -> Best:
    shelves = [read_markets(problem, t) for t in range(period, problem.get("horizon", 1) + 1)]
    discount = problem.get("discount", 1.0)
    counts = [market.demand.whole for market in shelves[0]]

    def batch(start: int, age: int, units: list[float] | None) -> Best:
        days = zip(shelves[start:], range(age, len(counts)), strict=False)
        return follow_batch([shelf[i] for shelf, i in days], units, discount, counts, effort)

    today = [batch(0, 0, None), *(batch(0, age, [x]) for age, x in enumerate(stock, 1))]
    later = sum(discount**start * batch(start, 0, None).value for start in range(1, len(shelves)))
    value = later + sum(each.value for each in today)
    return Best(value, [each.prices[0] for each in today], today[0].order_quantity)
