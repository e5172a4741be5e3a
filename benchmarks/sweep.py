"""Solve random problems with sellby and by brute force, and list every disagreement.

Run it as `python -m benchmarks.sweep`. The exit status is 1 if a solve crashed, or missed by more
than 0.1% without a warning. A miss is a share of the profit, or of 1% of the turnover where the
profit is smaller than that.
"""

import argparse
import hashlib
import json
import multiprocessing
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import median, quantiles
from threading import Event

import tomli_w
from threadpoolctl import threadpool_limits

import sellby
from benchmarks import brute_force
from benchmarks.random_problems import Table, random_problem
from sellby.files import write_text
from sellby.problem.markets import likely_slips

MISS = 1e-3
CACHE = Path(__file__).parent / ".cache"
_TOLERANCE, _FINER = 1e-4, 2e-5
_PATIENCE = 600


@dataclass
class Outcome:
    """One problem's two answers. `error` is sellby's profit less the exact one, as a share."""

    seed: int
    exact: brute_force.Answer | None = None
    found: brute_force.Answer | None = None
    error: float = 0.0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    crash: str = ""

    @property
    def missed(self) -> bool:
        # Written so that NaN is a miss.
        return not abs(self.error) <= MISS

    @property
    def failed(self) -> bool:
        return bool(self.crash) or (self.missed and not self.warnings)

    @property
    def overconfident(self) -> bool:
        """Whether the two answers differ by more than both error estimates together."""
        if not (self.exact and self.found):
            return False
        gap = abs(self.found.expected_profit - self.exact.expected_profit)
        return gap > self.found.error_estimate + self.exact.error_estimate

    def __str__(self) -> str:
        problem = random_problem(self.seed)
        markets = problem.get("ages") or problem.get("periods") or [problem]
        noises = ",".join(market["demand"]["noise"]["dist"] for market in markets)
        horizon = f" horizon={problem['horizon']}" if "horizon" in problem else ""
        result = self.crash.splitlines()[-1] if self.crash else f"{self.error:+.3%}"
        notes = "".join(f"\n        {warning}" for warning in self.warnings)
        kind = f"{problem['formulation']} {noises}{horizon}"
        return f"{self.seed:6}  {result}  {self.seconds:.1f} s  {kind}{notes}"


def exact_answer(problem: Table, tolerance: float = _TOLERANCE) -> brute_force.Answer:
    """The brute-force answer, kept on disk until the problem or the brute force's code changes."""
    key = hashlib.sha256(json.dumps([problem, tolerance], sort_keys=True).encode())
    for source in sorted(Path(brute_force.__file__).parent.glob("*.py")):
        key.update(source.read_bytes())
    path = CACHE / f"{key.hexdigest()[:24]}.json"
    if not path.exists():
        answer = brute_force.solve(problem, tolerance=tolerance)
        CACHE.mkdir(exist_ok=True)
        write_text(path, json.dumps(asdict(answer)))
    return brute_force.Answer(**json.loads(path.read_text()))


def compare(seed: int) -> Outcome:
    """Solve one seed's problem both ways."""
    problem, outcome = random_problem(seed), Outcome(seed)
    solve, checked = sellby.solve, sellby.Problem.from_dict(problem, source=f"seed {seed}")
    outcome.exact, start = exact_answer(problem), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sellby.SellbyWarning)
            plan = solve(checked)
            first = plan.decide()
    except Exception:
        outcome.crash = traceback.format_exc().strip()
        return outcome
    finally:
        outcome.seconds = time.perf_counter() - start
    # A warning about the problem's own numbers does not excuse a wrong answer.
    outcome.warnings = [text for text in plan.warnings if text not in likely_slips(checked)]
    decision = first.prices, first.order_quantity, first.booking_limit
    outcome.found = brute_force.Answer(plan.expected_profit, *decision, plan.error_estimate)
    scale = brute_force.profit_scale(problem, outcome.exact.expected_profit)
    # A close call is settled by a finer enumeration, so that it is not the yardstick's fault.
    if MISS / 2 < abs(plan.expected_profit - outcome.exact.expected_profit) / scale < 5 * MISS:
        outcome.exact = exact_answer(problem, _FINER)
    outcome.error = (plan.expected_profit - outcome.exact.expected_profit) / scale
    # No warning excuses a bound that is said to be proven and is not one.
    if (
        plan.upper_bound is not None
        and plan.upper_bound < outcome.exact.expected_profit - MISS * scale
    ):
        outcome.crash = f"the upper bound, {plan.upper_bound:g}, is below the optimum"
    return outcome


