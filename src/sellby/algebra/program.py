"""A model's structure, compiled: routines for its values and its exact derivatives."""

from functools import cached_property, lru_cache
from typing import Literal

import symengine as se

from sellby.algebra.codegen import Routine, generate
from sellby.algebra.graph import RANK, Average, Call, Expr, Graph
from sellby.algebra.tape import Structure
from sellby.errors import InputError

# How next period's V is stored: a sum of curves, a sum of their products, or one function of all.
Form = Literal["none", "sum", "product", "joint"]
_POLAR = ("sqrt", "log", "log10", "power")


class Program:
    """The symbolic model. Each routine is generated when it is first needed."""

    def __init__(self, structure: Structure, form: Form) -> None:
        self.structure, self.form, self.graph = structure, form, Graph()
        self.variables = [se.Symbol(f"z_{n}") for n in range(structure.variables)]
        self.stocks = [se.Symbol(f"x_{n}") for n in range(structure.stocks)]
        self.kinks: list[Expr] = []
        self.kink_names: list[str] = []
        self._labels = dict(structure.labels)
        self._terms: dict[int, Expr] = {}
        self.functions = [self._term(position) for position in structure.functions]
        self.next_stock = [self._term(position) for position in structure.next_stock]
        self._outcomes = [self._term(position) for position in structure.outcomes]
        for name, function in zip(structure.names, self.functions, strict=True):
            if self.graph.axes(function):
                mend = "wrap what depends on demand in expectation()"
                raise InputError(f"`{name}` differs from one demand scenario to another; {mend}")
        definitions = self.graph.definitions.values()
        self.has_poles = any(step[0] in _POLAR for step in structure.steps)
        self.joint = any(isinstance(d, Average) and len(d.axes) > 1 for d in definitions)

    def _term(self, position: int) -> Expr:
        if position not in self._terms:
            self._terms[position] = self._convert(position)
        return self._terms[position]

    def _convert(self, position: int) -> Expr:
        operator, *operands = self.structure.steps[position]
        match operator:
            case "variable":
                return self.variables[operands[0]]
            case "stock":
                return self.stocks[operands[0]]
            case "constant":
                return se.Symbol(f"c_{operands[0]}")
            case "number":
                return se.Integer(operands[0])
            case "noise":
                return self.graph.noise(operands[0])
            case "count" | "skewed":
                number = self.structure.steps[operands[0]][1]
                return self.graph.noise(number, self._term(operands[1]), operator == "count")
        terms = [self._term(operand) for operand in operands]
        ranked = [RANK in self.graph.axes(term) for term in terms]
        linear = operator in ("sum", "negative", "expectation", "product")
        if any(ranked) and (not linear or (operator == "product" and all(ranked))):
            mend = "add it to the profit, times a number"
            raise InputError(f"with two stocks, future_value() must enter linearly; {mend}")
        return self._apply(operator, terms, self._labels.get(position, "positive_part"))

    def _apply(self, operator: str, terms: list[Expr], label: str) -> Expr:
        match operator:
            case "sum":
                return se.Add(*terms)
            case "product":
                return se.Mul(*terms)
            case "negative":
                return -terms[0]
            case "ratio":
                return terms[0] / terms[1]
            case "power":
                return terms[0] ** terms[1]
            case "log10":
                return se.log(terms[0]) / se.log(10)
            case "positive_part":
                return self._kink(terms[0], label)
            case "abs":
                return 2 * self._kink(terms[0], label) - terms[0]
            case "expectation":
                return self.graph.expectation(terms[0])
            case "future_value":
                return self._future(terms)
            case "reserve":
                return self._call("reserve", 0, *terms)
        return getattr(se, operator)(terms[0])

    def _call(self, function: str, number: int, *args: Expr) -> Expr:
        return self.graph.symbol(Call(function, number, args))

    def _kink(self, argument: Expr, label: str) -> Expr:
        if argument not in self.kinks:
            self.kinks.append(argument)
            self.kink_names.append(label)
        return self._call("kink", self.kinks.index(argument), argument)

    def _future(self, stocks: list[Expr]) -> Expr:
        if self.form == "sum":
            curves = (self._call("curve", n, stock) for n, stock in enumerate(stocks))
            return se.Add(self._call("level", 0), *curves)
        if self.form == "product":
            return se.Mul(*(self._call("factor", n, stock) for n, stock in enumerate(stocks)))
        return self._call("joint", 0, *stocks) if self.form == "joint" else se.Integer(0)

    def _slopes(self, function: Expr, by: list[Expr]) -> dict[int, Expr]:
        inputs = self.graph.inputs(function)
        slopes = {n: self.graph.differentiate(function, x) for n, x in enumerate(by) if x in inputs}
        return {n: slope for n, slope in slopes.items() if slope != 0}

    @cached_property
    def _gradients(self) -> list[dict[int, Expr]]:
        return [self._slopes(function, self.variables) for function in self.functions]

    @cached_property
    def values(self) -> Routine:
        """The objective, then each constraint's g."""
        return generate(self.graph, self.functions)

    @cached_property
    def linear(self) -> list[int]:
        """The constraints, counted from 0, that are linear in the variables."""
        return [
            row
            for row, gradient in enumerate(self._gradients[1:])
            if all(self.graph.inputs(s).isdisjoint(self.variables) for s in gradient.values())
        ]

    @cached_property
    def linear_rows(self) -> Routine:
        """For each linear constraint, g and then its coefficients."""
        outputs = []
        for row in self.linear:
            gradient = self._gradients[row + 1]
            outputs.append(self.functions[row + 1])
            outputs += [gradient.get(n, se.Integer(0)) for n in range(len(self.variables))]
        return generate(self.graph, outputs)

    @cached_property
    def second_order(self) -> tuple[Routine, list[tuple[int, ...]]]:
        """Values and nonzero derivatives, and for each its function and its variables."""
        entries: dict[tuple[int, ...], Expr] = {(n,): f for n, f in enumerate(self.functions)}
        for function, gradient in enumerate(self._gradients):
            for first, slope in gradient.items():
                entries[function, first] = slope
                for second, bend in self._slopes(slope, self.variables[: first + 1]).items():
                    entries[function, first, second] = bend
        return generate(self.graph, list(entries.values())), list(entries)

    @cached_property
    def stock_slopes(self) -> Routine:
        """The derivative of each function by each stock."""
        slopes = [self.graph.differentiate(f, x) for f in self.functions for x in self.stocks]
        return generate(self.graph, slopes)

    @cached_property
    def suggestions(self) -> Routine:
        """The suggested value of each variable that has one."""
        terms = [self._term(position) for _, position in self.structure.suggestions]
        return generate(self.graph, [self.graph.expectation(term) for term in terms])

    @cached_property
    def kink_arguments(self) -> Routine:
        """What each kink is applied to, and then each mean demand."""
        return generate(self.graph, self.kinks + [self._term(n) for n in self.structure.means])

    @cached_property
    def kink_traits(self) -> list[tuple[frozenset[int], list[int]]]:
        """For each kink, its noises and the variables that move its argument."""
        return [(self.graph.axes(k), list(self._slopes(k, self.variables))) for k in self.kinks]

    @cached_property
    def expected_outcomes(self) -> Routine:
        """The objective, then expected sales, waste, demand and profit."""
        return generate(
            self.graph, [self.functions[0], *map(self.graph.expectation, self._outcomes)]
        )

    @cached_property
    def outcomes(self) -> Routine:
        """Sales, waste, demand and profit in one scenario."""
        return generate(self.graph, self._outcomes)

    @cached_property
    def transition(self) -> Routine:
        """The next stock."""
        return generate(self.graph, self.next_stock)


@lru_cache(maxsize=256)
def compile_structure(structure: Structure, form: Form) -> Program:
    """The program for this structure, shared by all that have it."""
    return Program(structure, form)
