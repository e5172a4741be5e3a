"""Time the exact method against its peers: `python -m benchmarks.shelf_speed`, on an idle machine.

Each contestant runs in a process of its own, and its time is the processor time of all its threads,
without imports. Every answer must be within 0.02% of the reference, and the peers are asked for no
more than that. mdpax is left out unless it is installed:

    pip install jax chex hydra-core jaxtyping loguru numpyro orbax-checkpoint
    pip install --no-deps mdpax
"""

import argparse
import importlib.util
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
ACCURACY, RELEASE = 2e-4, "e4f297d"
Table = dict[str, Any]


def three_ages(periods: int = 14, rungs: int = 5, switching: float = 0.3) -> Table:
    """Substitution with Poisson demand, a ladder for each age, and customers who switch."""
    ages = []
    for age, (price, mean) in enumerate([(5.0, 8.0), (3.5, 4.0), (2.0, 2.0)]):
        demand: Table = {"intercept": 2.5 * mean, "slope": 1.5 * mean / price}
        demand |= {"from_newer": switching} if age else {}
        demand |= {"from_older": switching} if age < 2 else {}
        ladder = [round(price * (0.7 + 0.6 * n / (rungs - 1)), 2) for n in range(rungs)]
        ages.append({"price": ladder, "demand": demand | {"noise": {"dist": "poisson"}}})
    return {"formulation": "substitution", "horizon": periods, "unit_cost": 2.0, "ages": ages}


def _sellby() -> Callable[[Table], float]:
    import sellby

    solve, problem = sellby.solve, sellby.Problem
    return lambda keys: solve(problem.from_dict(keys)).expected_profit


def _by_hand() -> Callable[[Table], float]:
    from benchmarks.baselines import sparse_shelf

    return lambda keys: sparse_shelf.solve(keys, ACCURACY)


def _mdpax() -> Callable[[Table], float]:
    from mdpax.problems.perishable_inventory import de_moor_single_product as model
    from mdpax.solvers.value_iteration import ValueIteration

    def solve(keys: Table) -> float:
        problem = model.DeMoorSingleProductPerishable(
            max_useful_life=keys["shelf_life"],
            lead_time=keys["lead_time"],
            max_demand=len(keys["demand"]["noise"]["probabilities"]) - 1,
        )
        # Its span test then leaves the middle of MacQueen's bounds within the accuracy.
        solver = ValueIteration(problem=problem, gamma=0.99, epsilon=2 * ACCURACY * 1500, verbose=0)
        values = solver.solve(max_iterations=5_000).values
        change = solver._update_values(
            solver.batched_states, problem.action_space, problem.random_event_space,
            solver.gamma, values,
        ) - values  # fmt: skip
        return float(values[0] + (change.max() + change.min()) / 2 / 0.01)

    return solve


CONTESTANTS = {"sellby": _sellby, "by hand": _by_hand, "mdpax": _mdpax}


def measured(name: str, keys: Table, path: str = "") -> tuple[float, float, float]:
    """A contestant's answer, seconds and peak megabytes, with `path` searched first."""
    command = [sys.executable, "-m", "benchmarks.shelf_speed", "--contestant", name]
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command,
        input=json.dumps(keys),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        cwd=ROOT,
        env=environment,
    )
    profit, seconds, megabytes = json.loads(done.stdout.splitlines()[-1])
    return profit, seconds, megabytes


def _run(name: str) -> None:
    import resource

    solve, keys, start = CONTESTANTS[name](), json.load(sys.stdin), time.process_time()
    profit, peak = solve(keys), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(json.dumps([profit, time.process_time() - start, megabytes]))


def _unpack_release(folder: Path) -> str:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "formulations").rename(folder / "src" / "sellby" / "formulations")
    return str(folder / "src")


def race(title: str, keys: Table, reference: float, peer: str, name: str, path: str = "") -> bool:
    """Print sellby's time beside a peer's, and say whether both are accurate enough."""
    print(title)
    found = {"sellby": measured("sellby", keys), peer: measured(name, keys, path)}
    for label, (profit, seconds, megabytes) in found.items():
        print(f"  {label:28}{seconds:8.2f} s{megabytes:8.0f} MB{profit / reference - 1:+11.4%}")
    print(f"  sellby is {found[peer][1] / found['sellby'][1]:.3g} times as fast", flush=True)
    return all(abs(entry[0] / reference - 1) <= ACCURACY for entry in found.values())


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shelf_speed", description=__doc__)
    parser.add_argument("--contestant", choices=list(CONTESTANTS), help=argparse.SUPPRESS)
    if name := parser.parse_args(arguments).contestant:
        _run(name)
        return 0
    from benchmarks import brute_force

    folder, accurate = ROOT / "tests" / "reference" / "shelf", []
    expected = json.loads((folder / "expected.json").read_text())
    peers = [("de-moor-4-2-lifo", "mdpax")] if importlib.util.find_spec("mdpax") else []
    for problem, peer in [*peers, ("de-moor-5-2-lifo", "by hand")]:
        keys = tomllib.loads((folder / f"{problem}.toml").read_text())
        accurate.append(race(problem, keys, expected[problem]["expected_profit"], peer, peer))
    with tempfile.TemporaryDirectory() as scratch:
        title, keys = "three ages of Poisson demand on ladders, 14 periods", three_ages()
        reference, path = brute_force.solve(keys).expected_profit, _unpack_release(Path(scratch))
        accurate.append(race(title, keys, reference, f"commit {RELEASE}", "sellby", path))
    return int(not all(accurate))


if __name__ == "__main__":
    sys.exit(main())
