"""Options for the commands that work on many products at once."""

from typing import Annotated

import typer

Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes to use. [default: one a core]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Give up on a product after this long. [default: never]"),
]
