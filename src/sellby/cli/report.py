"""`sellby report`: one HTML page about a problem."""

from pathlib import Path
from typing import Annotated

import typer

from sellby.cli.compare import Runs
from sellby.cli.options import Json, ProblemOrPlan, RunCode, Samples, Seed, Solver
from sellby.cli.plans import open_plan
from sellby.cli.terminal import chatter_to_stderr, print_json, progress_bar


def report(
    problem: ProblemOrPlan,
    out: Annotated[
        Path | None, typer.Option(help="The page to write. [default: PROBLEM's name, .html]")
    ] = None,
    runs: Runs = 10_000,
    seed: Seed = 0,
    solver: Solver = None,
    samples: Samples = None,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Write the recommendation and its evidence as one HTML page."""
    from sellby.reporting import page
    from sellby.simulation.simulator import check_sampling
    from sellby.tabular.writing import check_target

    target = out or Path(f"{problem.stem}.html")
    check_target(target, [problem], (".html", ".htm"))
    check_sampling(runs, seed)
    plan = open_plan(problem, run_code=run_code, solver=solver, samples=samples, seed=seed)
    with chatter_to_stderr(), progress_bar("Simulating") as progress:
        page.report(plan, target, runs=runs, seed=seed, progress=progress)
    if as_json:
        print_json({"report": str(target), "expected_profit": plan.expected_profit})
    else:
        print(f"Wrote {target}.")
