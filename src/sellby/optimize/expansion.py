"""One state's problem, written out over all its scenarios as an ordinary Pyomo model."""

import copy
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby.arrays import Floats
from sellby.optimize import probe, smoothing
from sellby.optimize.boxes import Boxes, boxes_of
from sellby.optimize.solution import constraint_scales
from sellby.optimize.stage import Stage, Widths
from sellby.optimize.terms import Style, Terms
from sellby.sampling.scenarios import Scenarios


def linear_obstacle(stage: Stage) -> str:
    """Why the problem is not an LP, a convex QP or a MILP once ladder prices are given, or ""."""
    found = stage.pieces(with_stock=False)
    if isinstance(found, str) or stage.obstacle():
        return stage.obstacle()
    if stage.future and stage.future.form == "product":
        return "next period's value is a table over two stocks"
    if not found[1].any():
        return ""
    reason = stage.kink_obstacle()
    if not reason and stage.future and not stage.future.concave:
        reason = "next period's value is not proven concave"
    if not reason and (stage.variables.whole & stage.variables.discrete).any():
        reason = "some decisions are whole numbers"
    return reason and f"`{stage.structure.names[0]}` is quadratic and needs integers, as {reason}"


def _style(stage: Stage, local: bool, linear: bool) -> Style:
    pressed = not (stage.obstacle() or stage.kink_obstacle())
    return Style(local, pressed, binaries=linear and not linear_obstacle(stage))


def exact_widths(stage: Stage, boxes: Boxes, points: Floats) -> Widths:
    """The rounding of each kink once whole numbers are whole."""
    held = boxes.holding(stage.variables.discrete, points)
    return smoothing.measure(stage, held, points).widths()


def whole_model(stage: Stage, stocks: Floats, points: Floats, linear: bool) -> Any:
    """The model over the whole range of decisions, under the formulation's own names.

    With `linear`, kinks that are not net costs take binaries where that gives a MILP.
    """
    compiled, boxes = stage.compiled, boxes_of(stage, stocks)
    source = compiled.horizon.build(compiled.number, compiled.opening).model
    model = pyo.ConcreteModel(f"{source.name}, period {compiled.number}")
    style = _style(stage, local=False, linear=linear)
    top = np.maximum(boxes.origin + boxes.span, points)
    variables = _copy_variables(stage, source, model, points[0])
    if style.binaries:
        # A binary needs a finite range to switch over.
        for variable, low, high in zip(variables, boxes.origin[0], top[0], strict=True):
            variable.bounds = (low, high)
    keys = list(source.stock) if hasattr(source, "stock") else range(1, stocks.shape[1] + 1)
    model.stock = pyo.Param(keys, initialize=dict(zip(keys, stocks[0].tolist(), strict=True)))
    box = boxes.holding(np.isin(range(len(variables)), list(stage.variables.ladders)), points)
    corners = np.minimum(box.origin, points)[0], np.minimum(box.upper, top)[0]
    widths = exact_widths(stage, boxes, points)
    objective, *rows = _functions(model, stage, style, variables, stocks, points, corners, widths)
    for name, equal, g in zip(stage.structure.names[1:], stage.equalities, rows, strict=True):
        if not isinstance(g, float | int):
            _place(model, pyo.Constraint, name)[_index(name)] = g == 0 if equal else g <= 0
    model.add_component(stage.structure.names[0], pyo.Objective(expr=objective, sense=pyo.maximize))
    return model


