"""The sales history behind a fitted problem, as the report shows it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sellby.amounts import amount
from sellby.problem.fit_record import AgeRecord
from sellby.problem.schema import Problem
from sellby.reporting.canvas import COLOURS, axes, finished


def history_figure(problem: Problem, index: int, records: tuple[AgeRecord, ...]) -> Figure | None:
    """One age's days of sales, and the mean demand that the problem now assumes."""
    record = records[index]
    if not record.points.price or index >= len(problem.markets):
        return None
    ax = axes(f"Sales and demand at age {index + 1}", "price", "units")
    price, units = np.array(record.points.price), np.array(record.points.units)
    sold_out = np.array(record.points.sold_out)
    for rows, name, marker, colour in (
        (~sold_out, "sales", "o", COLOURS[0]),
        (sold_out, "sold out: demand\nwas at least this", "^", COLOURS[1]),
    ):
        if rows.any():
            ax.scatter(price[rows], units[rows], 14, colour, marker=marker, alpha=0.5, label=name)
    middles = [(each.observed_min + each.observed_max) / 2 for each in records]
    newer, older = middles[max(index - 1, 0)], middles[min(index + 1, len(records) - 1)]
    prices = np.linspace(record.observed_min, record.observed_max, 60)
    means = problem.markets[index].demand.mean(prices, newer, older)
    ax.plot(prices, means, color="black", label="mean demand")
    return finished(ax)


def history_tables(record: AgeRecord) -> dict[str, Any]:
    """One age's estimates and held-out errors, each table with its header first."""
    estimates = [["estimate", "value", "standard error"]]
    for name, found in record.estimates.items():
        error = (
            "unknown" if found.standard_error is None else amount(found.standard_error, digits=3)
        )
        estimates.append([name, amount(found.value), error])
    tables = {"estimates": estimates if record.estimates else None, "held_out": None}
    if held := record.held_out:
        rivals = (
            ("this fit", held.error, held.log_loss),
            ("least squares on sales", held.least_squares_error, held.least_squares_log_loss),
            ("mean sales, blind to price", held.mean_error, held.mean_log_loss),
        )
        tables["held_out"] = [
            [f"forecast of the last {held.rows:,} rows", "error, in units", "log loss"],
            *([name, amount(error, held.error, 4), f"{loss:.3f}"] for name, error, loss in rivals),
        ]
    return tables
