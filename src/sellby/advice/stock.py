"""A product's stock by age with its orders on the way, and how a period's sales change them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sellby.advice.terms import Terms
from sellby.arrays import Floats


@dataclass(frozen=True)
class Stock:
    """The stock on a morning, before the order.

    `ages` runs from today's delivery to what expires tonight. `due` has what arrives tomorrow and
    on each later day before today's order would.
    """

    ages: Floats
    due: Floats

    @classmethod
    def empty(cls, terms: Terms) -> Self:
        """A bare shelf, with nothing on order."""
        return cls(np.zeros(terms.shelf_life), np.zeros(max(terms.lead_time - 1, 0)))

    @property
    def total(self) -> float:
        """The units on the shelf and on the way."""
        return float(self.ages.sum() + self.due.sum())


@dataclass(frozen=True)
class Trading:
    """A period's outcome: the units `sold`, `left` at its end and `expired` among those."""

    sold: float
    left: float
    expired: float
    tomorrow: Stock


def trade(terms: Terms, stock: Stock, order: float, demand: float, whole: bool) -> Trading:
    """Place an order, and meet a known demand: the oldest-first customers, and then the others.

    This books sales that have happened or are expected. It takes no part in choosing an order.
    """
    shelf = stock.ages.copy()
    shelf[0] += order * (terms.lead_time == 0)
    before, oldest = shelf.sum(), demand * terms.oldest_first
    oldest = round(oldest) if whole else oldest
    for view, wanted in ((shelf[::-1], oldest), (shelf, demand - oldest)):
        view[:] = np.clip(np.cumsum(view) - wanted, 0, view)
    coming = [*stock.due, order * (terms.lead_time > 0)]
    tomorrow = Stock(np.array([coming[0], *shelf[:-1]]), np.array(coming[1:]))
    return Trading(float(before - shelf.sum()), float(shelf.sum()), float(shelf[-1]), tomorrow)
