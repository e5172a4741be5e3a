"""One self-contained HTML page about a problem, for whoever has to act on the answer."""

import base64
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from pathlib import PurePath
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sellby import __version__
from sellby.amounts import amount
from sellby.errors import SellbyWarning
from sellby.files import PathLike, write_text
from sellby.methods.method import Progress
from sellby.plans.lookup import lookup_tables
from sellby.plans.plan import Plan
from sellby.policies.comparison import Comparison, compare
from sellby.problem.schema import Problem
from sellby.reporting import wording
from sellby.reporting.history import history_figure, history_tables
from sellby.reporting.plots import plot_limits, plot_prices, plot_profits
from sellby.simulation.simulator import RUNS
from sellby.verification.kkt import kkt


def report(
    problem: Problem | Plan,
    path: PathLike | None = None,
    *,
    runs: int = RUNS,
    seed: int = 0,
    progress: Progress | None = None,
) -> str:
    """One self-contained HTML page about a problem, as text.

    Args:
        problem: A problem, or its plan.
        path: Where to write the page too, if anywhere.
        runs: How many seasons are simulated.
        seed: Seeds the simulation, so that a run repeats exactly.
        progress: Called as `progress(done, total)`.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SellbyWarning)
        comparison = compare(problem, runs=runs, seed=seed, progress=progress)
    for doubt in caught:
        warnings.warn(doubt.message, stacklevel=2)
    plan, rivals = comparison.plan, comparison.plan.engine.horizon.family.rivals
    doubts = [str(doubt.message) for doubt in caught if doubt.category is SellbyWarning]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = (resources.files("sellby.reporting") / "page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=plan.problem.name or PurePath(plan.problem.source).stem,
        source=PurePath(plan.problem.source).name,
        version=__version__,
        runs=runs,
        seed=seed,
        recommendation=list(wording.recommendation(plan)),
        headlines=list(_headlines(comparison)),
        doubts=list(dict.fromkeys([*plan.warnings, *doubts])),
        **_prices(plan),
        gains=list(wording.gains(comparison)),
        standings=wording.standings(comparison),
        rivals={name: rival.rule for name, rival in rivals.items() if name in comparison.policies},
        remarks=list(wording.remarks(comparison)),
        **_spread(comparison),
        fit=plan.problem.fit,
        histories=list(_histories(plan.problem)),
        kkt=kkt(plan),
        optimality=wording.OPTIMALITY[plan.optimality],
        accuracy=amount(plan.error_estimate, digits=2),
    )
    if path is not None:
        write_text(path, page)
    return page


def _headlines(comparison: Comparison) -> Iterator[tuple[str, str]]:
    plan, optimal = comparison.plan, comparison.policies["optimal"]
    yield amount(plan.expected_profit), f"expected {wording.measure(plan)}"
    if "static" in comparison.policies:
        gain, share = wording.gain_over(comparison, "static")
        shown = wording.percent(share) if share else amount(gain, digits=3)
        yield shown, "gain over the best static prices"
    if rule := wording.best_rule(comparison):
        gain, share = wording.gain_over(comparison, rule)
        yield wording.percent(share) if share else amount(gain, digits=3), "gain over the best rule"
    lost = plan.engine.horizon.family.waste_word
    if not (handled := optimal.sales + optimal.waste) and plan.extra_terms:
        return
    part = f" ({optimal.waste / handled:.1%} of the stock)" if handled > 0 else ""
    units = f"units {lost}{'' if plan.periods else ' a period'}{part}"
    yield amount(optimal.waste, digits=3), units
    yield f"{optimal.fill_rate:.1%}", "of demand met from stock"


def _prices(plan: Plan) -> dict[str, Any]:
    tables = {
        table.title: [table.headers, *wording.table_cells(table)] for table in lookup_tables(plan)
    }
    engine, opening = plan.engine, plan.decide()
    stocked = len(engine.horizon.initial_stock) and engine.models.takes_any_stock(
        engine.horizon.length
    )
    limited = stocked and opening.booking_limit is not None
    # A shelf's tables say all that a picture of its one or two prices could.
    priced = len(opening.prices) == len(engine.models.compiled(1, True).variables.prices) > 0
    return {
        "valued": any("value" in rows[0] for rows in tables.values()),
        "price_picture": _picture(plot_prices(plan)) if stocked and priced else None,
        "limit_picture": _picture(plot_limits(plan)) if limited else None,
        "price_tables": tables,
        "averaged": not plan.periods and plan.problem.discount == 1,
    }


def _spread(comparison: Comparison) -> dict[str, Any]:
    plan, profits = comparison.plan, comparison.policies["optimal"].profits
    size = float(np.abs(profits).mean()) or 1.0
    low, middle, high = (amount(x, size, 4) for x in np.quantile(profits, [0.05, 0.5, 0.95]))
    subject, losing = wording.measure(plan), np.count_nonzero(profits < -1e-9 * size)
    sentences = [
        f"In nine runs of ten the {subject} lies between {low} and {high}; the median is {middle}.",
        f"Of {len(profits):,} runs, {f'{losing:,}' if losing else 'none'} lost money.",
    ]
    if not plan.periods:
        sentences.append("A run here is a long stretch of periods; single periods vary more.")
    shown = {n: s for n, s in comparison.policies.items() if n in ("optimal", "static")}
    picture = _picture(plot_profits(replace(comparison, policies=shown)))
    return {"spread": sentences, "spread_picture": picture}


def _histories(problem: Problem) -> Iterator[dict[str, Any]]:
    records = problem.fit.ages if problem.fit else ()
    for index, record in enumerate(records):
        figure = history_figure(problem, index, records)
        yield {"picture": figure and _picture(figure), **history_tables(record)}


def _picture(figure: Figure) -> str:
    """The figure as an address that holds it, the same on every run."""
    drawing = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "sellby", "svg.fonttype": "path"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
