"""The range of every kink's argument, stock and noise parameter over a box of decisions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.optimize.evaluator import Evaluator
from sellby.optimize.stage import Stage

# For an operation and its number: the least, the central and the greatest value of each scenario.
Ranges = dict[tuple[str, int], tuple[Floats, Floats, Floats]]


class _Recorder(Evaluator):
    def __init__(self, stage: Stage) -> None:
        super().__init__(stage.scenarios, stage.future)
        self.arguments: dict[tuple[str, int], Any] = {}

    def noise(self, number: int, argument: Any = None) -> tuple[Sequence[Floats], Floats]:
        if argument is not None:
            self.arguments["noise", number] = argument
        return super().noise(number, argument)

    def kink(self, number: int, argument: Floats) -> Sequence[Floats]:
        self.arguments["kink", number] = argument
        return super().kink(number, argument)

    def curve(self, number: int, stock: Floats) -> Sequence[Floats]:
        self.arguments["curve", number] = stock
        return super().curve(number, stock)

    factor = curve


def ranges(stage: Stage, stock: Floats, centre: Floats, lower: Floats, upper: Floats) -> Ranges:
    """Each variable is moved to both its ends, and the changes are added up, with a margin."""
    size = len(centre)
    points = np.tile(centre, (2 * size + 1, 1))
    points[1 + np.arange(size), np.arange(size)] = lower
    points[1 + size + np.arange(size), np.arange(size)] = upper
    recorder = _Recorder(stage)
    stage.call(stage.program.values, points, np.tile(stock, (len(points), 1)), recorder)
    found: Ranges = {}
    for key, argument in recorder.arguments.items():
        values = argument + np.zeros((len(points), 1))
        changes = np.nan_to_num(values[1:] - values[0]).reshape(2, size, -1)
        down = changes.min(axis=0, initial=0).sum(axis=0)
        up = changes.max(axis=0, initial=0).sum(axis=0)
        found[key] = values[0] + 1.1 * down, values[0], values[0] + 1.1 * up
    return found
