"""Numbers as people write them: 1.234,50 €, $1,234.50, (12), 15%."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sellby.tabular.names import fold, label, vocabulary

_CURRENCIES = vocabulary(
    "usd eur gbp jpy cny rmb chf cad aud nzd sek nok dkk pln czk huf ron rub uah try inr krw sgd "
    "hkd brl mxn zar kr zł kč ft fr rs rp rm lei tl r руб р грн 元 円 원 euro euros"
)
_UNITS = vocabulary(
    "kg g lb lbs oz l ml pc pcs piece pieces ea each unit units item items stk stück шт кг "
    "个 件 個 개 h hr hrs hour hours min d day days"
)
_YES = vocabulary(
    "yes y true t x ja j oui si sim tak да 是 はい 예 soldout outofstock oos stockout"
)
_NO = vocabulary("no n false f nein nee non não nie нет 否 いいえ 아니오 instock")

_CELL = re.compile(
    r"(?P<before>[^\d]*?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<after>[^\d]*)"
)
_SHAPES = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "٫": ".", "٬": ","})


@dataclass(frozen=True)
class Reading:
    """A cell's value with a decimal point and with a decimal comma; NaN where it cannot be."""

    point: float = math.nan
    comma: float = math.nan
    unit: str = ""
    is_money: bool = False

    @property
    def mark(self) -> str:
        """The decimal mark that this cell proves, if it proves one."""
        if math.isnan(self.point) == math.isnan(self.comma):
            return ""
        return "," if math.isnan(self.point) else "."

    @property
    def is_ambiguous(self) -> bool:
        """Whether the mark changes the value, as in 1.234."""
        return abs(self.point - self.comma) > 0

    def value(self, mark: str) -> float:
        """The number, with `mark` to settle it where the cell does not."""
        return self.comma if (self.mark or mark) == "," else self.point


def read_number(cell: Any) -> Reading:
    """What a cell could mean as a number."""
    if not isinstance(cell, str):
        finite = isinstance(cell, int | float | Decimal) and -1e300 < cell < 1e300
        return Reading(float(cell), float(cell)) if finite else Reading()
    match = _CELL.fullmatch(unicodedata.normalize("NFKC", label(cell)).translate(_SIGNS))
    if not match:
        return Reading()
    before, after = match["before"].lstrip("'"), match["after"]
    if match["digits"][-1] in ".," and after.startswith("-"):
        after = after[1:]  # "12,-" is a whole price.
    bracketed = "(" in before and ")" in after
    around = re.sub(r"[()]" if bracketed else "^$", "", before + after)
    factor = (-1 if bracketed or "-" in around else 1) / (100 if "%" in around else 1)
    unit = re.sub(r"[-+%\s]", "", around).rstrip(".").casefold()
    signs = [letter for letter in unit if unicodedata.category(letter) == "Sc"]
    # Letters beside a currency sign are a country, as in US$, but never a multiple, as in $2k.
    country = signs and not fold(after.partition("/")[0]) and len(unit) <= 6
    is_money = bool(country) or (fold(unit) in _CURRENCIES and not re.search("[<>~]", unit))
    if around.count("-") > 1 or (unit and not is_money and unit not in _UNITS):
        return Reading()
    values = []
    for mark, shape in _SHAPES.items():
        plain = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
        fits = shape.fullmatch(match["digits"]) and plain.count(".") <= 1
        value = factor * float(plain + (match["exponent"] or "")) if fits else math.nan
        values.append(value if math.isfinite(value) else math.nan)
    return Reading(values[0], values[1], unit, is_money)


def proven_marks(readings: Iterable[Reading]) -> set[str]:
    """The decimal marks that these cells prove."""
    return {reading.mark for reading in readings} - {""}


def read_flag(cell: Any) -> float:
    """1 for a word that means yes, 0 for one that means no, and otherwise NaN."""
    word = fold(cell)
    if word in _YES or cell in ("✓", "✔", "✅"):
        return 1.0
    return 0.0 if word in _NO or cell in ("", "-", "–") else math.nan
