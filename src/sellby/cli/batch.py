"""`sellby batch`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import sellby
from sellby.cli.options import Json, RunCode, Samples, Seed, Solver
from sellby.cli.table_options import DecimalMark, Encoding, SheetName
from sellby.cli.terminal import chatter_to_stderr, print_json, print_table, progress_bar
from sellby.cli.worker_options import Scheduler, TimeLimit, Workers

_SHOWN_PRODUCTS = 20
_SHOWN_FAILURES = 5


def batch(
    catalogue: Annotated[
        Path, typer.Argument(metavar="CATALOGUE", help="A table with a row for each product.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The price list: .csv, .tsv or .xlsx.")],
    stock: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Today's stock, in a table of its own.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    solver: Solver = None,
    samples: Samples = None,
    seed: Seed = 0,
    run_code: RunCode = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: SheetName = None,
    json: Json = False,
) -> None:
    """Write the order and the prices of every product in a catalogue.

    A run that is cut short resumes when it is given again. The exit status is 1 if any product is
    left without a price.
    """
    with chatter_to_stderr(), progress_bar("Pricing") as progress:
        prices = sellby.batch(
            catalogue,
            out=out,
            stock=stock,
            workers=workers,
            scheduler=scheduler,
            time_limit=time_limit,
            solver=solver or "ipopt",
            samples=samples,
            seed=seed,
            run_code=run_code,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
            progress=progress,
        )
    table = prices.table
    if json:
        counts = {name: getattr(prices, name) for name in ("products", "failed", "resumed")}
        print_json({"out": str(out), **counts})
    else:
        if prices.products <= _SHOWN_PRODUCTS:
            shown = table.drop(columns="note").astype(object)
            print_table(list(shown), shown.where(shown.notna(), "").to_numpy().tolist())
            print()
        earlier = f", {prices.resumed:,} of them by an earlier run" if prices.resumed else ""
        priced = f"{prices.products - prices.failed:,} of {prices.products:,} products{earlier}"
        print(f"Priced {priced}. Wrote {out}; its `note` column has the cautions and reasons.")
    labels = list(table)[: list(table).index("status")]
    for index, row in table[table["status"] != "ok"].head(_SHOWN_FAILURES).iterrows():
        name = " / ".join(str(row[title]) for title in labels[:2] if row[title])
        name = name or f"product {index + 1}"
        print(f"{row['status']}: {name}: {row['note']}", file=sys.stderr)
    if prices.failed > _SHOWN_FAILURES:
        print(f"... and {prices.failed - _SHOWN_FAILURES:,} more without a price", file=sys.stderr)
    if prices.failed:
        raise typer.Exit(1)
