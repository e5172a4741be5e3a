"""One period's Bellman operator on a lattice of states:

    V(x) = max over decisions z of  r(x, z) + α·E[V′(next state)].

Every array here has a dimension for each variable and each entry of the state, of length 1 where
it does not depend on that one. The reward is kept as a sum of such arrays, and the next state is
split into parts that share no noise. A part that is merely carried over, as an order on its way
is, costs nothing. The maximum is then taken one variable at a time, over the arrays that hold it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import Term
from sellby.arrays import Floats, Indices
from sellby.errors import SolveError
from sellby.methods.exact.expectation import Chain, Expectations
from sellby.methods.menus import Menu, PastScale

Axes = tuple[Floats, ...]
# The worth of what is not allowed. It is finite, so that a chance of zero times it is zero.
FORBIDDEN = -1e100
# How far a constraint may be broken, and by what share of the rewards two decisions may differ
# and still earn the same. Dropping negligible outcomes moves a value by far less.
_SLACK, _TIE = 1e-9, 1e-8


@dataclass(frozen=True)
class Branch:
    """One `future_value` call: its weight, and the entries of its next state by their numbers."""

    weight: Any
    certain: dict[int, Any]
    random: list[tuple[list[int], Chain]]


class Bellman:
    """The operator of one period.

    Args:
        period: The compiled model.
        states: The values of each entry of the state.
        choices: The values of each variable.

    Attributes:
        reached: The values that each entry of the next state can take.
    """

    def __init__(self, period: CompiledPeriod, states: Axes, choices: Axes) -> None:
        self.period, self.states, self.choices = period, states, choices
        axes = (*choices, *states)
        self._shape = tuple(map(len, axes))
        inputs = dict(enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)))
        model = Expectations(period, inputs)
        terms = model.graph.terms(period.structure.functions[0])
        rewards = [term for term in terms if term.atom not in model.graph.futures]
        self._rewards: list[Any] = []
        self._branches: list[Branch] = []
        for future in period.structure.futures:
            if weights := [term for term in terms if term.atom == future]:
                self._branches.append(self._branch(model, weights, rewards))
        self._rewards += model.total(rewards)
        self._tie = _TIE * sum(_largest(part) for part in self._rewards)
        self._rewards = [np.where(np.isfinite(part), part, FORBIDDEN) for part in self._rewards]
        self._constrained = _limits(model)
        self._rewards = _combined(self._padded(x) for x in [*self._rewards, *self._constrained])
        self.reached = tuple(map(self._reached, range(len(states))))

    def _padded(self, part: Any) -> Floats:
        return np.reshape(part, np.shape(part) or (1,) * len(self._shape))

    def _branch(self, model: Expectations, weights: list[Term], rewards: list[Term]) -> Branch:
        """A call's next state. Those `rewards` that share its noises are averaged and removed."""
        noises, steps = model.graph.noises, model.graph.operands(weights[0].atom)
        known = [step for step in steps if not noises[step]]
        values = model.values([*known, *(step for term in weights for step in term.steps[1:])])
        certain = {n: self._padded(values[step]) for n, step in enumerate(steps) if step in known}
        random = []
        for group in model.groups([*steps, *(term.atom for term in rewards)]):
            if entries := [n for n, step in enumerate(steps) if noises[step] & group]:
                own = [term for term in rewards if noises[term.atom] & group]
                rewards[:] = [term for term in rewards if not noises[term.atom] & group]
                chain = model.chain([own], [steps[n] for n in entries])
                self._rewards += chain.means
                random.append((entries, chain))
        random.sort(key=lambda part: -math.prod(part[1].shape))
        return Branch(sum(term.coefficient(values) for term in weights), certain, random)

    def _reached(self, entry: int) -> Floats:
        found = [branch.certain.get(entry, np.zeros(0)).ravel() for branch in self._branches]
        for entries, chain in (part for branch in self._branches for part in branch.random):
            found += [chain.reached[entries.index(entry)]] if entry in entries else []
        values = np.unique(np.concatenate([np.zeros(0), *found]))
        return values[np.isfinite(values)]

    def backup(self, values: Floats | None, axes: Axes) -> Floats:
        """V on this period's states, from next period's `values` on its `axes`."""
        if values is None or len(self._branches) != 1:
            return self._maximise(self._parts(values, axes), None)
        rewards = list(self._rewards)
        future = self._future(self._branches[0], values, axes, rewards)
        return self._maximise([*rewards, future], None)

    def policy(self, values: Floats | None, axes: Axes) -> tuple[Floats, list[Any]]:
        """V, and for each variable the position in `choices` of its best value at each state.

        Of decisions that earn the same, the one with the lower values is taken.
        """
        bests: list[tuple[int, Any]] = []
        result = self._maximise(self._parts(values, axes), bests)
        count = len(self.choices)
        places: list[Any] = [0] * count + list(np.indices(self._shape[count:], sparse=True))
        for variable, best in reversed(bests):
            places[variable] = best[
                tuple(p if n > 1 else 0 for p, n in zip(places, best.shape, strict=True))
            ]
        return result, [np.broadcast_to(place, result.shape) for place in places[:count]]

    def worth(self, values: Floats | None, axes: Axes) -> Floats:
        """What each decision earns at each state, with a dimension for each variable first."""
        return np.broadcast_to(reduce(np.add, self._parts(values, axes)), self._shape)

    def rises(self, values: Floats | None, axes: Axes, variable: int) -> bool:
        """Whether at some state a variable's highest value earns more than the one below it."""
        parts = self._parts(values, axes)

        def held(place: int) -> Floats:
            cut = [x.take([place], variable) if x.shape[variable] > 1 else x for x in parts]
            return self._maximise(cut, None)

        several = len(self.choices[variable]) > 1
        return several and bool((held(-1) > held(-2) + 100 * self._tie).any())

    def wants_more(self, values: Floats | None, axes: Axes, variable: int) -> bool:
        """Whether a higher value of a variable might pay, or be allowed where nothing is."""
        if len(self.choices[variable]) < 2 or self.rises(values, axes, variable):
            return True
        parts = self._parts(values, axes) if self._constrained else []
        return bool(parts and (self._maximise(parts, None) <= FORBIDDEN).any())

    def require_reach(
        self, values: Floats | None, axes: Axes, menus: Mapping[int, Menu], names: Sequence[str]
    ) -> None:
        """Raise PastScale if an amount with no bound still pays at the end of its menu."""
        for n, menu in menus.items():
            at_end = menu.is_open and self.choices[n][-1] == menu.values[-1]
            if at_end and self.rises(values, axes, n):
                raise PastScale(names[n], float(menu.values[-1]))

    def _parts(self, values: Floats | None, axes: Axes) -> list[Floats]:
        """Arrays that add up to the worth of each decision at each state."""
        parts = list(self._rewards)
        if values is not None:
            parts += [self._future(branch, values, axes) for branch in self._branches]
        return parts

    def _future(
        self, branch: Branch, values: Floats, axes: Axes, rewards: list[Floats] | None = None
    ) -> Floats:
        """The weighted mean of V′. Its dimensions for the next state come last, and are used up.

        With `rewards`, a variable that is only carried over may be maximised out on the way, as an
        order with a lead time is. The rewards that hold it are then added, and taken off the list.
        """
        size, scalar = len(self._shape), np.size(branch.weight) == 1
        future = (values * np.ravel(branch.weight)[0] if scalar else values).reshape(
            (1,) * size + values.shape
        )
        for entries, chain in branch.random:
            places = [_place(axes[n], x) for n, x in zip(entries, chain.reached, strict=True)]
            carried = _carried(branch, chain, future.shape)
            for entry, dimension in carried.items():
                taken = _place(axes[entry], branch.certain[entry].ravel())
                future = future.take(taken, size + entry).swapaxes(dimension, size + entry)
            best_of: list[int] = []
            if (
                rewards
                and scalar
                and len(branch.random) == 1
                and len(carried) == len(branch.certain)
            ):
                best_of, future = self._absorbed(future, chain, rewards)
            future = _averaged(future, chain, [size + n for n in entries], places, best_of)
            branch = Branch(
                branch.weight,
                {n: x for n, x in branch.certain.items() if n not in carried},
                branch.random,
            )
        for entry, value in branch.certain.items():
            taken = _place(axes[entry], value).reshape(value.shape + (1,) * len(axes))
            future = np.take_along_axis(future, taken, size + entry)
        future = future.reshape(future.shape[:size])
        return future if scalar else future * branch.weight

    def _absorbed(
        self, future: Floats, chain: Chain, rewards: list[Floats]
    ) -> tuple[list[int], Floats]:
        """The variables whose rewards fit into `future`, and `future` with those rewards added."""
        size = len(self._shape)
        room = np.where(np.greater(chain.shape or 1, 1), 1, future.shape[:size])
        outside = [part for part in rewards if np.greater(part.shape, room).any()]
        variables = [
            n
            for n in range(len(self.choices))
            if room[n] > 1 and all(part.shape[n] == 1 for part in outside)
        ]
        for position in reversed(range(len(rewards))):
            if any(rewards[position].shape[n] > 1 for n in variables):
                part = rewards.pop(position)
                future = future + part.reshape(part.shape + (1,) * (future.ndim - size))
        return variables, future

    def _maximise(self, parts: list[Floats], bests: list[tuple[int, Any]] | None) -> Floats:
        count = len(self.choices)
        left = {n for n in range(count) if any(part.shape[n] > 1 for part in parts)}
        while left:
            holding = {n: [part for part in parts if part.shape[n] > 1] for n in left}
            variable = min(left, key=lambda n: (_joint_size(holding[n]), n))
            worth = reduce(np.add, sorted(holding[variable], key=np.size))
            best = worth.max(axis=variable, keepdims=True)
            if bests is not None:
                first = (worth >= best - self._tie).argmax(axis=variable, keepdims=True)
                bests.append((variable, first.astype(np.min_scalar_type(worth.shape[variable]))))
            parts = [best, *(part for part in parts if part.shape[variable] == 1)]
            left.remove(variable)
        total = reduce(np.add, sorted(parts, key=np.size))[(0,) * count]
        result = np.array(np.broadcast_to(total, self._shape[count:]), order="C")
        if np.isnan(result).any():
            raise SolveError(f"{self.period.where}: the objective is not a number at some stock")
        result[result < FORBIDDEN * 1e-50] = FORBIDDEN
        return result


