"""`sellby.batch`: orders and prices for a whole catalogue."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from sellby.catalogue.cells import Cells, is_usual
from sellby.catalogue.journal import Journal, digest, open_journal
from sellby.catalogue.price_list import PriceList, price_list
from sellby.catalogue.pricing import answers_of, failure, goes_together, load_engine, price
from sellby.catalogue.products import Jobs
from sellby.catalogue.stock import StockCount
from sellby.errors import InputError, SellbyWarning
from sellby.files import PathLike
from sellby.methods.settings import Settings
from sellby.parallel.executor import Executor
from sellby.tabular.catalogue_columns import ABOUT_AGE, Field
from sellby.tabular.keys import is_key
from sellby.tabular.names import listed, spelling
from sellby.tabular.reading import read_table
from sellby.tabular.writing import check_target

# The work in a job grows with the length of its text. This much is about a hundred products of
# three ages, and takes under a quarter of these seconds.
_GROUP, _GROUP_SECONDS = 80_000, 5.0
_PARTS = 12


def batch(
    catalogue: PathLike | pd.DataFrame,
    *,
    out: PathLike | None = None,
    stock: PathLike | pd.DataFrame | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    solver: str = "ipopt",
    samples: int | None = None,
    seed: int = 0,
    run_code: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> PriceList:
    """Choose the order and the prices of every product in a catalogue.

    A product that fails gets the reason in its own row, and the others go on.

    Args:
        catalogue: A file or a DataFrame with a row for each product.
        out: Where to write the price list. Only a call that has this can resume if cut short.
        stock: Today's stock, in a table of its own.
        workers: The number of local processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        time_limit: The seconds that one product may take before it is given up.
        solver: As for `solve`, for every product.
        samples: As for `solve`.
        seed: As for `solve`.
        run_code: Whether to run formulations that are `.py` files.
        encoding: The code page of a text file, such as `cp1251`.
        decimal: `point` or `comma`, where a number such as 1.234 is unclear.
        sheet: The sheet of a workbook, or the file in an archive.
        progress: Called as `progress(done, total)` after each product.

    Returns:
        The price list. Its `table` is a DataFrame, `products`, `failed` and `resumed` are counts,
            and `save(path)` writes it.
    """
    executor = Executor(workers, scheduler, time_limit)
    if out is not None:
        check_target(out, [catalogue, stock])
    options = _checked_options(solver, samples, seed, here=scheduler is None)
    cells = _read(catalogue, encoding=encoding, decimal=decimal, sheet=sheet)
    _check_columns(cells)
    count = None
    if stock is not None:
        count = StockCount(_read(stock, encoding=encoding, decimal=decimal), cells)
        _warn(count.warnings)
    folder = Path() if isinstance(catalogue, pd.DataFrame) else Path(catalogue).parent
    jobs = Jobs(folder, options, run_code=run_code)
    size = len(cells.sheet)
    with open_journal(None if out is None else Path(out)) as journal:
        run = _Run(cells, count, jobs, journal, progress)
        alone = run.solve(executor, _in_groups(run.unanswered(), size, time_limit), size)
        run.solve(executor, ([job] for job in alone), len(alone))
        labels = {title: cells.sheet.labels(title, spelling).tolist() for title in cells.labels}
        prices = price_list(labels or {"row": cells.sheet.lines}, run.answers(), size, run.resumed)
        if out is not None:
            prices.save(out)
    return prices


def _in_groups(jobs: Iterable[str], size: int, time_limit: float | None) -> Iterator[list[str]]:
    """The jobs, in groups where they may be solved together.

    A group ends well within the time limit. It is also a small part of the catalogue's `size`, so
    that the work spreads over the workers and an interruption loses little.
    """
    group: list[str] = []
    most = _GROUP * min((time_limit or _GROUP_SECONDS) / _GROUP_SECONDS, 1)
    for job in jobs:
        if not goes_together(json.loads(job)):
            yield [job]
            continue
        if group and (len(job) + sum(map(len, group)) > most or len(group) >= size // _PARTS):
            yield group
            group = []
        group.append(job)
    if group:
        yield group


def _checked_options(solver: str, samples: int | None, seed: int, *, here: bool) -> dict[str, Any]:
    """A wrong option is refused once, and not for every product."""
    settings = Settings(seed=seed) if samples is None else Settings(seed=seed, samples=samples)
    # A cluster may have solvers that this machine lacks, and the built-in ones are slow to load.
    if solver not in ("ipopt", "highs") and (here or not solver.startswith("pyomo:")):
        from sellby.optimize.solvers import solver_named

        solver_named(solver)
    return {"solver": solver, "samples": samples and settings.samples, "seed": settings.seed}


def _read(source: PathLike | pd.DataFrame, **options: Any) -> Cells:
    table = read_table(source, is_usual, **options)
    _warn([*table.warnings, *table.skipped_notes()])
    return Cells(table)


def _check_columns(cells: Cells) -> None:
    source, names = cells.sheet.source, {field.name for field in cells.fields}
    if not names & {"problem", "intercept", "scale", "market", "skip"}:
        mend = "add `intercept_1` and the rest, or make a catalogue from sales with `sellby fit`"
        raise InputError(f"{source}: has no demand among {listed(cells.sheet.columns)}; {mend}")
    for name in ABOUT_AGE:
        if Field(name) in cells.fields:
            mend = f"say which age it is, as in `{name}_2`, counting fresh stock as 1"
            raise InputError(f"{source}: column `{cells.fields[Field(name)]}`: {mend}")
    first = next(iter(cells.sheet.columns))
    # A row's problem file may be of a family that reads these.
    used = cells.family_columns if "problem" in names else {}
    labels = [title for title in cells.labels if title not in used]
    if others := [title for title in labels if title != first and not is_key(title)]:
        _warn([f"{source}: copied to the price list, but not used in pricing: {listed(others)}"])


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, SellbyWarning, stacklevel=3)


class _Run:
    """Walks the catalogue once. Of a row it keeps only the key of its answer, and its note."""

    def __init__(
        self,
        cells: Cells,
        count: StockCount | None,
        jobs: Jobs,
        journal: Journal,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._cells, self._count, self._jobs = cells, count, jobs
        self._journal, self._progress = journal, progress
        self._rows: list[tuple[bytes | str, str]] = []
        self._started: set[bytes] = set()
        self._done = self.resumed = 0

    def unanswered(self) -> Iterator[str]:
        """The jobs that are still to be done, each once."""
        for row in range(len(self._cells.sheet)):
            try:
                values, note = self._values(row)
                reason = values.get(Field("skip"))
                job = None if reason else self._jobs.make(values)
                outcome = digest(job) if job else json.dumps({"skipped": reason})
            except InputError as error:
                job, note = None, ""
                outcome = failure(str(error))
            self._rows.append((outcome, note))
            if job and isinstance(outcome, bytes) and outcome not in self._started:
                if self._journal.get(outcome) is None:
                    self._started.add(outcome)
                    yield job
                    continue
                self.resumed += 1
            self._advance()

    def solve(self, executor: Executor, groups: Iterable[list[str]], most: int) -> list[str]:
        """Keep the answers of these groups of jobs, and give the jobs that must be sent alone."""
        tasks, alone = ((group, group) for group in groups), []
        if not most:
            return []
        with closing(executor.as_completed(price, tasks, most=most, prepare=load_engine)) as done:
            for group, outcome in done:
                answers = dict(zip(group, answers_of(outcome, len(group)), strict=True))
                alone += [job for job, answer in answers.items() if answer is None]
                kept = {digest(job): answer for job, answer in answers.items() if answer}
                self._journal.put(kept)
                for _ in kept:
                    self._advance()
        return alone

    def answers(self) -> Iterator[tuple[str, str]]:
        """Each row's answer and note."""
        for outcome, note in self._rows:
            yield outcome if isinstance(outcome, str) else self._journal.get(outcome) or "", note

    def _values(self, row: int) -> tuple[dict[Field, Any], str]:
        values = self._cells.values(row)
        note = values.get(Field("note"), "")
        if self._count is not None:
            counted = self._count.values(row)
            values = {field: value for field, value in values.items() if field.name != "stock"}
            values |= counted or {}
            keeps = any(
                (age or 1) > 1 or name in ("problem", "oldest_first") for name, age in values
            )
            if counted is None and keeps:
                note = f"Not in the stock count. {note}".strip()
        return values, note

    def _advance(self) -> None:
        self._done += 1
        if self._progress:
            self._progress(self._done, len(self._cells.sheet))
