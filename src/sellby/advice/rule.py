"""The rule that a careful shop uses without sellby, which a replay measures it against."""

import numpy as np
from scipy.special import ndtri

from sellby.advice.terms import Terms
from sellby.arrays import Floats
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


def rule_order(terms: Terms, price: float, mean: float, variance: float, stock: float) -> float:
    """Enough to bring `stock` up to the mean plus z spreads, in whole cases if there are any.

    z is the normal quantile of the critical ratio, margin / (margin + the loss on a leftover).
    """
    margin = price + terms.shortage_cost - terms.unit_cost
    loss = terms.unit_cost + terms.holding_cost - terms.salvage_value
    if margin <= 0:
        return 0.0
    level = mean + ndtri(min(margin / (margin + max(loss, 0)), 0.999)) * np.sqrt(variance)
    order = max(level - stock, 0.0)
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
