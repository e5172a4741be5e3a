"""Which prices may be considered for each product, and what its history says of their effect."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from sellby.advice.price_points import PricePoints, read_endings, read_step
from sellby.advice.terms import Assortment
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.forecasting.effects import PRICE, Effects, unmeasured_elasticity
from sellby.forecasting.windows import column_mean
from sellby.sales.history import PROMOTION, Grid, History, as_written, carried_forward, last_true
from sellby.tabular.numbers import read_number

# An effect of price is shown if it is this many sds below zero. Where it is that clear for the
# file as a whole, less is asked of each product.
_SHOWN, _SHOWN_IN_COMPANY = 2.75, 1.3
# A past price speaks for today if it was charged this often, when costs were within this factor.
_FEWEST_PERIODS = 2
_SIMILAR_COST = 1.25
# Tests stay within this many largest moves of the year's usual price.
_TEST_REACH = 2.5
# An elasticity with an sd below this is known well enough, and is tested no more.
_KNOWN = 0.25
_FULL_MOVE = 0.7


@dataclass(frozen=True)
class PriceRules:
    """The options of `advise` that concern the regular price."""

    hold: bool
    max_change: float
    explore: bool
    step: float | None
    endings: tuple[float, ...]


def price_rules(hold: bool, max_change: Any, explore: bool, step: Any, endings: Any) -> PriceRules:
    """Those options checked, or InputError."""
    change = read_number(max_change).value(".")
    if not 0 <= change < 1:
        mend = "give a share below 1, such as 10% or 0.1"
        raise InputError(f"--max-change: {max_change!r} cannot be used; {mend}")
    if hold and explore:
        raise InputError("--explore changes prices, and --hold-prices forbids it; give one")
    return PriceRules(hold or change == 0, change, explore, read_step(step), read_endings(endings))


@dataclass(frozen=True)
class PriceQuestion:
    """What is known for deciding one product's price.

    Attributes:
        elasticity, sd: The posterior of the elasticity, which was measured around `reference`.
        unit_cost: The recent cost, which is steadier than the latest.
        moves: The other prices that the history can speak for.
        tests: The prices that may be tested now, if exploring.
        centres: The prices around which to test, of which the best is taken.
        side: The share by which this week's test lies above or below that.
        last_move: The sign of a change of price in the last week, or 0.
    """

    elasticity: float
    sd: float
    reference: float
    unit_cost: float
    moves: list[float]
    tests: list[float]
    centres: list[float]
    side: float
    last_move: int


def elasticities(history: History, effects: Effects) -> tuple[Floats, Floats, Flags]:
    """Each product's elasticity, its sd, and whether the data show that price has an effect."""
    if PRICE not in effects.names:
        mean, sd = (np.full(len(history.keys), value) for value in unmeasured_elasticity())
        return mean, sd, np.zeros(len(mean), dtype=bool)
    at = effects.names.index(PRICE)
    mean, sd = effects.mean[:, at], effects.sd[:, at]
    in_company = effects.overall[at] < -_SHOWN * effects.overall_sd[at]
    return mean, sd, mean < -(_SHOWN_IN_COMPANY if in_company else _SHOWN) * sd


def price_questions(
    history: History,
    effects: Effects,
    assortment: Assortment,
    rules: PriceRules,
    points: PricePoints,
    open_to_change: Flags,
) -> dict[int, PriceQuestion]:
    """A question for each product that is `open_to_change` and has another price to consider."""
    if rules.hold or history.price is None:
        return {}
    week, year = history.calendar.week, history.calendar.year or 364
    mean, sd, shown = elasticities(history, effects)
    regular = history.price[-year:].copy()
    if PROMOTION in history.controls:
        regular[history.controls[PROMOTION][-year:] > 0] = np.nan
    current, cost = assortment.each("price"), assortment.each("unit_cost")
    comparable = regular
    if history.cost is not None:
        costs = carried_forward(history.cost[-year:])
        cost = np.where(assortment.cost_in_sales, costs[-week:].mean(axis=0, dtype=float), cost)
        unlike = np.abs(np.log(costs / costs[-week:].mean(axis=0))) > np.log(_SIMILAR_COST)
        comparable = np.where(unlike, np.nan, regular)
    lowest, highest = _seen_range(comparable)
    usual = np.exp(column_mean(np.nan_to_num(np.log(regular)), ~np.isnan(regular), np.nan))
    last_move = _last_move(regular, week)
    questions = {}
    for product in np.flatnonzero(open_to_change & (shown | rules.explore) & (usual > 0)).tolist():
        now = float(current[product])
        low, high = now * (1 - rules.max_change), now * (1 + rules.max_change)
        # A price that has just gone about as far as it may waits a week before it goes further.
        if _FULL_MOVE <= abs(last_move[product]) / rules.max_change <= 1.01:
            low, high = (low, now) if last_move[product] > 0 else (now, high)
        moves, tests, centres = [], [], [float(usual[product])]
        if shown[product] and highest[product] > lowest[product]:
            moves = points.around(now, max(low, lowest[product]), min(high, highest[product]))
        if rules.explore and sd[product] > _KNOWN and not last_move[product]:
            reach = 1 + _TEST_REACH * rules.max_change
            least, most = usual[product] / reach, usual[product] * reach
            tests = points.around(now, max(low, least), min(high, most))
            centres = np.linspace(least, most, 15).tolist() if shown[product] else centres
        if moves or tests:
            questions[product] = PriceQuestion(
                elasticity=float(mean[product]),
                sd=float(sd[product]),
                reference=float(usual[product]),
                unit_cost=float(cost[product]),
                moves=moves,
                tests=tests,
                centres=centres,
                side=_side(history, product) * rules.max_change / 2,
                last_move=int(np.sign(last_move[product])),
            )
    return questions


def _seen_range(prices: Grid) -> tuple[Floats, Floats]:
    """Each product's lowest and highest price, less any that was charged only once."""
    at = min(_FEWEST_PERIODS, len(prices)) - 1
    low, high = (np.partition(sign * prices, at, axis=0)[at] for sign in (1, -1))
    return as_written(low), as_written(-high)


def _last_move(prices: Grid, week: int) -> Floats:
    """The share by which each price last changed, if it has not yet stood for a week, or 0."""
    recent = carried_forward(prices)[-week:]
    changes = recent / np.vstack([recent[:1], recent[:-1]]) - 1
    changes[~(np.abs(changes) > 0.005)] = 0
    return changes[last_true(changes != 0), np.arange(prices.shape[1])]


def _side(history: History, product: int) -> int:
    """1 or -1 by turns each week. Half of the products go up while the others go down, so that a
    busy week is not taken for the effect of price.
    """
    calendar = history.calendar
    week = (calendar.start // calendar.step + history.periods - 1) // calendar.week
    return 1 - 2 * ((week + zlib.crc32(history.name(product).encode(errors="replace"))) % 2)
