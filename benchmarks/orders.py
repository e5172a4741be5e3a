"""Orders scored on real sales: `python -m benchmarks.orders FILE UNIT_COST [BACK]`.

The file is cut at eight dates four weeks apart, the last of them BACK days before its end. Each cut
is forecast for seven days. An order is the forecast's critical quantile, which is what `advise`
solves for, and is scored on the sales that followed, at the price and cost known at the cut.
"""

import sys
import warnings

import numpy as np
from scipy.special import ndtri

from sellby.advice.rule import same_weekdays
from sellby.advice.terms import read_assortment
from sellby.forecasting.model import predict
from sellby.forecasting.planning import usual_outlook
from sellby.sales.options import SalesOptions

_CUTS, _DAYS = 8, 7
_LEVELS = (0.1, 0.5, 0.9)


def main(path: str, unit_cost: str, back: str = "7") -> None:
    """Print each policy's share of the hindsight profit, and the coverage of three quantiles."""
    warnings.simplefilter("ignore")
    facts = {"unit_cost": unit_cost, "shelf_life": 1}
    shop, assortment = read_assortment(path, SalesOptions(), None, facts, None)
    history, earned, possible, covered = shop.history, np.zeros(2), 0.0, []
    for cut in range(history.periods - int(back), 0, -28)[:_CUTS]:
        known = history.until(cut)
        price, cost = assortment.as_of(known)
        scored = ~history.closed[cut : cut + _DAYS, history.store] & (known.last_sale >= 0)
        scored &= np.isfinite(price + cost)
        sold, ratio = (
            np.nan_to_num(history.units[cut : cut + _DAYS]),
            np.clip(1 - cost / price, 0, 1),
        )
        demand = predict(known, usual_outlook(known, _DAYS, {})).demand
        mean, variance = same_weekdays(known, _DAYS)
        rule = np.maximum(mean + ndtri(ratio.clip(1e-9)) * np.sqrt(variance), 0) * (ratio > 0)
        for policy, order in enumerate(
            (demand.quantile(ratio), np.where(known.whole, np.rint(rule), rule))
        ):
            earned[policy] += (price * np.minimum(order, sold) - cost * order)[scored].sum()
        possible += (np.maximum(price - cost, 0) * sold)[scored].sum()
        selling = scored & (demand.mean > 0)
        quantiles = [demand.quantile(level)[selling] for level in _LEVELS]
        covered.append(
            [[np.mean(sold[selling] < q), np.mean(sold[selling] <= q)] for q in quantiles]
        )
    print("Share of hindsight profit: sellby {:.1%}, the rule {:.1%}".format(*earned / possible))
    for level, (below, at_most) in zip(_LEVELS, np.mean(covered, axis=0), strict=True):
        print(
            f"q{100 * level:.0f}: {below:.0%} of sales were below it, and {at_most:.0%} no higher"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
