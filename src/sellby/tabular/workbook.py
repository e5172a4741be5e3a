"""What Excel's two formats share: choosing a sheet, merged cells and padded codes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from sellby.errors import InputError
from sellby.tabular.header import SEARCHED_ROWS, Known, Row, find_header
from sellby.tabular.names import listed


class Merge(NamedTuple):
    """A block of cells that shows one value. Rows and columns count from 1, and both ends count."""

    left: int
    top: int
    right: int
    bottom: int


def named_sheet(titles: Sequence[str], name: str, wanted: str) -> str:
    """The title that `--sheet` means."""
    for title in titles:
        if title.casefold() == wanted.casefold():
            return title
    raise InputError(f"{name}: --sheet: no `{wanted}`; it has {listed(titles)}")


def likeliest_sheet(visible: Mapping[str, Iterable[Row]], name: str, known: Known) -> str:
    """The title of the only sheet that looks like the table."""
    found = {}
    for title, rows in visible.items():
        head = list(islice(rows, SEARCHED_ROWS))
        if any(cell != "" for _, cells in head for cell in cells):
            found[title] = find_header(head, known)[1]
    best = [title for title, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise InputError(f"{name}: the table could be on {listed(best)}; choose one with --sheet")
    if not best:
        raise InputError(f"{name}: is empty; export it again")
    return best[0]


def padded(number: Any, number_format: str | None) -> Any:
    """A code that its format shows with leading zeros, as 007, is that text."""
    if type(number) is int and re.fullmatch("00+", number_format or ""):
        return str(number).zfill(len(number_format or ""))
    return number
