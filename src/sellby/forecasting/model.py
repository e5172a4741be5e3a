"""The forecaster: a decomposition, smoothers, and corrections learnt from their past errors."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from sellby.arrays import Flags, Floats
from sellby.forecasting.decomposition import Decomposition, decompose
from sellby.forecasting.demand import Demand
from sellby.forecasting.dormancy import dormant
from sellby.forecasting.effects import Effects
from sellby.forecasting.features import Cases, describe
from sellby.forecasting.learning import Corrections, learn
from sellby.forecasting.outlook import Outlook
from sellby.forecasting.windows import column_mean
from sellby.sales.history import History

_MOST_CASES = 250_000
_CASES_PER_PERIOD = 2
# By the periods in a week: how long a product counts as on sale after selling, and how far ahead
# most past forecasts look. One in ten looks up to four times as far.
_ON_SALE = {7: 28, 1: 8}
_USUAL_HORIZON = {7: 7, 1: 4}
_CV_RANGE = (0.01, 2.0)


@dataclass(frozen=True)
class Prediction:
    """The `demand` of each period of an outlook, and what was found on the way.

    `dormant` marks the products that have stopped selling, and `bulk` the past one-off sales.
    `corrections` may be used again on a longer history of the same products.
    """

    demand: Demand
    dormant: Flags
    bulk: Flags
    effects: Effects
    corrections: Corrections


def predict(
    history: History, outlook: Outlook, corrections: Corrections | None = None
) -> Prediction:
    """Forecast every product. The `corrections` are learnt from this history unless given."""
    parts, stopped = decompose(history, outlook), dormant(history)
    if corrections is None:
        corrections = _learnt(history, outlook, parts)
    active = np.flatnonzero(~stopped & (parts.demand > 0).any(axis=0))
    ahead, product = (grid.ravel() for grid in np.meshgrid(range(outlook.periods), active))
    cases = Cases(product, np.full(len(product), history.periods - 1), history.periods + ahead)
    features = describe(history, outlook, parts, cases)
    corrected = corrections.apply(features)
    # The corrections know only products that sold lately.
    on_sale = features.columns["silence"] < _ON_SALE[history.calendar.week]
    chance, size, cv = np.zeros((3, *outlook.closed.shape))
    for grid, plain, learnt in zip(
        (chance, size, cv), (features.chance, features.size, features.cv), corrected, strict=True
    ):
        grid[ahead, product] = np.where(on_sale, learnt, plain)
    whole = np.broadcast_to(history.whole, size.shape)
    demand = Demand(chance * ~outlook.closed, np.maximum(size, whole), cv.clip(*_CV_RANGE), whole)
    return Prediction(demand, stopped, parts.bulk, parts.effects, corrections)


def _learnt(history: History, outlook: Outlook, parts: Decomposition) -> Corrections:
    cases = _past_cases(history, parts)
    if not len(cases.product):
        return Corrections()
    outcomes = (grid[cases.target, cases.product] for grid in (parts.demand, parts.drawn))
    demand, drawn = (outcome.astype(float) for outcome in outcomes)
    return learn(describe(history, outlook, parts, cases), cases, demand, drawn)


def _past_cases(history: History, parts: Decomposition) -> Cases:
    """A seeded sample of the forecasts that could have been made, with a known outcome."""
    random, week = np.random.default_rng(0), history.calendar.week
    reach, horizon = _ON_SALE[week], _USUAL_HORIZON[week]
    sold = parts.demand > 0
    on_sale = maximum_filter1d(sold, reach, axis=0, origin=reach // 2 - 1, mode="constant")
    wanted = min(_CASES_PER_PERIOD, _MOST_CASES / max(on_sale.sum(), 1))
    rate = wanted * _importance(history, parts)
    counts = (np.floor(row * rate + random.random(len(row))).astype(np.intp) for row in on_sale)
    by_origin = [np.repeat(np.arange(len(rate)), count) for count in counts]
    product = np.concatenate(by_origin)
    origin = np.repeat(np.arange(history.periods), [len(products) for products in by_origin])
    furthest = np.where(random.random(len(origin)) < 0.1, 4 * horizon, horizon)
    target = origin + random.integers(1, furthest + 1)
    known = target < history.periods
    known[known] = ~np.isnan(parts.demand[target[known], product[known]])
    if history.timed and history.sold_out is not None:
        # The longer a period was without stock, the more its demand is only the model's own guess.
        known[known] = random.random(known.sum()) >= history.sold_out[target[known], product[known]]
    return Cases(product[known], origin[known], target[known])


def _importance(history: History, parts: Decomposition) -> Floats:
    """How often to sample each product, up to 1: more for those whose errors cost more."""
    size = column_mean(np.nan_to_num(parts.demand), parts.demand > 0)
    worth = np.sqrt(size * np.nan_to_num(history.current_price, nan=1.0))
    return np.minimum(worth / max(np.quantile(worth, 0.7), 1e-12), 1)
