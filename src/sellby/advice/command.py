"""`sellby.advise`: from a sales file to a list that a shop can act on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sellby.advice import page
from sellby.advice.listing import order_list
from sellby.advice.ordering import Job, order_days, plan_orders, run_jobs
from sellby.advice.price_limits import price_questions, price_rules
from sellby.advice.price_points import price_points
from sellby.advice.problems import periods_ahead
from sellby.advice.stickers import read_discounts, with_stickers
from sellby.advice.stock_count import morning_stock
from sellby.advice.terms import Assortment, Terms, assumptions, read_assortment
from sellby.arrays import Flags, Floats
from sellby.files import PathLike
from sellby.forecasting.model import predict
from sellby.forecasting.outlook import Outlook
from sellby.forecasting.shop import check_days, check_rows, save_table
from sellby.parallel.executor import Executor
from sellby.sales.columns import Columns
from sellby.sales.history import PROMOTION, History, as_written
from sellby.sales.options import SalesOptions, Table
from sellby.tabular.writing import check_target

_SHOWN_AHEAD = 7


@dataclass(frozen=True)
class Advice:
    """The result of `sellby.advise`.

    Attributes:
        table: The list, with a row for each product and period; docs/advice.md has its columns.
        columns: Which column of the sales was taken for what.
        notes: What holds for the whole file, such as what was assumed.
        failed: How many products were left without an order.
    """

    table: pd.DataFrame = field(repr=False)
    columns: Columns
    notes: tuple[str, ...]
    failed: int

    def save(self, path: PathLike) -> None:
        """Write the table as .csv, .tsv or .xlsx."""
        save_table(self.table, path)


def advise(
    sales: Table,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    unit_cost: float | str | None = None,
    shelf_life: int | str | None = None,
    lead_time: int | str | None = None,
    case_size: float | str | None = None,
    min_order: float | str | None = None,
    oldest_first: float | str | None = None,
    salvage_value: float | str | None = None,
    shortage_cost: float | str | None = None,
    products: Table | None = None,
    stock: Table | None = None,
    stickers: str | Sequence[float] | None = None,
    hold_prices: bool = False,
    max_change: float | str = "10%",
    explore: bool = False,
    price_step: float | None = None,
    price_endings: str | Sequence[float] | None = None,
    days: int = 1,
    as_of: Any = None,
    future: Table | None = None,
    at: Mapping[str, Any] | None = None,
    country: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[int, int], None] | None = None,
    **reading: Any,
) -> Advice:
    """Say how much of each product to order, and at what price to sell it; see docs/advice.md.

    Each fact from `unit_cost` to `shortage_cost` is a number or the name of a column. Money may
    also be a share of the price, such as "35%".

    Args:
        sales: A CSV, TSV, Excel or Parquet file, or a DataFrame.
        out: A file to write the list to.
        report: An HTML file to write the page to.
        unit_cost: What a unit costs. The default is the sales' own column of costs.
        shelf_life: The periods that a unit is on sale, that of its arrival included.
        lead_time: The periods from an order to its arrival. The default is 0.
        case_size: Orders are multiples of this.
        min_order: The least order above zero.
        oldest_first: The share of customers who take the oldest unit. The default is 0.5.
        salvage_value: What an expired unit is worth. The default is 0.
        shortage_cost: The penalty for a lost sale, beyond its margin. The default is 0.
        products: A table of such facts, with a row for each product.
        stock: A table of this morning's stock, by age or in total, and of orders on the way.
        stickers: The discounts that old stock may get, as in `[0.2, 0.4]`, or "none".
        hold_prices: Whether to leave every regular price as it is.
        max_change: The largest move of a regular price, as a share.
        explore: Whether to propose price tests as well.
        price_step: New prices are multiples of this. The default follows the file's own prices.
        price_endings: New prices end in one of these, as in `[0.49, 0.99]`.
        days: How many periods to cover, which are weeks if the file is weekly.
        as_of: The last day known. Later rows are ignored. The default is the file's last date.
        future: A table of planned prices, promotions, holidays and closures.
        at: The value of some controls in every coming period, as in `{"promo": 1}`.
        country: Whose public holidays to allow for, as in "FR" or "DE-BY".
        workers: How many processes to use. The default is one for each core.
        scheduler: The address of a Dask cluster to use instead.
        time_limit: The seconds that one product may take.
        progress: Called as `progress(done, total)` after each product.
        **reading: Which column holds what, such as `units="qty"`; see docs/sales-files.md.
    """
    options, days = SalesOptions(**reading), check_days(days)
    executor = Executor(workers, scheduler, time_limit)
    rules = price_rules(hold_prices, max_change, explore, price_step, price_endings)
    inputs = [sales, future, products, stock, options.prices]
    if out is not None:
        check_target(out, inputs)
    if report is not None:
        page.check_page(report, inputs)
    discounts = read_discounts(stickers)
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
    terms = {p: t for p in shop.wanted if isinstance(t := assortment.terms[p], Terms)}
    periods = max([_SHOWN_AHEAD, *(days - 1 + periods_ahead(own) for own in terms.values())])
    check_rows(shop, periods)
    outlook = shop.outlook(periods, future, at, country)
    history = shop.history
    price, planned = _coming_prices(history, assortment, outlook)
    prediction = predict(history, outlook)
    points = price_points(history, rules.step, rules.endings)
    selling = np.isin(np.arange(len(history.keys)), list(terms)) & ~prediction.dormant
    free = selling & ~planned
    questions = price_questions(history, prediction.effects, assortment, rules, points, free)
    terms = with_stickers(shop, {p: terms[p] for p in np.flatnonzero(selling).tolist()}, discounts)
    stocks, jobs = morning_stock(shop, terms, stock), {}
    for p, own in terms.items():
        if isinstance(on_hand := stocks[p], str):
            assortment.terms[p] = on_hand
        else:
            allowed = order_days(history, own, outlook.closed[:, p])
            jobs[p] = Job(
                own, prediction.demand[:, p], price[:, p], allowed, on_hand, days, questions.get(p)
            )
    shop.notes += assumptions(history, assortment, list(terms.values()))
    if days > 1 and any(own.shelf_life > 1 for own in terms.values()):
        shop.notes.append("orders after the first rest on expected sales; run again each morning")
    solves = len(jobs) * days + 3 * len(questions)
    outcomes = run_jobs(plan_orders, list(jobs.values()), solves, executor, progress)
    solved = dict(zip(jobs, outcomes, strict=True))
    listing = order_list(shop, assortment, outlook, prediction, price, solved, rules, points, days)
    advice = Advice(listing.table, shop.history.columns, tuple(shop.notes), listing.failed)
    if out is not None:
        advice.save(out)
    if report is not None:
        page.write_advice(report, shop, listing, days)
    return advice


def _coming_prices(
    history: History, assortment: Assortment, outlook: Outlook
) -> tuple[Floats, Flags]:
    """Each period's price before any advice, and the products that have a plan or a promotion.

    A price from the table of products is written into the `outlook`.
    """
    planned = ~np.isnan(outlook.price) & (outlook.price != history.current_price.astype("f4"))
    price = np.tile(assortment.each("price"), (outlook.periods, 1))
    price[planned] = as_written(outlook.price[planned])
    np.copyto(outlook.price, price, where=assortment.priced & ~np.isnan(price), casting="same_kind")
    if PROMOTION in outlook.controls:
        planned |= outlook.controls[PROMOTION] > 0
    return price, planned.sum(axis=0) > 0
