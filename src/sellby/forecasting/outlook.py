"""What is known beforehand of the periods to be forecast."""

from dataclasses import dataclass, field

import numpy as np

from sellby.arrays import Flags
from sellby.forecasting.effects import COST, PRICE
from sellby.forecasting.windows import column_mean
from sellby.sales.history import HOLIDAY, Grid, History, carried_forward

EVE = "eve of a holiday"


@dataclass(frozen=True)
class Outlook:
    """The periods after a history, by products.

    Attributes:
        closed: Whether the product's store will be shut.
        price: The planned price, or else the current one. NaN where there is none.
        controls: The value of each of the history's controls.
        holidays: The name of each public holiday, by period from the start of the history.
    """

    closed: Flags
    price: Grid
    controls: dict[str, Grid] = field(default_factory=dict)
    holidays: dict[int, str] = field(default_factory=dict)

    @property
    def periods(self) -> int:
        """How many periods are to be forecast."""
        return len(self.closed)


def regressors(history: History, outlook: Outlook) -> dict[str, Grid]:
    """What moves demand, over the history and the outlook. Each is zero on an ordinary day."""
    found, shape = {}, (history.periods + outlook.periods, len(history.keys))
    if history.price is not None:
        found[PRICE] = _centred_log(np.vstack([history.price, outlook.price]), history.periods)
    if history.price is not None and history.cost is not None:
        unknown = np.full_like(outlook.price, np.nan)
        found[COST] = _centred_log(np.vstack([history.cost, unknown]), history.periods)
    for name, past in history.controls.items():
        values, known = np.vstack([past, outlook.controls[name]]), ~np.isnan(past)
        if not ((past == 0) | (past == 1) | ~known).all():
            values = (values - column_mean(np.nan_to_num(past), known)) / (2 * np.nanstd(past) or 1)
        found[name] = np.nan_to_num(values).astype(np.float32)
    if outlook.holidays:
        periods = np.arange(shape[0])[:, None]
        marked = np.isin(periods, list(outlook.holidays)).astype(np.float32)
        found[HOLIDAY] = np.maximum(found.get(HOLIDAY, 0), np.broadcast_to(marked, shape))
        eve = np.isin(periods + 1, list(outlook.holidays)) * (1 - marked)
        found[EVE] = np.broadcast_to(eve.astype(np.float32), shape)
    return {name: values for name, values in found.items() if values.any()}


def _centred_log(amounts: Grid, known: int) -> Grid:
    logs = np.log(carried_forward(amounts))
    return np.nan_to_num(logs - logs[known - 1]).astype(np.float32)
