"""`sellby new`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sellby.cli.options import Json
from sellby.cli.terminal import print_json


def new(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write.")] = Path(
        "problem.toml"
    ),
    family: Annotated[
        str, typer.Option(help="A family, such as substitution or allocation.")
    ] = "markdown",
    formulation: Annotated[
        bool, typer.Option("--formulation", help="Also copy the Pyomo model, to edit.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a commented starter problem file."""
    import sellby
    from sellby.problem.families import FAMILIES

    if str(path) in FAMILIES:
        # `sellby new allocation` can only mean that family.
        family, path = str(path), path.with_suffix(".toml")
    written = [str(entry) for entry in sellby.new(path, family, formulation=formulation)]
    if as_json:
        print_json({"files": written})
    else:
        print(f"Wrote {' and '.join(written)}. Next: sellby solve {shlex.quote(written[0])}")
