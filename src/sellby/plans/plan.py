"""A solved problem, which answers for any period and stock."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sellby.arrays import Floats
from sellby.files import PathLike
from sellby.methods.backward import Backward, Models
from sellby.methods.driver import Summary
from sellby.methods.forward import columns, drawn
from sellby.methods.settings import Settings
from sellby.optimize.decide import completed, decide
from sellby.optimize.solvers import Solver, solver_named
from sellby.optimize.stage import Stage
from sellby.plans import plan_file
from sellby.problem.families import FAMILIES
from sellby.values.tables import Table

Stock = Sequence[float] | float | None


@dataclass(frozen=True)
class Decision:
    """What to do in one period at one stock, and V there.

    `order_quantity` (y) and `booking_limit` (S) are None where the period has none. `variables`
    holds every variable of the model by name, a user's own included.
    """

    prices: list[float]
    order_quantity: float | None
    booking_limit: float | None
    value: float
    variables: dict[str, float] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Decisions:
    """The same for many stocks, as arrays with a row for each."""

    prices: Floats
    order_quantity: Floats | None
    booking_limit: Floats | None
    value: Floats
    variables: dict[str, Floats] = field(default_factory=dict, repr=False)

    def __getitem__(self, row: int) -> Decision:
        variables = {name: float(values[row]) for name, values in self.variables.items()}
        order, limit = variables.get("order"), variables.get("limit")
        return Decision(self.prices[row].tolist(), order, limit, float(self.value[row]), variables)


class Plan:
    """The best policy for a problem. Make it with `sellby.solve` or `sellby.load_plan`.

    Attributes:
        problem: What was solved.
        family: "markdown", "substitution" or "allocation".
        periods: How many periods there are, or None for an infinite horizon.
        method: "direct" for one period, "grid", "lookahead", or "cuts" (look-ahead with a bound).
        expected_profit: Discounted; with an infinite horizon and no discount, that of a period.
        error_estimate: How far `expected_profit` may be from the truth, in money.
        upper_bound: What no policy can beat, where cuts prove it; otherwise None.
        stopping_bound: The part of the error due to stopping value iteration, or None.
        expected_sales: Units sold from stock, in all or, with an infinite horizon, in a period.
        expected_waste: Units that expire or are left at the end, likewise.
        fill_rate: Expected sales over expected demand.
        warnings: Doubts about this answer, as sentences.
        extra_terms: Whether a user's formulation or callback may have changed the model.
    """

    def __init__(
        self, models: Models, settings: Settings, tables: dict[int, Table], summary: Summary
    ) -> None:
        horizon = models.horizon
        self.problem, self.family = horizon.problem, horizon.formulation.family
        self.periods = horizon.periods
        self.method, self.warnings = summary.method, list(summary.warnings)
        self.expected_profit, self.error_estimate = summary.expected_profit, summary.error_estimate
        self.upper_bound, self.stopping_bound = summary.upper_bound, summary.stopping_bound
        self.expected_sales, self.expected_waste = summary.expected_sales, summary.expected_waste
        self.fill_rate = summary.fill_rate
        self.extra_terms = bool(horizon.customize) or self.problem.formulation not in FAMILIES
        self._models, self._settings, self._tables, self._summary = (
            models,
            settings,
            tables,
            summary,
        )
        self._opening: Decisions | None = None
        self._longer: dict[float, dict[int, Table]] = {}

    def __repr__(self) -> str:
        return f"<Plan for {self.problem.source}: expected profit {self.expected_profit:.6g}>"

    def decide(self, period: int = 1, stock: Stock = None) -> Decision:
        """The best decision at this stock, solved afresh; with no stock, the opening decision.

        For markdown a given stock is a batch already bought, so the answer is a price alone.
        """
        return self.decide_many(period, None if stock is None else [stock])[0]

    def decide_many(self, period: int = 1, stocks: Any = None) -> Decisions:
        """`decide` for each row of `stocks`, which is much quicker than one call for each."""
        if stocks is None and period == 1 and self._opening:
            return self._opening
        stage, states = self._stage(period, stocks)
        solver = self._solver if len(states) <= 64 else solver_named("ipopt")
        best = decide(stage, states, solver)
        decisions = named(stage, best.points, best.value)
        if stocks is None and period == 1:
            self._opening = decisions
        return decisions

    def values(self, period: int, stocks: Any) -> Floats:
        """V at each row of `stocks`, read from the period's table where it has one."""
        number, states = self._models.horizon.place(period, stocks)
        table = self._tables_for(number, states).get(number)
        return table(states) if table else self.decide_many(period, states).value

    def subproblem(self, period: int = 1, stock: Stock = None) -> Any:
        """The period's problem over all its scenarios, as an ordinary Pyomo ConcreteModel.

        Its variables start at the best decision. A price on a ladder is fixed at its best rung.
        """
        return self._expanded(period, stock, linear=self._settings.solver == "highs")

    def _expanded(self, period: int, stock: Stock, linear: bool) -> Any:
        from sellby.optimize.expansion import whole_model

        stocks = None if stock is None else [stock]
        stage, states = self._stage(period, stocks)
        return whole_model(
            stage, states, points_of(stage, self.decide_many(period, stocks)), linear
        )

    def save(self, path: PathLike) -> None:
        """Write the plan as versioned JSON, whole or not at all."""
        opening = self.decide()
        saved = plan_file.Saved(self._settings, self._tables, self._summary, opening.variables)
        plan_file.write(path, self._models.horizon, saved, opening.value)

    def _step(
        self, period: int, stocks: Any, decisions: Decisions, shares: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Profit, next stocks, sales, waste and demand, by the formulation's own expressions.

        Each row meets the demand at its `shares` of the distributions, one for each market.
        """
        stage, states = self._stage(period, stocks)
        points = points_of(stage, decisions)
        points = np.broadcast_to(points, (len(shares), points.shape[1]))
        states = np.broadcast_to(states, (len(shares), states.shape[1]))
        points = completed(stage, states, points)
        today = Stage(stage.compiled, None, stage.design)
        run, program = drawn(today, shares), today.program
        sales, waste, demand, profit = columns(
            today.call(program.outcomes, points, states, run), len(shares)
        ).T
        # Whatever the objective holds beside `profit` counts at its expected value.
        expected = today.evaluate(program.expected_outcomes, points, states)
        after = columns(today.call(program.transition, points, states, run), len(shares))
        return profit + expected[:, 0] - expected[:, 4], after, sales, waste, demand

    @cached_property
    def _solver(self) -> Solver:
        return solver_named(self._settings.solver, self._settings.solver_options)

    def _stage(self, period: int, stocks: Any) -> tuple[Stage, Floats]:
        number, states = self._models.horizon.place(period, stocks)
        future = self._tables_for(number, states).get(self._models.after(number))
        opening = stocks is None and period == 1
        return self._models.stage(number, opening, future, self._settings), states

    def _tables_for(self, number: int, states: Floats) -> dict[int, Table]:
        """The tables; made again with a longer reach for stock that lies past their ends."""
        if self.method != "grid" or not states.size or number == self.periods:
            return self._tables
        tops = self._models.stage(number, False, None, self._settings).compiled.tops
        if (states <= np.maximum(tops, self._settings.reach) * (1 + 1e-9)).all():
            return self._tables
        reach = float(2 ** np.ceil(np.log2(states.max())))
        if reach not in self._longer:
            settings = replace(self._settings, reach=reach)
            backward = Backward(self._models, self._solver, settings, lambda done, total: None)
            self._longer[reach] = backward.run().tables
        return self._longer[reach]


def named(stage: Stage, points: Floats, values: Floats) -> Decisions:
    """A stage's points as decisions."""
    variables = dict(zip(stage.variables.names, points.T + 0.0, strict=True))
    prices = points[:, stage.variables.prices]
    return Decisions(
        prices, variables.get("order"), variables.get("limit"), values + 0.0, variables
    )


def points_of(stage: Stage, decisions: Decisions) -> Floats:
    """Decisions as a stage's points. A variable that they do not name is NaN."""
    names, known = stage.variables.names, decisions.variables
    points = np.full((len(decisions.prices), len(names)), np.nan)
    given = {**known, "order": decisions.order_quantity, "limit": decisions.booking_limit}
    for column, name in enumerate(names):
        if given.get(name) is not None:
            points[:, column] = given[name]
    points[:, stage.variables.prices] = decisions.prices
    return points
