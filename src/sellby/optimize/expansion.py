"""One state's problem as an ordinary Pyomo model, over the whole range of its decisions."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.optimize import polylines, probe, smoothing
from sellby.optimize.boxes import Boxes, boxes_of
from sellby.optimize.solution import solution_at
from sellby.optimize.stage import Stage
from sellby.optimize.terms import Style, Terms

# Past this many joint scenarios, a model is written compactly wherever it can be.
_MANY_SCENARIOS = 2_000


def linear_obstacle(stage: Stage) -> str:
    """Why the problem is not an LP, a convex QP or a MILP once ladders are given, or ""."""
    concavity, program = stage.concavity, stage.program
    found = concavity.pieces(with_stock=False)
    if isinstance(found, str) or concavity.obstacle():
        return concavity.obstacle()
    if stage.future and stage.future.form == "product":
        return "next period's value is a table over two stocks"
    if any(column >= len(stage.variables) for movers in program.movers for column in movers):
        return "a kink holds a recourse variable"
    if stage.structure.recourse and max(stage.compiled.variables.ladders, default=0) >= len(
        stage.variables
    ):
        return "a recourse variable has a list of values"
    if not found[1].any():
        return ""
    reason = concavity.kinks()
    if not reason and stage.future and not stage.future.concave:
        reason = "next period's value is not proven concave"
    if not reason and (stage.variables.whole & stage.variables.discrete).any():
        reason = "some decisions are whole numbers"
    return reason and f"`{stage.structure.names[0]}` is quadratic and needs integers, as {reason}"


def finite(box: Boxes, point: Floats, spans: float) -> Boxes:
    """The box with each missing bound put this many `spans` past the point and the usual range."""
    lower = np.minimum(box.origin, point) - spans * box.span
    upper = np.maximum(box.origin + box.span, point) + spans * box.span
    # Whole numbers need whole bounds, and rounding would swamp a variable that is far below 1.
    lower, upper = np.where(box.span >= 1, (np.floor(lower), np.ceil(upper)), (lower, upper))
    missing = np.isinf([box.lower, box.upper])
    lower, upper = np.where(missing, (lower, upper), (box.lower, box.upper))
    return replace(box, lower=lower, upper=upper)


def named_variables(compiled: CompiledPeriod, state: Floats) -> tuple[Any, list[Any]]:
    """A model with the period's `state` and first variables under their own names, and those."""
    source = compiled.horizon.build(compiled.number, compiled.opening)
    model = pyo.ConcreteModel(f"{source.model.name}, period {compiled.number}")
    keys = list(source.declared.stock) if state.size else []
    model.stock = pyo.Param(keys, initialize=dict(zip(keys, state.tolist(), strict=True)))
    names = compiled.variables.names[: len(compiled.variables) - compiled.structure.recourse]
    return model, [_place(model, pyo.Var, name)[_index(name)] for name in names]


def subproblem(stage: Stage, stocks: Floats, points: Floats, linear: bool) -> Any:
    """The model under the formulation's own names, with ladders fixed as in `points`.

    With `linear`, kinks that are not net costs take binaries where that gives a MILP.
    """
    compiled, variables, point = stage.compiled, stage.variables, points[0]
    model, z = named_variables(compiled, stocks[0])
    box = finite(
        boxes_of(stage, stocks).holding(variables.flags(variables.ladders), points), point, 0
    )
    compact = stage.program.form == "joint" or any(
        s.size > _MANY_SCENARIOS for s in stage.scenarios
    )
    style = Style.of(stage, binaries=(linear or compact) and not linear_obstacle(stage))
    # A binary, like a broken line, needs a finite range.
    ends = (box.lower[0], box.upper[0]) if style.binaries else (variables.lower, variables.upper)
    for column, variable in enumerate(z):
        variable.domain = pyo.Integers if variables.whole[column] else pyo.Reals
        variable.bounds = float(ends[0][column]), float(ends[1][column])
        variable.set_value(float(point[column]), skip_validation=True)
        if variables.lower[column] == variables.upper[column] or column in variables.ladders:
            variable.fix()
    scale = float(solution_at(stage, box, points).objective_scale[0])
    found = (
        polylines.functions(model, stage, box, point, z, scale, style.binaries) if compact else None
    )
    objective, *rows = found or expanded(model, stage, box, point, z, style)
    for name, equal, g in zip(stage.structure.names[1:], stage.equalities, rows, strict=True):
        for scenario, entry in enumerate(g, 1) if isinstance(g, list) else [(None, g)]:
            if not isinstance(entry, float | int):
                index = _index(name) if scenario is None else _with(_index(name), scenario)
                _place(model, pyo.Constraint, name, scenario)[index] = (
                    entry == 0 if equal else entry <= 0
                )
    model.add_component(stage.structure.names[0], pyo.Objective(expr=objective, sense=pyo.maximize))
    return model