def _limits(model: Expectations) -> list[Floats]:
    """For each constraint, an array that is 0 where it holds and FORBIDDEN elsewhere."""
    structure = model.period.structure
    values, limits = model.values(structure.functions[1:]), []
    for step, equal in zip(structure.functions[1:], structure.equalities, strict=True):
        excess = np.abs(values[step]) if equal else values[step]
        if not np.all(holds := excess <= _SLACK):
            limits.append(np.where(holds, 0.0, FORBIDDEN))
    return limits


def _largest(part: Any) -> float:
    return float(np.max(np.abs(part), where=np.isfinite(part), initial=0.0))


def _joint_size(parts: Sequence[Floats]) -> int:
    return math.prod(map(max, zip(*(part.shape for part in parts), strict=True)))


def _combined(parts: Iterable[Floats]) -> list[Floats]:
    """The same sum in fewer arrays, none of them larger than before."""
    combined: list[Floats] = []
    for part in sorted(parts, key=np.size, reverse=True):
        hosts = [n for n, host in enumerate(combined) if _joint_size([host, part]) == host.size]
        if hosts:
            combined[hosts[-1]] = combined[hosts[-1]] + part
        else:
            combined.append(part)
    return combined


def _place(axis: Floats, values: Any) -> Indices:
    """Where the values stand on an axis. One that is past an end counts as that end."""
    return np.minimum(axis.searchsorted(values), len(axis) - 1)


