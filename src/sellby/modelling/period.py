"""What a formulation is told about its period, and how it declares state, noise and future."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from sellby.errors import InputError
from sellby.modelling import placeholders
from sellby.modelling.operations import Operation, positive_part
from sellby.problem.schema import Market, Problem
from sellby.sampling import distributions
from sellby.sampling.distributions import Distribution


@dataclass(frozen=True)
class State:
    """The range over which one entry of the state is tabulated, for `period.stock`.

    The range is where the table starts. It widens, either way, where the policy needs more.

    Args:
        lower: The least value, which may be negative, as a backlog is.
        upper: The greatest value.
        whole: Whether the entry takes whole values only, as a count or a regime does.
    """

    lower: float
    upper: float
    whole: bool = False

    def __post_init__(self) -> None:
        ends = self.lower, self.upper
        if not all(isinstance(x, Real) and math.isfinite(x) for x in ends) or ends[0] > ends[1]:
            raise InputError(f"State{ends}: give two finite numbers, the lower one first")


@dataclass
class Declared:
    """The roles that a formulation gave its components, for the engine to read.

    `inferred` marks the states given as a plain number, which are whole if they can only be so.
    `open_sizes` holds the bounds and scales that follow open numbers: which field each is, of
    which variable or entry of the state, and its expression.
    """

    knows_number: bool = False
    knows_opening: bool = False
    open_sizes: list[tuple[str, Any, Any]] = field(default_factory=list)
    stock: Any = None
    states: list[State] = field(default_factory=list)
    inferred: list[bool] = field(default_factory=list)
    noises: list[tuple[Any, Distribution]] = field(default_factory=list)
    means: list[Any] = field(default_factory=list)
    prices: Any = None
    markets: dict[int, Market] = field(default_factory=dict)
    scales: list[tuple[Any, float]] = field(default_factory=list)
    recourse: list[Any] = field(default_factory=list)
    suggestions: list[tuple[Any, Any]] = field(default_factory=list)
    futures: list[Operation] = field(default_factory=list)


class Period:
    """One period, as `build(m, period)` and callbacks see it.

    Attributes:
        problem: The problem, with this period's numbers where they differ by period.
        parameters: The formulation's PARAMETERS, overridden by the file's [parameters].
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
        self._opening, self.last, self.largest_demands = opening, last, largest_demands
        self.whole_stock, self._any_count = whole_stock, any_count
        self._declared, self._noise = Declared(), None

    @property
    def number(self) -> int:
        """The period, counted from 1. For markdown it is the batch's age."""
        self._declared.knows_number = True
        return self._number

    @property
    def opening(self) -> bool:
        """Whether this is the first decision, made at the initial stock."""
        self._declared.knows_opening = True
        return self._opening

    def stock(self, upto: Mapping[Any, float | State]) -> Any:
        """The state x, as a Param with an entry for each key.

        Args:
            upto: For each key a `State`, or a number, which stands for 0 up to that number.
        """
        declared = self._declared
        if declared.stock is not None:
            raise InputError("period.stock() may be called once a period; give it every state")
        # A table of one node could not show that stock has any worth.
        some = max((x for x in self.largest_demands if isinstance(x, Real)), default=1.0)
        declared.states = [
            x if isinstance(x, State) else State(0, self._size("top", entry, x) or some)
            for entry, x in enumerate(upto.values())
        ]
        declared.inferred = [not isinstance(x, State) for x in upto.values()]
        declared.stock = placeholders.indexed(upto)
        return declared.stock

    def prices(self, markets: Mapping[int, Market]) -> Any:
        """The prices p, as a Var whose entries are held to their ranges or ladders.

        Args:
            markets: For each key an entry of the problem's `ages` or `periods`.
        """
        if self._declared.prices is not None:
            raise InputError("period.prices() may be called once a period; give it every market")
        bounds = {
            key: (self._size("lower", key, low), self._size("upper", key, high))
            for key, (low, high) in ((key, market.price.bounds) for key, market in markets.items())
        }
        self._declared.markets = dict(markets)
        self._declared.prices = pyo.Var(list(markets), bounds=bounds)
        return self._declared.prices

    def _size(self, role: str, owner: Any, size: Any) -> Any:
        """A bound or a scale. One that follows open numbers is noted, and 1 stands in for it."""
        if not placeholders.holds_open(size):
            return size
        self._declared.open_sizes.append((role, owner, size))
        return 1.0

    def quantity(self, upto: float, whole: bool | None = None) -> Any:
        """A Var for an amount of goods, from 0 up.

        Args:
            upto: The most that could be of use. It is the variable's scale, not a bound.
            whole: Whether the amount is whole; by default, where any demand is a count.
        """
        whole = self._any_count if whole is None else whole
        variable = pyo.Var(within=pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals)
        self._declared.scales.append((variable, float(self._size("scale", variable, upto))))
        return variable

    def recourse(self, *index: Any, **options: Any) -> Any:
        """A Var that is chosen after the period's noise is seen.

        Constraints on it hold in every scenario.

        Args:
            *index: Its index sets, as for `pyomo.environ.Var`.
            **options: Its `within`, `bounds` and so on, likewise.
        """
        self._declared.recourse.append(pyo.Var(*index, **options))
        return self._declared.recourse[-1]

    def noise(self) -> Any:
        """The noise ε of one scenario: a Param with an entry for each market of `prices`."""
        if self._noise is not None:
            raise InputError("period.noise() may be called once a period; reuse its result")
        markets = self._declared.markets
        self._noise = noise = placeholders.indexed(markets)
        for key, market in markets.items():
            law = distributions.distribution_of(market.demand.noise)
            self._declared.noises.append((noise[key], law))
        return noise

    def demand(self, key: int, mean: Any) -> Any:
        """The demand D of one market in one scenario. Call `prices` and `noise` first.

        Args:
            key: The market's key in `prices`.
            mean: Its mean μ, as an expression of the prices.
        """
        if self._noise is None:
            raise InputError("call period.prices() and period.noise() before period.demand()")
        noise, draw = self._declared.markets[key].demand.noise, self._noise[key]
        kind = distributions.kind_of(noise)
        self._declared.means.append(mean)
        demand = distributions.demand_at(
            noise,
            mean,
            lambda *arguments: Operation(kind, [draw, *arguments]) if arguments else draw,
        )
        # A floor that can never act is left out, since it would hide a concave problem.
        floored = self.problem.floor_demand and kind == "additive"
        unknown = placeholders.holds_open(noise.sd + noise.cv)
        if floored and (unknown or distributions.can_be_negative(noise, *_range(mean))):
            return positive_part(demand)
        return demand

    def random(self, distribution: Any) -> Any:
        """A noise of your own, independent of every other, such as a yield or a cost.

        Args:
            distribution: A frozen SciPy distribution, continuous or discrete, taken as it is.
        """
        return self._new_noise(distributions.from_scipy(distribution))

    def count(self, mean: Any, dispersion: Any = 0.0) -> Any:
        """A Poisson or negative binomial count, independent of other noises given its arguments.

        Args:
            mean: Its mean μ, as a number or an expression.
            dispersion: d in its variance μ + d·μ². It may follow the state.
        """
        return Operation("count", [self._new_noise(distributions.COUNT), mean, dispersion])

    def binomial(self, trials: Any, chance: Any) -> Any:
        """How many of some trials succeed, such as the customers of a crowd who are of one kind.

        Args:
            trials: A whole number. It may hold states, whole variables and other counts.
            chance: The chance of each, as a number or an expression.
        """
        return Operation("binomial", [self._new_noise(distributions.BINOMIAL), chance, trials])

    def _new_noise(self, law: Distribution) -> Any:
        noises = self._declared.noises
        noises.append((placeholders.scalar(f"noise_{len(noises) + 1}"), law))
        return noises[-1][0]

    def future_value(self, next_stock: Iterable[Any]) -> Any:
        """V of the next period, or 0 in the last period.

        Where the next state has several branches, call it for each, and weight the results.

        Args:
            next_stock: The next state, in the order of `stock`.
        """
        self._declared.futures.append(Operation("future_value", list(next_stock)))
        return 0.0 if self.last else self._declared.futures[-1]

    def reserve(self, price: Any) -> Any:
        """The units whose marginal future value α·V′ exceeds `price`. For `suggest` only."""
        return 0.0 if self.last else Operation("reserve", [price / self.problem.discount])

    def suggest(self, variable: Any, value: Any) -> None:
        """Start the search for `variable` at `value`, and prefer it where nothing earns more."""
        self._declared.suggestions.append((variable, value))


def _range(mean: Any) -> tuple[float, float]:
    """Bounds on a mean demand: those of a linear one without state or noise, and otherwise none."""
    if isinstance(mean, Real):
        return float(mean), float(mean)
    if placeholders.holds_any(mean):
        return -1.0, 1e300
    if pyo.polynomial_degree(mean) not in (0, 1):
        return 0.0, 1e300
    low, high = compute_bounds_on_expr(mean)
    return max(low or 0.0, 0.0), 1e300 if high is None else high
