"""What a formulation is told about its period, and how it declares state, noise and future."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.visitor import identify_mutable_parameters

from sellby.errors import InputError
from sellby.modelling.operations import Operation, positive_part
from sellby.problem.demand import Noise
from sellby.problem.schema import Market, Problem
from sellby.sampling import distributions


class Declared:
    """The roles that a formulation gave its components, for the engine to read."""

    def __init__(self) -> None:
        self.knows_number = False
        self.stock: Any = None
        self.stock_tops: list[float] = []
        self.noise: Any = None
        self.noises: list[Noise] = []
        self.means: list[Any] = []
        self.prices: Any = None
        self.markets: dict[int, Market] = {}
        self.quantity_tops: list[tuple[Any, float]] = []
        self.suggestions: list[tuple[Any, Any]] = []
        self.next_stock: list[Any] | None = None


class Period:
    """One period, as `build(m, period)` and callbacks see it.

    Attributes:
        problem: The problem, with this period's numbers where they differ by period.
        parameters: The formulation's PARAMETERS, overridden by the file's [parameters].
        opening: Whether this is the first decision, made at the initial stock.
        last: Whether nothing follows.
        largest_demands: For each age or period of the file, a demand all but never exceeded.
        whole_stock: Whether every demand is a count, so that stock stays whole.
    """

    def __init__(
        self,
        number: int,
        problem: Problem,
        parameters: Mapping[str, Any],
        *,
        opening: bool,
        last: bool,
        largest_demands: tuple[float, ...],
        any_count: bool,
        whole_stock: bool,
    ) -> None:
        self._number, self.problem, self.parameters = number, problem, parameters
        self.opening, self.last, self.largest_demands = opening, last, largest_demands
        self.whole_stock, self._any_count = whole_stock, any_count
        self._declared = Declared()

    @property
    def number(self) -> int:
        """The period, counted from 1. For markdown it is the batch's age."""
        self._declared.knows_number = True
        return self._number

    def stock(self, upto: Mapping[int, float]) -> Any:
        """The state x: a Param with an entry for each key, tabulated from 0 up to its value."""
        # A table of one node could not show that stock has any worth.
        self._declared.stock_tops = [
            float(top or max(self.largest_demands)) for top in upto.values()
        ]
        self._declared.stock = pyo.Param(list(upto), initialize=0.0, mutable=True)
        return self._declared.stock

    def prices(self, markets: Mapping[int, Market]) -> Any:
        """The prices p: a Var with an entry for each market, held to its range or its ladder."""
        bounds = {key: market.price.bounds for key, market in markets.items()}
        self._declared.markets = dict(markets)
        self._declared.prices = pyo.Var(list(markets), bounds=bounds)
        return self._declared.prices

    def quantity(self, upto: float, whole: bool | None = None) -> Any:
        """A Var for an amount of goods. `upto` is its scale, not a bound.

        By default it is whole where any demand is a count.
        """
        whole = self._any_count if whole is None else whole
        variable = pyo.Var(within=pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals)
        self._declared.quantity_tops.append((variable, float(upto)))
        return variable

    def noise(self) -> Any:
        """The noise ε of one scenario: a Param with an entry for each market of `prices`."""
        declared = self._declared
        declared.noises = [market.demand.noise for market in declared.markets.values()]
        declared.noise = pyo.Param(list(declared.markets), initialize=0.0, mutable=True)
        return declared.noise

    def demand(self, key: int, mean: Any) -> Any:
        """The demand D of one market in one scenario, given its mean μ."""
        market, draw = self._declared.markets[key], self._declared.noise[key]
        noise = market.demand.noise
        self._declared.means.append(mean)
        spread = distributions.spread(noise, mean)
        match distributions.kind_of(noise):
            case "count":
                return Operation("count", [draw, mean])
            case "skewed":
                share = spread / (spread + mean) if noise.sd else noise.cv / (noise.cv + 1)
                return mean * Operation("skewed", [draw, share])
        demand = mean + spread * draw
        # A floor that can never act is left out, since it would hide a concave problem.
        if self.problem.floor_demand and distributions.can_be_negative(noise, *_range(mean)):
            return positive_part(demand)
        return demand

    def future_value(self, next_stock: Iterable[Any]) -> Any:
        """V of the next period at `next_stock`, in the order of `stock`; 0 in the last period."""
        if self._declared.next_stock is not None:
            raise InputError("future_value() may be called once a period; reuse its result")
        self._declared.next_stock = list(next_stock)
        return 0.0 if self.last else Operation("future_value", self._declared.next_stock)

    def reserve(self, price: Any) -> Any:
        """The units whose marginal future value α·V′ exceeds `price`. For `suggest` only."""
        return 0.0 if self.last else Operation("reserve", [price / self.problem.discount])

    def suggest(self, variable: Any, value: Any) -> None:
        """Start the search for `variable` at `value`, and prefer it where nothing earns more."""
        self._declared.suggestions.append((variable, value))


def _range(mean: Any) -> tuple[float, float]:
    """Bounds on a mean demand: those of a linear one without stock, and otherwise none."""
    stocked = next(identify_mutable_parameters(mean), None) is not None
    if stocked or pyo.polynomial_degree(mean) not in (0, 1):
        return 0.0, 1e300
    low, high = compute_bounds_on_expr(mean)
    return max(low or 0.0, 0.0), 1e300 if high is None else high
