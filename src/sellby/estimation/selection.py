"""Choosing the law of the noise by likelihood, and the form on held-out days."""

from contextlib import suppress

import numpy as np
from scipy.special import ndtr

from sellby.arrays import Floats
from sellby.estimation.curves import RESPONSES, Curve, least_squares
from sellby.estimation.history import History
from sellby.estimation.likelihood import LAWS, Likelihood, moment_spread
from sellby.estimation.regression import NoFit, Regression, regress
from sellby.problem.fit_record import HeldOut

# Above this many units a day, whole units no longer matter to an order.
_LARGEST_COUNT = 30
_FEWEST_TO_SPLIT = 20
_HELD_OUT_SHARE = 0.2
_FOLDS = 4


def best_regression(history: History, form: str, noise: str) -> Regression:
    """The fit of this form and noise, either of which may be "auto"."""
    if form == "auto":
        form = _best_form(history[: _split(history)], noise)
        with suppress(NoFit):
            return best_regression(history, form, noise)
        form = "linear"
    whole = not (history.units % 1).any()
    if noise != "auto":
        if LAWS[noise].counts and not whole:
            raise NoFit(f"{noise} noise needs sales in whole units; use --noise normal or gamma")
        return _fit_law(history, form, noise)
    if whole and history.units.mean() < _LARGEST_COUNT:
        return _best_for_counts(history, form)
    fits = [regress(history, form, "normal")]
    if form != "linear" and history.units[~history.sold_out].all():
        with suppress(NoFit):
            fits.append(regress(history, form, "lognormal"))
    return max(fits, key=lambda found: found.log_likelihood)


def _negbin(history: History, form: str) -> Regression:
    """The negative binomial, or the Poisson where the best dispersion is zero."""
    poisson = regress(history, form, "poisson")
    slight = 1e-2 / max(history.units.mean(), 1)
    gain = Likelihood(LAWS["negbin"], history)(poisson.mean(history), slight).sum()
    return regress(history, form, "negbin") if gain > poisson.log_likelihood else poisson


def _best_for_counts(history: History, form: str) -> Regression:
    """The lowest BIC. The normal pays double: it is for sales steadier than any count law."""
    penalty = np.log(len(history)) / 2
    scored = []
    with suppress(NoFit):
        found = regress(history, form, "poisson")
        scored.append((found.log_likelihood, found))
        found = _negbin(history, form)
        scored.append((found.log_likelihood - penalty, found))
    try:
        found = regress(history, form, "normal")
        # Lumpy sales can fit a normal whose mean is below zero, which no problem takes.
        if not scored or np.median(found.mean(history)) > 0:
            scored.append((_rounded_normal(found, history) - 2 * penalty, found))
    except NoFit:
        if not scored:
            raise
    return max(scored, key=lambda pair: pair[0])[1]


def _rounded_normal(found: Regression, history: History) -> float:
    """The log-likelihood of a normal rounded to whole units, which compares with a count's."""
    mean, spread = found.mean(history), max(found.spread, 1e-6)
    upper = np.where(history.sold_out, 1, ndtr((history.units + 0.5 - mean) / spread))
    lower = np.where(history.units > 0, ndtr((history.units - 0.5 - mean) / spread), 0)
    return float(np.log(np.maximum(upper - lower, 1e-300)).sum())


def _best_form(history: History, noise: str) -> str:
    """Linear, unless another form's log loss on held-out blocks is lower by a standard error."""
    if len(history) < _FEWEST_TO_SPLIT * (1 - _HELD_OUT_SHARE):
        return "linear"
    folds = np.arange(len(history)) * _FOLDS // len(history)
    losses = {}
    for form in RESPONSES:
        with suppress(NoFit):
            law = best_regression(history, form, noise).law.name
            fits = [_fit_law(history[folds != fold], form, law) for fold in range(_FOLDS)]
            parts = [_losses(found, history[folds == fold]) for fold, found in enumerate(fits)]
            losses[form] = np.concatenate(parts)
    best = "linear"
    for form, loss in losses.items():
        gain = losses.get(best, loss + 1) - loss
        if gain.mean() > gain.std() / np.sqrt(len(gain)):
            best = form
    return best


def _fit_law(history: History, form: str, law: str) -> Regression:
    return _negbin(history, form) if law == "negbin" else regress(history, form, law)


def _losses(found: Regression, days: History) -> Floats:
    certain = 1e-6 * (days.units.mean() or 1 if found.law.spread == "sd" else 1)
    with np.errstate(all="ignore"):
        return -Likelihood(found.law, days)(found.mean(days), max(found.spread, certain))


def _split(history: History) -> int:
    return len(history) - round(_HELD_OUT_SHARE * len(history))


def held_out(history: History, found: Regression) -> HeldOut | None:
    """Refit on the first four fifths of the days and forecast the rest, beside two simpler ways."""
    earlier, later = history[: _split(history)], history[_split(history) :]
    if len(history) < _FEWEST_TO_SPLIT or later.sold_out.all():
        return None
    try:
        refit = _fit_law(earlier, found.curve.form, found.law.name)
    except NoFit:
        return None
    forecasts = {"": (refit.mean(later), _losses(refit, later))}
    # The simpler ways take sales for demand: with the same regressors, or with the constant alone.
    line = Curve("linear", earlier)
    for name, size in (("least_squares_", line.size), ("mean_", 1)):
        known, unknown = line.design(earlier)[:, :size], line.design(later)[:, :size]
        coefficients = least_squares(known, earlier.units)
        spread = moment_spread(found.law, earlier.units, known @ coefficients, size)
        mean = unknown @ coefficients
        forecasts[name] = mean, -Likelihood(found.law, later)(mean, spread)
    scores = {}
    for name, (mean, losses) in forecasts.items():
        misses = (np.maximum(mean, 0) - later.units)[~later.sold_out]
        scores[f"{name}error"] = float(np.sqrt(np.mean(misses**2)))
        scores[f"{name}log_loss"] = float(losses.mean())
    return HeldOut(rows=len(later), **scores) if np.isfinite([*scores.values()]).all() else None
