"""The variables and constraints of a period's Pyomo model, read by an allow-list.

A component or a domain that is not listed here is refused by name. Leaving it out would solve
another model than the one that was written.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.set import SetOf
from pyomo.gdp import Disjunct, Disjunction

from sellby import limits
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.modelling.horizon import PeriodModel

_BLOCKS = (pyo.Block, Disjunct)
_ALLOWED = (
    *(pyo.Var, pyo.Param, pyo.Expression, pyo.Constraint, pyo.Objective, Disjunction, *_BLOCKS),
    *(pyo.Set, pyo.RangeSet, SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
)
_INSTEAD = {
    "Complementarity": "write a Disjunction of its two cases",
    "SOSConstraint": "write a Disjunction, or binary variables that switch the others on",
    "LogicalConstraint": "write it as a Constraint on binary variables",
    "BooleanVar": "use Var(domain=Binary)",
    "ExternalFunction": "write the function with arithmetic and Pyomo's exp, log and sqrt",
}
# Stands in where a period has nothing to decide, which spares every array an empty axis.
NOTHING = "(nothing)"


@dataclass(frozen=True)
class Variables:
    """A period's variables: those chosen before the noise, and then its recourse.

    Attributes:
        scale: The size that the formulation gave an amount, or NaN.
        ladders: For a column that may take listed values only, those values in rising order.
        prices: The columns of the prices.
        switches: The columns that say which part of a disjunction holds.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    scale: Floats
    whole: Flags
    ladders: dict[int, Floats]
    prices: tuple[int, ...]
    switches: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.names)

    def flags(self, columns: Any) -> Flags:
        """True at each of these columns."""
        flags = np.zeros(len(self), dtype=bool)
        flags[list(columns)] = True
        return flags

    @property
    def discrete(self) -> Flags:
        """Which are whole or on a ladder, and not fixed."""
        return (self.whole | self.flags(self.ladders)) & (self.lower < self.upper)

    def first(self, count: int) -> Self:
        """The first `count` variables."""
        parts = {k: getattr(self, k)[:count] for k in ("names", "lower", "upper", "scale", "whole")}
        ladders = {column: rungs for column, rungs in self.ladders.items() if column < count}
        return replace(self, **parts, ladders=ladders)


@dataclass(frozen=True)
class Row:
    """One side of a constraint: lesser ≤ greater, or both equal, where the binary `when` is 1."""

    name: str
    lesser: Any
    greater: Any
    equal: bool = False
    when: Any = None


