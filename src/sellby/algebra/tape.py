"""A period's Pyomo model, flattened into its structure and its numbers.

The structure is hashable and holds no data, so that one compiled program serves every period and
product that differs in numbers alone.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import NumericValue

from sellby.algebra.components import Components, Variables
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.modelling.horizon import PeriodModel
from sellby.modelling.operations import Operation
from sellby.modelling.placeholders import OpenNumber, is_placeholder

FUNCTIONS = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "atan")
OUTCOMES = ("sales", "waste", "demand", "profit")
LEAVES = ("variable", "stock", "noise", "constant", "number")
_OPERATORS = (
    (numeric_expr.SumExpression, "sum"),
    (numeric_expr.ProductExpression, "product"),
    (numeric_expr.NegationExpression, "negative"),
    (numeric_expr.DivisionExpression, "ratio"),
    (numeric_expr.PowExpression, "power"),
    (numeric_expr.AbsExpression, "abs"),
)

Step = tuple[Any, ...]


@dataclass(frozen=True)
class Structure:
    """Steps in order of evaluation, and the positions of those that play a role.

    Attributes:
        steps: Each is an operator and the positions of its operands, or a leaf and its number.
        variables, recourse: How many variables there are, and how many of the last are recourse.
        stocks, noises: How many entries the state has, and how many noises there are.
        functions, names: The objective to maximise, and then each constraint's g ≤ 0 or g = 0.
        equalities: Which constraints are g = 0.
        suggestions: A variable's column, and the step of its suggested value.
        futures: The `future_value` steps, whose operands are the next state.
        means: The mean demand of each market.
        outcomes: Sales, waste, demand and profit. With no `m.profit`, the last is the objective.
        labels: The names of the kinks that have one.
    """

    steps: tuple[Step, ...]
    variables: int
    recourse: int
    stocks: int
    noises: int
    functions: tuple[int, ...]
    names: tuple[str, ...]
    equalities: tuple[bool, ...]
    suggestions: tuple[tuple[int, int], ...]
    futures: tuple[int, ...]
    means: tuple[int, ...]
    outcomes: tuple[int, ...]
    labels: tuple[tuple[int, str], ...]

    @property
    def transitions(self) -> tuple[tuple[int, ...], ...]:
        """For each `future_value` call, the steps of the next state."""
        return tuple(self.steps[position][1:] for position in self.futures)

    @cached_property
    def noises_behind(self) -> tuple[frozenset[int], ...]:
        """For each step, the noises that it is made from. A recourse variable is made from −1."""
        found: list[frozenset[int]] = []
        for operator, *operands in self.steps:
            if operator not in LEAVES:
                found.append(frozenset().union(*(found[n] for n in operands)))
            elif operator == "variable" and operands[0] >= self.variables - self.recourse:
                found.append(frozenset([-1]))
            else:
                found.append(frozenset(operands if operator == "noise" else ()))
        return tuple(found)


@dataclass(frozen=True)
class OpenParts:
    """What follows the numbers that were left open.

    Attributes:
        constants: For each constant that is such a number, which one it is.
        sizes: By field ("lower", "upper", "scale", or "top" for the state) and column, the step.
    """

    constants: dict[int, int]
    sizes: dict[tuple[str, int], int]


def record(built: PeriodModel) -> tuple[Structure, Floats, Variables, OpenParts]:
    """The structure, constants, variables and open parts of a model that has been `built`."""
    declared, parts = built.declared, Components(built)
    columns = {id(variable): column for column, variable in enumerate(parts.entries)}
    tape = _Tape(built, parts.entries)
    functions = [tape.add(parts.objective.expr, parts.objective.name)]
    for row in parts.rows:
        greater = tape.step("negative", tape.add(row.greater, row.name))
        functions.append(tape.step("sum", tape.add(row.lesser, row.name), greater))
        if row.when is not None:
            # Switches are enumerated and never relaxed, so the product needs no big M.
            functions[-1] = tape.step("product", tape.add(row.when, row.name), functions[-1])
    outcomes = []
    for name in OUTCOMES:
        entries = [tape.add(entry, name) for entry in _entries(getattr(built.model, name, None))]
        outcomes.append(tape.step("sum", *entries) if entries or name != "profit" else functions[0])
    for variable, _ in declared.suggestions:
        if columns.get(id(variable), np.inf) >= len(columns) - parts.recourse:
            raise InputError(
                f"{built.where}: suggest() takes one variable of the model, no recourse"
            )
    suggestions = [(columns[id(v)], tape.add(x, "suggest")) for v, x in declared.suggestions]
    futures = [tape.add(future, "future_value") for future in declared.futures]
    means = [tape.add(mean, "demand") for mean in declared.means]
    sizes = {}
    for role, owner, size in declared.open_sizes:
        variable = owner if role in ("top", "scale") else declared.prices[owner]
        sizes[role, owner if role == "top" else columns[id(variable)]] = tape.add(size, role)
    structure = Structure(
        steps=tuple(tape.steps),
        variables=len(columns),
        recourse=parts.recourse,
        stocks=len(declared.states),
        noises=len(declared.noises),
        functions=tuple(functions),
        names=(parts.objective.name, *(row.name for row in parts.rows)),
        equalities=tuple(row.equal for row in parts.rows),
        suggestions=tuple(suggestions),
        futures=tuple(futures),
        means=tuple(means),
        outcomes=tuple(outcomes),
        labels=tuple(tape.labels.items()),
    )
    return (
        structure,
        np.array(tape.constants),
        parts.variables,
        OpenParts(tape.open_constants, sizes),
    )


def _entries(quantity: Any) -> list[Any]:
    """The entries of what a model calls `sales`, say; none if that is no quantity."""
    if getattr(quantity, "ctype", None) in (pyo.Expression, pyo.Var, pyo.Param):
        return list(quantity.values())
    return [quantity] if isinstance(quantity, Operation | numeric_expr.NumericExpression) else []


class _Tape:
    def __init__(self, built: PeriodModel, variables: list[Any]) -> None:
        self.steps: list[Step] = []
        self.constants: list[float] = []
        self.open_constants: dict[int, int] = {}
        self.labels: dict[int, str] = {}
        self._open: set[int] = set()
        self._where, self._component = built.where, ""
        # Each node is kept beside its position, so that its id is not reused.
        self._seen: dict[int, tuple[int, Any]] = {}
        declared = built.declared
        stocks = () if declared.stock is None else declared.stock.values()
        noises = [placeholder for placeholder, _ in declared.noises]
        for kind, entries in (("variable", variables), ("stock", stocks), ("noise", noises)):
            for number, entry in enumerate(entries):
                self._seen[id(entry)] = self.step(kind, number), entry

    def step(self, *step: Any) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def add(self, expression: Any, component: str) -> int:
        self._component = component
        try:
            return self._visit(expression)
        except RecursionError:
            raise self._fault("too deep an expression", "build long sums with sum()") from None

    def _visit(self, node: Any) -> int:
        if type(node) in native_numeric_types:
            return self._constant(node)
        if id(node) not in self._seen:
            self._seen[id(node)] = self._convert(node), node
        return self._seen[id(node)][0]

    def _constant(self, value: float) -> int:
        if not abs(value) < np.inf:
            raise self._fault(f"the number {value}", "use a finite one, and not a stock's value")
        if value in (0, -1):
            return self.step("number", int(value))
        self.constants.append(float(value))
        return self.step("constant", len(self.constants) - 1)

    def _convert(self, node: Any) -> int:
        if isinstance(node, np.number | np.bool_ | bool):
            return self._constant(float(node))
        if not isinstance(node, NumericValue):
            what = f"`{getattr(node, 'name', node)}`, which is no number or expression"
            raise self._fault(
                what, "give an indexed one its index, and a condition to probability()"
            )
        if node.is_named_expression_type():
            if id(node) in self._open:
                mend = f"change it in place, as in m.{node.name}.expr -= ..."
                raise self._fault(f"`{node.name}`, which is defined by itself", mend)
            self._open.add(id(node))
            position = self._visit(node.expr)
            if self.steps[position][0] == "positive_part":
                self.labels.setdefault(position, node.name)
            return position
        if isinstance(node, OpenNumber):
            self.open_constants[len(self.constants)] = node.position
            return self._constant(1.0)
        if node.is_variable_type() or is_placeholder(node):
            raise self._fault(f"`{node.name}` of another model", "make it anew for each period")
        if not node.is_expression_type():
            return self._constant(pyo.value(node))
        operator = self._operator(node)
        if operator == "power" and type(node.args[1]) is int:
            return self.step(operator, self._visit(node.args[0]), self.step("number", node.args[1]))
        operands = [self._visit(argument) for argument in node.args]
        if operator == "ratio" and self.steps[operands[1]] == ("number", 0):
            raise self._fault(
                f"a division by `{node.args[1]}`, which is 0", "give it another value"
            )
        return self.step(operator, *operands)

    def _operator(self, node: Any) -> str:
        if isinstance(node, Operation):
            return node.operator
        for kind, operator in _OPERATORS:
            if isinstance(node, kind):
                return operator
        if isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            return str(node.getname())
        allowed = ", ".join(("arithmetic", "abs", *FUNCTIONS, "positive_part", "minimum"))
        raise self._fault(f"{node.getname()}(), which has no derivative here", f"use {allowed}")

    def _fault(self, what: str, mend: str) -> InputError:
        return InputError(f"{self._where}, at any stock: `{self._component}` holds {what}; {mend}")
