"""The columns of a catalogue, and where each stands in a problem file."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from sellby.tabular.keys import is_key
from sellby.tabular.names import fold, label, stem

# A product's own columns, with the key that each has in a problem file.
PRODUCT_KEYS = {
    **{name: name for name in ("formulation", "unit_cost", "holding_cost", "salvage_value")},
    **{name: name for name in ("shortage", "floor_demand", "horizon", "capacity")},
    # In a shop's table, a column called `discount` is a price cut.
    "discount_factor": "discount",
}
ABOUT_PRODUCT = ("problem", "skip", "note")
# The columns of an age, with the path of each within that age's table.
AGE_KEYS = {
    "price": ("price",),
    **{f"price_{name}": ("price", name) for name in ("min", "max", "step")},
    "shortage_cost": ("shortage_cost",),
    **{name: ("demand", name) for name in ("form", "intercept", "slope", "from_newer")},
    **{name: ("demand", name) for name in ("from_older", "scale", "rate", "elasticity")},
    **{name: ("demand", name) for name in ("market", "midpoint", "spread")},
    "noise": ("demand", "noise", "dist"),
    **{name: ("demand", "noise", name) for name in ("sd", "cv", "dispersion")},
}
# Columns that only some families have, with the path of each. To any other product they are labels.
FAMILY_KEYS = {
    **{name: (name,) for name in ("shelf_life", "lead_time", "oldest_first", "order_cost")},
    **{name: (name,) for name in ("case_size", "min_order", "max_order", "order_days")},
    **{f"sticker_{name}": ("sticker", name) for name in ("days", "discounts", "switch", "extra")},
    # The orders on their way, soonest first.
    "on_order": ("initial_stock",),
}
ABOUT_AGE = ("observed_min", "observed_max", "stock")

_MOST_AGES = 400
_SYNONYMS = {"min_price": "price_min", "max_price": "price_max", "dist": "noise"}
_SPELLINGS = {
    **{fold(name): name for name in (*PRODUCT_KEYS, *ABOUT_PRODUCT, *AGE_KEYS, *ABOUT_AGE)},
    **{fold(synonym): name for synonym, name in _SYNONYMS.items()},
    "notes": "note",
}


class Field(NamedTuple):
    """What a column holds. `age` is None for the product's own, or for one that all ages share."""

    name: str
    age: int | None = None


def field_of(title: str) -> Field | None:
    """The field that a column title names, in whatever case and spacing, or None for a label."""
    if own := re.fullmatch(r"parameters?[. ](\w+)", label(title), re.IGNORECASE):
        return Field(f"parameters.{own[1]}")
    parts = re.fullmatch(r"(\D*?)(?:(?:age|period|day)?(\d{1,4})(\D*))?", stem(title))
    name = parts and _SPELLINGS.get(parts[1] + (parts[3] or ""))
    if not parts or not name:
        return None
    if parts[2] is None:
        # Alone, `market` is where the product sells.
        return None if name == "market" else Field(name)
    return Field(name, int(parts[2])) if name in (*AGE_KEYS, *ABOUT_AGE) else None


def family_key(title: str) -> str | None:
    """The name in FAMILY_KEYS that a title spells, or nearly spells."""
    spellings = {fold(name): name for name in FAMILY_KEYS}
    close = difflib.get_close_matches(stem(title), spellings, n=1, cutoff=0.8)
    return spellings[close[0]] if close else None


def title_fault(title: str) -> str:
    """Why a column can be neither used nor passed over as a label."""
    if field := field_of(title):
        in_range = field.age is None or 1 <= field.age <= _MOST_AGES
        return "" if in_range else f"ages count from 1, which is fresh, to {_MOST_AGES}"
    letters = re.sub(r"(age|period|day)?\d+", "", stem(title))
    if letters == "discount":
        return "write `discount_factor` for α, or rename it if it is something else"
    if is_key(letters):
        return ""
    close = difflib.get_close_matches(letters, _SPELLINGS, n=1, cutoff=0.8)
    if not close:
        return ""
    if letters == close[0]:
        return f"`{_SPELLINGS[letters]}` is the same for all ages; remove the number"
    return f"is unknown; did you mean `{_SPELLINGS[close[0]]}`? If it is only a label, rename it"


def as_row(problem: Mapping[str, Any]) -> dict[str, Any]:
    """The cells that state a problem whose prices are numbers or ranges."""
    row = {name: problem[key] for name, key in PRODUCT_KEYS.items() if key in problem}
    for number, age in enumerate(problem["ages"], 1):
        for name, path in AGE_KEYS.items():
            cell = age
            for key in path:
                cell = cell.get(key) if isinstance(cell, Mapping) else None
            if cell is not None and not isinstance(cell, Mapping):
                row[f"{name}_{number}"] = cell
    return row


def column_order(title: str) -> tuple[int, int]:
    """A sort key: the product's own columns, then each age's, then the remarks."""
    name, age = field_of(title) or Field("formulation")
    names = [*PRODUCT_KEYS, *AGE_KEYS, *ABOUT_AGE, *ABOUT_PRODUCT]
    return 10**6 if name in ABOUT_PRODUCT else age or 0, names.index(name)
