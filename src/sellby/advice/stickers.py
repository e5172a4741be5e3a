"""How customers answer a sticker: measured where the file has marked-down sales, or assumed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sellby.advice.terms import Terms, read_list
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.forecasting.effects import PRICE, regress
from sellby.forecasting.shop import Shop
from sellby.sales.history import History, carried_forward

# A sticker of 30% is assumed to bring 15% more customers, and to win 45% of the choosy ones.
_EXTRA, _SWITCH = 0.5, 1.5
_DISCOUNTS: tuple[float, ...] = (0.0, 0.25, 0.5)
_DEPTH = "depth of the markdown"
_PRIOR_SD, _PRIOR_SPREAD, _MEASURED_SD = 0.7, 0.3, 0.45
_FEWEST_MARKDOWNS = 10


def read_discounts(given: Any) -> tuple[float, ...] | None:
    """The value of --stickers, or InputError."""
    if given is None:
        return None
    try:
        text = given if isinstance(given, str) else " ".join(map(str, given))
        return read_list("sticker_discounts", text)
    except (ValueError, TypeError):
        mend = "give shares below 1, as in 20%,40%, or none"
        raise InputError(f"--stickers: {given!r} cannot be used; {mend}") from None


def with_stickers(
    shop: Shop, terms: Mapping[int, Terms], offered: tuple[float, ...] | None
) -> dict[int, Terms]:
    """The terms with whatever they leave unsaid of stickers filled in. Notes say from where.

    `offered` are the discounts for products that have none of their own.
    """
    keeping = [p for p, own in terms.items() if own.shelf_life > 1 and own.sticker_days != 0]
    keeping = [p for p in keeping if (terms[p].sticker_discounts or offered) != (0.0,)]
    count = len(shop.history.keys)
    extra, lost = np.full(count, _EXTRA), np.full(count, np.nan)
    measured, discounts = np.zeros(count, dtype=bool), _DISCOUNTS
    if keeping and (found := _measure(shop.history)):
        extra, lost, measured, discounts = found
    completed = {product: replace(own, sticker_days=None) for product, own in terms.items()}
    for product in keeping:
        own = terms[product]
        switch = lost[product] / max(1 - own.oldest_first, 0.1) if measured[product] else _SWITCH
        completed[product] = replace(
            own,
            sticker_days=min(own.sticker_days or 1, own.shelf_life),
            sticker_discounts=own.sticker_discounts or offered or discounts,
            sticker_switch=float(switch) if own.sticker_switch is None else own.sticker_switch,
            sticker_extra=(
                own.sticker_extra
                if own.sticker_extra is not None
                else float(extra[product] if measured[product] else _EXTRA)
            ),
        )
    unsaid = [p for p in keeping if None in (terms[p].sticker_switch, terms[p].sticker_extra)]
    if known := [product for product in unsaid if measured[product]]:
        typical = f"a 30% sticker brings about {0.3 * np.median(extra[known]):.0%} more sales"
        shop.notes.append(
            f"the response to stickers is estimated for {len(known):,} products: {typical}"
        )
    if assumed := len(unsaid) - len(known):
        guess = f"a 30% sticker brings {0.3 * _EXTRA:.0%} more customers, "
        guess += f"and wins over {0.3 * _SWITCH:.0%} of those who want the freshest"
        shop.notes.append(f"the response to stickers is assumed for {assumed:,} products: {guess}")
    return completed


def _measure(history: History) -> tuple[Floats, Floats, Flags, tuple[float, ...]] | None:
    """For each unit of discount, the rise in all sales and the fall in regular ones; whether those
    are well measured; and the shop's usual discounts.

    Stickered stock often runs out, so both figures err on the low side.
    """
    if history.markdown_units is None or history.markdown_price is None or history.price is None:
        return None
    price, regular = carried_forward(history.price), np.nan_to_num(history.units)
    depth = np.nan_to_num(1 - history.markdown_price / price).clip(0, 1) * (
        history.markdown_units > 0
    )
    if (depth > 0).sum() < _FEWEST_MARKDOWNS:
        return None
    regressors = {_DEPTH: depth, PRICE: np.nan_to_num(np.log(price))}
    weight = (regular > 0).astype(np.float32)
    fits = []
    for sales, guess in ((regular + history.markdown_units, _EXTRA), (regular, -_SWITCH / 2)):
        logs = np.log(np.where(regular > 0, sales, 1))
        fits.append(
            regress(history, logs, weight, regressors, {_DEPTH: (guess, _PRIOR_SD, _PRIOR_SPREAD)})
        )
    total, own = fits
    usual = np.clip(np.quantile(depth[depth > 0], [0.25, 0.75]).round(1), 0.1, 0.9)
    discounts = tuple(sorted({0.0, *(round(float(share), 1) for share in usual)}))
    measured = np.maximum(total.sd[:, 0], own.sd[:, 0]) < _MEASURED_SD
    return total.mean[:, 0].clip(0), (-own.mean[:, 0]).clip(0), measured, discounts
