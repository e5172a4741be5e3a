"""Approximate policy iteration.

Each round visits states with the present policy. At each it tries a few other first decisions and
then follows the policy, with the same noise for all of them. The policy is then fitted to whichever
earned more. The rule and every round's policy are compared at the end, and the best is kept.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.methods.rollout.evaluation import Trial, period_weights
from sellby.methods.rollout.losses import AmountLoss, OptionLoss
from sellby.methods.rollout.native import GATED, SCORED, Draws, Weights
from sellby.methods.rollout.network import Examples, Loss, Network, outputs_of
from sellby.methods.rollout.paths import Paths
from sellby.methods.rollout.rules import tuned_rule

# Each round's share of the work. The early ones move far, and so need less precision.
_ROUNDS = (1, 1, 1, 2, 2, 3, 4)
# The instructions times paths that one share may take: about a quarter of a second.
_SHARE = 8e8
_STATES, _LANES, _SAMPLE = 4_096, 256, 4_096
# How often the visiting policy tries another decision.
_EXPLORATION = 0.15
# Rollouts last until this share of a changed decision's effect has been seen.
_SEEN = 0.995
# The rounds end once two of them together gain less than this share of the value.
_SETTLED = 3e-4


class Improvement:
    """The rounds of one solve.

    Args:
        paths: The problem.
        seed: Seeds every random choice.
        effort: Multiplies the number of rollouts.
    """

    def __init__(self, paths: Paths, seed: int, effort: float) -> None:
        self._paths, self._effort, self._random = paths, effort, np.random.default_rng(seed)
        size = len(paths.start)
        self._longest = 2 * size + 10 + min(len(paths.kinds), 14)
        draws, worth = self._draws(), period_weights(paths)
        lanes = _power_of_two(4 * _SHARE / (8 * 48 * len(worth) * paths.step_cost), 16, 256)
        self._rule = tuned_rule(paths, draws, worth, self._seed(), (8, 48, lanes))
        remaining = len(paths.kind) - np.maximum(np.arange(len(paths.kind)), 1)
        ending = np.minimum(remaining, 0 if paths.repeats else size + 2)
        self._classes = np.unique(paths.kind * (size + 3) + ending, return_inverse=True)[1]
        self.rollout = self._rollout_weights(self._rule.weights, draws)

    def _seed(self) -> int:
        return int(self._random.integers(2**62))

    def _draws(self) -> Draws:
        return self._paths.draws(self._seed(), _SAMPLE)

    def best_policy(self, progress: Callable[[int, int], None]) -> Weights:
        """Run every round, and give the policy that earned most."""
        paths, policies, batches = self._paths, [self._rule.weights], list[Examples]()
        if not paths.choices:
            return policies[0]
        network, steps = self._network(), 0.25 * _SHARE * self._effort / paths.step_cost
        trial, earlier = Trial(paths, self._seed(), steps), policies[:]
        for done, shares in enumerate(_ROUNDS, start=1):
            batches.append(self._examples(policies[-1], shares * self._effort))
            network.fit(batches[-2:] if done > 3 else batches[-1:])
            # A fit can overshoot, as when two decisions each make up for the other's fault.
            for undone in (0.5, 0.6, 1.0):
                if not trial.is_worse(policy := network.weights(), policies[-1]):
                    policies.append(policy)
                    break
                network.step_back(undone)
            progress(done, len(_ROUNDS) + 1)
            if done > 3 and trial.gain(policies[-1], earlier[-2]) < _SETTLED / self._effort:
                break
            earlier.append(policies[-1])
        return trial.best(policies)

    def _network(self) -> Network:
        units, floors = np.full(self._paths.outputs, 2.0), []
        for choice, step in zip(self._paths.choices, self._rule.steps, strict=True):
            units[choice.outputs.start] = 2.0 if choice.how == SCORED else step
            floors += [step] if choice.is_amount else []
        rule, floor = self._rule.weights, min(floors, default=1) / 2
        states = self._visits(rule, self._draws(), _STATES)[0]
        return Network(rule, units, self._classes, states, floor, self._seed())

    def _neighbours(self, policy: Weights, states: Floats, periods: Indices) -> list[Indices]:
        """For each decision, [case, state]: the positions in its menu that are to be compared.

        They are every option, or the policy's value with one below and one above it. If it is
        gated, the lowest value is a fourth case.
        """
        paths, outputs, cases = self._paths, outputs_of(policy, states, periods), []
        kinds = paths.kind[periods]
        for n, choice in enumerate(paths.choices):
            last = paths.program.menus[kinds, n, 1] - 1
            if choice.how == SCORED:
                cases.append(np.minimum(np.arange(len(choice.outputs))[:, None], last))
                continue
            rungs = np.zeros((3 + (choice.how == GATED), len(periods)), dtype=np.intp)
            for _, first in zip(*np.unique(kinds, return_index=True), strict=True):
                menu, rows = paths.values(periods[first], n), kinds == kinds[first]
                least = min(int(choice.how == GATED), len(menu) - 1)
                middles = (menu[1:] + menu[:-1]) / 2
                own = np.maximum(middles.searchsorted(outputs[choice.outputs.start, rows]), least)
                below, above = middles.searchsorted(
                    menu[own] + self._rule.steps[n] * np.c_[[-1, 1]]
                )
                around = np.minimum(below, own - 1), own, np.maximum(above, own + 1)
                rungs[:3, rows] = np.clip(around, least, len(menu) - 1)
            cases.append(rungs)
        return cases

    def _visits(self, policy: Weights, draws: Draws, count: int) -> tuple[Floats, Indices]:
        """States [entry, state] that the policy meets when it explores, and their periods."""
        paths, random = self._paths, self._random
        states, period, seen = np.repeat(paths.start[:, None], _LANES, axis=1), 0, list[Any]()
        length = 4 * len(paths.start) + 2 * len(paths.kind) + 30 if paths.repeats else math.inf
        # A few paths stray far, so that the policy also knows a glut and an empty shelf.
        reach = np.where(np.arange(_LANES) % 8, 1, 5)
        while period >= 0 and len(seen) < length:
            seen.append((states, np.full(_LANES, period)))
            forced = np.full((len(paths.choices), _LANES), np.nan)
            for n, cases in enumerate(self._neighbours(policy, *seen[-1])):
                tried = cases[random.integers(len(cases), size=_LANES), np.arange(_LANES)]
                if paths.choices[n].how != SCORED:
                    tried = np.where(tried, cases[1] + reach * (tried - cases[1]), 0)
                tried = np.clip(tried, 0, len(paths.values(period, n)) - 1)
                rate = _EXPLORATION * reach**0.5
                if paths.choices[n].how == GATED:
                    # An order out of turn is a large step, and most periods may have none.
                    is_shut = outputs_of(policy, *seen[-1])[paths.choices[n].outputs[1]] <= 0
                    rate = rate / np.where(is_shut, 6, 1)
                forced[n] = np.where(random.random(_LANES) < rate, tried, np.nan)
            options: Any = {
                "seeds": self._seed(),
                "periods": period,
                "states": states,
                "forced": forced,
            }
            states = paths.run(policy, draws, 1, paths=_LANES, keep=True, **options).ends[0]
            period = paths.after[period]
        states, periods = (np.concatenate(parts, axis=-1) for parts in zip(*seen, strict=True))
        # A class with few periods, such as the last one, gets more than its share of the states.
        chances = np.bincount(self._classes[periods])[self._classes[periods]] ** -0.5
        picked = random.choice(len(periods), count, p=chances / chances.sum())
        return states[:, picked], periods[picked]

    def _cases(
        self, policy: Weights, states: Floats, periods: Indices
    ) -> tuple[Floats, list[Indices]]:
        """[state, decision, case]: first decisions that each differ from the policy's in one."""
        cases = self._neighbours(policy, states, periods)
        ends = np.cumsum([len(own) for own in cases])
        forced = np.full((len(periods), len(cases), ends[-1]), np.nan)
        for n, own in enumerate(cases):
            forced[:, n, ends[n] - len(own) : ends[n]] = own.T
        return forced, cases

    def _rollouts(
        self,
        policy: Weights,
        draws: Draws,
        states: Floats,
        periods: Indices,
        forced: Floats,
        steps: int,
        count: int,
    ) -> Iterator[Floats]:
        """Rewards [state, step, case, path], for a few states at a time."""
        cases = forced.shape[-1]
        chunk = max(2**17 // (steps * cases * count), 1)
        for start in range(0, len(periods), chunk):
            rows = slice(start, start + chunk)
            run = self._paths.run(
                *(policy, draws, steps),
                paths=count,
                seeds=self._random.integers(2**62, size=len(periods[rows])),
                periods=periods[rows],
                states=states.T[rows, :, None],
                forced=forced[rows],
            )
            yield run.results.reshape(-1, steps, cases, count)

    def _rollout_weights(self, policy: Weights, draws: Draws) -> Floats:
        """The weight of each step of a rollout, which lasts until a change has had its effect.

        The last weights taper off. Otherwise a change that shifts a cycle of orders for good would
        be judged by where in the cycle the rollout happens to end.
        """
        paths, steps, taper = self._paths, self._longest, 2
        if paths.choices:
            states, periods = self._visits(policy, draws, 128)
            forced, cases = self._cases(policy, states, periods)
            rewards = np.concatenate(
                [*self._rollouts(policy, draws, states, periods, forced, steps, 8)]
            )
            parts = np.split(rewards, np.cumsum([len(own) for own in cases])[:-1], axis=2)
            effects = np.array([np.ptp(part, axis=2).mean(axis=(0, 2)) for part in parts])
            # Paths that never meet again go on differing by chance, which is no effect.
            lasting = 1.1 * effects[:, -max(steps // 4, 1) :].max(axis=1, keepdims=True)
            effects = np.maximum(effects - lasting, 0).cumsum(axis=1)
            steps = int((effects < _SEEN * effects[:, -1:]).sum(axis=1).max()) + 1
            taper += int(min(10 * (lasting / (effects[:, -1:] + 1e-300)).max(), 1) * steps)
        taper += steps // 4
        steps = min(steps + taper, self._longest)
        taper = min(taper, steps // 2)
        if not paths.repeats and len(paths.kind) - 1 <= steps + taper:
            steps, taper = len(paths.kind) - 1, 0
        return paths.discount ** np.arange(steps) * np.minimum(
            np.arange(steps, 0, -1) / (taper + 1), 1
        )

    def _examples(self, policy: Weights, shares: float) -> Examples:
        """Visit states, roll out other decisions at each, and give the losses."""
        paths, draws, steps = self._paths, self._draws(), len(self.rollout)
        width = sum(
            len(c.outputs) if c.how == SCORED else 2 + len(c.outputs) for c in paths.choices
        )
        rollouts = shares * _SHARE / (paths.step_cost * steps * width)
        count = _power_of_two(rollouts / _STATES, 8, 64)
        states, periods = self._visits(
            policy, draws, int(np.clip(rollouts / count, 1_024, 1.5 * _STATES))
        )
        forced, cases = self._cases(policy, states, periods)
        returns = np.concatenate(
            [
                (self.rollout @ x.reshape(len(x), steps, -1))
                .reshape(len(x), width, 2, -1)
                .mean(axis=3)
                for x in self._rollouts(policy, draws, states, periods, forced, steps, count)
            ]
        ).swapaxes(0, 1)
        parts = np.split(np.nan_to_num(returns), np.cumsum([len(own) for own in cases])[:-1])
        outputs, losses = outputs_of(policy, states, periods), list[Loss]()
        for n, (choice, rungs, earned) in enumerate(zip(paths.choices, cases, parts, strict=True)):
            start, length, _ = paths.program.menus[paths.kind[periods], n].T
            if choice.how == SCORED:
                losses.append(
                    OptionLoss(choice.outputs, earned, outputs[choice.outputs], length > 1)
                )
                continue
            weights = np.ones(len(periods))
            if choice.how == GATED:
                gate = choice.outputs[1:]
                losses.append(OptionLoss(gate, earned[[3, 1]], outputs[gate], length > 1))
                weights[outputs[choice.outputs[1]] <= 0] = 0.1
            values, step = paths.program.values[start + rungs[:3]], self._rule.steps[n]
            losses.append(AmountLoss(choice.outputs[:1], values, earned[:3], step, weights))
        return Examples(states, periods, losses)


def _power_of_two(wanted: float, least: int, most: int) -> int:
    return int(2 ** round(math.log2(min(max(wanted, least), most))))
