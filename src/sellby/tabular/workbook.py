"""What Excel's two formats share: choosing a sheet, merged cells and padded codes."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from sellby.errors import InputError
from sellby.tabular.header import SEARCHED_ROWS, Known, Row, find_header
from sellby.tabular.names import listed
from sellby.tabular.source import RowSource

MOST_ROWS = 1_048_576


class Merge(NamedTuple):
    """A block of cells that shows one value. Rows and columns count from 1, and both ends count."""

    left: int
    top: int
    right: int
    bottom: int


class WorkbookSource(RowSource):
    """A sheet, in which each row and each named column that a merged cell covers has its value."""

    def __init__(
        self, name: str, rows: Iterable[Row], merges: Sequence[Merge], warnings: list[str]
    ) -> None:
        self._merges = sorted(merges, key=lambda merge: merge.top)
        super().__init__(name, _filled_down(rows, self._merges) if merges else rows)
        self.warnings = warnings

    def rows_under(self, at: int) -> Iterator[Row]:
        """The rows after `head[at]`, but for the blank ones."""
        wide = [merge for merge in self._merges if merge.right > merge.left]
        rows = super().rows_under(at)
        return _filled_across(rows, wide, self.head[at][1]) if wide else rows


def _covered(
    rows: Iterable[Row], merges: Sequence[Merge]
) -> Iterator[tuple[int, list[Any], list[Merge]]]:
    """Each row's number and cells, with the merges that cover it. `merges` is sorted by top."""
    waiting, current = deque(merges), list[Merge]()
    for number, cells in rows:
        while waiting and waiting[0].top <= number:
            current.append(waiting.popleft())
        current = [merge for merge in current if merge.bottom >= number]
        reach = max((merge.right for merge in current), default=0)
        yield number, [*cells, *[""] * (reach - len(cells))], current


def _filled_down(rows: Iterable[Row], merges: Sequence[Merge]) -> Iterator[Row]:
    """Each block's value goes down its left edge. What the block hides is dropped."""
    values: dict[Merge, Any] = {}
    for number, cells, current in _covered(rows, merges):
        values = {merge: values.get(merge, cells[merge.left - 1]) for merge in current}
        for merge in current:
            cells[merge.left - 1 : merge.right] = [""] * (merge.right - merge.left + 1)
        # A row with nothing of its own only makes the row above it taller.
        if any(cell != "" for cell in cells) or any(merge.top == number for merge in current):
            for merge, value in values.items():
                cells[merge.left - 1] = value
        yield number, tuple(cells)


def _filled_across(
    rows: Iterable[Row], merges: Sequence[Merge], header: Sequence[Any]
) -> Iterator[Row]:
    for number, cells, current in _covered(rows, merges):
        for merge in current:
            value = cells[merge.left - 1]
            # Text that opens a row is a heading or the word Total, and is no column's value.
            if not isinstance(value, str) or any(cell != "" for cell in cells[: merge.left - 1]):
                for index in range(merge.left, min(merge.right, len(header))):
                    cells[index] = value if header[index] != "" else ""
        yield number, tuple(cells)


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


def padded(number: int, number_format: str) -> int | str:
    """A code that its format shows with leading zeros, as 007, is that text."""
    is_code = re.fullmatch("00+", number_format or "")
    return str(number).zfill(len(number_format)) if is_code else number
