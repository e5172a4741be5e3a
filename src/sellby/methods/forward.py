"""A pass forward through the stocks that the plan really meets.

At each it compares the table with a fresh solve on four times the scenarios. These residuals add
up to the difference between the plan's true value and its tabulated one, which gives an error
estimate for a grid, and the simulated value of a look-ahead policy.
"""

from dataclasses import dataclass, field

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError, SolveError
from sellby.methods.backward import Recursion
from sellby.methods.method import Task
from sellby.modelling.horizon import Horizon
from sellby.optimize.boxes import boxes_of
from sellby.optimize.discrete import tries_every_rung
from sellby.optimize.evaluator import Recorder
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage
from sellby.optimize.ties import break_ties
from sellby.sampling import strata

_FINER, _LEAST_FINE, _MOST_FINE = 4, 256, 20_000
_PARTICLES, _WHOLE_PARTICLES, _PATHS = 16, 128, 128


@dataclass
class Forward:
    """What the pass found.

    Attributes:
        money: What each period followed counts for.
        value, noise: The plan's true value, and the standard deviation of that figure.
        unevenness: The sum of the residuals' sizes.
        from_sampling: The part of the residuals that the scenarios cause, and not the grid.
        missed: What better local optima would add, as far as a dense search at a few stocks shows.
        sales, waste, demand: Totals, or averages of a period where the horizon is infinite.
        visited, shares: By period, the stocks met and how often.
    """

    money: Floats
    value: float
    noise: float = 0.0
    unevenness: float = 0.0
    from_sampling: float = 0.0
    missed: float = 0.0
    sales: float = 0.0
    waste: float = 0.0
    demand: float = 0.0
    visited: dict[int, Floats] = field(default_factory=dict)
    shares: dict[int, Floats] = field(default_factory=dict)


def forward(task: Task, recursion: Recursion, paths: int = _PATHS, audits: int = 0) -> Forward:
    """Follow the plan on so many `paths`, with a dense search in `audits` of its periods."""
    horizon, stage, best = task.models.horizon, recursion.opening_stage, recursion.opening
    stocks, shares, number = horizon.initial_stock[None], np.ones(1), 1
    money, amounts = period_weights(horizon, *[8 + 2 * stocks.size] * 2)
    if (stage.variables.flags(stage.variables.ladders)).all() and tries_every_rung(
        stage, boxes_of(stage, stocks)
    ):
        # Such a period costs next to nothing to solve, so the flows can be made closer.
        paths *= 16
    found, random = Forward(money, recursion.value), np.random.default_rng([stage.design.seed, 1])
    fine = int(np.clip(_FINER * stage.design.samples, _LEAST_FINE, _MOST_FINE))
    audited = set(np.linspace(1, len(money) - 1, min(audits, len(money) - 1)).round())
    totals, by_path, surviving = np.zeros(3), np.zeros(1), 1.0
    for step, (weight, amount) in enumerate(zip(money, amounts, strict=True)):
        tabulated, weight = best.value, weight * surviving
        if step:
            stage, tabulated = recursion.stages[number], recursion.tables[number](stocks)
            if recursion.gain is not None and number == 1:
                tabulated = tabulated + recursion.gain * horizon.length
            stocks, best = _decided(task, recursion, number, stocks)
            if not stage.is_concave and step in audited and task.optimizer.search:
                share = weight * (len(money) - 1) / len(audited)
                found.missed += share * _overlooked(task, stage, stocks, shares, best)
            found.visited[number], found.shares[number] = stocks, shares
        finer = stage.resampled(fine)
        outcomes = finer.evaluate(stage.program.expected_outcomes, best.points, stocks)
        earned = outcomes[:, 0]
        if best.multipliers.any():
            # A constraint that finer scenarios break would cost its multiplier to restore.
            earned = earned - (best.multipliers * finer.values(best.points, stocks)[:, 1:]).sum(
                axis=1
            )
        residuals = weight * (earned - tabulated)
        found.value += shares @ residuals
        found.unevenness += shares @ np.abs(residuals)
        found.from_sampling += weight * (shares @ (earned - best.value))
        totals += amount * (shares @ outcomes[:, 1:4])
        by_path = by_path + (
            residuals if len(shares) in (1, paths) and _follows_paths(stage) else 0
        )
        if step + 1 < len(money):
            if not horizon.is_built_in and horizon.periods:
                surviving *= (
                    _discount(stage, best.points, stocks, random) / horizon.problem.discount
                )
            stocks, shares = _next_stocks(finer, best.points, stocks, shares, random, paths)
            number = horizon.after(number)
    found.noise = float(by_path.std() / np.sqrt(len(by_path)))
    found.sales, found.waste, found.demand = totals.tolist()
    return found


