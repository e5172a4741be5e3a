"""What a policy earns, by simulation from the initial stock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sellby.arrays import Floats
from sellby.methods.rollout.native import Draws, Weights
from sellby.methods.rollout.paths import Paths

_PATHS, _TRIAL_PATHS, _SAMPLE = 256, 128, 2**14
# Batches have independent samples of the noise, so their spread gives an honest interval.
_LEAST_BATCHES, _MOST_BATCHES = 8, 32
# Simulation stops early once the 95% interval is within this share of the value.
_PRECISION = 5e-4


@dataclass(frozen=True)
class Estimate:
    """A policy's value, half the width of its 95% interval, and its sales, waste and demand.

    Attributes:
        rewards: The mean reward of each period that was simulated, from the first.
        broken: How often no decision could be found that met the constraints.
    """

    value: float
    error: float
    sales: float
    waste: float
    demand: float
    rewards: Floats
    broken: int


def _long_run(paths: Paths, periods: int) -> Floats:
    """Weights that average over whole cycles, after the initial stock has been forgotten."""
    cycle, warm_up = len(paths.kind) - 1, 3 * len(paths.start) + 10
    counted = cycle * math.ceil(max(periods, 4 * len(paths.start)) / cycle)
    # Easing in and out keeps a cycle of orders from counting by where it is cut.
    ease = cycle * math.ceil(counted / 4 / cycle)
    weights = np.convolve(np.ones(counted) / counted, np.ones(ease) / ease)
    return np.concatenate([np.zeros(warm_up), weights])


def period_weights(paths: Paths, periods: int = 60) -> Floats:
    """The weight of each period's reward in the value. About so many stand for the long run."""
    if not paths.repeats:
        return paths.discount ** np.arange(len(paths.kind) - 1.0)
    average = _long_run(paths, periods)
    if paths.discount == 1:
        return average
    cycle, steps = len(paths.kind) - 1, np.arange(len(average) + len(paths.kind) - 1)
    # The periods that are not simulated earn what the same period of the cycle does on average.
    tail = np.bincount(steps[-cycle:] % cycle, paths.discount ** steps[-cycle:])
    tail_worth = tail * cycle / (1 - paths.discount**cycle)
    return paths.discount ** steps[:-cycle] + average * tail_worth[steps[:-cycle] % cycle]


def _means(
    paths: Paths, policy: Weights, draws: Draws, seeds: range, steps: int, outcomes: bool = False
) -> tuple[Floats, int]:
    """[step, output]: means over a block of paths for each seed, and the constraints broken."""
    total, broken = np.zeros((steps, 4 if outcomes else 1)), 0
    for seed in seeds:
        run = paths.run(policy, draws, steps, paths=_PATHS, seeds=[seed], outcomes=outcomes)
        total, broken = total + run.results[0].mean(axis=2), broken + run.broken
    return total / len(seeds), broken


class Trial:
    """Plays policies on one sample of the noise, for about so many simulated periods each."""

    def __init__(self, paths: Paths, seed: int, steps: float) -> None:
        self._paths, self._worth = paths, period_weights(paths, 120)
        self._draws, self._known = paths.draws(seed, _SAMPLE), list[tuple[Weights, Floats]]()
        self._seeds = seed + np.arange(max(round(steps / (_TRIAL_PATHS * len(self._worth))), 6))

    def _earned(self, policy: Weights) -> Floats:
        if not any(policy is known for known, _ in self._known):
            options: Any = {"paths": _TRIAL_PATHS, "seeds": self._seeds}
            run = self._paths.run(policy, self._draws, len(self._worth), **options)
            self._known.append((policy, run.results[:, :, 0].mean(axis=2) @ self._worth))
        return next(earned for known, earned in self._known if policy is known)

    def is_worse(self, policy: Weights, other: Weights) -> bool:
        """Whether `policy` earns less than `other`, by more than two standard errors."""
        gains = self._earned(policy) - self._earned(other)
        return not gains.mean() >= -2 * gains.std() / len(gains) ** 0.5

    def gain(self, policy: Weights, other: Weights) -> float:
        """What `policy` earns more than `other`, as a share of its own value."""
        earned = self._earned(policy).mean()
        return float((earned - self._earned(other).mean()) / (abs(earned) or 1))

    def best(self, policies: Sequence[Weights]) -> Weights:
        """The policy that earns most."""
        return max(
            policies, key=lambda policy: np.nan_to_num(self._earned(policy).mean(), nan=-np.inf)
        )


def estimated(paths: Paths, policy: Weights, seed: int, steps: float) -> Estimate:
    """The policy's figures on fresh noise, from about so many simulated periods at most."""
    worth, random = period_weights(paths, 300), np.random.default_rng([seed, 1])
    blocks = math.ceil(steps / _MOST_BATCHES / (_PATHS * len(worth)))
    # Drawing the sample must not cost more than using it.
    each = blocks * _PATHS * len(worth) / sum(kind.combinations for kind in paths.kinds)
    size, batches, broken = min(2 ** max(int(math.log2(each / 16)), 8), _SAMPLE), [], 0
    for first in random.integers(2**62, size=_MOST_BATCHES).tolist():
        draws, seeds = paths.draws(first, size), range(first, first + blocks)
        means, failures = _means(paths, policy, draws, seeds, len(worth), outcomes=True)
        batches.append(means)
        broken += failures
        if len(batches) >= _LEAST_BATCHES:
            values = np.array(batches)[:, :, 0] @ worth
            error = (
                special.stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / len(values) ** 0.5
            )
            if error <= _PRECISION * abs(values.mean()):
                break
    mean = np.mean(batches, axis=0)
    sales, waste, demand = (_long_run(paths, 300) if paths.repeats else np.ones(len(mean))) @ mean[
        :, 1:
    ]
    return Estimate(float(values.mean()), float(error), sales, waste, demand, mean[:, 0], broken)


def held_back(paths: Paths, weights: Weights, seed: int) -> list[str]:
    """A warning for each amount that the policy takes to the end of its list, which is no bound."""
    draws, period, found = paths.draws(seed, _PATHS), 0, []
    states = paths.start[:, None]
    for step in range(len(period_weights(paths))):
        options: Any = {"periods": period, "states": states, "keep": True}
        run = paths.run(weights, draws, 1, paths=_PATHS, seeds=seed + step, **options)
        found += paths.at_scale(period, run.chosen[0])
        states, period = run.ends[0], paths.after[period]
    mend = "where the look-ahead's list of its values ends; raise its `upto`, or give it a bound"
    return [f"{fault}, {mend}" for fault in dict.fromkeys(found)]
