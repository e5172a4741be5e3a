"""Tables 5.3 and 5.4."""

import math

import pandas as pd

from sellby.plans.solve import solve
from sellby.policies.bounds import deterministic_demand, independent_periods
from sellby.policies.comparison import compare
from sellby.thesis import designs
from sellby.thesis.finding import Claim, Finding, near, printed

_HEURISTICS = ("h1", "h2", "h3")
# The thesis's heuristic revenues are means of this many runs, and no more exact than that.
_THEIR_RUNS = 100
_RANGES = "The price ranges are assumed, and they decide how likely demand is to reach zero."


def table_5_3(runs: int, seed: int) -> Finding:
    """The heuristics against the optimum."""
    rows, agreeing, shortfalls = [], [], []
    for theirs in printed("table_5_3").to_dict("records"):
        spreads = [theirs[f"sd_{period}"] for period in (1, 2, 3)]
        plan = solve(designs.seats(30, spreads))
        row = _spreads(spreads) | {"printed V": theirs["optimal"], "V": plan.expected_profit}
        for name, standing in compare(plan, _HEURISTICS, runs=runs, seed=seed).policies.items():
            # The paired difference is far more exact than the heuristic's own mean.
            ours = plan.expected_profit + standing.difference
            row |= {f"printed {name.upper()}": theirs[name], name.upper(): ours}
            margin = 1.96 * standing.profits.std() / math.sqrt(_THEIR_RUNS)
            agreeing.append(abs(ours - theirs[name]) <= margin)
            if spreads[2] == 2:
                shortfalls.append(-standing.difference / plan.expected_profit)
        rows.append(row)
    table = pd.DataFrame(rows)
    claims = (
        _optimum(table),
        Claim.of("the heuristics are as printed, within the error of 100 runs", agreeing),
        Claim.of(
            "with σ3 low the heuristics are within 4% of the optimum",
            [shortfall <= 0.04 for shortfall in shortfalls],
            found=f"ours lose at most {max(shortfalls):.1%}",
        ),
    )
    return Finding("Table 5.3", "the heuristics, Q = 30", table, claims, _RANGES)


def table_5_4() -> Finding:
    """The optimum against its upper bound."""
    rows = []
    for capacity, *spreads, optimal, bound, gap in printed("table_5_4").itertuples(index=False):
        problem = designs.seats(capacity, spreads)
        ours, ceiling = solve(problem).expected_profit, independent_periods(problem)
        row = {"Q": capacity, **_spreads(spreads), "printed V": optimal, "V": ours}
        row |= {"printed V^UP": bound, "V^UP": ceiling}
        row |= {"printed gap %": gap, "gap %": 100 * (1 - ours / ceiling)}
        rows.append(row | {"deterministic bound": deterministic_demand(problem)})
    table = pd.DataFrame(rows)
    gaps = table.pivot(index=["σ1", "σ2", "σ3"], columns="Q", values="gap %")
    claims = (
        _optimum(table),
        Claim.of("V^UP is as printed", near(table["V^UP"], table["printed V^UP"]), "rows"),
        Claim.of("the gap is smaller at the larger capacity", gaps[30] < gaps[20]),
    )
    return Finding("Table 5.4", "the optimum and V^UP", table, claims, _RANGES)


def _spreads(spreads: list[float]) -> dict[str, float]:
    return {f"σ{period}": sd for period, sd in enumerate(spreads, 1)}


def _optimum(table: pd.DataFrame) -> Claim:
    excess = table["V"] / table["printed V"] - 1
    found = f"ours differ by {excess.min():+.1%} to {excess.max():+.1%}"
    return Claim.of(
        "the optimum is as printed", near(table["V"], table["printed V"]), "rows", found
    )
