"""A pass forward through the stocks that the plan really meets.

At each it compares the table with a fresh solve on four times the scenarios. These residuals add
up to the difference between the plan's true value and its tabulated one, which gives an error
estimate for a grid, and the simulated value of a look-ahead policy.
"""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.methods.backward import Models, Recursion
from sellby.optimize.boxes import boxes_of
from sellby.optimize.decide import explore
from sellby.optimize.evaluator import Evaluator
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage
from sellby.optimize.ties import prefer_high_prices
from sellby.sampling import strata
from sellby.sampling.scenarios import Draws

_FINER, _LEAST_FINE, _MOST_FINE = 4, 256, 20_000
_PARTICLES, _WHOLE_PARTICLES, _PATHS = 16, 128, 128


@dataclass
class Forward:
    """What the pass found. `value` is the plan's true value, to within `noise` (one deviation).

    `unevenness` sums the residuals' sizes, and `from_sampling` the part that the scenarios
    cause and not the grid. `missed` is what better hills would add, as far as a dense search at a
    few of the stocks shows.
    Quantities are totals, or averages of a period where
    the horizon is infinite. `visited` holds the stocks met in each period.
    """

    value: float
    noise: float
    unevenness: float
    from_sampling: float
    missed: float
    sales: float
    waste: float
    demand: float
    visited: dict[int, Floats]
    shares: dict[int, Floats]


def forward(models: Models, recursion: Recursion, paths: int = _PATHS, audits: int = 0) -> Forward:
    """Follow the plan from its opening decision, with a dense search in `audits` periods."""
    horizon, stage, points = models.horizon, recursion.opening_stage, recursion.opening.points
    stocks, shares = horizon.initial_stock[None], np.ones(1)
    money, amounts = _weights(models)
    random = np.random.default_rng([stage.design.seed, 1])
    fine = int(np.clip(_FINER * stage.design.samples, _LEAST_FINE, _MOST_FINE))
    number, visited, visited_shares = 1, {}, {}
    audited = set(np.linspace(1, len(money) - 1, min(audits, len(money) - 1)).round())
    correction = unevenness = from_sampling = missed = 0.0
    totals, by_path = np.zeros(3), np.zeros(1)
    for step, (weight, amount) in enumerate(zip(money, amounts, strict=True)):
        tabulated = solved = recursion.opening.value
        if step:
            stage, tabulated = recursion.stages[number], recursion.tables[number](stocks)
            if recursion.gain is not None and number == 1:
                tabulated = tabulated + recursion.gain * horizon.length
            guesses = recursion.solved[number].guesses(stocks, 2)
            best = explore(stage, stocks, guesses, look_around=False)
            if stage.nonconcavity:
                # Tied prices earn the same but draw different demand, which the fill rate counts.
                prefer_high_prices(stage, boxes_of(stage, stocks), best)
            if stage.nonconcavity and step in audited:
                missed += (
                    weight
                    * _overlooked(stage, stocks, shares, best)
                    * (len(money) - 1)
                    / len(audited)
                )
            points, solved = best.points, best.value
            visited[number], visited_shares[number] = stocks, shares
        finer = stage.resampled(fine)
        outcomes = finer.evaluate(stage.program.expected_outcomes, points, stocks)
        residuals = weight * (outcomes[:, 0] - tabulated)
        correction += shares @ residuals
        unevenness += shares @ np.abs(residuals)
        from_sampling += weight * (shares @ (outcomes[:, 0] - solved))
        totals += amount * (shares @ outcomes[:, 1:4])
        if _follows_paths(stage):
            by_path = by_path + residuals
        if step + 1 < len(money):
            stocks, shares = _next_stocks(finer, points, stocks, shares, random, paths)
            number = models.after(number)
    noise = float(by_path.std() / np.sqrt(len(by_path)))
    sales, waste, demand = totals.tolist()
    value = recursion.value + correction
    return Forward(
        value,
        noise,
        unevenness,
        from_sampling,
        missed,
        sales,
        waste,
        demand,
        visited,
        visited_shares,
    )


