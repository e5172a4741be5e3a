"""What a policy is, and the check that its decisions are allowed."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.simulation.prices import nearest_allowed
from sellby.simulation.shop import Shop, demand_scales, mean_demands

# Solvers meet bounds only to about this relative accuracy.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Actions:
    """One period's decisions for many runs. A value that all runs share may be given once.

    `prices` has a row for each run and a column for each age on sale. `order_quantity` is y, in
    the periods that order. `booking_limit` is S, for allocation; None offers the whole stock.
    """

    prices: Any
    order_quantity: Any = None
    booking_limit: Any = None


class Policy(Protocol):
    """A rule for deciding: any function or object that can be called like this."""

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        """The decisions in `period`, counted from 1, for each row of `stocks`.

        A row holds the stock of ages 2…M for substitution, and one number otherwise. A markdown
        season starts from 0, and its first decision includes the order.
        """


def sellable(shop: Shop, period: int, prices: Floats) -> Flags:
    """For each row of prices, whether every mean demand is at least zero."""
    markets = shop.on_sale(period)
    return np.all(mean_demands(markets, prices) >= -_ROUNDING * demand_scales(markets), axis=1)


def limit_keeping(shop: Shop, stock: Floats, kept: Floats) -> Floats:
    """The booking limit that keeps back about `kept` units of the stock."""
    limit = np.clip(stock - kept, 0, stock)
    if not shop.whole_units:
        return limit
    return np.where(limit == stock, stock, np.minimum(np.round(limit), np.floor(stock)))


def checked(shop: Shop, period: int, stocks: Floats, actions: Any, name: str) -> Actions:
    """The actions as full arrays. Raises InputError if any of them is not allowed."""
    try:
        if not hasattr(actions, "prices"):
            raise ValueError(f"returned {type(actions).__name__}; return sellby.Actions(...)")
        return Actions(
            _prices(shop, period, actions.prices, len(stocks)),
            _order(shop, period, getattr(actions, "order_quantity", None), len(stocks)),
            _limit(shop, getattr(actions, "booking_limit", None), stocks),
        )
    except ValueError as fault:
        where = f"{shop.problem.source}: policy `{name}`, period {period}"
        raise InputError(f"{where}: {fault}") from None


def _filled(given: Any, shape: tuple[int, ...], field: str) -> Floats:
    try:
        array = np.asarray(given, dtype=float)
        # A column and a flat list are the same thing where a run has one number.
        if array.shape[:1] == shape[:1] and array.size == shape[0] == np.prod(shape):
            array = array.reshape(shape)
        array = np.broadcast_to(array, shape)
    except (TypeError, ValueError):
        raise ValueError(f"{field}: give numbers in an array of shape {shape}") from None
    _refuse(~np.isfinite(array) | (array < 0), array, field, "is not a finite number of at least 0")
    return array


def _refuse(wrong: Flags, values: Floats, field: str, fault: str) -> None:
    if wrong.any():
        raise ValueError(f"{field}: {np.round(values[wrong][0], 8).tolist()} {fault}")


def _prices(shop: Shop, period: int, given: Any, runs: int) -> Floats:
    markets = shop.on_sale(period)
    prices = _filled(given, (runs, len(markets)), "prices").copy()
    for wanted, market in zip(prices.T, markets, strict=True):
        allowed, (low, high) = nearest_allowed(market.price, wanted), market.price.bounds
        fault = f"is not {'on the ladder' if market.price.rungs else 'in the range'}"
        wrong = np.abs(allowed - wanted) > _ROUNDING * high
        _refuse(wrong, wanted, "prices", f"{fault} from {low:g} to {high:g}; choose one that is")
        wanted[:] = allowed
    unsellable = ~sellable(shop, period, prices)
    _refuse(unsellable, prices, "prices", "make a mean demand negative; lower them")
    return prices


def _order(shop: Shop, period: int, given: Any, runs: int) -> Floats | None:
    if not shop.orders_in(period):
        if given is not None and np.any(given):
            raise ValueError("order_quantity: nothing can be ordered now; leave it out")
        return None
    if given is None:
        raise ValueError("order_quantity: is missing; this period orders fresh stock")
    order = _filled(given, (runs,), "order_quantity")
    if shop.whole_units:
        _refuse(order % 1 != 0, order, "order_quantity", "must be whole, as demand is; round it")
    return order


def _limit(shop: Shop, given: Any, stocks: Floats) -> Floats | None:
    if shop.family != "allocation":
        if given is not None:
            raise ValueError("booking_limit: only allocation has one; leave it out")
        return None
    stock = stocks[:, 0]
    if given is None:
        return stock
    limit = np.minimum(_filled(given, (len(stocks),), "booking_limit"), stock)
    if shop.whole_units:
        broken = (limit % 1 != 0) & (limit < stock)
        _refuse(broken, limit, "booking_limit", "must be whole, as demand is; round it")
    return limit
