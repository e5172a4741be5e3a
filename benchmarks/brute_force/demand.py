"""Demand, known through one exact function: the expected leftover E(x − D)⁺."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.brute_force.search import Array, Curve

_TAIL = 1e-6


class Demand:
    """The `demand` table of one age or period. Every method broadcasts over its arrays."""

    def __init__(self, table: Mapping[str, Any], floored: bool) -> None:
        noise = table["noise"]
        self.table, self.form, self.dist = table, table.get("form", "linear"), noise["dist"]
        self.sd, self.cv = noise.get("sd", 0.0), noise.get("cv", 0.0)
        self.dispersion = noise.get("dispersion", 0.0)
        self.whole = self.dist in ("poisson", "negbin")
        self.floored = floored
        # The equally likely deviations from the mean, where there are finitely many.
        self.atoms: Array | None = None
        if not (self.whole or self.sd or self.cv):
            self.atoms = np.sort(np.array(noise.get("values", [0.0]), float))

    def mean(self, price: Any, newer: Any = 0.0, older: Any = 0.0) -> Array:
        """μ before noise and before the floor; it may be negative."""
        table, price = self.table, np.asarray(price, float)
        if self.form == "exponential":
            return table["scale"] * np.exp(-table["rate"] * price)
        if self.form == "elastic":
            return table["scale"] * price ** -float(table["elasticity"])
        if self.form == "logit":
            return table["market"] * special.expit((table["midpoint"] - price) / table["spread"])
        gained = table.get("from_newer", 0.0) * newer + table.get("from_older", 0.0) * older
        return table["intercept"] - table.get("slope", 0.0) * price + gained

    def spread(self, mean: Any) -> Array:
        if self.whole:
            return np.sqrt(mean + self.dispersion * mean**2)
        if self.atoms is not None:
            return np.zeros_like(mean) + self.atoms.std()
        return np.asarray(self.sd + self.cv * mean)

    def extremes(self, largest_mean: float) -> tuple[float, float]:
        """Demands that are almost never passed, below and above, at any mean up to this one."""
        mean = max(largest_mean, 1e-100) * np.linspace(0.02, 1, 8)
        spread = self.spread(mean)
        if self.atoms is not None:
            low, high = self.atoms[0], mean + self.atoms[-1]
        elif self.dist == "gamma":
            low, high = 0, special.gammainccinv((mean / spread) ** 2, _TAIL) * spread**2 / mean
        elif self.dist == "lognormal":
            variance = np.log1p((spread / mean) ** 2)
            low, high = 0, mean * np.exp(4.75 * np.sqrt(variance) - variance / 2)
        elif self.whole and self.dispersion:
            size = 1 / self.dispersion
            low, high = 0, stats.nbinom.isf(_TAIL, size, size / (size + mean))
        elif self.whole:
            low, high = 0, stats.poisson.isf(_TAIL, mean)
        else:
            reach = {"normal": 5.0, "truncnorm": 3.0, "uniform": 3**0.5}[self.dist]
            low, high = min(-reach * self.sd, (mean - reach * spread).min()), mean + reach * spread
        return 0.0 if self.floored else min(float(low), 0.0), max(float(high.max()), 0.0)

    def expected(self, mean: Array) -> Array:
        """E D."""
        shift = 0.0 if self.atoms is None else self.atoms.mean()
        return mean + shift + (self._leftover(np.zeros(()), mean) if self.floored else 0.0)

    def leftover(self, stock: Array, mean: Array) -> Array:
        """E(x − D)⁺, for a stock of either sign."""
        if self.floored:
            return self._leftover(np.maximum(stock, 0), mean) - self._leftover(np.zeros(()), mean)
        return self._leftover(stock, mean)

    def worth_of_leftover(self, curve: Curve, stock: Array, mean: Array) -> Array:
        """E curve((x − D)⁺): exact, because a curve is a sum of hinges (z − knot)⁺."""
        stock, mean = stock[..., None], mean[..., None]
        if self.atoms is not None and len(self.atoms) < len(curve.knots):
            demand = np.maximum(mean + self.atoms, 0 if self.floored else -np.inf)
            return curve(np.maximum(stock - demand, 0)).mean(-1)
        turns = np.diff(curve.slopes, prepend=0.0)
        return curve.values[0] + self.leftover(stock - curve.bends, mean) @ turns

    def _leftover(self, stock: Array, mean: Array) -> Array:
        excess = stock - mean
        if self.atoms is not None:
            count = np.searchsorted(self.atoms, excess)
            return (count * excess - np.append(0, self.atoms.cumsum())[count]) / len(self.atoms)
        # Outside the support, or far out in a thin tail, demand may as well be its mean.
        spread = self.spread(mean)
        if self.dist in ("normal", "truncnorm", "uniform"):
            reach = {"normal": 7.0, "truncnorm": 3.0, "uniform": 3**0.5}[self.dist]
            inside = np.abs(excess) < reach * spread
        else:
            thin = (np.abs(excess) > 12 * spread) & (spread < 0.05 * mean)
            inside = (stock > 0) & (mean > 1e-30 * spread) & ~thin
        result = np.array(np.maximum(excess, 0))
        x, mu, sigma = (np.broadcast_to(a, inside.shape)[inside] for a in (stock, mean, spread))
        result[inside] = self._inside_support(x, mu, sigma)
        return result

    def _inside_support(self, x: Array, mu: Array, sigma: Array) -> Array:
        """x·P(D ≤ x) − E[D; D ≤ x]."""
        if self.dist == "uniform":
            return (x - mu + 3**0.5 * sigma) ** 2 / (4 * 3**0.5 * sigma)
        if self.dist in ("normal", "truncnorm"):
            z, cut = (x - mu) / sigma, 3.0 if self.dist == "truncnorm" else np.inf
            density = (np.exp(-z * z / 2) - np.exp(-cut * cut / 2)) / np.sqrt(2 * np.pi)
            tail = special.ndtr(-cut)
            return sigma * (z * (special.ndtr(z) - tail) + density) / (1 - 2 * tail)
        if self.dist == "lognormal":
            width = np.sqrt(np.log1p((sigma / mu) ** 2))
            z = np.log(x / mu) / width + width / 2
            return x * special.ndtr(z) - mu * special.ndtr(z - width)
        if self.dist == "gamma":
            shape, t = (mu / sigma) ** 2, x * mu / sigma**2
            last = np.exp(shape * np.log(t) - t - special.gammaln(shape + 1))
            # P(k, t) = P(k + 1, t) + last; SciPy is much quicker at shapes above 1.
            return (x - mu) * special.gammainc(shape + 1, t) + x * last
        count = np.floor(x)
        if self.dispersion:
            size = 1 / self.dispersion
            chance = size / (size + mu)
            lower = np.where(count > 0, special.betainc(size + 1, np.maximum(count, 1), chance), 0)
            return x * special.betainc(size, count + 1, chance) - mu * lower
        last = np.exp(count * np.log(mu) - mu - special.gammaln(count + 1))
        return (x - mu) * special.pdtr(count, mu) + mu * last
