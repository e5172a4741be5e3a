"""From the steps of a tape to SymEngine expressions."""

from itertools import combinations, product
from typing import Literal

import symengine as se

from sellby.algebra.graph import RANK, Call, Expr, Graph
from sellby.algebra.tape import LEAVES, Structure
from sellby.errors import InputError

# How next period's V is stored: a sum of curves, a sum of their products, or one function of all.
Form = Literal["none", "sum", "product", "joint"]
_MOST_RAMPS = 4


class Converter:
    """Gives each step's expression, and lists the kinks that it meets."""

    # Added to the number of each noise.
    offset = 0

    def __init__(self, structure: Structure, graph: Graph, form: Form) -> None:
        self.structure, self.graph, self.form = structure, graph, form
        self.variables = [se.Symbol(f"z_{n}") for n in range(structure.variables)]
        self.stocks = [se.Symbol(f"x_{n}") for n in range(structure.stocks)]
        for variable in self.variables[structure.variables - structure.recourse :]:
            graph.follow_noise(variable)
        self.kinks: list[Expr] = []
        self.kink_names: list[str] = []
        self._labels = dict(structure.labels)
        self._terms: dict[int, Expr] = {}

    def term(self, position: int) -> Expr:
        """The expression of the step at `position`."""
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
                return self.graph.noise(operands[0] + self.offset)
            case "count" | "binomial" | "skewed":
                number = self.structure.steps[operands[0]][1] + self.offset
                arguments = tuple(map(self.term, operands[1:]))
                if operator == "skewed" and self.graph.axes(arguments[0]) and not self.offset:
                    fault = "gamma or lognormal demand with an `sd` has a mean that is random"
                    raise InputError(f"{fault}; give its spread as `cv` alone")
                return self.graph.noise(number, arguments, count=operator != "skewed")
        terms = [self.term(operand) for operand in operands]
        ranked = [RANK in self.graph.axes(term) for term in terms]
        linear = operator in ("sum", "negative", "expectation", "product")
        divided = operator == "ratio" and not ranked[1]
        if any(ranked) and not divided and (not linear or (operator == "product" and all(ranked))):
            mend = "add it to the profit, times a number"
            raise InputError(f"with two stocks, future_value() must enter linearly; {mend}")
        return self._apply(operator, terms, self._labels.get(position, "positive_part"))

    def _apply(self, operator: str, terms: list[Expr], label: str = "") -> Expr:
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
                return self._call("kink", self._kink_number(terms[0], label), terms[0])
            case "step":
                return self._step(self._sharp(terms[0]))
            case "abs":
                return 2 * self._apply("positive_part", terms, label) - terms[0]
            case "expectation":
                return self.graph.expectation(terms[0])
            case "future_value":
                return self._future(terms)
            case "reserve":
                return self._call("reserve", 0, *terms)
        return getattr(se, operator)(terms[0])

    def _sharp(self, term: Expr) -> Expr:
        """The term with ramps for its kinks. A ramp is never smoothed, which would move a tie."""
        ramps = {}
        for symbol in sorted(term.free_symbols, key=str):
            node = self.graph.definitions.get(symbol)
            if isinstance(node, Call) and node.function == "kink":
                inside = self._sharp(node.args[0])
                ramps[symbol] = self._call("ramp", self._kink_number(inside, "ramp"), inside)
        return term.subs(ramps)

    def _step(self, term: Expr) -> Expr:
        """1 where the term is at least 0.

        A term such as −(D − y)⁺ is exactly 0 in many scenarios, and a smoothed step would count
        half of those. Such an event is stated by what is inside the ramps, here as y − D ≥ 0.
        """
        parts = self._as_ramps(term)
        signs = {bool(weight > 0) if weight.is_Number else None for weight, _ in parts}
        if signs == {True}:
            return se.Integer(1)
        if signs == {False}:
            return se.Mul(*(self._step(-inside) for _, inside in parts))
        if len(parts) == 1:
            positive = self._step(parts[0][0])
            return positive + (1 - positive) * self._step(-parts[0][1])
        return self._call("step", self._kink_number(term, "step"), term)

    def _as_ramps(self, term: Expr) -> list[tuple[Expr, Expr]]:
        """The pairs a, w with which the term is Σ a·w⁺, or none if it is no such sum."""
        nodes = ((s, self.graph.definitions.get(s)) for s in sorted(term.free_symbols, key=str))
        ramps = {s: n.args[0] for s, n in nodes if isinstance(n, Call) and n.function == "ramp"}
        for count in range(1, min(len(ramps), _MOST_RAMPS) + 1):
            for chosen in combinations(ramps, count):
                weights = [term.diff(ramp) for ramp in chosen]
                # w⁺ is the ramp itself, or the ramp less its argument, which is (−w)⁺.
                for signs in product((1, -1), repeat=count):
                    pairs = list(zip(weights, chosen, signs, strict=True))
                    total = se.Add(*(a * (x - ramps[x] * int(sign < 0)) for a, x, sign in pairs))
                    if se.expand(term - total) == 0:
                        return [(a, sign * ramps[x]) for a, x, sign in pairs]
        return []

    def _call(self, function: str, number: int, *args: Expr) -> Expr:
        return self.graph.symbol(Call(function, number, args))

    def _kink_number(self, argument: Expr, label: str) -> int:
        if argument not in self.kinks:
            self.kinks.append(argument)
            self.kink_names.append(label)
        return self.kinks.index(argument)

    def _future(self, stocks: list[Expr]) -> Expr:
        if self.form == "sum":
            curves = (self._call("curve", n, stock) for n, stock in enumerate(stocks))
            return se.Add(self._call("level", 0), *curves)
        if self.form == "product":
            return se.Mul(*(self._call("factor", n, stock) for n, stock in enumerate(stocks)))
        return self._call("joint", 0, *stocks) if self.form == "joint" else se.Integer(0)


class DrawnConverter(Converter):
    """The same steps at one draw of the noise, with a symbol in `futures` for each V.

    An expectation keeps the period's own scenarios, so drawn noises are numbered after those.
    """

    def __init__(self, averaged: Converter) -> None:
        super().__init__(averaged.structure, averaged.graph, "none")
        self._averaged, self.offset = averaged, self.structure.noises
        # Whether a V stands inside an expectation that is not linear in the objective.
        self.hides_future = False
        self.futures = [se.Symbol(f"v_{n}") for n in range(len(self.structure.futures))]
        self._terms = dict(zip(self.structure.futures, self.futures, strict=True))

    def _convert(self, position: int) -> Expr:
        if self.structure.steps[position][0] == "expectation":
            self.hides_future |= self._holds_future(position)
            return self._averaged.term(position)
        return super()._convert(position)

    def _holds_future(self, position: int) -> bool:
        behind = {position}
        for step in range(position, 0, -1):
            operator, *operands = self.structure.steps[step]
            behind.update(operands if step in behind and operator not in LEAVES else ())
        return not behind.isdisjoint(self.structure.futures)

    def _kink_number(self, argument: Expr, label: str) -> int:
        return -1

    def linear(self, position: int) -> Expr:
        """Like `term`, without the expectations that averaging over draws would put back."""
        operator, *operands = self.structure.steps[position]
        if operator == "expectation":
            return self.linear(operands[0])
        if operator not in ("sum", "negative", "product", "ratio"):
            return self.term(position)
        random = [bool(self.structure.noises_behind[operand]) for operand in operands]
        if (operator == "product" and all(random)) or (operator == "ratio" and random[1]):
            return self.term(position)
        return self._apply(operator, [self.linear(operand) for operand in operands])
