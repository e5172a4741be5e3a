"""From a fit to a problem. What the sales cannot tell is asked for, or marked as assumed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from sellby.errors import InputError
from sellby.estimation.history import CROSS_TERMS
from sellby.estimation.product import AgeFit, ProductFit
from sellby.tabular.numbers import read_number

_HORIZON = 7
_COSTS = ("holding_cost", "salvage_value", "shortage_cost")
_IN_UNITS = ("intercept", "slope", "scale", "market", "sd")


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The keywords of `Fit.problem`, `Fit.catalogue` and `Fit.save`; see docs/fitting.md.

    A cost is an amount, or a text such as "40%": that share of the product's median fresh price.
    `unit_cost` may also name a column of the sales.
    """

    unit_cost: float | str | None = None
    holding_cost: float | str | None = None
    salvage_value: float | str | None = None
    shortage_cost: float | str | None = None
    old_demand: Sequence[float] = ()
    horizon: int | None = None
    price_step: float | None = None
    widen: float = 0.0

    @property
    def cost_column(self) -> str | None:
        """`unit_cost`, if it is the name of a column."""
        given = self.unit_cost
        return given if isinstance(given, str) and math.isnan(_amount(given)) else None

    def __post_init__(self) -> None:
        for name in _COSTS if self.cost_column else ("unit_cost", *_COSTS):
            given = getattr(self, name)
            lowest = -math.inf if name == "salvage_value" else 0
            if given is not None and not _amount(given) >= lowest:
                mend = "give an amount such as 0.55, or a share of the price such as 40%"
                raise InputError(f"--{name.replace('_', '-')}: {given!r} is not a cost; {mend}")
        if not all(0 <= share <= 5 for share in self.old_demand):
            raise InputError("--old-demand: give shares of fresh demand, such as 0.6,0.3")
        if not 0 <= self.widen < 1:
            raise InputError("--widen: give a share below 1, such as 0.1 for 10% past each end")
        if self.price_step is not None and not 0 < self.price_step < math.inf:
            raise InputError("--price-step: give an amount above zero, such as 0.05")
        if self.horizon is not None and self.horizon < 1:
            raise InputError("--horizon: give a number of periods, from 1")


def _amount(given: float | str) -> float:
    reading = read_number(given if isinstance(given, str) else float(given))
    return reading.value(".")


def problem_keys(
    product: ProductFit, given: Assumptions, cost_on_file: float
) -> tuple[dict[str, Any], list[str]]:
    """The keys of a problem file, and a phrase for each thing that was assumed."""
    costs, assumed = _costs(product, given, cost_on_file)
    ages = [{"price": _prices(age, given), "demand": age.demand} for age in product.ages]
    fresh = ages[0]
    for share in given.old_demand:
        ages.append({"price": fresh["price"], "demand": _scaled(product.ages[0], share)})
        assumed.append(f"demand at age {len(ages)} is {100 * share:g}% of fresh demand")
    assumed.append(f"stock expires after {len(ages)} period{'s' * (len(ages) > 1)}")
    if given.widen:
        assumed.append(f"the fit holds {100 * given.widen:g}% past the observed prices")
    if shortage_cost := costs.pop("shortage_cost", 0):
        ages = [age | {"shortage_cost": shortage_cost} for age in ages]
    keys: dict[str, Any] = {"formulation": "markdown", **costs}
    if any(name in age.estimates for age in product.ages for name in CROSS_TERMS):
        keys |= {"formulation": "substitution", "horizon": given.horizon or _HORIZON}
        assumed += [] if given.horizon else [f"horizon = {_HORIZON}"]
    return keys | {"ages": ages}, assumed


def _costs(
    product: ProductFit, given: Assumptions, cost_on_file: float
) -> tuple[dict[str, float], list[str]]:
    costs, assumed = {"unit_cost": cost_on_file}, []
    for name in _COSTS if given.cost_column else ("unit_cost", *_COSTS):
        value = getattr(given, name)
        if isinstance(value, str) and "%" in value:
            costs[name] = float(f"{_amount(value) * np.median(product.ages[0].history.price):.6g}")
            assumed.append(f"{name} is {value.strip()} of the median price")
        elif value is not None:
            costs[name] = _amount(value)
    if zeros := [name for name in _COSTS if getattr(given, name) is None]:
        assumed.append(" = ".join([*zeros, "0"]))
    if math.isnan(costs["unit_cost"]):
        raise InputError("unit_cost: the file has none for this product; give --unit-cost")
    return costs, assumed


def _prices(age: AgeFit, given: Assumptions) -> Any:
    low, high = float(age.history.price.min()), float(age.history.price.max())
    if not age.history.price_moved:
        return low
    if given.widen:
        low, high = (
            float(f"{x:.10g}") for x in (low * (1 - given.widen), high * (1 + given.widen))
        )
    if given.price_step is None:
        return {"min": low, "max": high}
    step = Decimal(f"{given.price_step:.14g}")
    first, last = math.ceil(Decimal(f"{low:.14g}") / step), Decimal(f"{high:.14g}") // step
    if first > last:
        fault = f"no multiple of {step} lies between {low:g} and {high:g}"
        raise InputError(f"--price-step: {fault}; use a smaller step")
    return {"min": float(first * step), "max": float(last * step), "step": given.price_step}


def _scaled(fresh: AgeFit, share: float) -> dict[str, Any]:
    """A share of the fresh demand. Customers of a neighbour are counted at its average price."""

    def scale(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in table.items():
            if name == "noise":
                yield name, dict(scale(value))
            else:
                yield name, float(f"{value * share:.10g}") if name in _IN_UNITS else value

    demand = dict(fresh.demand or {})
    if "from_older" in demand:
        demand["intercept"] += demand.pop("from_older") * fresh.history.terms["from_older"].mean()
    return dict(scale(demand))
