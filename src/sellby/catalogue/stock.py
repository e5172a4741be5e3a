"""Today's stock from a table of its own, matched to the catalogue by the labels that both have."""

from typing import Any

from sellby.catalogue.cells import Cells
from sellby.errors import InputError
from sellby.tabular.catalogue_columns import Field
from sellby.tabular.names import listed, stem


class StockCount:
    """A row a product with `stock_2`, `stock_3`…, or a row for each with an `age` and a `stock`."""

    def __init__(self, cells: Cells, catalogue: Cells) -> None:
        self._cells, self._catalogue, source = cells, catalogue, cells.sheet.source
        self._age = next((title for title in cells.labels if stem(title) == "age"), None)
        is_long = self._age is not None and Field("stock") in cells.fields
        self._age = self._age if is_long else None
        if not is_long and not any(name == "stock" and age for name, age in cells.fields):
            mend = "add columns stock_2, stock_3 and so on, or the two columns age and stock"
            raise InputError(f"{source}: has no stock by age; {mend}")
        self._ages = cells.sheet.numbers(self._age).tolist() if self._age else []
        if 0 in self._ages:
            raise InputError(f"{source}: `{self._age}` has a 0; count fresh stock as 1")
        theirs = {stem(title): title for title in catalogue.labels}
        coming = [title for title, name in cells.family_columns.items() if name == "on_order"]
        self._titles = [t for t in cells.labels if stem(t) in theirs and t not in coming]
        if not self._titles:
            mend = f"add {listed(catalogue.labels) or 'a `product` column to both'}"
            raise InputError(f"{source}: has no label in common with the catalogue; {mend}")
        self._their_titles = [theirs[stem(title)] for title in self._titles]
        self._rows: dict[tuple[str, ...], list[int]] = {}
        for row in range(len(cells.sheet)):
            self._rows.setdefault(cells.names(row, self._titles), []).append(row)
        self.warnings = self._match()

    def _match(self) -> list[str]:
        source, seen = self._cells.sheet.source, set()
        for row in range(len(self._catalogue.sheet)):
            key = self._catalogue.names(row, self._their_titles)
            if key in seen and key in self._rows:
                fault = f"`{' / '.join(key)}` matches several products of the catalogue"
                raise InputError(f"{source}: {fault}; add the column that tells them apart")
            seen.add(key)
        strangers = [" / ".join(key) for key in self._rows if key not in seen]
        if len(strangers) == len(self._rows):
            fault = f"none of its products ({listed(strangers, 3)}) is in the catalogue"
            raise InputError(f"{source}: {fault}; spell them alike, leading zeros too")
        if not strangers:
            return []
        return [f"{source}: not in the catalogue, and so not priced: {listed(strangers, 5)}"]

    def values(self, catalogue_row: int) -> dict[Field, Any] | None:
        """The stock fields of a product, or None if it was not counted."""
        rows = self._rows.get(self._catalogue.names(catalogue_row, self._their_titles))
        if rows is None:
            return None
        stock: dict[Field, Any] = {}
        for row in rows:
            try:
                counted = self._counted(row)
                again = {
                    f for f in counted.keys() & stock.keys() if f.age or counted[f] != stock[f]
                }
                if Field("on_order") in again:
                    raise InputError("`on_order` differs between the product's rows; give it once")
                if twice := again:
                    raise InputError(f"age {twice.pop().age} is counted twice; add the rows up")
            except InputError as error:
                sheet = self._cells.sheet
                raise InputError(f"{sheet.source}: row {sheet.lines[row]}: {error}") from None
            stock |= counted
        return stock

    def _counted(self, row: int) -> dict[Field, Any]:
        cells = self._cells.values(row).items()
        values = {field: units for field, units in cells if field.name in ("stock", "on_order")}
        if self._age and Field("stock") in values:
            if not (self._ages[row] >= 1 and self._ages[row] % 1 == 0):
                (cell,) = self._cells.names(row, [self._age])
                raise InputError(f"`{self._age}`: {cell!r} is not an age; count fresh stock as 1")
            values[Field("stock", int(self._ages[row]))] = values.pop(Field("stock"))
        return values
