"""Demand: a mean μ(p) that falls with the price, and noise ε around it."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sellby import limits
from sellby.errors import InputError, choices
from sellby.problem.fields import KeyProblem, NonNegative, Number, Positive, Table

# For each form and distribution: the keys that it requires, and those that it may have.
FORMS = {
    "linear": (("intercept",), ("slope", "from_newer", "from_older")),
    "exponential": (("scale", "rate"), ()),
    "elastic": (("scale", "elasticity"), ()),
    "logit": (("market", "midpoint", "spread"), ()),
}
# What rounding by hand may do to a sum of chances, or to their mean.
_ROUNDING = 1e-3
_SPREAD = ((), ("sd", "cv"))
DISTRIBUTIONS = {
    "normal": _SPREAD,
    "truncnorm": _SPREAD,
    "uniform": _SPREAD,
    "gamma": _SPREAD,
    "lognormal": _SPREAD,
    "empirical": (("values",), ()),
    "poisson": ((), ()),
    "negbin": (("dispersion",), ()),
    "tabulated": (("probabilities",), ()),
}


class Noise(Table):
    """How demand scatters around its mean.

    From Python, `dist` may be a frozen SciPy distribution. It is centred and added to the mean:
    as it is, or rescaled to a spread of `sd` + `cv`·mean where either is given.
    """

    dist: Any
    sd: NonNegative = 0.0
    cv: NonNegative = 0.0
    values: Annotated[
        tuple[Number, ...], Field(min_length=1, max_length=limits.EMPIRICAL_VALUES)
    ] = ()
    dispersion: NonNegative = 0.0
    probabilities: Annotated[
        tuple[NonNegative, ...], Field(min_length=1, max_length=limits.EMPIRICAL_VALUES)
    ] = ()

    @field_validator("dist")
    @classmethod
    def _known(cls, dist: Any) -> Any:
        if all(hasattr(dist, method) for method in ("ppf", "mean", "std")):
            try:
                spread = float(dist.std())
            except TypeError:
                raise ValueError("needs its parameters, as in scipy.stats.t(5)") from None
            if not 0 < spread < np.inf:
                raise ValueError("must have a finite variance above 0; choose another distribution")
        elif not isinstance(dist, str) or dist not in DISTRIBUTIONS:
            raise ValueError(f"unknown distribution {dist!r}; {choices(str(dist), DISTRIBUTIONS)}")
        return dist

    @model_validator(mode="after")
    def _complete(self) -> Self:
        named = isinstance(self.dist, str)
        required, optional = DISTRIBUTIONS[self.dist] if named else _SPREAD
        self.expect_keys(f"{self.dist if named else 'SciPy'} noise", ("dist", *required), optional)
        if named and optional and not self.has_spread:
            raise KeyProblem("sd", "is missing; give sd, cv or both (sd = 0 for certain demand)")
        if self.probabilities and abs((total := sum(self.probabilities)) - 1) > _ROUNDING:
            raise KeyProblem("probabilities", f"add up to {total:.6g}; make them add up to 1")
        return self

    @property
    def has_spread(self) -> bool:
        """Whether `sd` or `cv` was given."""
        return bool({"sd", "cv"} & self.model_fields_set)

    @property
    def whole_units(self) -> bool:
        """Whether demand is a count."""
        return self.dist in ("poisson", "negbin", "tabulated")

    @cached_property
    def tabulated_mean(self) -> float:
        """The mean of the counts 0, 1, 2… under `probabilities`."""
        return float(np.average(range(len(self.probabilities)), weights=self.probabilities))


class Demand(Table):
    """Mean demand, with b = `intercept`, a = `slope`, l_{i−1,i} = `from_newer` and
    l_{i+1,i} = `from_older` (equation 4.1).

    From Python, `form` may be a function of the price, written with Pyomo's `exp` and `log`.
    """

    form: Any = "linear"
    intercept: Number = 0.0
    slope: Number = 0.0
    from_newer: NonNegative = 0.0
    from_older: NonNegative = 0.0
    scale: NonNegative = 0.0
    rate: NonNegative = 0.0
    elasticity: Number = 0.0
    market: NonNegative = 0.0
    midpoint: Number = 0.0
    spread: Positive = 1.0
    noise: Noise

    @field_validator("form")
    @classmethod
    def _known(cls, form: Any) -> Any:
        if not callable(form) and not (isinstance(form, str) and form in FORMS):
            raise ValueError(f"unknown form {form!r}; {choices(str(form), FORMS)}")
        return form

    @field_validator("slope", "elasticity")
    @classmethod
    def _falls_with_price(cls, number: float) -> float:
        if number < 0:
            raise ValueError(f"is {number:g}, so demand would rise with price; drop the minus sign")
        return number

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.noise.probabilities:
            self.expect_keys("tabulated noise, which no price moves", (), ("noise", "intercept"))
            mean, given = self.noise.tabulated_mean, "intercept" in self.model_fields_set
            if given and abs(self.intercept - mean) > _ROUNDING * mean:
                raise KeyProblem(
                    "intercept", f"the probabilities have the mean {mean:g}; remove it"
                )
            return self
        required, optional = ((), ()) if callable(self.form) else FORMS[self.form]
        kind = "a mean function" if callable(self.form) else f"{self.form} demand"
        self.expect_keys(kind, required, ("form", "noise", *optional))
        return self

    @property
    def always_positive(self) -> bool:
        """Whether the form itself keeps the mean from going below zero."""
        return self.form in ("exponential", "elastic", "logit") or bool(self.noise.probabilities)

    def mean(
        self, price: Any, newer: Any = 0.0, older: Any = 0.0, exp: Callable[[Any], Any] = np.exp
    ) -> Any:
        """μ at its own price and its neighbours': numbers, arrays, or Pyomo's with Pyomo's exp."""
        if self.noise.probabilities:
            return self.noise.tabulated_mean + 0 * price
        match self.form:
            case "linear":
                own = self.intercept - self.slope * price
                return own + self.from_newer * newer + self.from_older * older
            case "exponential":
                return self.scale * exp(-self.rate * price)
            case "elastic":
                return self.scale * price**-self.elasticity
            case "logit":
                return self.market / (1 + exp((price - self.midpoint) / self.spread))
        if isinstance(price, np.ndarray):
            return np.vectorize(self.form, otypes=[float])(price)
        try:
            return self.form(price)
        except TypeError as error:
            mend = "write it with pyomo.environ's exp and log, not NumPy's or math's"
            raise InputError(f"demand.form: the function fails on a variable; {mend}") from error
