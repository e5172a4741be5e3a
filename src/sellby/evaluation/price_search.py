"""Search for the one set of prices that earns most, over ranges and ladders alike."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.optimize import minimize

from sellby.arrays import Floats, Indices
from sellby.evaluation.prices import nearest_allowed
from sellby.problem.price import Price

# With more prices than this, neighbouring ones move together, which keeps the cost linear.
_GROUPS = 16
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

    def best_from(self, start: Floats) -> Floats:
        """The best prices found: by trying all where there are few, and otherwise by climbing."""
        ladders = [price.rungs or () for price in self._allowed]
        if 0 < math.prod(map(len, ladders)) <= _FEW_COMBINATIONS:
            return self._best_of(map(np.array, itertools.product(*ladders)))
        prices = self._climbed(self._scanned(start), self._free)
        # A second look finds the other hills, as whole orders and floored demand make.
        if not np.array_equal(elsewhere := self._scanned(prices), prices):
            prices = self._climbed(elsewhere, self._free)
        if not self._stepped[self._free].any():
            return prices
        prices = np.array(
            [nearest_allowed(*pair) for pair in zip(self._allowed, prices, strict=True)]
        )
        continuous = self._free[~self._stepped[self._free]]
        prices = self._climbed(prices, continuous)
        for _ in range(_ROUNDS):
            better = self._best_of([prices, *self._neighbours(prices)])
            if np.array_equal(better, prices):
                break
            prices = self._climbed(better, continuous)
        return prices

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
        return np.array_split(movable, min(len(movable), _GROUPS)) if len(movable) else []

    def _scanned(self, prices: Floats) -> Floats:
        """Try each group by itself, near its present prices and across its whole range."""
        shares = (0.02, 0.1, 0.3, 0.6, 1.0)
        for group in self._groups(self._free):
            options = [prices]
            for end, share in itertools.product((self._low, self._high), shares):
                options.append(prices.copy())
                options[-1][group] += share * (end - prices)[group]
            prices = self._best_of(options)
        return prices

    def _climbed(self, prices: Floats, movable: Indices) -> Floats:
        """The top of the nearest hill, with ladders taken as ranges."""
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
