"""Finding the row of column names, under whatever titles stand above it."""

import re
from collections.abc import Callable, Sequence
from typing import Any

Row = tuple[int, Sequence[Any]]
"""A row's number in the file, from 1, and its cells. An empty cell is ""."""
Known = Callable[[str], bool]
"""Whether the caller recognises a column name."""

SEARCHED_ROWS = 100
_FIGURES = re.compile(r"[\W\d_]*")


def known_names(cells: Sequence[Any], known: Known) -> int:
    """How many column names a row holds. One alone is as likely to be a title."""
    count = len({cell for cell in cells if isinstance(cell, str) and cell and known(cell)})
    return count if count > 1 else 0


def find_header(rows: Sequence[Row], known: Known) -> tuple[int, int]:
    """The header's index among the first rows, and how many of its names are known."""

    def merit(index: int) -> tuple[int, int]:
        cells = rows[index][1]
        words = sum(isinstance(cell, str) and not _FIGURES.fullmatch(cell) for cell in cells)
        return known_names(cells, known), words

    if not rows:
        return 0, 0
    best = max(range(len(rows)), key=merit)
    return best, merit(best)[0]
