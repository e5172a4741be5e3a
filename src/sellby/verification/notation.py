"""A period's one-scenario Pyomo model, written for a reader: as plain text or as LaTeX."""

import re
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr

from sellby.algebra.components import NOTHING, Components
from sellby.algebra.tape import record
from sellby.arrays import Floats
from sellby.modelling.horizon import PeriodModel
from sellby.sampling.distributions import Distribution, Skewed

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_SPECIALS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SPECIALS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_SPECIALS |= {character: f"\\{character}" for character in "&%$#_{}"}


class Text:
    """Plain algebra."""

    times, at_most = "*", "<="
    calls = (
        ("expectation", "E[{}]"),
        ("positive_part", "max({}, 0)"),
        ("future_value", "V_next({})"),
        ("step", "[{} >= 0]"),
    )

    def name(self, name: str) -> str:
        return name

    def number(self, value: float) -> str:
        return f"{value:.10g}"

    def group(self, text: str) -> str:
        return f"({text})"

    def ratio(self, above: tuple[str, int], below: tuple[str, int]) -> str:
        return f"{self.within(above, _PRODUCT)}/{self.within(below, _POWER)}"

    def power(self, base: tuple[str, int], exponent: tuple[str, int]) -> str:
        return f"{self.within(base, _ATOM)}^{self.within(exponent, _ATOM)}"

    def within(self, part: tuple[str, int], level: int) -> str:
        return part[0] if part[1] >= level else self.group(part[0])

    def expression(self, node: Any) -> str:
        """The expression, with named parts by their names."""
        return self._written(node)[0]

    def _written(self, node: Any) -> tuple[str, int]:
        if pyo.is_constant(node):
            value = float(pyo.value(node))
            return self.number(value), _ATOM if value >= 0 else _PRODUCT
        if not node.is_expression_type() or node.is_named_expression_type():
            return self.name(node.name), _ATOM
        parts = [self._written(argument) for argument in node.args]
        if isinstance(node, numeric_expr.SumExpression):
            terms = [text for text, _ in parts if text.lstrip("-") != "0"]
            if not terms:
                return "0", _ATOM
            signed = (f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in terms[1:])
            return terms[0] + "".join(signed), _SUM
        if isinstance(node, numeric_expr.NegationExpression):
            return _negated(self.within(parts[0], _PRODUCT)), _PRODUCT
        if isinstance(node, numeric_expr.ProductExpression):
            left, right = (self.within(part, _PRODUCT) for part in parts)
            if left.lstrip("-") in ("0", "1"):
                return {"1": right, "-1": _negated(right)}.get(left, "0"), _PRODUCT
            return f"{left}{self.times}{self.group(right) if right[0] == '-' else right}", _PRODUCT
        if isinstance(node, numeric_expr.DivisionExpression):
            return self.ratio(*parts), _PRODUCT
        if isinstance(node, numeric_expr.PowExpression):
            return self.power(*parts), _POWER
        arguments = ", ".join(text for text, _ in parts)
        if template := dict(self.calls).get(node.getname()):
            return template.replace("{}", arguments), _POWER
        return self.name(node.getname()) + self.group(arguments), _ATOM

    def words(self, text: str) -> str:
        return text

    def page(self, title: str, sections: dict[str, list[str]]) -> str:
        blocks = ("\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines)
        return "\n\n".join([title, *blocks]) + "\n"


class Latex(Text):
    """An `align*` environment, which needs amsmath."""

    times, at_most = r" \cdot ", r"\le"
    calls = (
        ("expectation", r"\mathrm{E}\left[{}\right]"),
        ("positive_part", r"\left({}\right)^+"),
        ("step", r"\left[{} \ge 0\right]"),
        ("future_value", r"V_{\mathrm{next}}\left({}\right)"),
    )

    def name(self, name: str) -> str:
        base, _, index = name.removesuffix("]").partition("[")
        return self.words(base) + (f"_{{{self.words(index)}}}" if index else "")

    def number(self, value: float) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", super().number(value))

    def group(self, text: str) -> str:
        return rf"\left({text}\right)"

    def ratio(self, above: tuple[str, int], below: tuple[str, int]) -> str:
        return rf"\frac{{{above[0]}}}{{{below[0]}}}"

    def power(self, base: tuple[str, int], exponent: tuple[str, int]) -> str:
        return f"{{{self.within(base, _ATOM)}}}^{{{exponent[0]}}}"

    def words(self, text: str) -> str:
        escaped = "".join(
            _SPECIALS.get(character, character) for character in re.sub(r"\s", " ", text)
        )
        return rf"\text{{{escaped}}}"

    def page(self, title: str, sections: dict[str, list[str]]) -> str:
        rows = [f"& {self.words(title)}"]
        for heading, lines in sections.items():
            for place, line in enumerate(lines):
                rows.append(f"& {line}" if place else rf"{self.words(heading)} \quad & {line}")
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}\n"


def _negated(text: str) -> str:
    return text[1:] if text[0] == "-" else f"-{text}"


def written(built: PeriodModel, stock: Floats | None, title: str, style: Text) -> str:
    """The whole model: objective, variables, constraints, definitions and data."""
    model, declared, write = built.model, built.declared, style.expression
    decisions, parts = record(built)[2], Components(built)
    variables = []
    for column, name in enumerate(decisions.names):
        low, high = decisions.lower[column], decisions.upper[column]
        line = style.name(name)
        if column in decisions.ladders:
            rungs = [f"{rung:g}" for rung in decisions.ladders[column]]
            shown = rungs if len(rungs) <= 8 else [*rungs[:3], "...", rungs[-1]]
            line += style.words(f" one of {', '.join(shown)}")
        elif low == high:
            line += f" = {style.number(low)}"
        else:
            line = f"{style.number(low)} {style.at_most} {line}" if np.isfinite(low) else line
            line += f" {style.at_most} {style.number(high)}" if np.isfinite(high) else ""
        notes = ", whole" * bool(decisions.whole[column])
        notes += ", chosen after the noise" * (column >= len(decisions) - parts.recourse)
        variables += [line + (notes and style.words(notes))] * (name != NOTHING)
    constraints = [
        style.words(f"{row.name}: ")
        + f"{write(row.lesser)} {'=' if row.equal else style.at_most} {write(row.greater)}"
        + ("" if row.when is None else style.words(f", if {row.when.name} = 1"))
        for row in parts.rows
    ]
    entries = model.component_data_objects(pyo.Expression)
    stocks = (
        () if stock is None or not len(stock) else zip(declared.stock.values(), stock, strict=True)
    )
    given = [f"{style.name(entry.name)} = {style.number(level)}" for entry, level in stocks]
    given += [
        style.name(x.name) + style.words(f" is {_described(law)}") for x, law in declared.noises
    ]
    sections = {
        "maximise": [write(parts.objective.expr)],
        "over": variables,
        "subject to": constraints,
        "where": [f"{style.name(entry.name)} = {write(entry.expr)}" for entry in entries],
        "given": given,
    }
    return style.page(title, sections)


def _described(law: Distribution) -> str:
    skewed = "; skewed() has mean 1, and its second argument is sd/(sd + mean)"
    return law.description + skewed * isinstance(law, Skewed)
