"""A product's terms and forecast, as the keys of a problem that a formulation can solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.advice.terms import Terms
from sellby.forecasting.demand import Demand

# A prime, so that no round critical ratio falls exactly between two scenarios.
_SCENARIOS = 199
_LEVELS = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS


def one_period(terms: Terms, demand: Demand, price: float) -> dict[str, Any]:
    """Goods that keep one period: the markdown formulation with a single age.

    Its scenarios are evenly spaced quantiles of the forecast for that period.
    """
    scenarios = demand.quantile(_LEVELS)
    mean = float(scenarios.mean())
    noise = {"dist": "empirical", "values": (scenarios - mean).tolist()}
    return _single_age(terms, price, {"intercept": mean, "noise": noise})


@dataclass(frozen=True)
class Response:
    """Log demand changes by a normal amount, of mean `slope` and this `sd`, for each unit that the
    price is above `price`.
    """

    price: float
    slope: float
    sd: float


def price_and_order(
    terms: Terms, mean: float, cv: float, prices: Sequence[float], response: Response
) -> dict[str, Any]:
    """The same formulation with a ladder of `prices`, and demand averaged over the `response`.

    The noise multiplies the mean, so the profit of the averaged demand is the averaged profit.
    """
    from pyomo.environ import exp

    def mean_demand(price: Any) -> Any:
        change = price - response.price
        return mean * exp(response.slope * change + (response.sd * change) ** 2 / 2)

    demand = {"form": mean_demand, "noise": {"dist": "gamma", "cv": cv}}
    return _single_age(terms, list(prices) if len(prices) > 1 else prices[0], demand)


def _single_age(terms: Terms, price: Any, demand: dict[str, Any]) -> dict[str, Any]:
    return {
        "formulation": "markdown",
        "unit_cost": terms.unit_cost,
        "holding_cost": terms.holding_cost,
        "salvage_value": terms.salvage_value,
        "ages": [{"price": price, "demand": demand, "shortage_cost": terms.shortage_cost}],
    }


def has_demand(demand: Demand) -> bool:
    """Whether any scenario of one period's forecast is above zero."""
    return bool(demand.quantile(_LEVELS[-1]) > 0)
