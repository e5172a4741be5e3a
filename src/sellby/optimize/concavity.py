"""Whether a period's problem is concave, from its pieces and this period's numbers."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sellby.algebra.curvature import Pieces, pieces_of
from sellby.arrays import Floats

if TYPE_CHECKING:
    from sellby.optimize.stage import Stage


class Concavity:
    """Reasons why a proof fails, each "" where it holds. Ladders are taken as given."""

    def __init__(self, stage: "Stage") -> None:
        self._stage = stage
        self._found: dict[bool, tuple[Pieces, Floats, Floats] | str] = {}

    @cached_property
    def reason(self) -> str:
        """Why the problem is not proven concave in decisions and stock together."""
        if self._stage.variables.discrete.any():
            return "some decisions are whole numbers or on a ladder"
        return self._reason(with_stock=True)

    @cached_property
    def relaxed_reason(self) -> str:
        """Why it is not proven concave at one stock, with whole numbers taken as continuous."""
        return self._reason(with_stock=False)

    def _reason(self, with_stock: bool) -> str:
        if self._stage.structure.recourse:
            return "the model has recourse variables"
        future, reason = self._stage.future, self.obstacle(with_stock) or self.kinks(with_stock)
        if not reason and future and not future.concave:
            return "a later period is not proven concave"
        return reason

    def pieces(self, with_stock: bool) -> tuple[Pieces, Floats, Floats] | str:
        """The pieces with their Hessian and coefficients, or why the model has none."""
        if with_stock not in self._found:
            self._found[with_stock] = self._pieces(with_stock)
        return self._found[with_stock]

    def _pieces(self, with_stock: bool) -> tuple[Pieces, Floats, Floats] | str:
        stage, variables = self._stage, self._stage.compiled.variables
        free = (variables.lower < variables.upper) & ~variables.flags(variables.ladders)
        pieces = pieces_of(stage.structure, tuple(free.tolist()), with_stock)
        if isinstance(pieces, str):
            return pieces
        # A coefficient may follow a ladder or a state, so all four pairs of their ends are tried.
        ends = np.nan_to_num(np.array([variables.lower, variables.upper]), posinf=0, neginf=0)
        states = np.array([stage.compiled.states.lower, stage.compiled.states.upper])
        points = ends[[0, 1, 0, 1], : len(stage.variables)]
        numbers = stage.evaluate(pieces.routine, points, states[[0, 0, 1, 1]])
        hessian, coefficients = np.split(numbers, [pieces.size**2], axis=1)
        shape = (4, pieces.size, pieces.size)
        return pieces, hessian.reshape(shape), coefficients.reshape(4, -1, pieces.kinks + 1)

    def obstacle(self, with_stock: bool = False) -> str:
        """Why the problem is not a concave quadratic with linear kinks."""
        if isinstance(found := self.pieces(with_stock), str):
            return found
        hessian, name = found[1], self._stage.structure.names[0]
        sizes = np.sqrt(np.abs(np.diagonal(hessian, axis1=1, axis2=2))) + 1e-150
        scaled = np.nan_to_num(
            np.clip(hessian / sizes[:, :, None] / sizes[:, None, :], -10, 10), nan=1
        )
        if hessian.size and np.linalg.eigvalsh(scaled).max() > 1e-9:
            return f"`{name}` is a quadratic that is not concave (Lemma 4.4)"
        return ""

    def kinks(self, with_stock: bool = False) -> str:
        """Why a kink may bend the problem the wrong way, which none does if each is a net cost."""
        if isinstance(found := self.pieces(with_stock), str):
            return found
        stage, (pieces, _, coefficients) = self._stage, found
        if pieces.tangled:
            return "a kink lies inside another, or inside next period's stock"
        on_future, gains = coefficients[:, 0, 0], coefficients[:, 0, 1:].copy()
        slack = 1e-4 * np.abs(gains)
        for stock, kink in enumerate(pieces.feeds):
            if kink is not None and stage.future:
                gains[:, kink] += on_future * stage.future.steepest[stock]
        if not (gains <= slack).all() or (on_future < 0).any():
            return "a unit left over can be worth more than a unit sold"
        in_rows = coefficients[:, 1:]
        if in_rows[..., 0].any() or (in_rows < 0).any() or in_rows[:, stage.equalities].any():
            return "a constraint on an expectation is not convex"
        return ""
