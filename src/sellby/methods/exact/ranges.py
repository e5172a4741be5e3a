"""How far the exact method's lattice reaches, and what it would cost.

A formulation's own ranges are safe and far too wide: nobody orders a month's demand of a product
that keeps for three days. So each amount starts with a cap a little above the formulation's
suggestion, and the states are those that such decisions can lead to. `solve` raises a cap for as
long as one more unit would pay at any state.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import dependencies, evaluate
from sellby.arrays import Floats
from sellby.methods.exact.bellman import Axes
from sellby.methods.exact.expectation import NEGLIGIBLE, Expectations
from sellby.methods.menus import Menu

_SAMPLES = 192
# A cap that would keep this share of an amount's values keeps them all.
_NEARLY_ALL = 0.6
# Measured bytes for each outcome while a matrix is built and once it is kept, and for each pair of
# a state and a decision during a backup.
_BUILDING, _KEPT, _PAIR = 45, 12, 26


@dataclass(frozen=True)
class Ranges:
    """The lattice of one solve.

    Attributes:
        axes: The values of each entry of the state.
        caps: The largest value that is tried of each amount, by name.
        drifting: The entries that can move without end, so that their axes are cut short.
    """

    axes: Axes
    caps: dict[str, float] = field(default_factory=dict)
    drifting: tuple[int, ...] = ()

    @property
    def states(self) -> int:
        """How many states there are."""
        return math.prod(map(len, self.axes))


@dataclass(frozen=True)
class Cost:
    """An estimate of peak memory in bytes, of the outcomes to be listed, and of a sweep's sums."""

    memory: float
    outcomes: float
    sweep: float


def choices(period: CompiledPeriod, menus: Mapping[int, Menu], caps: Mapping[str, float]) -> Axes:
    """The values to be tried of each of a period's variables."""
    found = {}
    for column, menu in menus.items():
        kept = menu.values <= max(caps.get(period.variables.names[column], np.inf), menu.values[0])
        found[column] = menu.values[kept]
        found |= {n: np.unique(values[kept]) for n, values in menu.followers.items()}
    return tuple(found[column] for column in range(len(found)))


def plain_suggestions(period: CompiledPeriod) -> dict[int, int]:
    """The steps of the suggested values that follow neither the state nor V, by column."""
    graph, steps = dependencies(period.structure), period.structure.steps
    return {
        column: step
        for column, step in period.structure.suggestions
        if all(
            steps[n][0] not in ("reserve", "stock") for n in graph.behind([step], lambda _: False)
        )
    }


