"""An upper bound on a concave problem, by stochastic dual dynamic programming.

Each solve at a trial stock gives a plane above V_t, from the subproblem's value and duals. The
trial stocks are spread over those that the look-ahead policy meets. Further ones lie where the
planes themselves lead, which is where they are still too hopeful.
"""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from sellby.arrays import Floats
from sellby.methods.backward import Models, Progress, Recursion
from sellby.methods.forward import Forward, stocks_after
from sellby.methods.settings import Settings
from sellby.optimize import smoothing
from sellby.optimize.boxes import boxes_of
from sellby.optimize.decide import explore, finish
from sellby.optimize.search import search
from sellby.optimize.solvers import solver_named
from sellby.optimize.stage import Stage
from sellby.values.cuts import Cuts
from sellby.values.tables import Table

_FIRST_TRIALS, _EDGE_TRIALS, _LED_TRIALS, _CLOUD = 48, 10, 16, 4096
# The cost of a pass is about periods·trials², and this much takes half a minute.
_WORK = 28 * 400**2
# Shares of the profit: the gap at which to stop, and the gap that is worth a dense pass.
_CLOSED, _WIDE = 3e-4, 2.5e-3
_LED_PASSES, _SOFTNESS = 8, 3e-4


class NotConcave(Exception):
    """The planes would not be bounds."""


def upper_bound(
    models: Models, recursion: Recursion, policy: Forward, settings: Settings, progress: Progress
) -> float:
    """A bound on the optimum of the sample-average problem."""
    periods = models.horizon.length
    random = np.random.default_rng([settings.seed, 2])
    profit = max(abs(policy.value), 1e-3 * float(recursion.opening.objective_scale[0]))
    passes = _Passes(models, settings, _SOFTNESS * profit / periods, recursion)
    clouds = _clouds(recursion, policy, random)

    def spread(count: int) -> dict[int, Floats]:
        return {
            n: _centres(cloud, recursion.tables[n], count, random) for n, cloud in clouds.items()
        }

    trials = spread(_FIRST_TRIALS)
    for number, centres in trials.items():
        edges = random.permutation(recursion.solved[number].stocks)[:_EDGE_TRIALS]
        # Without planes from a glut of each stock, every further unit might look worth buying.
        tops = recursion.stages[number].compiled.tops
        gluts = np.where(np.eye(len(tops)), tops, centres.mean(axis=0))
        trials[number] = np.vstack([centres, edges, gluts, tops])
    best = passes.backward(trials)
    for done in range(1, _LED_PASSES + 1):
        progress(done, _LED_PASSES + 2)
        if best - policy.value <= _CLOSED * profit:
            return best
        before, best = best, min(best, passes.backward(passes.forward(random)))
        if before - best < 0.1 * (best - policy.value):
            break
    dense = int(min(np.sqrt(_WORK / periods), 600))
    if best - policy.value > _WIDE * profit and dense > 2 * _FIRST_TRIALS:
        best = min(best, passes.backward(spread(dense)))
    return best


def _clouds(
    recursion: Recursion, policy: Forward, random: np.random.Generator
) -> dict[int, Floats]:
    """For each period, many stocks that the policy may meet there."""
    stage, points = recursion.opening_stage, recursion.opening.points
    stocks, clouds = stage.compiled.horizon.initial_stock[None], {}
    for number, met in sorted(policy.visited.items()):
        clouds[number] = stocks_after(stage, points, stocks, _CLOUD, random)
        stage, stocks = recursion.stages[number], met
        points = explore(stage, stocks, recursion.solved[number].guesses(stocks)).points
    return clouds


def _centres(cloud: Floats, table: Table, count: int, random: np.random.Generator) -> Floats:
    """k-means centres, with distance measured by how far V bends away from a plane."""
    cloud = np.unique(cloud, axis=0)
    if len(cloud) <= count:
        return cloud
    ends = np.array([cloud.min(axis=0), cloud.max(axis=0)])
    slopes = [curve.at(pair, 1)[1] for curve, pair in zip(table.curves, ends.T, strict=True)]
    bends = np.abs(np.diff(slopes)[:, 0]) / np.maximum(ends[1] - ends[0], 1e-300)
    metric = np.sqrt(bends / (bends.max() or 1) + 1e-3)
    with warnings.catch_warnings(action="ignore"):
        return kmeans2(cloud * metric, random.permutation(cloud)[:count] * metric, 5)[0] / metric


class _Passes:
    def __init__(
        self, models: Models, settings: Settings, softness: float, start: Recursion
    ) -> None:
        self.models, self.settings, self.softness = models, settings, softness
        self.solver = solver_named("ipopt")
        self.cuts: dict[int, Cuts] = {}
        self.initial = models.horizon.initial_stock[None]
        self.trials: dict[int, Floats] = {}
        self.start = start

    def guesses(self, number: int, stocks: Floats) -> Floats:
        """The look-ahead policy's decisions, which are close and cheap."""
        if number == 1:
            return self.start.opening.points[:, None]
        near = self.start.solved[number].guesses(stocks)
        return explore(self.start.stages[number], stocks, near).points[:, None]

    def stage(self, number: int) -> Stage:
        stage = self.models.stage(number, number == 1, self.cuts.get(number + 1), self.settings)
        if stage.nonconcavity:
            raise NotConcave(f"in period {number}, {stage.nonconcavity}")
        return stage

    def backward(self, trials: dict[int, Floats]) -> float:
        for number in sorted(trials, reverse=True):
            values, slopes = self.planes(number, trials[number])
            intercepts = values - (slopes * trials[number]).sum(axis=1)
            if old := self.cuts.get(number):
                intercepts = np.append(old.intercepts, intercepts)
                slopes = np.vstack([old.slopes, slopes])
            # A plane that is lowest at no trial stock adds cost and little else.
            self.trials[number] = np.vstack(
                [self.trials.get(number, trials[number][:0]), trials[number]]
            )
            heights = intercepts + self.trials[number] @ slopes.T
            useful = np.unique(heights.argmin(axis=1))
            self.cuts[number] = Cuts(intercepts[useful], slopes[useful], self.softness)
        return float(self.planes(1, self.initial)[0][0])

    def planes(self, number: int, stocks: Floats) -> tuple[Floats, Floats]:
        """The height and the slopes of a plane above V at each stock."""
        stage = self.stage(number)
        # Constraints stay constraints here, so that each has its dual.
        boxes = boxes_of(stage, stocks, tighten=False)
        best = search(stage, boxes, self.guesses(number, stocks))
        finish(stage, boxes, best, self.solver)
        # Replacing each kink by its tangent can only raise the objective, and leaves the rounded
        # optimum optimal. So the Lagrangian there is a true bound, with no error from rounding.
        widths = smoothing.measure(stage, boxes, best.points).widths()
        duals = np.column_stack([np.ones(len(stocks)), -best.multipliers])
        values = stage.evaluate(stage.program.values, best.points, stocks, widths, tangent=True)
        slopes = stage.evaluate(stage.program.stock_slopes, best.points, stocks, widths, order=2)
        slopes = slopes.reshape(*duals.shape, -1)
        return (duals * values).sum(axis=1), (duals[..., None] * slopes).sum(axis=1)

    def forward(self, random: np.random.Generator) -> dict[int, Floats]:
        stocks, trials = self.initial, {}
        for number in range(1, self.models.horizon.length):
            stage = self.stage(number)
            points = explore(stage, stocks, self.guesses(number, stocks)).points
            stocks = trials[number + 1] = stocks_after(stage, points, stocks, _LED_TRIALS, random)
        return trials