def _overlooked(stage: Stage, stocks: Floats, shares: Floats, best: Solution) -> float:
    """What a dense search gains on the table's hills, at up to three typical stocks."""
    rows = np.unique(shares.cumsum().searchsorted([0.15, 0.5, 0.85]))
    return float(np.maximum(explore(stage, stocks[rows]).value - best.value[rows], 0).mean())


def _weights(models: Models) -> tuple[Floats, Floats]:
    """What each period followed counts for, in money and in quantities."""
    horizon, discount = models.horizon, models.horizon.problem.discount
    if horizon.periods:
        return np.power(discount, np.arange(horizon.periods), dtype=float), np.ones(horizon.periods)
    # The first half lets the stock settle, and the second stands for all that comes after.
    half = horizon.length * -(-(8 + 2 * len(horizon.initial_stock)) // horizon.length)
    settled = np.repeat([0.0, 1 / half], half)
    if discount == 1:
        return settled, settled
    return np.power(discount, np.arange(2 * half), dtype=float) / np.repeat(
        [1, 1 - discount**half], half
    ), settled


def _follows_paths(stage: Stage) -> bool:
    axes = [stage.program.graph.axes(stock) for stock in stage.program.next_stock]
    return stage.structure.stocks > 1 or any(len(noises) > 1 for noises in axes)


def drawn(stage: Stage, shares: Floats) -> Evaluator:
    """A run in which each row has one outcome of each noise, at these shares."""
    noises = stage.compiled.noises
    return Evaluator([Draws(noise, shares[:, [n]]) for n, noise in enumerate(noises)], stage.future)


def columns(outputs: list[Floats], rows: int) -> Floats:
    """Outputs of one scenario a row, side by side."""
    return np.hstack([np.empty((rows, 0)), *(np.broadcast_to(x, (rows, 1)) for x in outputs)])


def stocks_after(
    stage: Stage, points: Floats, stocks: Floats, count: int, random: np.random.Generator
) -> Floats:
    """`count` random next stocks, shared evenly among the given stocks and their decisions."""
    rows = np.arange(count) * len(stocks) // count
    # A Latin hypercube: each noise has one outcome in each of `count` equal strata.
    order = random.permuted(np.tile(np.arange(count), (len(stage.scenarios), 1)), axis=1).T
    run = drawn(stage, (order + random.random(order.shape)) / count)
    outputs = stage.call(stage.program.transition, points[rows], stocks[rows], run)
    return np.maximum(columns(outputs, count), 0)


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
    run = _Weighing(stage)
    (cloud,) = stage.call(stage.program.transition, points, stocks, run)
    weights = np.ones((1, 1))
    for number in stage.program.graph.axes(stage.program.next_stock[0]):
        weights = run.seen[number].T if run.seen[number].shape[1] == 1 else run.seen[number]
    cloud, weights = np.broadcast_arrays(np.maximum(cloud, 0), shares[:, None] * weights)
    return _condensed(cloud.ravel(), weights.ravel(), stage.compiled.horizon.whole_stock)


class _Weighing(Evaluator):
    """A run that keeps the weights of the noises that it met."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage.scenarios, stage.future)
        self.seen: dict[int, Floats] = {}

    def noise(self, number: int, argument: object = None) -> tuple[list[Floats], Floats]:
        values, self.seen[number] = super().noise(number, argument)
        return list(values), self.seen[number]


def _condensed(cloud: Floats, weights: Floats, whole: bool) -> tuple[Floats, Floats]:
    """A few stocks with the cloud's distribution, or all of them where they are few."""
    values, labels = np.unique(np.round(cloud) if whole else cloud, return_inverse=True)
    weights = np.bincount(labels, weights).astype(float)
    values, weights = values[weights > 1e-9], weights[weights > 1e-9]
    weights /= weights.sum()
    if len(values) <= (_WHOLE_PARTICLES if whole else _PARTICLES):
        return values[:, None], weights
    values, weights = strata.from_values(values, strata.edges(_PARTICLES // 2), weights)
    values = np.maximum(values, 0)
    return (np.round(values) if whole else values)[:, None], weights
