"""Value iteration written by hand for one kind of shelf: LIFO, with a lead time of two periods.

A day is one sparse matrix from the stock to what is left of it, and a backup is one product.
"""

from typing import Any

import numpy as np
from scipy import sparse

_DAMPING = 0.8


def solve(shelf: dict[str, Any], accuracy: float) -> float:
    """The discounted profit from an empty shelf, to within the share `accuracy`."""
    life, size, discount = shelf["shelf_life"], shelf["max_order"] + 1, shelf["discount"]
    chances = np.array(shelf["demand"]["noise"]["probabilities"])
    stock = np.indices([size] * life, dtype=np.int16).reshape(life, -1).T
    fresher, rewards = stock.cumsum(axis=1) - stock, np.zeros(len(stock))
    columns = np.empty((len(stock), len(chances)), dtype=np.int32)
    for demand, chance in enumerate(chances):
        left = stock - np.clip(demand - fresher, 0, stock)
        short = np.maximum(demand - stock.sum(axis=1), 0)
        costs = shelf["holding_cost"] * left.sum(axis=1) + shelf["shortage_cost"] * short
        rewards += chance * (shelf["salvage_value"] * left[:, -1] - costs)
        columns[:, demand] = left[:, :-1] @ size ** np.arange(life - 1)[::-1]
    pointers = np.arange(len(stock) + 1) * len(chances)
    day = sparse.csr_array((np.tile(chances, len(stock)), columns.ravel(), pointers))
    day.sum_duplicates()

    values = np.zeros((len(stock), size))
    while True:
        # Tomorrow is (the order due, today's leftovers, today's order).
        future = discount * values.reshape(size, -1, size) - shelf["unit_cost"] * np.arange(size)
        future = future.transpose(1, 2, 0).reshape(-1, size * size)
        change = rewards[:, None] + (day @ future).reshape(-1, size, size).max(axis=1) - values
        low, high = (values[0, 0] + end / (1 - discount) for end in (change.min(), change.max()))
        if high - low < accuracy * abs(high + low):
            return float(low + high) / 2
        values += _DAMPING * change
