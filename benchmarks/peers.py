"""Time sellby against its peers and its first release: `python -m benchmarks.peers`.

Each contestant runs in a process of its own, and its time is the processor time of all its threads,
without imports. Every answer must be within 0.02% of the reference. Value iteration is run twice by
each peer: to sellby's own stopping bound, and to that 0.02%, which sellby has no setting for.
`make benchmark` installs mdpax, which is left out if it is missing.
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
ACCURACY, OWN_BOUND, RELEASE = 2e-4, 2e-6, "e4f297d"
# The products of the catalogue, and how many of them are held against brute force.
_PRODUCTS, _CHECKED = 1_000, 20
_SWEEPS = 2_000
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

    return lambda keys: sparse_shelf.solve(keys, keys["accuracy"])


def _mdpax() -> Callable[[Table], float]:
    import jax
    from mdpax.problems.perishable_inventory import de_moor_single_product as model
    from mdpax.solvers.value_iteration import ValueIteration

    def solve(keys: Table) -> float:
        # A problem is in single precision unless told. That is quicker, and cannot meet our bound.
        jax.config.update("jax_enable_x64", keys["accuracy"] < ACCURACY)
        problem = model.DeMoorSingleProductPerishable(
            max_useful_life=keys["shelf_life"],
            lead_time=keys["lead_time"],
            max_demand=len(keys["demand"]["noise"]["probabilities"]) - 1,
        )
        # Its span test then leaves the middle of MacQueen's bounds within the accuracy.
        solver = ValueIteration(
            problem=problem, gamma=0.99, epsilon=2 * keys["accuracy"] * 1500, verbose=0
        )
        values = solver.solve(max_iterations=_SWEEPS).values
        if solver.iteration == _SWEEPS:
            raise RuntimeError("mdpax did not converge, so its time would mean nothing")
        change = solver._update_values(
            solver.batched_states, problem.action_space, problem.random_event_space,
            solver.gamma, values,
        ) - values  # fmt: skip
        return float(values[0] + (change.max() + change.min()) / 2 / 0.01)

    return solve


def _batch() -> Callable[[Table], float]:
    import pandas as pd

    import sellby

    batch, _ = sellby.batch, sellby.solve

    def solve(columns: Table) -> float:
        profits = batch(pd.DataFrame(columns), workers=1).table["expected_profit"]
        return float(profits[:_CHECKED].sum()) if profits.notna().all() else 0.0

    return solve


CONTESTANTS = {"sellby": _sellby, "batch": _batch, "by hand": _by_hand, "mdpax": _mdpax}


def measured(name: str, keys: Table, path: str = "") -> tuple[float, float]:
    """A contestant's answer and seconds, with `path` searched first."""
    command = [sys.executable, "-m", "benchmarks.peers", "--contestant", name]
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
    profit, seconds = json.loads(done.stdout.splitlines()[-1])
    return profit, seconds


def _run(name: str) -> None:
    solve, keys, start = CONTESTANTS[name](), json.load(sys.stdin), time.process_time()
    print(json.dumps([solve(keys), time.process_time() - start]))


def _unpack_release(folder: Path) -> str:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    for name in ("formulations", "models"):
        (folder / name).rename(folder / "src" / "sellby" / name)
    return str(folder / "src")


def race(title: str, reference: float, found: dict[str, tuple[float, float]]) -> bool:
    """Print each contestant's time beside sellby's, and say whether all are accurate enough."""
    print(title)
    for label, (profit, seconds) in found.items():
        ratio = f"{seconds / found['sellby'][1]:8.3g} times sellby's"
        print(f"  {label:28}{profit / reference - 1:+10.4%}{seconds:8.2f} s{ratio}", flush=True)
    return all(abs(profit / reference - 1) <= ACCURACY for profit, _ in found.values())


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("--contestant", choices=list(CONTESTANTS), help=argparse.SUPPRESS)
    if name := parser.parse_args(arguments).contestant:
        _run(name)
        return 0
    from benchmarks import brute_force
    from benchmarks.catalogue import catalogue, markdown_of

    folder, accurate = ROOT / "tests" / "reference" / "shelf", []
    expected = json.loads((folder / "expected.json").read_text())
    peers = [("de-moor-4-2-lifo", "mdpax")] if importlib.util.find_spec("mdpax") else []
    for problem, peer in [*peers, ("de-moor-5-2-lifo", "by hand")]:
        keys = tomllib.loads((folder / f"{problem}.toml").read_text())
        found = {"sellby": measured("sellby", keys)}
        for accuracy in (OWN_BOUND, ACCURACY):
            found[f"{peer}, to {accuracy:.4%}"] = measured(peer, keys | {"accuracy": accuracy})
        accurate.append(race(problem, expected[problem]["expected_profit"], found))
    with tempfile.TemporaryDirectory() as scratch:
        paths = {"sellby": "", f"commit {RELEASE}": _unpack_release(Path(scratch))}
        title, keys = "three ages of Poisson demand on ladders, 14 periods", three_ages()
        found = {label: measured("sellby", keys, path) for label, path in paths.items()}
        accurate.append(race(title, brute_force.solve(keys).expected_profit, found))
        table = catalogue(_PRODUCTS)
        title, keys = (
            f"a catalogue of {_PRODUCTS:,} three-age markdowns",
            table.reset_index().to_dict("list"),
        )
        found = {label: measured("batch", keys, path) for label, path in paths.items()}
        checked = [markdown_of(row) for _, row in table[:_CHECKED].iterrows()]
        exact = sum(brute_force.solve(keys, tolerance=2e-5).expected_profit for keys in checked)
        accurate.append(race(title, exact, found))
    return int(not all(accurate))


if __name__ == "__main__":
    sys.exit(main())
