"""The log-likelihood of a day's sales, given its mean demand.

Sales on a sold-out day say only that demand was at least as much, and so count as P(D ≥ sales).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sellby.arrays import Floats
from sellby.estimation.history import History

# Each takes units, mean and spread, and returns the logarithm of a density or a probability.
Term = Callable[[Any, Any, Any], Floats]


@dataclass(frozen=True)
class Law:
    """A family of demand distributions. `spread` is the problem file's name for its parameter."""

    name: str
    spread: str | None
    equal: Term
    at_least: Term
    at_most: Term | None = None

    @property
    def counts(self) -> bool:
        """Whether demand is in whole units."""
        return self.at_most is None


def _log(probability: Floats) -> Floats:
    return np.log(np.maximum(probability, 1e-300))


def _normal(y: Any, mean: Any, sd: Any) -> Floats:
    return -0.5 * ((y - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


def _of_logs(term: Term) -> Term:
    def lognormal(y: Any, mean: Any, cv: Any) -> Floats:
        variance = np.log1p(cv**2)
        return term(np.log(y), np.log(mean) - variance / 2, np.sqrt(variance))

    return lognormal


def _above(y: Any, mean: Any, sd: Any) -> Floats:
    return special.log_ndtr((mean - y) / sd)


def _below(y: Any, mean: Any, sd: Any) -> Floats:
    return special.log_ndtr((y - mean) / sd)


def _gamma(y: Any, mean: Any, cv: Any) -> Floats:
    shape = cv**-2.0
    return shape * (np.log(shape * y / mean) - y / mean) - special.gammaln(shape) - np.log(y)


def _poisson(y: Any, mean: Any, _: Any) -> Floats:
    return special.xlogy(y, mean) - mean - special.gammaln(y + 1)


def _negbin(y: Any, mean: Any, dispersion: Any) -> Floats:
    size, odds = 1 / dispersion, dispersion * mean
    ways = -special.betaln(size, y + 1) - np.log(size + y)
    return ways + special.xlogy(y, odds) - (size + y) * np.log1p(odds)


# A count's tail is at least its first term, which still has a slope where the tail underflows.
def _poisson_tail(y: Any, mean: Any, _: Any) -> Floats:
    tail = special.gammainc(y, mean)
    return np.where(tail > 1e-290, _log(tail), _poisson(y, mean, _))


def _negbin_tail(y: Any, mean: Any, dispersion: Any) -> Floats:
    tail = special.betainc(y, 1 / dispersion, dispersion * mean / (1 + dispersion * mean))
    return np.where(tail > 1e-290, _log(tail), _negbin(y, mean, dispersion))


LAWS = {
    law.name: law
    for law in (
        Law("normal", "sd", _normal, _above, _below),
        Law(
            "lognormal",
            "cv",
            lambda y, mean, cv: _of_logs(_normal)(y, mean, cv) - np.log(y),
            _of_logs(_above),
            _of_logs(_below),
        ),
        Law(
            "gamma",
            "cv",
            _gamma,
            lambda y, mean, cv: _log(special.gammaincc(cv**-2.0, y / mean / cv**2)),
            lambda y, mean, cv: _log(special.gammainc(cv**-2.0, y / mean / cv**2)),
        ),
        Law("poisson", None, _poisson, _poisson_tail),
        Law("negbin", "dispersion", _negbin, _negbin_tail),
    )
}


class Likelihood:
    """The log-likelihood of each day of a history under one law."""

    def __init__(self, law: Law, history: History) -> None:
        self.law, units = law, history.units
        sold = units[units > 0] if units.any() else np.ones(1)
        self._floor = 1e-4 * sold.mean()
        # A sold-out day with no sales had no stock, and says nothing: it is in none of these.
        self._parts = [(law.at_least, history.sold_out & (units > 0), units)]
        if law.at_most is None:
            self._parts.append((law.equal, ~history.sold_out, units))
        else:
            # Normal demand is floored at zero. The others never reach it, so their zero is a sale
            # too small to be recorded.
            unseen = np.full(len(units), 0.0 if law.name == "normal" else sold.min() / 2)
            self._parts.append((law.equal, history.exact, units))
            self._parts.append((law.at_most, ~history.sold_out & (units == 0), unseen))
        self._parts = [(term, days, y[days]) for term, days, y in self._parts if days.any()]

    def __call__(self, mean: Floats, spread: Any) -> Floats:
        """`mean` may have leading axes, against which `spread` is broadcast."""
        if self.law.name != "normal":
            mean = self._positive(mean)
        result = np.zeros(mean.shape)
        for term, days, units in self._parts:
            result[..., days] = term(units, mean[..., days], spread)
        return result

    def _positive(self, mean: Floats) -> Floats:
        """A smooth max(mean, 0), since a straight line may dip below zero where a count cannot."""
        larger = (np.abs(mean) + np.hypot(mean, 2 * self._floor)) / 2
        return np.where(mean > 0, larger, self._floor**2 / larger)

    def scale(self, mean: Floats, spread: float) -> Floats:
        """A change in each mean over which its log-likelihood bends appreciably."""
        if self.law.name == "normal":
            return np.full(len(mean), spread)
        return np.hypot(mean, self._floor) * (min(spread, 1) if self.law.spread == "cv" else 1)


def moment_spread(law: Law, units: Floats, mean: Floats, size: int) -> float:
    """The spread, above zero, of the residuals from a mean with `size` fitted coefficients."""
    variance = float(np.sum((units - mean) ** 2)) / max(len(units) - size, 1)
    level = float(np.mean(mean**2)) + 1e-300
    if law.spread == "dispersion":
        return float(max((variance - mean.mean()) / level, 1e-3))
    return float(np.sqrt(max(variance, 1e-12 * level) / (level if law.spread == "cv" else 1)))
