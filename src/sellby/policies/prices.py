"""The allowed prices of one market, as arrays."""

from collections.abc import Iterable

import numpy as np

from sellby.arrays import Floats
from sellby.problem.price import Price
from sellby.problem.schema import Market
from sellby.sampling.distributions import demand_quantile

_FINE, _NEARLY_ALL = 2049, 0.99999


def nearest_allowed(price: Price, wanted: Floats) -> Floats:
    """The price in the range, or the rung of the ladder, that is closest to each wanted one."""
    if price.rungs is None:
        return np.clip(wanted, price.min, price.max)
    rungs = np.array(price.rungs)
    return rungs[np.searchsorted((rungs[1:] + rungs[:-1]) / 2, wanted)]


def candidates(market: Market, count: int) -> Floats:
    """Up to `count` rising prices at which the market's own mean demand is not negative.

    Half are evenly spaced in price and half in demand, so a range far wider than the prices at
    which anybody buys is still searched finely. Empty if no price will do.
    """
    demand, (low, high) = market.demand, market.price.bounds
    if market.price.rungs is not None:
        allowed = np.array(market.price.rungs)
    else:
        if demand.form == "linear" and demand.slope:
            high = float(np.clip(demand.intercept / demand.slope, low, high))
        allowed = np.unique(np.linspace(low, high, _FINE))
    means = demand.mean(allowed)
    sellable = means >= -1e-12 * abs(demand.intercept)
    allowed, means = allowed[sellable], means[sellable]
    if len(allowed) <= count:
        return allowed
    fall = np.append(0, np.cumsum(np.abs(np.diff(means))))
    ranks = np.linspace(0, 1, len(allowed))
    way = ranks + (fall / fall[-1] if fall[-1] else ranks)
    return allowed[np.unique(np.searchsorted(way, np.linspace(0, way[-1], count)))]


def best_against(market: Market, unit_values: Floats) -> Floats:
    """For each worth of a unit, the price that would earn most over it if demand were certain."""
    prices = candidates(market, 512)
    if not len(prices):
        return np.full(len(unit_values), market.price.bounds[0])
    margins = (prices - unit_values[:, None]) * market.demand.mean(prices)
    return prices[np.argmax(margins, axis=1)]


def most_demand(markets: Iterable[Market], means: Iterable[float]) -> Floats:
    """For each market at its mean, more stock than it would practically ever buy."""
    pairs = zip(markets, means, strict=True)
    return np.maximum(
        [demand_quantile(m.demand.noise, max(x, 0), _NEARLY_ALL) for m, x in pairs], 0
    )
