"""The values that each decision may take, whatever the state.

A variable that only records another's value, as a binary does for a delivery fee, is no decision
of its own. It *follows* that one: at each value it is set to whatever is allowed and earns most.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.components import Variables
from sellby.algebra.numeric import Term, dependencies, evaluate
from sellby.algebra.tape import Structure
from sellby.arrays import Floats
from sellby.errors import InputError, SolveError

# How far a constraint may be broken and still hold.
SLACK = 1e-9
# A continuous price is tried at this many values, and a continuous amount at this many or more.
_PRICES, _AMOUNTS = 65, 20_000
_COMBINATIONS = 4_000_000


class Unlisted(Exception):
    """A variable's values cannot be listed. The message says why."""


class PastScale(Unlisted):
    """The amount `name`, which has no bound, still pays at the `end` of its values."""

    def __init__(self, name: str, end: float) -> None:
        super().__init__(f"`{name}` still pays at {end:g}; give it a bound, or raise its `upto`")
        self.name, self.end = name, end


@dataclass(frozen=True)
class Menu:
    """The allowed values of one variable, in rising order.

    Attributes:
        followers: For each variable that follows this one, its value at each of `values`.
        rewards: The part of the objective that depends on these variables alone.
        is_tied: Whether a constraint outside the menu holds both this variable and another.
        is_open: Whether the values end at the variable's scale, and larger ones are allowed.
    """

    values: Floats
    rewards: Floats
    followers: dict[int, Floats] = field(default_factory=dict)
    is_tied: bool = False
    is_open: bool = False

    @property
    def last_jump(self) -> int:
        """The position from which the values are evenly spaced and the rewards concave."""
        gaps, gains = np.diff(self.values), np.diff(self.rewards)
        uneven = np.abs(np.diff(gaps)) > 1e-6 * gaps[1:]
        convex = np.diff(gains) > 1e-9 * np.abs(self.rewards).max()
        return int(np.flatnonzero(uneven | convex).max(initial=-1)) + 1


@dataclass(frozen=True)
class _Group:
    followers: tuple[int, ...]
    terms: tuple[Term, ...]
    constraints: tuple[int, ...]
    is_tied: bool


def menus(period: CompiledPeriod) -> tuple[dict[int, Menu], list[int]]:
    """A menu for each variable that follows no other, and the constraints that they leave open.

    Constraints are counted from 0. A continuous variable is listed on a fine grid.
    """
    variables = period.variables
    flags = (tuple(x.tolist()) for x in (variables.lower < variables.upper, variables.discrete))
    groups = _groups(period.structure, *flags)
    closed = {row for group in groups.values() for row in group.constraints}
    rows = [row for row in range(len(period.structure.equalities)) if row not in closed]
    return {column: _menu(period, column, group) for column, group in groups.items()}, rows


def listed(variables: Variables, column: int, most: float = math.inf) -> Floats:
    """One variable's values. With no upper bound they end at its scale, or else at `most`."""
    low, high = variables.lower[column], variables.upper[column]
    if column in variables.ladders and low < high:
        rungs = variables.ladders[column]
        return rungs[(rungs >= low - SLACK) & (rungs <= high + SLACK)]
    if high == math.inf:
        high = max(low, most if np.isnan(variables.scale[column]) else variables.scale[column])
    if not np.isfinite(high - low):
        raise Unlisted(f"`{variables.names[column]}` has no bounds")
    if low == high:
        return np.array([low])
    if column in variables.prices and not variables.whole[column]:
        return np.linspace(low, high, _PRICES)
    step = 10.0 ** math.floor(math.log10((high - low) / _AMOUNTS))
    if variables.whole[column]:
        step, low, high = 1.0, math.ceil(low - SLACK), math.floor(high + SLACK)
        if high - low > _COMBINATIONS:
            raise Unlisted(f"`{variables.names[column]}` has over {_COMBINATIONS:,} values")
    return np.minimum(np.round(low + step * np.arange((high - low) / step + 1e-6), 12), high)


