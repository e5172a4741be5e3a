"""The list of orders: what to do about each product in each period, and which rows to look at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sellby.advice.ordering import Orders
from sellby.advice.price_limits import PriceRules, elasticities
from sellby.advice.price_points import PricePoints
from sellby.advice.repricing import Move
from sellby.advice.review import last_sold, recent_sales, review
from sellby.advice.terms import Assortment, Terms
from sellby.arrays import Floats, Indices
from sellby.forecasting.demand import Demand
from sellby.forecasting.model import Prediction
from sellby.forecasting.outlook import Outlook
from sellby.forecasting.shop import Shop, rounded
from sellby.parallel.outcome import Outcome
from sellby.sales.history import History, as_written

STATUSES = ("failed", "check", "test", "reprice", "sticker", "ok", "closed", "inactive")
"""Every status, from the most pressing on. Those before "ok" are the exceptions."""
# Stock that will expire is worth a look from this share of a day's demand, and this many units.
_GLUT, _FEW_UNITS = 1.0, 5


@dataclass(frozen=True)
class Listing:
    """The `table`, whose rows run through `products` once for each period.

    `demand` is the forecast of every product at its advised price.
    """

    table: pd.DataFrame
    products: Indices
    demand: Demand
    failed: int


def order_list(
    shop: Shop,
    assortment: Assortment,
    outlook: Outlook,
    prediction: Prediction,
    price: Floats,
    outcomes: Mapping[int, Outcome[Orders]],
    rules: PriceRules,
    points: PricePoints,
    days: int,
) -> Listing:
    """Set each product's orders beside its forecast and its recent sales, with a status."""
    history, shape = shop.history, (days, len(shop.history.keys))
    reasons, common = review(history, prediction, days)
    shop.notes += common
    order, stock, discount, stickered = np.zeros((4, *shape))
    status, note = np.full(shape, "ok", dtype=object), np.full(shape, "", dtype=object)
    elasticity, sd, _ = elasticities(history, prediction.effects)
    moves = {p: o.value.move for p, o in outcomes.items() if o.value and o.value.move}
    price, factor, gain = price.copy(), np.ones(shape[1]), np.full(shape[1], np.nan)
    for product, move in moves.items():
        price[:, product], factor[product], gain[product] = (
            move.price,
            move.demand_factor,
            move.gain,
        )
    for product in shop.wanted:
        terms, outcome = assortment.terms[product], outcomes.get(product)
        if prediction.dormant[product]:
            status[:, product] = "check" if reasons[product] else "inactive"
            note[:, product] = reasons[product] or last_sold(history, product)
        elif isinstance(terms, str) or outcome is None or outcome.value is None:
            why = outcome.error if outcome else str(terms)
            status[:, product], note[:, product] = "failed", f"{why[0].upper()}{why[1:]}."
            order[:, product] = np.nan
        else:
            orders = outcome.value
            order[:, product], stock[:, product] = orders.units, orders.stock
            discount[:, product], stickered[:, product] = orders.discount, orders.stickered
            if reasons[product]:
                status[:, product], note[:, product] = "check", reasons[product]
            if product in moves:
                status[:, product] = "test" if moves[product].is_test else "reprice"
                note[:, product] = _evidence(moves[product], elasticity[product], sd[product])
            served = slice(terms.lead_time, terms.lead_time + days)
            losing = price[served, product] + terms.shortage_cost <= terms.unit_cost
            status[losing, product] = "check"
            note[losing, product] = (
                f"It costs {terms.unit_cost:.4g}, which its price does not cover."
            )
            glut = np.maximum(_GLUT * prediction.demand[0, product].mean, _FEW_UNITS)
            if orders.expiring[0] >= glut and not (orders.discount[0] or note[0, product]):
                status[0, product] = "check"
                note[0, product] = (
                    f"About {rounded(orders.expiring[0], 2):,.10g} will expire unsold."
                )
            for day in np.flatnonzero(orders.discount):
                units, share = stickered[day, product], discount[day, product]
                sticker = f"Sticker the oldest {units:,.10g} at {share:.0%} off."
                note[day, product] = f"{sticker} {note[day, product]}".strip()
                status[day, product] = status[day, product].replace("ok", "sticker")
            closed = outlook.closed[:days, product]
            shut, early = closed & (orders.units == 0), closed & (orders.units > 0)
            note[early & (note[:, product] == ""), product] = (
                "The shop is closed; order beforehand."
            )
            status[shut, product], note[shut, product] = "closed", ""
    leads = assortment.each("lead_time") > 0
    if days < outlook.periods and (outlook.closed[days] & leads & ~prediction.dormant).any():
        date = history.calendar.name(history.periods + days)
        mend = f"--days {days + 1} shows it, and `order_days` in --products can rule it out"
        shop.notes.append(f"the list counts on an order on {date}, when the shop is closed; {mend}")
    current = np.where(
        np.isnan(assortment.each("price")), history.current_price, assortment.each("price")
    )
    price = np.where(np.isnan(price), current, price)
    shown = np.where(np.isnan(gain), points.shown(price), price)
    demand, cases = prediction.demand.scaled(factor), assortment.each("case_size")
    keeps = (assortment.each("shelf_life") > 1).any()
    columns: dict[str, Any] = {
        "status": status,
        "order_quantity": order,
        **({"cases": (order / cases).round(6)} if (cases > 0).any() else {}),
        **_delivery_dates(shop, assortment, days),
        "price": np.where(assortment.priced, shown, np.nan),
        "current_price": np.where(assortment.priced, points.shown(current), np.nan),
        "discount": discount,
        **({"sticker_units": stickered, "stock": stock} if keeps else {}),
        "forecast": rounded(demand.mean[:days], 3),
        "recent_sales": rounded(np.nan_to_num(recent_sales(history)), 3),
        **_same_weekday(history, days),
    }
    if not rules.hold and history.price is not None:
        columns["elasticity"] = np.where(np.isnan(gain), np.nan, elasticity.round(2))
        columns["expected_gain"] = rounded(gain, 2)
        shop.notes.append(_price_summary(history, prediction, len(moves)))
    columns["note"] = note
    products = shop.wanted[np.argsort(status[0, shop.wanted] == "inactive", kind="stable")]
    failed = int((status[0, products] == "failed").sum())
    return Listing(shop.rows(products, days, columns), products, demand, failed)


