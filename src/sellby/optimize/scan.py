"""Coarse looks over the whole box, which find the starts for a local search."""

from functools import lru_cache

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import violations
from sellby.optimize.stage import Stage

# The scenarios that are enough for a scan.
SAMPLES = 16
# Points tried along one variable, by how many are scanned together.
_POINTS = {0: 1, 1: 17, 2: 7, 3: 5}
_SCATTERED = 96
# Shares of the way from a suggested value to its upper end, or to its lower end where negative.
_DETOURS = np.array(
    [0, -1, -0.85, -0.7, -0.5, -0.35, -0.2, 0.01, 0.03, 0.07, 0.12, 0.2, 0.3, 0.45, 0.7, 1]
)


def with_suggestions(stage: Stage, boxes: Boxes, points: Floats) -> Floats:
    """The points, with each suggested variable at its suggested value."""
    points = points.copy()
    if columns := stage.suggested:
        suggested = stage.evaluate(stage.program.suggestions, points, boxes.stocks)
        points[:, columns] = np.where(np.isfinite(suggested), suggested, points[:, columns])
    return boxes.clip(points)


def following(stage: Stage, boxes: Boxes, before: Floats, after: Floats) -> Floats:
    """`after`, with each suggested variable as far from its suggestion as it was `before`."""
    distance = before - with_suggestions(stage, boxes, before)
    return boxes.clip(with_suggestions(stage, boxes, after) + distance)


def nearest_allowed(stage: Stage, boxes: Boxes, points: Floats) -> Floats:
    """The nearest points of the boxes whose whole numbers and rungs are allowed ones."""
    return boxes.clip(on_values(stage, points))


def on_values(stage: Stage, points: Floats) -> Floats:
    """The points, with whole variables rounded and ladders on their nearest rungs."""
    points = np.where(stage.variables.whole, np.round(points), points)
    for column, rungs in stage.variables.ladders.items():
        points[:, column] = rungs[((rungs[1:] + rungs[:-1]) / 2).searchsorted(points[:, column])]
    return points


def rough_merit(stage: Stage, boxes: Boxes, points: Floats) -> Floats:
    """The objective at points of shape (states, tries, k); far less where they are infeasible."""
    states, tries, size = points.shape
    stocks = np.repeat(boxes.stocks, tries, axis=0)
    values = stage.values(points.reshape(-1, size), stocks).reshape(states, tries, -1)
    merit = values[..., 0]
    if boxes.live.any():
        with np.errstate(all="ignore"):
            sizes = (
                np.fmax.reduce(np.abs(values), axis=1 if tries > 1 else 0, keepdims=True) + 1e-200
            )
            broken = violations(stage, values[..., 1:] / sizes[..., 1:])
            excess = np.nan_to_num(broken[..., boxes.live], nan=1).sum(axis=-1)
            merit = merit - np.where(excess > 1e-9, sizes[..., 0] * (2 + 10 * excess), 0.0)
    return np.where(np.isfinite(merit), merit, -np.inf)


def local_maxima(
    stage: Stage, boxes: Boxes, thorough: bool, wide: Flags | None = None
) -> tuple[Indices, Floats]:
    """The highest few local maxima of a scan for each state: their states and their points.

    `wide` variables get more points at their low end. By default the boxes say which those are.
    """
    wide = _is_wide(boxes) if wide is None else wide
    most, density = (9, 4) if thorough else (3, 1)
    free = boxes.free
    free[stage.suggested] = False
    shares, neighbours = _design(tuple(wide[free].tolist()), density)
    unit = np.zeros((len(shares), len(free)))
    unit[:, free] = shares
    tiled = boxes.repeated(len(shares))
    points = tiled.origin + np.tile(unit, (len(boxes), 1)) * tiled.span
    points = with_suggestions(stage, tiled, nearest_allowed(stage, tiled, points))
    if thorough:
        tries = detours(stage, tiled, points)
        merits = rough_merit(stage, tiled, tries)
        points, merit = tries[np.arange(len(tries)), merits.argmax(axis=1)], merits.max(axis=1)
        merit = merit.reshape(len(boxes), -1)
    else:
        points = nearest_allowed(stage, tiled, points)
        merit = rough_merit(stage, boxes, points.reshape(len(boxes), len(shares), -1))
    # Among equals the first point wins, which has the highest prices.
    with np.errstate(invalid="ignore"):
        merit = merit - np.abs(merit) * 1e-13 * np.arange(len(shares))
    order = np.argsort(-merit, axis=1, kind="stable")
    ranks = order.argsort(axis=1)
    peak: Flags = np.take_along_axis((ranks[..., None] <= ranks[:, neighbours]).all(-1), order, 1)
    # A thorough search also starts from the best few, in case two optima share a cell.
    peak[:, : 3 if thorough else 1] = True
    states, places = np.nonzero(peak & (peak.cumsum(axis=1) <= most))
    return states, points[states * len(shares) + order[states, places]]


