"""The thesis's experiments as problems. It gives no price ranges and no discount factor.

Every range here is assumed, and so is α = 1.
"""

from collections.abc import Sequence
from typing import Any

from sellby.problem.schema import Problem


def _demand(intercept: float, slope: float, sd: float, **transfers: float) -> dict[str, Any]:
    noise = {"dist": "truncnorm", "sd": sd}
    return {"intercept": intercept, "slope": slope, "noise": noise, **transfers}


def two_ages(sd_1: float, sd_2: float, slope: float, unit_cost: float) -> Problem:
    """Tables 3.1 and 3.2."""
    fresh = {"intercept": 50, "noise": {"dist": "normal", "sd": sd_1}}
    markdowns = {"min": 1, "max": 100 / slope}
    ages = [
        {"price": 25, "shortage_cost": 12, "demand": fresh},
        {"price": markdowns, "shortage_cost": 5, "demand": _demand(100, slope, sd_2)},
    ]
    keys = {"formulation": "markdown", "unit_cost": unit_cost, "holding_cost": 1, "ages": ages}
    return Problem.from_dict(keys, source="section 3.3")


def three_ages(spreads: Sequence[float], shortage: str) -> Problem:
    """Tables 3.3 and 3.4, with each σ_i as a share of b_i."""
    rows = ((72, 6, 11.5, 6, 10), (40, 5, 7.5, 4, 6), (24, 4, 5.5, 1, 4))
    ages = [
        {
            "price": {"min": low, "max": high},
            "shortage_cost": pi,
            "demand": _demand(b, a, share * b),
        }
        for (b, a, pi, low, high), share in zip(rows, spreads, strict=True)
    ]
    keys = {"unit_cost": 2, "holding_cost": 0.2, "shortage": shortage, "ages": ages}
    return Problem.from_dict({"formulation": "markdown", **keys}, source="section 3.5")


def side_by_side(
    from_newer: float,
    from_older: float,
    slopes: Sequence[float] = (5, 5),
    step: float | None = None,
) -> Problem:
    """Tables 4.1 and 4.2, for one period that opens with 80 old units."""
    price = {"min": 1, "max": 60, "step": step}
    fresh = _demand(200, slopes[0], 20, from_older=from_older)
    old = _demand(100, slopes[1], 20, from_newer=from_newer)
    keys = {
        "formulation": "substitution",
        "shortage": "backup",
        "floor_demand": False,
        "initial_stock": [80],
        "unit_cost": 10,
        "holding_cost": 1,
        "ages": [
            {"price": price, "shortage_cost": 20, "demand": fresh},
            {"price": price, "shortage_cost": 15, "demand": old},
        ],
    }
    return Problem.from_dict(keys, source="section 4.4")


def seats(capacity: float, spreads: Sequence[float]) -> Problem:
    """Tables 5.1 and 5.2."""
    periods = [
        {"price": {"min": low, "max": 20 / slope}, "demand": _demand(20, slope, sd)}
        for low, slope, sd in zip((0.5, 5, 10), (4, 2, 1), spreads, strict=True)
    ]
    keys = {"formulation": "allocation", "capacity": capacity, "periods": periods}
    return Problem.from_dict(keys, source="section 5.4")
