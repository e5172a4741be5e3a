"""Mean demand as a function of coefficients that are well scaled for fitting."""

import numpy as np
from scipy import special

from sellby.arrays import Floats
from sellby.estimation.history import CROSS_TERMS, History

# The parameter of each form that is above zero when demand falls with price.
RESPONSES = {"linear": "slope", "exponential": "rate", "elastic": "elasticity", "logit": "spread"}
# No column can have this name, since titles are trimmed.
_PRICE = " price"


def least_squares(design: Floats, target: Floats) -> Floats:
    """The coefficients with the smallest squared error."""
    return np.asarray(np.linalg.lstsq(design, target)[0], dtype=float)


class Curve:
    """One form, on a constant, the price and those terms that the history can tell apart.

    Regressors are standardised. Terms add to linear demand, and multiply that of the other forms.
    The logit has one more coefficient, the last, which places its midpoint.
    """

    def __init__(self, form: str, history: History) -> None:
        self.form = form
        self.names: list[str] = []
        self._centres, self._scales = np.zeros(0), np.zeros(0)
        basis = np.full((len(history), 1), len(history) ** -0.5)
        for name, values in self._regressors(history).items():
            rest = values - basis @ (basis.T @ values)
            if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(values):
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                self.names.append(name)
                self._centres = np.append(self._centres, values.mean())
                self._scales = np.append(self._scales, values.std())
        self.has_price = _PRICE in self.names
        self.form = form if self.has_price else "linear"
        self.size = 1 + len(self.names) + (self.form == "logit")

    def _regressors(self, history: History) -> dict[str, Floats]:
        price = np.log(history.price) if self.form == "elastic" else history.price
        history = history if self.form == "linear" else history.without(*CROSS_TERMS)
        return {_PRICE: price, **history.terms}

    def design(self, history: History) -> Floats:
        """A row for each day: 1, then the standardised regressors."""
        regressors = self._regressors(history)
        design = np.column_stack([np.ones(len(history)), *(regressors[n] for n in self.names)])
        design[:, 1:] = (design[:, 1:] - self._centres) / self._scales
        return design

    def start(self, design: Floats, units: Floats) -> Floats:
        """Coefficients from least squares on sales. For linear demand they are just that."""
        if self.form == "linear":
            return least_squares(design, units)
        guess = least_squares(design, np.log(np.maximum(units, 0.1 * units.mean())))
        guess[0] += np.log(units.mean() / np.exp(design @ guess).mean())
        if self.form == "logit":
            return np.array([guess[0] + np.log(2), 2 * guess[1], *guess[2:], 0.0])
        return guess

    def mean(self, coefficients: Floats, design: Floats) -> tuple[Floats, Floats]:
        """Each day's mean demand, and its derivatives by the coefficients."""
        if self.form == "linear":
            return design @ coefficients, design
        if self.form != "logit":
            mean = np.exp(design @ coefficients)
            return mean, mean[:, None] * design
        by_price = coefficients[1] * design[:, 1]
        share = special.expit(by_price + coefficients[-1])
        mean = np.exp(design @ coefficients[:-1] - by_price) * share
        by_log = np.column_stack([design, 1 - share])
        by_log[:, 1] *= 1 - share
        return mean, mean[:, None] * by_log

    def parameters(self, coefficients: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """The keys of a problem file's demand table, and the effect of each control."""
        slopes = coefficients[1 : 1 + len(self.names)] / self._scales
        level = coefficients[0] - slopes @ self._centres
        effects = dict(zip(self.names, slopes, strict=True))
        fall = 0.0 - effects.pop(_PRICE, 0.0)
        if self.form == "linear":
            cross = {name: effects.pop(name) for name in CROSS_TERMS if name in effects}
            return {"intercept": level, "slope": fall, **cross}, effects
        if self.form != "logit":
            return {"scale": np.exp(level), RESPONSES[self.form]: fall}, effects
        market = np.exp(level - fall * self._centres[0])
        midpoint = self._centres[0] + coefficients[-1] / fall
        return {"market": market, "midpoint": midpoint, "spread": 1 / fall}, effects
