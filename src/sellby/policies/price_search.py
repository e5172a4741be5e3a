"""Search for the one set of prices that earns most, over ranges and ladders alike."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.optimize import minimize

from sellby.arrays import Floats, Indices
from sellby.policies.prices import nearest_allowed
from sellby.problem.price import Price

# With more prices than this, neighbouring ones move together, which keeps the cost linear.
_SEPARATE, _GROUPS = 16, 8
_FEW_PRICES = 5
_RESTARTS = (0.1, 0.35, 0.6, 0.85)
_FEW_COMBINATIONS = 1000
_ROUNDS = 50
_SLACK = 1e-9


class PriceSearch:
    """Maximise `value(prices)` over the allowed prices at which `room(prices)` is not negative."""

    def __init__(
        self,
        allowed: Sequence[Price],
        value: Callable[[Floats], float],
        room: Callable[[Floats], Floats],
    ) -> None:
        self._allowed, self._value, self._room = allowed, value, room
        self._low, self._high = np.array([price.bounds for price in allowed]).T
        self._free = np.flatnonzero(self._low < self._high)
        self._stepped = np.array([price.rungs is not None for price in allowed])

    def best_from(self, start: Floats, *, rugged: bool = False) -> Floats:
        """The best prices found: by trying all where there are few, and otherwise by local search.

        A `rugged` value, such as whole orders give, is searched from several more starts.
        """
        ladders = [price.rungs or () for price in self._allowed]
        if 0 < math.prod(map(len, ladders)) <= _FEW_COMBINATIONS:
            return self._best_of(map(np.array, itertools.product(*ladders)))
        shares = _RESTARTS if rugged and len(self._free) <= _FEW_PRICES else ()
        starts = [start, *(self._low + share * (self._high - self._low) for share in shares)]
        return self._best_of(map(self._from, starts))

    def _from(self, start: Floats) -> Floats:
        prices = self._improved(start, self._free)
        if not self._stepped[self._free].any():
            return prices
        pairs = zip(self._allowed, prices, strict=True)
        continuous = self._free[~self._stepped[self._free]]
        prices = self._improved(np.array([nearest_allowed(*pair) for pair in pairs]), continuous)
        for _ in range(_ROUNDS):
            # The continuous prices follow each step, where there are few enough to afford it.
            following = continuous if len(self._free) <= _FEW_PRICES else continuous[:0]
            steps = (self._local_optimum(option, following) for option in self._neighbours(prices))
            better = self._best_of([prices, *steps])
            if np.array_equal(better[self._stepped], prices[self._stepped]):
                break
            prices = self._improved(better, continuous)
        return prices

    def _improved(self, prices: Floats, movable: Indices) -> Floats:
        prices = self._local_optimum(self._scanned(prices, movable), movable)
        # A second look finds the other local optima that floored demand and whole orders make.
        elsewhere = self._scanned(prices, movable)
        return prices if elsewhere is prices else self._local_optimum(elsewhere, movable)

    def allows(self, prices: Floats) -> bool:
        """Whether there is room at these prices."""
        return not self._excess(prices)

    def _excess(self, prices: Floats) -> float:
        return float(np.maximum(-self._room(prices) - _SLACK, 0).sum())

    def _best_of(self, options: Iterable[Floats]) -> Floats:
        def merit(prices: Floats) -> tuple[float, float]:
            excess = self._excess(prices)
            return -excess, 0.0 if excess else self._value(prices)

        return max(options, key=merit)

    def _groups(self, movable: Indices) -> list[Indices]:
        count = len(movable) if len(movable) <= _SEPARATE else _GROUPS
        return np.array_split(movable, count) if count else []

    def _scanned(self, prices: Floats, movable: Indices) -> Floats:
        """Try each group by itself, near its present prices and across its whole range."""
        shares = (0.02, 0.1, 0.3, 0.6, 1.0)
        for group in self._groups(movable):
            options = [prices]
            for end, share in itertools.product((self._low, self._high), shares):
                options.append(prices.copy())
                options[-1][group] += share * (end - prices)[group]
            prices = self._best_of(options)
        return prices

    def _local_optimum(self, prices: Floats, movable: Indices) -> Floats:
        """The nearest local optimum, with ladders taken as ranges."""
        groups, width = self._groups(movable), self._high - self._low
        if not groups:
            return prices
        unit = np.minimum(width, np.maximum(prices, width / 100))
        directions = np.array([unit * np.isin(np.arange(len(unit)), group) for group in groups])
        bounds = [
            (np.min((self._low - prices)[g] / unit[g]), np.max((self._high - prices)[g] / unit[g]))
            for g in groups
        ]

        def moved(shifts: Floats) -> Floats:
            return np.clip(prices + shifts @ directions, self._low, self._high)

        size = abs(self._value(prices)) or 1.0
        found = minimize(
            lambda shifts: -self._value(moved(shifts)) / size,
            np.zeros(len(groups)),
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda shifts: self._room(moved(shifts))},
            options={"ftol": 1e-9, "eps": 1e-6, "maxiter": 60},
        )
        return self._best_of([prices, moved(found.x)])

    def _neighbours(self, prices: Floats) -> Iterator[Floats]:
        """The prices with one group of ladders, or two adjacent groups, a rung up or down."""
        groups = self._groups(self._free[self._stepped[self._free]])
        for first, size in itertools.product(range(len(groups)), (1, 2)):
            moving = groups[first : first + size]
            for signs in itertools.product((-1, 1), repeat=size) if len(moving) == size else ():
                option = prices.copy()
                for group, sign in zip(moving, signs, strict=True):
                    for index in group:
                        rungs = self._allowed[index].rungs or ()
                        rung = rungs.index(prices[index]) + sign
                        option[index] = rungs[min(max(rung, 0), len(rungs) - 1)]
                yield option
