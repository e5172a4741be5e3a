"""A problem's compiled periods, packed for the native simulator, and calls to it.

Periods are indexed by their number. Index 0 is the opening decision's own model of period 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import DRAWS, dependencies, evaluate, signature
from sellby.arrays import Floats, Indices
from sellby.methods.menus import Menu, Unlisted, menus
from sellby.methods.rollout import native
from sellby.methods.rollout.instructions import LINEAR, RAMP, Affine, Routine, translate
from sellby.methods.rollout.native import GATED, NEAREST, SCORED, Draws, Program, Weights
from sellby.sampling.distributions import Binomial, Count

# A menu up to this long gets a score for each value.
_SHORT = 8
# The share of paths on which the end of a menu may be chosen without a warning.
_OFTEN = 0.02
# Noises are drawn ahead for this many combinations of decisions, and in this many numbers, at most.
_COMBINATIONS, _NUMBERS = 1_000, 2**22


@dataclass(frozen=True)
class Choice:
    """One decision of the policy.

    Attributes:
        name: Its variable's name.
        how: SCORED, NEAREST or GATED.
        outputs: The policy's outputs that it is read from.
        is_amount: Whether it is an amount of goods, such as an order.
    """

    name: str
    how: int
    outputs: range
    is_amount: bool


@dataclass(frozen=True)
class Simulated:
    """The reward and outcomes [block, step, output, path], last states and first decisions."""

    results: Floats
    ends: Floats
    chosen: Indices
    broken: int


class Kind:
    """One model, which several periods may share, with the menus of its free decisions by name."""

    def __init__(self, period: CompiledPeriod) -> None:
        self.period, self.graph = period, dependencies(period.structure)
        self.all_menus, self.constraints = menus(period)
        names = period.variables.names
        self.columns = {names[n]: n for n, menu in self.all_menus.items() if len(menu.values) > 1}
        self.fixed: dict[int, float] = {}
        for column, menu in self.all_menus.items():
            settings = {column: menu.values, **menu.followers}
            self.fixed |= {n: float(x[0]) for n, x in settings.items() if len(menu.values) == 1}
        self.ahead, self.moving = self._drawn_ahead()

    def menu(self, name: str) -> Menu | None:
        """The menu of a decision, unless this period has no say in it."""
        return self.all_menus[self.columns[name]] if name in self.columns else None

    def _drawn_ahead(self) -> tuple[list[int], list[int]]:
        """The noises that can be drawn before the states are known, and the columns behind them."""
        ahead: list[int] = []
        moving: set[int] = set()
        for noise, step in self.graph.draws.items():
            wider = (moving | self.graph.inputs[step]) - self.fixed.keys()
            listed = wider <= self.all_menus.keys() and self.graph.noises[step] <= {noise, *ahead}
            if listed and math.prod(len(self.all_menus[n].values) for n in wider) <= _COMBINATIONS:
                ahead, moving = [*ahead, noise], wider
            elif self.period.structure.steps[step][0] == "skewed":
                raise Unlisted("the shape of a gamma or lognormal noise follows too many inputs")
        return ahead, sorted(moving)

    @property
    def combinations(self) -> int:
        """How many combinations of decisions give the noises different distributions."""
        return math.prod(len(self.all_menus[column].values) for column in self.moving)

    def draws(self, levels: Floats) -> Floats:
        """[combination, scenario, noise]: each noise's value, or else the level to draw it at."""
        grids = np.meshgrid(*(self.all_menus[n].values for n in self.moving), indexing="ij")
        known = {n: grid.reshape(-1, 1) for n, grid in zip(self.moving, grids, strict=True)}

        def draw(noise: int, *arguments: Any) -> Floats:
            law = self.period.noises[noise]
            if not isinstance(law, Count):
                return law.quantile(levels[:, noise], *arguments)
            inputs = np.array(np.broadcast_arrays(levels[:, noise], *arguments), dtype=float)
            counts = np.empty(inputs.shape[1:])
            native.draw_counts(isinstance(law, Binomial), *inputs.reshape(3, -1), counts.ravel())
            return counts

        steps = [self.graph.draws[noise] for noise in self.ahead]
        found = evaluate(self.period, self.graph, steps, {**self.fixed, **known}, draw)
        values = np.tile(levels, (self.combinations, 1, 1))
        for noise, step in zip(self.ahead, steps, strict=True):
            values[:, :, noise] = found[step]
        return values

    def routine(self, targets: Sequence[int], variables: int, noises: int) -> Routine:
        """Instructions for some steps, given how many registers the variables and noises take."""
        steps, size = self.period.structure.steps, len(self.graph.stocks)
        given: dict[int, Affine] = {n: {1 + size + n: 1.0} for n in self.graph.variables}
        given |= {n: {None: value} for n, value in self.fixed.items()}
        given |= {step: {1 + entry: 1.0} for entry, step in enumerate(self.graph.stocks)}
        for noise, step in self.graph.draws.items():
            holder = steps[step][1] if steps[step][0] in DRAWS and noise not in self.ahead else step
            given[holder] = {1 + size + variables + noise: 1.0}
        return translate(self.period, self.graph, targets, given, 1 + size + variables + noises)


