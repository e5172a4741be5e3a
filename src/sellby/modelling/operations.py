"""The operations that a formulation needs and Pyomo lacks, as nodes of Pyomo expressions."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

from pyomo.core.expr.numeric_expr import NumericExpression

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
            mend = "use plan.subproblem(), which holds every scenario"
            raise InputError(f"{self.operator}(...) has no value in one scenario; {mend}")
        return max(result[0], 0.0)


def positive_part(expression: Any) -> Any:
    """(x)⁺ = max(x, 0)."""
    if isinstance(expression, Real):
        return max(float(expression), 0.0)
    return Operation("positive_part", [expression])


def minimum(first: Any, second: Any) -> Any:
    """The smaller of two expressions."""
    return first - positive_part(first - second)


def expectation(expression: Any) -> Any:
    """E[x], the mean over this period's noise."""
    return Operation("expectation", [expression])
