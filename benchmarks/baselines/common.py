"""The noise and the two-age shelf, as every baseline reads them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

Array = NDArray[np.float64]
Table = Mapping[str, Any]


def noise(market: Table, count: int) -> Array:
    """Equally likely deviations: the mean of each stratum, which needs the fewest of them."""
    shares = np.linspace(ndtr(-3), ndtr(3), count + 1)
    density = np.exp(-(ndtri(shares) ** 2) / 2) / np.sqrt(2 * np.pi)
    return -market["demand"]["noise"]["sd"] * np.diff(density) / np.diff(shares)


def mean(market: Table, price: Any, neighbour: Any = 0.0) -> Any:
    """Mean demand, where an age has at most one neighbour."""
    demand = market["demand"]
    transfer = demand.get("from_newer", 0) + demand.get("from_older", 0)
    return demand["intercept"] - demand["slope"] * price + transfer * neighbour


def price_grid(market: Table, count: int) -> Array:
    return np.linspace(market["price"]["min"], market["price"]["max"], count)


def mismatch_cost(problem: Table, market: Table, excess: Array, draws: Array) -> Array:
    """Expected holding and backup cost when the stock is `excess` above the mean demand."""
    bends = np.append(draws, max(excess.max(), draws[-1]) + 1)
    leftover = np.interp(excess, bends, np.maximum(bends[:, None] - draws, 0).mean(1))
    return problem["holding_cost"] * leftover + market["shortage_cost"] * (leftover - excess)


def shelf_stocks(problem: Table, count: int) -> Array:
    """Old stock, up to a top found by trial: a shorter grid changes the answer."""
    return np.linspace(0, 1.25 * problem["initial_stock"][0], count)
