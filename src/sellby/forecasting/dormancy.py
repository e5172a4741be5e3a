"""Products that have stopped selling, because they are delisted or out of season."""

import numpy as np

from sellby.arrays import Flags, Indices
from sellby.sales.history import History

# In open days, or for a weekly file in weeks: the shortest silence that can be a stop, the
# silence that always is, and the stretch before it that shows how often the product sold.
_SILENCES = {7: (14, 60, 90), 1: (4, 26, 26)}
_BY_CHANCE = 0.002


def silence(history: History) -> Indices:
    """How many periods each product has been on offer since its last sale."""
    unsold = history.units == 0
    if history.sold_out is not None:
        unsold &= history.sold_out == 0
    return (unsold & (np.arange(history.periods)[:, None] > history.last_sale)).sum(axis=0)


def dormant(history: History) -> Flags:
    """The products that never sold, or have been silent for longer than chance explains."""
    shortest, always, before = _SILENCES[history.calendar.week]
    silent = silence(history)
    stopped = (history.last_sale < 0) | (history.periods - 1 - history.last_sale >= always)
    for product in np.flatnonzero(~stopped & (silent >= shortest)):
        last = history.last_sale[product]
        units = history.units[max(last - before, 0) : last + 1, product]
        chance = (units > 0).sum() / (np.isfinite(units).sum() + 2)
        stopped[product] = (1 - chance) ** silent[product] < _BY_CHANCE
    return stopped
