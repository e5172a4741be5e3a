"""From a period's tape to a short list of instructions for the native simulator.

An instruction reads up to three registers and writes one, and a register holds one number for each
of many paths. Everything that is linear is folded, with the period's constants, into the
instruction that uses it. Serving one kind of customer at one age is then two instructions:

    RAMP  r9 = max(1·r2 − 1·r7 + 0, 0)      the stock left
    RAMP  r8 = max(1·r7 − 1·r2 + 0, 0)      the customers left
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import OPERATIONS, Dependencies

LINEAR, RAMP, PRODUCT, RATIO, POWER, COUNT, BINOMIAL, FUNCTION = range(8)
FUNCTIONS = ("step", "abs", "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "atan")
_OF_TWO = {"product": PRODUCT, "ratio": RATIO, "power": POWER}
_DRAWS = {"count": COUNT, "binomial": BINOMIAL}

# A coefficient for each register, and a constant under the key None.
Affine = dict[int | None, float]


@dataclass(frozen=True)
class Routine:
    """Instructions, as rows of (operation, target, three sources) and of three numbers.

    Attributes:
        outputs: The register that holds each step that was asked for.
        ends: For each of those steps, how many instructions it takes to reach it.
        registers: How many registers are used.
        constants: The period's constants that were folded in, by their positions.
    """

    code: list[list[int]]
    numbers: list[tuple[float, float, float]]
    outputs: list[int]
    ends: list[int]
    registers: int
    constants: Mapping[int, float]


def translate(
    period: CompiledPeriod,
    graph: Dependencies,
    targets: Sequence[int],
    given: Mapping[int, Affine],
    free: int,
) -> Routine:
    """The routine that works out the steps `targets` at one draw of the noise, with V as zero.

    Args:
        period: The compiled model.
        graph: The dependencies of its structure.
        targets: The steps that are wanted, in the order in which they are to be reached.
        given: The steps that are inputs. A count that is not among them is drawn by an
            instruction, at the level that its noise is given.
        free: The first register that holds no input.
    """
    writer, outputs, ends = _Writer(period, given, free), [], []
    for target in targets:
        for position in graph.behind([target], writer.is_known):
            writer.add(position)
        outputs.append(writer.register(target))
        ends.append(len(writer.code))
    return _with_registers_reused(writer, outputs, ends, free)


class _Writer:
    def __init__(self, period: CompiledPeriod, given: Mapping[int, Affine], free: int) -> None:
        self.code: list[list[int]] = []
        self.numbers: list[tuple[float, float, float]] = []
        self.folded: dict[int, float] = {}
        self._steps, self._constants = period.structure.steps, period.constants
        self._forms, self._free = dict(given), free
        self._forms |= {position: {} for position in period.structure.futures}
        self.is_known = self._forms.__contains__

    def add(self, position: int) -> None:
        if position not in self._forms:
            self._forms[position] = self._form(*self._steps[position])

    def register(self, position: int) -> int:
        """A register that holds the step, which is written now if none does."""
        form = self._forms[position]
        if len(form) != 1 or None in form or next(iter(form.values())) != 1:
            form = self._forms[position] = self._linear(LINEAR, form)
        return next(iter(form)) or 0

    def _form(self, operator: str, *operands: int) -> Affine:
        if operator == "number":
            return {None: operands[0]}
        if operator == "constant":
            return {None: self.folded.setdefault(operands[0], self._constants[operands[0]])}
        forms = [self._forms[operand] for operand in operands]
        numbers = [form.get(None, 0.0) if form.keys() <= {None} else None for form in forms]
        if operator in ("sum", "expectation"):
            total: Affine = {}
            for form in forms:
                for register, weight in form.items():
                    total[register] = total.get(register, 0.0) + weight
            return {register: weight for register, weight in total.items() if weight}
        if operator == "negative":
            return _scaled(forms[0], -1.0)
        if operator == "product" and numbers != [None, None]:
            factor = 0 if numbers[0] is not None else 1
            return _scaled(forms[1 - factor], numbers[factor] or 0.0)
        if operator == "ratio" and numbers[1]:
            return _scaled(forms[0], 1 / numbers[1])
        if None not in numbers:
            with np.errstate(all="ignore"):
                return {None: float(OPERATIONS[operator](*numbers))}
        if operator == "positive_part":
            return self._linear(RAMP, forms[0])
        operation = (_OF_TWO | _DRAWS).get(operator) or FUNCTION + FUNCTIONS.index(operator)
        return self._write(operation, [self.register(operand) for operand in operands])

    def _linear(self, operation: int, form: Affine) -> Affine:
        terms = [(register, weight) for register, weight in form.items() if register is not None]
        while len(terms) > 2:
            (first, a), (second, b) = terms.pop(), terms.pop()
            self._write(LINEAR, [first, second], (a, b, 0.0))
            terms.append((self.code[-1][1], 1.0))
        (first, a), (second, b) = [*terms, (0, 0.0), (0, 0.0)][:2]
        return self._write(operation, [first, second], (a, b, form.get(None, 0.0)))

    def _write(
        self, operation: int, sources: list[int], numbers: tuple[float, float, float] = (0, 0, 0)
    ) -> Affine:
        target = self._free + len(self.code)
        self.code.append([operation, target, *sources, 0, 0][:5])
        self.numbers.append(numbers)
        return {target: 1.0}


def _scaled(form: Affine, factor: float) -> Affine:
    return {register: factor * weight for register, weight in form.items()} if factor else {}


def _with_registers_reused(
    writer: _Writer, outputs: list[int], ends: list[int], free: int
) -> Routine:
    """Few registers stay in the cache. None is both read and written, so that loops vectorise."""
    last = {source: line for line, row in enumerate(writer.code) for source in row[2:]}
    last |= dict.fromkeys(outputs, len(writer.code))
    renamed, spare, used, code = {n: n for n in range(free)}, [free], free + 1, []
    for line, (operation, target, *sources) in enumerate(writer.code):
        if not spare:
            spare, used = [used], used + 1
        renamed[target] = spare.pop()
        code.append([operation, renamed[target], *(renamed[source] for source in sources)])
        spare += [renamed[n] for n in set(sources) if n >= free and last[n] == line]
    return Routine(code, writer.numbers, [renamed[n] for n in outputs], ends, used, writer.folded)
