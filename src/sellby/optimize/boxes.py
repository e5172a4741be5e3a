"""Many states of one period, each with the box in which its decisions must lie."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.errors import SolveError
from sellby.optimize.stage import Stage

# Whole numbers and rungs this close to a bound count as inside it.
_SLACK = 1e-9


@dataclass(slots=True)
class Boxes:
    """A row for each state. `span` is each variable's scale, and is finite and above zero.

    `live` marks the constraints that the box does not already imply.
    """

    stocks: Floats
    lower: Floats
    upper: Floats
    span: Floats
    live: Flags

    def __len__(self) -> int:
        return len(self.stocks)

    def __getitem__(self, rows: Any) -> Self:
        parts = (self.stocks, self.lower, self.upper, self.span)
        stocks, lower, upper, span = (part[rows] for part in parts)
        return type(self)(stocks, lower, upper, span, self.live)

    def clip(self, points: Floats) -> Floats:
        """The nearest points in the box."""
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def holding(self, columns: Flags, points: Floats) -> Self:
        """The same states with some variables held at `points`."""
        lower, upper = np.where(columns, points, self.lower), np.where(columns, points, self.upper)
        return type(self)(self.stocks, lower, upper, self.span, self.live)

    @property
    def free(self) -> Flags:
        """The variables that have room to move at some state."""
        return np.asarray((self.lower < self.upper).any(axis=0))

    def repeated(self, times: int) -> Self:
        """Each state `times` times in a row."""
        return self[np.repeat(np.arange(len(self)), times)]

    @property
    def origin(self) -> Floats:
        """The low corner of the finite box, `span` wide, in which a search looks first."""
        below_upper = np.where(np.isfinite(self.upper), self.upper - self.span, -self.span / 2)
        return np.where(np.isfinite(self.lower), self.lower, below_upper)


def boxes_of(stage: Stage, stocks: Floats, tighten: bool = True) -> Boxes:
    """The states with their boxes, narrowed as far as the linear constraints allow."""
    # The search, the solver and the tie-break each ask for the same states in turn.
    key = stocks.tobytes(), len(stocks), tighten
    if stage.last_boxes is None or stage.last_boxes[0] != key:
        stage.last_boxes = key, _boxes_of(stage, stocks, tighten)
    return stage.last_boxes[1]


def _boxes_of(stage: Stage, stocks: Floats, tighten: bool) -> Boxes:
    decisions = stage.variables
    lower, upper = (np.tile(side, (len(stocks), 1)) for side in (decisions.lower, decisions.upper))
    live = np.ones(len(stage.equalities), dtype=bool)
    if tighten and stage.program.linear:
        lower, upper = _tightened(stage, stocks, lower, upper, live)
    for column in np.flatnonzero(decisions.whole).tolist():
        lower[:, column] = np.ceil(lower[:, column] - _SLACK) + 0.0
        upper[:, column] = np.floor(upper[:, column] + _SLACK)
    for column, rungs in decisions.ladders.items():
        padded = np.concatenate([[-np.inf], rungs, [np.inf]])
        lower[:, column] = padded[padded.searchsorted(lower[:, column] * (1 - _SLACK))]
        upper[:, column] = padded[padded.searchsorted(upper[:, column] * (1 + _SLACK), "right") - 1]
    for row, column in np.argwhere(lower > upper):
        raise _no_room(stage, stocks[row], column)

    usual = np.nanmax(np.concatenate([decisions.scale, stage.compiled.tops, [0.0]])) or 1.0
    scale = np.where(decisions.scale > 0, decisions.scale, np.inf)
    span = np.minimum(upper - lower, scale)
    span = np.where(np.isinf(span), usual, span)
    # A variable with no room still needs a scale, for its gradient and its multiplier.
    roomless = np.where(np.isinf(scale), np.abs(np.nan_to_num(lower, neginf=0)), scale)
    roomless[roomless == 0] = 1.0
    boxes = Boxes(stocks, lower, upper, np.where(span > 1e-9 * roomless, span, roomless), live)
    if stage.program.has_poles:
        _step_off_poles(stage, boxes)
    return boxes


def pinned(stage: Stage, boxes: Boxes, columns: Flags, points: Floats) -> Boxes:
    """The boxes with these variables held, which may turn linear constraints into exact bounds."""
    held = boxes.holding(columns, points)
    if columns.any() and held.live[stage.program.linear].any():
        held.live = held.live.copy()
        held.lower, held.upper = _tightened(stage, held.stocks, held.lower, held.upper, held.live)
        whole = stage.variables.whole
        held.lower = np.where(whole, np.ceil(held.lower - _SLACK), held.lower)
        held.upper = np.maximum(
            np.where(whole, np.floor(held.upper + _SLACK), held.upper), held.lower
        )
    return held


def _step_off_poles(stage: Stage, boxes: Boxes) -> None:
    """Move a bound a hair inwards where the model has no derivative on it, as √x has none at 0."""
    state, size = boxes[:1], boxes.span.shape[1]
    middle, widths = state.clip(state.origin + state.span / 2), [np.ones((size, 1))]
    for bound, inwards in ((boxes.lower, 1e-9), (boxes.upper, -1e-9)):
        points = np.where(np.eye(size) * np.isfinite(bound[0]), bound[0], middle)
        local = stage.local(points, state.repeated(size).stocks, widths * len(stage.program.kinks))
        pole = ~np.isfinite(np.diagonal(local.hessians, axis1=2, axis2=3).sum(axis=1).diagonal())
        bound += inwards * boxes.span * (pole & boxes.free & ~stage.variables.discrete)


def _linear_rows(stage: Stage, stocks: Floats) -> tuple[Floats, Floats]:
    zeros = np.zeros((len(stocks), stage.structure.variables))
    numbers = stage.evaluate(stage.program.linear_rows, zeros, stocks)
    rows = numbers.reshape(len(stocks), len(stage.program.linear), -1)
    return rows[..., 0], rows[..., 1:]


def _tightened(
    stage: Stage, stocks: Floats, lower: Floats, upper: Floats, live: Flags
) -> tuple[Floats, Floats]:
    offsets, slopes = _linear_rows(stage, stocks)
    # An equality bounds its variables from both sides.
    equal, count = stage.equalities[stage.program.linear], offsets.shape[1]
    offsets, slopes = (np.concatenate([x, -x[:, equal]], axis=1) for x in (offsets, slopes))
    rising, falling = slopes > 0, slopes < 0
    others = 1 - np.eye(slopes.shape[-1])

    def extreme(first: Floats, second: Floats) -> Floats:
        return slopes * np.where(rising, first[:, None], np.where(falling, second[:, None], 0.0))

    with np.errstate(all="ignore"):
        least = np.maximum(extreme(lower, upper), -1e200)
        limit = -(offsets[..., None] + least @ others) / slopes
        limit = np.where(np.abs(limit) < 1e100, limit + 0.0, np.nan)
        low = np.fmax(lower, np.fmax.reduce(np.where(falling, limit, np.nan), axis=1))
        high = np.fmin(upper, np.fmin.reduce(np.where(rising, limit, np.nan), axis=1))
        # Rounding may cross two bounds that should meet. A real conflict is left to the solver.
        meets = (low > high) & (low - high <= 1e-9 * np.abs(low))
        low = np.where(meets, np.maximum(high, lower), low)
        high = np.where(meets, low, high)
        clash = (low > high).any(axis=1, keepdims=True)
        low, high = np.where(clash, lower, low), np.where(clash, upper, high)
        most = offsets + extreme(high, low).sum(axis=-1)
    implied = (most <= 1e-9 * np.abs(offsets)).all(axis=0)
    live[stage.program.linear] = ~implied[:count] | equal
    return low, high


def _no_room(stage: Stage, stock: Floats, column: int) -> SolveError:
    names = []
    if stage.program.linear:
        slopes = _linear_rows(stage, stock[None])[1][0, :, column]
        rows = np.array(stage.program.linear)[slopes != 0]
        names = [f"`{stage.structure.names[row + 1]}`" for row in rows]
    held_by = " and ".join(["its bounds", *names])
    fault = f"no allowed value of `{stage.variables.names[column]}` meets {held_by}"
    return SolveError(f"{stage.compiled.place(stock)}: is infeasible: {fault}; loosen one of them")
