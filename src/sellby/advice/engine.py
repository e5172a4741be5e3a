"""The only calls to the solver: problems in, and a decision or a reason out for each."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sellby
from sellby.errors import SellbyError, SellbyWarning


@dataclass(frozen=True)
class Choice:
    """What to do in one period: the units to order, the regular price and the sticker's share.

    `profit` is what the whole problem is then expected to earn.
    """

    order: float
    price: float
    discount: float
    profit: float


def choose_all(problems: Sequence[dict[str, Any]]) -> list[Choice | SellbyError]:
    """The first decision of each problem, which is given by the keys of a problem file.

    A problem of one period is solved in full, and a longer one by a look-ahead from its stock.
    """
    results: list[Choice | SellbyError] = []
    for keys in problems:
        try:
            # The solver's cautions are about its tables, and are of no use on a shop's list.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SellbyWarning)
                results.append(_choose(keys))
        except SellbyError as error:
            results.append(error)
    return results


def choose_each(problems: Sequence[dict[str, Any]]) -> list[Choice]:
    """The same for problems of one product, which all fail if one does."""
    choices = []
    for result in choose_all(problems):
        if isinstance(result, SellbyError):
            raise result
        choices.append(result)
    return choices


def _choose(keys: dict[str, Any]) -> Choice:
    problem = sellby.Problem.from_dict(keys)
    looks_ahead = keys.get("horizon", 1) > 1
    decision = sellby.decide_now(problem) if looks_ahead else sellby.solve(problem).decide()
    order, discount = decision.order_quantity or 0.0, decision.discount or 0.0
    return Choice(float(order), float(decision.prices[0]), float(discount), float(decision.value))


def warm_up(problems: Sequence[dict[str, Any]]) -> None:
    """Import the solver and compile for these problems, which takes longer than most products."""
    choose_all(problems)
