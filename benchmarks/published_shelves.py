"""Recompute the published answers for shelves: `python -m benchmarks.published_shelves`.

The exit status is 1 if any is missed. The figures are quoted from:

- De Moor, Gijsbrechts and Boute (2022), figure 3, as kept in mdpax: two optimal policies.
- Farrington et al. (2025), table 3, as transcribed in NimaMan/invman: returns on De Moor's cases.
- Temizöz et al., Deep Controlled Learning, from the run log in tarkantemizoz/DynaPlex.
- Hendrix et al. (2019), as kept in viso_jax.
- Zipkin (2008), as quoted in NimaMan/invman: two optimal costs with lost sales.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

import sellby
from benchmarks.brute_force.shelf import mean_profits
from benchmarks.random_shelves import Table
from benchmarks.shelf_rules import policy_of

# By `oldest_first`: a word for 0 to 8 fresh units, with the order at 0 to 8 old ones.
POLICIES = {
    0: "333333333 333333333 333333333 222222222 111111111 000000000 000000000 000000000 000000000",
    1: "444444444 443333333 433322222 332211111 322111100 221100000 211000000 110000000 100000000",
}
# By life and lead time: LIFO and FIFO with a waste cost of 7, and then with one of 10.
DE_MOOR = {
    (2, 1): (-1553, -1457, -1571, -1463),
    (2, 2): (-1551, -1461, -1569, -1469),
    (3, 1): (-1490, -1424, -1498, -1425),
    (3, 2): (-1513, -1435, -1526, -1437),
    (4, 1): (-1459, -1422, -1465, -1422),
    (4, 2): (-1480, -1432, -1489, -1432),
    (5, 1): (-1443, -1422, -1446, -1422),
    (5, 2): (-1463, -1432, -1467, -1432),
}
# By life and lead time, for FIFO, a half and LIFO: the cost of their policy, and the optimum.
TEMIZOZ = {
    (3, 0): ((13.2096, 32.5869, 50.3025), (13.2096, 32.5869, 50.2483)),
    (3, 1): ((23.2586, 50.0686, 75.8593), (23.2582, 50.0608, 75.8469)),
    (3, 2): ((29.0217, 57.5835, 91.4943), (29.0163, None, 91.4943)),
    (4, 0): ((3.68947, 16.5475, 35.7872), (3.6891, 16.5407, 35.7869)),
    (4, 1): ((9.0951, 29.8278, 56.3935), (9.0916, None, 56.3499)),
    (4, 2): ((13.4558, 37.7155, 69.8633), (None, None, None)),
    (5, 0): ((0.965426, 8.30248, 27.5202), (0.9646, None, 27.5005)),
    (5, 1): ((3.32802, 17.9157, 44.0941), (None, None, None)),
    (5, 2): ((5.88808, 24.7832, 55.5381), (None, None, None)),
}
HENDRIX = {2: 2.22, 3: 2.40, 4: 2.47}
ZIPKIN = {4: 4.73, 19: 8.89}

# A description, and whether the result is as close as it should be.
Check = tuple[str, Any]


def _poisson(mean: float, **keys: Any) -> Table:
    demand = {"intercept": mean, "noise": {"dist": "poisson"}}
    return {"formulation": "shelf", "price": 0, "unit_cost": 0, "demand": demand, **keys}


def de_moor(life: int, lead: int, oldest_first: int, waste_cost: float = 7) -> Table:
    """Their demand is a gamma of mean 4 and cv 0.5, rounded; their waste cost includes holding."""
    below = stats.gamma.cdf(np.arange(30) + 0.5, 4)
    noise = {"dist": "tabulated", "probabilities": np.diff(below, prepend=0, append=1).tolist()}
    keys = {"shelf_life": life, "lead_time": lead, "oldest_first": oldest_first, "max_order": 10}
    keys |= {"unit_cost": 3, "shortage_cost": 5, "holding_cost": 1}
    return _poisson(0, salvage_value=1 - waste_cost, discount=0.99, **keys) | {
        "demand": {"noise": noise}
    }


def temizoz(life: int, lead: int, oldest_first: float) -> Table:
    """A cost of 100 for each unit wasted or short, and no other."""
    keys = {"shelf_life": life, "lead_time": lead, "oldest_first": oldest_first}
    return _poisson(4, shortage_cost=100, salvage_value=-100, **keys)


def hendrix(life: int) -> Table:
    """One product that is sold oldest first."""
    return _poisson(5, shelf_life=life, lead_time=1, oldest_first=1, price=1, unit_cost=0.5)


def zipkin(penalty: float) -> Table:
    """Lost sales, with a life too long to matter."""
    keys = {"shelf_life": 30, "lead_time": 4, "oldest_first": 1}
    return _poisson(5, holding_cost=1, shortage_cost=penalty, **keys)


def _solved(shelf: Table, method: str = "auto") -> sellby.Plan:
    return sellby.solve(sellby.Problem.from_dict(shelf), method=method)


def _temizoz_cases() -> Iterator[tuple[tuple[int, int, float], float, float | None]]:
    for (life, lead), (theirs, optima) in TEMIZOZ.items():
        for oldest_first, cost, optimum in zip((1, 0.5, 0), theirs, optima, strict=True):
            yield (life, lead, oldest_first), cost, optimum


def policies() -> Iterator[Check]:
    """Every cell of De Moor's two policies."""
    stocks = list(itertools.product(range(9), repeat=2))
    for oldest_first, cells in POLICIES.items():
        orders = _solved(de_moor(2, 1, oldest_first)).decide_many(1, stocks).variables["order"]
        same = int((orders == [int(cell) for cell in cells.replace(" ", "")]).sum())
        yield f"oldest_first {oldest_first}: {same} of 81 cells match", same == 81


