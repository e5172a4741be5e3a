"""Newton's method from many starting points at once.

Each row has its own trust region, so one awkward state does not hold the others back. Bounds are
kept exactly, and other constraints enter through an augmented Lagrangian.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.optimize.boxes import Boxes
from sellby.optimize.solution import (
    Optimality,
    Solution,
    constraint_scales,
    objective_scale,
    violations,
)
from sellby.optimize.stage import Stage, Widths
from sellby.tolerances import FEASIBILITY_AIM, LEAST_GAIN

_STEPS = 120
_FIRST_PENALTY, _LAST_PENALTY = 300.0, 1e11


def ascend(
    stage: Stage,
    boxes: Boxes,
    points: Floats,
    widths: Widths,
    demand: Floats,
    before: Solution | None,
    radius: Floats | None = None,
) -> Solution:
    """A local optimum from each point. `demand` is its size, and `before` an earlier result."""
    # An amount of goods moves on the scale of demand, however far its range reaches.
    amounts = np.maximum(2 * demand[:, None], np.abs(points))
    span = np.where(np.isnan(stage.variables.scale), boxes.span, np.minimum(boxes.span, amounts))
    multipliers = None if before is None else before.multipliers
    iterate = _Iterate(stage, replace(boxes, span=span), points.copy(), widths, multipliers)
    iterate.radius = iterate.radius if radius is None else radius
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            if not iterate.advance():
                break
    return iterate.solution()


class _Iterate:
    """Each row's iterate. Steps are in units of `span`, and gains in those of `objective_scale`."""

    def __init__(
        self, stage: Stage, boxes: Boxes, points: Floats, widths: Widths, multipliers: Floats | None
    ) -> None:
        self.stage, self.boxes, self.points, self.widths = stage, boxes, points, widths
        self.local = local = stage.local(points, boxes.stocks, widths)
        self.objective_scale = objective_scale(stage, local, boxes, points)
        self.constrained = bool(boxes.live.any())
        self.scales = constraint_scales(local, boxes, points)
        self.duals = np.zeros_like(self.scales)
        if multipliers is not None:
            self.duals = np.clip(
                multipliers * self.scales / self.objective_scale[:, None], -1e3, 1e3
            )
        self.floor = np.where(stage.equalities, -np.inf, 0.0)
        self.penalty = np.full(len(points), _FIRST_PENALTY)
        self.error = np.full(len(points), np.inf)
        self.radius = np.full(len(points), 0.25)
        self.settled = np.zeros(len(points), dtype=bool)
        self.rows = np.flatnonzero(
            np.isfinite(local.values[:, np.append(True, boxes.live)]).all(axis=1)
        )

    def multiplier_estimate(self, rows: Any, values: Floats) -> Floats:
        """The multipliers that the augmented Lagrangian implies at these values."""
        push = self.duals[rows] + self.penalty[rows, None] * values[:, 1:] / self.scales[rows]
        return np.maximum(push, self.floor) * self.boxes.live

    def merit(self, rows: Any, values: Floats) -> Floats:
        merit = values[:, 0] / self.objective_scale[rows]
        if self.constrained:
            merit -= (self.multiplier_estimate(rows, values) ** 2).sum(axis=1) / (
                2 * self.penalty[rows]
            )
        return merit

    def propose(self, rows: Any) -> tuple[Floats, Floats]:
        boxes, local, points = self.boxes, self.local, self.points[rows]
        span, scale = boxes.span[rows], self.objective_scale[rows, None]
        gradient = local.gradients[rows, 0] / scale
        hessian = local.hessians[rows, 0] / scale[..., None]
        if self.constrained:
            multiplier_estimate, scales = (
                self.multiplier_estimate(rows, local.values[rows]),
                self.scales[rows],
            )
            normals = (
                local.gradients[rows, 1:]
                / scales[..., None]
                * (multiplier_estimate != 0)[..., None]
            )
            gradient -= (multiplier_estimate[:, None] @ normals)[:, 0]
            hessian -= self.penalty[rows, None, None] * (normals.transpose(0, 2, 1) @ normals)
            for place, function in enumerate(self.stage.program.curved[1:], start=1):
                weight = multiplier_estimate[:, function - 1] / scales[:, function - 1]
                hessian -= weight[:, None, None] * local.hessians[rows, place]
        down, up = (boxes.lower[rows] - points) / span, (boxes.upper[rows] - points) / span
        hessian *= span[:, None] * span[..., None]
        return _newton_step(gradient * span, hessian, down, up, self.radius[rows, None])

    def advance(self) -> bool:
        rows = self.rows
        step, gain = self.propose(rows)
        going = gain > LEAST_GAIN
        if self.constrained:
            multiplier_estimate = self.multiplier_estimate(rows, self.local.values[rows])
            error = np.abs(multiplier_estimate - self.duals[rows]).max(axis=1) / self.penalty[rows]
            near = gain <= np.maximum(
                LEAST_GAIN, 1e-3 * self.penalty[rows] * np.minimum(error, 1e-3) ** 2
            )
            update = near & (error > FEASIBILITY_AIM) & (self.penalty[rows] < _LAST_PENALTY)
            if update.any():
                changed = rows[update]
                self.duals[changed] = multiplier_estimate[update]
                self.penalty[changed] *= np.where(error[update] > self.error[changed] / 30, 10, 1)
                self.error[changed] = error[update]
                self.radius[changed] = np.maximum(self.radius[changed], 1e-3)
                step[update], gain[update] = self.propose(changed)
                going |= update
        if not going.all():
            self.settled[rows[~going]] = np.isfinite(gain[~going])
            self.rows = rows = rows[going]
            step, gain = step[going], gain[going]
        if not len(rows):
            return False
        boxes, local = self.boxes[rows], self.local
        trial = boxes.clip(self.points[rows] + step * boxes.span)
        found = self.stage.local(trial, boxes.stocks, [width[rows] for width in self.widths])
        actual = self.merit(rows, found.values) - self.merit(rows, local.values[rows])
        better = (actual >= 0.01 * gain - 1e-15) & np.isfinite(found.gradients).all(axis=(1, 2))
        length, radius = np.abs(step).max(axis=1), self.radius[rows]
        grown = np.where(actual > 0.7 * gain, np.maximum(radius, 3 * length), radius)
        self.radius[rows] = np.where(better & (actual >= 0.2 * gain - 1e-15), grown, length / 4)
        moved = rows[better]
        self.points[moved] = trial[better]
        local.values[moved] = found.values[better]
        local.gradients[moved] = found.gradients[better]
        local.hessians[moved] = found.hessians[better]
        return True

    def solution(self) -> Solution:
        values, rows = self.local.values, slice(None)
        with np.errstate(all="ignore"):
            multipliers = (
                self.multiplier_estimate(rows, values) * self.objective_scale[:, None] / self.scales
            )
            violation = violations(self.stage, values[:, 1:] / self.scales) * self.boxes.live
        value = values[:, 0].copy()
        scale, local = self.objective_scale, np.full(len(value), Optimality.LOCAL)
        return Solution(
            self.points, value, value.copy(), scale, violation, multipliers, self.settled, local
        )


