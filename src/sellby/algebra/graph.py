"""SymEngine expressions with expectations, kinks and value tables in them.

Each of those is a symbol with a definition on the side. SymEngine differentiates the algebra
around them, and the chain rule here carries on through the definitions.

An expectation is pushed through sums and certain factors, and split over independent noises, so
that what remains is nearly always an average over one noise alone.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import symengine as se

from sellby.errors import InputError

Expr = Any
# The terms of a two-dimensional table lie along an axis that is averaged like a noise.
RANK = -1


@dataclass(frozen=True)
class Call:
    """`function` number `number`, supplied at run time, differentiated by the listed arguments.

    For a count noise the first derivative is the score: that of the logarithm of the weights.
    """

    function: str
    number: int
    args: tuple[Expr, ...] = ()
    derivative: tuple[int, ...] = ()


@dataclass(frozen=True)
class Average:
    """The weighted mean of `integrand` over the scenarios of `axes`."""

    integrand: Expr
    axes: frozenset[int]


class Graph:
    """The definitions of the symbols that are more than a number.

    The noises in `linked` are always averaged together, as they must be where a recourse variable
    follows them all.
    """

    def __init__(self, linked: frozenset[int] = frozenset()) -> None:
        self._linked = linked
        self.definitions: dict[Expr, Call | Average] = {}
        self.counts: dict[int, Call] = {}
        self.noises: dict[int, Call] = {}
        self._symbols: dict[Call | Average, Expr] = {}
        self._axes: dict[Expr, frozenset[int]] = {}
        self._inputs: dict[Expr, frozenset[Expr]] = {}
        self._derivatives: dict[tuple[Expr, Expr], Expr] = {}

    def symbol(self, definition: Call | Average) -> Expr:
        """The one symbol that stands for this definition."""
        if definition in self._symbols:
            return self._symbols[definition]
        symbol = self._symbols[definition] = se.Symbol(f"s{len(self._symbols)}")
        self.definitions[symbol] = definition
        if isinstance(definition, Average):
            parts = [definition.integrand]
            axes = self.axes(definition.integrand) - definition.axes
        else:
            parts = list(definition.args)
            own = {"noise": [definition.number], "factor": [RANK], "one": [*self._linked]}
            axes = frozenset(own.get(definition.function, ())).union(*map(self.axes, parts))
            axes = axes | self._linked if axes & self._linked else axes
        self._axes[symbol] = axes
        self._inputs[symbol] = frozenset().union(*map(self.inputs, parts))
        return symbol

    def noise(self, number: int, arguments: tuple[Expr, ...] = (), count: bool = False) -> Expr:
        """A noise, whose values or, for a `count`, weights may move with its `arguments`."""
        call = Call("noise", number, arguments)
        first = self.noises.setdefault(number, call)
        if first != call and (count or number in self.counts or not (arguments and first.args)):
            fault = "one market's noise is used with two means, or without period.demand()"
            raise InputError(f"{fault}; call period.demand() once, or use period.count()")
        if count:
            self.counts[number] = call
        return self.symbol(call)

    def follow_noise(self, variable: Expr) -> None:
        """Let a variable take a value of its own in each scenario of the linked noises."""
        self._axes[variable] = self._linked

    def groups(self) -> list[list[int]]:
        """The noises that some term mixes, in sets that have none in common."""
        averaged = [node.axes for node in self.definitions.values() if isinstance(node, Average)]
        groups = [self._linked] if self._linked else []
        for axes in (axes - {RANK} for axes in (*self._axes.values(), *averaged)):
            if len(axes) > 1:
                merged = axes.union(*(group for group in groups if group & axes))
                groups = [*(group for group in groups if not group & axes), merged]
        return sorted(map(sorted, groups))

    def axes(self, expression: Expr) -> frozenset[int]:
        """The noises that the expression varies with."""
        return frozenset().union(*(self._axes.get(s, ()) for s in expression.free_symbols))

    def inputs(self, expression: Expr) -> frozenset[Expr]:
        """The plain symbols behind the expression."""
        return frozenset().union(*(self._inputs.get(s, (s,)) for s in expression.free_symbols))

    def reachable(self, expressions: Iterable[Expr]) -> list[Expr]:
        """Every defined symbol behind the expressions, in order of definition."""
        found: set[Expr] = set()
        waiting = list(expressions)
        while waiting:
            for symbol in waiting.pop().free_symbols - found:
                found.add(symbol)
                definition = self.definitions.get(symbol)
                if isinstance(definition, Average):
                    waiting.append(definition.integrand)
                elif definition:
                    waiting.extend(definition.args)
        return [symbol for symbol in self.definitions if symbol in found]

    def expectation(self, expression: Expr) -> Expr:
        """The mean over every noise, and then over a table's terms."""
        noises = self.axes(expression) - {RANK}
        return self._average(self._average(expression, noises), frozenset([RANK]))

    def _average(self, expression: Expr, over: frozenset[int]) -> Expr:
        if not self.axes(expression) & over:
            return expression
        if expression.is_Add:
            return se.Add(*(self._average(term, over) for term in expression.args))
        factors = expression.args if expression.is_Mul else (expression,)
        certain = se.Mul(*(factor for factor in factors if not self.axes(factor) & over))
        random = [factor for factor in factors if self.axes(factor) & over]
        for position, factor in enumerate(random):
            base, power = factor.args if factor.is_Pow else (factor, se.Integer(1))
            if base.is_Add and power.is_Integer and 0 < power <= 4:
                rest = se.Mul(*random[:position], *random[position + 1 :], base ** (power - 1))
                return certain * se.Add(*(self._average(term * rest, over) for term in base.args))
        groups: list[Average] = []
        for factor in random:
            axes = self.axes(factor) & over
            linked = [group for group in groups if group.axes & axes]
            groups = [group for group in groups if not group.axes & axes]
            product = se.Mul(factor, *(group.integrand for group in linked))
            groups.append(Average(product, axes.union(*(group.axes for group in linked))))
        return se.Mul(certain, *map(self.symbol, groups))

    def differentiate(self, expression: Expr, variable: Expr) -> Expr:
        """The total derivative, through every definition."""
        terms = [expression.diff(variable)]
        for symbol in sorted(expression.free_symbols, key=str):
            if variable in self._inputs.get(symbol, ()):
                if (symbol, variable) not in self._derivatives:
                    self._derivatives[symbol, variable] = self._through(symbol, variable)
                terms.append(expression.diff(symbol) * self._derivatives[symbol, variable])
        return se.Add(*terms)

    def _through(self, symbol: Expr, variable: Expr) -> Expr:
        definition = self.definitions[symbol]
        if isinstance(definition, Average):
            change = self.differentiate(definition.integrand, variable)
            for number in definition.axes & self.counts.keys():
                count = self.counts[number]
                score = self.symbol(replace(count, derivative=(0,)))
                change += definition.integrand * score * self.differentiate(count.args[0], variable)
            if variable in self._axes:
                # Recourse acts in one scenario, so even a constant slope keeps its weight.
                change *= self.symbol(Call("one", 0))
            return self._average(change, definition.axes)
        if definition in self.counts.values():
            return se.Integer(0)
        terms = []
        for position, argument in enumerate(definition.args):
            change = self.differentiate(argument, variable)
            if change != 0:
                derivative = tuple(sorted((*definition.derivative, position)))
                terms.append(self.symbol(replace(definition, derivative=derivative)) * change)
        return se.Add(*terms)
