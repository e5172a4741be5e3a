"""Problem files on disk."""

import tomllib
from pathlib import Path

from sellby import limits
from sellby.errors import InputError
from sellby.files import PathLike, marked_encoding, read_bytes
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