def local_model(
    stage: Stage, boxes: Boxes, point: Floats, radius: Floats, money: float, linear: bool
) -> tuple[Any, Floats]:
    """The model within `radius` of `point`, in steps from it: decisions = point + unit·step."""
    model, points = pyo.ConcreteModel(), point[None]
    lower, upper = boxes.clip(points - radius)[0], boxes.clip(points + radius)[0]
    free, whole = np.flatnonzero(lower < upper).tolist(), stage.variables.whole
    unit = np.where(whole, 1.0, radius)
    model.step = pyo.Var(free, initialize=0)
    variables: list[Any] = point.tolist()
    for n in free:
        model.step[n].bounds = ((lower[n] - point[n]) / unit[n], (upper[n] - point[n]) / unit[n])
        model.step[n].domain = pyo.Integers if whole[n] else pyo.Reals
        variables[n] += float(unit[n]) * model.step[n]
    style, widths = _style(stage, local=True, linear=linear), exact_widths(stage, boxes, points)
    objective, *rows = _functions(
        model, stage, style, variables, boxes.stocks, points, (lower, upper), widths
    )
    local = stage.local(points, boxes.stocks, widths)
    scales = 1e-2 * constraint_scales(local, boxes, points)[0]
    model.rows = pyo.ConstraintList()
    for g, scale, equal, live in zip(rows, scales, stage.equalities, boxes.live, strict=True):
        if live and not isinstance(g, float | int):
            model.rows.add(g / scale == 0 if equal else g / scale <= 0)
    scaled = (objective - pyo.value(objective)) / (1e-4 * money)
    if not linear:
        # Where profit is flat, this keeps the variables in the model and the optimum unique.
        scaled -= 1e-6 * pyo.quicksum(step**2 for step in model.step.values())
    model.objective = pyo.Objective(expr=scaled, sense=pyo.maximize)
    return model, unit


def _functions(
    model: Any,
    stage: Stage,
    style: Style,
    variables: list[Any],
    stocks: Floats,
    points: Floats,
    corners: tuple[Floats, Floats],
    widths: Widths,
) -> list[Any]:
    """The objective and each constraint's g, as Pyomo expressions."""
    ranges = probe.ranges(stage, stocks[0], points[0], *corners)
    fixed = copy.copy(stage)
    scenarios: list[Scenarios] = list(stage.scenarios)
    for (operation, number), (low, _, high) in ranges.items():
        if operation == "noise":
            scenarios[number] = scenarios[number].within(float(low.min()), float(high.max()))
    fixed.scenarios = scenarios
    ranges = probe.ranges(fixed, stocks[0], points[0], *corners)
    columns = np.empty((1, len(variables)), dtype=object)
    for column, variable in enumerate(variables):
        columns[0, column] = variable
    run = Terms(model, fixed, style, ranges, widths)
    outputs = fixed.call(stage.program.values, columns, stocks, run)
    return [np.ravel(output).tolist()[0] for output in outputs]


def _copy_variables(stage: Stage, source: Any, model: Any, point: Floats) -> list[Any]:
    variables, decisions = [], stage.variables
    for column, original in enumerate(source.component_data_objects(pyo.Var)):
        variable = _place(model, pyo.Var, original.name)[_index(original.name)]
        variable.domain = original.domain
        low, high = decisions.lower[column], decisions.upper[column]
        variable.bounds = (float(low), float(high))
        variable.set_value(float(point[column]), skip_validation=True)
        if low == high or column in decisions.ladders:
            variable.fix()
        variables.append(variable)
    return variables


def _place(model: Any, kind: Any, label: str) -> Any:
    """The component that a name such as `price[1]` belongs to, made if it is new."""
    name, indexed, _ = _flat(label).partition("[")
    if not hasattr(model, name):
        sparse = {"dense": False} if kind is pyo.Var else {}
        model.add_component(name, kind(pyo.Any, **sparse) if indexed else kind())
    return getattr(model, name)


def _index(label: str) -> Any:
    parts = _flat(label).partition("[")[2].rstrip("]").split(",")
    index = tuple(int(part) if part.lstrip("-").isdigit() else part for part in parts)
    return None if parts == [""] else index if len(index) > 1 else index[0]


def _flat(label: str) -> str:
    """A label without blocks or sides: `gap[1].lower` becomes `gap_lower[1]`."""
    pieces = [piece.rstrip("]").partition("[") for piece in label.split(".")]
    indices = ",".join(piece[2] for piece in pieces if piece[2])
    return "_".join(piece[0] for piece in pieces) + (f"[{indices}]" if indices else "")
