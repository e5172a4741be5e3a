"""A period's Pyomo model, flattened into its structure and its numbers.

The structure is hashable and holds no data, so that one compiled program serves every period and
product that differs in numbers alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr

from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.modelling.horizon import PeriodModel
from sellby.modelling.operations import Operation

FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "atan")
OUTCOMES = ("sales", "waste", "demand", "profit")
_OPERATORS = (
    (numeric_expr.SumExpression, "sum"),
    (numeric_expr.ProductExpression, "product"),
    (numeric_expr.NegationExpression, "negative"),
    (numeric_expr.DivisionExpression, "ratio"),
    (numeric_expr.PowExpression, "power"),
    (numeric_expr.AbsExpression, "abs"),
)
_UNSUPPORTED = (pyo.SOSConstraint, pyo.LogicalConstraint, pyo.BooleanVar)

Step = tuple[Any, ...]


@dataclass(frozen=True)
class Structure:
    """Steps in order of evaluation, and which of them play which role.

    A step is an operator and the positions of its operands, or a leaf and its number.
    `functions` holds the objective to maximise and then each constraint as g ≤ 0 or g = 0.
    """

    steps: tuple[Step, ...]
    variables: int
    stocks: int
    functions: tuple[int, ...]
    names: tuple[str, ...]
    equalities: tuple[bool, ...]
    suggestions: tuple[tuple[int, int], ...]
    next_stock: tuple[int, ...]
    means: tuple[int, ...]
    outcomes: tuple[int, ...]
    labels: tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Variables:
    """The variables, in the model's order. `scale` is NaN where the formulation gave none."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    scale: Floats
    whole: Flags
    ladders: dict[int, Floats]
    prices: tuple[int, ...]

    @property
    def discrete(self) -> Flags:
        """Which are whole or on a ladder, and not fixed."""
        laddered = np.array([column in self.ladders for column in range(len(self.names))])
        return (self.whole | laddered) & (self.lower < self.upper)


@dataclass(frozen=True)
class Row:
    """One side of a constraint: lesser ≤ greater, or both equal."""

    name: str
    lesser: Any
    greater: Any
    equal: bool = False


def rows_of(built: PeriodModel) -> list[Row]:
    """The constraints, one side at a time, and the bounds that move with the stock."""
    rows = []
    for constraint in built.model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = constraint.to_bounded_expression()
        low, high = (None if _is_infinite(side) else side for side in (low, high))
        name, both = constraint.name, low is not None and high is not None
        if constraint.equality:
            rows.append(Row(name, body, high, equal=True))
            continue
        if low is not None:
            rows.append(Row(f"{name}.lower" if both else name, low, body))
        if high is not None:
            rows.append(Row(f"{name}.upper" if both else name, body, high))
    for variable in built.model.component_data_objects(pyo.Var):
        if _moves(variable._lb):
            rows.append(Row(f"{variable.name}.lower", variable._lb, variable))
        if _moves(variable._ub):
            rows.append(Row(f"{variable.name}.upper", variable, variable._ub))
    return rows


def record(built: PeriodModel) -> tuple[Structure, Floats, Variables]:
    """The model's structure, its constants and its variables."""
    model, declared = built.model, built.declared
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].sense != pyo.maximize:
        mend = "give it one, with sense=maximize"
        raise InputError(f"{built.where}: the model needs a single objective to maximise; {mend}")
    for component in model.component_objects(_UNSUPPORTED):
        mend = "state it with ordinary variables and constraints"
        raise InputError(f"{built.where}: `{component.name}` is of a kind not supported; {mend}")

    variables = list(model.component_data_objects(pyo.Var))
    columns = {id(variable): column for column, variable in enumerate(variables)}
    tape = _Tape(built, variables)
    rows = rows_of(built)
    functions = [tape.add(objectives[0].expr, objectives[0].name)]
    for row in rows:
        greater = tape.step("negative", tape.add(row.greater, row.name))
        functions.append(tape.step("sum", tape.add(row.lesser, row.name), greater))
    outcomes = []
    for name in OUTCOMES:
        entries = getattr(model, name, {}).values()
        outcomes.append(tape.step("sum", *(tape.add(entry, name) for entry in entries)))
    suggestions = [(columns[id(v)], tape.add(x, "suggest")) for v, x in declared.suggestions]
    next_stock = [tape.add(entry, "future_value") for entry in declared.next_stock or ()]
    means = [tape.add(mean, "demand") for mean in declared.means]
    structure = Structure(
        steps=tuple(tape.steps),
        variables=len(variables),
        stocks=len(declared.stock_tops),
        functions=tuple(functions),
        names=(objectives[0].name, *(row.name for row in rows)),
        equalities=tuple(row.equal for row in rows),
        suggestions=tuple(suggestions),
        next_stock=tuple(next_stock),
        means=tuple(means),
        outcomes=tuple(outcomes),
        labels=tuple(tape.labels.items()),
    )
    return structure, np.array(tape.constants), _decisions(built, variables, columns)


