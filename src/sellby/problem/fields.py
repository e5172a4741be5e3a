"""What every table of a problem file shares: strict numbers and no unknown keys."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from sellby import limits
from sellby.errors import choices
from sellby.problem.pattern import spell


def _moderate(number: float) -> float:
    if abs(number) > limits.MAGNITUDE:
        raise ValueError(f"{number:g} is beyond {limits.MAGNITUDE:g}; use a larger unit")
    return number


Number = Annotated[float, Field(strict=True, allow_inf_nan=False), AfterValidator(_moderate)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]

# In TOML, a key written at the end of the file falls into the last table.
_TOP_LEVEL = {
    *("formulation", "discount", "floor_demand", "unit_cost", "holding_cost", "salvage_value"),
    *("shortage", "horizon", "initial_stock", "capacity", "name"),
}


class KeyProblem(ValueError):
    """A fault that belongs to one key of the table being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    """One TOML table."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    mend = choices(str(key), cls.model_fields)
                    if "demand" in cls.model_fields and key in _TOP_LEVEL:
                        mend = "it belongs to the whole problem, so move it above the first [[...]]"
                    raise KeyProblem(str(key), f"unknown key; {mend}")
        return given

    def expect_keys(self, kind: str, required: Iterable[str], optional: Iterable[str]) -> None:
        """Check the keys given against those that this `kind` of table takes."""
        allowed = [*required, *optional]
        for key in sorted(self.model_fields_set.difference(allowed)):
            raise KeyProblem(key, f"has no meaning for {kind}; remove it")
        for key in required:
            if key not in self.model_fields_set or getattr(self, key) is None:
                raise KeyProblem(key, f"is missing; {kind} needs it, so add it")


_MENDS = {
    "missing": "is missing; add it",
    "finite_number": "must be a finite number, not {input}",
    "float_type": "must be a number without quotes, not {input!r}",
    "int_type": "must be a whole number, not {input!r}",
    "bool_type": "must be true or false without quotes, not {input!r}",
    "string_type": "must be text in quotes, not {input!r}",
    "greater_than_equal": "must be at least {ge:g}, not {input}",
    "greater_than": "must be above {gt:g}, not {input}",
    "less_than_equal": "must be at most {le:g}, not {input}",
    "literal_error": "must be {expected}, not {input!r}",
    "model_type": "must be a table such as {{ key = value }}, not {input!r}",
    "dict_type": "must be a table such as {{ key = value }}, not {input!r}",
    "tuple_type": "must be a list in square brackets, such as [30] or [30, 10]",
    "too_short": "is empty; give at least one entry",
    "too_long": "has {actual_length} entries, and the limit is {max_length}",
}


def explain(failure: ValidationError) -> str:
    """The first fault as `field: what is wrong; the mend`, with lists counted from 1."""
    error = failure.errors(include_url=False)[0]
    place, context = list(error["loc"]), error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, KeyProblem):
        place.append(cause.key)
    if cause is not None:
        message = str(cause)
    elif error["type"] == "tuple_type" and place[-1] in ("ages", "periods"):
        message = f"must be tables headed by double brackets: [[{place[-1]}]]"
    elif error["type"] in _MENDS:
        message = _MENDS[error["type"]].format(input=error["input"], **context)
    else:
        message = error["msg"]
    return f"{spell(tuple(place))}: {message[:400]}" if place else message