def _newton_step(
    gradient: Floats, hessian: Floats, down: Floats, up: Floats, radius: Floats
) -> tuple[Floats, Floats]:
    """A step between `down` and `up` that raises the quadratic model, and by how much."""
    hessian = np.where(np.isfinite(hessian), hessian, 0.0)

    def gain(step: Floats) -> Floats:
        return (step * (gradient + 0.5 * (hessian @ step[..., None])[..., 0])).sum(axis=1)

    if gradient.shape[1] == 1:
        step = gradient / np.maximum(-hessian[:, 0], np.abs(gradient) / radius + 1e-300)
        step = np.minimum(np.maximum(step, down), up)
        return step, gain(step)
    at_bottom, at_top = down > -1e-13, up < 1e-13
    free = ~((at_bottom & (gradient <= 0)) | (at_top & (gradient >= 0)))
    for _ in range(gradient.shape[1]):
        bends, directions = np.linalg.eigh(hessian * (free[:, None] & free[..., None]))
        along = ((gradient * free)[:, None] @ directions)[:, 0]
        along /= np.maximum(-bends, np.abs(along) / radius + 1e-13)
        step = (directions @ along[..., None])[..., 0] * free
        blocked = (at_bottom & (step < 0)) | (at_top & (step > 0))
        if not blocked.any():
            break
        free &= ~blocked
    clipped = np.minimum(np.maximum(step, down), up)
    cut = (clipped != step).any(axis=1)
    if not cut.any():
        return step, gain(step)
    # Clipping can leave a narrow ridge, and then a shorter step along it is better.
    shortened = step * np.where(step == 0, 1.0, clipped / step).min(axis=1, keepdims=True)
    clipped_gain, shortened_gain = gain(clipped), gain(shortened)
    step = np.where((clipped_gain >= shortened_gain)[:, None], clipped, shortened)
    best = np.maximum(clipped_gain, shortened_gain)
    # Reaching a bound is progress however little it gains, for it frees the next step.
    return step, best + 2 * LEAST_GAIN * (cut & (step != 0).any(axis=1) & (radius[:, 0] > 1e-9))
