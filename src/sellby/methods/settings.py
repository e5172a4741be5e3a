"""How a problem is to be solved."""

from dataclasses import dataclass, field
from typing import Any

from sellby import limits, tolerances
from sellby.errors import InputError, choices, require_whole
from sellby.sampling.joint import Design

# For each entry of the state, a least and a greatest value.
Ranges = tuple[tuple[float, float], ...]
SAMPLINGS = ("stratified", "independent")
DEFAULT_SAMPLES = 64


@dataclass(frozen=True)
class Settings:
    """The options of `solve`, checked.

    A table is refined until it errs by less than `tolerance` times a period's worth, and by less
    than `money_tolerance`. Tables cover `ranges` as well as the formulation's own ranges.
    `dense_search` gives every state the search that a single one gets.
    """

    solver: str = "ipopt"
    solver_options: dict[str, Any] = field(default_factory=dict)
    samples: int = DEFAULT_SAMPLES
    seed: int = 0
    sampling: str = "stratified"
    method: str = "auto"
    grid: int | None = None
    search: bool = True
    tolerance: float = tolerances.TABLE
    money_tolerance: float | None = None
    ranges: Ranges = ()
    dense_search: bool = False

    def __post_init__(self) -> None:
        numbers = {"samples": (2, limits.SAMPLES), "seed": (0, float("inf"))}
        if self.grid is not None:
            numbers["grid"] = (5, limits.GRID)
        for name, (least, most) in numbers.items():
            object.__setattr__(self, name, require_whole(name, getattr(self, name), least, most))
        if self.sampling not in SAMPLINGS:
            mend = choices(str(self.sampling), SAMPLINGS)
            raise InputError(f"sampling: unknown name {self.sampling!r}; {mend}")
        if self.search not in (True, False):
            raise InputError(f"search: must be True or False, not {self.search!r}")
        object.__setattr__(self, "search", bool(self.search))
        object.__setattr__(self, "ranges", tuple((float(a), float(b)) for a, b in self.ranges))

    @property
    def design(self) -> Design:
        """How scenarios are made."""
        return Design(self.samples, self.seed, self.sampling == "independent")
