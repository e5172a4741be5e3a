"""Keeping the tables wide enough.

Past its ends a table goes on in a straight line. Wherever the policy can get there, that line is
held against a fresh solve, and the table widens if the two differ.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sellby import tolerances
from sellby.arrays import Flags, Floats
from sellby.errors import InputError, SellbyWarning, SolveError
from sellby.methods.backward import Recursion
from sellby.methods.forward import Forward, latin_hypercube
from sellby.methods.method import Tables, Task
from sellby.methods.settings import Ranges
from sellby.optimize import scan
from sellby.optimize.boxes import boxes_of
from sellby.optimize.solution import Unbounded
from sellby.optimize.stage import Stage

_WIDENINGS, _PARTICLES, _CORNERS, _FAR = 8, 12, 8, 12
# A table grows by this share of its new width more than is needed, to spare another round.
_HEADROOM = 0.25
# States of a period that lie past its table, and whether the policy itself leads there.
Escape = tuple[int, Floats, bool]


def ends(table: Any) -> tuple[Floats, Floats]:
    """The first and the last node of each of the table's axes."""
    return np.array([nodes[0] for nodes in table.axes]), np.array(
        [nodes[-1] for nodes in table.axes]
    )


def outside(states: Floats, lower: Floats, upper: Floats) -> Flags:
    """Which states lie past the range by more than a solver's rounding."""
    slack = tolerances.ALLOWED_DECISION * (upper - lower)
    return np.asarray(((states < lower - slack) | (states > upper + slack)).any(axis=1))


def joined(ranges: Ranges, states: Floats) -> Ranges:
    """The `ranges`, widened to hold the `states`."""
    every = np.vstack([states, *np.transpose(ranges)])
    return tuple(zip(every.min(axis=0).tolist(), every.max(axis=0).tolist(), strict=True))


def widening(
    task: Task, once: Callable[[Task], tuple[Recursion, Forward]]
) -> tuple[Task, Recursion, Forward]:
    """Solve by `once` until the tables are wide enough, or warn that they cannot be."""
    task, recursion, passed = _bounded(task, once)
    horizon = task.models.horizon
    for left in reversed(range(_WIDENINGS + 1)):
        escapes: Any = ((number, stocks, True) for number, stocks in passed.visited.items())
        if not horizon.is_built_in:
            escapes = _walk(
                task, recursion.tables, 1, horizon.initial_stock[None], len(passed.money)
            )
        needed, reached = _misjudged(task, recursion.tables, escapes, recursion.scale)
        if not len(needed):
            break
        for states in _with_headroom(needed, recursion.tables) if left else ():
            wider = replace(
                task, settings=replace(task.settings, ranges=joined(task.settings.ranges, states))
            )
            try:
                recursion, passed = once(wider)
            except SolveError:
                continue
            task = wider
            break
        else:
            recursion.warnings += [_beyond(reached)] if len(reached) else []
            break
    return task, recursion, passed


