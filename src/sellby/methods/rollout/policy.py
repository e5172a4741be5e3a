"""A fitted policy as a plan keeps it, and its decisions and values at any states."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods.rollout.native import Weights
from sellby.methods.rollout.paths import Paths

_LANES, _SAMPLE = 256, 1_024
# About how many decisions a subproblem chooses among.
_LISTED = 200
# One state's value may take this many instructions times paths: about 30 microseconds.
_VALUE_WORK = 1e5


@dataclass(frozen=True)
class FittedPolicy:
    """The look-ahead's result.

    V at a state is what a short rollout from there earns, plus a level for the periods after it.

    Attributes:
        weights: The policy.
        rollout: The weight of each step of such a rollout.
        levels: The level of each period.
    """

    weights: Weights
    rollout: Floats
    levels: Floats

    def to_dict(self) -> dict[str, Any]:
        """The policy as a saved plan holds it."""
        arrays = {**self.weights._asdict(), "rollout": self.rollout, "levels": self.levels}
        return {name: array.ravel().tolist() for name, array in arrays.items()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any], paths: Paths) -> Self:
        """The inverse of `to_dict`. Shapes come from `paths`, as native code never checks them."""
        size, periods = len(paths.start), len(paths.kind)
        try:
            hidden = len(saved["inner_bias"]) // periods
            shapes = [
                (1, hidden, size),
                (1, periods, hidden),
                (1, paths.outputs, max(size + hidden, 1)),
            ]
            layers = zip(Weights._fields, [*shapes, (1, periods, paths.outputs)], strict=True)
            arrays = (np.array(saved[name], np.float32).reshape(shape) for name, shape in layers)
            levels = np.array(saved["levels"], float).reshape(periods)
            return cls(Weights(*arrays), np.array(saved["rollout"], float).ravel(), levels)
        except (LookupError, TypeError, ValueError):
            fault = "the saved policy does not fit the formulation; solve the problem again"
            raise InputError(f"{paths.kinds[0].period.horizon.problem.source}: {fault}") from None


def levels_of(paths: Paths, rewards: Floats, rollout: Floats) -> Floats:
    """For each period, the worth of what a rollout leaves out, from the policy's mean `rewards`."""
    count, discount = len(paths.kind) - 1, paths.discount
    if paths.repeats:
        settled = np.arange(len(rewards) // 2, len(rewards))
        rewards = np.bincount(settled % count, rewards[settled]) / np.bincount(settled % count)
    levels = np.zeros(count)
    for period in range(count):
        ahead = np.roll(rewards, -period) if paths.repeats else rewards[period:]
        whole = ahead @ discount ** np.arange(len(ahead))
        if paths.repeats:
            # With no discount V is relative, and the average profit is taken off at period 1.
            whole = whole / (1 - discount**count) if discount < 1 else rewards[period:].sum()
            ahead = np.resize(ahead, len(rollout))
        levels[period] = whole - ahead[: len(rollout)] @ rollout[: len(ahead)]
    return np.concatenate([levels[:1], levels])


class Player:
    """Plays a fitted `policy` on its `paths`. An answer never depends on the other states asked."""

    def __init__(self, paths: Paths, policy: FittedPolicy) -> None:
        self.paths, self.policy, self._draws = paths, policy, paths.draws(0, _SAMPLE)
        affordable = _VALUE_WORK / (paths.step_cost * len(policy.rollout))
        self._count = int(2 ** np.clip(np.floor(np.log2(affordable)), 2, 6))

    def points(self, period: int, states: Floats) -> tuple[Floats, int]:
        """The variables at each row of `states`, and how many constraints could not be met."""
        options: Any = {"paths": _LANES, "periods": period, "keep": True}
        blocks = _in_blocks(states, _LANES)
        seeds = np.zeros(len(blocks), dtype=int)
        run = self.paths.run(
            self.policy.weights, self._draws, 1, seeds=seeds, states=blocks, **options
        )
        rungs = run.chosen.swapaxes(1, 2).reshape(len(blocks) * _LANES, -1)[: len(states)]
        return self.paths.points(period, rungs), run.broken

    def listed(self, period: int, state: Floats) -> tuple[Floats, Floats]:
        """Points around the policy's own at one state, and what each earns, by rollouts."""
        paths, weights, rollout = self.paths, self.policy.weights, self.policy.rollout
        place: Any = {"periods": period, "states": state[:, None]}

        def allowed(forced: Floats | None, count: int) -> Floats:
            seeds = np.zeros(count, dtype=int)
            run = paths.run(
                weights, self._draws, 1, paths=1, seeds=seeds, forced=forced, keep=True, **place
            )
            return np.unique(run.chosen[:, :, 0], axis=0)

        each = max(int(_LISTED ** (1 / max(len(paths.choices), 1))) // 2, 1)
        tried = []
        for decision, own in enumerate(allowed(None, 1)[0]):
            last = len(paths.values(period, decision)) - 1
            reach = (
                max(each, min(max(own, last / 50), last))
                if paths.choices[decision].is_amount
                else last
            )
            steps = np.sinh(np.linspace(-2, 2, 2 * each + 1)) / np.sinh(2)
            near = np.concatenate([own + np.round(reach * steps), own + np.arange(-1, 2), [0]])
            tried.append(
                np.arange(last + 1.0) if last <= 2 * each else np.unique(np.clip(near, 0, last))
            )
        cases = np.array(list(itertools.product(*tried)), dtype=float)
        rungs = allowed(cases[..., None], len(cases))
        earned = [
            paths.run(
                weights,
                self._draws,
                len(rollout),
                paths=_LANES,
                seeds=np.arange(4),
                forced=row[:, None],
                **place,
            ).results
            for row in rungs
        ]
        values = np.array([rollout @ each[:, :, 0].mean(axis=(0, 2)) for each in earned])
        return paths.points(period, rungs.astype(int)), values + self.policy.levels[period]

    def values(self, period: int, states: Floats) -> Floats:
        """V at each row of `states`, all on the same noise."""
        distinct, labels = np.unique(states, axis=0, return_inverse=True)
        width, rollout = _LANES // self._count, self.policy.rollout
        free, found = np.full((len(self.paths.choices), width), np.nan), []
        blocks = _in_blocks(distinct, width)
        for chunk in np.array_split(blocks, 1 + len(blocks) * len(rollout) // 2_000):
            run = self.paths.run(
                *(self.policy.weights, self._draws, len(rollout)),
                paths=self._count,
                seeds=np.zeros(len(chunk), dtype=int),
                periods=period,
                states=chunk,
                forced=free,
            )
            found.append((rollout @ run.results[:, :, 0]).reshape(-1, self._count).mean(axis=1))
        return np.concatenate(found)[labels.ravel()] + self.policy.levels[period]


def _in_blocks(states: Floats, width: int) -> Floats:
    """Rows of states as [block, entry, start], with the last repeated to fill its block."""
    padded = np.concatenate([states, np.repeat(states[-1:], -len(states) % width, axis=0)])
    return padded.reshape(len(padded) // width, width, states.shape[1]).swapaxes(1, 2)