def expanded(
    model: Any, stage: Stage, box: Boxes, point: Floats, z: list[Any], style: Style
) -> list[Any]:
    """The objective and each constraint's g, written out over every scenario.

    A constraint on a recourse variable is a list, with an entry for each scenario. The arguments
    are those of `polylines.functions`.
    """
    if stage.program.form == "joint":
        raise InputError(
            f"{stage.compiled.where}: next period's V cannot be written as algebra here"
        )
    corners, stocks = (np.minimum(box.lower[0], point), np.maximum(box.upper[0], point)), box.stocks
    run = probe.recorded(stage, stocks[0], point, *corners)
    fixed = copy.copy(stage)
    fixed.scenarios = list(stage.scenarios)
    for (operation, number), (low, _, high) in probe.ranges(run, len(point)).items():
        if operation == "noise" and not stage.structure.recourse:
            others = (np.ravel(other)[0] for other in run.arguments[operation, number][1:])
            fixed.scenarios[number] = fixed.scenarios[number].within(low.min(), high.max(), *others)
    ranges = probe.ranges(probe.recorded(fixed, stocks[0], point, *corners), len(point))
    terms = Terms(model, fixed, style, ranges, smoothing.exact_widths(fixed, box, point[None]))
    columns = [np.full((1, 1), x, dtype=float if isinstance(x, float) else object) for x in z]
    columns += _recourse(model, stage, box, point)
    with np.errstate(all="ignore"):
        outputs = stage.program.values(
            columns, stocks.T[..., None], stage.compiled.constants, terms
        )
    each = [row - 1 in stage.program.in_every_scenario for row in range(len(outputs))]
    return [
        np.ravel(x).tolist() if many else np.ravel(x).tolist()[0]
        for x, many in zip(outputs, each, strict=True)
    ]


def _recourse(model: Any, stage: Any, box: Boxes, point: Floats) -> list[Any]:
    """For each recourse variable, an array with a Var for each scenario."""
    every, columns = stage.compiled.variables, []
    for column in range(len(point), len(every)):
        name, starts = every.names[column], stage.reaction(point[None], box.stocks).values
        entries = np.empty((1, starts.shape[-1]), dtype=object)
        for scenario, start in enumerate(starts[column - len(point), 0].tolist(), 1):
            variable = _place(model, pyo.Var, name, scenario)[_with(_index(name), scenario)]
            variable.domain = pyo.Integers if every.whole[column] else pyo.Reals
            variable.bounds = float(every.lower[column]), float(every.upper[column])
            variable.set_value(start, skip_validation=True)
            if column in every.ladders:
                variable.fix()
            entries[0, scenario - 1] = variable
        columns.append(entries)
    return columns


def _place(model: Any, kind: Any, label: str, scenario: int | None = None) -> Any:
    """The component that a name such as `price[1]` belongs to, made if it is new."""
    name, indexed, _ = _flat(label).partition("[")
    if not hasattr(model, name):
        sparse = {"dense": False} if kind is pyo.Var else {}
        model.add_component(name, kind(pyo.Any, **sparse) if indexed or scenario else kind())
    return getattr(model, name)


def _index(label: str) -> Any:
    parts = _flat(label).partition("[")[2].rstrip("]").split(",")
    index = tuple(int(part) if part.lstrip("-").isdigit() else part for part in parts)
    return None if parts == [""] else index if len(index) > 1 else index[0]


def _with(index: Any, scenario: int) -> Any:
    return scenario if index is None else (*np.atleast_1d(np.array(index, dtype=object)), scenario)


def _flat(label: str) -> str:
    """A label without blocks or sides: `gap[1].lower` becomes `gap_lower[1]`."""
    pieces = [piece.rstrip("]").partition("[") for piece in label.split(".")]
    indices = ",".join(piece[2] for piece in pieces if piece[2])
    return "_".join(piece[0] for piece in pieces) + (f"[{indices}]" if indices else "")
