"""One product's regular price: chosen with its order, and changed only if that is likely to pay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from sellby.advice import engine, problems
from sellby.advice.price_limits import PriceQuestion
from sellby.advice.terms import Terms
from sellby.forecasting.demand import Demand

# How likely a move must be to pay, and one that undoes a change of the last week.
_LIKELY, _LIKELY_TO_UNDO = 0.8, 0.975
_SMALLEST_GAIN = 0.005
_LEAST_CHANCE_OF_A_SALE = 0.7


@dataclass(frozen=True)
class Move:
    """A new `price`, and the `demand_factor` that it is expected to bring.

    `gain` is the expected gain in a period, `gain_share` is that over the profit at the present
    price, and `chance` is that of any gain. A test may be expected to lose a little.
    """

    price: float
    demand_factor: float
    gain: float
    gain_share: float
    chance: float
    is_test: bool


def choose_move(terms: Terms, demand: Demand, question: PriceQuestion) -> Move | None:
    """The change to make, if any. `demand` is that of the coming week at the present price."""
    selling = demand.mean > 0
    # What a price does to a product that often sells nothing is too rough to act on.
    if not selling.any() or demand.chance[selling].mean() < _LEAST_CHANCE_OF_A_SALE:
        return None
    market = _Market(terms, demand[selling], question)
    if question.tests:
        return _test(market, terms.price, question)
    moves = question.moves
    # A smaller step is surer to pay, so it is tried where the best one is too much of a gamble.
    while moves:
        move = market.assess(*market.best(moves, question.elasticity, question.sd))
        if move is None or move.gain_share < _SMALLEST_GAIN:
            break
        undoes = np.sign(move.price - terms.price) == -question.last_move
        if move.chance >= (_LIKELY_TO_UNDO if undoes else _LIKELY):
            return move
        moves = [p for p in moves if 0 < (p - terms.price) / (move.price - terms.price) < 0.65]
    return None


def _test(market: "_Market", price: float, question: PriceQuestion) -> Move | None:
    """Controlled variance pricing: a little above and below the best guess, in alternate weeks.

    That measures the elasticity as fast as the largest move allows. Thompson sampling, which
    strays much further from the best guess, learns no faster and costs several times as much.
    """
    centre = market.best(question.centres, question.elasticity, question.sd)[0]
    wanted = centre * (1 + question.side)
    nearest = min([price, *question.tests], key=lambda other: abs(other - wanted))
    if nearest == price:
        return None
    test = market.assess(*market.best([nearest], question.elasticity, question.sd))
    return test and replace(test, is_test=True)


class _Market:
    """An average coming period, whose demand answers to price as the question says."""

    def __init__(self, terms: Terms, demand: Demand, question: PriceQuestion) -> None:
        self._terms, self._question = replace(terms, unit_cost=question.unit_cost), question
        self._mean = float(demand.mean.mean())
        # Stock that keeps is sold over its whole life, in which good and bad periods even out.
        self._cv = math.sqrt(
            float(demand.variance.sum() / (demand.mean**2).sum()) / terms.shelf_life
        )
        self.present = self.best([terms.price], 0.0, 0.0)[1]

    def best(self, prices: Sequence[float], elasticity: float, sd: float) -> tuple[float, float]:
        """The best of these prices and its profit, averaged over a normal elasticity."""
        reference = self._question.reference
        response = problems.Response(self._terms.price, elasticity / reference, sd / reference)
        keys = problems.price_and_order(self._terms, self._mean, self._cv, prices, response)
        (choice,) = engine.choose_each([keys])
        return choice.price, choice.profit

    def assess(self, price: float, profit: float) -> Move | None:
        """A price against the present one. None if it can make no profit."""
        question = self._question
        change = (price - self._terms.price) / question.reference
        factor = math.exp(question.elasticity * change + (question.sd * change) ** 2 / 2)
        if profit <= 0:
            return None
        if self.present <= 0:
            return Move(price, factor, profit - self.present, math.inf, 1.0, False)
        # Profit is in proportion to demand, so it is lognormal where the elasticity is normal.
        spread = question.sd * abs(change)
        chance = float(ndtr((math.log(profit / self.present) - spread**2 / 2) / spread))
        return Move(price, factor, profit - self.present, profit / self.present - 1, chance, False)
