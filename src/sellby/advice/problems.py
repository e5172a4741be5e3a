"""A product's terms and forecast, as the keys of a problem that a formulation can solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.advice.stock import Stock
from sellby.advice.terms import Terms
from sellby.arrays import Flags
from sellby.forecasting.demand import Demand
from sellby.forecasting.windows import ratio

# A prime, so that no round critical ratio falls exactly between two scenarios.
_SCENARIOS = 199
_LEVELS = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS
_SMALL_COUNT, _LARGE_COUNT = 20, 200
_LEAST_AFTERMATH = 4
_SHELF_TERMS = (
    *("shelf_life", "oldest_first", "unit_cost", "order_cost", "min_order", "max_order"),
    *("holding_cost", "salvage_value", "shortage_cost"),
)
# If holding stock were free, a week's needs might as well be ordered today. This share of the unit
# cost, for each period, keeps an order from being larger than is of any use.
_TOKEN_HOLDING_COST = 0.01


def one_period(terms: Terms, demand: Demand, price: float) -> dict[str, Any]:
    """Goods that keep one period: the markdown formulation with a single age.

    Its scenarios are evenly spaced quantiles of the forecast for that period. Where orders come
    in cases or have limits, it is a shelf of one period instead.
    """
    scenarios = demand.quantile(_LEVELS)
    mean = float(scenarios.mean())
    noise = {"dist": "empirical", "values": (scenarios - mean).tolist()}
    if not (terms.case_size or terms.min_order or terms.order_cost or terms.max_order is not None):
        return _single_age(terms, price, {"intercept": mean, "noise": noise})
    keys = _shelf_keys(terms, price, bool(demand.whole)) | {"horizon": 1, "oldest_first": 1}
    return keys | {"demand": {"intercept": mean, "noise": noise}}


def periods_ahead(terms: Terms) -> int:
    """How many periods, from today, bear on today's order."""
    reach = terms.lead_time + terms.shelf_life
    return reach if terms.shelf_life == 1 else reach + max(reach // 2, _LEAST_AFTERMATH)


def shelf(
    terms: Terms, demand: Demand, price: float, may_order: Flags, stock: Stock
) -> dict[str, Any]:
    """Goods that keep: the shelf formulation, with each period's own mean and variance.

    `demand` and `may_order` cover the periods ahead.
    """
    mean, whole = demand.mean, bool(demand.whole.all())
    excess = ratio(demand.variance - mean, mean**2)
    # A count is never steadier than a Poisson, and counting thousands one by one is slow.
    counts = whole and (
        mean.max() <= _SMALL_COUNT or (mean.max() <= _LARGE_COUNT and excess.max() > 0)
    )
    noise = (
        {"dist": "negbin", "dispersion": excess.clip(1e-4, 50).tolist()}
        if counts
        else {
            "dist": "gamma",
            "cv": np.sqrt(ratio(demand.variance, mean**2, 1)).clip(0, 3).tolist(),
        }
    )
    ages = stock.ages.copy()
    if not terms.lead_time:
        # Such a shelf has no place for fresh units but the order, so any on hand count as older.
        ages = np.array([ages[0] + ages[1], *ages[2:]])
    state = np.concatenate([ages, stock.due])
    keys = _shelf_keys(terms, price, whole) | {
        "lead_time": terms.lead_time,
        "holding_cost": terms.holding_cost or _TOKEN_HOLDING_COST * terms.unit_cost,
        "demand": {"intercept": mean.tolist(), "noise": noise},
        "order_days": may_order.tolist(),
        "horizon": len(mean),
        "initial_stock": (np.rint(state) if counts else state).tolist(),
    }
    if terms.sticker_days and terms.sticker_discounts:
        keys["sticker"] = {
            "days": terms.sticker_days,
            "discounts": list(terms.sticker_discounts),
            "switch": terms.sticker_switch,
            "extra": terms.sticker_extra,
        }
    return keys


def _shelf_keys(terms: Terms, price: float, whole: bool) -> dict[str, Any]:
    keys = {name: getattr(terms, name) for name in _SHELF_TERMS}
    case = terms.case_size or (1 if whole else None)
    keys |= {"formulation": "shelf", "price": price, "case_size": case}
    return {name: value for name, value in keys.items() if value is not None}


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
