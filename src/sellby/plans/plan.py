"""A solved problem, which answers for any period and stock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.components import NOTHING
from sellby.arrays import Floats
from sellby.files import PathLike
from sellby.methods.method import Result
from sellby.methods.models import Models
from sellby.modelling.horizon import Customize, Horizon
from sellby.plans import plan_file
from sellby.plans.engine import Engine
from sellby.problem.families import FAMILIES
from sellby.problem.schema import Problem

Stock = Sequence[float] | float | None


@dataclass(frozen=True)
class Decision:
    """What to do in one period at one stock, and V there.

    `order_quantity` (y) and `booking_limit` (S) are None where the period has none. `variables`
    holds every variable that is chosen before the noise by name, a user's own included.
    """

    prices: list[float]
    order_quantity: float | None
    booking_limit: float | None
    value: float
    variables: dict[str, float] = field(default_factory=dict, repr=False)

    @property
    def discount(self) -> float | None:
        """The sticker δ, as a share of the regular price, or None where the model has none."""
        return self.variables.get("discount")


@dataclass(frozen=True)
class Decisions:
    """The same for many stocks, as arrays with a row for each."""

    prices: Floats
    order_quantity: Floats | None
    booking_limit: Floats | None
    value: Floats
    variables: dict[str, Floats] = field(default_factory=dict, repr=False)

    @property
    def discount(self) -> Floats | None:
        """The sticker δ at each stock, or None where the model has none."""
        return self.variables.get("discount")

    def __getitem__(self, row: int) -> Decision:
        variables = {name: float(values[row]) for name, values in self.variables.items()}
        order, limit = variables.get("order"), variables.get("limit")
        return Decision(self.prices[row].tolist(), order, limit, float(self.value[row]), variables)


class Plan:
    """The best policy for a problem. Make it with `sellby.solve` or `sellby.load_plan`.

    Attributes:
        problem: What was solved.
        family: The name of its formulation's family, or None.
        periods: How many periods there are, or None for an infinite horizon.
        method: "direct" for one period, "exact", "grid", "lookahead", or "cuts" (with a bound).
        optimality: "global" where that is proven, "local" for the best of the local optima that
            were found, or "approximate" for a policy that is only near an optimum.
        expected_profit: Discounted; with an infinite horizon and no discount, that of a period.
        error_estimate: How far `expected_profit` may be from the truth, in money.
        upper_bound: What no policy can beat, where that is known; otherwise None.
        stopping_bound: The part of the error due to stopping value iteration, or None.
        expected_sales: Units sold from stock, in all or, with an infinite horizon, in a period.
        expected_waste: Units that expire or are left at the end, likewise.
        fill_rate: Expected sales over expected demand.
        warnings: Doubts about this answer, as sentences.
        extra_terms: Whether a user's formulation or callback may have changed the model.
        engine: For sellby's own packages. It is not public, and may change.
    """

    def __init__(self, models: Models, result: Result) -> None:
        horizon, summary = models.horizon, result.summary
        self.problem, self.family, self.periods = (
            horizon.problem,
            horizon.family.name,
            horizon.periods,
        )
        self.method, self.optimality = summary.method, summary.optimality
        self.expected_profit, self.error_estimate = summary.expected_profit, summary.error_estimate
        self.upper_bound, self.stopping_bound = summary.upper_bound, summary.stopping_bound
        self.expected_sales, self.expected_waste = summary.expected_sales, summary.expected_waste
        self.fill_rate, self.warnings = summary.fill_rate, list(summary.warnings)
        self.extra_terms = not horizon.is_built_in
        self.engine = Engine(models, result)

    def __repr__(self) -> str:
        return f"<Plan for {self.problem.source}: expected profit {self.expected_profit:.6g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        horizon, problem = self.engine.models.horizon, self.problem
        if problem.formulation not in FAMILIES:
            problem = problem.with_code(horizon.formulation.source)
        return _rebuilt, (problem, horizon.customize, self.engine.result)

    def decide(self, period: int = 1, stock: Stock = None) -> Decision:
        """The best decision, solved afresh.

        Args:
            period: Counted from 1. For markdown it is the age.
            stock: The state; without it, the opening one. For markdown a given stock is a batch
                already bought, so the answer is a price alone.
        """
        return self.decide_many(period, None if stock is None else [stock])[0]

    def decide_many(self, period: int = 1, stocks: Any = None) -> Decisions:
        """`decide` in a `period` for each row of `stocks`, much quicker than one by one."""
        choice, states = self.engine.choose(period, stocks), self.engine.place(period, stocks)[1]
        return decisions_of(
            self.engine.compiled(period, stocks), states, choice.points, choice.values
        )

    def values(self, period: int, stocks: Any) -> Floats:
        """V in a `period` at each row of `stocks`, read from its table where it has one."""
        number, states = self.engine.place(period, stocks)
        table = self.engine.decider.tables_for(number, states).get(number)
        return table(states) if table else self.decide_many(period, states).value

    def subproblem(self, period: int = 1, stock: Stock = None) -> Any:
        """The problem of a `period` and `stock` over all its scenarios, as a Pyomo ConcreteModel.

        Its variables start at the best decision. One on a ladder is fixed at its best rung, except
        on a shelf, where the model is a MILP that chooses among the allowed decisions.
        """
        return self.engine.subproblem(period, stock, self.engine.result.settings.solver == "highs")

    def save(self, path: PathLike) -> None:
        """Write the plan to `path` as versioned JSON, whole or not at all."""
        plan_file.write(path, self.engine.models.horizon, self.engine.result)


def decisions_of(
    period: CompiledPeriod, states: Floats, points: Floats, values: Floats
) -> Decisions:
    """A `period`'s `points` and `values` at rows of `states`, as its family shows them."""
    model, horizon = period.variables, period.horizon
    variables = dict(zip(model.names, points.T + 0.0, strict=False))
    variables.pop(NOTHING, None)
    prices = points[:, np.array(model.prices, dtype=int)]
    prices = horizon.family.as_shown(horizon.problem, states, variables, prices)
    return Decisions(
        prices, variables.get("order"), variables.get("limit"), values + 0.0, variables
    )


def _rebuilt(problem: Problem, customize: Customize | None, result: Result) -> Plan:
    return Plan(Models(Horizon(problem, customize)), result)
