"""Columns of whatever else moves demand, such as a promotion, as numbers."""

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.sales.rows import filled
from sellby.tabular.names import label, stem, vocabulary
from sellby.tabular.sheet import Sheet

# Numbers in these columns are names: the seventh day is not seven times the first.
_CYCLES = vocabulary("weekday day_of_week dow wday wochentag month monat quarter season")
_MOST_LEVELS = 60


def read_control(sheet: Sheet, title: str) -> tuple[Floats, tuple[str, ...]]:
    """A number for each row, or for a column of texts an index into the texts that follow."""
    given, numbers = filled(sheet, title), sheet.flags(title)
    if stem(title) not in _CYCLES and 2 * np.isfinite(numbers[given]).sum() >= given.sum():
        is_flag = np.isin(numbers[np.isfinite(numbers)], (0, 1)).all()
        return np.where(given | is_flag, numbers, np.nan), ()
    codes, cells = sheet.distinct(title)
    texts = [label(cell).casefold() for cell in cells]
    levels = sorted(set(texts))
    if len(levels) > _MOST_LEVELS:
        fault = f"`{title}` has {len(levels):,} different texts, and the limit is {_MOST_LEVELS}"
        raise InputError(f"{sheet.source}: --controls: {fault}; group them, or use --by")
    return np.array([float(levels.index(text)) for text in texts])[codes], tuple(levels)


def read_event(sheet: Sheet, title: str) -> Floats:
    """1 on a promotion or a holiday, whether the cell says yes, gives a size or names it."""
    coded = sheet.columns[title].coded()
    says_none = np.array([stem(cell) in ("none", "na", "nan") for cell in coded.cells])[coded.codes]
    return ((sheet.flags(title) != 0) & ~says_none).astype(float)
