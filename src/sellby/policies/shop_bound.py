"""What a shelf would earn if every customer were served and nothing were wasted."""

import numpy as np

from sellby.problem.shelf import Shelf
from sellby.sampling.distributions import demand_quantile, kind_of

_LEVELS = (np.arange(4_096) + 0.5) / 4_096


def no_waste_bound(shelf: Shelf) -> float | None:
    """An upper bound on the profit, or None with a range of prices or with salvage above cost.

    No unit costs less than the lowest unit cost, and none that is wasted earns that back. So a
    customer is worth at most the margin over that cost, or else the shortage cost of going without.
    """
    days = shelf.days
    cost = min(day.unit_cost for day in days)
    if shelf.price.rungs is None or max(day.salvage_value for day in days) > cost:
        return None
    prices, discounts = np.meshgrid(shelf.price.rungs, shelf.sticker.discounts)
    extra, best = shelf.sticker.extra * discounts, []
    for day in days:
        crowd = np.maximum(day.demand.mean(prices), 0) * (1 + extra)
        if kind_of(day.demand.noise) == "additive":
            if crowd.size > 1_000:
                return None
            # The floor at zero raises the mean.
            crowd = np.maximum(
                demand_quantile(day.demand.noise, crowd[..., None], _LEVELS), 0
            ).mean(-1)
        regular = np.maximum(prices - cost, -day.shortage_cost)
        bargains = extra * np.maximum(prices * (1 - discounts) - cost, 0)
        best.append(float((crowd * (regular + bargains) / (1 + extra)).max()))
    if shelf.horizon == "infinite" and shelf.discount == 1:
        return float(np.mean(best))
    periods = len(days) if shelf.horizon == "infinite" else shelf.horizon
    total = float(np.resize(best, periods) @ shelf.discount ** np.arange(periods))
    repeats = 1 / (1 - shelf.discount**periods) if shelf.horizon == "infinite" else 1
    # The first stock is paid for already.
    return total * repeats + cost * sum(shelf.initial_stock)
