"""The few products that are worth a look, each with one short reason."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.forecasting.dormancy import silence
from sellby.forecasting.model import Prediction
from sellby.forecasting.shop import rounded
from sellby.forecasting.windows import ratio
from sellby.sales.history import History

# A reason that holds for this share of the products, and this many, is said once for the file.
_COMMON_SHARE, _COMMON_COUNT = 0.25, 10
_FEW_PERIODS = 7
_MOSTLY_SOLD_OUT = 0.7
_LEVEL_CHANGE = 1.8


@dataclass(frozen=True)
class _Reason:
    """The products that it `holds` for, its text for one of them, and its text for many."""

    holds: Flags
    each: Callable[[int], str]
    common: str


def recent_sales(history: History) -> Floats:
    """Each product's mean sales in an open period of the last week, or four weeks if weekly."""
    return _mean(history.units[-_span(history) :])


def review(history: History, prediction: Prediction, periods: int) -> tuple[list[str], list[str]]:
    """Each product's most pressing reason for a look, or "", and notes for the whole file."""
    reasons, notes = [""] * len(history.keys), []
    active = int((~prediction.dormant).sum())
    for reason in _reasons(history, prediction, periods):
        count = int(reason.holds.sum())
        if reason.common and count >= max(_COMMON_COUNT, _COMMON_SHARE * active):
            notes.append(f"{count:,} of {active:,} products {reason.common}")
            continue
        for product in np.flatnonzero(reason.holds).tolist():
            reasons[product] = reasons[product] or reason.each(product)
    return reasons, notes


def last_sold(history: History, product: int) -> str:
    """When a product that is not selling last did."""
    last = history.last_sale[product]
    return "Never sold." if last < 0 else f"Last sold on {history.calendar.name(last)}."


def _reasons(history: History, prediction: Prediction, periods: int) -> Iterator[_Reason]:
    calendar, units, span = history.calendar, history.units, _span(history)
    active, now, unit = ~prediction.dormant, history.periods, calendar.unit

    if calendar.year and now > calendar.year + span:
        then = now - calendar.year
        coming, before = _mean(units[then : then + max(periods, span)]), units[:then][-2 * span :]
        often = (units[then : then + max(periods, span)] > 0).sum(axis=0) >= 2
        yield _Reason(
            ~active & often & ~(before > 0).any(axis=0) & (history.last_sale < now - 8 * span),
            lambda p: (
                f"Not on sale now, but sold {_figure(coming[p])} a {unit} at this time last year."
            ),
            "",
        )

    if prediction.bulk[-span:].any():
        at = now - 1 - prediction.bulk[::-1][:span].argmax(axis=0)
        yield _Reason(
            prediction.bulk[-span:].sum(axis=0) > 0,
            lambda p: (
                f"The sale of {_figure(units[at[p], p])} on {calendar.name(at[p])} "
                "was taken as a one-off."
            ),
            "had a recent sale so large that it was taken as a one-off",
        )

    silent = silence(history)
    usual = _mean(np.where(np.isnan(units[-6 * span :]), np.nan, units[-6 * span :] > 0))
    yield _Reason(
        active & (silent >= 3) & ((1 - usual) ** silent < 0.01),
        lambda p: f"No sale for {calendar.span(silent[p])}; is it still on the shelf?",
        "have not sold for some days, which is unusual for them",
    )

    seen = np.isfinite(units).sum(axis=0)
    yield _Reason(
        active & (seen < _FEW_PERIODS) & (recent_sales(history) > 0),
        lambda p: f"New: only {calendar.span(seen[p])} of sales to go on.",
        f"have under {calendar.span(_FEW_PERIODS)} of sales, so their forecasts are rough",
    )

    if history.sold_out is not None:
        out = (history.sold_out[-2 * span :] > 0).sum(axis=0)
        days = np.isfinite(units[-2 * span :]).sum(axis=0)
        yield _Reason(
            active & (out >= _MOSTLY_SOLD_OUT * days) & (out >= 3),
            lambda p: (
                f"Sold out on {out[p]} of the last {calendar.span(days[p])}, "
                "so demand may be higher still."
            ),
            "sold out in most recent periods, so their demand may be higher still",
        )

    ordinary = np.where(prediction.bulk[-5 * span :], np.nan, units[-5 * span :])
    late, early = _mean(ordinary[-span:]), _mean(ordinary[:-span])
    noise = np.sqrt(_mean((ordinary[:-span] - early) ** 2) / span + history.whole * late / span)
    change = ratio(np.maximum(late, early), np.minimum(late, early), np.inf)
    yield _Reason(
        active & (change > _LEVEL_CHANGE) & (np.abs(late - early) > 4 * noise),
        lambda p: (
            f"Sales {'rose' if late[p] > early[p] else 'fell'} "
            f"from {_figure(early[p])} to {_figure(late[p])} a {unit}."
        ),
        "have just seen their sales rise or fall sharply",
    )


def _span(history: History) -> int:
    return 7 if history.calendar.week == 7 else 4


def _mean(grid: Floats) -> Floats:
    return ratio(np.nansum(grid, axis=0, dtype=float), np.isfinite(grid).sum(axis=0), np.nan)


def _figure(amount: float) -> str:
    return f"{rounded(float(amount), 2):,.10g}"
