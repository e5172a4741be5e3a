"""Straight-line Python from a graph's expressions.

Each *routine* is a generated function of the variables, the stocks, the constants and an
evaluator. For the expected profit of a newsvendor it reads:

    noise0, noise0_weights = run.noise(0)
    kink1 = run.kink(0, z_1 - c_0 - c_1*noise0[0])
    s2 = run.average(kink1[0], noise0_weights)
    return [z_0*(z_1 - s2) - c_2*z_1]

The routine does the arithmetic, and leaves noise, kinks, averages and V to the evaluator `run`.
`optimize.evaluator.Evaluator` answers with NumPy arrays, and `optimize.terms.Terms` with Pyomo
terms. So the same code gives numbers to the search and to Ipopt, and a model to other solvers.
"""

from collections.abc import Callable, Sequence
from typing import Any

import symengine as se

from sellby.algebra.graph import RANK, Average, Call, Expr, Graph
from sellby.algebra.tape import FUNCTIONS

# Called with the variables, the stocks, the constants and the evaluator.
Routine = Callable[[Any, Any, Any, Any], list[Any]]
_SOURCES = {"z": "variables", "x": "stocks", "c": "constants"}


def generate(graph: Graph, outputs: Sequence[Expr]) -> Routine:
    """A function that returns the outputs as a list."""
    parts = list(outputs)
    for symbol in graph.reachable(outputs):
        definition = graph.definitions[symbol]
        parts += [definition.integrand] if isinstance(definition, Average) else definition.args
    shared, reduced = se.cse(parts) if parts else ([], [])
    writer = _Writer(graph, dict(shared), dict(zip(parts, reduced, strict=True)))
    results = ", ".join(writer.part(output) for output in outputs)
    body = "\n    ".join([*writer.lines, f"return [{results}]"])
    used = [name for name in FUNCTIONS if f"{name}(" in body]
    header = "".join(f"    {name} = run.function({name!r})\n" for name in used)
    # SymEngine folds a division by zero, or the logarithm of zero, into one of these names.
    namespace: dict[str, Any] = dict.fromkeys(("nan", "oo", "zoo", "I"), float("nan"))
    namespace |= {"E": float(se.E), "pi": float(se.pi)}
    exec(f"def routine(variables, stocks, constants, run):\n{header}    {body}", namespace)
    routine: Routine = namespace["routine"]
    return routine


class _Writer:
    def __init__(self, graph: Graph, shared: dict[Expr, Expr], reduced: dict[Expr, Expr]) -> None:
        self.lines: list[str] = []
        self._graph, self._shared, self._reduced = graph, shared, reduced
        self._written: set[Expr] = set()
        self._calls: dict[Call, str] = {}

    def part(self, expression: Expr) -> str:
        return self._text(self._reduced.get(expression, expression))

    def _text(self, expression: Expr) -> str:
        for symbol in sorted(expression.free_symbols - self._written, key=str):
            if symbol not in self._written:
                self.lines.append(f"{symbol} = {self._definition(symbol)}")
                self._written.add(symbol)
        return str(expression)

    def _definition(self, symbol: Expr) -> str:
        if symbol in self._shared:
            return self._text(self._shared[symbol])
        definition = self._graph.definitions.get(symbol)
        if definition is None:
            source, number = str(symbol).split("_")
            return f"{_SOURCES[source]}[{number}]"
        if isinstance(definition, Average):
            integrand, axes = self.part(definition.integrand), sorted(definition.axes)
            if axes == [RANK]:
                return f"run.over_terms({integrand})"
            weights = (f"{self._call(self._graph.noises[axis])}_weights" for axis in axes)
            return f"run.average({integrand}, {', '.join(weights)})"
        name = self._call(Call(definition.function, definition.number, definition.args))
        order = definition.derivative
        return f"{name}[{order if definition.function == 'joint' else len(order)}]"

    def _call(self, call: Call) -> str:
        if call not in self._calls:
            arguments = ", ".join([str(call.number), *map(self.part, call.args)])
            name = self._calls[call] = f"{call.function}{len(self._calls)}"
            targets = f"{name}, {name}_weights" if call.function == "noise" else name
            self.lines.append(f"{targets} = run.{call.function}({arguments})")
        return self._calls[call]
