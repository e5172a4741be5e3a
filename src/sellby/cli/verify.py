"""`sellby show`, `kkt`, `check` and `solvers`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sellby.cli.options import (
    Json,
    PeriodNumber,
    ProblemOrPlan,
    RunCode,
    Samples,
    Search,
    Seed,
    Solver,
    Stock,
    numbers,
)
from sellby.cli.plans import open_plan, open_subject, refuse_overwriting, searching
from sellby.cli.terminal import chatter_to_stderr, print_json, print_table
from sellby.errors import InputError


def show(
    problem: ProblemOrPlan,
    period: PeriodNumber = 1,
    stock: Stock = None,
    format: Annotated[str, typer.Option(help="text, latex, nl or lp.")] = "text",
    out: Annotated[Path | None, typer.Option(help="Write to this file.")] = None,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Print a period's model as algebra, or export it."""
    import sellby
    from sellby.files import write_text

    refuse_overwriting(problem, out)
    with chatter_to_stderr():
        subject = open_subject(problem, run_code=run_code)
        text = sellby.show(subject, period, numbers(stock, "--stock"), format=format)
    if out:
        write_text(out, text)
    if as_json:
        print_json({"format": format, "model": text})
    elif not out:
        print(text, end="")


def kkt(
    problem: ProblemOrPlan,
    period: PeriodNumber = 1,
    stock: Stock = None,
    prices: Annotated[str | None, typer.Option(metavar="P[,P...]", help="Check these.")] = None,
    order: Annotated[float | None, typer.Option(help="Check this order.")] = None,
    limit: Annotated[float | None, typer.Option(help="Check this booking limit.")] = None,
    everywhere: Annotated[
        bool, typer.Option("--all", help="Check every period and state.")
    ] = False,
    solver: Solver = None,
    search: Search = None,
    samples: Samples = None,
    seed: Seed = 0,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Verify the optimality conditions, at the optimum or at a given point."""
    import sellby

    levels, asked = numbers(stock, "--stock"), numbers(prices, "--prices")
    if everywhere and (period != 1 or any(x is not None for x in (stock, prices, order, limit))):
        raise InputError("--all: checks the plan's own decisions; drop the period, stock and point")
    plan = open_plan(
        problem,
        run_code=run_code,
        solver=solver,
        search=searching(search),
        samples=samples,
        seed=seed,
    )
    with chatter_to_stderr():
        report = (
            sellby.kkt_sweep(plan)
            if everywhere
            else sellby.kkt(plan, period, levels, prices=asked, order=order, limit=limit)
        )
    if as_json:
        print_json(report.to_dict())
    else:
        print(report)
    raise typer.Exit(0 if report.satisfied else 1)


def check(
    problem: ProblemOrPlan,
    prove: Annotated[
        bool, typer.Option("--prove", help="Ask SCIP to bound periods that are not concave.")
    ] = False,
    time_limit: Annotated[float, typer.Option(help="Seconds for each bound of --prove.")] = 20,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if any property fails.")
    ] = False,
    samples: Samples = None,
    seed: Seed = 0,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Say which of the thesis's assumptions and conclusions hold."""
    import sellby

    plan = open_plan(problem, run_code=run_code, samples=samples, seed=seed)
    with chatter_to_stderr():
        found = sellby.check(plan, prove=prove, time_limit=time_limit)
    if as_json:
        print_json({"properties": [asdict(entry) for entry in found]})
    else:
        rows = [(x.kind, x.name, "yes" if x.holds else "NO", x.detail) for x in found]
        print_table(("kind", "property", "holds", "detail"), rows)
    raise typer.Exit(int(strict and not all(entry.holds for entry in found)))


def solvers(as_json: Json = False) -> None:
    """List the solvers that work here, and how to get the rest."""
    import sellby

    with chatter_to_stderr():
        found = sellby.solvers()
    if as_json:
        print_json({"solvers": [asdict(entry) for entry in found]})
    else:
        rows = [(x.name, "yes" if x.works else "no", x.takes, x.reason, x.mend) for x in found]
        print_table(("--solver", "works", "takes", "why not", "to get it"), rows)