def detours(stage: Stage, boxes: Boxes, points: Floats) -> Floats:
    """Each point with its suggested variables moved up and down: shape (n, tries, k)."""
    columns = stage.variables.flags(stage.suggested)
    shares = (_DETOURS if columns.any() else _DETOURS[:1])[:, None] * columns
    down, up = points - boxes.origin, boxes.origin + boxes.span - points
    tries = points[:, None] + shares * np.where(shares < 0, down[:, None], up[:, None])
    return allowed(stage, boxes, tries)


def along_axes(stage: Stage, boxes: Boxes, points: Floats) -> Floats:
    """Each point with one variable at a time moved along its range: shape (n, tries, k)."""
    columns = stage.suggested
    free, wide = boxes.free, _is_wide(boxes)
    lines = [np.empty((len(points), 0, points.shape[1]))]
    for column in np.setdiff1d(np.flatnonzero(free), columns):
        shares = _axis(13, bool(wide[column]))
        line = np.repeat(points[:, None], len(shares), axis=1)
        line[..., column] = boxes.origin[:, [column]] + shares * boxes.span[:, [column]]
        lines.append(line)
    tries = np.concatenate(lines, axis=1)
    if tries.size:
        origins = np.repeat(np.arange(len(boxes)), tries.shape[1])
        flat = tries.reshape(len(origins), -1)
        tries = following(stage, boxes[origins], points[origins], flat).reshape(tries.shape)
    return np.concatenate([detours(stage, boxes, points), allowed(stage, boxes, tries)], axis=1)


def allowed(stage: Stage, boxes: Boxes, tries: Floats) -> Floats:
    """`nearest_allowed`, for points of shape (states, tries, k)."""
    tiled = boxes.repeated(tries.shape[1])
    return nearest_allowed(stage, tiled, tries.reshape(-1, tries.shape[2])).reshape(tries.shape)


def _is_wide(boxes: Boxes) -> Flags:
    return np.asarray((boxes.span > 30 * np.abs(boxes.origin)).any(axis=0))


def _axis(count: int, wide: bool) -> Floats:
    shares = np.linspace(1, 0, count)
    # A range that spans orders of magnitude may have all its interest at the low end.
    low = shares[-2] * 0.3 ** np.arange(1, count // 3 + 1)
    return np.concatenate([shares[:-1], low, [0.0]]) if wide else shares


@lru_cache(maxsize=128)
def _design(wide: tuple[bool, ...], density: int) -> tuple[Floats, Indices]:
    """Points in the unit cube, and for each the positions of its neighbours."""
    if not wide:
        return np.zeros((1, 0)), np.zeros((1, 1), dtype=np.intp)
    if len(wide) in _POINTS:
        count = round((_POINTS[len(wide)] - 1) * density ** (1 / len(wide))) + 1
        axes = [_axis(count, is_wide) for is_wide in wide]
        places = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1).T
        shares = np.column_stack([axis[places[:, n]] for n, axis in enumerate(axes)])
        distance = np.abs(places[:, None] - places).max(axis=-1)
        nearest = distance.argsort(axis=1, kind="stable")[:, : 3 ** len(axes)]
        adjacent = np.take_along_axis(distance, nearest, axis=1) <= 1
        return shares, np.where(adjacent, nearest, nearest[:, :1])
    random = np.random.default_rng(0)
    shares = np.clip(random.uniform(-0.1, 1.1, (_SCATTERED * density, len(wide))), 0, 1)
    distance = ((shares[:, None] - shares) ** 2).sum(axis=-1)
    return shares, distance.argsort(axis=1)[:, :12]
