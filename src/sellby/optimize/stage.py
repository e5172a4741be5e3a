"""One period's compiled model with its numbers, scenarios and next V, for many states at once."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sellby.algebra.codegen import Routine
from sellby.algebra.curvature import Pieces, pieces_of
from sellby.algebra.program import compile_structure
from sellby.algebra.tape import record
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.modelling.horizon import Horizon
from sellby.optimize.evaluator import Evaluator
from sellby.sampling.scenarios import Design, Scenarios, sample
from sellby.values.cuts import Cuts
from sellby.values.tables import Table

Future = Table | Cuts | None
Widths = Sequence[Floats]
# Rows are taken in chunks of about this many numbers, so that the arrays stay in the cache.
_CHUNK = 24_000
_KEPT = 4_000_000


class CompiledPeriod:
    """A period's model after the formulation has run: its structure and its numbers."""

    def __init__(self, horizon: Horizon, number: int, opening: bool) -> None:
        built = horizon.build(number, opening)
        self.horizon, self.number, self.opening = horizon, number, opening
        # A model made without asking for its number is that of every period like it.
        self.shareable = not (built.declared.knows_number or horizon.customize)
        self.structure, constants, self.variables = record(built)
        self.constants = list(constants)
        self.noises, self.tops = built.declared.noises, np.array(built.declared.stock_tops)

    @property
    def where(self) -> str:
        """The problem and the period, as a message names them."""
        return self.horizon.where(self.number)

    def renumbered(self, number: int) -> Self:
        """The same model as that of another period."""
        other = copy.copy(self)
        other.number = number
        return other

    def place(self, stock: Floats) -> str:
        """The period and a stock, as a message names them."""
        return f"{self.where}, stock [{', '.join(f'{x:.6g}' for x in stock)}]"


@dataclass(slots=True)
class Local:
    """The objective and the constraints near a point: shapes (n, f), (n, f, k) and (n, c, k, k).

    Hessians are kept for the objective and for the nonlinear constraints, `Stage.curved`.
    """

    values: Floats
    gradients: Floats
    hessians: Floats


