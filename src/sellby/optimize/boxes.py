"""Many states of one period, each with the box in which its decisions must lie."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.errors import SolveError
from sellby.optimize.stage import Stage
from sellby.tolerances import ON_BOUND


@dataclass(slots=True)
class Boxes:
    """A row for each state. A box cuts off no point that the constraints allow.

    Attributes:
        span: Each variable's scale, which is finite and above zero.
        live: Which constraints the boxes do not already imply.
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

    @property
    def middle(self) -> Floats:
        """The centre of that finite box."""
        return self.clip(self.origin + self.span / 2)


def boxes_of(stage: Stage, stocks: Floats, tighten: bool = True) -> Boxes:
    """The states with their boxes, which the linear constraints narrow if `tighten`."""
    # The search, the solver and the tie-break each ask for the same states in turn.
    key = stocks.tobytes(), len(stocks), tighten
    if stage.last_boxes is None or stage.last_boxes[0] != key:
        stage.last_boxes = key, boxes_given(stage, stocks, None, tighten)
    return stage.last_boxes[1]


def boxes_given(stage: Stage, stocks: Floats, given: Floats | None, tighten: bool = True) -> Boxes:
    """The same, with each variable that is not NaN in `given` held there, allowed or not."""
    variables = stage.variables
    lower, upper = _on_values(stage, variables.lower[None], variables.upper[None])
    for column in np.flatnonzero(lower[0] > upper[0]):
        fault = f"no allowed value of `{variables.names[column]}` meets its bounds"
        raise SolveError(f"{stage.compiled.place(stocks[0])}: is infeasible: {fault}; loosen them")
    lower, upper = (np.tile(side, (len(stocks), 1)) for side in (lower, upper))
    boxes = Boxes(stocks, lower, upper, lower, stage.counted)
    boxes = boxes if given is None else boxes.holding(~np.isnan(given), given)
    boxes = tightened(stage, boxes)[0] if tighten else boxes

    scale = np.where(variables.scale > 0, variables.scale, np.inf)
    span = np.minimum(boxes.upper - boxes.lower, scale)
    span = np.where(np.isinf(span), stage.amount, span) if np.isinf(span).any() else span
    # A variable with no room still needs a scale, for its gradient and its multiplier.
    roomless = np.where(np.isinf(scale), np.abs(np.nan_to_num(boxes.lower, neginf=0)), scale)
    roomless[roomless == 0] = 1.0
    boxes.span = np.where(span > ON_BOUND * roomless, span, roomless)
    if stage.program.has_poles and not stage.own_local_search:
        _step_off_poles(stage, boxes)
    return boxes


def pinned(stage: Stage, boxes: Boxes, columns: Flags, points: Floats) -> Boxes:
    """The boxes with these variables held, which may turn more constraints into exact bounds."""
    held = boxes.holding(columns, points)
    return tightened(stage, held)[0] if columns.any() else held


def tightened(stage: Stage, boxes: Boxes) -> tuple[Boxes, Flags]:
    """The boxes narrowed by the constraints that are linear in what is free, and which are empty.

    An empty box is left as it was, so that the search can say which constraint it breaks.
    """
    free, lower, upper = boxes.free, boxes.lower, boxes.upper
    rows, routine = stage.program.linear_rows(tuple(free.tolist())) if boxes.live.any() else ([], 0)
    counted = boxes.live[rows]
    if not counted.any():
        return boxes, np.zeros(len(boxes), dtype=bool)
    numbers = stage.evaluate(routine, np.where(free, 0.0, lower), boxes.stocks)  # type: ignore[arg-type]
    numbers = numbers.reshape(len(boxes), len(rows), -1)[:, counted]
    places = np.array(rows)[counted]
    # An equality bounds its variables from both sides.
    equal = stage.equalities[places]
    numbers = np.concatenate([numbers, -numbers[:, equal]], axis=1)
    offsets, slopes = numbers[..., 0], numbers[..., 1:]
    rising, falling = slopes > 0, slopes < 0

    def extreme(first: Floats, second: Floats) -> Floats:
        return slopes * np.where(rising, first[:, None], np.where(falling, second[:, None], 0.0))

    with np.errstate(all="ignore"):
        least = np.maximum(extreme(lower, upper), -1e200)
        limit = -(offsets[..., None] + least @ (1 - np.eye(len(free)))) / slopes
        limit = np.where(np.abs(limit) < 1e100, limit + 0.0, np.nan)
        low = np.fmax(lower, np.fmax.reduce(np.where(falling, limit, np.nan), axis=1))
        high = np.fmin(upper, np.fmin.reduce(np.where(rising, limit, np.nan), axis=1))
        # Rounding may cross two bounds that should meet.
        meets = (low > high) & (low - high <= ON_BOUND * np.abs(low))
        low = np.where(meets, np.maximum(high, lower), low)
        allowed = _on_values(stage, low, np.where(meets, low, high))
        low, high = np.where(lower < upper, allowed, (lower, upper))
        clash = (low > high).any(axis=1, keepdims=True)
        low, high = np.where(clash, lower, low), np.where(clash, upper, high)
        most = offsets + extreme(high, low).sum(axis=-1)
        sizes = (
            np.abs(offsets) + np.abs(lower, where=~free, out=np.zeros_like(lower)).sum(1)[:, None]
        )
    broken = ~slopes.any(axis=-1) & (offsets > ON_BOUND * sizes)
    live = boxes.live.copy()
    live[places] = ~(most <= ON_BOUND * np.abs(offsets)).all(axis=0)[: len(places)] | equal
    return replace(boxes, lower=low, upper=high, live=live), clash[:, 0] | broken.any(axis=1)


def _on_values(stage: Stage, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds moved inwards to whole numbers and rungs, where variables need those."""
    whole = stage.variables.whole
    lower = np.where(whole, np.ceil(lower - ON_BOUND) + 0.0, lower)
    upper = np.where(whole, np.floor(upper + ON_BOUND), upper)
    for column, rungs in stage.variables.ladders.items():
        padded, slack = np.concatenate([[-np.inf], rungs, [np.inf]]), ON_BOUND * np.abs(rungs).max()
        lower[:, column] = padded[1:][rungs.searchsorted(lower[:, column] - slack)]
        upper[:, column] = padded[rungs.searchsorted(upper[:, column] + slack, "right")]
    return lower, upper


def _step_off_poles(stage: Stage, boxes: Boxes) -> None:
    """Move a bound a hair inwards where the model has no derivative on it, as √x has none at 0."""
    state, size = boxes[:1], boxes.span.shape[1]
    widths = [np.ones((size, 1))] * len(stage.program.kinks)
    movable = (boxes.lower < boxes.upper) & ~stage.variables.discrete
    for bound, inwards in ((boxes.lower, ON_BOUND), (boxes.upper, -ON_BOUND)):
        points = np.where(np.eye(size) * np.isfinite(bound[0]), bound[0], state.middle)
        local = stage.local(points, state.repeated(size).stocks, widths)
        pole = ~np.isfinite(np.diagonal(local.hessians, axis1=2, axis2=3).sum(axis=1).diagonal())
        bound += inwards * boxes.span * (pole & movable)
