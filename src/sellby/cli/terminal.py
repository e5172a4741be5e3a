"""Results go to standard output, and progress to standard error."""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

_QUIET_SECONDS = 1.0


def print_json(content: dict[str, Any]) -> None:
    """Print one JSON object. NaN is an error here, since JSON has none."""
    print(json.dumps(content, indent=2, allow_nan=False, default=lambda array: array.tolist()))


def figure(number: float, digits: int = 5) -> str:
    """A number for a person: about `digits` significant figures, and thousands separated."""
    if number == 0 or not math.isfinite(number):
        return f"{number + 0.0:g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(number))))
    if decimals > digits + 4:
        return f"{number:.2g}"
    text = f"{number:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "", numeric: bool = False
) -> None:
    """Print aligned columns: numbers to the right and text, as it is, to the left."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    body = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column, header in enumerate(headers):
        right = numeric or any(isinstance(row[column], int | float) for row in body)
        table.add_column(header, justify="right" if right else "left", overflow="fold")
    for row in body:
        table.add_row(*(figure(cell) if isinstance(cell, float) else str(cell) for cell in row))
    if title:
        print(f"\n{title}")
    width = None if sys.stdout.isatty() else 160
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Keep solvers' logs and formulations' prints, from Python or C, out of the results."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A `progress(done, total)` callback. Its bar appears on a terminal once a run is long."""
    started = time.monotonic()
    bars: list[tuple[Any, Any]] = []

    def advance(done: int, total: int) -> None:
        if not bars and sys.stderr.isatty() and time.monotonic() - started > _QUIET_SECONDS:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.start()
            bars.append((bar, bar.add_task(label)))
        for bar, task in bars:
            bar.update(task, completed=done, total=total)

    try:
        yield advance
    finally:
        for bar, _ in bars:
            bar.stop()
