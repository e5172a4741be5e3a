"""The results of a KKT check, and how they read in words."""

from dataclasses import asdict, dataclass
from typing import Any

from sellby.tolerances import KKT as TOLERANCES

_SECOND_ORDER = {
    "strict maximum": "profit curves down in every free direction",
    "flat": "profit is flat in some direction, so other decisions earn the same",
    "no freedom": "holds, since bounds and constraints leave no free direction",
    "not a maximum": "fails: profit curves up in some direction",
}


@dataclass(frozen=True)
class Multiplier:
    """The gain in profit for each unit by which a bound or a constraint is relaxed.

    A bound is named as `price[1].upper`. An equality is relaxed by raising its right side.
    """

    name: str
    value: float
    active: bool

    def __str__(self) -> str:
        subject, _, side = self.name.rpartition(".")
        verb = {"upper": "Raising", "lower": "Lowering"}.get(side)
        action = f"{verb} the {side} bound on {subject}" if verb else f"Relaxing {self.name}"
        if not self.value:
            return f"{action} would gain nothing."
        return f"{action} would gain {self.value:.4g} for each unit."


@dataclass(frozen=True)
class Neighbour:
    """A step to adjacent rungs or whole numbers, and what it would gain."""

    move: str
    gain: float


@dataclass(frozen=True)
class KKTReport:
    """The conditions at one point. `advice` names what to move, where they are not satisfied."""

    period: int
    stock: tuple[float, ...]
    point: dict[str, float]
    satisfied: bool
    residuals: dict[str, float]
    multipliers: tuple[Multiplier, ...]
    second_order: str
    neighbours: tuple[Neighbour, ...]
    advice: str

    def to_dict(self) -> dict[str, Any]:
        """The report as `sellby kkt --json` prints it."""
        return asdict(self)

    @property
    def place(self) -> str:
        """The period and the stock, in words."""
        return f"period {self.period}, stock [{', '.join(f'{x:.6g}' for x in self.stock)}]"

    def __str__(self) -> str:
        point = ", ".join(f"{name} = {value:.6g}" for name, value in self.point.items())
        lines = [
            f"The KKT conditions {_holding(self.satisfied)} at {self.place}. {self.advice}".strip()
        ]
        lines += ["", f"Point: {point}", "", *_residual_lines(self.residuals), ""]
        binding = [f"  {entry}" for entry in self.multipliers if entry.active]
        lines += ["Active bounds and constraints:" + " none" * (not binding), *binding]
        lines += ["", f"Second order: {_SECOND_ORDER[self.second_order]}."]
        if self.neighbours:
            lines += ["", "Best neighbouring rungs and whole numbers:"]
            lines += [f"  {entry.move}: {entry.gain:+.4g}" for entry in self.neighbours[:4]]
        return "\n".join(lines)


@dataclass(frozen=True)
class KKTSweep:
    """The reports for many periods and stocks."""

    reports: tuple[KKTReport, ...]

    @property
    def failures(self) -> list[KKTReport]:
        """The reports whose conditions are not satisfied."""
        return [report for report in self.reports if not report.satisfied]

    @property
    def satisfied(self) -> bool:
        """Whether the conditions hold everywhere."""
        return not self.failures

    @property
    def residuals(self) -> dict[str, float]:
        """The largest of each residual."""
        return {name: max(report.residuals[name] for report in self.reports) for name in TOLERANCES}

    def to_dict(self) -> dict[str, Any]:
        """The sweep as `sellby kkt --all --json` prints it; multipliers are the opening's."""
        return {
            "satisfied": self.satisfied,
            "residuals": self.residuals,
            "multipliers": self.reports[0].to_dict()["multipliers"],
            "states": len(self.reports),
            "failures": [report.to_dict() for report in self.failures],
        }

    def __str__(self) -> str:
        failures, count = self.failures, len(self.reports)
        where = f"{len(failures)} of {count}" if failures else f"all {count}"
        lines = [f"The KKT conditions {_holding(self.satisfied)} at {where} states.", ""]
        lines += _residual_lines(self.residuals)
        return "\n".join(lines + [f"At {r.place}: {r.advice}" for r in failures[:20]])


def _holding(satisfied: bool) -> str:
    return "are satisfied" if satisfied else "are NOT satisfied"


def _residual_lines(residuals: dict[str, float]) -> list[str]:
    lines = (
        f"  {name:16}{x:9.1e}  (allowed {TOLERANCES[name]:g})" for name, x in residuals.items()
    )
    return ["Scaled residuals:", *lines]
