"""The `sellby` command. Each command imports the library when it runs, to keep --help quick."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from sellby import __version__
from sellby.cli.advise import advise, backtest, forecast
from sellby.cli.batch import batch
from sellby.cli.compare import compare
from sellby.cli.fit import fit
from sellby.cli.new import new
from sellby.cli.overview import CommandsByReader
from sellby.cli.report import report
from sellby.cli.reproduce import reproduce
from sellby.cli.solve import decide, solve
from sellby.cli.sweep import sweep
from sellby.cli.verify import check, kkt, show, solvers
from sellby.errors import InputError, SellbyError, SellbyWarning

app = typer.Typer(
    cls=CommandsByReader,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# One line a command, in the order that --help lists them. overview.py names those for shops.
for command in (
    new,
    solve,
    decide,
    show,
    kkt,
    check,
    solvers,
    compare,
    sweep,
    advise,
    forecast,
    backtest,
    fit,
    batch,
    report,
    reproduce,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sellby {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback on errors.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Orders, prices and booking limits for perishable goods."""


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and turn errors into a short message and an exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    # The arrays are small, so threads in BLAS cost more than they give.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A terminal or pipe that lacks a character should not cost the user the answer.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SellbyWarning)
            warnings.showwarning = _print_warning
            app([word for word in arguments if word != "--debug"], prog_name="sellby")
    except Exception as error:
        if "--debug" in arguments:
            raise
        known = isinstance(error, SellbyError)
        surprise = f"unexpected {type(error).__name__}: {error} (--debug shows where)"
        print(f"error: {error if known else surprise}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
