"""Time sellby against what one would write without it, and print each ratio.

Run it as `python -m benchmarks.speed`. Everything runs on one thread, and a time is the least
processor time of a few runs. Each baseline gets the coarsest grid from which it stays within 0.02%
of the reference profit; finding that grid, imports and Numba's compiling are not counted. The exit
status is 1 if an answer is less accurate than that.
"""

import argparse
import json
import multiprocessing
import os
import platform
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import sellby

ACCURACY = 2e-4
REFERENCE = Path(__file__).parent.parent / "tests" / "reference"
SUBSTITUTION = "substitution-ten-periods"
MARKDOWN = "markdown-three-ages-lost"
ALLOCATION = "allocation-rise-fall"
_SIZES = (10, 15, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100, 120, 160, 200)

Table = dict[str, Any]
Baseline = Callable[[Table, int], float]


@dataclass(frozen=True)
class Timing:
    """The seconds that one method took, and its profit's error as a share of the reference."""

    label: str
    seconds: float
    error: float

    @property
    def accurate(self) -> bool:
        return abs(self.error) <= ACCURACY

    def __str__(self) -> str:
        doubt = "" if self.accurate else "  NOT ACCURATE ENOUGH"
        return f"  {self.label:50}{self.seconds:9.4f} s{self.error:+10.4%}{doubt}"


def reference(name: str) -> Table:
    return tomllib.loads((REFERENCE / f"{name}.toml").read_text())


def error_of(name: str, profit: float) -> float:
    return (
        profit / json.loads((REFERENCE / "expected.json").read_text())[name]["expected_profit"] - 1
    )


def _processor_time() -> float:
    """The seconds used so far by this process and by those that it has waited for."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


def best_time(run: Callable[[], Any], *, budget: float = 1.0) -> tuple[float, Any]:
    """The least time of up to 20 runs that start within `budget` seconds, and their result."""
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < 20):
        start = _processor_time()
        result = run()
        times.append(_processor_time() - start)
    return min(times), result


def coarsest_size(baseline: Baseline, name: str) -> int:
    """The first of three accurate sizes in a row, since one alone may be errors that cancel."""
    streak: list[int] = []
    for size in _SIZES:
        accurate = abs(error_of(name, baseline(reference(name), size))) <= ACCURACY
        streak = [*streak, size] if accurate else []
        if len(streak) == 3:
            break
    return streak[0] if streak else _SIZES[-1]


def _time_baseline(label: str, baseline: Baseline, name: str, size: int | None = None) -> Timing:
    size = size or coarsest_size(baseline, name)
    seconds, profit = best_time(partial(baseline, reference(name), size))
    return Timing(f"{label}, size {size}", seconds, error_of(name, profit))


def _solving(problem: Table, **options: Any) -> Callable[[], Any]:
    return partial(sellby.solve, sellby.Problem.from_dict(problem), **options)


def _solve_once(name: str) -> tuple[float, float]:
    threadpool_limits(1)
    seconds, plan = best_time(_solving(reference(name)), budget=0)
    return seconds, plan.expected_profit


def _time_sellby(name: str) -> tuple[Timing, Timing]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh_process:
        first, profit = min(fresh_process.apply(_solve_once, (name,)) for _ in range(3))
        fresh_process.close()
        fresh_process.join()
    solve = _solving(reference(name))
    solve()
    repeated, plan = best_time(solve)
    return (
        Timing("sellby, first solve in a process", first, error_of(name, profit)),
        Timing("sellby, repeated", repeated, error_of(name, plan.expected_profit)),
    )


def against_baselines() -> bool:
    """Print each family's times and ratios, and say whether every answer was accurate."""
    from benchmarks.baselines import discrete_dp, numpy_enumeration, pyomo_per_state

    pyomo, per_state = pyomo_per_state.substitution, "(a) a Pyomo model per state"
    # Label, method and size. Pyomo is too slow to search: size 15 misses the accuracy.
    rivals: dict[str, list[tuple[str, Baseline, int | None]]] = {
        SUBSTITUTION: [
            (per_state, pyomo, 20),
            ("(b) QuantEcon DiscreteDP", discrete_dp.substitution, None),
            ("(c) NumPy enumeration", numpy_enumeration.substitution, None),
        ],
        MARKDOWN: [("(c) NumPy enumeration", numpy_enumeration.markdown, None)],
        ALLOCATION: [("(c) NumPy enumeration", numpy_enumeration.allocation, None)],
    }
    timings: list[Timing] = []
    for name, methods in rivals.items():
        ours = _time_sellby(name)
        print(f"\n{name:52}{'time':>11}{'error':>10}", *ours, sep="\n")
        timings += ours
        for label, baseline, size in methods:
            theirs = _time_baseline(label, baseline, name, size)
            timings.append(theirs)
            print(theirs)
            for which, timing in zip(("first", "repeated"), ours, strict=True):
                ratio = timing.seconds / theirs.seconds
                measure = "times as long" if ratio > 1 else "times as fast"
                print(f"      sellby, {which:9}{max(ratio, 1 / ratio):9.2f} {measure}")
    return all(timing.accurate for timing in timings)