def covering(
    task: Task,
    number: int,
    states: Floats,
    tables: Tables,
    ranges: Ranges,
    over: Callable[[Ranges], Tables],
) -> Tables:
    """Tables, made by `over` if need be, that hold two periods on from `states`."""
    for left in reversed(range(_WIDENINGS // 2)):
        escapes = _walk(task, tables, number, states, 3, opening=False)
        needed = _misjudged(task, tables, escapes, None)[1]
        if not len(needed):
            break
        try:
            ranges = joined(ranges, next(_with_headroom(needed, tables, share=1.0)))
            tables = over(ranges)
        except SolveError:
            left = 0
        if not left:
            warnings.warn(_beyond(needed), SellbyWarning, stacklevel=2)
            break
    return tables


def _beyond(states: Floats) -> str:
    state = ", ".join(f"{x:.4g}" for x in states[-1])
    fault = f"the policy can reach the state [{state}], and the table cannot widen to hold it"
    return f"{fault}, so V there is a guess; widen the range in period.stock(), or limit the state"


def _bounded(
    task: Task, once: Callable[[Task], tuple[Recursion, Forward]]
) -> tuple[Task, Recursion, Forward]:
    """`once`. A table that ends while V is still steep makes any order look worth enlarging."""
    try:
        return task, *once(task)
    except Unbounded as error:
        states, horizon = task.models.compiled(1, True).states, task.models.horizon
        for times in (1, 4, 16) if len(states.upper) and horizon.periods != 1 else ():
            more = times * (states.upper - states.lower)
            corners = np.array([states.lower - more * (states.lower < 0), states.upper + more])
            wider = replace(
                task, settings=replace(task.settings, ranges=joined(task.settings.ranges, corners))
            )
            try:
                return wider, *once(wider)
            except SolveError:
                continue
        raise error


def _with_headroom(needed: Floats, tables: Tables, share: float = _HEADROOM) -> Iterator[Floats]:
    """Corners that hold the `needed` states with room to spare, and then just those states."""
    lower, upper = np.transpose([ends(table) for table in tables.values()], (1, 0, 2))
    low, high = np.minimum(needed.min(0), lower.min(0)), np.maximum(needed.max(0), upper.max(0))
    room = share * (high - low)
    # A table that has not gone below zero is not taken there for room alone.
    below = np.where(
        needed.min(0) < lower.max(0), np.maximum(low - room, np.where(low < 0, -np.inf, 0)), low
    )
    yield np.array([below, np.where(needed.max(0) > upper.min(0), high + room, high)])
    yield needed


def _walk(
    task: Task, tables: Tables, number: int, stocks: Floats, steps: int, opening: bool = True
) -> Iterator[Escape]:
    """Follow the policy, with the next states in the tails of the noise and of other decisions."""
    models, random = task.models, np.random.default_rng([task.settings.seed, 3])
    for step in range(steps - 1 if stocks.size else 0):
        after = models.horizon.after(number)
        if after not in tables:
            return
        ordered = np.unique(
            np.append(
                stocks.argsort(axis=0)[[0, -1]], random.integers(len(stocks), size=_PARTICLES)
            )
        )
        stage, stocks = (
            models.stage(number, opening and not step, tables[after], task.settings),
            stocks[ordered],
        )
        try:
            points = task.optimizer.explore(stage, stocks).points
        except SolveError:
            # The step before has reported these states, if they lie past the table.
            if not step or not outside(stocks, *ends(tables[number])).any():
                raise
            return
        chosen = _tails(stage, points, stocks, random)
        if (chosen[:, models.whole] % 1 * (1 - chosen[:, models.whole] % 1) > 1e-6).any():
            fault = "a state that is declared whole gets a next value that is not"
            raise InputError(f"{stage.compiled.where}: {fault}; drop whole=True, or keep it whole")
        yield after, chosen, True
        # A straight line that is too low would keep the policy from ever going there.
        boxes = boxes_of(stage, stocks)
        # A variable's scale is only a hint, so one with no bound is taken well past it too.
        for spans in (-_FAR, 0, 1, _FAR) if opening else ():
            corner = boxes.clip(boxes.origin + spans * boxes.span)
            if (
                abs(spans) == _FAR
                and (corner == boxes.clip(boxes.origin + (spans > 0) * boxes.span)).all()
            ):
                continue
            amounts = np.where(stage.variables.flags(stage.variables.prices), points, corner)
            yield (
                after,
                _tails(stage, scan.nearest_allowed(stage, boxes, amounts), stocks, random),
                False,
            )
        rows = np.arange(4 * _PARTICLES) % len(stocks)
        levels = latin_hypercube(random, len(rows), len(stage.compiled.noises) + 1)
        number, stocks = after, stage.step(points[rows], stocks[rows], levels).branch(levels[:, -1])
        stocks = np.where(models.whole, np.round(stocks), stocks)


def _tails(stage: Stage, points: Floats, stocks: Floats, random: np.random.Generator) -> Floats:
    """The next states of every branch that has weight, with each noise in one of its tails."""
    high = (
        random.random((_CORNERS, len(stage.compiled.noises))) < np.linspace(0, 1, _CORNERS)[:, None]
    )
    levels = np.tile(np.where(high, 1 - tolerances.TAIL, tolerances.TAIL), (len(stocks), 1))
    step = stage.step(
        np.repeat(points, _CORNERS, axis=0), np.repeat(stocks, _CORNERS, axis=0), levels
    )
    return step.states[(step.weights != 0) & np.isfinite(step.states).all(axis=-1)]


def _misjudged(
    task: Task, tables: Tables, escapes: Iterator[Escape], scale: float | None
) -> tuple[Floats, Floats]:
    """The states at which the straight line is wrong: all of them, and the policy's own."""
    models, size = task.models, len(task.models.horizon.initial_stock)
    wrong: dict[bool, list[Floats]] = {True: [], False: []}
    for number, states, chosen in escapes:
        lower, upper = ends(tables[number])
        if not len(states := states[outside(states, lower, upper)]):
            continue
        far = states[np.unique([states.argmin(axis=0), states.argmax(axis=0)])]
        edge = np.clip(far, lower, upper)
        probes = np.vstack([edge, edge + (far - edge) / 4, far])
        probes = np.where(models.whole, np.round(probes), probes)
        stage = models.stage(number, False, tables.get(models.horizon.after(number)), task.settings)
        try:
            best = task.optimizer.explore(stage, probes)
        except SolveError:
            wrong[chosen] += [far] if chosen else []
            continue
        # The error at the table's edge is that of interpolation, which the forward pass reports.
        errors = (best.value - tables[number](probes)).reshape(3, -1)
        errors = (errors[1:] - errors[0]).ravel()
        allowed = tolerances.EXTRAPOLATION * (scale or np.abs(best.objective_scale).min())
        allowed += 2 * np.abs(best.value - best.smoothed_value).max()
        if not chosen:
            # Far out, a slope that is a hair too low adds up, yet keeps the policy from nothing.
            lines = tables[number](probes).reshape(3, -1)
            errors -= 0.02 * np.abs(lines[1:] - lines[0]).ravel()
        wrong[chosen].append(probes[len(edge) :][(np.abs(errors) if chosen else errors) > allowed])
    own = np.vstack([np.empty((0, size)), *wrong[True]])
    return np.vstack([*wrong[False], own]), own
