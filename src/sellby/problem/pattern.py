"""Numbers that differ by period, written as a list that repeats: `intercept = [90, 90, 140]`."""

from collections.abc import Iterator, Mapping
from typing import Any

Place = tuple[str | int, ...]

_MAY_VARY = {
    *("unit_cost", "holding_cost", "salvage_value", "shortage_cost"),
    *("order_cost", "order_days", "min_order", "max_order", "oldest_first"),
    *("intercept", "slope", "from_newer", "from_older", "scale", "rate", "elasticity"),
    *("market", "midpoint", "spread", "sd", "cv", "dispersion"),
}


def find_lists(data: Any, place: Place = ()) -> Iterator[tuple[Place, tuple[Any, ...]]]:
    """Every list that stands where a single number could, and its place in the file."""
    if isinstance(data, Mapping):
        for key, entry in data.items():
            if key in _MAY_VARY and isinstance(entry, list | tuple) and entry:
                yield (*place, key), tuple(entry)
            elif key in ("ages", "periods", "demand", "noise"):
                yield from find_lists(entry, (*place, key))
    elif isinstance(data, list | tuple):
        for index, entry in enumerate(data):
            yield from find_lists(entry, (*place, index))


def replaced(data: Any, place: Place, value: Any) -> Any:
    """A copy of nested tables and lists, with `value` at `place`."""
    if not place:
        return value
    copy: Any = dict(data) if isinstance(data, Mapping) else list(data)
    copy[place[0]] = replaced(data[place[0]], place[1:], value) if place[1:] else value
    return copy


def spell(place: Place) -> str:
    """A place as a message names it, with lists counted from 1."""
    return "".join(f"[{x + 1}]" if isinstance(x, int) else f".{x}" for x in place).lstrip(".")
