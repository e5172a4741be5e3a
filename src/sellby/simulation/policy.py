"""What a policy is, and the check that its decisions are allowed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from sellby.arrays import Flags, Floats
from sellby.errors import choices
from sellby.optimize.scan import on_values
from sellby.optimize.stage import Stage, columns
from sellby.tolerances import ALLOWED_DECISION


@dataclass(frozen=True)
class Actions:
    """One period's decisions for many runs. A value that all runs share may be given once.

    Args:
        prices: A row for each run, and a column for each age on sale.
        order_quantity: y, in the periods that order.
        booking_limit: S, for allocation; None offers the whole stock.
        variables: Other variables of the model, by name. One that is left out is set to its best.
        discount: δ, the sticker of a shelf. `prices` may then be the regular price alone.
    """

    prices: Any = ()
    order_quantity: Any = None
    booking_limit: Any = None
    variables: Mapping[str, Any] = field(default_factory=dict)
    discount: Any = None


class Policy(Protocol):
    """A rule for deciding: any function or object that can be called like this."""

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        """The decisions in `period`, counted from 1, for each row of `stocks`.

        A row holds the stock of ages 2…M for substitution, and one number otherwise. A markdown
        season starts from 0, and its first decision includes the order.
        """


def points_of(stage: Stage, stocks: Floats, actions: Any, check: bool) -> Floats:
    """The `actions` at these `stocks` as the `stage`'s points, with NaN for what they leave out.

    Raises ValueError where they do not fit the model or, with `check`, are not allowed.
    """
    if not hasattr(actions, "prices"):
        raise ValueError(f"returned {type(actions).__name__}; return sellby.Actions(...)")
    variables, runs = stage.variables, len(stocks)
    names, points = variables.names, np.full((runs, len(variables)), np.nan)
    horizon, own = stage.compiled.horizon, dict(getattr(actions, "variables", {}))
    if getattr(actions, "discount", None) is not None:
        own["discount"] = actions.discount
    priced = variables.prices and all(names[column] in own for column in variables.prices)
    behind = {} if priced else horizon.family.as_variables(horizon.problem, actions.prices)
    own = behind | own
    order, limit = (getattr(actions, key, None) for key in ("order_quantity", "booking_limit"))
    if "order" not in names and order is not None and np.any(order):
        raise ValueError("order_quantity: nothing can be ordered now; leave it out")
    if "limit" not in names and limit is not None:
        raise ValueError("booking_limit: only allocation has one; leave it out")
    if "order" in names and order is None and "order" not in own:
        raise ValueError("order_quantity: is missing; this period orders fresh stock")
    for name, given in own.items():
        if name not in names:
            raise ValueError(f"variables: this period has no `{name}`; {choices(name, names)}")
        points[:, names.index(name)] = _filled(given, (runs,), name, -np.inf)
    for name, given, label in (
        ("order", order, "order_quantity"),
        ("limit", limit, "booking_limit"),
    ):
        if name in names and given is not None:
            points[:, names.index(name)] = _filled(given, (runs,), label, 0 if check else -np.inf)
    if "limit" in names and stocks.shape[1] == 1 and "limit" not in own:
        points[:, names.index("limit")] = np.fmin(points[:, names.index("limit")], stocks[:, 0])
    prices = list(variables.prices)
    shown = behind or (priced and np.shape(actions.prices)[-1:] != (len(prices),))
    if prices and ((np.size(actions.prices) and not shown) or np.isnan(points[0, prices]).any()):
        points[:, prices] = _filled(actions.prices, (runs, len(prices)), "prices", 0)
    return _allowed(stage, stocks, points) if check else points


def _filled(given: Any, shape: tuple[int, ...], label: str, least: float) -> Floats:
    try:
        array = np.asarray(given, dtype=float)
        # A column and a flat list are the same thing where a run has one number.
        if array.shape[:1] == shape[:1] and array.size == shape[0] == np.prod(shape):
            array = array.reshape(shape)
        array = np.broadcast_to(array, shape)
    except (TypeError, ValueError):
        raise ValueError(f"{label}: give numbers in an array of shape {shape}") from None
    fault = "is not a finite number" + " of at least 0" * (least == 0)
    _refuse(~np.isfinite(array) | (array < least), array, label, fault)
    return array


def _refuse(wrong: Flags, values: Floats, label: str, fault: str) -> None:
    if wrong.any():
        raise ValueError(f"{label}: {np.round(values[wrong][0], 8).tolist()} {fault}")


def _allowed(stage: Stage, stocks: Floats, points: Floats) -> Floats:
    """The points, if they keep to the variables' own values and leave no mean demand negative."""
    variables, prices = stage.variables, list(stage.variables.prices)
    nearest = np.clip(on_values(stage, points), variables.lower, variables.upper)
    for column, name in enumerate(variables.names):
        wanted, low, high = points[:, column], variables.lower[column], variables.upper[column]
        label = {"order": "order_quantity", "limit": "booking_limit"}.get(name, name)
        if variables.whole[column]:
            _refuse(wanted % 1 > 0, wanted, label, "must be whole, as demand is; round it")
        # An order or a limit may break a user's own bounds, as it may their constraints.
        if column in prices or column in variables.ladders or label == name:
            listed = column in variables.ladders or low == high
            fault = (
                f"is not {'on the ladder' if listed else 'in the range'} from {low:g} to {high:g}"
            )
            wrong = (
                np.abs(nearest[:, column] - wanted)
                > ALLOWED_DECISION * np.abs(nearest[:, column]).max()
            )
            _refuse(
                wrong,
                wanted,
                "prices" if column in prices else label,
                f"{fault}; choose one that is",
            )
            points[:, column] = np.where(np.isnan(wanted), wanted, nearest[:, column])
    _refuse(
        ~sellable(stage, stocks, points),
        points[:, prices],
        "prices",
        "make a mean demand negative; lower them",
    )
    return points


def sellable(stage: Stage, stocks: Floats, points: Floats) -> Flags:
    """For each row of `stocks` and `points`, whether every mean demand is at least zero."""
    means = columns(
        stage.call(stage.program.mean_demands, points, stocks, stage.evaluator()), len(points)
    )
    return np.asarray(~(means < -ALLOWED_DECISION * stage.amount).any(axis=1))
