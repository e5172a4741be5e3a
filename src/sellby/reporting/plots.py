"""Pictures of a plan and of a comparison. Each returns a Matplotlib figure, and takes `ax`."""

from collections.abc import Iterable, Iterator
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.plans.plan import Plan
from sellby.policies.comparison import Comparison
from sellby.reporting.canvas import COLOURS, axes, finished, shades
from sellby.reporting.wording import measure
from sellby.simulation.customised import own_shop
from sellby.simulation.shop import Shop
from sellby.simulation.simulator import Simulation

_POINTS = 61
_LINES = 6


def plot_prices(
    plan: Plan,
    *,
    periods: Iterable[int] | None = None,
    up_to: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The best price against the stock, from 0 `up_to` a level, with a line for each period.

    For substitution there is a line for each age, in the first period unless others are given.
    With three ages or more, an age's line follows its own stock, the others' being as they open.
    """
    levels, lines = _levels(plan, up_to), []
    for period in _periods(plan, periods, 1 if plan.family == "substitution" else _LINES):
        if plan.family != "substitution":
            prices = plan.decide_many(period, levels[:, None]).prices[:, 0]
            lines.append((_name(plan, period), prices, plan.problem.markets[period - 1].price))
            continue
        ages, when = plan.problem.ages, "" if periods is None else f", period {period}"
        for age, stocks in _slices(plan, levels):
            prices = plan.decide_many(period, stocks).prices
            for shown in (1, 2) if len(ages) == 2 else (age,):
                lines.append((f"age {shown}{when}", prices[:, shown - 1], ages[shown - 1].price))
    ax = axes("Best price against stock", _stock_label(plan), "price", ax)
    # With nothing to sell, any price may be as good as another.
    first = 1 if len(levels) > 2 else 0
    for (name, prices, allowed), colour in zip(lines, shades(len(lines)), strict=True):
        style = "steps-mid" if allowed.rungs else "default"
        ax.plot(levels[first:], prices[first:], label=name, color=colour, drawstyle=style)
    ax.set_xlim(left=0)
    return finished(ax)


def plot_values(
    plan: Plan,
    *,
    periods: Iterable[int] | None = None,
    up_to: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The value function V against the stock.

    For substitution it is drawn less its value with none of that stock, which would dwarf it.
    """
    levels, lines, relative = _levels(plan, up_to), [], plan.family == "substitution"
    several_ages = relative and len(plan.problem.ages) > 2
    for period in _periods(plan, periods, 1 if several_ages else _LINES):
        for age, stocks in _slices(plan, levels):
            values = plan.values(period, stocks)
            name = f"age {age}, period {period}" if several_ages else _name(plan, period)
            lines.append((name, values - values[0] * relative))
    quantity = "V(stock) − V(0)" if relative else "V(stock)"
    ax = axes("What the stock is worth", _stock_label(plan), quantity, ax)
    for (name, values), colour in zip(lines, shades(len(lines)), strict=True):
        ax.plot(levels, values, label=name, color=colour)
    return finished(ax)


def plot_limits(
    plan: Plan,
    *,
    periods: Iterable[int] | None = None,
    up_to: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """An allocation plan's booking limits against the stock. Below the diagonal, some is kept."""
    if plan.family != "allocation":
        raise InputError(f"{plan.problem.source}: only allocation has booking limits to plot")
    levels, shown = _levels(plan, up_to), _periods(plan, periods, _LINES)
    ax = axes("Booking limit against stock", _stock_label(plan), "units offered", ax)
    for period, colour in zip(shown, shades(len(shown)), strict=True):
        limits = plan.decide_many(period, levels[:, None]).booking_limit
        ax.plot(levels, np.asarray(limits), label=_name(plan, period), color=colour)
    ax.plot(levels, levels, ":", color="black", linewidth=1, label="whole stock")
    return finished(ax)


def plot_profits(result: Comparison | Simulation, *, ax: Axes | None = None) -> Figure:
    """How profit is spread over the simulated runs, with a dashed line at each policy's mean."""
    several = isinstance(result, Comparison)
    played = dict(result.policies) if isinstance(result, Comparison) else {"_": result}
    quantity = measure(result.plan) if isinstance(result, Comparison) else "profit"
    ends = np.array([np.quantile(each.profits, [0.001, 0.999]) for each in played.values()])
    low, high = ends.min(), ends.max()
    margin = 0.02 * (high - low) if high - low > 1e-6 * abs(high) else 0.05 * abs(high) or 1.0
    edges = np.linspace(low - margin, high + margin, 61)
    ax = axes("How much the result varies", quantity, "share of runs, %", ax)
    for (name, each), colour in zip(played.items(), cycle(COLOURS)):
        shares = 100 * np.histogram(each.profits, edges)[0] / len(each.profits)
        ax.stairs(shares, edges, color=colour, linewidth=1.4, label=name if several else "_")
        ax.stairs(shares, edges, color=colour, fill=True, alpha=0.1)
        ax.axvline(each.mean, color=colour, linestyle="--", linewidth=1)
    return finished(ax)


def _periods(plan: Plan, given: Iterable[int] | None, most: int) -> list[int]:
    last = plan.periods or plan.problem.cycle
    if given is None:
        return sorted({round(period) for period in np.linspace(1, last, most)})
    periods = list(given)
    if not periods or not all(1 <= period <= (plan.periods or period) for period in periods):
        raise InputError(f"periods: give some from 1 to {last}, not {periods}")
    return periods


def _levels(plan: Plan, up_to: float | None) -> Floats:
    shop = own_shop(plan)
    if not len(shop.opening_stock):
        raise InputError(f"{plan.problem.source}: one age carries no stock to plot against")
    if up_to is None:
        largest = max(plan.decide().order_quantity or 0.0, *shop.opening_stock)
        up_to = largest * (1.0 if plan.family == "allocation" else 1.25) or _some_demand(shop)
    if not 0 < up_to < np.inf:
        raise InputError(f"up_to: must be a stock above 0, not {up_to}")
    if shop.whole_units:
        return np.unique(np.round(np.linspace(0, np.ceil(up_to), _POINTS)))
    return np.linspace(0, up_to, _POINTS)


def _some_demand(shop: Shop) -> float:
    """A stock worth showing for a product that starts with none and orders none."""
    means = [market.demand.mean(market.price.bounds[0]) for market in shop.problem.markets]
    return float(max(means)) if max(means) > 0 else 1.0


def _slices(plan: Plan, levels: Floats) -> Iterator[tuple[int, Floats]]:
    """For each stock, its age and the states in which it alone runs through the levels."""
    opening = own_shop(plan).opening_stock
    for column in range(len(opening)):
        stocks = np.tile(opening, (len(levels), 1))
        stocks[:, column] = levels
        yield column + 2, stocks


def _name(plan: Plan, period: int) -> str:
    return f"{'age' if plan.family == 'markdown' else 'period'} {period}"


def _stock_label(plan: Plan) -> str:
    if plan.family != "substitution":
        return "units in stock"
    return (
        "units of age 2 in stock" if len(plan.problem.ages) == 2 else "units of that age in stock"
    )
