"""Solve random changed models both ways. The exit status is 1 if any is silently off by 0.1%."""

import argparse
import sys
import time
import warnings
from collections import Counter

import sellby
from benchmarks.user_changes import enumerated, models
from benchmarks.user_changes.cases import random_case

MISS = 1e-3


def verdict(seed: int) -> tuple[str, str]:
    """Whether the seed's answer is right, warned of, refused or silently wrong, and the detail."""
    case = random_case(seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            plan = models.solve(case)
    except sellby.SellbyError as refusal:
        return "refused", str(refusal)
    exact = enumerated.best_profit(case)
    # A profit near zero is measured against a twentieth of the turnover.
    turnover = case["price"] * case["mean"] * case.get("horizon", 1)
    error = (plan.expected_profit - exact) / max(abs(exact), turnover / 20)
    detail = f"{error:+.3%} {' '.join(plan.warnings)}"
    return "right" if abs(error) <= MISS else "warned" if plan.warnings else "wrong", detail


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.user_changes", description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="how many cases")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, totals = parser.parse_args(), Counter[str]()
    for seed in range(options.first, options.first + options.count):
        start = time.process_time()
        outcome, detail = verdict(seed)
        totals[outcome] += 1
        seconds = time.process_time() - start
        if outcome != "right" or seconds > 10:
            print(
                f"{seed}: {outcome} in {seconds:.0f} s: {detail}\n    {random_case(seed)}",
                flush=True,
            )
    print(", ".join(f"{count} {outcome}" for outcome, count in totals.most_common()))
    return int(totals["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
