"""A tape's steps as NumPy arithmetic, and what can be read from their dependencies.

The methods that need no derivatives work from here, without the symbolic model.
"""

import math
import operator as arithmetic
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.tape import LEAVES, Structure

DRAWS = ("count", "binomial", "skewed")
OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: reduce(arithmetic.add, terms) if terms else 0.0,
    "product": lambda *factors: math.prod(factors[1:], start=factors[0]),
    "negative": arithmetic.neg,
    "ratio": np.divide,
    "power": np.float_power,
    "positive_part": lambda x: np.maximum(x, 0.0),
    "step": lambda x: np.greater_equal(x, -1e-12) * 1.0,
    "atan": np.arctan,
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "sqrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh")},
}


@dataclass(frozen=True)
class Term:
    """One term of a sum: sign · factors · atom / divisors, each given by its step."""

    atom: int
    sign: float = 1.0
    factors: tuple[int, ...] = ()
    divisors: tuple[int, ...] = ()

    @property
    def steps(self) -> tuple[int, ...]:
        """Every step that the term reads."""
        return self.atom, *self.factors, *self.divisors

    def coefficient(self, values: Mapping[int, Any]) -> Any:
        """What the atom is multiplied by, given the `values` of the steps."""
        above = math.prod((values[n] for n in self.factors), start=self.sign)
        return above / math.prod(values[n] for n in self.divisors) if self.divisors else above


class Dependencies:
    """What each step of a structure is made from. Get it with `dependencies`.

    Attributes:
        variables, stocks: The step of each variable, and of each entry of the state.
        inputs: For each step, the steps of the variables and stocks behind it.
        noises: For each step, the noises that it varies with. An expectation varies with none.
        draws: For each noise, the step that holds its value. It follows those in its arguments.
        redrawn: Whether some noise is drawn with two sets of arguments.
        mixed: Whether a term of the objective, or the next state, varies with several counts.
        futures: The steps that hold a `future_value`.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, steps = structure, structure.steps
        self.variables = [n for n, step in enumerate(steps) if step[0] == "variable"]
        self.stocks = [n for n, step in enumerate(steps) if step[0] == "stock"]
        self.inputs: list[frozenset[int]] = []
        self.noises: list[frozenset[int]] = []
        self.futures: set[int] = set()
        none: frozenset[int] = frozenset()
        for position, (operator, *operands) in enumerate(steps):
            if operator in LEAVES:
                is_input = operator in ("variable", "stock")
                self.inputs.append(frozenset([position]) if is_input else none)
                self.noises.append(frozenset(operands) if operator == "noise" else none)
                continue
            self.inputs.append(none.union(*(self.inputs[n] for n in operands)))
            averaged = operator == "expectation"
            self.noises.append(
                none if averaged else none.union(*(self.noises[n] for n in operands))
            )
            if operator == "future_value" or not self.futures.isdisjoint(operands):
                self.futures.add(position)
        drawn = [(steps[step[1]][1], n) for n, step in enumerate(steps) if step[0] in DRAWS]
        plain = {step[1]: n for n, step in enumerate(steps) if step[0] == "noise"}
        self.redrawn = len(dict(drawn)) < len(drawn)
        draws = (plain | dict(drawn)).items()
        self.draws = dict(sorted(draws, key=lambda draw: (len(self.noises[draw[1]]), draw[0])))

    @cached_property
    def mixed(self) -> bool:
        atoms = [term.atom for term in self.terms(self.structure.functions[0])]
        steps = [*atoms, *(n for steps in self.structure.transitions for n in steps)]
        counts = {n for n, step in self.draws.items() if self.structure.steps[step][0] in DRAWS[:2]}
        mixing = (self.noises[n] for n in steps if n not in self.futures)
        return any(len(noises) > 1 and noises & counts for noises in mixing)

    def operands(self, position: int) -> Sequence[int]:
        """The steps that this one reads. Those of a draw are its distribution's arguments."""
        step = self.structure.steps[position]
        return () if step[0] in LEAVES else step[2:] if step[0] in DRAWS else step[1:]

    def behind(self, targets: Iterable[int], known: Callable[[int], bool]) -> list[int]:
        """The targets and all that they need, in order, looking no further back than `known`."""
        found, waiting = set(), list(targets)
        while waiting:
            if (position := waiting.pop()) not in found:
                found.add(position)
                waiting += () if known(position) else self.operands(position)
        return sorted(found)

    def terms(self, position: int) -> list[Term]:
        """A step as a sum of terms, whose expectations add up to its own."""
        steps, terms, waiting = self.structure.steps, [], [Term(position)]
        while waiting:
            term = waiting.pop()
            operator, *operands = steps[term.atom]
            if operator in ("sum", "expectation"):
                waiting += [replace(term, atom=n) for n in operands]
            elif operator == "negative":
                waiting.append(replace(term, atom=operands[0], sign=-term.sign))
            elif operator == "ratio" and self._scales(operands[1], operands[0]):
                divisors = (*term.divisors, operands[1])
                waiting.append(replace(term, atom=operands[0], divisors=divisors))
            elif operator == "product" and (pair := self._factor_and_rest(*operands)):
                waiting.append(replace(term, atom=pair[1], factors=(*term.factors, pair[0])))
            else:
                terms.append(term)
        return terms

    def _is_certain(self, position: int) -> bool:
        return not (self.structure.noises_behind[position] or position in self.futures)

    def _scales(self, factor: int, other: int) -> bool:
        return self._is_certain(factor) and not (self._is_certain(other) and self.inputs[factor])

    def _factor_and_rest(self, first: int, second: int) -> tuple[int, int] | None:
        pairs = (first, second), (second, first)
        return next((pair for pair in pairs if self._scales(*pair)), None)


@lru_cache(maxsize=256)
def dependencies(structure: Structure) -> Dependencies:
    """The dependencies of a structure, shared by all the periods that have it."""
    return Dependencies(structure)


def evaluate(
    period: CompiledPeriod,
    graph: Dependencies,
    targets: Iterable[int],
    known: Mapping[int, Any],
    draw: Callable[..., Any] | None = None,
) -> dict[int, Any]:
    """The values of the `targets` and of the steps behind them, by position.

    Args:
        period: Supplies the constants and the distributions.
        graph: The dependencies of its structure.
        targets: The steps that are wanted.
        known: Values of steps, as arrays that broadcast together.
        draw: Gives the values of a noise that is not known, from its number and its arguments.
            An expectation is then its operand at those values.
    """
    steps, values = period.structure.steps, dict(known)
    with np.errstate(all="ignore"):
        for position in graph.behind(targets, known.__contains__):
            if position in values:
                continue
            operator, *operands = steps[position]
            if operator == "constant":
                values[position] = period.constants[operands[0]]
            elif operator == "number":
                values[position] = float(operands[0])
            elif operator == "noise" or operator in DRAWS:
                assert draw is not None
                noise = operands[0] if operator == "noise" else steps[operands[0]][1]
                values[position] = draw(noise, *(values[n] for n in operands[1:]))
            elif operator == "expectation":
                values[position] = values[operands[0]]
            else:
                values[position] = OPERATIONS[operator](*(values[n] for n in operands))
    return values


def signature(period: CompiledPeriod) -> tuple[Any, ...]:
    """A key that is equal for periods with the same model and the same numbers."""
    variables = period.variables
    arrays = variables.lower, variables.upper, variables.whole, *variables.ladders.values()
    numbers = tuple(period.constants), tuple(array.tobytes() for array in arrays)
    return period.structure, variables.names, numbers, tuple(map(id, period.noises))
