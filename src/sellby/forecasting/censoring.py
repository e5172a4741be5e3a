"""What demand was on a period that sold out, given what was expected of it."""

import numpy as np
from scipy import special

from sellby.arrays import Floats

_GOLDEN = (5**0.5 - 1) / 2
# Past this, the tail of the gamma underflows.
_RAREST = 1e-9


def hidden_demand(
    sales: Floats, share_out: Floats, mean: Floats, cv: Floats, timed: bool
) -> tuple[Floats, Floats]:
    """The expected demand of sold-out periods, and one typical draw of it for each.

    Demand is taken as gamma with this `mean` and `cv`, and is at least the `sales`. Where the
    periods are `timed`, it is the sales and what came in the `share_out` without stock.
    """
    shape = cv**-2.0
    # Evenly spread levels stand in for random ones, so that each run gives the same answer.
    level = (np.arange(1, len(sales) + 1) * _GOLDEN) % 1
    if timed:
        # Stock runs out late, when trade is thinning, so the last hours hold little of the demand.
        share_out = share_out**2
        # The rate while in stock and the expected rate count by how much of the period each covers.
        rate = sales + share_out * mean
        spread = np.exp(cv * np.sqrt(share_out) * special.ndtri(level) - cv**2 * share_out / 2)
        return sales + share_out * rate, sales + share_out * rate * spread
    scale = mean / shape
    tail = special.gammaincc(shape, sales / scale)
    likely = tail > _RAREST
    tail = np.maximum(tail, _RAREST)
    expected = mean * special.gammaincc(shape + 1, sales / scale) / tail
    expected = np.where(likely, np.maximum(expected, sales), sales + scale)
    # The excess over a high threshold is close to exponential.
    excess = np.minimum(expected - sales, mean * cv)
    return expected, expected + excess * (-np.log(level) - 1) * 0.85