def _evidence(move: Move, elasticity: float, sd: float) -> str:
    if move.is_test:
        doubt = f"{elasticity:.1f} ± {sd:.1f}"
        return f"Price test: keep it for a week. The elasticity is unsure ({doubt})."
    effect = f"Each 1% on the price has cost {-elasticity:.1f}% ± {sd:.1f} of sales"
    gain = f"earn {move.gain_share:.1%} more" if move.gain_share < 1 else "earn far more"
    return f"{effect}, so this should {gain} ({min(move.chance, 0.99):.0%} likely to pay)."


def _price_summary(history: History, prediction: Prediction, moves: int) -> str:
    if moves:
        return "each price is judged alone, blind to rivals and to what else its buyers take home"
    if elasticities(history, prediction.effects)[2].any():
        return "no change of price is likely enough to pay, so all stay"
    return "the sales do not show what price does to demand, so prices stay; --explore tests some"


def _delivery_dates(shop: Shop, assortment: Assortment, days: int) -> dict[str, Any]:
    leads = np.array([t.lead_time if isinstance(t, Terms) else 0 for t in assortment.terms])
    if not leads.any() and not (assortment.each("shelf_life") > 1).any():
        return {}
    first = shop.history.periods
    dates = np.array([shop.date(first + ahead) for ahead in range(days + leads.max())], object)
    return {"delivery_date": dates[np.arange(days)[:, None] + leads]}


def _same_weekday(history: History, days: int) -> dict[str, Floats]:
    if history.calendar.week != 7 or history.periods < 7:
        return {}
    return {"same_day_last_week": as_written(history.units[-7:])[np.arange(days) % 7]}
