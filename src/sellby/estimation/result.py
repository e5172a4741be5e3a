"""The result of `sellby.fit`, and the problem file or catalogue that it becomes."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sellby.errors import InputError, SellbyWarning
from sellby.estimation.assumptions import Assumptions, problem_keys
from sellby.estimation.product import ProductFit
from sellby.files import PathLike
from sellby.problem.families import check_family
from sellby.problem.fit_record import FitRecord
from sellby.problem.schema import Problem
from sellby.problem.toml_file import write_problem
from sellby.sales.columns import Columns
from sellby.sales.products import matching
from sellby.sales.rows import Rows
from sellby.tabular.catalogue_columns import as_row, column_order, field_of, title_fault
from sellby.tabular.names import listed
from sellby.tabular.sheet import Sheet
from sellby.tabular.writing import SUFFIXES, check_target, write_table

TARGETS = (".toml", *SUFFIXES)


@dataclass(frozen=True)
class Fit:
    """Demand for each product of a sales file.

    `columns` says which column was taken for what, `skipped` maps a reason to the numbers of the
    rows left out for it, and `warnings` concern the file as a whole.
    """

    products: tuple[ProductFit, ...]
    columns: Columns
    controls: tuple[str, ...]
    skipped: dict[str, list[int]]
    warnings: tuple[str, ...]
    _rows: Rows = field(repr=False)
    _assumed: tuple[str, ...] = field(repr=False)

    @property
    def _sheet(self) -> Sheet:
        return self._rows.sheet

    def __repr__(self) -> str:
        return f"<Fit of {len(self.products):,} products from {self._sheet.source}>"

    def product(self, key: str | Sequence[str] | None = None) -> ProductFit:
        """The product with this key. With only one product, no key is needed."""
        keys = [product.key for product in self.products]
        found = (
            matching(keys, key, self._sheet.source, self.columns.by) if key is not None else keys
        )
        if len(found) > 1:
            names = listed([",".join(key) for key in found], 5)
            mend = f"choose one of {names} with --product, or write a catalogue (.csv)"
            raise InputError(f"{self._sheet.source}: there are {len(found):,} products; {mend}")
        return self.products[keys.index(found[0])]

    def to_dict(self) -> dict[str, Any]:
        """What `sellby fit --json` prints."""
        return {
            "products": [product.to_dict() for product in self.products],
            "columns": asdict(self.columns) | {"controls": self.controls},
            "skipped": [{"reason": why, "rows": len(rows)} for why, rows in self.skipped.items()],
            "warnings": list(self.warnings),
        }

    def table(self) -> pd.DataFrame:
        """A row for each product and age, with each estimate and its standard error (`_se`)."""
        rows = []
        for product in self.products:
            for age in product.ages:
                row = {"product": product.name, "age": age.age, "rows": len(age.history)}
                row["sold_out"] = int(age.history.sold_out.sum())
                if age.demand:
                    row |= {"form": age.demand["form"], "noise": age.demand["noise"]["dist"]}
                for name, estimate in age.estimates.items():
                    row |= {name: estimate.value, f"{name}_se": estimate.standard_error}
                rows.append(row)
        return pd.DataFrame(rows)

    def problem(self, key: str | Sequence[str] | None = None, **assumptions: Any) -> Problem:
        """One product's problem. The keywords are costs and the like; see docs/fitting.md."""
        product, given = self.product(key), Assumptions(**assumptions)
        cost = self._costs_on_file(given)[product.key]
        try:
            keys, assumed = self._keys(product, given, cost)
        except InputError as error:
            raise InputError(
                f"{self._sheet.source}: {product.name or 'no problem'}: {error}"
            ) from None
        record = FitRecord(
            source=Path(self._sheet.source).name,
            rows=product.rows,
            censored_rows=sum(int(age.history.sold_out.sum()) for age in product.ages),
            controls=self.controls,
            assumed=tuple(assumed),
            warnings=tuple(product.warnings),
            ages=tuple(age.record() for age in product.ages),
        )
        name = product.name or Path(self._sheet.source).stem
        return Problem.from_dict({"name": name, **keys, "fit": record}, source=name)

    def catalogue(self, **assumptions: Any) -> pd.DataFrame:
        """A table that `sellby.batch` takes. Where a product cannot be priced, `skip` says why."""
        given = Assumptions(**assumptions)
        costs = self._costs_on_file(given)
        # A label must not pass for one of the catalogue's own columns.
        labels = [
            f"{name} of product" if field_of(name) or title_fault(name) else name
            for name in self.columns.by
        ]
        rows = [self._row(product, given, costs[product.key]) for product in self.products]
        titles = sorted({title for row in rows for title in row}, key=column_order)
        keys = [product.key or (Path(self._sheet.source).stem,) for product in self.products]
        table = pd.DataFrame(keys, columns=labels or ["product"])
        return table.join(pd.DataFrame(rows, columns=titles, dtype=object))

    def save(self, path: PathLike, **assumptions: Any) -> None:
        """Write a problem file (.toml) or a catalogue (.csv, .tsv or .xlsx)."""
        check_target(path, [self._sheet.source], TARGETS)
        if Path(path).suffix.lower() == ".toml":
            problem = self.problem(**assumptions)
            record = problem.fit or FitRecord()
            remarks = [f"Demand fitted to {record.source} by `sellby fit`."]
            remarks += [f"Assumed: {phrase}." for phrase in record.assumed]
            write_problem(path, problem, remarks + [f"Warning: {w}." for w in record.warnings])
            _warn(f"{path}: assumed, since sales cannot tell: {'; '.join(record.assumed)}")
            return
        table = self.catalogue(**assumptions)
        write_table(path, list(table), table.astype(object).where(table.notna(), None).to_numpy())
        _warn(f"{path}: what sales cannot tell is assumed; the `note` column says what")
        if "skip" in table:
            count = f"{table['skip'].notna().sum():,} of {len(table):,} products"
            _warn(f"{path}: {count} cannot be priced; the `skip` column says why")

    def _costs_on_file(self, given: Assumptions) -> dict[tuple[str, ...], float]:
        """Each product's latest unit cost, or NaN."""
        if given.unit_cost is not None and not given.cost_column:
            return {product.key: math.nan for product in self.products}
        if given.cost_column and not self._sheet.find(given.cost_column):
            fault = f"{given.cost_column!r} is not a cost, nor a column"
            raise InputError(f"--unit-cost: {fault}; choose from {listed(self._sheet.columns, 30)}")
        title = given.cost_column and self._sheet.column(given.cost_column, "--unit-cost")
        if not title and self._rows.cost is None:
            mend = "give --unit-cost, as an amount (0.55) or an assumed share of the price (40%)"
            raise InputError(f"{self._sheet.source}: has no column of unit costs; {mend}")
        costs = pd.Series(self._rows.costs_in(title) if title else self._rows.cost)
        known = {p.key: costs.iloc[p.sheet_rows].dropna() for p in self.products}
        return {key: float(c.iloc[-1]) if len(c) else math.nan for key, c in known.items()}

    def _keys(
        self, product: ProductFit, given: Assumptions, cost: float
    ) -> tuple[dict[str, Any], list[str]]:
        if reasons := [str(doubt) for doubt in product.doubts if doubt.bars]:
            raise InputError("; ".join(reasons))
        keys, assumed = problem_keys(product, given, cost)
        check_family(Problem.from_dict(keys, source="the fitted problem"), keys["formulation"])
        return keys, [*assumed, *self._assumed]

    def _row(self, product: ProductFit, given: Assumptions, cost: float) -> dict[str, Any]:
        try:
            keys, assumed = self._keys(product, given, cost)
        except InputError as reason:
            return {"skip": str(reason)}
        row = as_row(keys)
        for number in range(1, len(keys["ages"]) + 1):
            # An assumed age borrows the fresh demand, and so the prices at which that was seen.
            prices = product.ages[number - 1 if number <= len(product.ages) else 0].history.price
            row[f"observed_min_{number}"] = float(prices.min())
            row[f"observed_max_{number}"] = float(prices.max())
            row |= {f"stock_{number}": None} if number > 1 else {}
        remarks = [*product.warnings, f"assumed: {'; '.join(assumed)}"]
        return row | {"note": " ".join(f"{text[0].upper()}{text[1:]}." for text in remarks)}


def _warn(message: str) -> None:
    warnings.warn(message, SellbyWarning, stacklevel=3)
