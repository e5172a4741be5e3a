"""The first decision alone, in a few hundredths of a second.

The rule is tuned roughly, on as many periods as today's order can affect. Decisions near the rule's
are then each tried on the same noise, with the rule after them, and the best is taken. That is one
step of policy improvement, at the one state that is asked about.
"""

from typing import Any

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.methods.menus import Unlisted
from sellby.methods.models import Models
from sellby.methods.rollout.native import GATED, SCORED, Draws
from sellby.methods.rollout.paths import Paths
from sellby.methods.rollout.rules import Rule, tuned_rule

_SAMPLE, _PATHS, _BLOCKS = 1_024, 128, 6
# Rounds, rules in each, and paths for each rule.
_TUNING = 4, 24, 64
# A dearer option, such as a deeper discount, must win by this many standard errors.
_CONVINCING = 1.5


def periods_needed(size: int) -> int:
    """How many periods are looked at, where the state has `size` entries."""
    return size + 1 + max(size // 2, 4)


def opening_decision(models: Models, seed: int) -> tuple[Floats, float]:
    """The first decision's variables, and the mean profit of the periods that were looked at."""
    horizon = models.horizon
    steps = min(periods_needed(len(horizon.initial_stock)), horizon.periods or np.inf)
    numbers = [offset % horizon.length + 1 for offset in range(1, int(steps))]
    first = models.compiled(1, True)
    # Index 1 is never reached, since the opening leads on to period 2.
    paths = Paths([first, first, *map(models.compiled, numbers)], repeats=False)
    draws, worth = paths.draws(seed, _SAMPLE), paths.discount ** np.arange(float(steps))
    search = _Search(paths, draws, tuned_rule(paths, draws, worth, seed, _TUNING), worth, seed)
    rungs = search.best()
    if reached := paths.at_scale(0, rungs[:, None]):
        raise Unlisted(reached[0])
    return paths.points(0, rungs[None])[0], float(search.earned(rungs[None]).mean())


class _Search:
    """Moves one decision at a time, for as long as that earns more."""

    def __init__(self, paths: Paths, draws: Draws, rule: Rule, worth: Floats, seed: int) -> None:
        self._paths, self._draws, self._rule, self._worth = paths, draws, rule, worth
        self._seeds, self._known = seed + 1 + np.arange(_BLOCKS), dict[bytes, Floats]()

    def earned(self, cases: Indices) -> Floats:
        """[case, block]: the mean profit after each first decision."""
        if new := [case for case in cases if case.tobytes() not in self._known]:
            run = self._paths.run(
                *(self._rule.weights, self._draws, len(self._worth)),
                paths=_PATHS,
                seeds=np.tile(self._seeds, len(new)),
                forced=np.repeat(new, _BLOCKS, axis=0)[..., None],
            )
            means = (run.results[:, :, 0].mean(axis=2) @ self._worth).reshape(len(new), _BLOCKS)
            self._known |= {case.tobytes(): row for case, row in zip(new, means, strict=True)}
        return np.array([self._known[case.tobytes()] for case in cases])

    def best(self) -> Indices:
        """The position in its menu of each decision."""
        rungs = self._allowed(None)
        for _ in range(2):
            before = rungs
            for decision, choice in enumerate(self._paths.choices):
                improve = self._best_option if choice.how == SCORED else self._best_value
                rungs = improve(rungs, decision)
            if len(rungs) < 2 or np.array_equal(rungs[:-1], before[:-1]):
                break
        return self._allowed(rungs[:, None].astype(float))

    def _allowed(self, forced: Floats | None) -> Indices:
        """The decisions, or the rule's own, once they have been held to the constraints."""
        options: Any = {"paths": 1, "seeds": 0, "forced": forced, "keep": True}
        return self._paths.run(self._rule.weights, self._draws, 1, **options).chosen[0, :, 0]

    def _cases(self, rungs: Indices, decision: int, tried: Indices) -> Indices:
        cases = np.tile(rungs, (len(tried), 1))
        cases[:, decision] = tried
        return cases

    def _best_option(self, rungs: Indices, decision: int) -> Indices:
        cases = self._cases(rungs, decision, np.arange(len(self._paths.values(0, decision))))
        earned, best = self.earned(cases), 0
        for option in range(1, len(cases)):
            gains = earned[option] - earned[best]
            best = option if gains.mean() > _CONVINCING * gains.std() / _BLOCKS**0.5 else best
        return cases[best]

    def _best_value(self, rungs: Indices, decision: int) -> Indices:
        menu, step = self._paths.values(0, decision), self._rule.steps[decision]
        least = min(int(self._paths.choices[decision].how == GATED), len(menu) - 1)
        best, reach = max(rungs[decision], least), step
        for _ in range(40):
            below, above = menu.searchsorted([menu[best] - reach, menu[best] + 0.999 * reach])
            tried = np.clip(
                [best, min(below, best - 1), max(above, best + 1)], least, len(menu) - 1
            )
            earned = self.earned(self._cases(rungs, decision, tried)).mean(axis=1)
            moved, best = tried[earned.argmax()] != best, tried[earned.argmax()]
            if not moved and (np.ptp(tried) <= 2 or reach <= step / 3):
                break
            reach *= 1.5 if moved and reach >= step else 0.4 if not moved else 1
        cases = self._cases(rungs, decision, np.array([0, best]))
        return cases[self.earned(cases).mean(axis=1).argmax()]