def _decided(
    task: Task, recursion: Recursion, number: int, stocks: Floats
) -> tuple[Floats, Solution]:
    stage, guesses = recursion.stages[number], recursion.solved[number].guesses(stocks, 2)
    try:
        best = task.optimizer.explore(stage, stocks, guesses, look_around=False)
    except SolveError:
        # The model may have no decision past its table. `coverage` warns of that afterwards.
        inside = np.clip(stocks, *np.transpose([x[[0, -1]] for x in recursion.tables[number].axes]))
        if (inside == stocks).all():
            raise
        return _decided(task, recursion, number, inside)
    if not stage.is_concave:
        # Tied prices earn the same but draw different demand, which the fill rate counts.
        best.value = stage.values(best.points, stocks)[:, 0].copy()
        break_ties(stage, boxes_of(stage, stocks), best, may_gain=task.optimizer.search)
    return stocks, best


def _overlooked(task: Task, stage: Stage, stocks: Floats, shares: Floats, best: Solution) -> float:
    """What a dense search gains on the table's local optima, at up to three typical stocks."""
    rows = np.unique(shares.cumsum().searchsorted([0.15, 0.5, 0.85]))
    dense = task.optimizer.explore(stage, stocks[rows])
    return float(np.maximum(dense.value - best.value[rows], 0).mean())


def period_weights(horizon: Horizon, settling: int, measured: int) -> tuple[Floats, Floats]:
    """What each period of a run counts for, in money and in units.

    An endless run first settles for `settling` periods. The next `measured`, rounded up to whole
    cycles, then stand for all that follow.
    """
    discount = horizon.problem.discount
    if horizon.periods:
        return np.power(discount, np.arange(horizon.periods), dtype=float), np.ones(horizon.periods)
    measured = horizon.length * -(-measured // horizon.length)
    average = np.append(np.zeros(settling), np.full(measured, 1 / measured))
    if discount == 1:
        return average, average
    money = np.power(discount, np.arange(settling + measured), dtype=float)
    money[settling:] /= 1 - discount**measured
    return money, average


def latin_hypercube(random: np.random.Generator, rows: int, noises: int) -> Floats:
    """Uniform levels, of which each noise has one in each of `rows` equally likely strata."""
    order = random.permuted(np.tile(np.arange(rows), (noises, 1)), axis=1).T
    return np.clip((order + random.random(order.shape)) / rows, 2.0**-53, 1 - 2.0**-53)


def _follows_paths(stage: Stage) -> bool:
    return stage.structure.stocks > 1 or len(stage.structure.futures) > 1


def _discount(stage: Stage, points: Floats, stocks: Floats, random: np.random.Generator) -> float:
    """What the objective really multiplies V by, which need not be the problem's discount."""
    rows = np.arange(_PATHS) % len(stocks)
    levels = latin_hypercube(random, _PATHS, len(stage.compiled.noises))
    weights = stage.step(points[rows], stocks[rows], levels).weights
    if (weights < -1e-9).any():
        fault = "the objective gives a future_value() a negative weight"
        raise InputError(f"{stage.compiled.where}: {fault}; weight each by its chance")
    return float(weights.sum(axis=1).mean())


def stocks_after(
    stage: Stage, points: Floats, stocks: Floats, count: int, random: np.random.Generator
) -> Floats:
    """`count` random next stocks, shared evenly among the given `stocks` and their `points`."""
    rows = np.arange(count) * len(stocks) // count
    levels = latin_hypercube(random, count, len(stage.compiled.noises) + 1)
    after = stage.step(points[rows], stocks[rows], levels).branch(levels[:, -1])
    return np.where(stage.compiled.states.whole, np.round(after), after)


def _next_stocks(
    stage: Stage,
    points: Floats,
    stocks: Floats,
    shares: Floats,
    random: np.random.Generator,
    paths: int,
) -> tuple[Floats, Floats]:
    if not stage.structure.stocks:
        return stocks, shares
    if _follows_paths(stage):
        return stocks_after(stage, points, stocks, paths, random), np.full(paths, 1 / paths)
    run, program = stage.evaluator(Recorder), stage.program
    stage.call(program.noise_values, points, stocks, run)
    (cloud,) = stage.call(program.transition, points, stocks, run)
    chances = run.chances(program.graph.axes(program.next_states[0][0]))
    cloud, weights = np.broadcast_arrays(cloud, shares[:, None] * chances)
    return _condensed(cloud.ravel(), weights.ravel(), bool(stage.compiled.states.whole[0]))


def _condensed(cloud: Floats, weights: Floats, whole: bool) -> tuple[Floats, Floats]:
    """A few stocks with the cloud's distribution, or all of them where they are few."""
    values, labels = np.unique(np.round(cloud) if whole else cloud, return_inverse=True)
    weights = np.bincount(labels, weights).astype(float)
    values, weights = values[weights > 1e-9], weights[weights > 1e-9]
    weights /= weights.sum()
    if len(values) <= (_WHOLE_PARTICLES if whole else _PARTICLES):
        return values[:, None], weights
    few, weights = strata.from_values(values, strata.edges(_PARTICLES // 2), weights)
    few = np.clip(few, values[0], values[-1])
    return (np.round(few) if whole else few)[:, None], weights
