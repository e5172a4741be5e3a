"""What a user should know before trusting a fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sellby.arrays import Floats
from sellby.estimation.curves import RESPONSES
from sellby.estimation.history import CROSS_TERMS, History
from sellby.estimation.regression import Regression
from sellby.tabular.names import listed

_FEW_DAYS = 30
_MOSTLY_SOLD_OUT = 0.8
_STRAY_FACTOR = 7
_RECENT_ROWS = 7
_LONG_SILENCE = 56
_USE_ADVISE = "`sellby advise` allows for that"


class Doubt(NamedTuple):
    """`kind` is the same for every product that has it. A doubt that `bars` rules out a price."""

    kind: str
    detail: str
    bars: bool = False

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}"


def doubts(history: History, found: Regression) -> Iterator[Doubt]:
    """The doubts about one age's fit."""
    yield from _price_doubts(history, found)
    known = int((~history.sold_out).sum())
    if known < _FEW_DAYS:
        days = f"{len(history)}" + (f", {known} not sold out" if known < len(history) else "")
        yield Doubt("few rows", f"only {days}; estimates are rough with under {_FEW_DAYS}")
    if (share := history.sold_out.mean()) > _MOSTLY_SOLD_OUT:
        detail = f"{share:.0%} did, so the fit rests on the assumed shape of the noise"
        yield Doubt("most days sold out", detail)
    lost = [name for name in history.terms if name not in found.curve.names]
    if controls := [name for name in lost if name not in CROSS_TERMS]:
        why = "never changed, or changed only with the price or another control"
        yield Doubt(
            "a control was left out", f"on days that did not sell out, {listed(controls)} {why}"
        )
    if found.curve.form == "linear" and (cross := [name for name in lost if name in CROSS_TERMS]):
        why = "that price never moved, or moved only with this one"
        yield Doubt("a cross-price term cannot be measured", f"{listed(cross)} is left out; {why}")
    yield from _misfits(history, found)
    yield from _strays("price", history.price)
    yield from _strays("sale", history.units[history.units > 0], low_too=False)


def _misfits(history: History, found: Regression) -> Iterator[Doubt]:
    """Where one timeless curve with one spread is a poor guide to tomorrow's order."""
    mean = found.mean(history)
    if found.law.spread == "sd" and found.spread > max(np.median(mean), 0):
        figures = f"an sd of {found.spread:.3g} exceeds a usual day's demand"
        detail = f"{figures}, as with lumpy sales or promotions, so the order is too low"
        yield Doubt("the noise swamps the demand", f"{detail}; {_USE_ADVISE}")
    recent = ~history.sold_out & (np.arange(len(history)) >= len(history) - _RECENT_ROWS)
    if len(history) >= 4 * _RECENT_ROWS and recent.sum() >= _RECENT_ROWS - 2:
        sold, fitted = history.units[recent].mean(), max(mean[recent].mean(), 0)
        error = np.std(history.units[recent] - mean[recent], ddof=1) / np.sqrt(recent.sum())
        if abs(sold - fitted) > max(5 * error, 0.5 * max(sold, fitted), 2):
            detail = f"the last rows sold {sold:.3g} on average, where the fit has {fitted:.3g}"
            yield Doubt("the level has changed", f"{detail}; {_USE_ADVISE}")


def file_doubts(
    days: pd.DataFrame, gaps: int, last_day: float | None, cost: Floats | None
) -> Iterator[Doubt]:
    """The doubts about one product's rows that only the rest of the file shows.

    `gaps` counts its open days without a row, `last_day` is the file's last date, and `cost` has
    the unit cost of each row of the file.
    """
    if gaps > 0.1 * len(days):
        detail = f"{gaps:,} days on which others sold are left out, which overstates demand"
        yield Doubt("open days without a row", f"{detail}; --sum-by-day counts them as 0")
    if last_day is not None and (silent := last_day - days["day"].max()) > _LONG_SILENCE:
        detail = f"its last row is {silent:,.0f} days before the file's; {_USE_ADVISE}"
        yield Doubt("it may no longer be on sale", detail)
    if cost is not None:
        fresh = days[days["age"] == 1].assign(cost=lambda rows: cost[rows["row"]]).dropna()
        if len(fresh) and fresh["cost"][fresh["price"].idxmax()] > 1.5 * fresh["cost"].iloc[-1]:
            detail = f"{fresh['price'].max():g} was charged only when a unit cost far more"
            yield Doubt("prices followed the cost", f"{detail}; {_USE_ADVISE}")


def _strays(name: str, values: Floats, *, low_too: bool = True) -> Iterator[Doubt]:
    """A misplaced decimal mark in one row can outweigh all the others."""
    lowest, low, usual, high, highest = np.quantile(values, [0, 0.2, 0.5, 0.8, 1])
    too_high = highest > _STRAY_FACTOR * high
    if too_high or (low_too and lowest * _STRAY_FACTOR < low):
        figures = f"{highest if too_high else lowest:g}, where {usual:g} is usual"
        yield Doubt(f"a {name} is far from the rest", f"{figures}; check the file for a slip")


def _price_doubts(history: History, found: Regression) -> Iterator[Doubt]:
    if not history.price_moved:
        detail = f"it was always {history.price[0]:g}, so the slope is unknown and the price stays"
        yield Doubt("the price never moved", detail)
        return
    name = RESPONSES[found.curve.form]
    value, error = found.estimates[0][name]
    figures, score = f"{name} = {value:.4g} ± {error:.2g}", found.response_score()
    critical = special.stdtrit(history.exact.sum() - found.curve.size, 0.975)
    if value < 0:
        cause = "which may be chance" if -score < critical else "so something else moves both"
        detail = f"demand rises with price ({figures}), {cause}; add --controls, or test prices"
        yield Doubt("the slope has the wrong sign", detail, bars=True)
    elif score < critical:
        detail = f"{figures}, so a recommended price is little better than a guess"
        yield Doubt("the slope cannot be told from zero", detail)
