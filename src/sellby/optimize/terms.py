"""The Pyomo meaning of the operations in a compiled routine: arrays of terms, one a scenario.

A kink becomes a variable above two lines where the objective presses it down, a binary choice in
an otherwise linear model, and a narrow hyperbola elsewhere. V becomes cuts for its concave part
and one kink for each of its upward bends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

from sellby.arrays import Floats
from sellby.optimize.probe import Ranges
from sellby.optimize.stage import Stage, Widths
from sellby.sampling.joint import joint_weights
from sellby.tolerances import STEP_WIDTHS
from sellby.values.curve import Curve, subdivided

_HYPERBOLA = 0.05


@dataclass(frozen=True)
class Style:
    """How a model is written.

    Attributes:
        pressed: Whether every kink is a net cost, so that the objective presses it down.
        binaries: Whether other kinks take binaries. If not, they are smoothed.
        scaled: Whether added variables are scaled to about 1, for a solver, or left as they read.
        sharp: Whether kinks that are not pressed are written with `abs`, for a global solver.
    """

    pressed: bool
    binaries: bool
    scaled: bool = False
    sharp: bool = False

    @classmethod
    def of(cls, stage: Stage, **options: bool) -> Self:
        """The style for a `stage`; `options` are the attributes after `pressed`."""
        return cls(not (stage.concavity.obstacle() or stage.concavity.kinks()), **options)


class Terms:
    """An evaluator that adds to `model` what it needs, and returns Pyomo expressions."""

    def __init__(
        self, model: Any, stage: Stage, style: Style, ranges: Ranges, widths: Widths
    ) -> None:
        self.model, self.stage, self.style = model, stage, style
        self.ranges, self.widths = ranges, widths
        self.future: Any = stage.future
        self._counts: dict[tuple[str, tuple[Any, ...]], int] = {}

    def function(self, name: str) -> Any:
        return np.frompyfunc(getattr(pyo, name), 1, 1)

    def noise(self, number: int, *arguments: Any) -> tuple[Sequence[Any], Any]:
        return self.stage.scenarios[number].as_algebra(arguments, self.function)

    def average(self, values: Any, *each: Any) -> Any:
        weights = each[0] if len(each) == 1 else joint_weights(each)
        terms = np.asarray(values * weights.reshape(-1))
        sums = [pyo.quicksum(row.tolist()) for row in terms.reshape(-1, terms.shape[-1])]
        return _array(sums).reshape(*terms.shape[:-1], 1)

    def over_terms(self, values: Any) -> Any:
        return _array([pyo.quicksum(values.ravel().tolist()) / len(values)])[None]

    def level(self, number: int) -> Sequence[float]:
        return (self.future.level,)

    def kink(self, number: int, argument: Any) -> Sequence[Any]:
        arguments, spans = np.ravel(argument).tolist(), np.column_stack(self.ranges["kink", number])
        widths = np.broadcast_to(self.widths[number][0], len(arguments)).tolist()
        name, rows = (
            self.stage.program.kink_names[number],
            zip(arguments, spans, widths, strict=True),
        )
        terms = [self._positive(*row, self.style.pressed, name, n) for n, row in enumerate(rows)]
        return (_array(terms)[None],)

    def ramp(self, number: int, argument: Any) -> Sequence[Any]:
        return self.kink(number, argument)

    def step(self, number: int, argument: Any) -> Sequence[Any]:
        if np.asarray(argument).dtype != object:
            return self.stage.evaluator().step(number, argument)
        real = all(self.stage.scenarios[n].exact for n in self.stage.program.kink_noises[number])
        inside = argument / (self.widths[number] * (1 if real else STEP_WIDTHS)) - real
        # This curve has the variance of the kernel that the search smooths a step with.
        return (0.5 + 0.5 * self.function("tanh")(2.72 * inside),)

    def _positive(
        self, term: Any, span: Floats, width: float, pressed: bool, name: str, scenario: int
    ) -> Any:
        low, centre, high = span.tolist()
        if isinstance(term, float | int):
            return max(term, 0.0)
        if term.is_fixed():
            return (term + abs(term)) / 2
        if self.style.sharp and not pressed:
            # Pyomo's link to SCIP knows `abs` as a function, and not as the node that abs() makes.
            return (term + UnaryFunctionExpression((term,), "abs", abs)) / 2
        unit = (high - low or 1.0) if self.style.scaled else 1.0
        if not (pressed or self.style.binaries):
            softness = max(_HYPERBOLA * width, 1e-5 * (high - low))
            return (term + unit * pyo.sqrt((term / unit) ** 2 + (softness / unit) ** 2)) / 2
        part = self._add(pyo.Var, name, scenario)
        part.bounds, part.value = (0, None), max(centre, 0) / unit
        self._require(name, scenario, part >= term / unit)
        if not pressed:
            positive = self._add(pyo.Var, f"is_{name}", scenario)
            positive.domain = pyo.Binary
            positive.set_value(int(centre > 0))
            self._require(name, scenario, part <= max(high, 0) / unit * positive)
            self._require(name, scenario, part <= (term - min(low, 0) * (1 - positive)) / unit)
        return unit * part

    def curve(self, number: int, stock: Any) -> Sequence[Any]:
        nodes, slopes, first = self._polyline(number)
        bends = np.diff(slopes)
        # An upward bend that moves V by less than this is the scenarios' ripple.
        real = bends * np.diff(nodes)[1:] > 1e-7 * np.abs(slopes).max() * nodes[-1]
        upward = bends * real * (not self.future.concave)
        falling = np.minimum.accumulate(slopes - np.append(0, upward.cumsum()))
        heights = first + np.append(0, (falling * np.diff(nodes)).cumsum())[:-1]
        intercepts = heights - falling * nodes[:-1]
        terms = []
        spans = np.column_stack(self.ranges["curve", number])
        for scenario, (term, span) in enumerate(zip(np.ravel(stock).tolist(), spans, strict=True)):
            value = self._least(term, span, intercepts, falling, number, scenario)
            for bend in np.flatnonzero(upward):
                node, width = nodes[bend + 1], nodes[bend + 1] - nodes[bend]
                hinge = self._positive(term - node, span - node, width, False, "bend", scenario)
                value = value + float(upward[bend]) * hinge
            terms.append(value)
        return (_array(terms)[None],)

    def factor(self, number: int, stock: Any) -> Sequence[Any]:
        """A two-stock table's curves, which share one kink for each node and scenario."""
        nodes, slopes, first = self._polyline(number)
        self.model.add_component(f"above_node_{number + 1}", shared := pyo.Expression(pyo.Any))
        columns = []
        spans = np.column_stack(self.ranges["curve", number])
        for scenario, (term, span) in enumerate(zip(np.ravel(stock).tolist(), spans, strict=True)):
            for place, node in enumerate(nodes[1:-1]):
                width = node - nodes[place]
                shared[scenario + 1, place + 1] = self._positive(
                    term - node, span - node, width, False, "bend", scenario
                )
            basis = [term, *(shared[scenario + 1, n + 1] for n in range(len(nodes) - 2))]
            changes = np.diff(slopes, prepend=0).tolist()
            sums = [pyo.quicksum(c * b for c, b in zip(row, basis, strict=True)) for row in changes]
            columns.append(_array(sums) + first)
        return (np.stack(columns, axis=-1)[:, None],)

    def _polyline(self, number: int) -> tuple[Floats, Floats, Any]:
        """Nodes, the slopes between them and the first value, of a broken line along a curve."""
        curve: Curve = self.future.curves[number]
        nodes = subdivided(curve.nodes, 3)
        if self.stage.compiled.states.whole[number]:
            nodes = np.unique(np.round(nodes))
        values = curve.at(nodes)[0]
        return nodes, np.diff(values) / np.diff(nodes), values[..., 0]

    def _least(
        self, term: Any, span: Floats, intercepts: Floats, slopes: Floats, stock: int, scenario: int
    ) -> Any:
        distinct = np.unique(slopes, return_index=True)[1]
        lines = list(zip(intercepts[distinct].tolist(), slopes[distinct].tolist(), strict=True))
        centre = float((intercepts + slopes * span[1]).min())
        if isinstance(term, float | int):
            return centre
        if len(lines) == 1:
            return lines[0][0] + lines[0][1] * term
        base, unit = 0.0, 1.0
        if self.style.scaled:
            base, unit = centre, float(np.abs(slopes).max() * (span[2] - span[0])) or 1.0
        name = f"future_value[{stock + 1}]"
        value = self._add(pyo.Var, name, scenario)
        value.set_value((centre - base) / unit)
        for intercept, slope in lines:
            self._require(name, scenario, value <= (intercept - base + slope * term) / unit)
        return base + unit * value

    def _add(self, kind: Any, label: str, scenario: int) -> Any:
        """The next free entry of the component for `label`, indexed by market and scenario."""
        component, index = self._slot(kind, label, scenario)
        return component[index]

    def _require(self, label: str, scenario: int, relation: Any) -> None:
        name, bracket, rest = label.partition("[")
        component, index = self._slot(pyo.Constraint, f"{name}_cut{bracket}{rest}", scenario)
        component[index] = relation

    def _slot(self, kind: Any, label: str, scenario: int) -> tuple[Any, tuple[Any, ...]]:
        name, _, key = label.replace(".", "_").rstrip("]").partition("[")
        if not hasattr(self.model, name):
            sparse = {"dense": False} if kind is pyo.Var else {}
            self.model.add_component(name, kind(pyo.Any, **sparse))
        component = getattr(self.model, name)
        index = (*([int(key) if key.isdigit() else key] if key else []), scenario + 1)
        count = self._counts[name, index] = self._counts.get((name, index), 0) + 1
        return component, index if kind is pyo.Var and count == 1 else (*index, count)


def _array(terms: Sequence[Any]) -> Any:
    array = np.empty(len(terms), dtype=object)
    for position, term in enumerate(terms):
        array[position] = term
    return array
