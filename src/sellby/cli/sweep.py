"""`sellby sweep`: one problem at many values of its numbers."""

import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from sellby import limits
from sellby.cli.compare import Policies, Runs, policy_names
from sellby.cli.options import Json, Samples, Seed, Solver
from sellby.cli.terminal import chatter_to_stderr, print_json, print_table, progress_bar
from sellby.errors import InputError

_EXAMPLE = "write unit_cost=8,10,12 or 'ages[2].demand.slope=4:6:0.5'"


def sweep(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM", help="A problem file.")],
    vary: Annotated[
        list[str],
        typer.Option(metavar="FIELD=VALUES", help="A,B,C or FIRST:LAST:STEP. May be repeated."),
    ],
    policies: Policies = None,
    out: Annotated[Path | None, typer.Option(help="Write a .csv, .tsv or .xlsx file.")] = None,
    runs: Runs = 10_000,
    seed: Seed = 0,
    solver: Solver = None,
    samples: Samples = None,
    as_json: Json = False,
) -> None:
    """Solve at every combination of some values, into one table."""
    from sellby.modelling.loading import load
    from sellby.policies import sweeps
    from sellby.tabular.writing import check_target, write_table

    if out:
        check_target(out, [problem])
    with chatter_to_stderr(), progress_bar("Sweeping") as progress:
        table = sweeps.sweep(
            load(problem),
            _fields(vary),
            policies=policy_names(policies),
            runs=runs,
            seed=seed,
            solver=solver,
            samples=samples,
            progress=progress,
        )
    header = list(table.columns)
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    if out:
        write_table(out, header, ([_cell(entry) for entry in row] for row in rows))
    if as_json:
        print_json({"rows": [dict(zip(header, row, strict=True)) for row in rows]})
    elif out:
        print(f"Wrote {len(rows):,} rows to {out}.")
    else:
        print_table(header, (["" if entry is None else entry for entry in row] for row in rows))
    if "error" in header:
        raise typer.Exit(1)


def _cell(entry: Any) -> Any:
    return str(entry) if isinstance(entry, list | dict) else entry


def _fields(options: list[str]) -> dict[str, list[Any]]:
    fields = {}
    for option in options:
        path, _, text = (part.strip() for part in option.partition("="))
        if not path or not text:
            raise InputError(f"--vary: {option!r} lacks a field or its values; {_EXAMPLE}")
        if path in fields:
            raise InputError(f"--vary: {path} is given twice; list all its values at once")
        fields[path] = _range(text) if ":" in text else _list(text)
    return fields


def _list(text: str) -> list[Any]:
    """Values as a problem file writes them, except that words need no quotes."""
    try:
        return list(tomllib.loads(f"values = [{text}]")["values"])
    except tomllib.TOMLDecodeError:
        if "," in text:
            return [value for word in text.split(",") for value in _list(word.strip())]
    try:
        return [float(text)]
    except ValueError:
        return [text]


def _range(text: str) -> list[Any]:
    # Decimals keep 0.1 + 2·0.1 at 0.3, so the last value is not lost to rounding.
    try:
        first, last, step = map(Decimal, text.split(":"))
        count = min(int((last - first) // step), limits.SWEEP) + 1
        if (last - first) * step < 0:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(f"--vary: {text!r} is not FIRST:LAST:STEP; {_EXAMPLE}") from None
    values = (first + index * step for index in range(count))
    return [int(value) if value == int(value) else float(value) for value in values]
