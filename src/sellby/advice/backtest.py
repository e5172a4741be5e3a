"""`sellby.backtest`: what the advice would have earned in the last weeks of the user's own file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sellby.advice import page
from sellby.advice.ordering import order_days, run_jobs
from sellby.advice.problems import periods_ahead
from sellby.advice.replay import POLICIES, Ledger, Replay, hindsight, replay
from sellby.advice.rule import same_weekdays
from sellby.advice.terms import Assortment, Terms, assumptions, read_assortment
from sellby.arrays import Floats
from sellby.errors import InputError, SolveError, require_whole
from sellby.files import PathLike
from sellby.forecasting.demand import Demand
from sellby.forecasting.model import predict
from sellby.forecasting.outlook import Outlook
from sellby.forecasting.planning import public_holidays, usual_outlook
from sellby.forecasting.shop import Shop, check_rows, rounded
from sellby.parallel.executor import Executor
from sellby.sales.columns import Columns
from sellby.sales.history import HOLIDAY, PROMOTION, History, as_written
from sellby.sales.options import SalesOptions, Table

_USUAL_WEEKS = {7: 4, 1: 8}
_LEAST_HISTORY = {7: 14, 1: 6}
_PERIODS_BETWEEN_FITS = 28


@dataclass(frozen=True)
class Backtest:
    """The result of `sellby.backtest`.

    Attributes:
        policies: For `sellby` and for `rule`: the `profit`, its `share_of_hindsight`, `waste` as a
            share of what was bought at cost, `wasted_units` and the `fill_rate`.
        hindsight_profit: What perfect foresight would have made.
        first: The first period that was replayed.
        last: The last one.
        table: A row for each product, with each policy's profit and waste.
        columns: Which column of the sales was taken for what.
        notes: What the replay cannot know, and what holds for the whole file.
    """

    policies: dict[str, dict[str, float | None]]
    hindsight_profit: float
    first: Any
    last: Any
    table: pd.DataFrame = field(repr=False)
    columns: Columns = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `sellby backtest --json` prints."""
        names = ("policies", "hindsight_profit", "first", "last")
        summary = {name: getattr(self, name) for name in names}
        return summary | {"products": len(self.table), "notes": list(self.notes)}


def backtest(
    sales: Table,
    *,
    report: PathLike | None = None,
    weeks: int | None = None,
    unit_cost: float | str | None = None,
    shelf_life: int | str | None = None,
    lead_time: int | str | None = None,
    case_size: float | str | None = None,
    min_order: float | str | None = None,
    oldest_first: float | str | None = None,
    salvage_value: float | str | None = None,
    shortage_cost: float | str | None = None,
    products: Table | None = None,
    hold_prices: bool = True,
    as_of: Any = None,
    country: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    **reading: Any,
) -> Backtest:
    """Replay the last weeks of a sales file with sellby's orders and with a shop's usual rule.

    The arguments that are not listed here are those of `advise`. See docs/backtest.md.

    Args:
        sales: A CSV, TSV, Excel or Parquet file, or a DataFrame.
        report: An HTML file to write the page to.
        weeks: How many to replay. The default is 4, or 8 in a weekly file, if the file has them.
        hold_prices: Has no effect. A replay cannot know the sales at other prices.
    """
    options, executor = SalesOptions(**reading), Executor(workers, scheduler, time_limit)
    if report is not None:
        page.check_page(report, [sales, products, options.prices])
    facts = {
        "unit_cost": unit_cost,
        "shelf_life": shelf_life,
        "lead_time": lead_time,
        "case_size": case_size,
        "min_order": min_order,
        "oldest_first": oldest_first,
        "salvage_value": salvage_value,
        "shortage_cost": shortage_cost,
    }
    shop, assortment = read_assortment(sales, options, as_of, facts, products)
    history, start = shop.history, _start(shop.history, weeks)
    pasts = _pasts(shop, assortment, start, country)
    solves = len(pasts) * (history.periods - start)
    outcomes = run_jobs(replay, list(pasts.values()), solves, executor, progress)
    ledgers = {p: o.value for p, o in zip(pasts, outcomes, strict=True) if o.value is not None}
    errors = {p: o.error for p, o in zip(pasts, outcomes, strict=True) if o.value is None}
    errors |= {p: t for p in shop.wanted if isinstance(t := assortment.terms[p], str)}
    if errors:
        product, why = next(iter(errors.items()))
        shop.notes.append(f"{len(errors):,} left out, such as `{history.name(product)}`: {why}")
    if not ledgers:
        raise SolveError(f"{history.source}: no product could be replayed; {shop.notes[-1]}")
    best, demanded = np.array([hindsight(pasts[product]) for product in ledgers]).T
    policies = {
        name: _totals([ledger[name] for ledger in ledgers.values()], best.sum(), demanded.sum())
        for name in POLICIES
    }
    table = _by_product(shop, ledgers, best)
    known = [terms for terms in assortment.terms if isinstance(terms, Terms)]
    notes = (*_limits(assortment), *assumptions(history, assortment, known), *shop.notes)
    dates = shop.date(start), shop.date(history.periods - 1)
    result = Backtest(policies, float(best.sum()), *dates, table, history.columns, notes)
    if report is not None:
        page.write_backtest(report, shop, result.to_dict(), table, pasts, ledgers)
    return result


