"""The rule that a careful shop uses without sellby, which a replay measures it against."""

import numpy as np
from scipy.special import ndtri

from sellby.advice.stock import Stock
from sellby.advice.terms import Terms
from sellby.arrays import Flags, Floats
from sellby.forecasting.windows import ratio
from sellby.sales.history import History

_WEEKS = 4


def same_weekdays(history: History, periods: int) -> tuple[Floats, Floats]:
    """The mean and the variance of sales on the last four such weekdays, for each coming period."""
    week = history.calendar.week
    mean, variance = np.zeros((2, periods, len(history.keys)))
    for ahead in range(periods):
        sales = history.units[(history.periods + ahead) % week :: week][-_WEEKS:]
        count = np.isfinite(sales).sum(axis=0)
        mean[ahead] = ratio(np.nansum(sales, axis=0), count)
        variance[ahead] = ratio(np.nansum((sales - mean[ahead]) ** 2, axis=0), count - 1)
    return mean, variance


def rule_order(
    terms: Terms, price: float, mean: Floats, variance: Floats, may_order: Flags, stock: Stock
) -> float:
    """The mean plus z spreads, less the stock, and in whole cases if there are any.

    The arrays cover the periods from today. Goods that keep must last until the next delivery.
    z is the normal quantile of margin / (margin + the loss on a leftover), where that loss is
    spread over the unit's life.
    """
    margin, lead = price + terms.shortage_cost - terms.unit_cost, terms.lead_time
    loss = terms.holding_cost + (terms.unit_cost - terms.salvage_value) / terms.shelf_life
    if margin <= 0:
        return 0.0
    z = ndtri(min(margin / (margin + max(loss, 0)), 0.999))

    def level(periods: slice) -> float:
        return float(mean[periods].sum() + z * np.sqrt(variance[periods].sum()))

    covered = 1 + int(np.argmax([*may_order[1 : terms.shelf_life], True]))
    order = level(slice(lead, lead + covered))
    if terms.shelf_life > 1:
        # Sales that are lost before the order arrives need no stock.
        order = min(order, level(slice(lead + covered)) - stock.total)
    order = max(order, 0.0)
    if terms.min_order and order < terms.min_order:
        order = terms.min_order * (order >= terms.min_order / 2)
    if terms.case_size and order:
        fewest = np.ceil((terms.min_order or 0) / terms.case_size)
        order = max(np.rint(order / terms.case_size), fewest) * terms.case_size
    if terms.max_order is not None and order > terms.max_order:
        order = terms.max_order - terms.max_order % (terms.case_size or np.inf) * bool(
            terms.case_size
        )
    return float(order)