class Stage:
    """The sample-average problem of one period. `thorough` searches every state densely."""

    def __init__(
        self, compiled: CompiledPeriod, future: Future, design: Design, thorough: bool = False
    ) -> None:
        self.compiled, self.future, self.design = compiled, future, design
        self.variables, self.structure = compiled.variables, compiled.structure
        try:
            self.program = compile_structure(self.structure, future.form if future else "none")
            if self.program.joint and self.program.graph.counts:
                mend = "apply positive_part() and minimum() to one demand at a time"
                raise InputError(f"a nonlinear term mixes a count with another demand; {mend}")
        except InputError as error:
            raise InputError(f"{compiled.where}, at any stock: {error}") from None
        self.thorough = thorough
        self.last_boxes: tuple[Any, Any] | None = None
        self.scenarios: Sequence[Scenarios] = self._sample()
        self.equalities: Flags = np.array(self.structure.equalities, dtype=bool)
        rows = range(len(self.equalities))
        self.curved = [0] + [row + 1 for row in rows if row not in self.program.linear]

    def _sample(self) -> list[Scenarios]:
        return sample(self.compiled.noises, self.design, self.compiled.number, self.program.joint)

    def resampled(self, samples: int) -> Self:
        """The same problem on another number of stratified scenarios."""
        other = copy.copy(self)
        other.design = replace(self.design, samples=samples, independent=False)
        other.scenarios = other._sample()
        return other

    def run(self, **options: Any) -> Evaluator:
        """An evaluation on this stage's scenarios."""
        return Evaluator(self.scenarios, self.future, self.compiled.horizon.whole_stock, **options)

    def call(self, routine: Routine, points: Floats, stocks: Floats, run: Any) -> list[Any]:
        """A routine's outputs as it gives them."""
        with np.errstate(all="ignore"):
            return routine(points.T[..., None], stocks.T[..., None], self.compiled.constants, run)

    @property
    def most_rows(self) -> int:
        """How many states may keep a width for every scenario of every kink at once."""
        return max(_KEPT // (self.design.samples * max(len(self.program.kinks), 1)), 1)

    def chunks(self, rows: int) -> Iterator[slice]:
        """Slices that together cover the rows."""
        length = max((min(s.size, 64) if s.exact else s.size for s in self.scenarios), default=1)
        step = max(_CHUNK // (length * min(self.future.terms if self.future else 1, 6)), 4)
        return (slice(start, start + step) for start in range(0, max(rows, 1), step))

    def evaluate(
        self,
        routine: Routine,
        points: Floats,
        stocks: Floats,
        widths: Widths | None = None,
        **options: Any,
    ) -> Floats:
        """A routine's outputs, with a row for each point and a column for each output."""
        blocks = []
        for rows in self.chunks(len(points)):
            run = self.run(widths=widths and [width[rows] for width in widths], **options)
            outputs = self.call(routine, points[rows], stocks[rows], run)
            block = np.empty((len(outputs), len(points[rows]), 1))
            for column, output in enumerate(outputs):
                block[column] = output
            blocks.append(block[..., 0].T)
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def values(self, points: Floats, stocks: Floats, widths: Widths | None = None) -> Floats:
        """The objective and each constraint's g; with no `widths`, kinks are not rounded."""
        return self.evaluate(self.program.values, points, stocks, widths)

    @cached_property
    def _layout(self) -> tuple[list[int], list[int], list[int]]:
        functions, size = len(self.structure.functions), self.structure.variables
        sources: list[int] = []
        targets: list[int] = []
        ends = np.cumsum([functions, functions * size, len(self.curved) * size * size]).tolist()
        for source, (function, *by) in enumerate(self.program.second_order[1]):
            if len(by) == 2:
                corner = ends[1] + self.curved.index(function) * size * size
                places = {corner + by[0] * size + by[1], corner + by[1] * size + by[0]}
            else:
                places = {ends[0] + function * size + by[0] if by else function}
            sources += [source] * len(places)
            targets += places
        return sources, targets, ends

    def local(self, points: Floats, stocks: Floats, widths: Widths) -> Local:
        """Values with exact first and second derivatives."""
        sources, targets, ends = self._layout
        rows, size = points.shape
        flat = np.zeros((rows, ends[2]))
        entries = self.evaluate(self.program.second_order[0], points, stocks, widths, order=2)
        flat[:, targets] = entries[:, sources]
        return Local(
            flat[:, : ends[0]],
            flat[:, ends[0] : ends[1]].reshape(rows, ends[0], size),
            flat[:, ends[1] :].reshape(rows, len(self.curved), size, size),
        )

    @cached_property
    def nonconcavity(self) -> str:
        """Why the problem is not proven concave in decisions and stock together, or ""."""
        if self.variables.discrete.any():
            return "some decisions are whole numbers or on a ladder"
        reason = self.obstacle(with_stock=True) or self.kink_obstacle(with_stock=True)
        if not reason and self.future and not self.future.concave:
            return "a later period is not proven concave"
        return reason

    def pieces(self, with_stock: bool) -> tuple[Pieces, Floats, Floats] | str:
        """The pieces with their Hessian and coefficients, taking ladder prices as given."""
        decisions = self.variables
        free = decisions.lower < decisions.upper
        free[list(decisions.ladders)] = False
        pieces = pieces_of(self.structure, tuple(free.tolist()), with_stock)
        if isinstance(pieces, str):
            return pieces
        # A coefficient may follow a ladder price, so both ends of the ladders are tried.
        ends = np.nan_to_num(np.array([decisions.lower, decisions.upper]), posinf=0, neginf=0)
        numbers = self.evaluate(pieces.routine, ends, np.tile(self.compiled.tops, (2, 1)))
        hessian, coefficients = np.split(numbers, [pieces.size**2], axis=1)
        shape = (2, pieces.size, pieces.size)
        return pieces, hessian.reshape(shape), coefficients.reshape(2, -1, pieces.kinks + 1)

    def obstacle(self, with_stock: bool = False) -> str:
        """Why the problem is not a concave quadratic with linear kinks, or ""."""
        if isinstance(found := self.pieces(with_stock), str):
            return found
        hessian = found[1]
        sizes = np.sqrt(np.abs(np.diagonal(hessian, axis1=1, axis2=2))) + 1e-150
        scaled = np.clip(hessian / sizes[:, :, None] / sizes[:, None, :], -10, 10)
        if hessian.size and np.linalg.eigvalsh(scaled).max() > 1e-9:
            return f"`{self.structure.names[0]}` is a quadratic that is not concave (Lemma 4.4)"
        return ""

    def kink_obstacle(self, with_stock: bool = False) -> str:
        """Why a kink may bend the problem the wrong way, or "" where each is a net cost."""
        if isinstance(found := self.pieces(with_stock), str):
            return found
        pieces, _, coefficients = found
        if pieces.tangled:
            return "a kink lies inside another, or inside next period's stock"
        on_future, gains = coefficients[:, 0, 0], coefficients[:, 0, 1:].copy()
        slack = 1e-4 * np.abs(gains)
        for stock, kink in enumerate(pieces.feeds):
            if kink is not None and self.future:
                gains[:, kink] += on_future * self.future.steepest[stock]
        if (gains > slack).any() or (on_future < 0).any():
            return "a unit left over can be worth more than a unit sold"
        in_rows = coefficients[:, 1:]
        if in_rows[..., 0].any() or (in_rows < 0).any() or in_rows[:, self.equalities].any():
            return "a constraint on an expectation is not convex"
        return ""
