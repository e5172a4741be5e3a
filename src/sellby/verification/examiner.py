"""The Karush–Kuhn–Tucker conditions of a period's problem, checked from the model alone.

The multipliers are found here by non-negative least squares; no solver's figures are used.
Residuals are shares of the period's turnover for a relative move of a variable, so they do not
depend on units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from sellby.algebra.components import NOTHING
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.optimize import scan, smoothing
from sellby.optimize.boxes import boxes_of
from sellby.optimize.discrete import neighbour_moves, polished, stepped
from sellby.optimize.stage import Stage, Widths
from sellby.tolerances import ACTIVE, BETTER_NEIGHBOUR, LEAST_ROOM, MOST_ROOM
from sellby.tolerances import KKT as TOLERANCES
from sellby.verification.verdict import KKTReport, Multiplier, Neighbour


@dataclass(frozen=True)
class _Rows:
    """Constraints and bounds alike, as g ≤ 0, with gradients by relative moves."""

    names: list[str]
    values: Floats
    normals: Floats
    equal: Flags

    @property
    def scales(self) -> Floats:
        return np.fmax(np.abs(self.normals).sum(axis=1), np.abs(self.values)) + 1e-300


class Examiner:
    """One point of one period's problem, with its gradients and its scales."""

    def __init__(self, stage: Stage, stock: Floats, point: Floats) -> None:
        self.stage, self.stock, self.point = stage, stock, point
        decisions = stage.variables
        self.boxes = boxes_of(stage, stock[None])
        held = self.boxes.holding(decisions.discrete, point[None])
        spacing = smoothing.measure(stage, held, point[None])
        self.widths = spacing.widths()
        self.sharp = [1e-9 * spacing.size[:, None]] * len(self.widths)
        self.local = local = stage.local(point[None], stock[None], self.widths)
        typical = np.where(np.isnan(decisions.scale), self.boxes.span[0], spacing.size[0])
        self.size = np.maximum(np.abs(point), 0.01 * np.minimum(typical, self.boxes.span[0]))
        self.size[decisions.whole] = np.maximum(np.abs(point), 1)[decisions.whole]
        self.smooth = ~decisions.discrete
        # Where the mean is near zero, the noise alone still sells something.
        amount = max([spacing.size[0], *(width.sum() / 10 for width in spacing.natural)])
        prices = np.abs(self.size[list(decisions.prices)])
        self.gradient = local.gradients[0, 0] * self.size
        # The objective's own level is left out, so that a constant in it changes no verdict.
        self.turnover = float(prices.mean() * amount if len(prices) else 0.0) or self._sensitivity()
        self.rows = self._rows()

    def _sensitivity(self) -> float:
        """The turnover of a model without prices: how far the objective moves with a span."""
        moves = np.vstack(
            [np.zeros(len(self.size)), *(x * np.eye(len(self.size)) for x in (-0.5, 0.5))]
        )
        points = self.boxes.clip(self.point + moves * self.boxes.span)
        values = self.stage.values(*self._at(points, self.widths))[:, 0]
        return (
            float(np.nanmax(np.abs(values - values[0]), initial=0, where=np.isfinite(values)))
            or 1.0
        )

    @cached_property
    def room(self) -> Floats:
        """How far each variable may lie from a kink: the width of the scenarios at that kink."""
        stage, size, program = self.stage, len(self.size), self.stage.program
        points = self.point + LEAST_ROOM * self.size * np.vstack([np.zeros(size), np.eye(size)])
        outputs = stage.call(program.kink_arguments, *self._at(points, [])[:2], stage.evaluator())
        room = np.zeros(size)
        for output, width in zip(outputs, self.widths, strict=False):
            arguments, widths = np.broadcast_arrays(output + np.zeros((size + 1, 1)), width)
            nearest = (np.abs(arguments[0]) / widths[0]).argmin()
            slopes = np.abs(arguments[1:, nearest] - arguments[0, nearest]) / LEAST_ROOM
            if abs(arguments[0, nearest]) <= 2 * widths[0, nearest]:
                room = np.fmax(room, widths[0, nearest] / np.where(slopes > 0, slopes, np.inf))
        return np.clip(room, LEAST_ROOM, MOST_ROOM) * self.size

    def _rows(self) -> _Rows:
        decisions, local = self.stage.variables, self.local
        names, values = list(self.stage.structure.names[1:]), list(local.values[0, 1:])
        # A big coefficient on a whole variable at 0 must not make a violation look small.
        sizes = np.where(self.smooth, self.size, np.abs(self.point))
        normals, equal = list(local.gradients[0, 1:] * sizes), list(self.stage.equalities)
        for column, name in enumerate(decisions.names):
            for side, sign, bounds in (
                ("lower", -1, decisions.lower),
                ("upper", 1, decisions.upper),
            ):
                if np.isfinite(bounds[column]) and name != NOTHING:
                    names.append(f"{name}.{side}")
                    values.append(sign * (self.point[column] - bounds[column]))
                    normals.append(sign * self.size * (np.arange(len(self.size)) == column))
                    equal.append(False)
        shape = (len(names), len(self.size))
        return _Rows(names, np.array(values), np.reshape(normals, shape), np.array(equal, bool))

    def report(self, period: int) -> KKTReport:
        rows = self.rows
        if not (np.isfinite(self.local.values).all() and np.isfinite(self.local.gradients).all()):
            where = self.stage.compiled.place(self.stock)
            raise InputError(f"{where}: the model has no finite value at this point; move it")
        slack = rows.values / rows.scales
        active = ((slack > -ACTIVE) | rows.equal) & rows.normals[:, self.smooth].any(axis=1)
        multipliers, residual = self._stationarity(active)
        excess = np.where(rows.equal, np.abs(slack), slack)
        allowed = scan.on_values(self.stage, self.point[None])[0]
        stray = np.abs(allowed - self.point) / self.size
        residuals = {
            "stationarity": float(np.abs(residual).max()),
            "feasibility": float(max(excess.max(initial=0), stray.max())) + 0.0,
            "complementarity": float(
                np.abs(multipliers * rows.values).max(initial=0) / self.turnover
            ),
        }
        names = self.stage.variables.names
        feasible = residuals["feasibility"] <= TOLERANCES["feasibility"]
        neighbours = self._neighbours() if feasible else []
        shape, uphill = self._second_order(multipliers)
        if not feasible and excess.max(initial=0) >= stray.max():
            advice = f"The point breaks `{rows.names[excess.argmax()]}`."
        elif not feasible:
            column = stray.argmax()
            advice = f"Move {names[column]} to an allowed value, such as {allowed[column]:g}."
        elif residuals["stationarity"] > TOLERANCES["stationarity"]:
            advice = self._best_single_move(residual)
        elif residuals["complementarity"] > TOLERANCES["complementarity"]:
            advice = (
                f"Move on until `{rows.names[np.abs(multipliers * rows.values).argmax()]}` binds."
            )
        elif neighbours and neighbours[0].gain > BETTER_NEIGHBOUR * self.turnover:
            advice = f"Move {neighbours[0].move}, which gains {neighbours[0].gain:.4g}."
        else:
            advice = uphill and f"This is no maximum: move {uphill} either way."
        entries = zip(rows.names, multipliers.tolist(), active.tolist(), strict=True)
        return KKTReport(
            period=period,
            stock=tuple(self.stock.tolist()),
            point={n: x for n, x in zip(names, self.point.tolist(), strict=True) if n != NOTHING},
            satisfied=not advice,
            residuals=residuals,
            multipliers=tuple(Multiplier(*entry) for entry in entries),
            second_order=shape,
            neighbours=tuple(neighbours),
            advice=advice,
        )

    def _stationarity(self, active: Flags) -> tuple[Floats, Floats]:
        """Multipliers and the scaled residual, allowing for kinks where the gradient fails."""
        gradient, allowed = self.gradient, TOLERANCES["stationarity"]
        plain = self._fit(active, gradient, np.empty((0, len(gradient))))
        if np.abs(plain[1]).max() <= allowed:
            return plain
        # A variable on its bound stays there, so that the bound's multiplier is not blurred.
        room = np.minimum(self.point - self.boxes.lower[0], self.boxes.upper[0] - self.point)
        free = self.smooth & (room > ACTIVE * self.size)
        shifts = gradient - self._gradients(neighbour_moves(free), self.widths)
        shifts = shifts[np.isfinite(shifts).all(axis=1)]
        multipliers, residual = self._fit(active, gradient, shifts)
        if np.abs(residual).max() <= allowed:
            return multipliers, residual
        # Smoothing invents a slope where many scenarios share a kink, as at zero stock or a
        # closed class. There the true slope may be any between it and the unsmoothed ones.
        steps = np.eye(len(gradient))
        sides = np.array([np.diag(self._gradients(sign * steps, self.sharp)) for sign in (-1, 1)])
        sides = np.vstack([sides, gradient])
        unsmoothed = np.nan_to_num(np.clip(0, sides.min(axis=0), sides.max(axis=0)), nan=1e100)
        off = np.abs(residual) > allowed
        second = self._fit(active, np.where(off, unsmoothed, gradient), shifts * ~off)
        return second if np.abs(second[1]).max() <= allowed else plain

    def _fit(self, active: Flags, gradient: Floats, shifts: Floats) -> tuple[Floats, Floats]:
        """Multipliers of the active rows that cancel the gradient best, and what they leave."""
        rows, smooth = self.rows, self.smooth
        used = np.append(np.flatnonzero(active), np.flatnonzero(rows.equal))
        signs = np.where(np.arange(len(used)) < active.sum(), 1.0, -1.0)
        normals = (rows.normals / rows.scales[:, None])[used] * signs[:, None] * smooth
        shifts = shifts * smooth / self.turnover
        columns = np.vstack([normals, shifts, np.zeros(len(smooth))]).T
        # The nearby gradients' weights sum to at most 1, and are used as little as possible.
        weights = np.arange(columns.shape[1]) >= len(used)
        thrift = np.diag(np.repeat([1e-8, 1e-6, 0], [len(used), len(shifts), 1]))
        target = gradient * smooth / self.turnover
        matrix = np.vstack([columns, weights * max(np.abs(shifts).max(initial=0), 1.0), thrift])
        wanted = np.concatenate([target, matrix[len(target), -1:], np.zeros(len(thrift))])
        solution = nnls(matrix, wanted, maxiter=100 * len(thrift))[0]
        multipliers = np.zeros(len(rows.names))
        np.add.at(
            multipliers, used, signs * solution[: len(used)] * self.turnover / rows.scales[used]
        )
        multipliers[np.abs(multipliers) * rows.scales < 1e-9 * self.turnover] = 0.0
        return multipliers, target - columns @ solution

    def _at(self, points: Floats, widths: Widths) -> tuple[Floats, Floats, Widths]:
        repeated = [np.repeat(width, len(points), axis=0) for width in widths]
        return points, np.tile(self.stock, (len(points), 1)), repeated

    def _gradients(self, moves: np.ndarray, widths: Widths) -> Floats:
        if not len(moves):
            return np.empty((0, len(self.point)))
        points = self.point + self.room * moves
        points = np.clip(points, self.stage.variables.lower, self.stage.variables.upper)
        return self.stage.local(*self._at(points, widths)).gradients[:, 0] * self.size

    def _curvature(self, multipliers: Floats) -> Floats:
        weights = np.append(1.0, -multipliers)[self.stage.program.curved]
        hessian = np.tensordot(weights, np.nan_to_num(self.local.hessians[0]), axes=1)
        return hessian * self.size * self.size[:, None] / self.turnover

    def _best_single_move(self, residual: Floats) -> str:
        # The largest residual often belongs to a variable that only leans on the misplaced one.
        bend = -np.diag(self._curvature(np.zeros(len(self.rows.names))))
        gains = residual**2 / np.maximum(bend, 4 * np.abs(residual) + 1e-300)
        column = int(gains.argmax())
        slope = abs(residual[column]) * self.turnover / self.size[column]
        verb = "Raise" if residual[column] > 0 else "Lower"
        return f"{verb} {self.stage.variables.names[column]}: profit gains {slope:.3g} a unit."

    def _second_order(self, multipliers: Floats) -> tuple[str, str]:
        """The Lagrangian's curvature along the binding constraints, and a variable that gains."""
        binding = (multipliers != 0) | self.rows.equal
        fixed = ~self.smooth | (self.boxes.lower == self.boxes.upper)[0]
        normals = (self.rows.normals / self.rows.scales[:, None])[binding]
        basis = null_space(np.vstack([normals, np.diag(fixed.astype(float))]))
        if not basis.size:
            return "no freedom", ""
        bends, directions = np.linalg.eigh(basis.T @ self._curvature(multipliers) @ basis)
        if bends[-1] < -1e-6:
            return "strict maximum", ""
        # Scenarios ripple, so an upward bend counts only if a real step along it gains.
        direction = basis @ directions[:, -1]
        points = self.boxes.clip(self.point + np.outer([0, -0.05, 0.05], direction * self.size))
        values = self.stage.values(*self._at(points, self.widths))
        allowed = (values[1:, 1:] <= np.maximum(values[0, 1:], 0)).all(axis=1)
        unsmoothed = self.stage.values(*self._at(points, self.sharp))
        gains = np.minimum(values[1:, 0] - values[0, 0], unsmoothed[1:, 0] - unsmoothed[0, 0])
        if bends[-1] > 0 and (allowed & (gains > BETTER_NEIGHBOUR * self.turnover)).any():
            return "not a maximum", self.stage.variables.names[np.abs(direction).argmax()]
        return "flat", ""

    def _neighbours(self) -> list[Neighbour]:
        """Each neighbouring rung or whole number with the rest re-optimised, best first."""
        stage, discrete = self.stage, self.stage.variables.discrete
        if not discrete.any():
            return []
        moves = np.vstack([np.zeros(len(discrete), dtype=int), neighbour_moves(discrete)])
        here = scan.nearest_allowed(stage, self.boxes, self.point[None])
        tries = stepped(stage, np.repeat(here, len(moves), axis=0), moves)
        tries = tries[((self.boxes.clip(tries) == tries) | ~discrete).all(axis=1)]
        solution, found = polished(stage, self.boxes.repeated(len(tries)), tries), []
        for row in np.flatnonzero(solution.feasible[1:]) + 1:
            changed = np.flatnonzero(tries[row] != tries[0])
            move = ", ".join(f"{stage.variables.names[n]} to {tries[row, n]:g}" for n in changed)
            found.append(Neighbour(move, float(solution.value[row] - solution.value[0])))
        return sorted(found, key=lambda neighbour: -neighbour.gain)
