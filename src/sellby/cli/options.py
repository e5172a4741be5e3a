"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from sellby.errors import InputError

ProblemOrPlan = Annotated[
    Path, typer.Argument(metavar="PROBLEM", help="A problem file, or a plan saved by solve --out.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Solver = Annotated[str | None, typer.Option(help="ipopt (the default), highs or pyomo:NAME.")]
SolverOption = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="Passed to the solver; repeatable.")
]
Search = Annotated[
    str | None,
    typer.Option(metavar="on|off", help="With off, the solver alone solves each subproblem."),
]
SolverLog = Annotated[bool, typer.Option("--solver-log", help="Show the solver's own log.")]
Samples = Annotated[int | None, typer.Option(help="Demand scenarios a period. [default: chosen]")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of all random numbers.")]
PeriodNumber = Annotated[int, typer.Option(help="The period, from 1; for markdown, the age.")]
Stock = Annotated[str | None, typer.Option(metavar="X[,X...]", help="Stock, from fresh to old.")]
RunCode = Annotated[
    bool, typer.Option("--run-code", help="Let a plan or catalogue run the .py file it names.")
]


def numbers(text: str | None, option: str) -> list[float] | None:
    """The comma-separated numbers that were given to `option`."""
    if text is None:
        return None
    try:
        return [float(word) for word in text.split(",")] if text.strip() else []
    except ValueError:
        raise InputError(
            f"{option}: {text!r} is not a list of numbers; write 80 or 60,30"
        ) from None