def _decisions(built: PeriodModel, variables: list[Any], columns: dict[int, int]) -> Variables:
    declared = built.declared
    lower, upper = np.array([_bounds(variable) for variable in variables]).T
    scale = np.full(len(variables), np.nan)
    for variable, top in declared.quantity_tops:
        if id(variable) in columns:
            scale[columns[id(variable)]] = top
    ladders = {}
    for key, market in declared.markets.items():
        if market.price.rungs and len(market.price.rungs) > 1:
            ladders[columns[id(declared.prices[key])]] = np.array(market.price.rungs)
    return Variables(
        names=tuple(variable.name for variable in variables),
        lower=lower,
        upper=upper,
        scale=scale,
        whole=np.array([variable.is_integer() for variable in variables]),
        ladders=ladders,
        prices=tuple(columns[id(price)] for price in declared.prices.values()),
    )


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    low, high = variable.domain.bounds()
    low = low if _moves(variable._lb) else variable.lb
    high = high if _moves(variable._ub) else variable.ub
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def _moves(bound: Any) -> bool:
    return bound is not None and not pyo.is_constant(bound)


def _is_infinite(side: Any) -> bool:
    return type(side) in native_numeric_types and abs(side) == np.inf


class _Tape:
    def __init__(self, built: PeriodModel, variables: list[Any]) -> None:
        self.steps: list[Step] = []
        self.constants: list[float] = []
        self.labels: dict[int, str] = {}
        self._open: set[int] = set()
        self._where, self._component = built.where, ""
        # Each node is kept beside its position, so that its id is not reused.
        self._seen: dict[int, tuple[int, Any]] = {}
        declared = built.declared
        noises = () if declared.noise is None else declared.noise.values()
        leaves = (("variable", variables), ("stock", declared.stock.values()), ("noise", noises))
        for kind, entries in leaves:
            for number, entry in enumerate(entries):
                self._seen[id(entry)] = self.step(kind, number), entry

    def step(self, *step: Any) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def add(self, expression: Any, component: str) -> int:
        self._component = component
        return self._visit(expression)

    def _visit(self, node: Any) -> int:
        if type(node) in native_numeric_types:
            return self._constant(node)
        if id(node) not in self._seen:
            self._seen[id(node)] = self._convert(node), node
        return self._seen[id(node)][0]

    def _constant(self, value: float) -> int:
        if not abs(value) < np.inf:
            raise self._fault(f"the number {value}", "use a finite one")
        if value in (0, -1):
            return self.step("number", int(value))
        self.constants.append(float(value))
        return self.step("constant", len(self.constants) - 1)

    def _convert(self, node: Any) -> int:
        if not hasattr(node, "is_expression_type"):
            return self._constant(float(node))
        if node.is_named_expression_type():
            if id(node) in self._open:
                mend = f"change it in place, as in m.{node.name}.expr -= ..."
                raise self._fault(f"`{node.name}`, which is defined by itself", mend)
            self._open.add(id(node))
            position = self._visit(node.expr)
            if self.steps[position][0] == "positive_part":
                self.labels.setdefault(position, node.name)
            return position
        if node.is_variable_type():
            raise self._fault(f"`{node.name}` of another model", "add that variable to this one")
        if not node.is_expression_type():
            return self._constant(pyo.value(node))
        operator = self._operator(node)
        if operator == "power" and type(node.args[1]) is int:
            return self.step(operator, self._visit(node.args[0]), self.step("number", node.args[1]))
        return self.step(operator, *map(self._visit, node.args))

    def _operator(self, node: Any) -> str:
        if isinstance(node, Operation):
            return node.operator
        for kind, operator in _OPERATORS:
            if isinstance(node, kind):
                return operator
        if node.getname() in FUNCTIONS:
            return str(node.getname())
        allowed = ", ".join(("arithmetic", "abs", *FUNCTIONS, "positive_part", "minimum"))
        raise self._fault(f"{node.getname()}(), which has no derivative here", f"use {allowed}")

    def _fault(self, what: str, mend: str) -> InputError:
        return InputError(f"{self._where}, at any stock: `{self._component}` holds {what}; {mend}")
