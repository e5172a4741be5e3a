"""Draw the manual's pictures from real solves.

`make pictures` draws them all into docs/pictures. Give names to draw only those.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from scipy import stats

import sellby
from sellby.reporting.canvas import COLOURS, axes

ROOT = Path(__file__).parents[2]
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], COLOURS[-1]


def load(name: str) -> sellby.Problem:
    """A problem file of models/."""
    return sellby.load(ROOT / "models" / f"{name}.toml")


def figure_of(ax: Any) -> Figure:
    """The figure that holds these axes."""
    figure: Figure = ax.get_figure(root=True)
    return figure


def side_by_side(share_y: bool = False) -> Any:
    """Two axes in one wide figure."""
    return Figure(figsize=(9, 3.3), layout="constrained").subplots(1, 2, sharey=share_y)


def coming_week(ax: Any = None) -> Figure:
    """The simulated bakery's last baguette sales, and the orders advised after them."""
    till, last_day = ROOT / "data" / "simulated_till.csv", "2025-05-18"
    advice = sellby.advise(till, unit_cost="35%", shelf_life=1, days=7, as_of=last_day, workers=1)
    ahead = advice.table.query("article == 'baguette'")
    receipts = pd.read_csv(till).query(f"article == 'baguette' and date <= '{last_day}'")
    sold = receipts.groupby("date")["quantity"].sum().tail(18)
    ax = axes("Baguettes in a simulated bakery", "", "units a day", ax)
    ax.bar(pd.to_datetime(sold.index), sold, color="#b5b5b5", label="sold")
    ax.bar(pd.to_datetime(ahead["date"]), ahead["order_quantity"], color=BLUE, label="to order")
    ax.xaxis.set(major_locator=DayLocator(interval=7), major_formatter=DateFormatter("%d %b"))
    ax.margins(y=0.2)
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize=9)
    return figure_of(ax)


def overview() -> Figure:
    """One result for each of the two readers."""
    left, right = side_by_side()
    coming_week(left)
    sellby.plot_prices(sellby.solve(load("markdown")), periods=[2, 3], up_to=80, ax=right)
    right.set_title("A model's best price for ageing stock", loc="left", fontsize=11)
    right.legend(frameon=False, fontsize=9)
    return figure_of(left)


def first_model() -> Figure:
    """The starter's prices and values."""
    plan, (left, right) = sellby.solve(load("markdown")), side_by_side()
    sellby.plot_prices(plan, periods=[2, 3], up_to=80, ax=left)
    sellby.plot_values(plan, periods=[2, 3], up_to=80, ax=right)
    left.get_legend().remove()
    return figure_of(left)


def price_gap() -> Figure:
    """Substitution's prices, without and with a least gap between them."""

    def keep_a_gap(m: Any, period: sellby.Period) -> None:
        m.gap = pyo.Constraint(expr=m.price[1] - m.price[2] >= 12)

    problem, pair = load("substitution"), side_by_side(share_y=True)
    for ax, title, rule in zip(
        pair, ("As it was", "With the rule"), (None, keep_a_gap), strict=True
    ):
        sellby.plot_prices(sellby.solve(problem, customize=rule), up_to=160, ax=ax)
        ax.set_title(title, loc="left", fontsize=11)
    pair[0].get_legend().remove()
    return figure_of(pair[0])


def backlog() -> Figure:
    """The (s, S) policy that the backlog example finds."""
    stocks = np.arange(-10, 31)
    orders = sellby.solve(load("custom/backlog")).decide_many(1, stocks[:, None]).order_quantity
    assert orders is not None
    ax = axes("The best order", "stock, which is negative for a backlog", "order")
    ax.bar(stocks, orders, color=BLUE)
    last = np.flatnonzero(orders)[-1]
    words = f"from {stocks[last]} or below,\norder up to {stocks[last] + orders[last]:.0f}"
    ax.text(stocks[last] + 1.5, orders[last], words, va="top")
    return figure_of(ax)


def profits() -> Figure:
    """The spread of profit under two policies."""
    return sellby.plot_profits(sellby.compare(load("thesis-3-3-two-ages")))


def limits() -> Figure:
    """The allocation starter's booking limits."""
    return sellby.plot_limits(sellby.solve(load("allocation")), periods=[1, 2])


def scenarios() -> Figure:
    """A newsvendor's error against its closed form, by strata and by random draws."""
    price, cost, mean, sd = 5, 2, 100, 20
    demand = {"intercept": mean, "noise": {"dist": "normal", "sd": sd}}
    ages = [{"price": price, "demand": demand}]
    problem = sellby.Problem.from_dict({"formulation": "markdown", "unit_cost": cost, "ages": ages})
    truth = (price - cost) * mean - price * sd * stats.norm.pdf(stats.norm.ppf(1 - cost / price))

    def error(**options: Any) -> float:
        # These solves are coarse on purpose, and each would warn of it.
        with warnings.catch_warnings(action="ignore", category=sellby.SellbyWarning):
            return float(abs(sellby.solve(problem, **options).expected_profit / truth - 1))

    counts = [16, 32, 64, 128, 256, 512, 1024]
    drawn = [
        np.mean([error(samples=n, sampling="independent", seed=seed) for seed in range(20)])
        for n in counts
    ]
    ax = axes("Error in a newsvendor's profit", "scenarios", "error, as a share of the true profit")
    ax.loglog(counts, drawn, "o-", color=ORANGE, label="random draws, the mean of 20 seeds")
    ax.loglog(counts, [error(samples=n) for n in counts], "o-", color=BLUE, label="strata")
    ax.set_xticks(counts, [f"{n:,}" for n in counts])
    ax.minorticks_off()
    ax.legend(frameon=False, loc="lower left")
    return figure_of(ax)