def first_caps(period: CompiledPeriod, menus: Mapping[int, Menu]) -> dict[str, float]:
    """A cap for each amount for which the formulation suggests a size, such as the mean demand."""
    graph, variables, caps = dependencies(period.structure), period.variables, {}
    inputs = [values[len(values) // 2, None] for values in choices(period, menus, {})]
    for column, step in plain_suggestions(period).items():
        if not (menu := menus.get(column)) or column in variables.prices or menu.is_tied:
            continue
        model = Expectations(period, dict(enumerate(inputs)))
        usual = max(float(np.sum(sum(model.total(graph.terms(step))))), 0.0)
        place = max(menu.values.searchsorted(usual + 2 * usual**0.5) + 1, menu.last_jump + 2)
        caps[variables.names[column]] = _cap(menu, int(place))
    return caps


def raised_cap(menu: Menu, cap: float) -> float:
    """The next cap to try after one that proved too low."""
    place = int(menu.values.searchsorted(cap))
    return _cap(menu, place + max(math.ceil(0.25 * place), 1))


def _cap(menu: Menu, place: int) -> float:
    return float(menu.values[place if place < _NEARLY_ALL * len(menu.values) else -1])


def reachable(
    periods: Sequence[tuple[CompiledPeriod, Axes]], start: Floats
) -> tuple[Axes, tuple[int, ...]]:
    """Axes that hold every state that keeps being reached from `start`, and the drifting entries.

    They are found from extreme and random draws; the operators then check them in full.
    """
    axes = tuple(np.array([x]) for x in start)
    # What is there only at the start, such as an opening glut, is flushed out first.
    for _ in range(len(start) + 1):
        axes = _image(periods, axes)
    growing: tuple[int, ...] = ()
    for _ in range(len(start) + 3):
        wider = joined(axes, _image(periods, axes))
        growing = tuple(n for n, axis in enumerate(axes) if len(wider[n]) > len(axis))
        axes = wider
        if not growing:
            return axes, ()
    low = np.min([period.states.lower for period, _ in periods] + [start], axis=0)
    high = np.max([period.states.upper for period, _ in periods] + [start], axis=0)
    declared = {n: np.arange(math.floor(low[n]), math.ceil(high[n]) + 1.0) for n in growing}
    return tuple(declared.get(n, axis) for n, axis in enumerate(axes)), growing


def joined(first: Axes, second: Axes) -> Axes:
    """Axes with the values of both."""
    return tuple(np.union1d(a, b) for a, b in zip(first, second, strict=True))


def _sampled(period: CompiledPeriod, axes: Axes) -> tuple[dict[int, Any], Callable[..., Any]]:
    """Inputs, and a way to draw the noises, with many of them at an end of their range."""
    random = np.random.default_rng(0)
    shares = np.clip(3 * random.random((len(axes) + len(period.noises), _SAMPLES)) - 1, 0, 1)
    corners = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
    shares[:, :4] = corners.repeat([len(axes), len(period.noises)], axis=0)
    inputs = {n: x[np.round(shares[n] * (len(x) - 1)).astype(int)] for n, x in enumerate(axes)}
    levels = np.clip(shares[len(axes) :], 10 * NEGLIGIBLE, 1 - 10 * NEGLIGIBLE)
    return inputs, lambda n, *arguments: period.noises[n].quantile(levels[n], *arguments)


def _image(periods: Sequence[tuple[CompiledPeriod, Axes]], axes: Axes) -> Axes:
    found: list[list[Floats]] = [[] for _ in axes]
    for period, options in periods:
        graph, inputs = dependencies(period.structure), (*options, *axes)
        for steps in period.structure.transitions:
            values = evaluate(period, graph, steps, *_sampled(period, inputs))
            for entry, step in enumerate(steps):
                found[entry].append(inputs[step] if step < len(inputs) else _filled(values[step]))
    return tuple(np.unique(np.concatenate(x)) if x else axes[n] for n, x in enumerate(found))


def _filled(values: Any) -> Floats:
    """The evenly spaced whole numbers, as few as may be, that include the values."""
    whole = np.round(np.nan_to_num(np.ravel(values), posinf=0, neginf=0)).astype(np.int64)
    step = max(int(np.gcd.reduce(whole - whole.min())), 1)
    return np.arange(whole.min(), whole.max() + 1.0, step)


def cost(periods: Sequence[tuple[CompiledPeriod, Axes]], ranges: Ranges, tables: int) -> Cost:
    """What it takes to build these periods' operators, and to keep so many `tables` of V."""
    kept = building = pairs = outcomes = sweep = 0.0
    for period, options in periods:
        structure, inputs = period.structure, (*options, *ranges.axes)
        graph, model = dependencies(structure), Expectations(period, {})
        nexts = [step for steps in structure.transitions for step in steps]
        atoms = [term.atom for term in graph.terms(structure.functions[0])]
        steps = nexts + [atom for atom in atoms if atom not in graph.futures]
        drawn = evaluate(period, graph, graph.draws.values(), *_sampled(period, inputs))

        def size(steps: Sequence[int], inputs: Axes = inputs, graph: Any = graph) -> float:
            held = frozenset().union(*(graph.inputs[step] for step in steps))
            return math.prod(float(len(inputs[n])) for n in held)

        cells = max(size(nexts), ranges.states)
        for group in model.groups(steps):
            rows = size([step for step in steps if graph.noises[step] & group])
            counts = {n: float(np.ptp(drawn[graph.draws[n]])) + 1 for n in group}
            # A split of a crowd is drawn once for each size that the crowd may have.
            crowds = {n: graph.noises[graph.draws[n]] - {n} for n in group}
            each = [counts[n] * max([1, *(counts[k] / 4 for k in crowds[n])]) for n in group]
            outcomes += rows * sum(each)
            building = max(building, rows * max(each))
            kept += rows * sum(each) / 2
            sweep += max(cells, rows) * sum(each) / 2
        pairs = max(pairs, cells)
    memory = _KEPT * kept + max(_BUILDING * building / 2, _PAIR * pairs)
    return Cost(memory + 8.0 * ranges.states * (tables + 6), outcomes, sweep)