def _start(history: History, weeks: int | None) -> int:
    """The first period to replay."""
    calendar = history.calendar
    spare = history.periods - _LEAST_HISTORY[calendar.week]
    wanted = calendar.week * require_whole("--weeks", 1 if weeks is None else weeks, 1, 104)
    if wanted > spare:
        needed = (
            f"{calendar.span(history.periods - spare)} before the {calendar.span(wanted)} replayed"
        )
        fault = f"has {calendar.span(history.periods)}, and a replay needs {needed}"
        raise InputError(f"{history.source}: {fault}; export more, or give fewer --weeks")
    if weeks is None:
        wanted *= min(_USUAL_WEEKS[calendar.week], spare // calendar.week)
    return history.periods - wanted


def _pasts(
    shop: Shop, assortment: Assortment, start: int, country: str | None
) -> dict[int, Replay]:
    """Forecast every morning from what was known on it, and gather that by product."""
    history = shop.history
    terms = {
        p: replace(t, sticker_days=None)
        for p in shop.wanted
        if isinstance(t := assortment.terms[p], Terms)
    }
    ahead = max([1, *map(periods_ahead, terms.values())])
    check_rows(shop, ahead * (history.periods - start))
    holidays, corrections = public_holidays(history, country, ahead), None
    demands, rules, planned, costs, allowed = [], [], [], [], []
    for now in range(start, history.periods):
        known = history.until(now)
        outlook = _known_beforehand(history, known, ahead, holidays)
        refit = (now - start) % _PERIODS_BETWEEN_FITS == 0
        prediction = predict(known, outlook, None if refit else corrections)
        corrections = prediction.corrections
        demands.append(prediction.demand)
        rules.append(np.array(same_weekdays(known, ahead)) * ~outlook.closed)
        price, cost = assortment.as_of(known)
        special = ~np.isnan(outlook.price) & (outlook.price != known.current_price.astype("f4"))
        planned.append(np.where(special, outlook.price, price))
        costs.append(cost)
        allowed.append({p: order_days(known, terms[p], outlook.closed[:, p]) for p in terms})
    demand = Demand(*(np.array([getattr(d, name) for d in demands]) for name in vars(demands[0])))
    (mean, variance), prices, cost = (
        np.moveaxis(np.array(rules), 1, 0),
        np.array(planned),
        np.array(costs),
    )
    sold = as_written(history.units[start:])
    sold = np.where(history.closed[start:, history.store], np.nan, np.nan_to_num(sold))
    charged = prices[:, 0] if history.price is None else history.price[start:]
    charged = np.where(np.isnan(charged), prices[:, 0], charged)
    return {
        p: Replay(
            terms[p],
            demand[:, :, p],
            prices[:, :, p],
            np.array([morning[p] for morning in allowed]),
            mean[:, :, p],
            variance[:, :, p],
            charged[:, p],
            cost[:, p],
            sold[:, p],
        )
        for p in terms
        if np.nansum(sold[:, p]) or demand.chance[:, :, p].any() or mean[:, :, p].any()
    }


def _known_beforehand(
    history: History, known: History, ahead: int, holidays: dict[int, str]
) -> Outlook:
    """A shop knows its closures, its holidays, and its promotions with their prices."""
    outlook, coming = (
        usual_outlook(known, ahead, holidays),
        np.s_[known.periods : known.periods + ahead],
    )
    seen = len(history.closed[coming])
    outlook.closed[:seen] = history.closed[coming][:, history.store]
    for name in outlook.controls.keys() & {PROMOTION, HOLIDAY}:
        outlook.controls[name][:seen] = history.controls[name][coming]
    if PROMOTION in history.controls and history.price is not None:
        promoted = (history.controls[PROMOTION][coming] > 0) & ~np.isnan(history.price[coming])
        outlook.price[:seen][promoted] = history.price[coming][promoted]
    return outlook


def _totals(ledgers: list[Ledger], best: float, demanded: float) -> dict[str, float | None]:
    def total(name: str) -> float:
        return float(sum(getattr(ledger, name) for ledger in ledgers))

    return {
        "profit": total("profit"),
        "share_of_hindsight": total("profit") / float(best) if best > 0 else None,
        "waste": total("wasted") / total("bought") if total("bought") > 0 else 0.0,
        "wasted_units": total("wasted_units"),
        "fill_rate": total("served") / float(demanded) if demanded > 0 else None,
    }


def _by_product(
    shop: Shop, ledgers: Mapping[int, Mapping[str, Ledger]], best: Floats
) -> pd.DataFrame:
    table = shop.rows(np.array(list(ledgers)), 1, {}).drop(columns="date")
    for figure in ("profit", "wasted_units"):
        for name in POLICIES:
            values = np.array([getattr(ledger[name], figure) for ledger in ledgers.values()])
            table[f"{name}_{figure}"] = rounded(values)
    return table.assign(hindsight_profit=rounded(best))


def _limits(assortment: Assortment) -> list[str]:
    notes = [
        "a replay cannot know the demand that the shop missed: sales stand for demand, so an order "
        "above what the shop really stocked counts as waste, though it might have sold",
        "a replay cannot know the sales at other prices, so both policies charge what the shop did",
        "closures, holidays and promotions are taken as known beforehand, and nothing else is",
    ]
    if (assortment.each("shelf_life") > 1).any():
        notes.append(
            "a replay cannot know the real stock, nor what a sticker would have sold: both "
            "policies start from a bare shelf, use no sticker, and end with their stock at cost"
        )
    if not assortment.priced.all():
        notes.append("where the file has no price, profit is counted in units of the price")
    return notes
