"""The only calls to the solver: problems in, and a policy or a reason out for each."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sellby
from sellby.errors import SellbyError, SellbyWarning


@dataclass(frozen=True)
class Choice:
    """What to do in one period: the units to order, the regular price and the sticker's share."""

    order: float
    price: float
    discount: float


class Solved:
    """A solved problem, whose expected profit is `profit`."""

    def __init__(self, plan: Any) -> None:
        self._plan = plan
        self.profit = float(plan.expected_profit)

    def choose(self, period: int = 1, stock: Sequence[float] | None = None) -> Choice:
        """The best decision in a period, with this stock or else the problem's initial one."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SellbyWarning)
            decision = self._plan.decide(period, stock)
        discount = getattr(decision, "discount", None) or 0.0
        return Choice(float(decision.order_quantity), float(decision.prices[0]), float(discount))


def solve_all(problems: Sequence[dict[str, Any]]) -> list[Solved | SellbyError]:
    """Solve each problem, which is given by the keys of a problem file."""
    results: list[Solved | SellbyError] = []
    for keys in problems:
        try:
            # The solver's cautions are about its tables, and are of no use on a shop's list.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SellbyWarning)
                results.append(Solved(sellby.solve(sellby.Problem.from_dict(keys))))
        except SellbyError as error:
            results.append(error)
    return results


def solve_each(problems: Sequence[dict[str, Any]]) -> list[Solved]:
    """The same for problems of one product, which all fail if one does."""
    solved = []
    for result in solve_all(problems):
        if isinstance(result, SellbyError):
            raise result
        solved.append(result)
    return solved


def warm_up() -> None:
    """Import the solver, which takes longer than most products do."""
    _ = sellby.solve
