"""Each case's best profit by enumeration on a fine lattice. It shares no code with sellby."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Case = dict[str, Any]
Floats = NDArray[np.float64]


def best_profit(case: Case) -> float:
    """The optimum."""
    return _stock(case) if case["kind"] == "stock" else _newsvendor(case)


def _law(case: Case, price: float, factor: float = 1.0) -> Any:
    mean, cv = (
        factor * case["mean"] * (1 + case["elasticity"] * (1 - price / case["price"])),
        case["cv"],
    )
    # Markdown floors a normal demand at zero, and the other formulation cuts it off there.
    normal = (
        stats.truncnorm(-1 / cv, 9, mean, cv * mean)
        if case["kind"] == "stock"
        else stats.norm(mean, cv * mean)
    )
    return {
        "poisson": stats.poisson(mean),
        "negbin": stats.nbinom(1 / cv, 1 / (1 + cv * mean)),
        "normal": normal,
        "uniform": stats.uniform(mean * (1 - cv * 3**0.5), 2 * mean * cv * 3**0.5),
        "gamma": stats.gamma(cv**-2, scale=mean * cv**2),
    }[case["noise"]]


def _on_lattice(law: Any, step: float) -> tuple[Floats, Floats]:
    """Demands at multiples of `step`, each with the chance of the cell around it."""
    values = step * np.arange(np.ceil(law.ppf(1 - 1e-9) / step) + 2)
    return values, np.diff(law.cdf(values + step / 2), prepend=0)


def _order_costs(case: Case, orders: Floats) -> Floats:
    """What each order costs; inf where it is not allowed."""
    orders = np.round(orders, 9)
    allowed = (orders >= 0) & (orders <= case.get("cap", np.inf))
    if "gap" in case:
        allowed &= (orders <= case["gap"][0]) | (orders >= case["gap"][1])
    if "sizes" in case:
        allowed &= np.isin(orders, case["sizes"])
    if size := case.get("case_size") or case.get("endless_cases"):
        allowed &= (orders % size == 0) & (orders <= 40 * case.get("case_size", np.inf))
    costs = (case["cost"] + case.get("random_cost", 0)) * orders + case.get("order_cost", 0) * (
        orders > 0
    )
    if "trucks" in case:
        costs = costs + case["trucks"][1] * np.ceil(orders / case["trucks"][0])
    return np.where(allowed, costs, np.inf)


def _takings(case: Case, price: float, on_hand: Floats, demand: Floats) -> Floats:
    """Revenue, with the best recourse in closed form."""
    left, short = np.maximum(on_hand - demand, 0), np.maximum(demand - on_hand, 0)
    money = price * (demand - short)
    if "emergency" in case:
        money = money + max(price - case["emergency"][0], 0) * np.minimum(
            short, case["emergency"][1]
        )
    if "outlet" in case:
        sent = np.minimum(left, case["outlet"][0] / case["outlet"][1])
        money = money + case["outlet"][0] * sent - case["outlet"][1] * sent**2 / 2
    return money


def _newsvendor(case: Case) -> float:
    if case["prices"] != "range":
        shares = (0.8, 1.0, 1.25) if case["prices"] == "ladder" else (1.0,)
        return max(_newsvendor_at(case, share * case["price"]) for share in shares)
    # Whole orders leave many peaks, so the best few are each looked at more closely.
    prices, best = case["price"] * np.linspace(0.7, 1.4, 141 if case["counts"] else 29), -np.inf
    found = np.array([_newsvendor_at(case, price) for price in prices])
    for price in prices[found.argsort()[-3:]]:
        width = prices[1] - prices[0]
        for _ in range(6):
            near = np.clip(price + np.linspace(-width, width, 7), prices[0], prices[-1])
            values = [_newsvendor_at(case, x) for x in near]
            price, width, best = near[np.argmax(values)], width / 3, max(best, *values)
    return best


def _newsvendor_at(case: Case, price: float) -> float:
    law, counts = _law(case, price), case["counts"]
    demand, chances = _on_lattice(law, 1.0 if counts else law.std() / 60)

    def profits(orders: Floats) -> Floats:
        kept, weights = np.ones((1, 1)) * orders[:, None], np.ones((len(orders), 1))
        if "yield" in case and counts:
            kept = np.arange(orders.max() + 1)[None] + 0 * kept
            weights = stats.binom.pmf(kept, orders[:, None], case["yield"][0] / sum(case["yield"]))
        elif "yield" in case:
            # Gauss-Legendre nodes, since evenly spaced quantiles miss the low tail.
            nodes, widths = np.polynomial.legendre.leggauss(100)
            kept = kept * (nodes + 1) / 2
            weights = 0 * kept + widths / 2 * stats.beta(*case["yield"]).pdf((nodes + 1) / 2)
        money = _takings(case, price, kept[..., None], demand).reshape(len(orders), -1)
        joint = (weights[..., None] * chances).reshape(money.shape)
        value = (money * joint).sum(axis=1)
        if "cvar" in case:
            (tail, weight), order = case["cvar"], money.argsort(axis=1)
            reached = np.minimum(np.take_along_axis(joint, order, 1).cumsum(axis=1), tail)
            worst = (np.take_along_axis(money, order, 1) * np.diff(reached, prepend=0)).sum(
                axis=1
            ) / tail
            value = (1 - weight) * value + weight * worst
        met = law.cdf(orders) >= case.get("service", 0)
        met &= np.minimum(orders[:, None], demand) @ chances >= case.get("fill_rate", 0) * (
            demand @ chances
        )
        return np.where(met, value - _order_costs(case, orders), -np.inf)

    orders = np.arange(6 * case["mean"] + 1)
    orders = orders[np.isfinite(_order_costs(case, orders))]
    values = profits(orders)
    best = values.max()
    for order in () if counts else orders[values.argsort()[-2:]]:
        for width in (1, 0.1, 0.01):
            near = order + np.linspace(-width, width, 21)
            closer = profits(near)
            order, best = near[closer.argmax()], max(best, closer.max())
    return float(best)


def _stock(case: Case) -> float:
    mean, counts, horizon = case["mean"], case["counts"], case["horizon"]
    step = 1.0 if counts else 0.05 if mean < 30 else 0.125
    factors, stays = (
        ([1.0, case["regimes"][0]], case["regimes"][1]) if "regimes" in case else ([1.0], 1.0)
    )
    reach = mean * factors[-1] * (12 + 8 * counts)
    levels = step * np.arange(-np.ceil(reach / step) * ("backlog" in case), np.ceil(reach / step))
    costs = _order_costs(case, levels - levels[0])
    prices = [
        x * case["price"] for x in ((0.8, 1.0, 1.25) if case["prices"] == "ladder" else (1.0,))
    ]
    values = np.zeros((len(factors), len(levels)))
    for period in range(horizon, 0, -1):
        later = case.get("discount", 1.0) * (stays * values + (1 - stays) * values[::-1])
        for regime, factor in enumerate(factors):
            laws = {price: _law(case, price, factor) for price in prices}
            after = np.max(
                [
                    _after_ordering(case, *pair, levels, later[regime], period == horizon)
                    for pair in laws.items()
                ],
                axis=0,
            )
            values[regime] = -np.inf
            for order in np.flatnonzero(np.isfinite(costs)):
                kept = values[regime, : len(levels) - order]
                np.maximum(kept, after[order:] - costs[order], out=kept)
    return float(np.interp(case["start"], levels, values[0]))


def _after_ordering(
    case: Case, price: float, law: Any, levels: Floats, later: Floats, last: bool
) -> Floats:
    """The worth of each stock once the order is in, at one price."""
    step = levels[1] - levels[0]
    demand, chances = _on_lattice(law, step)
    if "survives" in case and case["counts"]:
        later = stats.binom.pmf(levels, levels[:, None], case["survives"]) @ later
    elif "survives" in case:
        later = np.interp(case["survives"] * levels, levels, later)
    worth, places = np.zeros(len(levels)), np.arange(len(levels))
    for units, (wanted, chance) in enumerate(zip(demand, chances, strict=True)):
        money = _takings(case, price, levels, wanted)
        if "backlog" in case:
            waiting = case["backlog"] + 2 * case["cost"] * last
            money = price * wanted - waiting * np.maximum(wanted - levels, 0)
        held = case["holding"] * np.maximum(levels - wanted, 0)
        worth += chance * (money - held + later[np.maximum(places - units, 0)])
    if "service" not in case:
        return worth
    least = law.ppf(case["service"])
    # The lattice would round a binding level up, so its first level stands for that level itself.
    if not case["counts"] and not case.keys() & {"gap", "case_size", "endless_cases", "trucks"}:
        first = levels.searchsorted(least)
        worth[first] = np.interp(least, levels, worth) + (levels[first] - least) * (
            case["cost"] + case.get("random_cost", 0)
        )
    return np.where(levels >= least, worth, -1e12)
