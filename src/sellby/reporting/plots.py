"""Pictures of a plan and of a comparison. Each returns a Matplotlib figure, and takes `ax`."""

from collections.abc import Iterable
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
from sellby.simulation.simulator import Simulation

_POINTS = 61
_LINES = 7


def plot_prices(
    plan: Plan,
    *,
    periods: Iterable[int] | None = None,
    up_to: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The best price against the stock, from 0 `up_to` a level, with a line for each period.

    Where ages sell side by side there is a line for each age, in the first period unless others
    are given. With three ages or more, an age's line follows its own stock.

    Args:
        plan: The plan.
        periods: The periods to draw; by default a spread of them.
        up_to: The largest stock to draw.
        ax: The Matplotlib axes to draw on.
    """
    lines, count = [], len(plan.decide().prices)
    if not count:
        raise InputError(f"{plan.problem.source}: this formulation has no prices to plot")
    if count != len(plan.engine.models.compiled(1, True).variables.prices):
        return _plot_last_price(plan, _periods(plan, periods, _LINES), up_to, ax)
    for period in _periods(plan, periods, 1 if count > 1 else _LINES):
        variables, when = plan.engine.models.compiled(period).variables, f", period {period}"
        for column, levels, stocks in _slices(plan, period, up_to)[: None if count > 1 else 1]:
            prices = plan.decide_many(period, stocks).prices
            # With nothing to sell, any price may be as good as another.
            rows = slice(int(len(levels) > 2 and levels[0] == 0), None)
            for shown in range(count) if count <= 2 else [min(column + 1, count - 1)]:
                name = (
                    f"age {shown + 1}{when * (periods is not None)}"
                    if count > 1
                    else _name(plan, period)
                )
                lines.append(
                    (
                        name,
                        levels[rows],
                        prices[rows, shown],
                        variables.prices[shown] in variables.ladders,
                    )
                )
    ax = axes("Best price against stock", _stock_label(plan), "price", ax)
    for (name, levels, prices, stepped), colour in zip(lines, shades(len(lines)), strict=True):
        ax.plot(
            levels,
            prices,
            label=name,
            color=colour,
            drawstyle="steps-mid" if stepped else "default",
        )
    ax.set_xlim(left=min(lines[0][1][0], 0))
    return finished(ax)


def _plot_last_price(
    plan: Plan, periods: list[int], up_to: float | None, ax: Axes | None
) -> Figure:
    """Where one price and a sticker make every age's price: the oldest's, against its stock."""
    slices, count = _slices(plan, periods[0], up_to), len(plan.decide().prices)
    labels = plan.engine.horizon.family.state_labels(plan.problem, len(slices))
    column = labels.index(oldest) if (oldest := f"age {count}") in labels else -1
    _, levels, stocks = slices[column]
    ax = axes("Price of the oldest stock", f"units of {labels[column]}", "price", ax)
    for period, colour in zip(periods, shades(len(periods)), strict=True):
        prices = plan.decide_many(period, stocks).prices[:, -1]
        ax.plot(levels, prices, label=_name(plan, period), color=colour, drawstyle="steps-mid")
    return finished(ax)


def plot_values(
    plan: Plan,
    *,
    periods: Iterable[int] | None = None,
    up_to: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The value function V against the stock.

    Where ages sell side by side it is drawn less its first value, which would dwarf it.

    Args:
        plan: The plan.
        periods: The periods to draw; by default a spread of them.
        up_to: The largest stock to draw.
        ax: The Matplotlib axes to draw on.
    """
    family, size, lines = plan.engine.horizon.family, len(plan.engine.horizon.initial_stock), []
    labels, relative = plan.engine.state_labels(), family.prices_by_age
    for period in _periods(plan, periods, 1 if size > 1 else _LINES):
        for column, levels, stocks in _slices(plan, period, up_to):
            values, label = plan.values(period, stocks), labels[column].replace("stock ", "age ")
            name = f"{label}, period {period}" if size > 1 else _name(plan, period)
            lines.append((name, levels, values - values[0] * relative))
    quantity = "V(stock) − V(0)" if relative else "V(stock)"
    ax = axes("What the stock is worth", _stock_label(plan), quantity, ax)
    for (name, levels, values), colour in zip(lines, shades(len(lines)), strict=True):
        ax.plot(levels, values, label=name, color=colour)
    return finished(ax)


def plot_limits(
    plan: Plan,
    *,
    periods: Iterable[int] | None = None,
    up_to: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The booking limits against the stock.

    Below the diagonal, some stock is kept back.

    Args:
        plan: The plan.
        periods: The periods to draw; by default a spread of them.
        up_to: The largest stock to draw.
        ax: The Matplotlib axes to draw on.
    """
    if plan.decide().booking_limit is None:
        raise InputError(f"{plan.problem.source}: only allocation has booking limits to plot")
    (_, levels, stocks), shown = _slices(plan, 1, up_to)[0], _periods(plan, periods, _LINES)
    ax = axes("Booking limit against stock", _stock_label(plan), "units offered", ax)
    for period, colour in zip(shown, shades(len(shown)), strict=True):
        limits = plan.decide_many(period, stocks).booking_limit
        ax.plot(levels, np.asarray(limits), label=_name(plan, period), color=colour)
    ax.plot(levels, levels, ":", color="black", linewidth=1, label="whole stock")
    return finished(ax)


def plot_profits(result: Comparison | Simulation, *, ax: Axes | None = None) -> Figure:
    """How profit is spread over the simulated runs, with a dashed line at each policy's mean.

    Args:
        result: What `compare` or `simulate` gave.
        ax: The Matplotlib axes to draw on.
    """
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
        first = 1 if plan.engine.models.takes_any_stock(1) else 2
        return sorted({round(period) for period in np.linspace(first, last, most)})
    periods = list(given)
    if not periods or not all(1 <= period <= (plan.periods or period) for period in periods):
        raise InputError(f"periods: give some from 1 to {last}, not {periods}")
    return periods


def _slices(plan: Plan, period: int, up_to: float | None) -> list[tuple[int, Floats, Floats]]:
    """For each stock: its column, its levels, and states in which it alone runs through them."""
    states, family = (
        plan.engine.models.compiled(period, period == 1).states,
        plan.engine.horizon.family,
    )
    start = np.maximum(plan.engine.horizon.initial_stock, states.lower)
    if not len(start):
        raise InputError(f"{plan.problem.source}: one age carries no stock to plot against")
    if up_to is not None and not 0 < up_to < np.inf:
        raise InputError(f"up_to: must be a stock above 0, not {up_to}")
    opening = plan.decide()
    plenty = max(opening.order_quantity or 0.0, *start) * (
        1.25 if opening.booking_limit is None else 1
    )
    tops = np.full(len(start), up_to or plenty or states.upper.max() / 3)
    # Other states than ages need not be goods, or share a unit.
    mixed = len(start) > 1 and (plan.extra_terms or not family.prices_by_age)
    tops = states.upper if (mixed or (plan.extra_terms and not plenty)) and not up_to else tops
    slices = []
    for column, (low, high) in enumerate(zip(states.lower, tops, strict=True)):
        levels = np.linspace(low, np.ceil(high) if states.whole[column] else high, _POINTS)
        levels = np.unique(np.round(levels)) if states.whole[column] else levels
        slices.append(
            (column, levels, np.where(np.arange(len(start)) == column, levels[:, None], start))
        )
    return slices


def _name(plan: Plan, period: int) -> str:
    return f"{plan.engine.horizon.family.period_word} {period}"


def _stock_label(plan: Plan) -> str:
    if len(plan.decide().prices) < 2 or not plan.engine.horizon.family.prices_by_age:
        return "units in stock"
    return (
        "units of age 2 in stock" if len(plan.problem.ages) == 2 else "units of that age in stock"
    )
