"""The numerical meaning of the operations in a compiled routine.

Variables and stocks are columns with a row for each state; scenarios lie along the last axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sellby import tolerances
from sellby.arrays import Floats
from sellby.sampling import joint
from sellby.sampling.scenarios import Outcomes, Scenarios

_NUMPY_NAMES = {"atan": "arctan"}


@dataclass(slots=True)
class Evaluator:
    """One evaluation of a routine.

    Attributes:
        scenarios: Those of each noise.
        future: Next period's V.
        whole: Whether the first stock is whole.
        kink_noises: For each kink, the noises that its argument varies with.
        order: The highest derivative that the routine asks for.
        widths: How far each kink is smoothed on either side; None leaves kinks sharp.
        tangent: Whether a kink is replaced by the line through the origin that has the smoothed
            slope, which lies below it everywhere.
    """

    scenarios: Sequence[Scenarios]
    future: Any
    whole: bool = False
    kink_noises: Sequence[frozenset[int]] = ()
    order: int = 0
    widths: Sequence[Floats] | None = None
    tangent: bool = False

    def function(self, name: str) -> Any:
        return getattr(np, _NUMPY_NAMES.get(name, name))

    def noise(self, number: int, *arguments: Any) -> Outcomes:
        return self.scenarios[number].at(arguments, self.order)

    def average(self, values: Floats, *each: Floats) -> Floats:
        weights = each[0] if len(each) == 1 else joint.joint_weights(each)
        if weights.shape[1] == 1 and values.shape[-1] == len(weights):
            return values @ weights
        return (values * joint.as_rows(weights)).sum(axis=-1, keepdims=True)

    def over_terms(self, values: Floats) -> Floats:
        return values.sum(axis=0) / len(values)

    def kink(self, number: int, argument: Floats) -> Sequence[Floats]:
        """(u)⁺, averaged over an Epanechnikov kernel so that it has a second derivative."""
        if self.widths is None:
            return (np.maximum(argument, 0.0),)
        width = self.widths[number]
        inside = np.minimum(np.maximum(argument / width, -1.0), 1.0)
        room = 1 - inside * inside
        slope = inside * (0.5 + 0.25 * room) + 0.5
        if self.tangent:
            return slope * argument, slope, np.zeros_like(slope)
        return slope * argument + 0.1875 * width * (room * room), slope, 0.75 * room / width

    def ramp(self, number: int, argument: Floats) -> Sequence[Any]:
        """(u)⁺ inside a step, which does its own smoothing."""
        return np.maximum(argument, 0.0), np.greater(argument, 0) * 1.0, 0.0

    def step(self, number: int, argument: Floats) -> Sequence[Floats]:
        """1 where u ≥ 0. Over a continuous noise it is always smoothed, or a chance would jump."""
        noises = self.kink_noises[number] if number >= 0 else frozenset()
        real, argument = all(self.scenarios[n].exact for n in noises), np.atleast_2d(argument)
        sizes = np.abs(argument)
        tie = sizes <= tolerances.ROUNDING * sizes.max(where=np.isfinite(sizes), initial=0)
        if self.widths is None and real:
            return (((argument >= 0) | tie) + 0.0,)
        if self.widths is None:
            spacing = joint.spacing(self.scenarios, noises, argument, False)
        width = (
            tolerances.SPACINGS * spacing + 1e-300 if self.widths is None else self.widths[number]
        )
        # A step's slope is a density, which ripples unless several scenarios share a smooth kernel.
        width = width if real else tolerances.STEP_WIDTHS * width
        # A real step rises past its jump, so that a decision which counts on it does reach it.
        inside = np.clip(argument / width - real, -1.0, 1.0)
        square = inside * inside
        room, triweight = 1 - square, 35 / 32
        height = 0.5 + triweight * inside * (1 - square * (1 - square * (0.6 - square / 7)))
        slope, bend = triweight * room**3 / width, -6 * triweight * inside * room**2 / width / width
        return np.where(tie, 1.0, height), slope * ~tie, bend * ~tie

    def one(self, number: int) -> Sequence[Floats]:
        return (np.ones((1, 1)),)

    def level(self, number: int) -> Sequence[float]:
        return (self.future.level,)

    def curve(self, number: int, stock: Floats) -> Sequence[Floats]:
        return self.future.curves[number].at(np.atleast_2d(stock), self.order)

    def factor(self, number: int, stock: Floats) -> Sequence[Floats]:
        return self.curve(number, stock)

    def joint(self, number: int, *stocks: Floats) -> Any:
        return self.future.at(stocks, self.order, self.tangent)

    def reserve(self, number: int, price: Floats) -> Sequence[Floats]:
        if not self.future or self.future.form != "sum":
            return (np.zeros_like(price),)
        return (self.future.curves[0].reserve(price, self.whole),)


@dataclass(slots=True)
class Recorder(Evaluator):
    """An evaluation that keeps the arguments of each operation, and the weights of each noise."""

    arguments: dict[tuple[str, int], tuple[Any, ...]] = field(default_factory=dict)
    weights: dict[int, Floats] = field(default_factory=dict)

    def noise(self, number: int, *arguments: Any) -> Outcomes:
        self.arguments["noise", number] = arguments
        values, self.weights[number] = Evaluator.noise(self, number, *arguments)
        return values, self.weights[number]

    def kink(self, number: int, argument: Floats) -> Sequence[Floats]:
        self.arguments["kink", number] = (argument,)
        return Evaluator.kink(self, number, argument)

    def curve(self, number: int, stock: Floats) -> Sequence[Floats]:
        self.arguments["curve", number] = (stock,)
        return Evaluator.curve(self, number, stock)

    def chances(self, noises: Any) -> Floats:
        """The chance of each scenario of these noises, which share an axis, in rows."""
        each = [self.weights[number] for number in noises] or [np.ones((1, 1))]
        return joint.as_rows(joint.joint_weights(each))