def start_up() -> bool:
    """Print the times of whole processes."""

    def python(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        run()
        return best_time(run, budget=3)[0]

    help_text = python("-m", "sellby", "--help")
    imports = python("-c", "import pyomo.environ, scipy.interpolate")
    solve = python("-m", "sellby", "solve", str(REFERENCE / "markdown-two-ages.toml"))
    print("\nWhole processes")
    print(f"  {'sellby --help':50}{help_text:9.3f} s")
    print(f"  {'importing Pyomo and scipy.interpolate':50}{imports:9.3f} s")
    print(f"  {'sellby solve markdown-two-ages.toml':50}{solve:9.3f} s")
    print(f"      {solve / imports:.2f} times as long")
    return True


def long_life(ages: int) -> Table:
    """Prices that fall by half over the life, and the same demand each day."""
    problem = {"formulation": "markdown", "unit_cost": 2, "holding_cost": 0.5 / ages}
    tops = [10 * 0.5 ** (age / ages) for age in range(ages)]
    demand = {"intercept": 70, "noise": {"dist": "truncnorm", "sd": 6}}
    markets = [
        {"price": {"min": top / 2, "max": top}, "demand": demand | {"slope": 60 / top}}
        for top in tops
    ]
    return problem | {"ages": markets}


def _more_demand(problem: Table, factor: float) -> Table:
    def scaled(data: Any, key: str) -> Any:
        if isinstance(data, dict):
            return {name: scaled(entry, name) for name, entry in data.items()}
        if isinstance(data, list):
            return [scaled(entry, key) for entry in data]
        quantities = ("intercept", "slope", "from_newer", "from_older", "sd")
        return data * factor if key in (*quantities, "capacity", "initial_stock") else data

    return scaled(problem, "")


def scaling() -> bool:
    """Print what larger problems cost, once compiled."""
    shelf, seats = reference(SUBSTITUTION), reference(ALLOCATION)

    def season(times: int) -> Table:
        periods = [period for period in seats["periods"] for _ in range(times)]
        return seats | {"periods": periods, "capacity": times * seats["capacity"]}

    # The first stage solves one state only, which would distort the ratio of shorter problems.
    cases = [
        ("10 to 100 periods, substitution", shelf, shelf | {"horizon": 100}),
        ("10 to 100 periods, allocation", season(2), season(20)),
        ("10 to 100 ages, markdown", long_life(10), long_life(100)),
        ("50 to 500 ages, markdown", long_life(50), long_life(500)),
    ]
    runs = [(label, _solving(small), _solving(large)) for label, small, large in cases]
    for name in (SUBSTITUTION, MARKDOWN, ALLOCATION):
        problem, family = reference(name), name.partition("-")[0]
        few, many = (_solving(problem, samples=samples) for samples in (100, 1000))
        runs.append((f"100 to 1,000 samples, {family}", few, many))
        small, large = _solving(problem), _solving(_more_demand(problem, 1000))
        runs.append((f"1,000 times the demand, {family}", small, large))
    print("\nScaling")
    for label, small, large in runs:
        small()
        before, after = (best_time(run)[0] for run in (small, large))
        times = f"{before:8.3f} s to{after:8.3f} s{after / before:7.2f} times"
        print(f"  {label:38}{times}")
    return True


def main(arguments: list[str] | None = None) -> int:
    parts = {"baselines": against_baselines, "start-up": start_up, "scaling": scaling}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", choices=list(parts), help="run one part")
    only = parser.parse_args(arguments).only
    # An installed package has its bytecode; without it, new processes would time Python's compiler.
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(__file__).parent / ".cache" / "bytecode")
    cores = multiprocessing.cpu_count()
    print(f"sellby {sellby.__version__}, Python {platform.python_version()}", end=", ")
    print(f"{platform.system()} {platform.machine()}, {cores} cores")
    with threadpool_limits(1):
        accurate = [part() for name, part in parts.items() if only in (None, name)]
    return int(not all(accurate))


if __name__ == "__main__":
    sys.exit(main())
