"""Hold the shelf's policy against the rules that shops use: `python -m benchmarks.shelf_rules`.

The rules, their tuning and the simulator share no code with sellby. Every rule is tuned on one
sample of customers, and the best is then played beside sellby's policy on a fresh one. The exit
status is 1 if the policy is significantly behind on any shelf.
"""

import argparse
import itertools
import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

import sellby
from benchmarks.brute_force.search import Array
from benchmarks.brute_force.shop import Day, Played, Policy, cycle, simulate
from benchmarks.random_shelves import Table, shop_shelf

_WARM_UP, _TUNING_DAYS, _DAYS, _TUNING_PATHS, _PATHS = 28, 112, 196, 24, 256
# Two standard errors would be passed by chance on a few of a hundred shelves.
_SIGNIFICANT = 3.0


def rule(shelf: Table, projected: bool, discount: float, safety: Any, trigger: Any) -> Policy:
    """Order up to the demand until the next delivery plus a safety stock, in whole cases.

    Args:
        shelf: The problem.
        projected: Whether to count the stock that mean demand would leave when the order arrives.
        discount: The sticker on the last days, whatever the stock.
        safety: For each path, in standard deviations of that demand.
        trigger: For each path, the smallest order worth placing, in days of demand.
    """
    days = [Day(shelf, period + 1) for period in range(cycle(shelf))]
    means = np.array([float(day.mean(shelf["price"])) for day in days])
    variances = means + days[0].noise.get("dispersion", 0) * means**2

    def decide(period: int, states: Array) -> tuple[Any, Any, Any]:
        ahead = (period - 1 + np.arange(30)) % len(days)
        today, stock, lead = days[ahead[0]], states, days[0].lead
        gap = min(1 + [days[n].may_order for n in ahead[1:]].index(True), today.life)
        for n in ahead[: lead * projected]:
            kinds = means[n] * (1 + today.sticker["extra"] * discount) * today.shares(discount)
            left = days[n].sell(stock[:, : today.life], kinds, 0, discount)[0]
            stock = days[n].tomorrow(stock, np.zeros(len(stock)), left)
        level = means[ahead[lead * projected : lead + gap]].sum()
        wanted = level + safety * variances[ahead[: lead + gap]].sum() ** 0.5 - stock.sum(axis=1)
        order = today.case * np.round(wanted / today.case)
        return (
            np.where(wanted > trigger * means.mean(), order, 0) * today.may_order,
            shelf["price"],
            discount,
        )

    return decide


def best_rule(shelf: Table) -> tuple[str, Policy]:
    """The best of both kinds of level, with each flat sticker, and what it is called."""
    triggers, found = (0, 0.7, 1.4, 2.2) if shelf.get("order_cost") else (0,), []
    for projected, discount in itertools.product((False, True), Day(shelf, 1).sticker["discounts"]):
        centre = 1.0
        for reach in (3.0, 0.4):
            grid = np.array(
                list(itertools.product(centre + reach * np.linspace(-1, 1, 9), triggers))
            )
            policy = rule(shelf, projected, discount, *grid.repeat(_TUNING_PATHS, axis=0).T)
            played = simulate(shelf, policy, _WARM_UP + _TUNING_DAYS, _TUNING_PATHS, 1, len(grid))
            profits = played.profit[_WARM_UP:].mean(axis=0).reshape(len(grid), -1).mean(axis=1)
            centre, trigger = grid[profits.argmax()]
        name = f"{'projected' if projected else 'order-up-to'}, {discount:.0%} off"
        found.append((profits.max(), name, rule(shelf, projected, discount, centre, trigger)))
    return max(found, key=lambda entry: entry[0])[1:]


def policy_of(plan: sellby.Plan) -> Policy:
    """A plan as the simulator plays it."""

    def decide(period: int, states: Array) -> tuple[Any, Any, Any]:
        variables = plan.decide_many(period, states).variables
        return variables["order"], variables["price[1]"], variables["discount"]

    return decide


@dataclass(frozen=True)
class Contest:
    """Profit and waste a day, and the standard error of the difference in profit."""

    profit: float
    rule_profit: float
    error: float
    waste: float
    rule_waste: float
    description: str

    @property
    def behind(self) -> bool:
        return self.profit - self.rule_profit < -_SIGNIFICANT * self.error

    @property
    def gain(self) -> float:
        return (self.profit - self.rule_profit) / abs(self.rule_profit or 1)


def contest(shelf: Table, method: str = "auto") -> Contest:
    """Solve a shelf, tune the rules, and play the best beside it on the same customers."""
    start = time.process_time()
    plan = sellby.solve(sellby.Problem.from_dict(shelf), method=method)
    seconds, (name, rival) = time.process_time() - start, best_rule(shelf)

    def played(policy: Policy) -> Played:
        return simulate(shelf, policy, _WARM_UP + _DAYS, _PATHS, seed=2)

    ours, theirs = played(policy_of(plan)), played(rival)
    gains = (ours.profit - theirs.profit)[_WARM_UP:].mean(axis=0)
    profit, rule_profit = (float(x.profit[_WARM_UP:].mean()) for x in (ours, theirs))
    waste, rule_waste = (float(x.waste[_WARM_UP:].mean()) for x in (ours, theirs))
    how = f"{plan.method} in {seconds:.1f} s, claims {plan.expected_profit:.3f}; {name}"
    return Contest(profit, rule_profit, gains.std() / _PATHS**0.5, waste, rule_waste, how)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shelf_rules", description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="how many shelves")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", default="auto")
    options, contests = parser.parse_args(arguments), []
    print("seed    profit    rule's     gain ± 2 se    waste   rule's")
    for seed in range(options.first, options.first + options.count):
        contests.append(c := contest(shop_shelf(seed), options.method))
        margin = 2 * c.error / abs(c.rule_profit or 1)
        figures = f"{c.profit:10.3f}{c.rule_profit:10.3f}{c.gain:+9.2%} ±{margin:6.2%}"
        flag = "  BEHIND" if c.behind else ""
        print(
            f"{seed:4}{figures}{c.waste:9.3f}{c.rule_waste:9.3f}  {c.description}{flag}", flush=True
        )
    profit = sum(c.profit for c in contests) / sum(c.rule_profit for c in contests) - 1
    waste = sum(c.waste for c in contests) / sum(c.rule_waste for c in contests) - 1
    low, middle, high = np.quantile([c.gain for c in contests], (0, 0.5, 1))
    print(f"Significantly behind on {sum(c.behind for c in contests)} of {len(contests)} shelves.")
    print(f"Profit: {profit:+.2%} in all; median {middle:+.2%}, from {low:+.2%} to {high:+.2%}.")
    print(f"Waste: {waste:+.1%} in all.")
    return int(any(c.behind for c in contests))


if __name__ == "__main__":
    sys.exit(main())
