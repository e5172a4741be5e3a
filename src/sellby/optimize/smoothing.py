"""How widely each kink is rounded.

A kink is rounded over about the spacing of its scenarios, which follows the units of the problem.
Where scenarios are far closer than the demand is large, or the kinks are real, the rounding
starts wide and narrows step by step.
"""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.optimize.boxes import Boxes
from sellby.optimize.stage import Stage

_SPACINGS = 1.5
# Shares of mean demand: what counts as sharp, and the widest and narrowest added rounding.
_SHARP, WIDEST, NARROWEST = 1e-3, 2e-2, 1e-6


@dataclass(slots=True)
class Spacing:
    """For each row: the kinks' natural widths, the size of demand, and their least ratio."""

    natural: list[Floats]
    size: Floats
    sharpness: Floats

    @property
    def first_level(self) -> Floats:
        """The added rounding to start from, as a share of `size`."""
        return np.where(self.sharpness < _SHARP, WIDEST, NARROWEST)

    def widths(self, level: Floats | float = NARROWEST) -> list[Floats]:
        """The half-width of each kink, at least `level` times the size of demand."""
        least = (level * self.size)[:, None]
        return [np.maximum(natural, least) for natural in self.natural]


def measure(stage: Stage, boxes: Boxes, points: Floats) -> Spacing:
    """The spacing of each kink's scenarios at these points."""
    program, rows = stage.program, len(points)
    outputs = stage.call(program.kink_arguments, points, boxes.stocks, stage.run())
    arguments, means = outputs[: len(program.kinks)], outputs[len(program.kinks) :]
    size = np.full((rows, 1), 1e-4 * boxes.span[:, ~np.isnan(stage.variables.scale)].max(initial=0))
    for quantity in (*means, 1e-4 * stage.compiled.tops.max(initial=0)):
        size = np.fmax(size, np.abs(quantity))
    size[size == 0] = 1.0
    free = boxes.free
    relaxed = bool((free & stage.variables.whole).any())
    natural, least = [], np.full(rows, np.inf)
    for argument, (axes, movers) in zip(arguments, program.kink_traits, strict=True):
        width = np.zeros((rows, 1))
        if axes:
            width = width + _SPACINGS * stage.scenarios[min(axes)].spacing(argument, relaxed)
        natural.append(np.nan_to_num(width, copy=False) if np.isnan(width.sum()) else width)
        if free[movers].any():
            least = np.minimum(least, natural[-1][:, width.shape[1] // 2])
    return Spacing(natural, size[:, 0], least / size[:, 0])
