"""What is known of a product at the end of one period that bears on its demand in a later one."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from sellby.arrays import Floats, Indices
from sellby.forecasting.decomposition import Decomposition
from sellby.forecasting.effects import COST, PRICE
from sellby.forecasting.outlook import EVE, Outlook
from sellby.forecasting.smoothing import CHANCE_HALF_LIVES, SIZE_HALF_LIVES, smooth
from sellby.forecasting.windows import ratio
from sellby.sales.history import HOLIDAY, Grid, History, group_sums

_LARGEST_RATIO = 5


@dataclass(frozen=True)
class Cases:
    """Forecasts to make: of each `product`, from the end of period `origin`, for period `target`.

    The origins are in order.
    """

    product: Indices
    origin: Indices
    target: Indices


@dataclass(frozen=True)
class Features:
    """The smoothers' forecast for each case, and the `columns` that may improve on it.

    `size` and `cv` describe demand when there is any, and `chance` is the chance of that. Columns
    are ratios and counts, so that products of any size can be compared. NaN is unknown.
    """

    size: Floats
    chance: Floats
    cv: Floats
    columns: dict[str, Floats]


def describe(history: History, outlook: Outlook, parts: Decomposition, cases: Cases) -> Features:
    """The features of some cases."""
    product, origin, target = cases.product, cases.origin, cases.target
    levels = smooth(parts, origin, product)
    unforeseen = _unforeseen(parts, cases)
    size_factor = parts.size_factor[target, product] / unforeseen
    size = levels.size * size_factor
    chance = np.clip(levels.chance * parts.chance_factor[target, product], 0, 1)
    size = np.maximum(size, history.whole[product])
    cv = np.sqrt(levels.cv**2 + parts.event_variance[target, product])
    effect_before = parts.effect_factor[origin, product]
    columns = {
        "ahead": target - origin,
        "chance": chance,
        "cv": cv,
        "log size": np.log(size + 1e-9),
        "log level": np.log(levels.size + 1e-9),
        "whole": history.whole[product] * 1.0,
        "size factor": np.log(size_factor),
        "chance factor": parts.chance_factor[target, product],
        "effect": np.log(parts.effect_factor[target, product] / effect_before / unforeseen),
        "sales": np.minimum(levels.sales, 14),
        "silence": levels.silence,
        "run": np.minimum(levels.run, 28),
    }
    for life, row in zip(SIZE_HALF_LIVES, levels.sizes, strict=True):
        columns[f"size {life:g}"] = _log_ratio(row, levels.size)
    for life, row in zip(CHANCE_HALF_LIVES, levels.chances, strict=True):
        columns[f"chance {life:g}"] = row
    factor = (parts.size_factor * parts.chance_factor)[: history.periods]
    plain = _Sums(np.nan_to_num(parts.demand), np.where(np.isnan(parts.demand), 0, factor))
    columns |= _own_history(history, parts, plain, cases, levels.size)
    columns |= _other_products(history, outlook, parts, factor, cases)
    columns |= _causes(history, parts, cases)
    return Features(size, chance, cv, columns)


def _unforeseen(parts: Decomposition, cases: Cases) -> Floats:
    """What went with past changes of cost, which nobody knew in advance.

    Past forecasts are made without it, so that they are as wrong as the coming ones will be.
    """
    if COST not in parts.regressors:
        return np.ones(len(cases.product))
    grid, at = parts.regressors[COST], parts.effects.names.index(COST)
    change = grid[cases.target, cases.product] - grid[cases.origin, cases.product]
    return np.exp(np.clip(parts.effects.mean[cases.product, at] * change, -5, 5))


class _Sums:
    """Means over any stretch of periods, from running totals of values and of their weights."""

    def __init__(self, values: Grid, weight: Any) -> None:
        self._totals = [
            np.vstack([np.zeros((1, grid.shape[1])), np.cumsum(grid, axis=0, dtype=float)])
            for grid in (values, weight)
        ]

    def mean(self, last: Indices, periods: int, column: Indices, known: Indices) -> Floats:
        """Over the `periods` up to `last`, of those up to `known`. NaN where there are none."""
        end, start = (np.clip(edge, 0, known + 1) for edge in (last + 1, last + 1 - periods))
        top, bottom = (totals[end, column] - totals[start, column] for totals in self._totals)
        return ratio(top, np.where(bottom > 1e-6, bottom, 0), np.nan)

    def peaks(self, days: list[Indices], column: Indices, known: Indices) -> Floats:
        """The mean log of how far each of these days stood above the two weeks around it."""
        logs = np.array(
            [
                _log_ratio(self.mean(day, 1, column, known), self.mean(day + 7, 15, column, known))
                for day in days
            ]
        )
        return ratio(np.nansum(logs, axis=0), np.isfinite(logs).sum(axis=0), np.nan)


def _log_ratio(top: Floats, bottom: Floats) -> Floats:
    bounds = 1 / _LARGEST_RATIO, _LARGEST_RATIO
    return np.log(np.clip(ratio(top, bottom, np.where(top > 0, np.inf, np.nan)), *bounds))


def _own_history(
    history: History, parts: Decomposition, plain: _Sums, cases: Cases, size: Floats
) -> dict[str, Floats]:
    product, origin, target = cases.product, cases.origin, cases.target
    week, year = history.calendar.week, history.calendar.year
    columns = {
        f"last {periods}": ratio(plain.mean(origin, periods, product, origin), size, np.nan)
        for periods in (1, 3, 7, 14)
    }
    unadjusted = _Sums(np.nan_to_num(parts.demand), ~np.isnan(parts.demand))
    expected = size * parts.size_factor[target, product]
    for periods in (7, 28):
        columns[f"size unadjusted {periods}"] = _log_ratio(
            unadjusted.mean(origin, periods, product, origin), expected
        )
    if week == 7:
        latest = target - 7 * -((origin - target) // 7)
        same = np.array([plain.mean(latest - 7 * n, 1, product, origin) for n in range(4)])
        seen = (~np.isnan(same)).sum(axis=0)
        columns["weekday"] = target % 7
        columns["same weekday"] = ratio(same[0], size, np.nan)
        columns["same weekdays"] = ratio(np.nansum(same, axis=0), seen * size, np.nan)
        columns["same weekdays sold"] = ratio((same > 0).sum(axis=0), seen, np.nan)
    if year and history.periods > year:
        half = week // 2 + 1
        then = plain.mean(target - year + half, 2 * half + 1, product, origin)
        before = plain.mean(origin - year, 3 * half, product, origin)
        columns["last year"] = _log_ratio(then, before)
        columns["last year's level"] = _log_ratio(then, size)
    return columns


def _other_products(
    history: History, outlook: Outlook, parts: Decomposition, factor: Grid, cases: Cases
) -> dict[str, Floats]:
    """How the product's store, category and article have moved lately, and did a year ago."""
    origin, target, calendar = cases.origin, cases.target, history.calendar
    demand, known = np.nan_to_num(parts.demand), ~np.isnan(parts.demand)
    # Each product counts by the square root of its size, so that none speaks for all.
    sizes = np.sqrt(ratio(demand.sum(axis=0), (demand > 0).sum(axis=0, dtype=np.float32)))
    scaled = ratio(demand, factor * sizes)
    columns = {}
    for name in ("store", "category", "item"):
        group = getattr(history, name)
        if name != "store" and not 1 < group.max() + 1 < len(group):
            continue
        sums = _Sums(group_sums(scaled, group), group_sums(known, group) > 0)
        own = group[cases.product]
        month = sums.mean(origin, 21 if calendar.week == 7 else 8, own, origin)
        for periods in (1, 3, 7):
            columns[f"{name} {periods}"] = _log_ratio(
                sums.mean(origin, periods, own, origin), month
            )
        if name == "store" and calendar.week == 7:
            latest = target - 7 * -((origin - target) // 7)
            columns["store same weekdays"] = sums.peaks(
                [latest - 7 * n for n in range(3)], own, origin
            )
        if name == "store" and calendar.year and history.periods > calendar.year:
            year, half = calendar.year, calendar.week // 2
            then = sums.mean(target - year + half, 2 * half + 1, own, origin)
            before = sums.mean(origin - year, 10 if half else 3, own, origin)
            columns["store last year"] = _log_ratio(then, before)
            if calendar.week == 7:
                date = _same_occasion(history, outlook)[target]
                columns["store on that date"] = sums.peaks([date], own, origin)
                for title, weeks in (("that weekday", (0,)), ("those weekdays", (-2, -1, 1, 2))):
                    days = [target - year + 7 * n for n in weeks]
                    columns[f"store on {title}"] = sums.peaks(days, own, origin)
    return columns


def _same_occasion(history: History, outlook: Outlook) -> Indices:
    """For each day, that of the same holiday a year before, or else of the same date."""
    days = np.arange(history.periods + outlook.periods)
    earlier, calendar = days - 365, history.calendar
    if calendar.dated:
        for day in range(len(days)):
            date = calendar.when(day)
            same = datetime.date(
                date.year - 1, date.month, min(date.day, 28 + 3 * (date.month != 2))
            )
            earlier[day] = day - (date - same).days
    for day, name in outlook.holidays.items():
        twins = [
            d for d, other in outlook.holidays.items() if other == name and 320 < day - d < 410
        ]
        if twins and day < len(days):
            earlier[day] = min(twins, key=lambda twin: abs(day - 365 - twin))
    return earlier


def _causes(history: History, parts: Decomposition, cases: Cases) -> dict[str, Floats]:
    """Prices and controls against their recent values, and recent stock-outs and markdowns."""
    product, origin, target = cases.product, cases.origin, cases.target
    known, columns = ~np.isnan(history.units), {}
    for name, grid in parts.regressors.items():
        recent = _Sums(grid[: history.periods] * known, known).mean(origin, 14, product, origin)
        if name in (HOLIDAY, EVE):
            columns[f"cause {name} then"] = grid[target, product]
        elif name in (PRICE, COST):
            columns[f"cause {name} lately"] = grid[origin, product] - recent
        else:
            columns[f"cause {name} lately"], columns[f"cause {name} then"] = (
                recent,
                grid[target, product],
            )
    if PRICE in parts.regressors:
        columns |= _prices(history, parts, cases)
    if history.sold_out is not None:
        stocked = ~np.isnan(parts.demand) & (history.sold_out == 0)
        sure = _Sums(
            np.where(stocked, parts.demand, 0), stocked * parts.size_factor[: history.periods]
        )
        every = _Sums(
            np.nan_to_num(parts.demand),
            ~np.isnan(parts.demand) * parts.size_factor[: history.periods],
        )
        columns["sold out excess"] = _log_ratio(
            *(s.mean(origin, 28, product, origin) for s in (every, sure))
        )
        sums = _Sums(history.sold_out * known, known)
        columns |= {f"sold out {n}": sums.mean(origin, n, product, origin) for n in (1, 14)}
    if history.markdown_units is not None:
        total = history.markdown_units + np.nan_to_num(history.units)
        sums = _Sums(history.markdown_units, total)
        columns["marked down"] = sums.mean(origin, 3, product, origin)
    return columns


def _prices(history: History, parts: Decomposition, cases: Cases) -> dict[str, Floats]:
    """The coming price against recent ones, against the full price, and against other stores'."""
    product, origin, target = cases.product, cases.origin, cases.target
    grid, known = parts.regressors[PRICE], ~np.isnan(history.units)
    price, sums = grid[target, product], _Sums(grid[: history.periods] * known, known)
    columns = {
        f"cause price against {n}": price - sums.mean(origin, n, product, origin) for n in (3, 21)
    }
    full = maximum_filter1d(grid, 57, axis=0, origin=28)
    columns["cause discount"] = price - full[target, product]
    if history.item.max() + 1 < len(history.item):
        mean = group_sums(grid, history.item) / np.bincount(history.item)
        item, sums = history.item[product], _Sums(mean, np.ones_like(mean))
        columns["cause price elsewhere"] = mean[target, item] - sums.mean(origin, 21, item, origin)
    return columns
