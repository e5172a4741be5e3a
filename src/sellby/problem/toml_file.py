"""Problem files on disk."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from sellby import limits
from sellby.errors import InputError
from sellby.files import PathLike, marked_encoding, read_bytes, write_text
from sellby.problem.schema import Problem

_SYNTAX_MEND = 'write numbers as 1234.5, text in straight "quotes", and each key once'


def read_problem(path: PathLike) -> Problem:
    """Parse a problem file and check each key. No formulation is run."""
    text = _decode(read_bytes(path, limits.PROBLEM_BYTES), path)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}; {_SYNTAX_MEND}") from None
    return Problem.from_dict(data, source=str(path), folder=Path(path).parent)


def _decode(content: bytes, path: PathLike) -> str:
    try:
        text = content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        # A legacy code page is harmless in comments, and only a guess anywhere else.
        text = content.decode("utf-8", errors="replace")
        for number, line in enumerate(text.splitlines(), 1):
            if "\ufffd" in line.partition("#")[0]:
                mend = "save the file as UTF-8"
                raise InputError(f"{path}: line {number} is not UTF-8 text; {mend}") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def write_problem(path: PathLike, problem: Problem, remarks: Sequence[str] = ()) -> None:
    """Write a problem file laid out as a person would, under a comment for each remark."""
    lines = [f"# {' '.join(filter(str.isprintable, remark.split()))}" for remark in remarks]
    write_text(path, "\n".join([*lines, *_section(problem.to_dict(), "")]) + "\n")


def _section(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    """Ages, periods and the fit get headings. Every other table fits on its key's line."""
    headed = [key for key in ("ages", "periods", "fit") if table.get(key)]
    yield from (_pair(key, value) for key, value in table.items() if key not in headed)
    for key in headed:
        is_list = isinstance(table[key], list)
        for entry in table[key] if is_list else [table[key]]:
            yield f"\n[[{prefix}{key}]]" if is_list else f"\n[{prefix}{key}]"
            yield from _section(entry, f"{prefix}{key}.")


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _inline(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(*pair) for pair in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
