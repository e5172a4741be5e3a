"""How widely each kink is smoothed.

A kink is smoothed over about the spacing of its scenarios, which follows the units of the problem.
Where scenarios are far closer than the demand is large, or the kinks are real, the smoothing
starts wide and narrows step by step.
"""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.optimize.boxes import Boxes
from sellby.optimize.stage import Stage
from sellby.sampling import joint
from sellby.tolerances import NARROWEST, SHARP, SPACINGS, WIDEST


@dataclass(slots=True)
class Spacing:
    """For each row: the kinks' natural widths, the size of demand, and their least ratio."""

    natural: list[Floats]
    size: Floats
    sharpness: Floats

    @property
    def first_level(self) -> Floats:
        """The added smoothing to start from, as a share of `size`."""
        return np.where(self.sharpness < SHARP, WIDEST, NARROWEST)

    def widths(self, level: Floats | float = NARROWEST) -> list[Floats]:
        """The half-width of each kink, at least `level` times the size of demand."""
        least = (level * self.size)[:, None]
        return [np.maximum(natural, least) for natural in self.natural]


def measure(stage: Stage, boxes: Boxes, points: Floats) -> Spacing:
    """The spacing of each kink's scenarios at these points."""
    program, rows = stage.program, len(points)
    outputs = stage.call(program.kink_arguments, points, boxes.stocks, stage.evaluator())
    arguments, means = outputs[: len(program.kinks)], outputs[len(program.kinks) :]
    size = stage.amounts(boxes.stocks) * (1e-4 if means else 0.3)
    for mean in means:
        size = np.fmax(size, np.abs(mean))
    free = np.append(boxes.free, np.ones(stage.structure.variables - points.shape[1], dtype=bool))
    relaxed = bool((boxes.free & stage.variables.whole).any())
    natural, least = [], np.full(rows, np.inf)
    for argument, axes, movers in zip(arguments, program.kink_noises, program.movers, strict=True):
        width = np.zeros((rows, 1))
        # A price moves a count's weights and not its kinks, so those are smooth in it as they are.
        if axes and (free[movers].any() or not all(stage.scenarios[n].exact for n in axes)):
            width = width + SPACINGS * joint.spacing(stage.scenarios, axes, argument, relaxed)
        natural.append(np.nan_to_num(width, copy=False) if np.isnan(width.sum()) else width)
        if free[movers].any():
            least = np.minimum(least, natural[-1][:, width.shape[1] // 2])
    return Spacing(natural, size[:, 0], least / size[:, 0])


def exact_widths(stage: Stage, boxes: Boxes, points: Floats) -> list[Floats]:
    """The smoothing of each kink at these points, once whole numbers are whole."""
    return measure(stage, boxes.holding(stage.variables.discrete, points), points).widths()
