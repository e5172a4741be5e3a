"""A policy's exact sales and waste, from the distribution of the states that it visits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Floats
from sellby.methods.exact.coding import coded, distinct
from sellby.methods.exact.expectation import Expectations

# Gives a period's model, and the values of its variables at each row of some states.
Decide = Callable[[int, bool, Floats], tuple[CompiledPeriod, Floats]]
# States are followed up only once together they are this likely.
_UNLIKELY = 1e-9
_SETTLED, _CYCLES = 1e-7, 2_000


@dataclass(frozen=True)
class Occupancy:
    """Expected sales, waste and demand, and the least and greatest likely value of each entry."""

    sales: float
    waste: float
    demand: float
    lowest: Floats
    highest: Floats


class _Visited:
    """The states met in one period, with the outcomes and the moves of those followed up so far."""

    def __init__(self, size: int) -> None:
        self.states, self.outcomes = np.zeros((0, size)), np.zeros((0, 3))
        self.blocks: list[list[Any]] = []

    def numbers(self, states: Floats) -> Any:
        """The number of each of these states, which are added where they are new."""
        both, known = np.concatenate([self.states, states]), len(self.states)
        labels, examples = distinct([coded(column) for column in both.T], len(both))
        numbers = np.full(len(examples), -1)
        numbers[labels[:known]] = np.arange(known)
        new = numbers < 0
        numbers[new] = known + np.arange(new.sum())
        self.states = np.concatenate([self.states, both[examples[new]]])
        return numbers[labels[known:]]

    def follow_up(self, period: CompiledPeriod, points: Floats, after: "_Visited") -> None:
        """Work out the outcomes and moves of the states that have none yet."""
        first, structure = len(self.outcomes), period.structure
        model = Expectations(period, dict(enumerate([*points.T, *self.states[first:].T])))
        sums = [model.graph.terms(step) for step in structure.outcomes[:3]]
        self.outcomes = np.concatenate(
            [self.outcomes, _columns([sum(model.total(terms)) for terms in sums], len(points))]
        )
        terms = [
            t for t in model.graph.terms(structure.functions[0]) if t.atom in structure.futures
        ]
        found = model.values([step for term in terms for step in term.steps[1:]])
        weights = _columns([term.coefficient(found) for term in terms], len(points))
        for term, weight in zip(terms, weights.T, strict=True):
            chain = model.chain([], model.graph.operands(term.atom), len(points))
            numbers = after.numbers(_columns(chain.reached, chain.cases))
            share = weight / np.maximum(weights.sum(axis=1), 1e-300)
            self.blocks.append([first, share, chain.matrices, numbers])

    def moved(self, chances: Floats, size: int) -> Floats:
        """The chances of the next period's `size` states."""
        after = np.zeros(size)
        for first, share, matrices, numbers in self.blocks:
            moving = chances[first : first + len(share)] * share
            for matrix in matrices:
                moving = matrix.T @ moving
            after += np.bincount(numbers, moving, size)
        return after


def occupancy(decide: Decide, start: Floats, length: int, repeats: bool) -> Occupancy:
    """Follow a policy from `start` for `length` periods, or round that cycle if it `repeats`.

    The figures are totals in the first case, and in the second those of a period in the long run.
    """
    size = len(start)
    here, chances = _Visited(size), np.ones(1)
    here.numbers(start[None])
    periods = [_Visited(size) for _ in range(length if repeats else 0)]
    lowest, highest, before = start, start, np.zeros(0)
    for cycle in range(_CYCLES if repeats else 1):
        totals = np.zeros(3)
        for number in range(1, length + 1):
            after = periods[number % length] if repeats else _Visited(size)
            if chances[len(here.outcomes) :].sum() > _UNLIKELY:
                opening, new = not cycle and number == 1, here.states[len(here.outcomes) :]
                here.follow_up(*decide(number, opening, new), after)
            chances = _padded(chances, len(here.states))
            totals += chances[: len(here.outcomes)] @ here.outcomes
            chances, here = here.moved(chances, len(after.states)), after
            likely = here.states[chances > _UNLIKELY]
            lowest = np.minimum(lowest, likely.min(axis=0, initial=np.inf))
            highest = np.maximum(highest, likely.max(axis=0, initial=-np.inf))
        before = _padded(before, len(chances))
        if np.abs(chances - before).sum() < _SETTLED + 10 * _UNLIKELY * length:
            break
        # Averaging with the cycle before damps a chain that is nearly periodic.
        before = chances = (2 * chances + before) / 3 if cycle > size else chances
    sales, waste, demand = totals / (length if repeats else 1)
    return Occupancy(sales, waste, demand, lowest, highest)


def _columns(columns: list[Any], rows: int) -> Floats:
    return np.array([np.broadcast_to(column, rows) for column in columns]).reshape(-1, rows).T


def _padded(chances: Floats, size: int) -> Floats:
    return np.concatenate([chances, np.zeros(size - len(chances))])
