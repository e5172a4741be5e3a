"""A problem's periods, each compiled once."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sellby import limits
from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Flags, Floats
from sellby.errors import InputError, require_whole
from sellby.methods.settings import Settings
from sellby.modelling.horizon import Horizon
from sellby.optimize.recourse import stage_of
from sellby.optimize.stage import Future, Stage


class Models:
    """The compiled model of each period of a `horizon`.

    With `open_demand`, periods of a built-in family that differ only in the numbers of their demand
    share one Pyomo model, which holds those numbers as parameters. That is quicker to build, but
    proves less, since a proof of concavity reads the numbers.
    """

    def __init__(self, horizon: Horizon, open_demand: bool = False) -> None:
        self.horizon, self._open_demand = horizon, open_demand and horizon.is_built_in
        self._compiled: dict[tuple[int, bool], CompiledPeriod] = {}
        self._shared: dict[tuple[Any, ...], CompiledPeriod] = {}

    def compiled(self, number: int, opening: bool = False) -> CompiledPeriod:
        """Period `number`, as the first decision if `opening` and otherwise at any stock."""
        period = self._built(number, opening)
        period.states = replace(period.states, whole=self.whole)
        return period

    def stage(self, number: int, opening: bool, future: Future, settings: Settings) -> Stage:
        """The period's sample-average problem, with V = `future` after it."""
        return stage_of(
            self.compiled(number, opening), future, settings.design, settings.dense_search
        )

    def _built(self, number: int, opening: bool) -> CompiledPeriod:
        if (number, opening) not in self._compiled:
            try:
                period = self._like_others(number, opening)
            except InputError:
                if not self._open_demand:
                    raise
                # The model asked for the value of a number that was left open.
                self._open_demand = False
                period = self._like_others(number, opening)
            self._compiled[number, opening] = period
        return self._compiled[number, opening]

    def _like_others(self, number: int, opening: bool) -> CompiledPeriod:
        listed = self.horizon.problem.listed_in(number)
        left = {k: float(x) for k, x in listed.items() if x and "demand" in k and self._open_demand}
        kind = (
            *(None if k in left else x for k, x in listed.items()),
            number == self.horizon.periods,
        )
        period = self._shared.get((kind, opening))
        if period is None:
            period = CompiledPeriod(self.horizon, number, opening, list(left))
            if period.open.sizes:
                raise InputError(f"{period.where}: a bound follows a number that was left open")
            for serves in [opening] if period.knows_opening else [False, True]:
                self._shared |= {(kind, serves): period} if period.shareable else {}
        return period.renumbered(number, opening).with_numbers(list(left.values()))

    @cached_property
    def whole(self) -> Flags:
        """Which entries of the state are whole: those declared so, and those that cannot but be."""
        horizon, first = self.horizon, self._built(1, True)
        declared, start = first.states.whole, horizon.initial_stock
        for wrong in start[declared & (start % 1 != 0)]:
            raise InputError(f"{first.where}: a whole state starts at {wrong:g}; round it")
        counting = horizon.whole_stock or (not horizon.problem.markets and first.structure.futures)
        whole = declared | (
            np.array(first.inferred, dtype=bool) & bool(counting) & (start % 1 == 0)
        )
        later = (
            range(2 if horizon.periods else 1, horizon.length + 1) if any(whole > declared) else ()
        )
        periods = [first, *(self._built(number, False) for number in later)]
        for _ in range(len(whole)):
            whole = declared | (whole & np.all([p.stays_whole(whole) for p in periods], axis=0))
        return whole

    def takes_any_stock(self, number: int) -> bool:
        """Whether the period has a model away from the opening. A callback may need the order."""
        try:
            self.compiled(number)
        except InputError:
            if number > 1 or not self.horizon.periods:
                raise
            return False
        return True

    def place(self, period: int, stocks: Any, signed: Any = False) -> tuple[int, Floats]:
        """The period within the cycle, and the stocks as a checked array.

        An entry may be negative only where it is declared so, or is marked in `signed`.
        """
        horizon, where = self.horizon, f"{self.horizon.problem.source}: "
        period = require_whole(f"{where}period", period, 1, float("inf"))
        if period > (horizon.periods or period):
            raise InputError(f"{where}period: {period} is past the last one, {horizon.periods}")
        size = len(horizon.initial_stock)
        wanted = f"give {size} number{'s, from fresh to old' * (size != 1)}"
        if stocks is None and period > 1 and size:
            raise InputError(f"{where}stock: is needed after the first period; {wanted}")
        try:
            states = np.array([horizon.initial_stock] if stocks is None else stocks, dtype=float)
            states = states.reshape(len(states), states[0].size)
        except (ValueError, TypeError, IndexError):
            raise InputError(f"{where}stock: is not a list of numbers; {wanted}") from None
        if states.shape[1] != size:
            raise InputError(f"{where}stock: has {states.shape[1]} entries; {wanted}")
        signed = signed | (self.compiled(1, True).states.lower < 0) | (horizon.initial_stock < 0)
        for wrong in states[~(((states >= 0) | signed) & (np.abs(states) <= limits.MAGNITUDE))]:
            raise InputError(f"{where}stock: must be a finite number of at least 0, not {wrong:g}")
        for wrong in states[(states % 1 != 0) & self.whole]:
            raise InputError(f"{where}stock: comes in whole units, so {wrong:g} must be whole")
        return (period - 1) % horizon.length + 1, states
