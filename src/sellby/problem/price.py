"""The prices that may be charged: one, a range, a stepped range or a ladder."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator

from sellby import limits
from sellby.problem.fields import KeyProblem, NonNegative, Positive, Table


class Price(Table):
    """The set [p_min, p_max] of one age or period, or the rungs within it."""

    ladder: Annotated[tuple[NonNegative, ...], Field(max_length=limits.RUNGS)] | None = None
    min: NonNegative
    max: NonNegative
    step: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise KeyProblem("min", f"{self.min:g} is above max, {self.max:g}; swap them")
        if self.step and (self.max - self.min) / self.step > limits.RUNGS:
            mend = "use a larger step, or none for a continuous price"
            raise KeyProblem("step", f"gives more than {limits.RUNGS:,} prices; {mend}")
        return self

    @cached_property
    def rungs(self) -> tuple[float, ...] | None:
        """Every allowed price in rising order, or None for a continuous range."""
        if self.ladder:
            return tuple(sorted(set(self.ladder)))
        if self.min == self.max:
            return (self.min,)
        if self.step is None:
            return None
        # Decimals keep 0.1 + 2·0.1 at 0.3, as it would be on a label.
        low, high, step = (Decimal(f"{x:.14g}") for x in (self.min, self.max, self.step))
        return tuple(float(low + k * step) for k in range(int((high - low) / step) + 1))

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest allowed price."""
        return (self.rungs[0], self.rungs[-1]) if self.rungs else (self.min, self.max)

    @model_serializer
    def _as_written(self) -> Any:
        if self.ladder:
            return list(self.ladder)
        if self.min == self.max:
            return self.min
        return {"min": self.min, "max": self.max} | ({"step": self.step} if self.step else {})


def _spelled_out(given: Any) -> Any:
    if isinstance(given, Mapping) and "ladder" in given:
        raise KeyProblem("ladder", "unknown key; write a ladder as a list: price = [1.5, 2.0]")
    if isinstance(given, Mapping | Price):
        return given
    rungs = list(given) if isinstance(given, list | tuple) else [given]
    if not rungs or not all(isinstance(x, Real) and not isinstance(x, bool) for x in rungs):
        raise ValueError(f"must be a number, a list of numbers or {{ min, max }}, not {given!r}")
    for rung in rungs:
        if not 0 <= rung <= limits.MAGNITUDE:
            raise ValueError(f"must be a finite number of at least 0, not {rung}")
    return {"min": min(rungs), "max": max(rungs), "ladder": rungs if len(rungs) > 1 else None}


PriceField = Annotated[Price, BeforeValidator(_spelled_out)]
