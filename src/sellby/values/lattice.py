"""V at every state of a lattice of whole states."""

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Flags, Floats, Indices


def places(axes: Any, states: Floats) -> tuple[tuple[Indices, ...], Flags]:
    """Where each row of `states` stands on each axis, or would; and which are on every axis."""
    found = tuple(
        np.minimum(axis.searchsorted(entry), len(axis) - 1)
        for axis, entry in zip(axes, states.T, strict=True)
    )
    on_axes = [axis[place] == x for axis, place, x in zip(axes, found, states.T, strict=True)]
    return found, np.all([np.ones(len(states), dtype=bool), *on_axes], axis=0)


@dataclass(frozen=True)
class Lattice:
    """The exact method's table.

    Attributes:
        axes, values: The values of each entry of the state, and V at each combination of them.
        caps, drifting: See `methods.exact.ranges.Ranges`.
    """

    axes: tuple[Floats, ...]
    values: Floats
    caps: dict[str, float]
    drifting: tuple[int, ...]
    form = "lattice"

    def to_dict(self) -> dict[str, Any]:
        """The table as a saved plan holds it. Millions of values would be too long as text."""
        values = base64.b64encode(self.values.astype("<f8").tobytes()).decode()
        saved = {"form": self.form, "axes": [axis.tolist() for axis in self.axes], "values": values}
        return saved | {"caps": self.caps, "drifting": list(self.drifting)}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Lattice":
        """The inverse of `to_dict`."""
        axes = tuple(np.array(axis, dtype=float) for axis in saved["axes"])
        values = np.frombuffer(base64.b64decode(saved["values"]), "<f8").reshape([*map(len, axes)])
        return cls(axes, values, dict(saved["caps"]), tuple(saved["drifting"]))
