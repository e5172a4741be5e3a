"""V_i(x) = max over p and S ≤ x of E[p·min(D, S) + α·V_{i+1}(x − min(D, S))].

Keeping back b = x − S units adds ∫₀ᵇ (α·V′(t) − p)·P(x − D < t) dt to the value of keeping none.
On a straight piece of V the integrand has one sign, so the best b is a knot or x itself, and all
of those are tried. V need not be concave.
"""

from functools import partial

import numpy as np

from benchmarks.brute_force.market import Best, Market, Table, read_markets
from benchmarks.brute_force.search import Array, Curve, Effort, tabulate


def best(problem: Table, period: int, stock: list[float] | None, effort: Effort) -> Best:
    markets = read_markets(problem)[period - 1 :]
    counts = {market.demand.whole for market in markets}
    if len(counts) > 1:
        raise NotImplementedError("allocation that mixes whole and continuous demand")
    units = np.array([problem["capacity"]] if stock is None else stock, float)
    # Demand that is not floored can be negative, and then adds to the stock.
    returns = np.cumsum([-market.demand.extremes(market.largest_mean)[0] for market in markets])
    future, sellable = Curve.line(0.0), 0.0
    for index in range(len(markets) - 1, 0, -1):
        sellable += 1.1 * markets[index].most_demand
        top = min(units[0] + returns[index - 1], sellable)
        value = partial(_value, markets[index], future, effort)
        future = tabulate(value, top, True in counts, effort).times(problem.get("discount", 1.0))
    values, prices = _price(markets[0], future, effort, units)
    kept = np.minimum(np.append(future.bends, np.inf), units)
    # Among limits that earn the same, report the one where the marginal value meets the price.
    nudge = 1e-6 * (future(kept) - prices * kept)
    limit = units[0] - kept[np.argmax(_by_protection(markets[0], future, units, prices) + nudge)]
    return Best(float(values[0]), [float(prices[0])], booking_limit=float(limit))


def _by_protection(market: Market, future: Curve, stock: Array, price: Array) -> Array:
    """The value when each bend of `future`, or the whole stock, is kept back."""
    stock, price = stock[..., None], price[..., None]
    mean, slopes = np.maximum(market.demand.mean(price), 0), future.slopes
    hinges = market.demand.leftover(stock - future.bends, mean)
    sell_freely = price * (stock - hinges[..., :1]) + future.values[0]
    sell_freely = sell_freely + (hinges @ np.diff(slopes, prepend=0.0))[..., None]
    closed = market.demand.leftover(np.zeros(()), mean)
    unsold = np.concatenate([np.where(future.bends < stock, hinges, closed), closed], -1)
    kept = np.minimum(np.append(future.bends, np.inf), stock)
    gains = (slopes - price) * (np.diff(kept) + np.diff(unsold))
    return np.concatenate([sell_freely, gains], -1).cumsum(-1)


def _price(market: Market, future: Curve, effort: Effort, stocks: Array) -> tuple[Array, Array]:
    def objective(price: Array) -> Array:
        return _by_protection(market, future, stocks[:, None], price).max(-1)

    return market.best_own_price(objective, len(stocks), effort)


def _value(market: Market, future: Curve, effort: Effort, stocks: Array) -> Array:
    return _price(market, future, effort, stocks)[0]
