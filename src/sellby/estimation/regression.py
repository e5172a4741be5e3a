"""Censored maximum likelihood for one form and one law of noise, with standard errors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sellby.arrays import Floats
from sellby.estimation.curves import Curve, least_squares
from sellby.estimation.history import History
from sellby.estimation.likelihood import LAWS, Law, Likelihood, moment_spread

_ITERATIONS = 80
# Offsets of the mean and of the logarithm of the spread, for first and second differences.
_STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], dtype=float)
_MEAN_STEP, _SPREAD_STEP = 1e-4, 1e-3


class NoFit(Exception):
    """The history does not determine this model. The message says why, for the user."""


@dataclass(frozen=True)
class Regression:
    """`point` holds the curve's coefficients and then, if the law has one, ln(spread)."""

    curve: Curve
    law: Law
    point: Floats
    covariance: Floats
    log_likelihood: float

    @property
    def spread(self) -> float:
        """The law's own parameter."""
        return float(np.exp(self.point[-1])) if self.law.spread else 0.0

    def mean(self, history: History) -> Floats:
        """The forecast of mean demand on each day of a history."""
        return self.curve.mean(self.point[: self.curve.size], self.curve.design(history))[0]

    def response_score(self) -> float:
        """By how many standard errors demand falls with price."""
        return float(-self.point[1] / max(np.sqrt(self.covariance[1, 1]), 1e-300))

    @cached_property
    def estimates(self) -> list[dict[str, tuple[float, float]]]:
        """Values and standard errors (by the delta method) of the mean, controls and noise."""

        def tables(point: Floats) -> list[dict[str, float]]:
            noise = {self.law.spread: np.exp(point[-1])} if self.law.spread else {}
            return [*self.curve.parameters(point[: self.curve.size]), noise]

        def flat(point: Floats) -> Floats:
            return np.array([value for table in tables(point) for value in table.values()])

        # Along the axes of the covariance, the squared changes add up to the variance.
        sizes = np.sqrt(np.diag(self.covariance)) + 1e-300
        values, axes = np.linalg.eigh(self.covariance / sizes / sizes[:, None])
        steps = 1e-4 * (sizes[:, None] * axes * np.sqrt(np.abs(values))).T
        with np.errstate(all="ignore"):
            changes = [(flat(self.point + step) - flat(self.point - step)) / 2e-4 for step in steps]
            errors = iter(np.linalg.norm(changes, axis=0).tolist())
            return [{k: (float(v), next(errors)) for k, v in t.items()} for t in tables(self.point)]


def regress(history: History, form: str, noise: str) -> Regression:
    """The maximum-likelihood fit. Terms that the history cannot tell apart are left out."""
    exact = int(history.exact.sum())
    if not history.units.any():
        raise NoFit("nothing was sold, so there is no demand to measure")
    if exact == 0:
        raise NoFit("every day with sales sold out, so demand has no known ceiling; stock more")
    curve, law = Curve(form, history[history.exact]), LAWS[noise]
    if curve.form == "logit" and len(np.unique(history.price[history.exact])) < 3:
        raise NoFit("logit demand needs three different prices; use another --form")
    if exact <= curve.size:
        days = f"{exact} of the days had sales and did not sell out"
        raise NoFit(f"too few rows: {days}, and the fit needs {curve.size + 1}; add history")
    with np.errstate(all="ignore"):
        found = _certain(curve, law, history) or _maximise(curve, law, history)
    return _unbiased(found, exact)


def _certain(curve: Curve, law: Law, history: History) -> Regression | None:
    """A history without noise, whose likelihood has no maximum."""
    exact = history[history.exact]
    if law.counts or curve.form == "logit":
        return None
    target = exact.units if curve.form == "linear" else np.log(exact.units)
    coefficients = least_squares(curve.design(exact), target)
    excess = np.maximum(curve.mean(coefficients, curve.design(history))[0], 0) - history.units
    miss = np.where(history.sold_out, -excess, np.abs(excess))
    if miss.max() > 1e-9 * exact.units.mean():
        return None
    size = curve.size + 1
    return Regression(curve, law, np.append(coefficients, -np.inf), np.zeros((size, size)), np.inf)


