"""Solve a problem at every combination of some of its numbers, into one tidy table."""

import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from sellby import limits
from sellby.errors import InputError, SellbyError, SellbyWarning
from sellby.methods.method import Progress
from sellby.modelling.loading import family_of
from sellby.plans.plan import Plan
from sellby.policies.comparison import Entrants, compare, entrants_of
from sellby.policies.contest import Contest
from sellby.problem.schema import Problem
from sellby.simulation.simulator import RUNS, check_sampling


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]],
    *,
    policies: Entrants | None = None,
    runs: int = RUNS,
    seed: int = 0,
    solver: str | None = None,
    samples: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Solve every combination of some values, into a table with a row for each.

    Its columns are the varied fields, then the optimal profit and opening decision. A combination
    whose solve fails keeps its row, with the reason in a column `error`.

    Args:
        problem: What is varied.
        vary: The values of each field, such as `{"ages[2].demand.slope": [4, 5, 6]}`.
        policies: If given, each gets a row of its own, as in `Comparison.table`.
        runs: How many seasons are simulated for each policy.
        seed: Seeds the solves and the simulations.
        solver: As for `solve`.
        samples: As for `solve`.
        progress: Called as `progress(done, total)`.
    """
    check_sampling(runs, seed)
    points = _combinations(vary)
    # Every combination is checked before the first is solved.
    variants = [_variant(problem, point) for point in points]
    entrants = None if policies is None else entrants_of(Contest(problem), policies)
    options: dict[str, Any] = {"seed": seed, "solver": solver, "samples": samples}
    rows: list[dict[str, Any]] = []
    for done, (point, variant) in enumerate(zip(points, variants, strict=True), 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SellbyWarning)
            try:
                if entrants is None:
                    rows.append(point | _answer(Contest(variant, **options).plan))
                else:
                    table = compare(variant, entrants, runs=runs, **options).table()
                    rows += [point | row for row in table.to_dict("records")]
            except SellbyError as failure:
                # A refusal at the very start is of the options, and no work is lost by it.
                if isinstance(failure, InputError) and not rows:
                    raise
                rows.append(point | {"error": str(failure)})
                warnings.warn(str(failure), SellbyWarning, stacklevel=1)
        for warning in caught:
            warnings.warn(f"{warning.message} ({_spelt(point)})", warning.category, stacklevel=2)
        if progress:
            progress(done, len(points))
    table = pd.DataFrame(rows)
    return table[sorted(table.columns, key=lambda column: column == "error")]


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('vary: give at least one field, as in {"unit_cost": [8, 10, 12]}')
    columns = {}
    for path, values in vary.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        columns[path] = list(itertools.islice(values, limits.SWEEP + 1)) if listed else []
        if not columns[path]:
            raise InputError(f"vary: {path}: give a list of at least one value")
    if math.prod(map(len, columns.values())) > limits.SWEEP:
        raise InputError(f"vary: the limit is {limits.SWEEP:,} combinations; give fewer values")
    return [dict(zip(columns, row, strict=True)) for row in itertools.product(*columns.values())]


def _variant(problem: Problem, point: dict[str, Any]) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"a sweep needs a Problem, not {type(problem).__name__}")
    try:
        variant = problem.replace(point)
        family_of(variant)
    except InputError as fault:
        raise InputError(f"{fault} ({_spelt(point)})") from None
    return variant


def _spelt(point: dict[str, Any]) -> str:
    return "with " + ", ".join(f"{path} = {value}" for path, value in point.items())


def _answer(plan: Plan) -> dict[str, Any]:
    opening = plan.decide()
    row = {
        "expected_profit": plan.expected_profit,
        "error_estimate": plan.error_estimate,
        "order_quantity": opening.order_quantity,
        "booking_limit": opening.booking_limit,
        **{f"price_{age}": price for age, price in enumerate(opening.prices, 1)},
        "expected_sales": plan.expected_sales,
        "expected_waste": plan.expected_waste,
        "fill_rate": plan.fill_rate,
    }
    return {column: value for column, value in row.items() if value is not None}
