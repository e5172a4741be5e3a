"""Many states of a period as the one sparse nonlinear programme that cyipopt asks for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from threading import Event
from typing import Any

import numpy as np

from sellby.arrays import Flags, Floats, Indices
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import Solution, constraint_scales, violations
from sellby.optimize.stage import Local, Stage, Widths
from sellby.tolerances import ON_BOUND

# Added to the Hessian, and to nothing else, so it shortens steps and moves no optimum. Without it
# one state whose profit is flat in some variable would stall the line search of all.
_DAMPING = 1e-4


@dataclass(frozen=True)
class Form:
    """Each state as `copies` rows, whose mean is its problem.

    With recourse there is a row for each scenario: the *extensive form*. The first `shared`
    variables, and the constraints not marked in `each`, are the same for all of a state's rows.

    Attributes:
        needed: For each row, whether the constraints in `each` apply to it.
    """

    stage: Stage
    boxes: Boxes
    points: Floats
    local: Callable[[Floats], Local]
    copies: int
    shared: int
    each: Flags
    needed: Flags


def form_of(stage: Stage, boxes: Boxes, points: Floats, widths: Widths) -> Form:
    """The form of these states at these starting points, with kinks smoothed over `widths`."""
    if extensive := getattr(stage, "extensive_form", None):
        return extensive(boxes, points, widths)
    local = lambda at: stage.local(at, boxes.stocks, widths)  # noqa: E731
    nowhere, everywhere = np.zeros_like(boxes.live), np.ones(len(boxes), dtype=bool)
    return Form(stage, boxes, points, local, 1, points.shape[1], nowhere, everywhere)


def _numbering(rows: int, copies: int, own: Flags) -> Indices:
    """A number for each row and column, which copies of a state share except in `own` columns."""
    cells = np.arange(rows * len(own)).reshape(rows, len(own))
    firsts = np.repeat(cells[::copies], copies, axis=0)
    return np.unique(np.where(own, cells, firsts), return_inverse=True)[1].reshape(cells.shape)


def _guarded(method: Callable[..., Any]) -> Callable[..., Any]:
    """Keep an exception away from Ipopt's C++ frames, and let `intermediate` stop the solve."""

    @wraps(method)
    def guarded(self: "Callbacks", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except BaseException as error:
            self.caught = self.caught or error
            return np.zeros(self.sizes[method.__name__])

    return guarded


class Callbacks:
    """cyipopt's callbacks. Ipopt minimises, in units of each state's spans and objective scale."""

    def __init__(self, form: Form, start: Solution, interrupted: Event) -> None:
        self.form, self.start, self.interrupted = form, start, interrupted
        self.caught: BaseException | None = None
        boxes, copies = form.boxes, form.copies
        self.free = np.flatnonzero(boxes.free)
        self.span = boxes.span[:, self.free]
        self.scale = np.repeat(start.objective_scale * copies, copies)[:, None]
        self.columns = _numbering(len(boxes), copies, self.free >= form.shared)
        self.first = self._packed(form.points)
        self._at, self.local = self.first.copy(), form.local(form.points)
        self.first_values = self.local.values[:, 0].copy()
        scales = constraint_scales(self.local, boxes, form.points)
        self.all_scales = np.repeat(self._by_state(scales).max(axis=1), copies, axis=0)
        moved = [bool(boxes.free[columns].any()) for columns in form.stage.program.row_columns]
        self.live = np.flatnonzero(boxes.live & np.array(moved, dtype=bool))
        own = form.each[self.live]
        self.rows = _numbering(len(boxes), copies, own)
        # A shared constraint is the mean of its copies.
        self.divisors = self.all_scales[:, self.live] * np.where(own, 1, copies)
        self.triangle = first, second = np.tril_indices(len(self.free))
        pairs = np.broadcast_arrays(self.rows[..., None], self.columns[:, None])
        self._jacobian = pairs[0].ravel(), pairs[1].ravel()
        self._hessian = self.columns[:, first].ravel(), self.columns[:, second].ravel()
        self.sizes: dict[str, Any] = {
            "objective": (),
            "gradient": len(self.first),
            "hessian": len(self._hessian[0]),
        }
        self.sizes |= {"constraints": int(self.rows.max(initial=-1)) + 1, "jacobian": pairs[0].size}

    def _by_state(self, entries: Floats) -> Floats:
        return entries.reshape(len(self.start.value), self.form.copies, *entries.shape[1:])

    def _packed(self, points: Floats) -> Floats:
        x = np.empty(self.columns.max() + 1)
        x[self.columns] = points[:, self.free] / self.span
        return x

    def _points(self, x: Floats) -> Floats:
        points = self.form.points.copy()
        points[:, self.free] = x[self.columns] * self.span
        return points

    def _local(self, x: Floats) -> Local:
        if not np.array_equal(x, self._at):
            self.local, self._at = self.form.local(self._points(x)), x.copy()
        return self.local

    def shape(self, room: float) -> dict[str, Any]:
        """What `cyipopt.Problem` takes. Each scenario's own inequalities are loosened by `room`."""
        form, count = self.form, self.sizes["constraints"]
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        needed = form.needed[:, None] | ~form.each[self.live]
        loosened = room * (form.each & ~form.stage.equalities)[self.live]
        upper[self.rows[needed]] = np.broadcast_to(loosened, needed.shape)[needed]
        lower[self.rows[needed & form.stage.equalities[self.live]]] = 0.0
        bounds = {"lb": self._packed(form.boxes.lower), "ub": self._packed(form.boxes.upper)}
        return {"n": len(self.first), "m": count, "cl": lower, "cu": upper, **bounds}

    def first_duals(self) -> dict[str, Floats]:
        """The multipliers of the start, for a form with one row a state."""
        boxes, points = self.form.boxes, self.form.points
        duals = self.start.multipliers[:, self.live] * self.divisors / self.scale
        slope = self.gradient(self.first) + (duals[:, None] @ self._normals()).reshape(-1)
        at_lower = (points <= boxes.lower + ON_BOUND * boxes.span)[:, self.free].ravel()
        at_upper = (points >= boxes.upper - ON_BOUND * boxes.span)[:, self.free].ravel()
        bounds = {"zl": np.maximum(slope, 0) * at_lower, "zu": np.maximum(-slope, 0) * at_upper}
        return {"lagrange": duals.ravel(), **bounds}

    def _normals(self) -> Floats:
        gradients = self.local.gradients[:, self.live + 1][..., self.free]
        return gradients * self.span[:, None] / self.divisors[..., None]

    @_guarded
    def objective(self, x: Floats) -> float:
        return float(-((self._local(x).values[:, 0] - self.first_values) / self.scale[:, 0]).sum())

    @_guarded
    def gradient(self, x: Floats) -> Any:
        gains = self._local(x).gradients[:, 0, self.free] * self.span / self.scale
        return -np.bincount(self.columns.ravel(), gains.ravel())

    @_guarded
    def constraints(self, x: Floats) -> Any:
        scaled = self._local(x).values[:, self.live + 1] / self.divisors
        return np.bincount(self.rows.ravel(), scaled.ravel()).astype(float)

    @_guarded
    def jacobian(self, x: Floats) -> Floats:
        self._local(x)
        return self._normals().ravel()

    @_guarded
    def hessian(self, x: Floats, duals: Floats, factor: float) -> Floats:
        weights = np.zeros(self.local.values.shape)
        weights[:, :1] = -factor / self.scale
        weights[:, self.live + 1] = duals[self.rows] / self.divisors
        curved = weights[:, self.form.stage.program.curved]
        total = np.einsum("nf,nfij->nij", curved, np.nan_to_num(self._local(x).hessians))
        first, second = self.triangle
        entries = total[:, self.free[first], self.free[second]] * self.span[:, first]
        damping = factor * _DAMPING / self.form.copies**2 * (first == second)
        return (entries * self.span[:, second] + damping).ravel()

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._jacobian

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self._hessian

    def intermediate(self, *_: Any) -> bool:
        return not (self.caught or self.interrupted.is_set())

    def raise_caught(self) -> None:
        """Raise what a callback met."""
        if self.caught:
            raise self.caught

    def answer(self, x: Floats, duals: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By state: the point, its gain on the start, and each row's violation and multiplier."""
        form, values = self.form, self._local(x).values
        scaled = self._by_state(values[:, 1:] / self.all_scales).mean(axis=1)
        violation = np.where(form.boxes.live & ~form.each, violations(form.stage, scaled), 0.0)
        multipliers = np.zeros_like(self.all_scales)
        multipliers[:, self.live] = duals[self.rows] * self.scale / self.divisors
        gains = self._by_state(values[:, 0] - self.first_values).mean(axis=1)
        points = self._points(x)[:: form.copies, : form.shared]
        return points, gains, violation, self._by_state(multipliers).mean(axis=1)
