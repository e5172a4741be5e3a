"""The values that a cell can hold: text, a number, a flag, a date or a time. An empty one is ""."""

from decimal import Decimal
from typing import Any

import numpy as np


class Uncalculated(str):
    """The text of a formula whose result the workbook does not hold."""

    __slots__ = ()

    @property
    def fault(self) -> str:
        """The cause and the mend, for a message."""
        mend = "open the workbook in a spreadsheet, recalculate it and save it"
        return f"the formula {self} is uncalculated; {mend}"


def plain(cell: Any) -> Any:
    """A value from pandas, NumPy or Arrow as one of Python's own, without losing a digit."""
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bytes):
        try:
            return cell.decode().strip()
        except UnicodeError:
            return cell.hex()  # A binary key, which must stay distinct from the others.
    if isinstance(cell, Decimal):
        if not cell.is_finite():
            return ""
        if cell == cell.to_integral_value():
            return int(cell)
        return float(cell) if Decimal(repr(float(cell))) == cell else cell
    if isinstance(cell, np.datetime64):
        return cell.astype("datetime64[us]").tolist()
    if isinstance(cell, np.float32):
        return float(str(cell))  # 1.1 stays 1.1, and does not become 1.100000024.
    cell = cell.tolist() if hasattr(cell, "tolist") else cell
    return str(cell) if isinstance(cell, list | dict | set | tuple | bytearray) else cell