def _carried(branch: Branch, chain: Chain, shape: Sequence[int]) -> Mapping[int, int]:
    """The certain entries that each follow one dimension, which nothing else has taken up yet."""
    carried: dict[int, int] = {}
    for entry, value in branch.certain.items():
        own = [dimension for dimension, length in enumerate(value.shape) if length > 1]
        used = [chain.shape or (1,) * len(value.shape), shape]
        if len(own) == 1 and own[0] not in carried.values() and all(x[own[0]] == 1 for x in used):
            carried[entry] = own[0]
    return carried


def _averaged(
    future: Floats, chain: Chain, outputs: list[int], places: list[Indices], best_of: list[int]
) -> Floats:
    """`future` with its dimensions `outputs` averaged out by a chain, whose inputs replace them.

    The greatest mean is then taken along the dimensions `best_of`.
    """
    inputs = [dimension for dimension, length in enumerate(chain.shape) if length > 1]
    shared = [dimension for dimension in inputs if future.shape[dimension] > 1]
    own = [dimension for dimension in inputs if dimension not in shared]
    rest = [dimension for dimension in range(future.ndim) if dimension not in inputs + outputs]
    rest.sort(key=lambda dimension: dimension not in best_of)
    batch, cases = math.prod(future.shape[n] for n in shared), len(places[0])
    met = future.transpose(outputs + shared + own + rest)[tuple(places)].reshape(cases, batch, -1)
    if shared:
        # Inputs that an earlier part also has, such as a neighbour's price, are matched one to one.
        chances = chain.average(np.eye(cases)).reshape(*(chain.shape[n] for n in inputs), cases)
        chances = chances.transpose(*map(inputs.index, shared + own), len(inputs))
        mean = chances.reshape(batch, -1, cases) @ np.ascontiguousarray(met.swapaxes(0, 1))
    elif best_of:
        mean = chain.best_average(
            met.reshape(cases, math.prod(future.shape[n] for n in best_of), -1)
        )
    else:
        mean = chain.average(met[:, 0])
    lengths = [chain.shape[n] for n in shared + own]
    lengths += [1 if n in best_of else future.shape[n] for n in rest]
    mean = mean.reshape(lengths + [1] * len(outputs))
    return mean.transpose(np.argsort(shared + own + rest + outputs))
