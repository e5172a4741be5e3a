"""One table or figure of the thesis, recomputed, and the verdict on it."""

from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# How near a recomputed figure must be to a printed one. These are the same for every table.
PROFIT_SHARE = 0.005
PERCENTAGE_POINTS = 0.5


@dataclass(frozen=True)
class Claim:
    """Something that the thesis prints or states, whether it `holds`, and what was `found`."""

    statement: str
    holds: bool
    found: str
    in_part: bool = False

    @classmethod
    def of(cls, statement: str, cases: Any, noun: str = "cases", found: str = "") -> "Claim":
        """A claim about several cases, each true or false."""
        true, count = int(sum(cases)), len(cases)
        tally = f"{true} of {count} {noun}"
        return cls(statement, true == count, f"{tally}; {found}" if found else tally, true > 0)


@dataclass(frozen=True)
class Finding:
    """`table` holds our values beside any printed ones, which are in columns named `printed…`.

    A figure's table has its x values first and then a column for each line; `quantity` is its y.
    """

    name: str
    title: str
    table: pd.DataFrame = field(repr=False)
    claims: tuple[Claim, ...]
    remark: str = ""
    quantity: str = ""

    @property
    def verdict(self) -> str:
        """`reproduced`, `partly reproduced` or `not reproduced`."""
        if all(claim.holds for claim in self.claims):
            return "reproduced"
        some = any(claim.holds or claim.in_part for claim in self.claims)
        return "partly reproduced" if some else "not reproduced"

    def sentences(self) -> list[str]:
        """Each claim with what became of it, and then the remark."""
        lines = [f"{'yes' if c.holds else 'NO '}  {c.statement}: {c.found}" for c in self.claims]
        return [*lines, self.remark] if self.remark else lines

    def __str__(self) -> str:
        return "\n".join([f"{self.name}, {self.title}: {self.verdict}", *self.sentences()])

    def figure(self, *, ax: "Axes | None" = None) -> "Figure | None":
        """The recomputed figure, or None for a table."""
        if not self.quantity:
            return None
        from sellby.reporting.canvas import axes, finished

        x, *lines = self.table.columns
        ax = axes(f"{self.name}, recomputed", x, self.quantity, ax)
        for line in lines:
            name = line if len(lines) > 1 else "_"
            ax.plot(self.table[x], self.table[line], marker="o", markersize=4, label=name)
        if len(self.table) <= 10:
            ax.set_xticks(self.table[x])
        return finished(ax)

    def to_dict(self) -> dict[str, Any]:
        """What `sellby reproduce --json` prints for it."""
        claims = [
            {"statement": c.statement, "holds": c.holds, "found": c.found} for c in self.claims
        ]
        rows = self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        heading = {"name": self.name, "title": self.title, "verdict": self.verdict}
        return heading | {"claims": claims, "remark": self.remark, "rows": rows}


def printed(name: str) -> pd.DataFrame:
    """The values that the thesis prints, from data/thesis_NAME.csv."""
    with (resources.files("sellby.data") / f"thesis_{name}.csv").open() as file:
        return pd.read_csv(file)


def near(ours: Any, theirs: Any) -> Any:
    """Whether profits agree."""
    return abs(ours - theirs) <= PROFIT_SHARE * abs(theirs)


def near_in_points(ours: Any, theirs: Any) -> Any:
    """Whether percentages agree."""
    return abs(ours - theirs) <= PERCENTAGE_POINTS