def sweep(seeds: list[int], workers: int) -> list[Outcome]:
    """Compare in other processes, so that a solver that hangs or dies costs one problem only."""
    waiting, outcomes, stop = iter(seeds), list[Outcome](), Event()

    def work() -> None:
        for outcome in _in_a_worker(waiting, stop):
            outcomes.append(outcome)
            if outcome.failed:
                print(f"\r{outcome}", file=sys.stderr)
            if sys.stderr.isatty():
                print(f"\r{len(outcomes)} of {len(seeds)}", end="", file=sys.stderr)

    with ThreadPoolExecutor(workers) as threads:
        try:
            for running in [threads.submit(work) for _ in range(workers)]:
                running.result()
        finally:
            stop.set()
    return sorted(outcomes, key=lambda outcome: outcome.seed)


def _in_a_worker(seeds: Iterator[int], stop: Event) -> Iterator[Outcome]:
    context = multiprocessing.get_context("spawn")
    while True:
        with context.Pool(1, threadpool_limits, (1,)) as pool:
            for seed in seeds:
                result = pool.apply_async(compare, (seed,))
                for _ in range(_PATIENCE):
                    result.wait(1)
                    if stop.is_set():
                        return
                    if result.ready():
                        break
                else:
                    yield Outcome(seed, seconds=_PATIENCE, crash="the solve hung or died")
                    break
                yield result.get()
            else:
                pool.close()
                pool.join()
                return


def summary(outcomes: list[Outcome]) -> str:
    """Every crash and miss, the slowest solves, and the totals."""
    solved = [each for each in outcomes if not each.crash]
    missed = sorted((each for each in solved if each.missed), key=lambda each: -abs(each.error))
    close = [each for each in solved if not each.missed]
    groups = {
        "Crashes": [each for each in outcomes if each.crash],
        f"Misses over {MISS:.1%} without a warning": [each for each in missed if each.failed],
        "Misses with a warning": [each for each in missed if not each.failed],
        "Slowest": sorted(outcomes, key=lambda each: -each.seconds)[:5],
    }
    lines = []
    for title, members in groups.items():
        lines += [f"{title}: {len(members)}", *map(str, members), ""]
    warned = sum(bool(each.warnings) for each in close)
    lines.append(f"{len(close)} of {len(outcomes)} within {MISS:.1%}; {warned} of those warned.")
    if len(solved) > 1:
        errors, seconds = [abs(each.error) for each in solved], [each.seconds for each in solved]
        ninetieth = quantiles(errors, n=10, method="inclusive")[-1]
        lines += [
            f"Error: median {median(errors):.4%}, nine in ten under {ninetieth:.4%}.",
            f"Past sellby's own error estimate: {sum(each.overconfident for each in solved)}.",
            f"Time in sellby: median {median(seconds):.2f} s, {sum(seconds):.0f} s in all.",
        ]
    return "\n".join(lines)


def in_full(outcome: Outcome) -> str:
    """A problem file, with both answers as its comments."""
    notes = [str(outcome).strip(), f"brute force: {outcome.exact}", f"sellby:      {outcome.found}"]
    comments = [f"# {line}" for note in (*notes, outcome.crash) for line in note.splitlines()]
    return "\n".join([*comments, tomli_w.dumps(random_problem(outcome.seed))])


def main(arguments: list[str] | None = None) -> int:
    def seed_list(text: str) -> list[int]:
        return [int(seed) for seed in text.split(",")]

    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="how many problems")
    parser.add_argument("--shelves", type=int, help="how many shelves; a tenth as many by default")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--only", type=seed_list, metavar="SEED,SEED", help="show these in full")
    options = parser.parse_args(arguments)
    if min(max(options.count, options.shelves or 0), options.workers) < 1:
        parser.error("--count and --workers must be at least 1")
    if options.only:
        outcomes = [compare(seed) for seed in options.only]
        print("\n".join(map(in_full, outcomes)))
    else:
        shelves = options.count // 10 if options.shelves is None else options.shelves
        seeds = [options.first + k for k in range(options.count)]
        outcomes = sweep(seeds + [-1 - options.first - k for k in range(shelves)], options.workers)
        print(summary(outcomes))
    return int(any(outcome.failed for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
