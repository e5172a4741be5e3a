"""Tables 4.3 and 4.4, and Figures 4.1 and 4.2."""

import numpy as np
import pandas as pd

from sellby.plans.solve import solve
from sellby.policies.comparison import Entrants, compare
from sellby.simulation.policy import Actions
from sellby.thesis import designs
from sellby.thesis.finding import Claim, Finding, near, near_in_points, printed

# Each price is (b/a + c)/2, as if nobody switched and every unit had yet to be bought.
_GUESS = Actions([25, 15], 73.8)
_HORIZON = 10
_OPENING_STOCKS = (0, 40, 80, 120)


def table_4_3(runs: int, seed: int) -> Finding:
    """The profit that substitution adds."""
    without, rows = solve(designs.side_by_side(0, 0)).expected_profit, []
    rivals: Entrants = {"ignoring": "ignore-substitution", "guess": lambda period, stocks: _GUESS}
    for to_old, to_fresh, increase in printed("table_4_3").itertuples(index=False):
        plan = solve(designs.side_by_side(to_old, to_fresh))
        best, played = plan.expected_profit, compare(plan, rivals, runs=runs, seed=seed).policies
        lower = np.array([without, *(standing.mean for standing in played.values())])
        rows.append((to_old, to_fresh, increase, *(100 * (best / lower - 1))))
    ours = ["increase %", "over ignoring %", "over the guess %"]
    table = pd.DataFrame(rows, columns=["l12", "l21", "printed %", *ours])
    agreeing = near_in_points(table["increase %"], table["printed %"])
    distance = (table["over the guess %"] - table["printed %"]).abs().max()
    remark = (
        "The increase follows the table's footnote. The next column is the gain over the policy "
        "that ignores substitution. The last is the gain over prices of 25 and 15 and an order of "
        f"73.8; it comes within {distance:.1f} points, but that this was meant is only a guess."
    )
    claims = (Claim.of("the increase is as printed", agreeing, "rows"),)
    return Finding("Table 4.3", "profit added by substitution", table, claims, remark)


def table_4_4() -> Finding:
    """How prices and profit follow the price sensitivities."""
    theirs = printed("table_4_4")
    plans = [
        solve(designs.side_by_side(row.from_newer, row.from_older, (row.slope_1, row.slope_2), 1))
        for row in theirs.itertuples()
    ]
    prices = np.array([plan.decide().prices for plan in plans])
    profit = np.array([plan.expected_profit for plan in plans])
    table = theirs.iloc[:, :4].set_axis(["a1", "a2", "l12", "l21"], axis=1)
    table["printed p1"], table["printed p2"] = theirs["price_1"], theirs["price_2"]
    table["p1"], table["p2"] = prices.T.round().astype(int)
    table["printed profit"], table["profit"] = theirs["profit"], profit
    table["printed change %"] = theirs["change_percent"]
    table["change %"] = np.append(np.nan, 100 * (profit[1:] / profit[0] - 1))
    same = np.isclose(prices, theirs[["price_1", "price_2"]]).all(axis=1)
    changes = near_in_points(table["change %"], table["printed change %"])[1:]
    claims = (
        Claim.of("the prices are as printed", same, "rows"),
        Claim(
            "the base profit is as printed",
            bool(near(profit[0], theirs["profit"][0])),
            f"{profit[0]:.1f}",
        ),
        Claim.of("the changes in profit are as printed", changes, "rows"),
    )
    remark = "Assumed: one period, and whole-number prices."
    return Finding("Table 4.4", "sensitivity of prices and profit", table, claims, remark)


def figure_4_1() -> Finding:
    """The gap between the two prices, by the stock of old units."""
    stocks = np.arange(0, 161, 10)
    fresh, old = solve(designs.side_by_side(3, 2)).decide_many(1, stocks[:, None]).prices.T
    # Prices are solved to about this accuracy, and are flat over some stretches.
    slack, gap = 1e-3, fresh - old
    claims = (
        Claim.of("p1 never falls as the old stock grows", np.diff(fresh) > -slack, "steps"),
        Claim.of("p2 never rises", np.diff(old) < slack, "steps"),
        Claim("the gap widens", bool(gap[-1] > gap[0]), f"from {gap[0]:.2f} to {gap[-1]:.2f}"),
    )
    table = pd.DataFrame({"old stock": stocks, "p1 − p2": gap})
    remark = "Assumed: the base row of Table 4.4, with continuous prices."
    return Finding("Figure 4.1", "the price gap by old stock", table, claims, remark, "p1 − p2")


def figure_4_2() -> Finding:
    """Average profit by the length of the horizon and the opening stock."""
    problem = designs.side_by_side(2, 2)
    plan, lengths = solve(problem.replace(horizon=_HORIZON)), np.arange(1, _HORIZON + 1)
    limit = solve(problem.replace(horizon="infinite")).expected_profit
    # The last N periods of a long plan are the plan for N periods.
    stocks = np.array(_OPENING_STOCKS)[:, None]
    average = np.array([plan.values(_HORIZON + 1 - int(n), stocks) / n for n in lengths])
    spread, distance = np.ptp(average, axis=1) / limit, np.abs(average - limit).max(axis=1)
    found = f"it spans {spread[0]:.0%} of the long-run average at N = 1, and {spread[3]:.0%} at 4"
    claims = (
        Claim.of("the opening stock matters less as N grows", np.diff(spread) < 0, "steps", found),
        Claim.of("the average nears that of value iteration", np.diff(distance) < 0, "steps"),
    )
    table = pd.DataFrame(average, columns=[f"opening stock {x}" for x in _OPENING_STOCKS])
    table.insert(0, "N", lengths)
    table["infinite horizon"] = limit
    title, remark = "average profit by horizon (l12 = l21 = 2)", "The opening stocks are assumed."
    return Finding("Figure 4.2", title, table, claims, remark, "profit a period")
