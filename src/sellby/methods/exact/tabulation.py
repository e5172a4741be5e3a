"""The exact method's tables, on ranges that grow until they are wide enough."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import signature
from sellby.arrays import Floats
from sellby.methods.backward import backward_induction
from sellby.methods.exact import ranges as sizing
from sellby.methods.exact.bellman import FORBIDDEN, Axes, Bellman
from sellby.methods.exact.iteration import fixed_point
from sellby.methods.exact.ranges import Cost, Ranges
from sellby.methods.menus import Menu, menus
from sellby.methods.method import Progress
from sellby.methods.models import Models
from sellby.values.lattice import Lattice, places

# The stopping bounds, as shares of the value, at which the caps are first tested and finally are.
_ROUGH, _FINE = 1e-2, 2e-6


@dataclass(frozen=True)
class Tabulation:
    """Tables by period. With an infinite horizon, the stopping bound and any average profit too."""

    tables: dict[int, Lattice]
    stopping_bound: float | None = None
    gain: float | None = None
    converged: bool = True


class Periods:
    """A problem's periods, with one set of menus and one operator for those that are alike.

    By name, `reach` says how far the menu of an amount goes where its own scale is too small.
    """

    def __init__(self, models: Models, reach: Mapping[str, float]) -> None:
        self.models, self.horizon, self._reach = models, models.horizon, reach
        self.numbers = range(2 if self.horizon.periods else 1, self.horizon.length + 1)
        self._kinds: dict[Any, tuple[CompiledPeriod, dict[int, Menu]]] = {}
        self._keys: dict[tuple[int, bool], Any] = {}
        self._operators: dict[Any, Bellman] = {}
        self._built_on: Ranges | None = None

    def kind(self, number: int, opening: bool = False) -> tuple[CompiledPeriod, dict[int, Menu]]:
        """The model of the first period like this one, and its menus."""
        if (number, opening) not in self._keys:
            period = self.models.compiled(number, opening)
            key = self._keys[number, opening] = signature(period)
            if key not in self._kinds:
                own, further = period.variables, copy.copy(period)
                reach = [self._reach.get(name, np.nan) for name in own.names]
                further.variables = replace(own, scale=np.fmax(own.scale, reach))
                self._kinds[key] = period, menus(further)[0]
        return self._kinds[self._keys[number, opening]]

    def distinct(self, opening: bool) -> list[tuple[CompiledPeriod, dict[int, Menu]]]:
        """Each kind of tabulated period once, and the opening if that is asked for."""
        kinds = [self.kind(1, True)] * opening + [self.kind(number) for number in self.numbers]
        return list({id(kind): kind for kind in kinds}.values())

    def options(self, caps: dict[str, float], opening: bool) -> list[tuple[CompiledPeriod, Axes]]:
        """Those periods, each with the values of its variables under the caps."""
        return [(x, sizing.choices(x, own, caps)) for x, own in self.distinct(opening)]

    def operator(self, number: int, ranges: Ranges) -> Bellman:
        """A period's operator on the lattice."""
        if ranges is not self._built_on:
            self._operators, self._built_on = {}, ranges
        period, own = self.kind(number)
        if id(period) not in self._operators:
            options = sizing.choices(period, own, ranges.caps)
            self._operators[id(period)] = Bellman(period, ranges.axes, options)
        return self._operators[id(period)]

    def first_ranges(self) -> Ranges:
        """The ranges that a solve starts from."""
        caps: dict[str, float] = {}
        for period, own in self.distinct(True):
            for name, cap in sizing.first_caps(period, own).items():
                caps[name] = max(caps.get(name, cap), cap)
        return self.ranges_for(caps | dict(self._reach))

    def ranges_for(self, caps: dict[str, float], before: Ranges | None = None) -> Ranges:
        """The ranges that go with these caps, no narrower than any `before`."""
        axes, drifting = sizing.reachable(self.options(caps, True), self.horizon.initial_stock)
        return Ranges(sizing.joined(axes, before.axes) if before else axes, caps, drifting)

    def cost(self, ranges: Ranges) -> Cost:
        """What a solve on these ranges would take."""
        return sizing.cost(self.options(ranges.caps, False), ranges, len(self.numbers))


def tabulated(
    periods: Periods, ranges: Ranges, afford: Callable[[Ranges], None], progress: Progress
) -> tuple[Tabulation, Ranges]:
    """The tables, and the ranges that they turned out to need.

    Args:
        periods: The problem.
        ranges: Where to start.
        afford: Raises if some ranges are too large. It is asked before anything is built on them.
        progress: Told of each period or sweep.
    """
    found = None
    while True:
        afford(ranges)
        wider = _closed(periods, ranges)
        for tolerance in (_FINE,) if periods.horizon.periods else (_ROUGH, _FINE):
            if wider is ranges:
                found = _solved(periods, ranges, found, tolerance, progress)
                wider = _with_caps_raised(periods, ranges, found.tables)
        if found and wider is ranges:
            return found, ranges
        ranges = wider


def _closed(periods: Periods, ranges: Ranges) -> Ranges:
    """The ranges, or wider ones if an operator reaches a state that the sample of draws missed."""
    axes = ranges.axes
    for operator in {periods.operator(number, ranges): None for number in periods.numbers}:
        axes = sizing.joined(axes, operator.reached)
    axes = tuple((ranges.axes if n in ranges.drifting else axes)[n] for n in range(len(axes)))
    if list(map(len, axes)) == list(map(len, ranges.axes)):
        return ranges
    return replace(ranges, axes=axes)


