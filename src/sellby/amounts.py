"""Numbers as a person would write them down. JSON keeps the exact figures."""

import math


def amount(number: float, like: float | None = None, digits: int = 5) -> str:
    """A number with the decimals that give `like`, or else itself, about `digits` figures."""
    size = abs(like or number)
    decimals = min(max(digits - 1 - math.floor(math.log10(size)), 0), 12) if size else 0
    text = f"{round(number, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and like is None else text


def units(quantity: float) -> str:
    """An amount of goods: whole from 10 up, and to two figures below that."""
    return amount(quantity, digits=2)


def money(price: float) -> str:
    """A price in hundredths. A tiny one keeps three figures, and a rung is given in full."""
    if price == float(f"{price:.6g}") and price != round(price, 2):
        return amount(price, digits=8)
    if 0 < abs(price) < 0.1:
        return amount(price, digits=3)
    return f"{price:,.0f}" if price == round(price) else f"{price:,.2f}"
