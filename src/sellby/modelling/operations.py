"""The operations that a formulation needs and Pyomo lacks, as nodes of Pyomo expressions."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import NumericExpression
from pyomo.core.expr.relational_expr import InequalityExpression, RangedExpression

from sellby.errors import InputError


class Operation(NumericExpression):
    """A named function of Pyomo expressions, which each solver route gives its own meaning."""

    __slots__ = ("operands", "operator")
    PRECEDENCE = None

    def __init__(self, operator: str, args: Sequence[Any]) -> None:
        self.operator, self.operands = operator, tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self.operands

    _args_ = args

    def nargs(self) -> int:
        return len(self.operands)

    def getname(self, *_: Any, **__: Any) -> str:
        return self.operator

    def create_node_with_local_data(self, args: Sequence[Any], classtype: Any = None) -> Any:
        return Operation(self.operator, args)

    def _to_string(self, values: Sequence[str], verbose: bool, smap: Any) -> str:
        return f"{self.operator}({', '.join(values)})"

    def _apply_operation(self, result: Sequence[float]) -> float:
        if self.operator != "positive_part":
            mend = "leave it in an expression, or use plan.subproblem(), which holds every scenario"
            raise InputError(f"{self.operator}(...) has no value in one scenario; {mend}")
        return max(result[0], 0.0)


def positive_part(expression: Any) -> Any:
    """(x)⁺ = max(x, 0), for a number or a Pyomo `expression`."""
    if isinstance(expression, Real):
        return max(float(expression), 0.0)
    return Operation("positive_part", [expression])


def minimum(first: Any, second: Any) -> Any:
    """The smaller of `first` and `second`, which are numbers or Pyomo expressions."""
    return first - positive_part(first - second)


def expectation(expression: Any) -> Any:
    """E[x], the mean of a Pyomo `expression` over this period's noise."""
    return Operation("expectation", [expression])


def probability(inequality: Any) -> Any:
    """The chance that an inequality holds, for use wherever `expectation` is.

    Args:
        inequality: Such as `m.demand[1] <= m.order`, or Pyomo's `inequality(a, x, b)`.
    """
    if isinstance(inequality, bool | np.bool_):
        return float(inequality)
    if not isinstance(inequality, InequalityExpression | RangedExpression):
        raise InputError("probability() takes an inequality; write a <= b, or a < b")
    sides, holds = inequality.args, []
    for (lesser, greater), strict in zip(pairwise(sides), np.ravel(inequality.strict), strict=True):
        # `step(x)` is 1 where x ≥ 0, and 0 elsewhere.
        step = Operation("step", [lesser - greater if strict else greater - lesser])
        holds.append(1 - step if strict else step)
    return expectation(holds[0] if len(holds) == 1 else holds[0] * holds[1])
