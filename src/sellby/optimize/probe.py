"""The range of every kink's argument, stock and noise parameter over a box of decisions."""

import numpy as np

from sellby.arrays import Floats
from sellby.optimize.evaluator import Recorder
from sellby.optimize.stage import Stage

# For an operation and its number: the least, the central and the greatest value of each scenario.
Ranges = dict[tuple[str, int], tuple[Floats, Floats, Floats]]


def recorded(stage: Stage, stock: Floats, centre: Floats, lower: Floats, upper: Floats) -> Recorder:
    """An evaluation at the `centre`, and with each variable moved to each of its ends."""
    moved = np.eye(len(centre), dtype=bool)
    points = np.vstack([centre, np.where(moved, lower, centre), np.where(moved, upper, centre)])
    run: Recorder = stage.evaluator(Recorder)
    stage.call(stage.program.values, points, np.tile(stock, (len(points), 1)), run)
    return run


def ranges(run: Recorder, size: int) -> Ranges:
    """The changes that the `size` variables make are added up, with a margin."""
    found: Ranges = {}
    for key, arguments in (entry for entry in run.arguments.items() if entry[1]):
        values = arguments[0] + np.zeros((2 * size + 1, 1))
        changes = np.nan_to_num(values[1:] - values[0]).reshape(2, size, -1)
        down = changes.min(axis=0, initial=0).sum(axis=0)
        up = changes.max(axis=0, initial=0).sum(axis=0)
        found[key] = values[0] + 1.1 * down, values[0], values[0] + 1.1 * up
    return found
