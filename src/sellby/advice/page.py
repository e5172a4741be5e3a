"""The self-contained page of `advise --report` and `backtest --report`."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sellby.advice.listing import STATUSES, Listing
from sellby.advice.replay import POLICIES, Ledger, Replay
from sellby.arrays import Indices
from sellby.errors import InputError
from sellby.files import PathLike, write_text
from sellby.forecasting.demand import Demand
from sellby.forecasting.shop import Shop, rounded
from sellby.tabular.writing import check_target

_PAST_PERIODS = 56
_MOST_AHEAD = 14
_OFTEN_EMPTY = (
    "price",
    "current_price",
    "discount",
    "sticker_units",
    "elasticity",
    "expected_gain",
)


def check_page(path: PathLike, inputs: Iterable[Any]) -> None:
    """Refuse, before any long work, a page that cannot be written or that is one of the inputs."""
    try:
        check_target(path, inputs, (".html", ".htm"))
    except InputError as error:
        raise InputError(str(error).replace("--out", "--report")) from None


def write_advice(path: PathLike, shop: Shop, listing: Listing, days: int) -> None:
    """Write the list, with each product's recent sales and its forecast."""
    history, products, table = shop.history, listing.products, listing.table
    ranks = table["status"].map(STATUSES.index).to_numpy()
    counts = np.bincount(ranks.reshape(days, -1).min(axis=0), minlength=len(STATUSES))
    tiles = {name: f"{count:,}" for name, count in zip(STATUSES, counts, strict=True) if count}
    empty = [name for name in _OFTEN_EMPTY if name in table and not table[name].any()]
    ahead = min(len(listing.demand.mean), max(days, _MOST_AHEAD))
    chart = _chart(shop, products, _PAST_PERIODS, history.periods, listing.demand[:ahead, products])
    when = history.calendar.name(history.periods)
    title = f"Orders {'from' if days > 1 else 'for'} {when}"
    _write(path, title, shop, tiles, table.drop(columns=empty), ranks, chart, shop.notes)


def write_backtest(
    path: PathLike,
    shop: Shop,
    summary: Mapping[str, Any],
    table: pd.DataFrame,
    pasts: Mapping[int, Replay],
    ledgers: Mapping[int, Mapping[str, Ledger]],
) -> None:
    """Write the totals of a replay, and each product's sales beside the morning's forecasts."""
    tiles = {}
    for name in POLICIES:
        figures = summary["policies"][name]
        tiles[f"{name}: profit"] = f"{figures['profit']:,.0f}"
        for key in ("share_of_hindsight", "waste", "fill_rate"):
            share = figures[key]
            tiles[f"{name}: {key.replace('_', ' ')}"] = "none" if share is None else f"{share:.1%}"
    mornings = [pasts[product].demand[:, 0] for product in ledgers]
    demand = Demand(
        *(np.array([getattr(d, name) for d in mornings]).T for name in vars(mornings[0]))
    )
    periods = len(demand.mean)
    chart = _chart(
        shop, np.array(list(ledgers)), 2 * periods, shop.history.periods - periods, demand
    )
    gain = table["sellby_profit"] - table["rule_profit"]
    # The exceptions are the products on which the rule did best.
    ranks = gain.rank(method="first").to_numpy(dtype=int)
    title = f"Replay of {summary['first']} to {summary['last']}"
    _write(
        path, title, shop, tiles, table.assign(gain=rounded(gain)), ranks, chart, summary["notes"]
    )


def _chart(shop: Shop, products: Indices, past: int, start: int, demand: Demand) -> dict[str, Any]:
    """The last `past` periods' sales, and a forecast from period `start` on, by product."""
    history = shop.history
    first, last = max(history.periods - past, 0), max(start + len(demand.mean), history.periods)
    chart = {
        "dates": [str(shop.date(period)) for period in range(first, last)],
        "start": start - first,
        "sales": _by_product(history.units[first:, products]),
        "mean": _by_product(demand.mean),
        "low": _by_product(demand.quantile(0.1)),
        "high": _by_product(demand.quantile(0.9)),
    }
    if history.sold_out is not None:
        marks = history.sold_out[first:, products].T > 0
        chart["soldOut"] = [np.flatnonzero(row).tolist() for row in marks]
    return chart


def _by_product(grid: Any) -> list[list[Any]]:
    return [list(map(_cell, row)) for row in rounded(grid.T.astype(float), 3).tolist()]


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return None if value != value else int(value) if value.is_integer() else value
    return value


def _write(
    path: PathLike,
    title: str,
    shop: Shop,
    tiles: Mapping[str, str],
    table: pd.DataFrame,
    ranks: Indices,
    chart: Mapping[str, Any],
    notes: Sequence[str],
) -> None:
    import jinja2

    data = {
        "columns": list(table),
        "labels": len(shop.history.columns.by),
        "rows": [list(map(_cell, row)) for row in table.itertuples(index=False, name=None)],
        "ranks": ranks.tolist(),
        "chart": chart,
    }
    folder = resources.files(__package__)
    script = (folder / "page.js").read_text(encoding="utf-8")
    template = jinja2.Template((folder / "page.html").read_text(encoding="utf-8"), autoescape=True)
    text = template.render(
        title=title,
        source=Path(shop.history.source).name,
        tiles=tiles,
        notes=[f"{note[0].upper()}{note[1:]}." for note in notes],
        # With no "<" in it, nothing that a user wrote can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_text(path, text)
