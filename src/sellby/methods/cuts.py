"""An upper bound on a concave problem, by stochastic dual dynamic programming.

Each solve at a trial stock gives a plane above V_t, from the subproblem's value and duals. The
trial stocks are spread over those that the look-ahead policy meets. Further ones lie where the
planes themselves lead, which is where they are still too hopeful.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from sellby import tolerances
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods import lookahead
from sellby.methods.backward import Recursion, backward_induction
from sellby.methods.forward import Forward, stocks_after
from sellby.methods.method import Method, Result, Task
from sellby.optimize import smoothing
from sellby.optimize.boxes import boxes_of
from sellby.optimize.decide import Optimizer
from sellby.optimize.search import search
from sellby.optimize.solvers import solver_named
from sellby.optimize.stage import Stage
from sellby.values import cuts
from sellby.values.tables import Table

_FIRST_TRIALS, _EDGE_TRIALS, _LED_TRIALS, _CLOUD, _LED_PASSES = 48, 10, 16, 4096, 8
# The cost of a pass is about periods·trials², and this much takes half a minute.
_WORK = 28 * 400**2


class _NotConcave(Exception):
    """The planes would not be bounds."""


class Cuts(Method):
    """The look-ahead policy, with a bound. Where `auto` finds no bound, the policy stands alone."""

    name = "cuts"
    descriptions = {  # noqa: RUF012
        "cuts": "a look-ahead policy, valued by simulation, with an upper bound from cuts"
    }

    def obstacle(self, task: Task) -> str:
        horizon, needs = task.models.horizon, "cuts need a finite, concave problem"
        if horizon.periods is None:
            return f"{needs}, and the horizon is infinite"
        counts = horizon.problem.whole_units or task.models.whole.any()
        return f"{needs}, and demand is a count" if counts else ""

    def solve(self, task: Task) -> Result:
        task, recursion, passed = lookahead.look_ahead(task)
        try:
            for stage in (*recursion.stages.values(), recursion.opening_stage):
                _require_concave(stage)
            bound = _upper_bound(task, recursion, passed)
        except _NotConcave as reason:
            if task.settings.method == "auto":
                return lookahead.unbounded(task, recursion, passed)
            fault = f"cuts need a finite, concave problem, and {reason}"
            raise InputError(
                f"{task.models.horizon.problem.source}: method: {fault}; use auto"
            ) from None
        result = lookahead.simulated("cuts", task, recursion, passed)
        profit, error = result.summary.expected_profit, result.summary.error_estimate
        if bound < profit - 2 * error - tolerances.WARN_AT * recursion.scale:
            doubt = f"the bound of {bound:.6g} is below the policy's value, so it is dropped"
            recursion.warnings.append(f"{doubt}; raise --samples")
            return lookahead.unbounded(task, recursion, passed)
        doubts = result.summary.warnings
        if bound - profit > tolerances.WARN_AT * recursion.scale:
            doubts += (
                f"the look-ahead policy is approximate; the best may earn up to {bound:.6g}",
            )
        # Sampling error could put the bound a hair below the policy that it bounds.
        summary = replace(result.summary, upper_bound=max(bound, profit), warnings=doubts)
        return replace(result, summary=summary)


def _require_concave(stage: Stage) -> None:
    if not stage.is_concave:
        raise _NotConcave(f"in period {stage.compiled.number}, {stage.concavity.reason}")


def _upper_bound(task: Task, recursion: Recursion, policy: Forward) -> float:
    """A bound on the optimum of the sample-average problem."""
    periods, random = task.models.horizon.length, np.random.default_rng([task.settings.seed, 2])
    profit = max(abs(policy.value), 1e-3 * float(recursion.opening.objective_scale[0]))
    passes = _Passes(task, tolerances.CUT_SOFTNESS * profit / periods, recursion)
    clouds = _clouds(passes, policy, random)

    def spread(count: int) -> dict[int, Floats]:
        tables = recursion.tables
        return {n: _centres(cloud, tables[n], count, random) for n, cloud in clouds.items()}

    trials = spread(_FIRST_TRIALS)
    for number, centres in trials.items():
        edges = random.permutation(recursion.solved[number].stocks)[:_EDGE_TRIALS]
        # Without cuts at the largest stock, every further unit might look worth buying.
        tops = np.array([nodes[-1] for nodes in recursion.tables[number].axes])
        largest = np.where(np.eye(len(tops)), tops, centres.mean(axis=0))
        trials[number] = np.vstack([centres, edges, largest, tops])
    best = passes.backward(trials)
    for done in range(1, _LED_PASSES + 1):
        task.progress(done, _LED_PASSES + 2)
        if best - policy.value <= tolerances.GAP_CLOSED * profit:
            return best
        before, best = best, min(best, passes.backward(passes.forward(random)))
        if before - best < 0.1 * (best - policy.value):
            break
    dense = int(min(np.sqrt(_WORK / periods), 600))
    if best - policy.value > tolerances.GAP_WIDE * profit and dense > 2 * _FIRST_TRIALS:
        best = min(best, passes.backward(spread(dense)))
    return best


def _clouds(passes: "_Passes", policy: Forward, random: np.random.Generator) -> dict[int, Floats]:
    """For each period, many stocks that the policy may meet there."""
    stage, points = passes.start.opening_stage, passes.start.opening.points
    stocks, clouds = passes.initial, {}
    for number, met in sorted(policy.visited.items()):
        clouds[number] = stocks_after(stage, points, stocks, _CLOUD, random)
        stage, stocks, points = passes.start.stages[number], met, passes.guesses(number, met)[:, 0]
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
    def __init__(self, task: Task, softness: float, start: Recursion) -> None:
        self.models, self.settings, self.softness, self.start = (
            task.models,
            task.settings,
            softness,
            start,
        )
        self.optimizer = Optimizer(solver_named("ipopt"))
        self.initial = task.models.horizon.initial_stock[None]
        self.cuts: dict[int, cuts.Cuts] = {}
        self.trials: dict[int, Floats] = {}

    def guesses(self, number: int, stocks: Floats) -> Floats:
        """The look-ahead policy's decisions, which are close and cheap."""
        if number == 1:
            return self.start.opening.points[:, None]
        near = self.start.solved[number].guesses(stocks)
        return self.optimizer.explore(self.start.stages[number], stocks, near).points[:, None]

    def stage(self, number: int) -> Stage:
        stage = self.models.stage(number, number == 1, self.cuts.get(number + 1), self.settings)
        _require_concave(stage)
        return stage

    def backward(self, trials: dict[int, Floats]) -> float:
        backward_induction(trials, lambda number, _: self.add_cuts(number, trials[number]))
        return float(self.planes(1, self.initial)[0][0])

    def add_cuts(self, number: int, stocks: Floats) -> None:
        values, slopes = self.planes(number, stocks)
        intercepts = values - (slopes * stocks).sum(axis=1)
        if old := self.cuts.get(number):
            intercepts, slopes = (
                np.append(old.intercepts, intercepts),
                np.vstack([old.slopes, slopes]),
            )
        # A plane that is lowest at no trial stock adds cost and little else.
        self.trials[number] = np.vstack([self.trials.get(number, stocks[:0]), stocks])
        useful = np.unique((intercepts + self.trials[number] @ slopes.T).argmin(axis=1))
        self.cuts[number] = cuts.Cuts(intercepts[useful], slopes[useful], self.softness)

    def planes(self, number: int, stocks: Floats) -> tuple[Floats, Floats]:
        """The height and the slopes of a plane above V at each stock."""
        stage = self.stage(number)
        # Constraints stay constraints here, so that each has its dual.
        boxes = boxes_of(stage, stocks, tighten=False)
        best = search(stage, boxes, self.guesses(number, stocks))
        self.optimizer.finish(stage, boxes, best)
        # Replacing each kink by its tangent can only raise the objective, and leaves the smoothed
        # optimum optimal. So the Lagrangian there is a true bound, with no error from smoothing.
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
            points = self.optimizer.explore(stage, stocks, self.guesses(number, stocks)).points
            stocks = trials[number + 1] = stocks_after(stage, points, stocks, _LED_TRIALS, random)
        return trials