@lru_cache(maxsize=256)
def _groups(
    structure: Structure, free: tuple[bool, ...], discrete: tuple[bool, ...]
) -> dict[int, _Group]:
    graph, fixed = dependencies(structure), {n for n, varies in enumerate(free) if not varies}
    rows = dict(enumerate(structure.functions[1:]))
    parts: dict[Term | int, tuple[int, ...]] = {row: (step,) for row, step in rows.items()}
    parts |= {term: term.steps for term in graph.terms(structure.functions[0])}
    inputs = {
        part: frozenset().union(*(graph.inputs[step] for step in steps)) - fixed
        for part, steps in parts.items()
    }
    own = [
        part
        for part, steps in parts.items()
        if inputs[part].isdisjoint(graph.stocks)
        and not any(structure.noises_behind[step] or step in graph.futures for step in steps)
    ]
    leading = {n for n, is_discrete in enumerate(discrete) if not is_discrete}
    leading = leading.union(*(inputs[part] for part in parts if part not in own))
    leading = leading.union(*(graph.inputs[step] for step in structure.futures))
    followers: dict[int, set[int]] = {n: set() for n in graph.variables if n in leading}
    waiting = set(graph.variables) - leading
    while waiting:
        linked = {min(waiting)}
        while (
            more := {n for p in own if (inputs[p] & linked) - leading for n in inputs[p]} - linked
        ):
            linked |= more
        waiting -= linked
        if len(leaders := linked & leading) == 1:
            followers[leaders.pop()] |= linked - leading
        else:
            followers |= {n: set() for n in linked - leading}
    groups = {}
    for leader, led in sorted(followers.items()):
        inside = [part for part in own if inputs[part] and inputs[part] <= {leader, *led}]
        outside = [inputs[row] - set(graph.stocks) for row in rows if row not in inside]
        groups[leader] = _Group(
            tuple(sorted(led)),
            tuple(part for part in inside if isinstance(part, Term)),
            tuple(part for part in inside if isinstance(part, int)),
            any(leader in held and len(held) > 1 for held in outside),
        )
    return groups


def _menu(period: CompiledPeriod, column: int, group: _Group) -> Menu:
    variables, structure = period.variables, period.structure
    # With no bound and no scale, an amount is tried up to twice the widest range of the state.
    widest = np.max(period.states.upper - period.states.lower, initial=0)
    values = listed(variables, column, 2 * widest or math.inf)
    is_open = variables.upper[column] == math.inf
    if not group.terms and not group.constraints:
        return Menu(values, np.zeros(len(values)), {}, group.is_tied, is_open)
    others = [listed(variables, n, np.abs(values).max()) for n in group.followers]
    if len(values) * math.prod(map(len, others)) > _COMBINATIONS:
        raise Unlisted(f"`{variables.names[column]}` has too many variables tied to it")
    grids = [grid.ravel() for grid in np.meshgrid(*others, indexing="ij")]
    known = {**dict(enumerate(variables.lower)), column: values[:, None]}
    known |= dict(zip(group.followers, grids, strict=True))
    targets = [structure.functions[row + 1] for row in group.constraints]
    targets += [step for term in group.terms for step in term.steps]
    found = evaluate(period, dependencies(structure), targets, known)
    rewards = np.zeros((len(values), math.prod(map(len, others))))
    rewards += sum(term.coefficient(found) * found[term.atom] for term in group.terms)
    for row in group.constraints:
        excess = found[structure.functions[row + 1]]
        holds = (np.abs(excess) if structure.equalities[row] else excess) <= SLACK
        rewards = np.where(holds, rewards, -np.inf)
    rewards[~np.isfinite(rewards)] = -np.inf
    best, allowed = rewards.argmax(axis=1), np.isfinite(rewards).any(axis=1)
    if not allowed.any():
        names = ", ".join(f"`{structure.names[row + 1]}`" for row in group.constraints)
        fault = f"no value of `{variables.names[column]}` meets {names or 'its bounds'}"
        raise SolveError(f"{period.where}: the problem is infeasible: {fault}; relax it")
    followers = {n: grid[best[allowed]] for n, grid in zip(group.followers, grids, strict=True)}
    for n, listing in zip(group.followers, others, strict=True):
        if variables.upper[n] == math.inf and followers[n].max() == listing[-1]:
            raise Unlisted(f"`{variables.names[n]}` has no upper bound")
    earned = rewards.max(axis=1)[allowed]
    is_open = is_open and values[allowed][-1] == values[-1]
    return Menu(values[allowed], earned, followers, group.is_tied, is_open)


def require_discount(period: CompiledPeriod) -> None:
    """Raise InputError unless V's weights add up to the problem's discount at any state."""
    structure, graph = period.structure, dependencies(period.structure)
    terms = [term for term in graph.terms(structure.functions[0]) if term.atom in structure.futures]
    ends = [(listed(period.variables, n, 1.0)[[0, -1]]) for n in graph.variables]
    known = dict(enumerate([*ends, *np.column_stack([period.states.lower, period.states.upper])]))
    found = evaluate(period, graph, [step for term in terms for step in term.steps[1:]], known)
    weights, wanted = (
        np.ravel(sum(t.coefficient(found) for t in terms)),
        period.horizon.problem.discount,
    )
    for weight in weights[np.abs(weights - wanted) > 1e-6]:
        fault = f"the objective weights future_value() by {weight:.4g} in all"
        raise InputError(f"{period.where}: {fault}; here that must be the discount, {wanted:g}")
