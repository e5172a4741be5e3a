"""How a problem is to be solved."""

from dataclasses import dataclass, field
from typing import Any

from sellby import limits
from sellby.errors import InputError, choices, require_whole
from sellby.sampling.scenarios import Design

METHODS = ("auto", "grid", "lookahead", "cuts")
SAMPLINGS = ("stratified", "independent")
DEFAULT_SAMPLES = 64


@dataclass(frozen=True)
class Settings:
    """The options of `solve`, checked.

    A table is refined until it errs by less than `tolerance` times a period's worth, and by less
    than `money_tolerance`. `reach` extends the tables past the formulation's own ends, and
    `dense_search` gives every state the search that a single one gets.
    """

    solver: str = "ipopt"
    solver_options: dict[str, Any] = field(default_factory=dict)
    samples: int = DEFAULT_SAMPLES
    seed: int = 0
    sampling: str = "stratified"
    method: str = "auto"
    grid: int | None = None
    tolerance: float = 1e-4
    money_tolerance: float | None = None
    reach: float = 0.0
    dense_search: bool = False

    def __post_init__(self) -> None:
        numbers = {"samples": (2, limits.SAMPLES), "seed": (0, float("inf"))}
        if self.grid is not None:
            numbers["grid"] = (5, limits.GRID)
        for name, (least, most) in numbers.items():
            object.__setattr__(self, name, require_whole(name, getattr(self, name), least, most))
        for name, known in (("method", METHODS), ("sampling", SAMPLINGS)):
            if (given := getattr(self, name)) not in known:
                raise InputError(f"{name}: unknown name {given!r}; {choices(str(given), known)}")

    @property
    def design(self) -> Design:
        """How scenarios are made."""
        return Design(self.samples, self.seed, self.sampling == "independent")
