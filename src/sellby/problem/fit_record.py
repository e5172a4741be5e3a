"""The `[fit]` table: where a problem's demand came from. It never changes the answer."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from sellby.problem.fields import KeyProblem, Table

Finite = Annotated[float, Field(allow_inf_nan=False)]
Count = Annotated[int, Field(ge=0)]

# A price within this share of the observed range's width from an end is on that end.
_EDGE = 1e-4


class Estimate(Table):
    """One fitted number. It has no standard error where the data cannot give one."""

    value: Finite
    standard_error: Finite | None = None


class HeldOut(Table):
    """Forecasts of the last `rows` days from the days before them; smaller is better.

    An error is the root mean square, in units, over the days that did not sell out. A log loss is
    minus the mean log-likelihood over all of them. Each is given for the fit, for least squares
    on sales, and for the mean of sales, which is blind to price.
    """

    rows: Count
    error: Finite
    least_squares_error: Finite
    mean_error: Finite
    log_loss: Finite
    least_squares_log_loss: Finite
    mean_log_loss: Finite


class Points(Table):
    """An even sample of the history for a scatter plot, as three lists of one length."""

    price: tuple[Finite, ...] = ()
    units: tuple[Finite, ...] = ()
    sold_out: tuple[bool, ...] = ()

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if not len(self.price) == len(self.units) == len(self.sold_out):
            raise KeyProblem("units", "must be as long as price and sold_out; fit again")
        return self


class AgeRecord(Table):
    """The history of one age. `estimates` are as found, under the names of the demand table."""

    rows: Count = 0
    censored_rows: Count = 0
    observed_min: Finite
    observed_max: Finite
    estimates: dict[str, Estimate] = Field(default_factory=dict)
    held_out: HeldOut | None = None
    points: Points = Points()


class FitRecord(Table):
    """What `sellby fit` found, kept for the report.

    `ages` runs from fresh to old and stops at the last age that had a history. `assumed` says, one
    phrase each, which of the problem's values did not come from the file.
    """

    source: str = ""
    rows: Count = 0
    censored_rows: Count = 0
    controls: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    ages: tuple[AgeRecord, ...] = ()


def range_note(fit: FitRecord | None, prices: Sequence[float], *, first_age: int = 1) -> str:
    """A sentence for each price on or past an end of the observed range, or "" if there is none.

    `prices` are those of consecutive ages, starting at `first_age`.
    """
    sentences = []
    records = fit.ages[first_age - 1 :] if fit else ()
    for age, (record, price) in enumerate(zip(records, prices, strict=False), first_age):
        low, high = record.observed_min, record.observed_max
        slack = max(_EDGE * (high - low), 1e-9 * high)
        subject, seen = f"The price of age {age}, {price:.6g},", f"({low:.6g} to {high:.6g})"
        if not low - slack <= price <= high + slack:
            sentences.append(f"{subject} is outside the observed range {seen}, so it is untested.")
        elif low < high and min(price - low, high - price) <= slack:
            end, beyond = ("bottom", "lower") if price - low <= slack else ("top", "higher")
            doubt = f"a {beyond} one may earn more, but the history cannot tell"
            sentences.append(f"{subject} is at the {end} of the observed range {seen}; {doubt}.")
    return " ".join(sentences)
