"""Play a policy against random noise, all runs at once, by stepping the compiled model.

Every policy meets the same uniform random numbers, which each turns into demand at its own prices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from scipy import special

from sellby import limits
from sellby.algebra.program import compile_structure
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods.forward import latin_hypercube, period_weights
from sellby.methods.method import Progress
from sellby.optimize.decide import completed
from sellby.optimize.stage import Stage
from sellby.simulation.policy import Policy, points_of

RUNS = 10_000
_CHUNK = 100_000
_SETTLING_PERIODS_AN_AGE, _MEASURED_PERIODS = 5, 60


@dataclass(frozen=True)
class Simulation:
    """What a policy earned. `profits` has one entry a run; `sales` and `waste` are means.

    With an infinite horizon, sales and waste are per period, and so is undiscounted profit.
    """

    profits: Floats = field(repr=False)
    mean: float
    ci95: tuple[float, float]
    sales: float
    waste: float
    fill_rate: float


def interval(sample: Floats) -> tuple[float, float]:
    """Student's 95% interval for the mean. Stratified runs only make it err on the safe side."""
    mean, error = float(sample.mean()), float(sample.std(ddof=1)) / math.sqrt(len(sample))
    half = float(special.stdtrit(len(sample) - 1, 0.975)) * error
    return mean - half, mean + half


def check_sampling(runs: int, seed: int) -> None:
    """Raise InputError unless so many `runs` can be made from this `seed`."""
    if not isinstance(runs, Integral) or not 2 <= runs <= limits.RUNS:
        allowed = f"a whole number from 2 to the limit of {limits.RUNS:,}"
        raise InputError(f"runs: must be {allowed}, not {runs!r}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number of at least 0, not {seed!r}")


def play(
    stage_at: Callable[[int, bool], Stage],
    policy: Policy,
    *,
    runs: int,
    seed: int,
    name: str = "policy",
    check: bool = True,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate a policy.

    Args:
        stage_at: Gives a period of the cycle, and is told whether it is the opening one. Its V
            guides the variables that the policy leaves out, and the recourse.
        policy, name: The policy, and what messages call it.
        runs, seed: How many runs there are, and what seeds their noise.
        check: Whether decisions that are not allowed are refused.
        progress: Called as `progress(done, total)`.
    """
    check_sampling(runs, seed)
    horizon = stage_at(1, True).compiled.horizon
    start, discount = horizon.initial_stock, horizon.problem.discount
    settling = _SETTLING_PERIODS_AN_AGE * max(len(start) + 1, 4)
    money_weights, unit_weights = period_weights(horizon, settling, _MEASURED_PERIODS)
    periods, firsts = len(money_weights), range(0, runs, _CHUNK)
    profits, units = np.zeros(runs), np.zeros(3)
    for chunk, first in enumerate(firsts):
        count = min(_CHUNK, runs - first)
        stocks, surviving = np.tile(start, (count, 1)), np.ones(count)
        for period in range(1, periods + 1):
            stage, actions = (
                stage_at((period - 1) % horizon.length + 1, period == 1),
                policy(period, stocks.copy()),
            )
            try:
                points = completed(stage, stocks, points_of(stage, stocks, actions, check))
            except ValueError as fault:
                where = f"{horizon.problem.source}: policy `{name}`, period {period}"
                raise InputError(f"{where}: {fault}") from None
            random = np.random.default_rng([seed, chunk, period])
            step = stage.step(
                points, stocks, latin_hypercube(random, count, len(stage.compiled.noises))
            )
            profit = step.outcomes[:, 3] + _beside_profit(stage, points, stocks)
            profits[first : first + count] += money_weights[period - 1] * surviving * profit
            units += unit_weights[period - 1] * step.outcomes[:, :3].sum(axis=0) / runs
            if period < periods:
                # The objective's own weights on V are the discount, whatever the problem file says.
                surviving *= step.weights.sum(axis=1) / discount
                stocks = step.branch(latin_hypercube(random, count, 1)[:, 0])
                stocks = np.where(stage.compiled.states.whole, np.round(stocks), stocks)
            if progress:
                progress(chunk * periods + period, len(firsts) * periods)
    sales, waste, demand = units.tolist()
    fill_rate = sales / demand if demand > 0 else 1.0
    return Simulation(profits, float(profits.mean()), interval(profits), sales, waste, fill_rate)


def is_additive(stage: Stage) -> bool:
    """Whether the objective is a period's worth plus weighted V, and so a mean over runs."""
    return stage.program.branch_weights is not None


def _beside_profit(stage: Stage, points: Floats, stocks: Floats) -> Floats | float:
    """What the objective holds beside `m.profit` and V, at its expected value."""
    structure = stage.structure
    if not is_additive(stage) and structure.outcomes[-1] == structure.functions[0]:
        fault = "the objective is not linear in future_value(), so a run has no profit of its own"
        raise InputError(f"{stage.compiled.where}: {fault}; name the period's profit `m.profit`")
    rest = compile_structure(structure, "none").beside_profit if is_additive(stage) else None
    if rest is None:
        return 0.0
    distinct, labels = np.unique(np.hstack([points, stocks]), axis=0, return_inverse=True)
    points, stocks = np.hsplit(distinct, [points.shape[1]])
    return stage.evaluate(rest, points, stocks)[labels.ravel(), 0]
