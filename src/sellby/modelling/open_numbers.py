"""A problem with numbers left open, so that one Pyomo model serves many periods or products.

An open number is a placeholder Param. A formulation may compute with it, and may ask whether it is
zero, since only numbers that are not zero are left open. Any other use raises an error, and the
caller then builds each model with its own numbers.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from sellby.modelling import placeholders
from sellby.problem.fields import Table
from sellby.problem.pattern import Place, spell
from sellby.problem.price import Price
from sellby.problem.schema import Problem


def split(problem: Problem) -> tuple[tuple[Any, ...], dict[Place, float]]:
    """What problems must share to have one model, and by place the numbers that may differ."""
    shape: list[Any] = []
    numbers: dict[Place, float] = {}
    for place, value in _entries(problem, ()):
        is_open = type(value) is float and value != 0
        shape.append((place, None if is_open else repr(value)))
        if is_open:
            numbers[place] = value
    return tuple(shape), numbers


def _entries(table: Table, place: Place) -> Iterator[tuple[Place, Any]]:
    if isinstance(table, Price):
        yield (*place, "fixed"), table.min == table.max
    # A set has no order of its own.
    for key in sorted(table.model_fields_set - {"name"}):
        value = getattr(table, key)
        if isinstance(value, Table):
            yield from _entries(value, (*place, key))
        elif isinstance(value, tuple) and value and isinstance(value[0], Table):
            for index, entry in enumerate(value):
                yield from _entries(entry, (*place, key, index))
        else:
            yield (*place, key), value


def left_open(problem: Problem, places: Sequence[Place]) -> Problem:
    """The `problem` with a placeholder at each of the `places`, numbered in that order."""
    for position, place in enumerate(places):
        problem = _with(problem, place, placeholders.open_number(spell(place), position))
    return problem


def _with(table: Any, place: Place, value: Any) -> Any:
    if not place:
        return value
    key, rest = place[0], place[1:]
    if isinstance(key, int):
        return (*table[:key], _with(table[key], rest, value), *table[key + 1 :])
    fields = {name: getattr(table, name) for name in type(table).model_fields}
    fields[key] = _with(fields[key], rest, value)
    other = table.model_construct(table.model_fields_set, **fields)
    if isinstance(table, Price) and not (table.ladder or table.step):
        # The ends can no longer be compared, so whether the price is fixed is carried over.
        vars(other)["rungs"] = table.rungs and (other.min,)
    return other