def returns() -> Iterator[Check]:
    """Discounted returns over 365 periods after 100, which were published as simulated means."""
    for (life, lead), figures in DE_MOOR.items():
        for (waste_cost, fifo), figure in zip(
            itertools.product((7, 10), (0, 1)), figures, strict=True
        ):
            plan = _solved(shelf := de_moor(life, lead, fifo, waste_cost))
            found = mean_profits(shelf, policy_of(plan), 465)[100:] @ 0.99 ** np.arange(365)
            yield (
                f"{life, lead, fifo, waste_cost}: {found:.2f} for {figure}",
                abs(found - figure) <= 1.5,
            )


def optima() -> Iterator[Check]:
    """The known optima of Temizöz et al. and of Hendrix et al."""
    for case, _, optimum in _temizoz_cases():
        if optimum:
            plan = _solved(temizoz(*case))
            gap = -plan.expected_profit / optimum - 1
            yield f"{case}: {-plan.expected_profit:.5f} for {optimum}, {gap:+.4%}", abs(gap) <= 2e-4
    for life, figure in HENDRIX.items():
        found = _solved(hendrix(life)).expected_profit
        yield f"Hendrix, life {life}: {found:.4f} for {figure}", abs(found - figure) <= 0.005


def lookahead() -> Iterator[Check]:
    """The look-ahead's simulated cost, against the best published figure."""
    gaps = []
    for case, cost, optimum in _temizoz_cases():
        plan, best = _solved(temizoz(*case), "lookahead"), optimum or cost
        gaps.append(-plan.expected_profit / best - 1)
        found = f"{-plan.expected_profit:.4f} ± {plan.error_estimate:.4f}"
        yield f"{case}: {found} for {best}, {gaps[-1]:+.2%}", gaps[-1] < 0.02
    yield f"on average {np.mean(gaps):+.2%}, and at worst {max(gaps):+.2%}", np.mean(gaps) < 0.005
    for penalty, figure in ZIPKIN.items():
        cost = -_solved(zipkin(penalty), "lookahead").expected_profit
        yield f"Zipkin, penalty {penalty}: {cost:.4f} for {figure}", abs(cost / figure - 1) < 0.015


PARTS: dict[str, Callable[[], Iterator[Check]]] = {
    part.__name__: part for part in (policies, returns, optima, lookahead)
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.published_shelves", description=__doc__
    )
    parser.add_argument("--only", choices=list(PARTS), action="append", help="one part alone")
    missed = 0
    for name in parser.parse_args(arguments).only or PARTS:
        print(f"{name}: {PARTS[name].__doc__}")
        start = time.process_time()
        for line, met in PARTS[name]():
            seconds, start = time.process_time() - start, time.process_time()
            print(f"  {line:64}{seconds:6.1f} s{'' if met else '  MISSED'}", flush=True)
            missed += not met
    print(f"{missed} missed.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
