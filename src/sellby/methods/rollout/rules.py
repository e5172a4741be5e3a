"""The rule that the look-ahead starts from, tuned by simulation.

Every decision but an amount is held at one value. An amount covers the demand that it will be the
first to meet, and closes a share w of the gap between the stock and the demand until then:

    amount = demand from its arrival to the next + w·(demand before its arrival − stock) + safety.

With w = 1 that is an order-up-to level, and with w = 0 a standing order. The lead time, the days
on which an order may be placed and the demands are all read from the compiled periods. With a long
lead time the amount is also capped, since demand that is lost before it arrives is not made up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.methods.rollout.native import GATED, SCORED, Draws, Weights
from sellby.methods.rollout.paths import Paths

# The safety stock is sought between these many standard deviations.
_SAFETY = -3.0, 5.0
# The share of a round's rules that sets where the next round looks.
_ELITE = 0.2
_GATE = 2.0
# Up to this lead time no cap is needed, since the rounds that follow learn one.
_SHORT_LEAD = 4


@dataclass(frozen=True)
class Rule:
    """A linear policy, and for each decision a move that is large enough to matter."""

    weights: Weights
    steps: Floats


def lead_time(paths: Paths, name: str) -> int:
    """After how many periods a variable first meets the noise."""
    kind = next(kind for kind in paths.kinds if name in kind.columns)
    graph, structure = kind.graph, kind.period.structure
    atoms = [term.atom for term in graph.terms(structure.functions[0])]
    following = structure.transitions[0] if structure.futures else ()
    noisy = [n for n in (*atoms, *following) if graph.noises[n] and n not in graph.futures]
    exposed, holding = set().union(*(graph.inputs[n] for n in noisy)), {kind.columns[name]}
    for lead in range(len(following) + 1):
        if holding & exposed:
            return lead
        holding = {
            graph.stocks[n] for n, step in enumerate(following) if graph.inputs[step] & holding
        }
    return 0


class Rules:
    """The family of rules. One is a point of the unit cube, with three coordinates a decision."""

    def __init__(self, paths: Paths, draws: Draws) -> None:
        self._paths, self._draws = paths, draws
        self._windows = {
            n: self._window(n) for n, choice in enumerate(paths.choices) if choice.is_amount
        }
        self._capped = [
            n for n in self._windows if lead_time(paths, paths.choices[n].name) > _SHORT_LEAD
        ]
        self._demands: dict[bytes, Floats] = {}
        self._examples = np.unique(paths.kind, return_index=True)[1]
        self._menus = [
            max((paths.values(period, n) for period in self._examples), key=len)
            for n in range(len(paths.choices))
        ]

    def _window(self, decision: int) -> Floats:
        """[2, period, kind]: the periods before an order arrives, and those that it is to cover."""
        paths, count = self._paths, len(self._paths.kind)
        lead = lead_time(paths, paths.choices[decision].name)
        may_order = np.append(paths.program.menus[paths.kind, decision, 1] > 1, True)
        after, later = np.append(paths.after, -1), [np.arange(count)]
        for _ in range(len(paths.start) + 1):
            later.append(after[later[-1]])
        window, covers = np.zeros((2, count, len(paths.kinds))), np.ones(count, dtype=bool)
        for offset, periods in enumerate(later[: len(paths.start) + 1]):
            if offset > lead:
                covers &= ~may_order[later[offset - lead]]
            rows = np.flatnonzero(covers & (periods >= 0))
            window[int(offset >= lead), rows, paths.kind[periods[rows]]] += 1
        return window

    def _demand(self, rungs: Floats, weights: Weights) -> Floats:
        """[2, kind]: the mean and variance of demand with nothing in stock, at these decisions."""
        if (key := rungs.tobytes()) not in self._demands:
            paths, lengths = self._paths, self._paths.program.menus[:, :, 1]
            demand = paths.run(
                *(weights, self._draws, 1),
                paths=128,
                seeds=0,
                periods=self._examples,
                states=np.zeros((len(paths.start), 1)),
                forced=np.minimum(rungs, lengths - 1)[..., None],
                outcomes=True,
            ).results[:, 0, 3]
            self._demands[key] = np.array([demand.mean(axis=1), demand.var(axis=1)])
        return self._demands[key]

    def at(self, points: Floats) -> Rule:
        """The rules at points [rule, decision, 3]; the steps are those of the first."""
        paths, size = self._paths, len(self._paths.start)
        count, periods, hidden = len(points), len(paths.kind), len(self._capped)
        shapes = [(hidden, size), (periods, hidden), (paths.outputs, max(size + hidden, 1))]
        weights = Weights(
            *(np.zeros((count, *x), np.float32) for x in (*shapes, (periods, paths.outputs)))
        )
        outer, bias = weights.outer, weights.outer_bias
        rungs, steps = np.zeros(points.shape[:2]), np.ones(len(paths.choices))
        for n, (choice, menu) in enumerate(zip(paths.choices, self._menus, strict=True)):
            if not choice.is_amount:
                rungs[:, n] = own = np.minimum(points[:, n, 0] * len(menu), len(menu) - 1).astype(
                    int
                )
                scores = np.eye(len(menu))[own] if choice.how == SCORED else menu[own, None]
                bias[:, :, choice.outputs] = scores[:, None]
                steps[n] = max(np.ptp(menu) / 24, np.median(np.diff(menu)))
        means, variances = np.array([self._demand(row, weights) for row in rungs]).swapaxes(0, 1)
        for n, (before, covered) in self._windows.items():
            menu, first = self._menus[n], paths.choices[n].outputs.start
            unit, (safety, share, batch) = menu[-1] - menu[-2], points[:, n].T[..., None]
            waiting, wanted = means @ before.T, means @ covered.T / len(self._windows)
            spread = np.sqrt(variances @ (before + covered).T) + 0.02 * wanted + unit / 2
            steps[n] = max(unit, 0.4 * variances[0].mean() ** 0.5, 0.02 * means[0].mean())
            if not means.any():
                # With no `demand` in the model, only the variable's own range gives a scale.
                spread, steps[n] = np.ptp(menu) / _SAFETY[1], max(unit, np.ptp(menu) / 100)
            share = np.minimum(1.2 * share, 1)
            safety = (_SAFETY[0] + np.ptp(_SAFETY) * safety) * (0.2 + 0.8 * share) * spread
            level = np.where(covered.any(axis=1), wanted + share * waiting + safety, -steps[n])
            outer[:, paths.choices[n].outputs, :size] = -share[..., None]
            bias[:, :, first] = level
            if n in self._capped:
                # A hidden unit takes off whatever passes the cap.
                excess = self._capped.index(n)
                cap = wanted + np.maximum(safety, 0) + spread / 2
                weights.inner[:, excess], weights.inner_bias[:, :, excess] = -share, level - cap
                outer[:, first, size + excess] = -1
            if paths.choices[n].how == GATED:
                most = np.minimum((size + 1) * means.mean(axis=1, keepdims=True), menu[-1])
                # The gate is a score, which the network takes on a scale of about one to a step.
                bias[:, :, first + 1] = (level - unit / 2) * (_GATE / steps[n])
                outer[:, first + 1] *= _GATE / steps[n]
                bias[:, :, first] += batch**2 * (most if means.any() else menu[-1])
        return Rule(weights, steps)


def tuned_rule(
    paths: Paths, draws: Draws, worth: Floats, seed: int, effort: tuple[int, int, int]
) -> Rule:
    """The best rule that the cross-entropy method finds, with the same noise for every rule.

    Args:
        paths, draws: The problem, and a sample of its noises.
        worth: The weight of each period's reward, from the first.
        seed: Seeds the search and the noise.
        effort: How many rounds there are, how many rules in each, and how many paths for each.
    """
    (rounds, count, lanes), rules, random = effort, Rules(paths, draws), np.random.default_rng(seed)
    shape = count, len(paths.choices), 3
    points: Any = (random.random(shape).argsort(axis=0) + 0.5) / count
    for _ in range(rounds):
        weights, policies = rules.at(points).weights, np.arange(count)
        run = paths.run(weights, draws, len(worth), paths=lanes, seeds=seed, policies=policies)
        earned = np.nan_to_num(run.results[:, :, 0].mean(axis=2) @ worth, nan=-np.inf)
        elite = points[np.argsort(-earned, kind="stable")[: max(round(_ELITE * count), 2)]]
        reach = 1.2 * elite.std(axis=0) + 0.01
        parents = elite[random.integers(len(elite) // 2 + 1, size=count)]
        points = np.clip(parents + reach * random.standard_normal(shape), 0, 1)
        points[:2] = elite[:2]
    return rules.at(points[:1])
