"""`sellby forecast`, `sellby advise` and `sellby backtest`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import sellby
from sellby.cli import sales_options as shared
from sellby.cli.options import Json, numbers
from sellby.cli.sales_options import Sales, option, with_options
from sellby.cli.terminal import chatter_to_stderr, figure, print_json, print_table, progress_bar

_SHOWN_ROWS = 20
_SHOWN_FAILURES = 5

Report = Annotated[Path | None, option("PAGE", "Also write one self-contained page (.html).")]


@with_options(shared.outlook, shared.history, shared.reading)
def forecast(
    sales: Sales,
    out: Annotated[Path, option("FILE", "The forecasts: .csv, .tsv or .xlsx.")],
    quantiles: Annotated[
        str, option("Q[,Q...]", "Levels to give beside the mean.")
    ] = "0.1,0.5,0.9",
    **options: Any,
) -> None:
    """Forecast each product's demand from a sales file.

    Columns with usual names are found without options; "none" turns one off.
    """
    options["at"] = shared.settings(options["at"])
    levels = numbers(quantiles, "--quantiles") or ()
    found = sellby.forecast(sales, out=out, quantiles=levels, **options)
    _print_reading(found.columns, found.notes)
    if len(found.table) <= _SHOWN_ROWS:
        _print_rows(found.table)
    print(f"\nWrote {out}, with {len(found.table):,} row{'s' * (len(found.table) > 1)}.")


@with_options(
    shared.terms, shared.pricing, shared.outlook, shared.history, shared.reading, shared.running
)
def advise(
    sales: Sales,
    out: Annotated[Path, option("FILE", "The list: .csv, .tsv or .xlsx.")],
    report: Report = None,
    stock: Annotated[
        Path | None, option("FILE", "Stock by age or in total, and orders on the way.")
    ] = None,
    stickers: Annotated[
        str | None, option("SHARE[,...]", "Discounts for the last day, as in 20%,40%, or none.")
    ] = None,
    **options: Any,
) -> None:
    """Write tomorrow's orders and prices from a sales file.

    Columns with usual names are found without options; "none" turns one off. The exit status is 1
    if any product is left without an order.
    """
    options["at"] = shared.settings(options["at"])
    with chatter_to_stderr(), progress_bar("Advising") as progress:
        advice = sellby.advise(
            sales,
            out=out,
            report=report,
            stock=stock,
            stickers=stickers,
            progress=progress,
            **options,
        )
    _print_reading(advice.columns, advice.notes)
    table, labels = advice.table, list(advice.table)[: len(advice.columns.by)]
    first = table[table["date"] == table["date"].iloc[0]]
    exceptions = first[~first["status"].isin(["ok", "closed", "inactive"])]
    shown = table if len(table) <= _SHOWN_ROWS else exceptions.head(_SHOWN_ROWS)
    if len(shown):
        names = ("date", "status", "order_quantity", "price", "forecast", "recent_sales", "note")
        extras = [
            name
            for name in ("cases", "delivery_date", "stock", "discount")
            if name in shown and any(shown[name].fillna(0))
        ]
        _print_rows(shown[[*labels, *names[:4], *extras, *names[4:]]])
    counts = ", ".join(
        f"{count:,} {name}" for name, count in first["status"].value_counts().items()
    )
    when = f" on {first['date'].iloc[0]}, the first day" if len(first) < len(table) else ""
    print(f"\nWrote {out}{f' and {report}' if report else ''}: {counts}{when}.")
    if (table["status"] == "closed").any() and not table["order_quantity"].any():
        print("The shop is expected to be closed then; --days reaches on to the next open day.")
    for _, row in first[first["status"] == "failed"].head(_SHOWN_FAILURES).iterrows():
        print(f"failed: {' / '.join(row[labels]) or sales}: {row['note']}", file=sys.stderr)
    if advice.failed:
        raise typer.Exit(1)


@with_options(shared.terms, shared.history, shared.reading, shared.running)
def backtest(
    sales: Sales,
    weeks: Annotated[int | None, option("N", "How many to replay. [default: 4]")] = None,
    report: Report = None,
    json: Json = False,
    hold_prices: Annotated[bool, typer.Option("--hold-prices", hidden=True)] = False,
    **options: Any,
) -> None:
    """Replay the last weeks of a sales file, against a shop's usual rule."""
    with chatter_to_stderr(), progress_bar("Replaying") as progress:
        found = sellby.backtest(sales, weeks=weeks, report=report, progress=progress, **options)
    if json:
        print_json(found.to_dict())
        return
    _print_reading(found.columns, found.notes)
    shares = ("share_of_hindsight", "waste", "fill_rate")
    rows = [
        (name, policy["profit"], *("" if policy[s] is None else f"{policy[s]:.1%}" for s in shares))
        for name, policy in found.policies.items()
    ]
    title = f"{len(found.table):,} products, from {found.first} to {found.last}"
    print_table(("policy", "profit", "share of hindsight", "waste", "fill rate"), rows, title)
    print(f"\nPerfect foresight would have made {figure(found.hindsight_profit)}.")
    print("The rule is the mean of the last four same weekdays, plus a margin for their spread.")
    if report:
        print(f"Wrote {report}.")


def _print_reading(columns: Any, notes: Sequence[str]) -> None:
    print(f"Columns: {columns}")
    for note in notes:
        print(f"Note: {note}.")


def _print_rows(table: Any) -> None:
    print()
    if "price" in table and table["price"].dtype == float:
        texts = [
            "" if p != p else f"{p:,.2f}" if p == round(p, 2) else f"{p:g}" for p in table["price"]
        ]
        table = table.assign(price=[text.rjust(max(map(len, texts))) for text in texts])
    print_table(list(table), table.astype(object).where(table.notna(), "").to_numpy().tolist())
