"""`sellby compare`: what each policy earns on the same simulated demand."""

from typing import Annotated, Any

import typer

from sellby.cli.options import Json, ProblemOrPlan, RunCode, Samples, Seed, Solver
from sellby.cli.plans import open_subject
from sellby.cli.terminal import chatter_to_stderr, print_json, print_table, progress_bar

Runs = Annotated[int, typer.Option(help="Seasons to simulate.")]
Policies = Annotated[
    str | None,
    typer.Option(metavar="A,B...", help="Such as optimal,static. [default: all of the family]"),
]


def policy_names(text: str | None) -> list[str] | None:
    """The names that were given to --policies."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def compare(
    problem: ProblemOrPlan,
    policies: Policies = None,
    runs: Runs = 10_000,
    seed: Seed = 0,
    solver: Solver = None,
    samples: Samples = None,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Simulate the optimal policy beside simpler ones."""
    from sellby.policies import comparison
    from sellby.reporting import wording

    # A problem is left unsolved here, so that a misspelt policy is refused at once.
    options: dict[str, Any] = {"run_code": run_code, "solver": solver, "samples": samples}
    with chatter_to_stderr(), progress_bar("Comparing") as progress:
        result = comparison.compare(
            open_subject(problem, **options),
            policy_names(policies),
            runs=runs,
            seed=seed,
            solver=solver,
            samples=samples,
            progress=progress,
        )
    if as_json:
        print_json(result.to_dict())
        return
    header, *rows = wording.standings(result)
    print(f"{runs:,} simulated runs on common random numbers; ± gives the 95% interval.\n")
    print_table(header, rows)
    print("", *wording.gains(result), *wording.remarks(result), sep="\n")
