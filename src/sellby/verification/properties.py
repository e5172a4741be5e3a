"""What `check` reports, and the means by which a family tests the shape of a plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Decisions, Plan

_STOCKS, _PERIODS = 61, 8
# Shares of a quantity's range by which the scenarios' ripple may go the wrong way.
VALUE_SLACK, DECISION_SLACK = 3e-4, 5e-3


@dataclass(frozen=True)
class Property:
    """An assumption about the problem, a conclusion about its solution, or a proof."""

    name: str
    holds: bool
    kind: Literal["assumption", "conclusion", "proof"]
    detail: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", bool(self.holds))


@dataclass(frozen=True)
class Line:
    """One period's decisions as the stock in `column` rises, with the others as at the start."""

    period: int
    column: int
    stocks: Floats
    decisions: Decisions


def stocks_along(plan: Plan, period: int, column: int) -> Floats:
    """The states of a `period` in which one `column` runs through its range."""
    states = plan.engine.models.compiled(period).states
    levels = np.linspace(states.lower[column], states.upper[column], _STOCKS)
    levels = np.unique(np.floor(levels) if states.whole[column] else levels)
    stocks = np.tile(np.maximum(plan.engine.horizon.initial_stock, states.lower), (len(levels), 1))
    stocks[:, column] = levels
    return stocks


def lines_of(plan: Plan) -> Iterator[Line]:
    """A line for each stock, in a spread of the plan's periods."""
    horizon, models = plan.engine.horizon, plan.engine.models
    for period in np.unique(np.linspace(1, horizon.length, _PERIODS).round()).astype(int).tolist():
        for column in range(len(horizon.initial_stock)) if models.takes_any_stock(period) else ():
            if len(stocks := stocks_along(plan, period, column)) > 2:
                yield Line(period, column, stocks[:, column], plan.decide_many(period, stocks))


def conclusion(name: str, claim: str, faults: list[tuple[Line, Floats]]) -> Iterator[Property]:
    """A verdict on a `claim` from each line's `faults`, which are real where they are above 1."""
    if not faults:
        return
    line, sizes = max(faults, key=lambda fault: fault[1].max())
    detail = f"{claim}: not so in period {line.period} near stock {line.stocks[sizes.argmax()]:.4g}"
    if holds := sizes.max() <= 1:
        detail = f"{claim}, at {sum(len(entry[1]) for entry in faults)} states"
    yield Property(name, holds, "conclusion", detail)


def rise(values: Floats, slack: float = DECISION_SLACK) -> Floats:
    """How far each of the `values` lies above an earlier one, in units of the `slack`."""
    return (values - np.minimum.accumulate(values)) / (slack * np.abs(values).max() + 1e-300)


def monotone_price(lines: list[Line], first: int = 0) -> Iterator[Property]:
    """Whether a price falls with its own stock. The first stock's price is in column `first`."""
    own = [x for x in lines if x.decisions.prices.shape[1] > x.column + first]
    rises = [(x, rise(x.decisions.prices[:, x.column + first])) for x in own]
    return conclusion("monotone_price", "a price does not rise with its own stock", rises)
