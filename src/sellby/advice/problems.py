"""A product's terms and forecast, as the keys of a problem that a formulation can solve."""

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
    age = {"price": price, "demand": {"intercept": mean, "noise": noise}}
    return {
        "formulation": "markdown",
        "unit_cost": terms.unit_cost,
        "holding_cost": terms.holding_cost,
        "salvage_value": terms.salvage_value,
        "ages": [age | {"shortage_cost": terms.shortage_cost}],
    }


def has_demand(demand: Demand) -> bool:
    """Whether any scenario of one period's forecast is above zero."""
    return bool(demand.quantile(_LEVELS[-1]) > 0)
