"""A problem joined to its formulation: the source of every period's Pyomo model."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo

from sellby import limits
from sellby.errors import InputError
from sellby.modelling import placeholders
from sellby.modelling.loading import formulation_of, users_code
from sellby.modelling.open_numbers import left_open, split
from sellby.modelling.period import Declared, Period
from sellby.problem.families import FAMILIES
from sellby.problem.markets import largest_mean
from sellby.problem.pattern import Place
from sellby.problem.schema import Problem
from sellby.sampling.distributions import largest_demand

# A table must end past the last kink, since V goes on from there in a straight line.
_MARGIN = 1.25
Customize = Callable[[Any, Period], None]


@dataclass(frozen=True)
class PeriodModel:
    """The Pyomo model of one period and one scenario. `where` names it in messages."""

    model: Any
    declared: Declared
    where: str


class Horizon:
    """The periods of one problem.

    Attributes:
        periods: How many there are, or None where the horizon is infinite.
        length: How many differ from one another.
        is_built_in: Whether the model is a family's own, with no change by the user.
    """

    def __init__(self, problem: Problem, customize: Customize | None = None) -> None:
        self.problem, self.customize = problem, customize
        self.formulation = formulation = formulation_of(problem)
        self.family, module = formulation.family, formulation.module
        self.is_built_in = problem.formulation in FAMILIES and customize is None
        self._parameters = formulation.parameters(problem)
        with users_code(str(formulation.path), formulation.path.name):
            periods = module.periods(problem) if hasattr(module, "periods") else problem.horizon
            self.periods: int | None = None if periods == "infinite" else periods
            start = module.initial_stock(problem) if hasattr(module, "initial_stock") else []
            self.initial_stock = np.array(start, dtype=float).reshape(len(start))
            if self.periods is not None and not 1 <= self.periods <= limits.PERIODS:
                raise InputError(f"periods() must give 1 to {limits.PERIODS:,}, or None")
        self.length = self.periods or problem.cycle
        self._days = [problem.in_period(k + 1) for k in range(min(problem.cycle, self.length))]
        self._largest = tuple(
            _MARGIN
            * max(
                largest_demand(day.markets[index].demand.noise, largest_mean(day.markets, index))
                for day in self._days
            )
            for index in range(len(problem.markets))
        )
        self._any_count = problem.whole_units
        counts = (market.demand.noise.whole_units for market in problem.markets)
        self.whole_stock = self._any_count and all(counts)

    def split(self) -> tuple[Any, list[float]]:
        """What horizons must share to have the same open model, and this one's numbers for it."""
        shape, numbers = split(self.problem)
        return (shape, tuple(map(bool, self._largest))), [*numbers.values(), *self._largest]

    def opened(self) -> Self:
        """The same horizon with every number of `split` left open. It takes no lists by period."""
        other, places = copy.copy(self), list(split(self.problem)[1])
        other._days = [left_open(self.problem, places)]
        other._largest = tuple(
            largest and placeholders.open_number("largest demand", position)
            for position, largest in enumerate(self._largest, len(places))
        )
        return other

    def where(self, number: int) -> str:
        """The problem and a period, as a message names them."""
        return f"{self.problem.source}: period {number}"

    def build(self, number: int, opening: bool = False, left: Sequence[Place] = ()) -> PeriodModel:
        """Run the formulation, and then the callback, for one period.

        The numbers at the places `left` are left open; see `open_numbers`.
        """
        day = left_open(self._days[(number - 1) % len(self._days)], left)
        period = Period(
            number,
            day,
            self._parameters,
            opening=opening,
            last=number == self.periods,
            largest_demands=self._largest,
            any_count=self._any_count,
            whole_stock=self.whole_stock,
        )
        path, where = self.formulation.path, self.where(number)
        model = pyo.ConcreteModel(path.stem)
        with users_code(str(path), f"{where}: {path.name}"):
            self.formulation.module.build(model, period)
        if self.customize:
            code = getattr(self.customize, "__code__", None)
            with users_code(code.co_filename if code else "", f"{where}: the callback"):
                self.customize(model, period)
        self._check(period, f"{where}: {path.name}")
        return PeriodModel(model, period._declared, where)

    def after(self, number: int) -> int:
        """The period that follows; an infinite horizon goes round its cycle."""
        return number + 1 if self.periods else number % self.length + 1

    def _check(self, period: Period, where: str) -> None:
        declared, size = period._declared, len(self.initial_stock)
        made = [("stock", declared.stock), ("prices", declared.prices)]
        made += [("recourse", variable) for variable in declared.recourse]
        for name, component in made:
            if component is not None and component.parent_block() is None:
                raise InputError(f"{where}: must add period.{name}(...) to the model")
        if not declared.futures and not period.last:
            raise InputError(f"{where}: the objective must hold period.future_value(next_stock)")
        given = [("stock", declared.states), *(("future_value", f.args) for f in declared.futures)]
        for name, entries in given:
            if len(entries) != size:
                fault = f"period.{name}() got {len(entries)} entries, and initial_stock() {size}"
                raise InputError(f"{where}: {fault}; give them the same number")