class Paths:
    """Simulates policies on a problem's compiled periods.

    Args:
        periods: The opening model, and then that of each period from the first.
        repeats: Whether the first period follows the last.

    Attributes:
        kinds, kind: The distinct models, and the position among them of each period's.
        choices: The policy's decisions.
        after: The period that follows each, or −1.
        step_cost: What one period of one path takes, counted in instructions.
    """

    def __init__(self, periods: Sequence[CompiledPeriod], repeats: bool) -> None:
        horizon, places = periods[0].horizon, dict[Any, int]()
        self.start, self.discount, self.repeats = (
            horizon.initial_stock,
            horizon.problem.discount,
            repeats,
        )
        self.kind = np.array([places.setdefault(signature(x), len(places)) for x in periods])
        self.kinds = [Kind(periods[n]) for n in np.unique(self.kind, return_index=True)[1]]
        last = len(periods) - 1
        self.after = np.maximum(np.arange(last + 1), 1) + 1
        self.after[self.after > last] = 1 if repeats else -1
        self.choices = _choices(self.kinds)
        self.outputs = max((choice.outputs.stop for choice in self.choices), default=1)
        self._noises = max(kind.period.structure.noises for kind in self.kinds)
        self.program = self._packed()
        instructions = int(np.ptp(self.program.lines[:, :2], axis=1).max())
        self.step_cost = 60 + instructions + 4 * len(self.start)

    def values(self, period: int, decision: int) -> Floats:
        """The menu of a decision in a period; a single entry where it has no say."""
        start, length, _ = self.program.menus[self.kind[period], decision]
        return self.program.values[start : start + length]

    def points(self, period: int, rungs: Indices) -> Floats:
        """The period's variables, from rows of positions in the decisions' menus."""
        kind = self.kinds[self.kind[period]]
        points = np.empty((len(rungs), kind.period.structure.variables))
        for column in range(points.shape[1]):
            decision, start = self.program.variables[self.kind[period], column]
            listed = None if decision < 0 else self.program.values[start + rungs[:, decision]]
            points[:, column] = kind.fixed.get(column, listed)
        return points

    def at_scale(self, period: int, rungs: Indices) -> list[str]:
        """The amounts with no bound that often end their menus, in `rungs` [decision, path]."""
        menus = (self.kinds[self.kind[period]].menu(choice.name) for choice in self.choices)
        return [
            f"`{choice.name}` often reaches {menu.values[-1]:g}"
            for choice, menu, own in zip(self.choices, menus, rungs, strict=True)
            if menu and menu.is_open and np.mean(own == len(menu.values) - 1) > _OFTEN
        ]

    def draws(self, seed: int, size: int) -> Draws:
        """A fresh sample of the noises, of `size` scenarios or as many as memory allows."""
        from scipy.stats import qmc

        counts, noises = [kind.combinations for kind in self.kinds], max(self._noises, 1)
        size = min(size, 2 ** max(int(math.log2(_NUMBERS / (sum(counts) * noises))), 8))
        levels = qmc.Sobol(noises, seed=seed).random(size) + 2.0**-31
        values = np.concatenate([kind.draws(levels).reshape(-1, noises) for kind in self.kinds])
        return Draws(values[:, : self._noises].copy(), size * (np.cumsum(counts) - counts), size)

    def run(
        self,
        weights: Weights,
        draws: Draws,
        steps: int,
        *,
        paths: int,
        seeds: Any,
        periods: Any = 0,
        policies: Any = 0,
        states: Floats | None = None,
        forced: Floats | None = None,
        outcomes: bool = False,
        keep: bool = False,
    ) -> Simulated:
        """Simulate blocks of paths.

        Args:
            weights: The policies.
            draws: The sample of the noises.
            steps: How many periods to simulate. Past the last one, the results are zero.
            paths: How many paths a block has for each forced case; a power of two.
            seeds, periods, policies: For each block, its noise, first period and policy.
            states: [block, entry, start]: by default, the initial stock.
            forced: [block, decision, case]: first decisions, which meet the same noise. NaN leaves
                one to the policy. With as many cases as `paths`, each path is a case of its own.
            outcomes: Whether to give sales, waste and demand after the reward.
            keep: Whether to give the last states and the first decisions.
        """
        blocks = np.column_stack(np.broadcast_arrays(periods, policies, seeds)).astype(np.int64)
        count, size, decisions = len(blocks), len(self.start), len(self.choices)
        states = self.start[:, None] if states is None else states
        forced = np.full((decisions, 1), np.nan) if forced is None else forced
        lanes = paths if keep else paths * forced.shape[-1]
        results = np.zeros((count, steps, 4 if outcomes else 1, lanes))
        ends = np.empty((count * keep, size, lanes))
        chosen = np.empty((count * keep, decisions, lanes), dtype=np.intp)
        states, forced = (
            np.array(np.broadcast_to(x, (count, *x.shape[-2:])), dtype=float, order="C")
            for x in (states, forced)
        )
        arrays = _shuffles(paths, lanes), blocks, states, forced, results, ends, chosen
        return Simulated(
            results, ends, chosen, native.simulate(self.program, draws, weights, *arrays)
        )

    def _packed(self) -> Program:
        count, decisions = len(self.kinds), len(self.choices)
        width = max(kind.period.structure.variables for kind in self.kinds)
        lines, outputs = np.zeros((count, 3), int), np.zeros((count, len(self.start) + 4), int)
        listed, checks = np.zeros((2, count, decisions, 3), int)
        variables, values = np.full((count, width, 2), -1), [np.zeros(1)]
        code: list[list[int]] = [[LINEAR, 0, 0, 0, 0]]
        numbers: list[tuple[float, float, float]] = [(0, 0, 0)]
        registers, written = 0, dict[Any, tuple[Routine, int]]()

        def add(routine: Routine) -> int:
            nonlocal registers
            code.extend(routine.code)
            numbers.extend(routine.numbers)
            registers = max(registers, routine.registers)
            return len(code) - len(routine.code)

        for index, kind in enumerate(self.kinds):
            structure = kind.period.structure
            following = structure.transitions[0] if structure.futures else kind.graph.stocks
            targets = [*following, structure.functions[0], *structure.outcomes[:3]]
            # Periods that differ only in noises which are drawn ahead share their instructions.
            key, constants = (kind.graph, *kind.fixed.items(), *kind.ahead), kind.period.constants
            routine, first = written.get(key, (None, 0))
            if routine is None or any(constants[n] != x for n, x in routine.constants.items()):
                routine = kind.routine(targets, width, self._noises)
                written[key] = routine, (first := add(routine))
            lines[index] = first + np.array([0, routine.ends[-4], routine.ends[-1]])
            outputs[index] = routine.outputs
            for decision, choice in enumerate(self.choices):
                listed[index, decision] = 0, 1, 0
                if (menu := kind.menu(choice.name)) is None:
                    continue
                column, place = kind.columns[choice.name], sum(map(len, values))
                later = [len(kind.all_menus[n].values) for n in kind.moving if n > column]
                stride = math.prod(later) * (column in kind.moving)
                listed[index, decision] = place, len(menu.values), stride
                for n, setting in {column: menu.values, **menu.followers}.items():
                    variables[index, n] = decision, sum(map(len, values))
                    values.append(setting)
                rows = [structure.functions[row + 1] for row in kind.constraints]
                if rows := [row for row in rows if column in kind.graph.inputs[row]]:
                    routine = _excess(kind.routine(rows, width, self._noises))
                    checks[index, decision] = add(routine), len(code), routine.outputs[0]
        how = np.array([(c.how, c.outputs.start) for c in self.choices], int).reshape(-1, 2)
        return Program(
            *(
                self.after,
                self.kind,
                np.array(code),
                np.array(numbers, dtype=float),
                lines,
                outputs,
            ),
            *(how, listed, checks, variables, np.concatenate(values), registers),
        )


