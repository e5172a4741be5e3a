"""The distribution of demand: nothing with some chance, and otherwise a gamma amount."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from sellby.arrays import Flags, Floats


@dataclass(frozen=True)
class Demand:
    """Arrays of one shape, usually periods by products.

    With the given `chance` there is demand, whose mean is `size` and whose coefficient of variation
    is `cv`. Where units are `whole`, it is rounded, to one at least.
    """

    chance: Floats
    size: Floats
    cv: Floats
    whole: Flags

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.chance[index], self.size[index], self.cv[index], self.whole[index])

    @property
    def mean(self) -> Floats:
        """The expected demand."""
        return self.chance * self.size

    @property
    def variance(self) -> Floats:
        """The variance of demand."""
        return self.chance * self.size**2 * (1 + self.cv**2 - self.chance)

    def quantile(self, level: Any) -> Floats:
        """The least amount that covers demand with the chance `level`, which may be an array."""
        within = 1 - (1 - level) / np.maximum(self.chance, 1e-12)
        shape = self.cv**-2.0
        amount = special.gammaincinv(shape, np.clip(within, 0, 1)) * self.size / shape
        amount = np.where(self.whole, np.maximum(np.rint(amount), 1), amount)
        return np.where(within > 0, amount, 0.0)

    def scaled(self, factor: Any) -> Self:
        """The demand with its mean multiplied. A count that would fall below one gets rarer."""
        size = self.size * factor
        lifted = np.maximum(size, self.whole)
        return replace(self, size=lifted, chance=self.chance * size / np.maximum(lifted, 1e-300))
