"""Comparing names and tidying labels, whatever their case, accents and spacing."""

import datetime
import re
import unicodedata
from typing import Any

_BRACKETED = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ud800-\udfff\ufeff\ufffe\uffff]"
)
# Excel's spelling of a tab or a line break, which other programs pass on as it is.
_ESCAPED_SPACE = re.compile("_x000[9AD]_", re.IGNORECASE)
# Spreadsheets run a CSV cell that starts with one of these, unless an apostrophe guards it.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def label(cell: Any) -> str:
    """A cell as one line of text: 4.0 is "4", and "007" stays "007"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    visible = _ESCAPED_SPACE.sub(" ", _INVISIBLE.sub("", str(cell)))
    text = " ".join(unicodedata.normalize("NFC", visible).split())
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def spelling(cell: Any) -> str:
    """`label`, but with the cell's own spaces and accents, so that its owner's system knows it."""
    tidy, text = label(cell), str(cell).strip()
    is_one_line = "".join(text.split(" ")).replace("\xa0", "").isprintable()
    only_spaced = " ".join(unicodedata.normalize("NFC", text).split()) == tidy
    return text if is_one_line and only_spaced else tidy


def fold(name: Any) -> str:
    """The letters and digits of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", label(name)).casefold()
    return "".join(letter for letter in letters if letter.isalnum())


def stem(name: Any) -> str:
    """A folded name without its unit: "Price (EUR)" is "price"."""
    return fold(_BRACKETED.sub("", unicodedata.normalize("NFKC", label(name))))


def vocabulary(words: str) -> frozenset[str]:
    """The folded forms of words that are separated by spaces."""
    return frozenset(map(fold, words.split()))


def listed(names: Any, most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    shown = [f"`{name}`" for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