class Components:
    """A checked model's `objective`, `rows` and `variables`; `entries` are the Pyomo variables."""

    def __init__(self, built: PeriodModel) -> None:
        self._built, model = built, built.model
        self._refuse_unknown()
        objectives = list(self._active(pyo.Objective))
        if len(objectives) != 1 or objectives[0].sense != pyo.maximize:
            fault = "the model needs a single objective to maximise"
            raise InputError(f"{built.where}: {fault}; give it one, with sense=maximize")
        self.objective, self.rows = objectives[0], list(self._constraints())
        later = {id(variable) for variable in built.declared.recourse}
        entries = list(model.component_data_objects(pyo.Var, descend_into=_BLOCKS))
        stages = [[v for v in entries if (id(v.parent_component()) in later) == n] for n in (0, 1)]
        self._ladders: dict[int, Floats] = {}
        self._scales = {id(variable): top for variable, top in built.declared.scales}
        for variable in entries:
            self._read_domain(variable)
        stages[0] = stages[0] or [_nothing()]
        self.entries, self.recourse = stages[0] + stages[1], len(stages[1])
        self.variables = self._variables()

    def _active(self, kind: Any) -> Iterator[Any]:
        return self._built.model.component_data_objects(kind, active=True, descend_into=_BLOCKS)

    def _fault(self, component: Any, fault: str, mend: str) -> InputError:
        return InputError(f"{self._built.where}: `{component.name}` {fault}; {mend}")

    def _refuse_unknown(self) -> None:
        for part in self._built.model.component_objects(active=True, descend_into=_BLOCKS):
            # Pyomo gives each disjunct a Boolean, and a list of propositions that is often empty.
            automatic = part.parent_block().ctype is Disjunct and (
                part.local_name == "indicator_var" or not len(part)
            )
            if part.ctype not in _ALLOWED and not automatic:
                kind = part.ctype.__name__
                mend = _INSTEAD.get(kind, "state it with variables, constraints and disjunctions")
                raise self._fault(part, f"is a {kind}, which sellby does not take", mend)

    def _constraints(self) -> Iterator[Row]:
        for constraint in self._active(pyo.Constraint):
            try:
                low, body, high = constraint.to_bounded_expression()
            except ValueError:
                fault = "is a range with a variable for a bound"
                raise self._fault(constraint, fault, "write each side as a constraint") from None
            low, high = (None if _is_infinite(side) else side for side in (low, high))
            name, when = constraint.name, _switch(constraint)
            both = low is not None and high is not None
            if constraint.equality:
                yield Row(name, body, high, True, when)
                continue
            if low is not None:
                yield Row(f"{name}.lower" if both else name, low, body, when=when)
            if high is not None:
                yield Row(f"{name}.upper" if both else name, body, high, when=when)
        for disjunction in self._active(Disjunction):
            chosen = sum(part.binary_indicator_var for part in disjunction.disjuncts)
            outer = _switch(disjunction)
            yield Row(disjunction.name, 1 if outer is None else outer, chosen, disjunction.xor)

    def _read_domain(self, variable: Any) -> None:
        """Note a variable's listed values, and the bounds that move with the stock."""
        if variable.fixed:
            if variable.value is None or not np.isfinite(variable.value):
                raise self._fault(variable, "is fixed at no number", "give fix() a number")
            return
        if _moves(variable._lb):
            self.rows.append(Row(f"{variable.name}.lower", variable._lb, variable))
        if _moves(variable._ub):
            self.rows.append(Row(f"{variable.name}.upper", variable, variable._ub))
        domain = variable.domain
        try:
            low, high, step = domain.get_interval()
            if step == 0 and not domain.isfinite() and len(list(domain.ranges())) == 1:
                if domain is not pyo.Any:
                    return
            elif variable.is_integer() and step == 1 and not (low or 0) % 1:
                return
            elif domain.isfinite() and 0 < len(domain) <= limits.RUNGS:
                self._ladders[id(variable)] = np.unique(np.array(list(domain), dtype=float))
                return
            elif step and low is not None and high is None:
                # The ladder ends far past any use, and choosing its top counts as unbounded.
                count = 8 * self._scales.get(id(variable), 250 * step) / step + 8
                self._ladders[id(variable)] = low + step * np.arange(min(count, limits.RUNGS))
                return
        except (TypeError, ValueError, AttributeError):
            pass
        mend = "use Reals, Integers or one of their kin, a RangeSet, or a Set of numbers"
        raise self._fault(variable, f"has the domain {domain}, which sellby does not take", mend)

    def _variables(self) -> Variables:
        declared, entries = self._built.declared, self.entries
        columns = {id(variable): column for column, variable in enumerate(entries)}
        lower, upper = np.array([_bounds(variable) for variable in entries]).T
        scale = np.array([self._scales.get(id(variable), np.nan) for variable in entries])
        ladders = {columns[key]: rungs for key, rungs in self._ladders.items()}
        for key, market in declared.markets.items():
            if market.price.rungs and len(market.price.rungs) > 1:
                column, rungs = columns[id(declared.prices[key])], np.array(market.price.rungs)
                kept = np.isclose(rungs[:, None], ladders.get(column, rungs[:1]), 1e-12, 0).any(1)
                kept = (
                    kept
                    if column in ladders
                    else (rungs % 1 == 0) | entries[column].is_continuous()
                )
                ladders[column] = rungs[kept]
        switches = [columns[id(part.binary_indicator_var)] for part in self._active(Disjunct)]
        ladders |= {column: np.array([0.0, 1.0]) for column in switches}
        for column, rungs in ladders.items():
            if not len(rungs):
                raise self._fault(entries[column], "has no rung in its domain", "widen one of them")
        whole = np.array([v.is_integer() and n not in ladders for n, v in enumerate(entries)])
        named = self._built.model.component("price") if declared.prices is None else declared.prices
        prices = [columns.get(id(p)) for p in named.values()] if isinstance(named, pyo.Var) else []
        return Variables(
            names=tuple(variable.name for variable in entries),
            lower=lower,
            upper=upper,
            scale=scale,
            whole=whole,
            ladders=dict(sorted(ladders.items())),
            prices=tuple(n for n in prices if n is not None and n < len(entries) - self.recourse),
            switches=tuple(switches),
        )


def _nothing() -> Any:
    variable = pyo.Var(bounds=(0, 0))
    variable.construct()
    variable.getname = lambda *_, **__: NOTHING
    return variable


def _switch(component: Any) -> Any:
    """The binary of the disjunct that holds the component, or None."""
    block = component.parent_block()
    while block is not None and block.ctype is not Disjunct:
        block = block.parent_block()
    return None if block is None else block.binary_indicator_var


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return variable.value, variable.value
    low, high = variable.domain.bounds()
    low = low if _moves(variable._lb) else variable.lb
    high = high if _moves(variable._ub) else variable.ub
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def _moves(bound: Any) -> bool:
    return bound is not None and not pyo.is_constant(bound)


def _is_infinite(side: Any) -> bool:
    return type(side) in native_numeric_types and abs(side) == np.inf
