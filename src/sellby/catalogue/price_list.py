"""The result of `sellby.batch`: a row for each product, in the catalogue's order."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sellby.files import PathLike
from sellby.tabular.writing import check_target, write_table


@dataclass(frozen=True)
class PriceList:
    """`table` is what the file holds. `resumed` counts the products done by an earlier run."""

    table: pd.DataFrame = field(repr=False)
    products: int
    failed: int
    resumed: int

    def save(self, path: PathLike) -> None:
        """Write the table as .csv, .tsv or .xlsx."""
        check_target(path, [])
        rows = (map(_cell, row) for row in self.table.itertuples(index=False, name=None))
        write_table(path, list(self.table), (list(row) for row in rows))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return None if np.isnan(value) else int(value) if value.is_integer() else value
    return value


def price_list(
    labels: Mapping[str, Sequence[str]], answers: Iterable[tuple[str, str]], size: int, resumed: int
) -> PriceList:
    """Set each answer, with the catalogue's own note on it, beside the product's labels."""
    figures: dict[str, Any] = {}
    statuses, notes = [], []
    for row, (answer, remark) in enumerate(answers):
        found = json.loads(answer)
        statuses.append(next((key for key in ("error", "skipped") if key in found), "ok"))
        texts = found.pop("notes") if statuses[-1] == "ok" else [found.pop(statuses[-1])]
        notes.append(" ".join(_sentence(text) for text in (*texts, remark) if text))
        found |= {f"price_{age}": p for age, p in enumerate(found.pop("prices", ()), 1)}
        for name, value in found.items():
            if name not in figures and (value is not None or name.startswith("price")):
                figures[name] = np.full(size, np.nan)
            if value is not None:
                figures[name][row] = value
    prices = [f"price_{n + 1}" for n in range(sum(name.startswith("price") for name in figures))]
    limit = [name for name in ("booking_limit", "discount") if name in figures]
    names = ["order_quantity", *limit, *(prices or ["price_1"]), "expected_profit"]
    own = {"status": statuses, **{name: figures.get(name, np.nan) for name in names}, "note": notes}
    renamed = {f"{name} (catalogue)" if name in own else name: labels[name] for name in labels}
    return PriceList(pd.DataFrame(renamed | own), size, size - statuses.count("ok"), resumed)


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."
