"""`sellby reproduce`: the thesis's tables and figures, recomputed."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sellby.cli.compare import Runs
from sellby.cli.options import Json, Seed
from sellby.cli.terminal import print_json, print_table, progress_bar
from sellby.errors import InputError
from sellby.files import atomic_path

if TYPE_CHECKING:
    from sellby.thesis.finding import Finding


def reproduce(
    items: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ITEM]...", help="Such as 4.4 or figure-3.1. [default: all]"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write CSV tables and PNG figures here.")
    ] = None,
    runs: Runs = 10_000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Recompute the tables and figures of Liu (2006), with verdicts."""
    from sellby.thesis import reproduction

    if out:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{out}: --out: cannot be a folder ({error.strerror})") from error
    with progress_bar("Recomputing") as progress:
        found = reproduction.reproduce(items, runs=runs, seed=seed, progress=progress).values()
    for finding in found:
        if out:
            _write(finding, out)
        if not as_json:
            _print(finding)
    if as_json:
        print_json({"findings": [finding.to_dict() for finding in found]})
    elif len(found) > 1:
        rows = [(finding.name, finding.title, finding.verdict) for finding in found]
        print_table(["item", "subject", "verdict"], rows, "Summary")


def _print(finding: "Finding") -> None:
    rows = [[_cell(entry) for entry in row] for row in finding.table.itertuples(index=False)]
    heading = f"{finding.name}, {finding.title}: {finding.verdict}"
    print_table(list(finding.table.columns), rows, heading)
    print(*finding.sentences(), sep="\n")


def _cell(entry: Any) -> Any:
    if not isinstance(entry, float):
        return entry
    return "" if math.isnan(entry) else round(entry, 2)


def _write(finding: "Finding", folder: Path) -> None:
    from sellby.tabular.writing import write_table

    stem, rows = finding.name.lower().replace(" ", "-"), finding.to_dict()["rows"]
    write_table(folder / f"{stem}.csv", list(rows[0]), (list(row.values()) for row in rows))
    if figure := finding.figure():
        with atomic_path(folder / f"{stem}.png") as scratch:
            figure.savefig(scratch, dpi=130)