def _unbiased(found: Regression, days: int) -> Regression:
    """Allow for the degrees of freedom that the mean took, as least squares does."""
    if found.law.counts:
        return found
    factor = days / (days - found.curve.size)
    point = np.append(found.point[:-1], found.point[-1] + np.log(factor) / 2)
    return replace(found, point=point, covariance=found.covariance * factor)


def _maximise(curve: Curve, law: Law, history: History) -> Regression:
    """Newton's method with step halving. It has no scale of its own, so units do not matter."""
    design, likelihood, size = curve.design(history), Likelihood(law, history), curve.size

    def total(point: Floats) -> float:
        spread = np.exp(point[-1]) if law.spread else 1.0
        return float(likelihood(curve.mean(point[:size], design)[0], spread).sum())

    point = _start(curve, law, history)
    best = total(point)
    for _ in range(_ITERATIONS):
        gradient, information = _derivatives(curve, likelihood, design, point)
        if not np.isfinite(information).all():
            break
        covariance = _inverse(information)
        step = covariance @ gradient
        gain, length = gradient @ step, 1.0
        while gain > 1e-10 and length > 1e-9 and not (trial := total(point + length * step)) > best:
            length /= 2
        if gain <= 1e-10 or (length <= 1e-9 and gain < 1e-4):
            return Regression(curve, law, point, covariance, best)
        if length <= 1e-9:
            break
        point, best = point + length * step, trial
    model = f"{curve.form} demand with {law.name} noise"
    raise NoFit(f"the history does not settle {model}; try another --form or --noise")


def _start(curve: Curve, law: Law, history: History) -> Floats:
    history = history[~history.sold_out | (history.units > 0)]
    design = curve.design(history)
    point = curve.start(design, history.units)
    if curve.form == "linear" and law.name != "normal":
        # Flatten a line that dips to zero, where these laws give any sale no chance.
        level, lowest = history.units.mean(), (design @ point).min()
        if lowest < 0.2 * level:
            point *= (share := 0.8 * level / (level - lowest))
            point[0] += (1 - share) * level
    spread = moment_spread(law, history.units, curve.mean(point, design)[0], curve.size)
    return np.append(point, np.log(spread)) if law.spread else point


def _derivatives(
    curve: Curve, likelihood: Likelihood, design: Floats, point: Floats
) -> tuple[Floats, Floats]:
    """The gradient and the observed information, less the curvature of the mean itself.

    A day depends on the coefficients only through its mean, so seven evaluations serve them all.
    """
    mean, jacobian = curve.mean(point[: curve.size], design)
    has_spread = likelihood.law.spread is not None
    spread = float(np.exp(point[-1])) if has_spread else 1.0
    h, k = _MEAN_STEP * likelihood.scale(mean, spread), _SPREAD_STEP
    stencil = _STENCIL if has_spread else _STENCIL[:3]
    f = likelihood(mean + stencil[:, :1] * h, spread * np.exp(stencil[:, 1:] * k))
    gradient = jacobian.T @ ((f[1] - f[2]) / (2 * h))
    bend = f[1] + f[2] - 2 * f[0]
    hessian = jacobian.T @ (jacobian * (bend / h**2)[:, None])
    if not has_spread:
        return gradient, -hessian
    spread_bend = f[3] + f[4] - 2 * f[0]
    mixed = jacobian.T @ ((f[5] + f[6] - 2 * f[0] - bend - spread_bend) / (2 * h * k))
    hessian = np.vstack([np.column_stack([hessian, mixed]), [*mixed, spread_bend.sum() / k**2]])
    return np.append(gradient, (f[3] - f[4]).sum() / (2 * k)), -hessian


def _inverse(information: Floats) -> Floats:
    """The inverse, made positive definite so that a step always leads uphill."""
    sizes = np.sqrt(np.abs(np.diag(information))) + 1e-100
    values, axes = np.linalg.eigh(information / sizes / sizes[:, None])
    return (axes / np.maximum(np.abs(values), 1e-10)) @ axes.T / sizes / sizes[:, None]
