"""The same period of many problems as one stage, with their numbers as arrays.

A state has one more column than the model's, which says whose it is. Nothing here mixes rows, so
a problem's results are the same to the last digit whichever others are stacked with it.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sellby.algebra.codegen import Routine
from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import dependencies, evaluate
from sellby.arrays import Flags, Floats, Indices
from sellby.optimize import scan
from sellby.optimize.boxes import Boxes, tightened
from sellby.optimize.evaluator import Evaluator
from sellby.optimize.local_search import local_search
from sellby.optimize.solution import Solution, violations
from sellby.optimize.stage import Local, Stage
from sellby.sampling.joint import Design
from sellby.tolerances import FEASIBLE, ON_BOUND
from sellby.values.curve import Curve


@dataclass(frozen=True)
class StackedCurves:
    """Each problem's V: a row of `curve`, whose nodes are shares of that problem's entry of `tops`.

    `owners` says whose V each row of an evaluation is to read.
    """

    curve: Curve
    tops: Floats
    owners: Any = None
    form: Literal["sum"] = "sum"
    terms, concave, jumps, level, steepest = 1, False, False, 0.0, np.full(1, np.inf)

    @property
    def curves(self) -> "list[StackedCurves]":
        """The curve of each stock, of which there is one."""
        return [self]

    def of(self, owners: Indices) -> "StackedCurves":
        """The same, for rows that belong to these problems."""
        return StackedCurves(self.curve, self.tops, owners[:, None])

    def at(self, stock: Floats, order: int = 0) -> list[Floats]:
        """The value and its derivatives up to `order`."""
        unit = 1 / self.tops[self.owners]
        found = self.curve.at(stock * unit, order, self.owners)
        return [found[0], *(x * unit**n for n, x in enumerate(found[1:], 1))]

    def __call__(self, stocks: Floats) -> Floats:
        return self.of(owners_of(stocks)).at(stocks[:, :1])[0][:, 0]


def owners_of(stocks: Floats) -> Indices:
    """The position of the problem that each state belongs to."""
    return stocks[:, -1].astype(np.intp)


class _RowByRow(Evaluator):
    __slots__ = ()

    def average(self, values: Floats, *each: Floats) -> Floats:
        # BLAS rounds a row differently by its place in the matrix.
        return np.einsum("...j,j->...", values, each[0][:, 0])[..., None]


class StackedStage(Stage):
    """A `period` whose numbers were left open, with a row of `numbers` for each problem.

    It must have one continuous noise and continuous decisions.

    Attributes:
        tops: The top of each problem's range of stock.
    """

    is_concave = False

    def __init__(
        self, period: CompiledPeriod, numbers: Floats, future: StackedCurves | None, design: Design
    ) -> None:
        super().__init__(period, future, design)
        filled, variables = period.with_numbers(numbers.T), period.variables
        self._constants = np.array(np.broadcast_arrays(numbers[:, 0], *filled.constants)[1:])
        own = {name: getattr(variables, name) for name in ("lower", "upper", "scale")}
        sizes = {
            k: np.tile(x, (len(numbers), 1))
            for k, x in (own | {"top": period.states.upper}).items()
        }
        found = evaluate(filled, dependencies(period.structure), period.open.sizes.values(), {})
        for (name, column), step in period.open.sizes.items():
            sizes[name][:, column] = found[step]
        self._lower, self._upper, self._scale, tops = sizes.values()
        self.tops = tops[:, 0]
        self._amounts = np.hstack([np.nan_to_num(self._scale), tops]).max(axis=1, keepdims=True)

    def evaluator(self, kind: Any = _RowByRow, **options: Any) -> Any:
        return super().evaluator(kind, **options)

    def call(self, routine: Routine, points: Floats, stocks: Floats, run: Any) -> list[Any]:
        owners = owners_of(stocks)
        run.future = run.future and run.future.of(owners)
        constants = self._constants.take(owners, axis=1)[..., None]
        with np.errstate(all="ignore"):
            return routine(points.T[..., None], stocks.T[..., None], constants, run)

    def amounts(self, stocks: Floats) -> Floats:
        return self._amounts[owners_of(stocks)]

    def own_objective_scale(self, local: Local, boxes: Boxes, points: Floats) -> Floats:
        moved = np.abs(local.gradients[:, 0] * points).sum(axis=1)
        prices = boxes.upper[:, list(self.variables.prices)].max(axis=1, initial=0)
        turnover = prices * self.amounts(boxes.stocks)[:, 0]
        return np.nan_to_num(np.abs(local.values[:, 0]) + moved) + 1e-4 * turnover + 1e-200

    def boxes(self, stocks: Floats) -> Boxes:
        """The states' boxes. A constraint that is no bound is left to `holds`."""
        owners = owners_of(stocks)
        lower, upper, scale = self._lower[owners], self._upper[owners], self._scale[owners]
        boxes = tightened(self, Boxes(stocks, lower, upper, lower, self.counted))[0]
        span = np.fmin(boxes.upper - boxes.lower, scale)
        roomless = np.where(lower == 0, 1.0, np.abs(lower))
        span = np.where(span > ON_BOUND * roomless, span, roomless)
        return Boxes(stocks, boxes.lower, boxes.upper, span, np.zeros_like(self.counted))

    def best(self, boxes: Boxes, thorough: bool) -> Solution:
        """The best of the local optima that a scan leads to, at each state."""
        wide = np.ones(len(self.variables), dtype=bool)
        rough = self.resampled(scan.SAMPLES)
        states, starts = scan.local_maxima(rough, boxes, thorough, wide)
        found = local_search(self, boxes[states], starts)
        order = np.lexsort((-np.nan_to_num(found.smoothed_value, nan=-np.inf), states))
        return found[order[np.unique(states[order], return_index=True)[1]]]

    def holds(self, boxes: Boxes, best: Solution) -> Flags:
        """Where the search has settled, inside its scan and within every constraint."""
        values = self.values(best.points, boxes.stocks)
        excess = violations(self, values[:, 1:]) / self.amounts(boxes.stocks)
        inside = best.points <= boxes.origin + (1 + ON_BOUND) * boxes.span
        met = (excess <= FEASIBLE).all(axis=1) & inside.all(axis=1)
        return np.asarray(best.settled & met & np.isfinite(values[:, 0]))
