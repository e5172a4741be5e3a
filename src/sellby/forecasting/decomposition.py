"""Past sales split into a moving level, the weekday and known causes, with hidden demand restored.

Demand has two parts, as in Croston's method: the chance that a product sells at all in a period,
and the size of its sales when it does. A line that was off the shelf for a month therefore comes
back at its old size.
"""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Flags
from sellby.forecasting.bulk import bulk_sales
from sellby.forecasting.censoring import hidden_demand
from sellby.forecasting.effects import COST, HALF_LIFE, PRICE, Effects, regress
from sellby.forecasting.outlook import Outlook, regressors
from sellby.forecasting.weekdays import weekday_factors
from sellby.forecasting.windows import column_mean, nearby_mean, nearby_sum, ratio
from sellby.sales.history import Grid, History

_ROUNDS, _ROUNDS_IF_CENSORED = 2, 6
# A product is slow if it sells exactly one unit on this share of the days on which it sells.
_SLOW = 0.1
_LARGEST_RATIO = 6
# One promotion differs from the next by about this share of their effect.
_EVENT_SCATTER = 0.3
# The squared cv of the guess at demand for a period that had no stock at all.
_GUESSED_VARIANCE = 0.15


@dataclass(frozen=True)
class Decomposition:
    """The grids that end in `factor`, and `event_variance`, run on through the outlook.

    Attributes:
        demand: Sales, with the expected demand on sold-out periods, and NaN where unknown.
        drawn: The same with a draw of that demand, which keeps the scatter.
        bulk: The one-off sales, which are unknown in `demand`.
        size_factor, chance_factor: What the weekday and the effects do to each part of demand.
        effect_factor: What the effects alone do to demand.
        event_variance: The squared cv that a promotion or holiday adds.
        doubt: That for the past periods, plus what is added by hours without stock.
        regressors: Those of the `effects`.
    """

    demand: Grid
    drawn: Grid
    bulk: Flags
    size_factor: Grid
    chance_factor: Grid
    effect_factor: Grid
    event_variance: Grid
    doubt: Grid
    regressors: dict[str, Grid]
    effects: Effects


def decompose(history: History, outlook: Outlook) -> Decomposition:
    """Fit the level, the weekdays, the effects and the hidden demand in turn, a few times over."""
    past, products = history.units.shape
    shape, half_life = (past + outlook.periods, products), HALF_LIFE[history.calendar.week]
    bulk = bulk_sales(history)
    known = ~np.isnan(history.units) & ~bulk
    censored = np.zeros_like(known)
    if history.sold_out is not None:
        # A period that sold out without a sale had no stock, and so shows nothing of demand.
        known &= ~((history.sold_out > 0) & (history.units == 0))
        censored = known & (history.sold_out > 0)
    demand = np.where(known, history.units, np.float32(0))
    drawn, sold = demand, (demand > 0).astype(np.float32)
    # For a Poisson count, this is the share of any effect that falls on the chance of a sale.
    singles = column_mean(demand == 1, sold) * history.whole
    causes = regressors(history, outlook)
    effects = Effects(
        (), np.zeros((products, 0)), np.zeros((products, 0)), np.zeros(0), np.zeros(0)
    )
    groups = [np.zeros(products, dtype=np.intp), history.store, history.category, history.item]
    weekday, chance = np.ones((2, *shape), dtype=np.float32)
    recent_chance = nearby_mean(sold, known.astype(np.float32), 2 * half_life)
    if history.calendar.week == 7:
        chance = weekday_factors(
            ratio(sold, recent_chance), known * recent_chance, groups, shape[0]
        )
    slow_zeros = known & (sold == 0) & (singles > _SLOW) & (recent_chance > 0.05)
    counted = sold + slow_zeros
    if history.timed and history.sold_out is not None:
        counted *= 1 - history.sold_out
    log_effect = np.zeros(shape, dtype=np.float32)
    for _ in range(_ROUNDS_IF_CENSORED if censored.any() and not history.timed else _ROUNDS):
        if causes:
            response, weight = _working_response(
                demand, counted, log_effect[:past], singles > _SLOW, half_life
            )
            effects = regress(history, response, weight, causes)
            log_effect = effects.log_factor(causes, shape)
        on_size = np.exp(log_effect * (1 - singles))
        plain = demand / on_size[:past]
        level = ratio(nearby_sum(plain, half_life), nearby_sum(sold * weekday[:past], half_life))
        if history.calendar.week == 7:
            ratios = np.minimum(ratio(plain, level), _LARGEST_RATIO)
            weekday = weekday_factors(ratios, sold, groups, shape[0])
        if censored.any():
            expected = level * (weekday * on_size)[:past]
            demand, drawn = _uncensored(history, censored, demand, drawn, expected, sold)
    events = {name: grid for name, grid in causes.items() if name not in (PRICE, COST)}
    event_variance = (_EVENT_SCATTER * effects.log_factor(events, shape)) ** 2
    doubt = event_variance[:past]
    if history.timed and history.sold_out is not None:
        doubt = doubt + _GUESSED_VARIANCE * history.sold_out
    return Decomposition(
        demand=np.where(known, demand, np.float32(np.nan)),
        drawn=np.where(known, drawn, np.float32(np.nan)),
        bulk=bulk,
        size_factor=weekday * on_size,
        chance_factor=chance * np.exp(log_effect * singles),
        effect_factor=np.exp(log_effect),
        event_variance=event_variance,
        doubt=doubt,
        regressors=causes,
        effects=effects,
    )


def _working_response(
    demand: Grid, counted: Grid, log_effect: Grid, slow: Flags, half_life: float
) -> tuple[Grid, Grid]:
    """The response and weights of one step of a regression on log demand.

    Slow sellers have zeros, and so take a step of Poisson regression. The others take the log.
    """
    effect = np.exp(log_effect)
    level = ratio(nearby_sum(counted * demand, half_life), nearby_sum(counted * effect, half_life))
    relative = ratio(demand, level * effect, np.float32(1))
    step = np.where(slow, np.minimum(relative, _LARGEST_RATIO) - 1, np.log(relative + 0.02))
    expected = np.where(slow, level * effect, np.float32(1))
    weight = counted * ratio(expected, column_mean(expected, counted))
    return np.log(level + np.float32(1e-9)) * ~slow + log_effect + step, weight


def _uncensored(
    history: History, censored: Flags, demand: Grid, drawn: Grid, expected: Grid, sold: Grid
) -> tuple[Grid, Grid]:
    assert history.sold_out is not None
    errors = np.minimum(ratio(drawn, expected, np.float32(1)) - 1, 3) ** 2
    # With few periods that did not sell out, a cv of a quarter stands in for the unknown one.
    exact = (sold * ~censored).sum(axis=0)
    cv = np.sqrt(column_mean(errors, sold) + 0.25**2 / (1 + exact))
    grids = (history.units, history.sold_out, expected, np.broadcast_to(cv, censored.shape))
    sales, share_out, usual, spread = (grid[censored].astype(float) for grid in grids)
    mean, draw = hidden_demand(sales, share_out, usual, spread, history.timed)
    demand, drawn = demand.copy(), demand.copy()
    demand[censored], drawn[censored] = mean, draw
    return demand, drawn