def _excess(routine: Routine) -> Routine:
    """The routine, followed by the sum of the positive parts of its outputs."""
    code, numbers, total = list(routine.code), list(routine.numbers), 0
    part, *sums = range(routine.registers, routine.registers + 3)
    for index, output in enumerate(routine.outputs):
        code += [[RAMP, part, output, 0, 0], [LINEAR, sums[index % 2], total, part, 0]]
        numbers += [(1, 0, 0), (1, 1, 0)]
        total = sums[index % 2]
    return Routine(code, numbers, [total], [len(code)], routine.registers + 3, routine.constants)


def _choices(kinds: Sequence[Kind]) -> list[Choice]:
    choices: list[Choice] = []
    for name in dict.fromkeys(name for kind in kinds for name in kind.columns):
        having = [kind for kind in kinds if name in kind.columns]
        own = [kind.all_menus[kind.columns[name]] for kind in having]
        variables, column = having[0].period.variables, having[0].columns[name]
        longest, largest = max(len(m.values) for m in own), max(m.values[-1] for m in own)
        is_amount = not np.isnan(variables.scale[column]) or (
            longest > _SHORT and largest > 1 and column not in variables.prices
        )
        how, count = (NEAREST, 1) if is_amount or longest > _SHORT else (SCORED, longest)
        if is_amount and any(menu.last_jump for menu in own):
            how, count = GATED, 2
        first = choices[-1].outputs.stop if choices else 0
        choices.append(Choice(name, how, range(first, first + count), is_amount))
    return choices


@lru_cache(maxsize=64)
def _shuffles(paths: int, lanes: int) -> Any:
    orders = np.random.default_rng(0).random((251, paths)).argsort(axis=1)
    return np.tile(orders, lanes // paths).astype(np.uint32)