def _with_caps_raised(periods: Periods, ranges: Ranges, tables: dict[int, Lattice]) -> Ranges:
    """The ranges, or wider ones if a larger amount than its cap might pay anywhere."""
    caps = dict(ranges.caps)
    for number in reversed(periods.numbers):
        (period, own), future = periods.kind(number), tables.get(periods.horizon.after(number))
        operator, ahead = periods.operator(number, ranges), future.values if future else None
        # A long horizon's periods soon agree, so the early ones are tested in one cycle only.
        if (
            periods.horizon.problem.cycle + 1 < number < periods.horizon.length - 60
            and period.shareable
        ):
            continue
        operator.require_reach(ahead, ranges.axes, own, period.variables.names)
        for column, menu in own.items():
            cap = ranges.caps.get(name := period.variables.names[column], np.inf)
            if caps.get(name) == cap < menu.values[-1] and operator.wants_more(
                ahead, ranges.axes, column
            ):
                caps[name] = sizing.raised_cap(menu, cap)
    return ranges if caps == ranges.caps else periods.ranges_for(caps, ranges)


def cut_short(
    periods: Periods, ranges: Ranges, tables: dict[int, Lattice], lowest: Floats, highest: Floats
) -> list[int]:
    """The drifting entries whose upper end may be what keeps the policy away from it.

    Stock past that end is lost, so a large lot can look as if it never paid. Here V goes on in a
    straight line instead, at the states from `lowest` to `highest` that the policy visits.
    """
    horizon, found, operators = periods.horizon, set[int](), dict[int, Bellman]()
    visited = tuple(
        np.union1d(axis[(axis >= low) & (axis <= high)], [start])
        for axis, low, high, start in zip(
            ranges.axes, lowest, highest, horizon.initial_stock, strict=True
        )
    )
    for number in range(1, horizon.length + 1) if ranges.drifting else ():
        if (future := tables.get(horizon.after(number))) is None:
            continue
        period, own = periods.kind(number, number == 1 and bool(horizon.periods))
        if id(period) not in operators:
            operators[id(period)] = Bellman(
                period, visited, sizing.choices(period, own, ranges.caps)
            )
        operator, values = operators[id(period)], future.values
        plain = operator.backup(values, ranges.axes)
        slack = _FINE * 10 * np.abs(values).max(where=values > FORBIDDEN, initial=0)
        for entry in set(ranges.drifting) - found:
            axis, reached = ranges.axes[entry], operator.reached[entry]
            if len(axis) < 2 or not len(past := reached[reached > axis[-1]]):
                continue
            before, last = (values.take([place], entry) for place in (-2, -1))
            slope = np.where(before > FORBIDDEN, np.maximum(last - before, 0), 0)
            steps = (past - axis[-1]).reshape(-1, *[1] * (values.ndim - entry - 1))
            axes = (*ranges.axes[:entry], np.append(axis, past), *ranges.axes[entry + 1 :])
            longer = np.concatenate([values, last + slope * steps], axis=entry)
            if (operator.backup(longer, axes) > plain + slack).any():
                found.add(entry)
    return sorted(found)


def _solved(
    periods: Periods,
    ranges: Ranges,
    before: Tabulation | None,
    tolerance: float,
    progress: Progress,
) -> Tabulation:
    horizon, numbers, sweeps = periods.horizon, periods.numbers, 0

    def step(number: int, future: Floats | None) -> Floats:
        if horizon.periods:
            progress(horizon.periods - number + 1, horizon.periods)
        return periods.operator(number, ranges).backup(future, ranges.axes)

    def tables(values: dict[int, Floats]) -> dict[int, Lattice]:
        return {n: Lattice(ranges.axes, x, ranges.caps, ranges.drifting) for n, x in values.items()}

    def sweep(values: Floats) -> Floats:
        nonlocal sweeps
        sweeps += 1
        progress(sweeps, max(sweeps + 5, 30))
        return backward_induction(numbers, step, values)[1]

    if horizon.periods:
        return Tabulation(tables(backward_induction(numbers, step)))
    first = np.zeros([len(axis) for axis in ranges.axes])
    if before:
        old = before.tables[1]
        nearest = (
            places([a], x[:, None])[0][0] for a, x in zip(old.axes, ranges.axes, strict=True)
        )
        first = old.values[np.ix_(*nearest)]
    discount = horizon.problem.discount**horizon.length

    def allowed(change: float, spread: float) -> float:
        return tolerance * max(abs(change), 1e-4 * spread)

    found = fixed_point(sweep, _centred(first), allowed)
    # The constant that the iteration left out is put back. With no discount, V starts at 0.
    at_start = found.values[places(ranges.axes, horizon.initial_stock[None])[0]].item()
    level = found.change / (1 - discount) if discount < 1 else -at_start * (at_start > FORBIDDEN)
    values = found.values + level
    weight = 1 / horizon.length if discount == 1 else 1 / (1 - discount)
    gain = weight * found.change if discount == 1 else None
    final = backward_induction(numbers[1:], step, values) | {1: values}
    return Tabulation(tables(final), weight * found.bound, gain, found.converged)


def _centred(values: Floats) -> Floats:
    """V less its greatest value, so that TV − V is about a period's profit."""
    return values - values.max() if values.max() > FORBIDDEN else np.zeros_like(values)
