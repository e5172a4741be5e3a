"""A catalogue's columns, and its cells as the values that a problem file would hold."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from sellby import limits
from sellby.errors import InputError
from sellby.tabular.catalogue_columns import Field, family_key, field_of, title_fault
from sellby.tabular.cells import Uncalculated
from sellby.tabular.keys import is_key
from sellby.tabular.names import fold, label, listed, stem
from sellby.tabular.numbers import read_flag, read_number
from sellby.tabular.reading import OVERLONG
from sellby.tabular.sheet import Sheet, two_readings

_TEXTS = ("problem", "skip", "note", "formulation")
_WORDS = ("shortage", "form", "noise")
_BY_PERIOD = ("intercept", "scale", "market")
_RUNG_SEPARATOR = re.compile(r"[|;/](?=\W*\d)")


def is_usual(title: str) -> bool:
    """Whether a catalogue is likely to have a column of this name."""
    return is_key(title) or field_of(title) is not None


class Cells:
    """`fields` maps each field to its column's title. The other columns are `labels`."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.fields: dict[Field, str] = {}
        self.labels: list[str] = []
        for title in sheet.columns:
            field = field_of(title)
            if fault := title_fault(title):
                raise InputError(f"{sheet.source}: column `{title}`: {fault}")
            if field in self.fields:
                both = listed([self.fields[field], title])
                raise InputError(f"{sheet.source}: {both} are the same column; remove one")
            if field is None:
                self.labels.append(title)
            else:
                self.fields[field] = title
        named = ((title, family_key(title)) for title in self.labels)
        self.family_columns = {title: name for title, name in named if name}
        if "oldest_first" in self.family_columns.values():
            self.labels = [title for title in self.labels if title not in self.family_columns]
        self._mark = lru_cache(maxsize=None)(self._decimal_mark)

    def names(self, row: int, titles: Sequence[str]) -> tuple[str, ...]:
        """A row's labels in these columns."""
        return tuple(label(self.sheet.columns[title][row]) for title in titles)

    def values(self, row: int) -> dict[Field, Any]:
        """The fields that a row fills in. InputError names the column of a bad cell."""
        if self.sheet.overlong[row]:
            raise InputError(f"the row has {OVERLONG}")
        values = {}
        for field, title in self.fields.items():
            cell = self.sheet.columns[title][row]
            if isinstance(cell, Uncalculated):
                raise InputError(f"`{title}`: {cell.fault}")
            if label(cell):
                values[field] = self._value(field, title, cell)
        for title, name in self.family_columns.items():
            if label(cell := self.sheet.columns[title][row]):
                # A fault is kept for later, as it is none unless the row's family reads the cell.
                try:
                    values[Field(name)] = self._family_value(name, title, cell)
                except InputError as fault:
                    values[Field(name)] = fault
        return values

    def _family_value(self, name: str, title: str, cell: Any) -> Any:
        if stem(title) != fold(name):
            raise InputError(f"`{title}`: is unknown; did you mean `{name}`? If not, rename it")
        if isinstance(cell, Uncalculated):
            raise InputError(f"`{title}`: {cell.fault}")
        if name == "order_days":
            flags = [_flag(part.strip()) for part in re.split(r"[|;/]", label(cell))]
            if any(map(math.isnan, flags)):
                raise InputError(f"`{title}`: write yes or no for each period, as in yes|yes|no")
            return list(map(bool, flags))
        share = name in ("oldest_first", "sticker_discounts")
        numbers = [self._number(title, part, share=share) for part in _rungs(cell)]
        numbers = [int(number) if number.is_integer() else number for number in numbers]
        return (
            numbers if len(numbers) > 1 or name in ("sticker_discounts", "on_order") else numbers[0]
        )

    def _value(self, field: Field, title: str, cell: Any) -> Any:
        if field.name == "skip" and not math.isnan(flag := _flag(cell)):
            return "marked in the `skip` column" if flag else ""
        if field.name in _TEXTS:
            return label(cell)
        if field.name in _WORDS or (field.name == "horizon" and fold(cell) == "infinite"):
            return fold(cell) or label(cell)
        if field.name == "floor_demand":
            if math.isnan(flag := _flag(cell)):
                raise InputError(f"`{title}`: {cell!r} is neither yes nor no")
            return bool(flag)
        if field.name == "price":
            return self._price(title, cell)
        if field.name in _BY_PERIOD and len(parts := list(_rungs(cell))) > 1 and "|" in cell:
            return [self._number(title, part) for part in parts]
        if field.name.startswith("parameters.") and not re.search(r"\d", label(cell)):
            return {"true": True, "false": False}.get(fold(cell), label(cell))
        number = self._number(title, cell, share=field.name in ("cv", "discount_factor"))
        is_count = field.name == "horizon" or field.name.startswith("parameters.")
        return int(number) if is_count and number.is_integer() else number

    def _price(self, title: str, cell: Any) -> Any:
        rungs = list(_rungs(cell))
        # 100 120 150 would otherwise be read as one price, with thousands separators.
        if any(re.search(r"\d +\d+ +\d|\d,\d+,\d", label(rung)) for rung in rungs):
            mend = "write a ladder as 100|120|150, and one price without separators"
            raise InputError(f"`{title}`: {cell!r} could be one price or several; {mend}")
        prices = [self._number(title, rung) for rung in rungs]
        return prices if len(prices) > 1 else prices[0]

    def _number(self, title: str, cell: Any, *, share: bool = False) -> float:
        reading = read_number(cell)
        mark = self._mark(title) if reading.is_ambiguous else ""
        if reading.is_ambiguous and not mark:
            raise InputError(f"`{title}`: {two_readings(cell, reading)}")
        number = reading.value(mark)
        if not abs(number) <= limits.MAGNITUDE or ("%" in str(cell) and not share):
            example = "2.5, or a ladder as 2|2.5|3" if stem(title).startswith("price") else "2.5"
            raise InputError(f"`{title}`: {cell!r} is not a number; write one such as {example}")
        return number

    def _decimal_mark(self, title: str) -> str:
        cells = self.sheet.distinct(title)[1]
        return self.sheet.decimal_mark([read_number(x) for cell in cells for x in _rungs(cell)])


def _rungs(cell: Any) -> Iterator[Any]:
    yield from _RUNG_SEPARATOR.split(cell) if isinstance(cell, str) else [cell]


def _flag(cell: Any) -> float:
    return {"0": 0.0, "1": 1.0}.get(label(cell), read_flag(cell))
