"""Starter files: a commented problem, and a copy of its formulation to edit."""

import json
from pathlib import Path

from sellby.errors import InputError, choices
from sellby.files import PathLike, write_text
from sellby.modelling.loading import built_in_path
from sellby.problem.families import FAMILIES, family_named


def new(path: PathLike, family: str = "markdown", *, formulation: bool = False) -> list[Path]:
    """Write a starter problem file, and give the paths written. Nothing is overwritten.

    Args:
        path: Where to write.
        family: The family whose starter it is.
        formulation: Whether to put a copy of the family's Pyomo model beside it, and name that.
    """
    if family not in FAMILIES:
        raise InputError(f"family: unknown name {family!r}; {choices(str(family), FAMILIES)}")
    target = Path(path)
    text = family_named(family).starter()
    files = {target: text}
    if formulation:
        copy = target.with_name(f"{target.stem}_formulation.py")
        files[copy] = built_in_path(family).read_text(encoding="utf-8")
        name = json.dumps(copy.name, ensure_ascii=False)
        files[target] = text.replace(f'formulation = "{family}"', f"formulation = {name}")
    for existing in filter(Path.exists, files):
        raise InputError(f"{existing}: already exists; give another name, or remove it first")
    for destination, content in reversed(files.items()):
        write_text(destination, content)
    return list(files)
