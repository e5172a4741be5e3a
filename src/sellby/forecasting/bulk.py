"""One-off bulk sales, which say nothing of tomorrow's demand."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sellby.arrays import Flags
from sellby.sales.history import HOLIDAY, PROMOTION, History, carried_forward

_TIMES_THE_NEXT = 3
_FEWEST_OTHER_SALES = 5
_SMALLEST_IN_WHOLE_UNITS = 10
_PRICE_CUT = 0.85


def bulk_sales(history: History) -> Flags:
    """The periods that sold three times any other within four weeks, for no known reason."""
    units = np.nan_to_num(history.units)
    reach = 28 if history.calendar.week == 7 else 13
    padded = np.pad(units, ((reach, reach), (0, 0)))
    # Row i of `largest` covers the `reach` rows from i on.
    largest = maximum_filter1d(padded, reach, axis=0, origin=-(reach // 2))
    others = np.maximum(largest[: len(units)], largest[reach + 1 : reach + 1 + len(units)])
    bulk = (units > _TIMES_THE_NEXT * others) & (units >= _SMALLEST_IN_WHOLE_UNITS * history.whole)
    products = np.flatnonzero(bulk.any(axis=0))
    sold, width = (units[:, products] > 0).astype(np.float32), 2 * reach + 1
    sales_nearby = width * uniform_filter1d(sold, width, axis=0, mode="constant")
    bulk[:, products] &= sales_nearby > _FEWEST_OTHER_SALES + 0.5
    for event in (PROMOTION, HOLIDAY):
        if event in history.controls:
            bulk &= history.controls[event] == 0
    if history.price is not None and len(products):
        price = carried_forward(history.price[:, products])
        usual = uniform_filter1d(np.nan_to_num(price), width, axis=0)
        bulk[:, products] &= ~(price < _PRICE_CUT * usual)
    return bulk
