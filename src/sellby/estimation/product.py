"""One product's fit: a demand table for each age, and what is known of its quality."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sellby.arrays import Indices
from sellby.estimation.doubts import Doubt, doubts
from sellby.estimation.history import CROSS_TERMS, History
from sellby.estimation.regression import NoFit, Regression
from sellby.estimation.selection import best_regression, held_out
from sellby.problem.fit_record import AgeRecord, Estimate, HeldOut, Points

_PLOTTED_DAYS = 120


@dataclass(frozen=True)
class AgeFit:
    """The fit of one age. `demand` is shaped as in a problem file, or None if there is no fit.

    `estimates` has the same numbers with standard errors, and `effects` those of the controls.
    """

    age: int
    history: History = field(repr=False)
    demand: dict[str, Any] | None = None
    estimates: dict[str, Estimate] = field(default_factory=dict)
    effects: dict[str, Estimate] = field(default_factory=dict)
    held_out: HeldOut | None = None
    doubts: tuple[Doubt, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The keys that `sellby fit --json` gives for an age."""
        return {
            "age": self.age,
            "rows": len(self.history),
            "censored_rows": int(self.history.sold_out.sum()),
            "observed_min": float(self.history.price.min()),
            "observed_max": float(self.history.price.max()),
            "demand": self.demand,
            "standard_errors": {name: e.standard_error for name, e in self.estimates.items()},
            "controls": {name: effect.model_dump() for name, effect in self.effects.items()},
            "held_out": self.held_out and self.held_out.model_dump(),
        }

    def record(self) -> AgeRecord:
        """What a problem file keeps of this fit."""
        size, summary = len(self.history), self.to_dict()
        shown = self.history[np.linspace(0, size - 1, min(size, _PLOTTED_DAYS)).astype(int)]
        points = Points(**{name: getattr(shown, name).tolist() for name in Points.model_fields})
        shared = {name: summary[name] for name in AgeRecord.model_fields if name in summary}
        return AgeRecord(**shared, estimates=self.estimates, points=points)


@dataclass(frozen=True)
class ProductFit:
    """`key` has the product's value in each `by` column, and `ages` runs from fresh to old."""

    key: tuple[str, ...]
    ages: tuple[AgeFit, ...]
    general_doubts: tuple[Doubt, ...] = field(repr=False)
    sheet_rows: Indices = field(repr=False)

    @property
    def name(self) -> str:
        """The key as one text."""
        return " / ".join(self.key)

    @property
    def rows(self) -> int:
        """How many rows were used, over all ages."""
        return sum(len(age.history) for age in self.ages)

    @property
    def demand(self) -> dict[str, Any] | None:
        """The demand for the freshest stock."""
        return self.ages[0].demand

    @property
    def doubts(self) -> list[Doubt]:
        """Every doubt, with its age named where there are several."""
        found = list(self.general_doubts)
        for age in self.ages:
            where = f"at age {age.age}, " if len(self.ages) > 1 else ""
            found += [doubt._replace(detail=where + doubt.detail) for doubt in age.doubts]
        return found

    @property
    def warnings(self) -> list[str]:
        """The doubts as sentences."""
        return [str(doubt) for doubt in self.doubts]

    def to_dict(self) -> dict[str, Any]:
        """An entry of `products` in `sellby fit --json`. The freshest age stands at the top."""
        ages = [age.to_dict() for age in self.ages]
        fresh = {name: ages[0][name] for name in ("demand", "standard_errors", "held_out")}
        listed = {"warnings": self.warnings, "ages": ages}
        return {"key": list(self.key), "rows": self.rows, **fresh, **listed}


def fit_age(age: int, history: History, form: str, noise: str) -> AgeFit:
    """Fit one age. A history that gives no fit gives a reason instead."""
    try:
        found, kept, notes = _without_negative_transfers(history, form, noise)
        if history.price_moved and not found.curve.has_price:
            raise NoFit("at every price but one, each day sold out or sold nothing; add history")
        means, effects, spreads = found.estimates
        if not all(math.isfinite(value) for value, _ in (means | effects | spreads).values()):
            raise NoFit(f"{found.curve.form} demand has no finite estimate; try another --form")
    except NoFit as reason:
        return AgeFit(age, history, doubts=(Doubt("no fit", str(reason), bars=True),))
    noise_table = {"dist": found.law.name, **_values(spreads)}
    demand = {"form": found.curve.form, **_values(means), "noise": noise_table}
    if not found.curve.has_price:
        means = means | {"slope": (0.0, math.nan)}
    estimates, scores = _estimates(means | spreads), held_out(kept, found)
    all_doubts = (*doubts(kept, found), *notes)
    return AgeFit(age, history, demand, estimates, _estimates(effects), scores, all_doubts)


def _without_negative_transfers(
    history: History, form: str, noise: str
) -> tuple[Regression, History, list[Doubt]]:
    """A dearer neighbour cannot drive customers away, so such a term is held at zero."""
    notes: list[Doubt] = []
    while True:
        found = best_regression(history, form, noise)
        cross = [(*pair, name) for name, pair in found.estimates[0].items() if name in CROSS_TERMS]
        value, error, name = min(cross, default=(0.0, 0.0, ""))
        if value >= 0:
            return found, history, notes
        detail = f"{name} = {value:.4g} ± {error:.2g}, so demand was fitted again without it"
        notes.append(Doubt("a cross-price term is below zero", detail))
        history = history.without(name)


def _values(table: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    # The last digits are rounding error, which differs between machines.
    return {name: float(f"{value:.10g}") for name, (value, _) in table.items()}


def _estimates(table: Mapping[str, tuple[float, float]]) -> dict[str, Estimate]:
    errors = {name: float(f"{e:.5g}") for name, (_, e) in table.items() if math.isfinite(e)}
    return {k: Estimate(value=v, standard_error=errors.get(k)) for k, v in _values(table).items()}


def age_doubts(histories: Mapping[int, History]) -> Iterator[Doubt]:
    """Doubts about a product's ages as a whole."""
    missing = sorted(set(range(1, max(histories))) - set(histories))
    if missing:
        detail = (
            f"age {missing[0]} has no rows, so the shelf life is unknown; add them, or renumber"
        )
        yield Doubt("an age is missing", detail, bars=True)
    fresh, old = (np.median(histories[age].price) for age in (min(histories), max(histories)))
    if old > fresh * 1.05:
        detail = f"{old:g} against {fresh:g}; the age column must count up, and not days left"
        yield Doubt("old stock was dearer than fresh", detail)
    elif len(histories) > 1:
        cheapest, dearest = (
            histories[min(histories)].price.min(),
            histories[max(histories)].price.max(),
        )
        if dearest > cheapest:
            detail = f"it may be up to {dearest:g}, and fresh from {cheapest:g}; check the prices"
            yield Doubt("old stock could be priced above fresh", detail)
