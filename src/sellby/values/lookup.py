"""A V that can be asked for its value at any states, and that has no formula."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any, Literal

import numpy as np

from sellby.arrays import Flags, Floats


class Lookup:
    """Next period's V for a stage, from a function of rows of states.

    Args:
        values: The function.
        axes: The values that each entry of the state takes, or their two ends.
        whole: Which entries are whole. V is flat between their values.
        step: The distance over which the slope along any other entry is measured.
    """

    form: Literal["joint"] = "joint"
    terms, concave, jumps = 1, False, False

    def __init__(
        self, values: Callable[[Floats], Floats], axes: Any, whole: Flags, step: float = 1.0
    ) -> None:
        self._values, self.axes, self._whole, self._step = values, axes, whole, step
        self.steepest = np.full(len(axes), np.inf)

    def __call__(self, stocks: Floats) -> Floats:
        stocks = np.nan_to_num(stocks, posinf=0, neginf=0)
        return self._values(np.where(self._whole, np.round(stocks), stocks) + 0.0)

    def at(self, stocks: Sequence[Any], order: int, tangent: bool) -> dict[tuple[int, ...], Any]:
        """V and its derivatives up to `order`, by the entries that each is taken along."""
        entries = np.broadcast_arrays(*stocks, np.zeros((1, 1)))
        states, shape = (
            np.stack(entries, axis=-1).reshape(-1, len(entries))[:, :-1],
            entries[0].shape,
        )
        found: dict[tuple[int, ...], Any] = {(): self(states).reshape(shape)}
        for count in range(1, order + 1):
            along = combinations_with_replacement(range(len(stocks)), count)
            found |= {key: np.zeros(shape) for entries in along for key in (entries, entries[::-1])}
        for entry in np.flatnonzero(~self._whole).tolist() if order else ():
            moved = states + self._step * (np.arange(len(stocks)) == entry)
            found[entry,] = (self(moved).reshape(shape) - found[()]) / self._step
        return found
