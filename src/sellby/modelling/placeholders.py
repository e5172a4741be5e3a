"""Params that stand for a state, a noise, or a number that is left open.

A period's model is built once and solved at every stock and scenario, so these have no one value.
Asking for it raises an error, where an ordinary Param would answer 0.
"""

import inspect
import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.param import ParamData, ScalarParam

from sellby.errors import InputError


def _value(placeholder: Any) -> float:
    """NaN where Pyomo only prints, or sets a variable's start. The tape refuses NaN."""
    frame, callers = inspect.currentframe(), set()
    while frame := frame and frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("pyomo."):
            callers.add((module.rpartition(".")[2], frame.f_code.co_name))
        elif callers:
            break
    printing = any(name in ("pprint", "display") for _, name in callers)
    if printing or (("var", "set_value") in callers and ("var", "fix") not in callers):
        return math.nan
    fault = f"takes the value of `{placeholder.name}`, which stands for every stock or scenario"
    mend = "use it in an expression, as in Constraint(expr=m.order == 60 + m.stock[2])"
    raise InputError(f"{fault}; {mend}, and not in value(), fix(), an `if` or a Param")


class _Entry(ParamData):
    __slots__ = ()

    def __call__(self, exception: Any = True) -> float:
        return _value(self)


class _Scalar(ScalarParam):
    def __call__(self, exception: Any = True) -> float:
        return _value(self)


class OpenNumber(_Scalar):
    """A number of the problem that is not zero; `position` is its place among those left open."""

    position: int

    def __bool__(self) -> bool:
        return True


def indexed(keys: Iterable[Any]) -> Any:
    """A Param with a placeholder for each key."""
    param = pyo.Param(list(keys), initialize=0.0, mutable=True)
    param.construct()
    for entry in param.values():
        entry.__class__ = _Entry
    return param


def scalar(name: str) -> Any:
    """One placeholder, which has `name` unless it is added to a model under another."""
    param = pyo.Param(initialize=0.0, mutable=True, name=name)
    param.construct()
    param.__class__ = _Scalar
    return param


def open_number(name: str, position: int) -> Any:
    """One `OpenNumber`."""
    param = scalar(name)
    param.__class__, param.position = OpenNumber, position
    return param


def is_placeholder(node: Any) -> bool:
    """Whether the node of an expression is a state, a noise or an open number."""
    return isinstance(node, _Entry | _Scalar)


def holds_any(node: Any) -> bool:
    """Whether a placeholder stands anywhere in the expression."""
    # Pyomo's own search shares one visitor, which an interrupt would leave broken for good.
    return is_placeholder(node) or any(map(holds_any, getattr(node, "args", ())))


def holds_open(node: Any) -> bool:
    """Whether a number that was left open stands anywhere in the expression."""
    return isinstance(node, OpenNumber) or any(map(holds_open, getattr(node, "args", ())))
