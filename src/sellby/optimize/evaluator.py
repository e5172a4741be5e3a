"""The numerical meaning of the operations in a compiled routine.

Variables and stocks are columns with a row for each state; scenarios lie along the last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.sampling.scenarios import Scenarios

_NUMPY_NAMES = {"atan": "arctan"}


@dataclass(slots=True)
class Evaluator:
    """One evaluation, with derivatives up to `order`.

    `widths` rounds each kink over that distance on either side. With `tangent`, a kink is replaced
    by the line through the origin that has the rounded slope, which lies below it everywhere.
    """

    scenarios: Sequence[Scenarios]
    future: Any
    whole: bool = False
    order: int = 0
    widths: Sequence[Floats] | None = None
    tangent: bool = False

    def function(self, name: str) -> Any:
        return getattr(np, _NUMPY_NAMES.get(name, name))

    def noise(self, number: int, argument: Any = None) -> tuple[Sequence[Floats], Floats]:
        return self.scenarios[number].at(argument, self.order)

    def average(self, values: Floats, weights: Floats) -> Floats:
        if weights.shape[1] == 1:
            return values @ weights
        return (values * weights).sum(axis=-1, keepdims=True)

    def over_terms(self, values: Floats) -> Floats:
        return values.sum(axis=0) / len(values)

    def kink(self, number: int, argument: Floats) -> Sequence[Floats]:
        """(u)⁺, averaged over an Epanechnikov kernel so that it has a second derivative."""
        sharp = np.maximum(argument, 0.0)
        if self.widths is None:
            return (sharp,)
        width = self.widths[number]
        inside = np.minimum(np.maximum(argument / width, -1.0), 1.0)
        room = 1 - inside * inside
        slope = inside * (0.5 + 0.25 * room) + 0.5
        if self.tangent:
            return slope * argument, slope, np.zeros_like(slope)
        return slope * argument + 0.1875 * width * (room * room), slope, 0.75 * room / width

    def level(self, number: int) -> Sequence[float]:
        return (self.future.level,)

    def curve(self, number: int, stock: Floats) -> Sequence[Floats]:
        return self.future.curves[number].at(np.atleast_2d(stock), self.order)

    factor = curve

    def joint(self, number: int, *stocks: Floats) -> Any:
        return self.future.at(stocks, self.order, self.tangent)

    def reserve(self, number: int, price: Floats) -> Sequence[Floats]:
        if self.future.form != "sum":
            return (np.zeros_like(price),)
        return (self.future.curves[0].reserve(price, self.whole),)