def learning() -> Figure:
    """The second price of a seller who learns, and of one who does not."""
    problem: Any = load("learning")
    plan, fixed = sellby.solve(problem), sellby.solve(problem.replace(learns=False))
    sold, opening = np.arange(9), plan.decide().prices[0]
    left, exposure = problem.capacity - sold, np.exp(-problem.rate * opening)
    ax = axes(
        "The price in period 2", f"units sold in period 1, at a price of {opening:g}", "price"
    )
    learnt = plan.decide_many(2, [[x, exposure] for x in left]).prices[:, 0]
    ax.bar(sold - 0.2, learnt, 0.4, color=BLUE, label="with learning")
    kept = fixed.decide_many(2, left[:, None]).prices[:, 0]
    ax.bar(sold + 0.2, kept, 0.4, color=ORANGE, label="without")
    ax.set_xticks(sold)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure_of(ax)


def strategic() -> Figure:
    """Profit against the order, at the highest price that customers then pay."""
    problem = load("strategic")

    def profit(order: float) -> float:
        return sellby.solve(problem, customize=lambda m, _: m.order.fix(order)).expected_profit

    orders = np.linspace(20, 120, 41)
    ax = axes("Profit at the most that customers will pay", "order", "expected profit")
    ax.plot(orders, [profit(order) for order in orders], color=BLUE)
    for name in ("optimal", "equilibrium", "ignore-waiting"):
        order = sellby.named_policy(problem, name)(1, np.zeros((1, 0))).order_quantity[0]
        place = order, profit(order)
        ax.plot(*place, "o", color=ORANGE)
        ax.annotate(name, place, (7, 5), textcoords="offset points")
    ax.margins(0.1)
    return figure_of(ax)


def solve() -> Figure:
    """The steps of one solve, with what each gave for the markdown starter."""
    plan = sellby.solve(load("markdown"))
    models, result, opening = plan.engine.models, plan.engine.result, plan.decide()
    first, samples = models.compiled(1, True), result.settings.samples
    nodes = 1 + sum(len(table.axes[0]) for table in result.tables.values())
    decided = ", ".join(first.variables.names)
    steps = [
        ("Read the problem", "problem", f"markdown.toml: {plan.periods} ages"),
        ("Build each period", "modelling, formulations", f"period 1 decides {decided}"),
        (
            "Compile it",
            "algebra",
            f"{len(first.structure.steps)} operations, and their derivatives",
        ),
        ("Choose a method", "methods", f"{plan.method}, for one continuous stock"),
        (
            "Solve backwards",
            "methods, optimize, sampling, values",
            f"period 3, then 2, then 1: {nodes} stocks\nin all, each on {samples} scenarios",
        ),
        ("Check forwards", "methods", f"an error estimate of {plan.error_estimate:.2g}"),
        (
            "Return the plan",
            "plans",
            f"order {opening.order_quantity:.0f}, charge {opening.prices[0]:.2f}, "
            f"expect {plan.expected_profit:.2f}",
        ),
    ]
    figure = Figure(figsize=(8.4, 6.6))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 10), ylim=(len(steps) - 0.45, -0.55))
    ax.set_axis_off()
    arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    for row, (title, packages, outcome) in enumerate(steps):
        style = "round,pad=0,rounding_size=0.08"
        ax.add_patch(FancyBboxPatch((1.6, row - 0.34), 4, 0.68, style, fc="#e8f2f8", ec=BLUE))
        ax.text(1.8, row - 0.04, f"{row + 1}. {title}", fontsize=12, weight="bold")
        ax.text(1.8, row + 0.2, packages, fontsize=9.5, family="monospace", color=GREY)
        ax.text(5.85, row, outcome, fontsize=10.5, va="center")
        if row:
            ax.annotate("", (3.6, row - 0.34), (3.6, row - 0.66), arrowprops=arrow)
    ax.annotate("", (1.6, 4), (1.6, 5), arrowprops=arrow | {"connectionstyle": "arc3,rad=-0.6"})
    ax.text(1.15, 4.5, "again, if\nthe error\nis large", ha="right", va="center", color=GREY)
    return figure


PICTURES: dict[str, Callable[[], Figure]] = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        *(overview, coming_week, first_model, price_gap, backlog, profits, limits),
        *(scenarios, learning, strategic, solve),
    )
}


def draw(name: str, folder: Path) -> None:
    """Write the picture of this name into the folder, the same on every run."""
    with matplotlib.rc_context({"svg.hashsalt": "sellby"}):
        PICTURES[name]().savefig(folder / f"{name}.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    for wanted in sys.argv[1:] or PICTURES:
        draw(wanted, ROOT / "docs" / "pictures")
