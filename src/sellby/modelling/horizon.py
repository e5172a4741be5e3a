"""A problem joined to its formulation: the source of every period's Pyomo model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby import limits
from sellby.arrays import Floats
from sellby.errors import InputError, require_whole
from sellby.modelling.loading import formulation_of, users_code
from sellby.modelling.period import Declared, Period
from sellby.problem.families import largest_mean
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
    """The periods of one problem. `periods` is None where the horizon is infinite."""

    def __init__(self, problem: Problem, customize: Customize | None = None) -> None:
        self.problem, self.customize = problem, customize
        self.formulation = formulation = formulation_of(problem)
        self._parameters = formulation.parameters(problem)
        with users_code(str(formulation.path), formulation.path.name):
            self.periods: int | None = formulation.module.periods(problem)
            self.initial_stock = np.array(formulation.module.initial_stock(problem), dtype=float)
            if self.periods is not None and not 1 <= self.periods <= limits.PERIODS:
                raise InputError(f"periods() must give 1 to {limits.PERIODS:,}, or None")
        # How many periods differ from one another.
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
        self.whole_stock = all(market.demand.noise.whole_units for market in problem.markets)

    def where(self, number: int) -> str:
        """The problem and a period, as a message names them."""
        return f"{self.problem.source}: period {number}"

    def build(self, number: int, opening: bool = False) -> PeriodModel:
        """Run the formulation, and then the callback, for one period."""
        period = Period(
            number,
            self._days[(number - 1) % len(self._days)],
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

    def place(self, period: int, stocks: Any) -> tuple[int, Floats]:
        """The period within the cycle, and the stocks as a checked array."""
        where = f"{self.problem.source}: "
        period = require_whole(f"{where}period", period, 1, float("inf"))
        if period > (self.periods or period):
            raise InputError(f"{where}period: {period} is past the last one, {self.periods}")
        size = len(self.initial_stock)
        wanted = f"give {size} number{'s, from fresh to old' * (size != 1)}"
        if stocks is None and period > 1 and size:
            raise InputError(f"{where}stock: is needed after the first period; {wanted}")
        try:
            states = np.array([self.initial_stock] if stocks is None else stocks, dtype=float)
            states = states.reshape(len(states), states[0].size)
        except (ValueError, TypeError, IndexError):
            raise InputError(f"{where}stock: is not a list of numbers; {wanted}") from None
        if states.shape[1] != size:
            raise InputError(f"{where}stock: has {states.shape[1]} entries; {wanted}")
        for wrong in states[~((states >= 0) & (states <= limits.MAGNITUDE))]:
            raise InputError(f"{where}stock: must be a finite number of at least 0, not {wrong:g}")
        for wrong in states[states % 1 != 0] if self.whole_stock else ():
            raise InputError(f"{where}stock: demand is in whole units, so {wrong:g} must be whole")
        return (period - 1) % self.length + 1, states

    def _check(self, period: Period, where: str) -> None:
        declared, size = period._declared, len(self.initial_stock)
        for name, component in (("stock", declared.stock), ("prices", declared.prices)):
            if component is None or component.parent_block() is None:
                raise InputError(f"{where}: must add period.{name}(...) to the model")
        if declared.next_stock is None and not period.last:
            raise InputError(f"{where}: the objective must hold period.future_value(next_stock)")
        for name, entries in (
            ("stock", declared.stock_tops),
            ("future_value", declared.next_stock),
        ):
            if entries is not None and len(entries) != size:
                fault = f"period.{name}() got {len(entries)} entries, and initial_stock() {size}"
                raise InputError(f"{where}: {fault}; give them the same number")
