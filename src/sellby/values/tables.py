"""V as a table: a sum of one curve a stock, or a full grid over two stocks."""

from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from sellby.arrays import Floats
from sellby.values.curve import Curve, has_jump

_MOST_TERMS = 24


class CurveSum:
    """V(x) = level + Σ curve_i(x_i): exact for one stock, an approximation for more."""

    form: Literal["sum"] = "sum"
    terms = 1

    def __init__(self, level: float, curves: list[Curve], concave: bool) -> None:
        self.level, self.curves, self.concave = level, curves, concave
        self.axes = [curve.nodes for curve in curves]

    def __call__(self, stocks: Floats) -> Floats:
        parts = (curve.at(stock)[0] for curve, stock in zip(self.curves, stocks.T, strict=True))
        return sum(parts, np.full(len(stocks), self.level))

    @property
    def steepest(self) -> Floats:
        """The largest marginal value of each stock."""
        return np.array([curve.secants.max() for curve in self.curves])

    @cached_property
    def jumps(self) -> bool:
        """Whether V is discontinuous."""
        return any(has_jump(curve.nodes, curve.values) for curve in self.curves)

    def shifted(self, amount: float) -> Self:
        """V + amount."""
        return type(self)(self.level + amount, self.curves, self.concave)

    def to_dict(self) -> dict[str, Any]:
        """The table as a saved plan holds it."""
        values = [curve.values.tolist() for curve in self.curves]
        return _saved(self) | {"level": self.level, "values": values}


class Surface:
    """V on a grid of two stocks, factored as a mean of products u_r(x_1)·v_r(x_2).

    In that form its expectation over two independent noises needs each noise only by itself.
    """

    form: Literal["product"] = "product"

    def __init__(self, axes: list[Floats], values: Floats, concave: bool) -> None:
        self.axes, self.values, self.concave = axes, values, concave
        left, sizes, right = np.linalg.svd(values - values.mean(), full_matrices=False)
        peaks = sizes * np.abs(left).max(axis=0) * np.abs(right).max(axis=1)
        last = int(np.flatnonzero(peaks >= 1e-5 * np.ptp(values)).max(initial=0))
        kept = min(last + 1, _MOST_TERMS)
        self.terms = kept + 1
        first = np.vstack([np.full(len(left), values.mean()), (left * sizes).T[:kept]])
        second = np.vstack([np.ones(right.shape[1]), right[:kept]])
        self.curves = [Curve(axes[0], first * self.terms), Curve(axes[1], second)]

    def __call__(self, stocks: Floats) -> Floats:
        first, second = (c.at(stock)[0] for c, stock in zip(self.curves, stocks.T, strict=True))
        return (first * second).mean(axis=0)

    @property
    def steepest(self) -> Floats:
        """The largest marginal value of each stock."""
        tables = (self.values.T, self.values)
        secants = (np.diff(t) / np.diff(nodes) for t, nodes in zip(tables, self.axes, strict=True))
        return np.array([secant.max(initial=-np.inf) for secant in secants])

    @cached_property
    def jumps(self) -> bool:
        """Whether V is discontinuous."""
        return has_jump(self.axes[0], self.values.T) or has_jump(self.axes[1], self.values)

    def shifted(self, amount: float) -> Self:
        """V + amount."""
        return type(self)(self.axes, self.values + amount, self.concave)

    def to_dict(self) -> dict[str, Any]:
        """The table as a saved plan holds it."""
        return _saved(self) | {"values": self.values.tolist()}


Table = CurveSum | Surface


def _saved(table: Table) -> dict[str, Any]:
    axes = [nodes.tolist() for nodes in table.axes]
    return {"form": table.form, "concave": table.concave, "axes": axes}


def table_from_dict(saved: dict[str, Any]) -> Table:
    """The inverse of `to_dict`."""
    axes = [np.array(nodes, dtype=float) for nodes in saved["axes"]]
    if saved["form"] == "product":
        return Surface(axes, np.array(saved["values"], dtype=float), saved["concave"])
    columns = zip(axes, saved["values"], strict=True)
    curves = [Curve(nodes, np.array(values, dtype=float)) for nodes, values in columns]
    return CurveSum(saved["level"], curves, saved["concave"])
