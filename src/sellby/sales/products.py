"""Telling products apart by their labels, and finding them again in another table."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sellby.arrays import Flags, Indices
from sellby.errors import InputError
from sellby.sales.vocabulary import is_label, is_place
from sellby.tabular.names import fold, label, listed, spelling
from sellby.tabular.sheet import Sheet

Key = tuple[str, ...]
"""A product's value in each column that tells products apart."""


def distinct_keys(sheet: Sheet, titles: Sequence[str]) -> tuple[Indices, list[Key]]:
    """Each row's index into the different keys that these columns hold."""
    rows = np.zeros(len(sheet), dtype=np.intp)
    keys: list[Key] = [()]
    for title in titles:
        codes, cells = sheet.distinct(title)
        numbers, texts = pd.factorize(np.array([label(cell) for cell in cells], dtype=object))
        rows, pairs = pd.factorize(rows * len(texts) + numbers[codes])
        keys = [(*keys[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
    return rows, keys


def read_products(sheet: Sheet, by: Sequence[str]) -> tuple[Indices, list[Key]]:
    """Each row's index into the sorted keys, or -1 where it has no key and others have."""
    rows, found = distinct_keys(sheet, by)
    keys = sorted((key for key in found if any(key) or len(found) == 1), key=_natural)
    places = {key: place for place, key in enumerate(keys)}
    by_case: dict[Key, Key] = {}
    for key in keys:
        twin = by_case.setdefault(tuple(part.casefold() for part in key), key)
        if twin != key:
            both = f"`{' / '.join(twin)}` and `{' / '.join(key)}`"
            mend = "spell them alike if they are one"
            sheet.warnings.append(f"{sheet.source}: {both} are taken as two products; {mend}")
            break
    return np.array([places.get(key, -1) for key in found], dtype=np.intp)[rows], keys


def spellings(sheet: Sheet, by: Sequence[str]) -> dict[tuple[str, str], str]:
    """By its column and its label, each part of a key as the file first spells it."""
    found: dict[tuple[str, str], str] = {}
    for title in by:
        codes, cells = sheet.distinct(title)
        for code in pd.unique(codes):
            found.setdefault((title, label(cells[code])), spelling(cells[code]))
    return found


def _natural(key: Key) -> tuple[list[str], Key]:
    """An order in which product 9 comes before product 10."""
    return [re.sub(r"\d+", lambda run: run[0].zfill(20), part.casefold()) for part in key], key


def matching(
    keys: Sequence[Key], wanted: str | Sequence[str], source: str, by: Sequence[str]
) -> list[Key]:
    """The keys that equal `wanted`, or failing that those that have all its parts."""
    readings = (
        [[wanted], wanted.split(","), wanted.split(" / ")]
        if isinstance(wanted, str)
        else [list(wanted)]
    )
    for parts in readings:
        if (exact := tuple(map(label, parts))) in keys:
            return [exact]
    for spell in (label, _spelled_loosely):
        for parts in readings:
            if found := [key for key in keys if set(map(spell, parts)) <= set(map(spell, key))]:
                return found
    names = listed([",".join(key) for key in keys], 5)
    told = f"products are told apart by {listed(by)}" if by else "all rows are one product"
    mend = f"{told}, so choose from {names}, or name more columns with --by"
    raise InputError(f"{source}: --product: there is no {wanted!r}; {mend}")


def _spelled_loosely(text: str) -> str:
    """Without case, accents and marks, except between digits, where 2,1 is not 21."""
    return ",".join(map(fold, re.split(r"(?<=\d)\W+(?=\d)", label(text))))


def _uncased(key: Key) -> Key:
    # The mark keeps these apart from any key as it is spelled.
    return ("", *(part.casefold() for part in key))


def label_columns(sheet: Sheet, labels: Sequence[str]) -> dict[int, str]:
    """For each of the sales file's `labels` that another table has: its place, and that title."""
    found = {place: sheet.find(name)[0] for place, name in enumerate(labels) if sheet.find(name)}
    ours = [place for place, name in enumerate(labels) if not is_place(name)]
    theirs = [title for title in sheet.columns if is_label(title) and not is_place(title)]
    # One file may say `article` where the other says `product`.
    if len(ours) == len(theirs) == 1 and ours[0] not in found and theirs[0] not in found.values():
        found[ours[0]] = theirs[0]
    return found


def match_rows(
    sheet: Sheet, labels: Sequence[str], keys: Sequence[Key], wanted: Flags | None = None
) -> tuple[Indices, Indices]:
    """Pairs of a row of another table and a product that it speaks of, the most specific last.

    `labels` and `keys` are the sales file's. A row speaks of every product that agrees with the
    labels that it fills in, so a row with none speaks of all. Only the `wanted` rows are matched.
    """
    columns = label_columns(sheet, labels)
    if labels and not columns and (strange := list(filter(is_label, sheet.columns))):
        mend = f"name products under {listed(labels)}, as the sales do"
        raise InputError(f"{sheet.source}: the sales have no column {listed(strange)}; {mend}")
    codes, found = distinct_keys(sheet, list(columns.values()))
    rows = np.arange(len(sheet)) if wanted is None else np.flatnonzero(wanted)
    lookups: dict[tuple[int, ...], dict[Key, list[int]]] = {}
    members, strangers = [], []
    present = set(np.unique(codes[rows]).tolist())
    for code, key in enumerate(found):
        places = tuple(place for place, part in zip(columns, key, strict=True) if part)
        if places not in lookups:
            lookups[places] = defaultdict(list)
            for product, ours in enumerate(keys):
                lookups[places][tuple(ours[place] for place in places)].append(product)
            # Another use of capitals names the same product, unless that could be either of two.
            spelled = Counter(map(_uncased, lookups[places]))
            lookups[places] |= {
                _uncased(name): products
                for name, products in lookups[places].items()
                if spelled[_uncased(name)] == 1
            }
        own = tuple(filter(None, key))
        named = lookups[places].get(own) or lookups[places].get(_uncased(own), [])
        members.append(np.array(named, dtype=np.intp))
        if code in present and not len(members[-1]):
            strangers.append(" / ".join(key))
    if strangers and len(strangers) == len(present):
        fault = f"none of its products ({listed(strangers, 3)}) is in the sales"
        raise InputError(f"{sheet.source}: {fault}; spell them alike, leading zeros too")
    if strangers:
        fault = f"not in the sales, and so left out: {listed(strangers, 5)}"
        sheet.warnings.append(f"{sheet.source}: {fault}")
    filled = np.array([sum(map(bool, key)) for key in found])
    rows = rows[np.argsort(filled[codes[rows]], kind="stable")]
    sizes = np.array([len(products) for products in members])
    starts, counts = np.cumsum(sizes) - sizes, sizes[codes[rows]]
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    products = np.concatenate(members)[np.repeat(starts[codes[rows]], counts) + within]
    return np.repeat(rows, counts), products
