"""The keys of a shelf's problem file."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sellby import limits
from sellby.arrays import Flags, Floats
from sellby.problem.demand import Demand
from sellby.problem.fields import KeyProblem, NonNegative, Number, Positive, Table
from sellby.problem.price import PriceField
from sellby.problem.schema import Market, Problem


class Sticker(Table):
    """Markdowns on the last `days` periods of life.

    Of the customers who want the freshest unit, a share `switch`·δ take a stickered one instead,
    and the crowd grows by a share `extra`·δ, who buy stickered units only.
    """

    days: Annotated[int, Field(strict=True, ge=1)]
    discounts: Annotated[tuple[Number, ...], Field(min_length=1, max_length=100)]
    switch: NonNegative = 0.0
    extra: NonNegative = 0.0

    @field_validator("discounts")
    @classmethod
    def _shares(cls, discounts: tuple[float, ...]) -> tuple[float, ...]:
        for discount in discounts:
            if not 0 <= discount <= 1:
                raise ValueError(
                    f"{discount:g} is not a share of the price; for 30% off, write 0.3"
                )
        return tuple(sorted(set(discounts)))


_NO_STICKER = Sticker.model_construct(days=0, discounts=(0.0,))


class Shelf(Problem):
    """One product on a shop's shelf. docs/shelf.md explains each key."""

    shelf_life: Annotated[int, Field(strict=True, ge=1, le=limits.SHELF_LIFE)]
    oldest_first: Annotated[NonNegative, Field(le=1)]
    price: PriceField
    demand: Demand
    lead_time: Annotated[int, Field(strict=True, ge=0, le=limits.LEAD_TIME)] = 0
    order_cost: NonNegative = 0.0
    case_size: Positive | None = None
    min_order: NonNegative = 0.0
    max_order: NonNegative | None = None
    order_days: Annotated[bool, Field(strict=True)] = True
    shortage_cost: NonNegative = 0.0
    sticker: Sticker = _NO_STICKER
    horizon: int | Literal["infinite"] = "infinite"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sticker.days > self.shelf_life:
            fault = f"is {self.sticker.days}, more than the shelf life of {self.shelf_life}"
            raise KeyProblem("sticker.days", f"{fault}; lower it")
        if self.whole_units and (self.case_size or 1) % 1:
            raise KeyProblem("case_size", "must be whole, because demand is in whole units")
        if self.max_order and self.smallest_order > self.max_order * (1 + 1e-12):
            fault = f"is {self.max_order:g}, and the smallest order is {self.smallest_order:g}"
            raise KeyProblem("max_order", f"{fault}; raise it, or lower min_order or case_size")
        if "initial_stock" in self.model_fields_set and len(self.initial_stock) != len(
            self.state_keys
        ):
            fault = f"has {len(self.initial_stock)} entries; give {len(self.state_keys)}"
            raise KeyProblem("initial_stock", f"{fault}: {self.state_order}")
        return self

    @cached_property
    def markets(self) -> tuple[Market, ...]:
        """The one crowd of customers."""
        return (Market.model_construct(price=self.price, demand=self.demand),)

    @property
    def state_keys(self) -> list[int | str]:
        """The state's entries: ages from the freshest, and then "due_1", "due_2"… periods away."""
        ages = range(1 if self.lead_time else 2, self.shelf_life + 1)
        return [*ages, *(f"due_{periods}" for periods in range(1, self.lead_time))]

    @property
    def state_order(self) -> str:
        """What the state's entries are, in words."""
        if not self.state_keys:
            return "nothing is kept from one period to the next"
        first, life, due = self.state_keys[0], self.shelf_life, self.lead_time - 1
        ages = (
            f"the stock of age {life}" if first == life else f"the stock of ages {first} to {life}"
        )
        coming = (
            "the order on its way" if due == 1 else f"the {due} orders on their way, soonest first"
        )
        return f"{ages}, and then {coming}" if due > 0 else ages

    @property
    def days(self) -> list[Self]:
        """The problem of each period, until the lists repeat or the horizon ends."""
        periods = limits.PERIODS if self.horizon == "infinite" else self.horizon
        return [self.in_period(period + 1) for period in range(min(self.cycle, periods))]

    @property
    def stickered(self) -> Flags:
        """For each age, whether it may have a sticker."""
        return np.arange(self.shelf_life) >= self.shelf_life - self.sticker.days

    def on_hand(self, states: Floats, orders: Floats) -> Floats:
        """The stock by age that customers find, for rows of `states` and their `orders`."""
        return (states if self.lead_time else np.column_stack([orders, states]))[
            :, : self.shelf_life
        ]

    @property
    def case(self) -> float:
        """The step between one order and the next larger, or 0 where any amount may be ordered."""
        return self.case_size or float(self.whole_units)

    @property
    def in_cases(self) -> bool:
        """Whether the case rules out any order that the units would allow."""
        return self.case != float(self.whole_units)

    @property
    def smallest_order(self) -> float:
        """The smallest order above zero."""
        if not self.case:
            return self.min_order
        return self.case * max(math.ceil(self.min_order / self.case - 1e-9), 1)

    @property
    def order_limit(self) -> float:
        """The largest order that can be listed."""
        if self.in_cases:
            return self.case * (limits.RUNGS - 1)
        return limits.WHOLE_ORDER if self.whole_units else math.inf

    def largest_order(self, largest_demand: float) -> float:
        """The most that may be ordered, or else the most that a shelf life's customers could buy.

        Args:
            largest_demand: A period's regular demand that is all but never exceeded.
        """
        crowd = largest_demand * (1 + self.sticker.extra * self.sticker.discounts[-1])
        most = max(self.shelf_life * crowd + self.case, self.smallest_order)
        # Salvage can make a unit worth buying that nobody wants.
        sought = self.salvage_value > self.unit_cost
        if self.max_order is not None and (self.max_order < most or sought):
            most = self.max_order
        most = min(most, self.order_limit)
        return self.case * math.floor(most / self.case + 1e-9) if self.case else most
