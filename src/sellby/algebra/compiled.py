"""A period after its formulation has run: all that the engine knows of it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sellby.algebra.tape import record
from sellby.arrays import Flags, Floats
from sellby.modelling.horizon import Horizon
from sellby.problem.pattern import Place

_KEEP_WHOLE = ("sum", "product", "negative", "abs", "positive_part")


@dataclass(frozen=True)
class States:
    """The declared range of each entry of the state, and which entries are whole."""

    lower: Floats
    upper: Floats
    whole: Flags

    @property
    def sizes(self) -> Floats:
        """How far each entry reaches from zero."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))


class CompiledPeriod:
    """One period's model as data.

    Attributes:
        structure, constants, variables, open: See `tape.record`.
        states: The state's ranges. `inferred` marks entries whose wholeness `Models` works out.
        state_keys: The keys that the formulation gave to `period.stock`.
        noises: The distribution of each noise.
        shareable: Whether it was made without its number, and so serves every period like it.
        knows_opening: Whether the model asked if it is the opening decision.
    """

    def __init__(
        self, horizon: Horizon, number: int, opening: bool, left: Sequence[Place] = ()
    ) -> None:
        built = horizon.build(number, opening, left)
        declared = built.declared
        self.horizon, self.number, self.opening = horizon, number, opening
        self.shareable = not (declared.knows_number or horizon.customize)
        self.knows_opening = declared.knows_opening
        self.structure, constants, self.variables, self.open = record(built)
        self.constants, self.noises = list(constants), [law for _, law in declared.noises]
        ranges = np.array([(x.lower, x.upper, x.whole) for x in declared.states], dtype=float)
        lower, upper, whole = ranges.reshape(-1, 3).T
        self.state_keys = list(declared.stock) if declared.states else []
        self.states, self.inferred = States(lower, upper, whole > 0), declared.inferred

    @property
    def where(self) -> str:
        """The problem and the period, as a message names them."""
        return self.horizon.where(self.number)

    def renumbered(self, number: int, opening: bool) -> Self:
        """The same model as that of another period."""
        other = copy.copy(self)
        other.number, other.opening = number, opening
        return other

    def with_numbers(self, numbers: Any) -> Self:
        """The model with values, or arrays of values, for the `numbers` that were left open."""
        other = copy.copy(self)
        other.constants = list(self.constants)
        for constant, position in self.open.constants.items():
            other.constants[constant] = numbers[position]
        return other

    def place(self, stock: Floats) -> str:
        """The period and a stock, as a message names them."""
        shown = stock[: self.structure.stocks]
        return f"{self.where}, stock [{', '.join(f'{x:.6g}' for x in shown)}]"

    def stays_whole(self, whole: Flags) -> Flags:
        """Which entries of the next state must be whole, if those marked `whole` are now."""
        variables, steps = self.variables, []
        fixed = (variables.lower == variables.upper) & (np.nan_to_num(variables.lower) % 1 == 0)
        listed = variables.flags(n for n, rungs in variables.ladders.items() if not any(rungs % 1))
        leaves = {
            "variable": variables.whole | fixed | listed,
            "stock": whole,
            "noise": [law.whole for law in self.noises],
            "constant": [number % 1 == 0 for number in self.constants],
        }
        for operator, *operands in self.structure.steps:
            if operator in leaves:
                steps.append(bool(leaves[operator][operands[0]]))
            elif operator in _KEEP_WHOLE:
                steps.append(all(steps[n] for n in operands))
            else:
                steps.append(operator in ("number", "count", "binomial"))
        branches = [[steps[n] for n in branch] for branch in self.structure.transitions]
        return np.asarray(np.all([[True] * len(whole), *branches], axis=0), dtype=bool)
