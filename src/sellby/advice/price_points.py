"""The prices that a shop can print."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.sales.history import History, as_written
from sellby.tabular.numbers import read_number

_USUAL_STEPS = (100, 10, 1, 0.1, 0.05)
# Fewer different prices than this may all be round by chance.
_PRICES_TO_SHOW_A_STEP = 8
_MOST_RUNGS = 5
_SAMPLED = 20_000


@dataclass(frozen=True)
class PricePoints:
    """The multiples of `step`, each with one of `offsets` added. Prices have `decimals` places."""

    step: float
    offsets: tuple[float, ...]
    decimals: int

    def around(self, current: float, low: float, high: float) -> list[float]:
        """A few prices from `low` to `high` on each side of `current`, the furthest among them."""
        first, last = math.floor(low / self.step) - 1, math.ceil(high / self.step)
        multiples = np.arange(first, last + 1)
        if len(multiples) > 2_000:
            multiples = np.rint(np.linspace(first + 2, last - 1, 2_000))
        prices = np.unique(np.add.outer(multiples * self.step, self.offsets).round(8))
        prices = prices[(prices >= low * (1 - 1e-9)) & (prices <= high * (1 + 1e-9))]
        chosen: list[float] = []
        for side in (prices[prices < current * 0.995][::-1], prices[prices > current * 1.005]):
            places = np.ceil(np.linspace(0, len(side), _MOST_RUNGS + 1)[1:]).astype(int) - 1
            chosen += side[np.unique(places)].tolist() if len(side) else []
        return sorted(chosen)

    def shown(self, prices: Floats) -> Floats:
        """Prices to the currency's precision. An average of a day's prices may have more."""
        return np.where(prices < 0.1, prices.round(self.decimals + 2), prices.round(self.decimals))


def price_points(history: History, step: float | None, endings: Sequence[float]) -> PricePoints:
    """The prices with this `step` or these `endings`, or else ones as round as the file's own."""
    seen = np.zeros(0) if history.price is None else history.price[-90:].ravel()
    seen = seen[~np.isnan(seen)]
    seen = as_written(np.unique(seen[:: len(seen) // _SAMPLED + 1]))

    def divides(unit: float, share: float = 0.95) -> bool:
        exact = np.abs(seen / unit - np.rint(seen / unit)) < 1e-4
        return len(seen) > 0 and float(exact.mean()) >= share

    decimals = 3 if divides(0.001, 1) and not divides(0.01, 1) else 2
    if endings:
        # An ending of 9 or 99 repeats every 10 or 100, and one of .99 every 1.
        every = step or 10.0 ** max(0, math.floor(math.log10(max(*endings, 0.1))) + 1)
        return PricePoints(every, tuple(endings), decimals)
    if step is None:
        enough = len(seen) >= _PRICES_TO_SHOW_A_STEP
        found = (
            unit for unit in _USUAL_STEPS if divides(unit) and (enough or seen.min() >= 50 * unit)
        )
        step = next(found, 0.01)
    return PricePoints(step, (0.0,), decimals)


def read_step(step: Any) -> float | None:
    """The value of --price-step, or InputError."""
    if step is not None and not 0 < read_number(step).value(".") < math.inf:
        raise InputError(f"--price-step: {step!r} cannot be used; give an amount such as 0.05")
    return None if step is None else read_number(step).value(".")


def read_endings(endings: Any) -> tuple[float, ...]:
    """The values of --price-endings, or InputError."""
    words = endings.split(",") if isinstance(endings, str) else endings or ()
    found = tuple(read_number(word).value(".") for word in words)
    if not all(ending >= 0 for ending in found):
        raise InputError(f"--price-endings: {endings!r} cannot be used; write .49,.99")
    return found
