"""The history of one product at one age, as the arrays that a fit takes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sellby.arrays import Flags, Floats
from sellby.estimation.controls import Control

CROSS_TERMS = {"from_newer": -1, "from_older": 1}


@dataclass(frozen=True)
class History:
    """Days in order. `terms` are the regressors other than price: neighbours' prices, controls."""

    price: Floats
    units: Floats
    sold_out: Flags
    terms: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.price)

    def __getitem__(self, days: Any) -> "History":
        terms = {name: values[days] for name, values in self.terms.items()}
        return History(self.price[days], self.units[days], self.sold_out[days], terms)

    def without(self, *names: str) -> Self:
        """The history less some of its terms."""
        return replace(self, terms={k: v for k, v in self.terms.items() if k not in names})

    @property
    def exact(self) -> Flags:
        """The days on which sales equal demand. The others only bound it, from one side."""
        return ~self.sold_out & (self.units > 0)

    @property
    def price_moved(self) -> bool:
        """Whether there was more than one price."""
        return bool(np.ptp(self.price) > 1e-9 * self.price.max())


def histories(
    product: pd.DataFrame, controls: Sequence[Control], *, side_by_side: bool
) -> dict[int, History]:
    """The history of each age in one product's rows, which are in order of age and day."""
    column = {name: product[name].to_numpy() for name in product.columns}
    ages = {int(age): column["age"] == age for age in np.unique(column["age"])}
    found = {}
    for age, own in ages.items():
        terms: dict[str, Floats] = {}
        for name, offset in CROSS_TERMS.items():
            if side_by_side and age + offset in ages:
                other = ages[age + offset]
                prices = _on_days(column["day"][own], column["day"][other], column["price"][other])
                terms |= _neighbour_terms(name, age + offset, prices)
        for control in controls:
            terms |= control.terms(column[control.rows][own])
        price, units, sold_out = (column[name][own] for name in ("price", "units", "sold_out"))
        found[age] = History(price, units, sold_out, terms)
    return found


def _on_days(wanted: Floats, days: Floats, prices: Floats) -> Floats:
    places = np.minimum(np.searchsorted(days, wanted), len(days) - 1)
    return np.where(days[places] == wanted, prices[places], np.nan)


def _neighbour_terms(name: str, age: int, prices: Floats) -> dict[str, Floats]:
    absent = np.isnan(prices)
    if absent.all():
        return {}
    # A day without the neighbour has no price for it, so such days get a level of their own.
    terms = {name: np.where(absent, np.nanmean(prices), prices)}
    return terms | ({f"age {age} not on sale": absent.astype(float)} if absent.any() else {})
