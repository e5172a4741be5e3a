"""The problem: every key of the problem file, each checked by itself."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator

from sellby import limits
from sellby.errors import InputError
from sellby.problem import pattern
from sellby.problem.demand import Demand
from sellby.problem.fields import NonNegative, Number, Positive, Table, explain
from sellby.problem.fit_record import FitRecord
from sellby.problem.price import PriceField

FORMAT_VERSION = 1
_LISTED = Field(min_length=1, max_length=limits.PERIODS)


class Market(Table):
    """The customers of one period: the prices that may be asked, and their demand t_i."""

    price: PriceField
    demand: Demand


class Age(Market):
    """The customers of one age; `shortage_cost` is the penalty π_i."""

    shortage_cost: NonNegative = 0.0


class Problem(Table):
    """One product. Make it with `sellby.load` or `Problem.from_dict`.

    In the thesis's symbols, `discount` is α, `unit_cost` c, `holding_cost` h, `horizon` N and
    `capacity` Q. Where a number differs by period the field holds the first period's;
    `in_period` gives the others.
    """

    format_version: Annotated[int, Field(strict=True, ge=1)] = FORMAT_VERSION
    name: str = ""
    formulation: str
    discount: Annotated[Positive, Field(le=1)] = 1.0
    floor_demand: Annotated[bool, Field(strict=True)] = True
    unit_cost: NonNegative = 0.0
    holding_cost: NonNegative = 0.0
    salvage_value: Number = 0.0
    shortage: Literal["lost", "backup"] = "lost"
    horizon: int | Literal["infinite"] = 1
    initial_stock: tuple[NonNegative, ...] = ()
    capacity: NonNegative = 0.0
    ages: Annotated[tuple[Age, ...], _LISTED] = ()
    periods: Annotated[tuple[Market, ...], _LISTED] = ()
    parameters: dict[str, Any] = Field(default_factory=dict)
    fit: FitRecord | None = None

    _source: str = PrivateAttr("problem")
    _folder: Path = PrivateAttr(Path())
    _code: bytes | None = PrivateAttr(None)
    _pattern: dict[pattern.Place, tuple[Any, ...]] = PrivateAttr(default_factory=dict)
    _checked_periods: tuple[Any, ...] = PrivateAttr(())

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as failure:
            raise InputError(explain(failure)) from None

    @field_validator("horizon", mode="plain")
    @classmethod
    def _countable(cls, horizon: Any) -> Any:
        if horizon != "infinite" and not (type(horizon) is int and 1 <= horizon <= limits.PERIODS):
            allowed = f'a whole number from 1 to the limit of {limits.PERIODS:,}, or "infinite"'
            raise ValueError(f"must be {allowed}, not {horizon!r}")
        return horizon

    @classmethod
    def from_dict(
        cls, data: Mapping[str, Any], *, source: str = "problem", folder: Path | None = None
    ) -> Self:
        """A problem from the keys of a problem file.

        Args:
            data: The keys, with a dict for each table.
            source: What messages call the problem.
            folder: The folder to which a formulation's path is relative.
        """
        from sellby.problem.families import schema_for

        data = {key: x if key == "parameters" else _plain(x, True) for key, x in data.items()}
        schema: Any = schema_for(data)
        version = data.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            newer = f"{version} is newer than this release reads ({FORMAT_VERSION})"
            raise InputError(f"{source}: format_version: {newer}; upgrade sellby")
        lists = dict(pattern.find_lists(data))
        longest = max(map(len, lists.values()), default=1)
        if longest > limits.PERIODS:
            raise InputError(f"{source}: a list is longer than the {limits.PERIODS:,}-period limit")
        try:
            # Every entry of a list is checked now, not when its period comes.
            periods = [schema(**_at(data, lists, index)) for index in range(longest)]
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        folder = (folder or Path()).resolve()
        for period in periods:
            period._source, period._folder = source, folder
        problem: Self = periods[0]
        if lists:
            problem = schema(**_at(data, lists, 0))
            problem._source, problem._folder = source, folder
            problem._pattern, problem._checked_periods = lists, tuple(periods)
        return problem

    def to_dict(self) -> dict[str, Any]:
        """The keys as a problem file would hold them."""
        data = _plain(self.model_dump(exclude_unset=True, exclude_none=True, warnings=False))
        for place, values in self._pattern.items():
            data = pattern.replaced(data, place, list(values))
        return data

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> Self:
        """A checked copy: `replace(unit_cost=3)`, `replace({"ages[2].demand.slope": 5})`.

        Lists count from 1, and a value of None removes the key.

        Args:
            changes: New values, by the path of their key.
            **keys: New values of top-level keys.
        """
        data = self.to_dict()
        for path, value in {**(changes or {}), **keys}.items():
            parts = re.findall(r"[^.\[\]]+", path) or [path]
            place = tuple(int(part) - 1 if part.isdigit() else part for part in parts)
            if place[0] == "parameters":
                data.setdefault("parameters", {})
            try:
                if -1 in place:
                    raise IndexError
                data = pattern.replaced(data, place, value)
            except (LookupError, TypeError):
                mend = "write a path such as ages[2].demand.slope, counting from 1"
                raise InputError(f"{self._source}: {path}: no such field; {mend}") from None
        return self._like(_plain(data))

    def in_period(self, period: int) -> Self:
        """The problem with the numbers of one period, counted from 1."""
        if not self._pattern:
            return self
        if (index := (period - 1) % self.cycle) < len(self._checked_periods) and not self._code:
            return self._checked_periods[index]
        return self._like(_at(self.to_dict(), self._pattern, index))

    def listed_in(self, period: int) -> dict[pattern.Place, Any]:
        """The entry of each list for one `period`, by the list's place in the file."""
        return {place: x[(period - 1) % len(x)] for place, x in self._pattern.items()}

    def _like(self, data: Mapping[str, Any]) -> Self:
        problem = self.from_dict(data, source=self._source, folder=self._folder)
        problem._code = self._code if problem.formulation == self.formulation else None
        return problem

    @property
    def cycle(self) -> int:
        """After how many periods the numbers repeat."""
        return math.lcm(*map(len, self._pattern.values()))

    @property
    def markets(self) -> tuple[Market, ...]:
        """The ages or the periods, whichever the problem has."""
        return self.ages or self.periods

    @property
    def whole_units(self) -> bool:
        """Whether any demand is a count, which makes orders and limits whole."""
        return any(market.demand.noise.whole_units for market in self.markets)

    @property
    def folder(self) -> Path:
        """The folder that the path of a formulation is relative to."""
        return self._folder

    @property
    def code(self) -> bytes | None:
        """The formulation's text, where it came inside a saved plan and not from a file."""
        return self._code

    def with_code(self, code: bytes) -> Self:
        """The same problem, whose formulation is this text whatever its file now holds."""
        problem = self.model_copy()
        problem._code = code
        return problem

    @property
    def source(self) -> str:
        """What messages call this problem: its file, where it has one."""
        return self._source


def _at(data: Any, lists: Mapping[pattern.Place, tuple[Any, ...]], index: int) -> Any:
    for place, values in lists.items():
        data = pattern.replaced(data, place, values[index % len(values)])
    return data


def _plain(data: Any, keep_none: bool = False) -> Any:
    """Tables and lists alone, with NumPy's values as Python's, and without keys that are None."""
    if isinstance(data, Mapping):
        return {k: _plain(x, keep_none) for k, x in data.items() if keep_none or x is not None}
    if isinstance(data, list | tuple):
        return [x if type(x) is float else _plain(x, keep_none) for x in data]
    return data.tolist() if hasattr(data, "tolist") else data
