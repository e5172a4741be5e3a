"""An upper bound on a concave problem, by stochastic dual dynamic programming.

Each solve at a trial stock gives a plane above V_t, from the subproblem's value and duals. The
trial stocks are first those that the look-ahead policy meets, and then those to which the planes
themselves lead, which is where they are still too hopeful.
"""

import numpy as np

from sellby.arrays import Floats
from sellby.recursion.backward import Models, Progress, Solution
from sellby.recursion.forward import Forward, columns, drawn
from sellby.recursion.settings import Settings
from sellby.recursion.tabulate import Solved
from sellby.solving import rounding
from sellby.solving.batch import batch_of
from sellby.solving.optimise import explore, finish
from sellby.solving.search import search
from sellby.solving.solvers import solver_named
from sellby.solving.stage import Stage
from sellby.values.cuts import Cuts

_FIRST_TRIALS, _EDGE_TRIALS, _LATER_TRIALS = 40, 16, 16
# Passes stop at this gap, once they no longer close it, or when the periods use up the budget.
_GAP, _LEAST_PROGRESS, _BUDGET = 3e-4, 0.1, 120
_SOFTNESS = 1e-4


class NotConcave(Exception):
    """The planes would not be bounds."""


def upper_bound(
    models: Models, solution: Solution, policy: Forward, settings: Settings, progress: Progress
) -> float:
    """A bound on the optimum of the sample-average problem."""
    periods = models.season.length
    random = np.random.default_rng([settings.seed, 2])
    turnover = max(abs(policy.value), 1e-3 * float(solution.opening.money[0]))
    passes = _Passes(models, settings, _SOFTNESS * turnover / periods, solution)
    trials = {}
    for number, met in policy.visited.items():
        tabulated = solution.solved[number].stocks
        edges = random.permutation(tabulated)[:_EDGE_TRIALS]
        trials[number] = np.unique(np.vstack([met[:_FIRST_TRIALS], edges]), axis=0)
    best, rounds = np.inf, int(np.clip(_BUDGET // periods, 2, 10))
    for done in range(1, rounds + 1):
        before, best = best, min(best, passes.backward(trials))
        progress(done, rounds)
        gap = best - policy.value
        if gap <= _GAP * turnover or before - best < _LEAST_PROGRESS * gap or done == rounds:
            break
        trials = passes.forward(random)
    return best


class _Passes:
    def __init__(
        self, models: Models, settings: Settings, softness: float, start: Solution
    ) -> None:
        self.models, self.settings, self.softness = models, settings, softness
        self.solver = solver_named("ipopt")
        self.cuts: dict[int, Cuts] = {}
        self.initial = models.season.initial_stock[None]
        self.solved = start.solved | {1: Solved(self.initial, start.opening.points)}

    def stage(self, number: int) -> Stage:
        stage = self.models.stage(number, number == 1, self.cuts.get(number + 1), self.settings)
        if stage.doubt:
            raise NotConcave(f"in period {number}, {stage.doubt}")
        return stage

    def backward(self, trials: dict[int, Floats]) -> float:
        for number in sorted(trials, reverse=True):
            values, slopes = self.planes(number, trials[number])
            intercepts = values - (slopes * trials[number]).sum(axis=1)
            if old := self.cuts.get(number):
                intercepts = np.append(old.intercepts, intercepts)
                slopes = np.vstack([old.slopes, slopes])
            # A plane that is lowest at no trial stock adds cost and little else.
            heights = intercepts + self.solved[number].stocks @ slopes.T
            useful = np.unique(heights.argmin(axis=1))
            self.cuts[number] = Cuts(intercepts[useful], slopes[useful], self.softness)
        return float(self.planes(1, self.initial)[0][0])

    def planes(self, number: int, stocks: Floats) -> tuple[Floats, Floats]:
        """The height and the slopes of a plane above V at each stock."""
        stage, known = self.stage(number), self.solved[number]
        # Constraints stay constraints here, so that each has its dual.
        batch = batch_of(stage, stocks, tighten=False)
        best = search(stage, batch, known.guesses(stocks))
        finish(stage, batch, best, self.solver)
        if number in self.cuts:
            self.solved[number] = Solved(
                np.vstack([known.stocks, stocks]), np.vstack([known.points, best.points])
            )
        else:
            self.solved[number] = Solved(stocks, best.points)
        # Replacing each kink by its tangent can only raise the objective, and leaves the rounded
        # optimum optimal. So the Lagrangian there is a true bound, with no error from rounding.
        widths = rounding.measure(stage, batch, best.points).widths()
        duals = np.column_stack([np.ones(len(stocks)), -best.multipliers])
        values = stage.evaluate(stage.program.values, best.points, stocks, widths, tangent=True)
        slopes = stage.evaluate(stage.program.stock_slopes, best.points, stocks, widths, order=2)
        slopes = slopes.reshape(*duals.shape, -1)
        return (duals * values).sum(axis=1), (duals[..., None] * slopes).sum(axis=1)

    def forward(self, random: np.random.Generator) -> dict[int, Floats]:
        stocks, trials = self.initial, {}
        for number in range(1, self.models.season.length):
            stage = self.stage(number)
            points = explore(stage, stocks, self.solved[number].guesses(stocks)).points
            rows = np.arange(_LATER_TRIALS) % len(stocks)
            run = drawn(stage, random.random((_LATER_TRIALS, len(stage.scenarios))))
            outputs = stage.call(stage.program.transition, points[rows], stocks[rows], run)
            stocks = trials[number + 1] = np.maximum(columns(outputs, _LATER_TRIALS), 0)
        return trials
