"""The exact method's answers: read from the lattice, or worked out afresh for a state off it."""

import math
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError, SolveError
from sellby.methods.exact import ranges as sizing
from sellby.methods.exact.bellman import FORBIDDEN, Axes, Bellman
from sellby.methods.exact.coding import coded, distinct
from sellby.methods.exact.ranges import Ranges
from sellby.methods.exact.tabulation import Periods
from sellby.values.lattice import Lattice, places

# The memory that working out a state off the lattice may take, in bytes.
_MEMORY = 2e9
# Decisions are kept for this many states, over all periods.
_KEPT = 20_000_000
_FEW_STATES = 30_000


class OffLattice(InputError):
    """A state is too far off the lattice to be worked out from it."""


class Answers:
    """Decisions and values at any whole state, from the `tables` that were made on `ranges`.

    A state off the lattice, such as a glut, soon leads back onto it. The states in between are
    listed and solved backwards from there, so the answer is as exact as any other. `gain` is
    the average profit of a period where the horizon is infinite and there is no discount.
    """

    def __init__(
        self, periods: Periods, ranges: Ranges, tables: dict[int, Lattice], gain: float | None
    ) -> None:
        self.periods, self.ranges, self.tables, self._gain = periods, ranges, tables, gain or 0.0
        self._policies: dict[int, tuple[Axes, Floats, list[Floats]]] = {}

    def decide(self, number: int, opening: bool, states: Floats) -> tuple[Floats, Floats]:
        """The best point and V at each row of `states`. V is FORBIDDEN where nothing is allowed."""
        found, inside = places(self.ranges.axes, states)
        inside &= not opening and number in self.tables
        count = self.periods.kind(number, opening)[0].structure.variables
        points, values = np.empty((len(states), count)), np.empty(len(states))
        if inside.any():
            at = tuple(place[inside] for place in found)
            points[inside], values[inside] = _read(*self._policy(number), at)
        if not inside.all():
            points[~inside], values[~inside] = self._afresh(number, opening, states[~inside])
        return points, values

    def values(self, number: int, states: Floats) -> Floats:
        """V at each row of `states`, in a period that has a table."""
        found, inside = places(self.ranges.axes, states)
        values = np.array(np.broadcast_to(self.tables[number].values[found], len(states)))
        if not inside.all():
            outside = states[~inside]
            labels, examples = distinct([coded(entry) for entry in outside.T], len(outside))
            worth = self._afresh(number, False, outside[examples])[1]
            values[~inside] = self._relative(number, worth)[labels]
        return values

    def require_feasible(self, number: int, opening: bool, states: Floats, values: Floats) -> None:
        """Raise SolveError for the first of the `states` at which nothing is allowed."""
        period = self.periods.models.compiled(number, opening)
        for state in states[values <= FORBIDDEN]:
            names = " and ".join(f"`{name}`" for name in period.structure.names[1:4])
            fault = f"no decisions meet {names or 'the constraints'}, in this period and all later"
            raise SolveError(f"{period.place(state)}: is infeasible: {fault}; loosen a constraint")

    def listed(
        self, number: int, opening: bool, state: Floats, held: dict[int, float]
    ) -> tuple[Floats, Floats]:
        """The allowed points at one state, with some columns `held`, and what each earns.

        Amounts run to twice their caps where that is cheap, which shows that the caps do not bind.
        """
        axes, (period, menus) = tuple(state[:, None]), self.periods.kind(number, opening)
        caps = self._uncapped(number, opening, axes)[0]
        reach = 2 if self.ranges.states <= _FEW_STATES else 1
        options = sizing.choices(period, menus, {name: reach * cap for name, cap in caps.items()})
        options = tuple(np.array([held[n]]) if n in held else x for n, x in enumerate(options))
        operator = Bellman(period, axes, options)
        values = operator.worth(*self._future(number, operator, 0)).ravel()
        points = np.stack(np.meshgrid(*options, indexing="ij"), axis=-1).reshape(len(values), -1)
        allowed = values > FORBIDDEN * 1e-50
        return points[allowed], values[allowed]

    def opening_caps(self) -> dict[str, float]:
        """The caps that the first decision needs."""
        start = tuple(self.periods.horizon.initial_stock[:, None])
        caps, operator, future, after = self._uncapped(1, True, start)
        period, menus = self.periods.kind(1, True)
        operator.require_reach(future, after, menus, period.variables.names)
        return caps

    def _uncapped(
        self, number: int, opening: bool, axes: Axes
    ) -> tuple[dict[str, float], Bellman, Floats | None, Axes]:
        """Caps that hold no decision back at these states, the operator, and the V after it."""
        (period, menus), caps = self.periods.kind(number, opening), self.ranges.caps
        while True:
            operator, raised = self._operator(number, opening, axes, caps), dict(caps)
            future = self._future(number, operator, 0)
            for column, menu in menus.items():
                cap = caps.get(name := period.variables.names[column], np.inf)
                if cap < menu.values[-1] and operator.wants_more(*future, column):
                    raised[name] = sizing.raised_cap(menu, cap)
            if raised == caps:
                return caps, operator, *future
            caps = raised

    def _policy(self, number: int) -> tuple[Axes, Floats, list[Floats]]:
        if number not in self._policies:
            if len(self._policies) * self.ranges.states > _KEPT:
                del self._policies[next(iter(self._policies))]
            operator = self.periods.operator(number, self.ranges)
            future = self.tables.get(self.periods.horizon.after(number))
            best = operator.policy(future.values if future else None, self.ranges.axes)
            self._policies[number] = operator.choices, *best
        return self._policies[number]

    def _afresh(self, number: int, opening: bool, states: Floats) -> tuple[Floats, Floats]:
        axes = tuple(np.unique(entry) for entry in states.T)
        if math.prod(map(len, axes)) > max(8 * len(states), 2 * self.ranges.states, 10_000):
            order = np.argsort(states[:, np.argmax([len(axis) for axis in axes])], kind="stable")
            halves = [self._afresh(number, opening, states[x]) for x in np.array_split(order, 2)]
            points, values = (np.concatenate(x)[order.argsort()] for x in zip(*halves, strict=True))
            return points, values
        _, operator, future, after = self._uncapped(number, opening, axes)
        best = operator.policy(future, after)
        return _read(operator.choices, *best, places(axes, states)[0], len(states))

    def _operator(self, number: int, opening: bool, axes: Axes, caps: dict[str, float]) -> Bellman:
        period, menus = self.periods.kind(number, opening)
        options = sizing.choices(period, menus, caps)
        if sizing.cost([(period, options)], Ranges(axes), 0).memory > _MEMORY:
            raise self._too_far(number)
        return Bellman(period, axes, options)

    def _future(self, number: int, operator: Bellman, depth: int) -> tuple[Floats | None, Axes]:
        """V after period `number`, on axes that hold all that the operator reaches."""
        after, own = self.periods.horizon.after(number), self.ranges.axes
        if number == self.periods.horizon.periods:
            return None, own
        axes = tuple(
            np.unique(np.clip(x, own[n][0], own[n][-1])) if n in self.ranges.drifting else x
            for n, x in enumerate(operator.reached)
        )
        if all(np.isin(x, axis).all() for x, axis in zip(axes, own, strict=True)):
            return self.tables[after].values, own
        if depth > 3 * len(own) + 30:
            raise self._too_far(number)
        following = self._operator(after, False, axes, self.ranges.caps)
        values = following.backup(*self._future(after, following, depth + 1))
        return self._relative(after, values), axes

    def _relative(self, number: int, values: Floats) -> Floats:
        """With no discount and no end, each cycle's average profit is taken off at its start."""
        return values - self._gain * (number == 1) * self.periods.horizon.length

    def _too_far(self, number: int) -> OffLattice:
        fault = "is too far past the states that were solved to be worked out exactly"
        mend = "solve with it as initial_stock, or with --method lookahead"
        return OffLattice(f"{self.periods.horizon.where(number)}: stock: {fault}; {mend}")


def _read(
    choices: Axes, values: Floats, best: list[Any], at: tuple[Any, ...], rows: int = 1
) -> tuple[Floats, Floats]:
    rows = len(at[0]) if at else rows
    columns = [np.broadcast_to(x[place[at]], rows) for x, place in zip(choices, best, strict=True)]
    return np.column_stack(columns), np.broadcast_to(values[at], rows)
