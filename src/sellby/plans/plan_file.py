"""Saved plans: one JSON object with a version and a checksum. See docs/plans.md."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

from sellby import __version__, limits
from sellby.errors import InputError
from sellby.files import PathLike, marked_encoding, read_bytes, write_text
from sellby.methods.driver import Summary
from sellby.methods.settings import Settings
from sellby.modelling.horizon import Customize, Horizon
from sellby.problem.families import FAMILIES
from sellby.problem.schema import Problem
from sellby.values.tables import Table, table_from_dict

FORMAT, FORMAT_VERSION = "sellby-plan", 1
_PYTHON_OBJECT = "<python object>"
_SOLVE_AGAIN = "solve the problem again"


@dataclass(frozen=True)
class Saved:
    """What a plan holds beside its problem. `opening` has the first decision's variables."""

    settings: Settings
    tables: dict[int, Table]
    summary: Summary
    opening: dict[str, float]


def write(path: PathLike, horizon: Horizon, saved: Saved, opening_value: float) -> None:
    """Write the plan atomically."""
    built_in = horizon.problem.formulation in FAMILIES
    content = {
        "written_by": __version__,
        "problem": _as_json(horizon.problem),
        "formulation_source": None if built_in else horizon.formulation.source.decode("latin-1"),
        "customized": horizon.customize is not None,
        "settings": asdict(saved.settings),
        "summary": asdict(saved.summary),
        "opening": {"variables": saved.opening, "value": opening_value},
        "tables": {str(number): table.to_dict() for number, table in saved.tables.items()},
    }
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _checksum(content)}
    text = json.dumps(header | {"content": content}, allow_nan=False) + "\n"
    if len(text) > limits.PLAN_BYTES:
        raise InputError(f"{path}: the plan is too large to read back; use fewer periods or nodes")
    write_text(path, text)


def is_plan(path: PathLike) -> bool:
    """Whether the file begins as JSON does, which no problem file can."""
    try:
        with open(path, "rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    text = head.decode(marked_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff \t\r\n")
    return text.startswith("{") or (not text and str(path).endswith((".json", ".plan")))


def read(
    path: PathLike, run_code: bool, problem: Problem | None, customize: Customize | None
) -> tuple[Horizon, Saved, float]:
    """The plan's horizon, its contents and its opening value."""
    content = _verified(path)
    try:
        if content["customized"] != (customize is not None):
            made = "with" if content["customized"] else "without"
            mend = f"open it from Python, {made} load_plan(path, customize=...)"
            raise InputError(f"{path}: was solved {made} a callback; {mend}")
        if problem is None:
            problem = _problem(path, content, run_code)
        elif _as_json(problem) != content["problem"]:
            raise InputError(f"{path}: was solved for another problem than the one given")
        summary = content["summary"] | {"warnings": tuple(content["summary"]["warnings"])}
        tables = {int(key): table_from_dict(table) for key, table in content["tables"].items()}
        opening = content["opening"]
        saved = Saved(
            Settings(**content["settings"]), tables, Summary(**summary), opening["variables"]
        )
        return Horizon(problem, customize), saved, float(opening["value"])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: is a damaged plan ({error!r}); {_SOLVE_AGAIN}") from None


def _verified(path: PathLike) -> Any:
    try:
        whole = json.loads(read_bytes(path, limits.PLAN_BYTES))
    except (ValueError, RecursionError):
        raise InputError(f"{path}: is cut short, or is not a plan; {_SOLVE_AGAIN}") from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise InputError(f"{path}: is not a sellby plan; make one with `sellby solve --out`")
    version = whole.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        newer = f"its format_version, {version}, is newer than this release reads"
        raise InputError(f"{path}: {newer} ({FORMAT_VERSION}); upgrade sellby")
    if version != FORMAT_VERSION or whole.get("sha256") != _checksum(whole.get("content")):
        raise InputError(f"{path}: was edited or damaged after it was saved; {_SOLVE_AGAIN}")
    return whole["content"]


def _problem(path: PathLike, content: Any, run_code: bool) -> Problem:
    if _PYTHON_OBJECT in json.dumps(
        content["problem"].get("ages") or content["problem"]["periods"]
    ):
        mend = "open it from Python, with load_plan(path, problem=...)"
        raise InputError(f"{path}: its demand is a Python function or distribution; {mend}")
    problem = Problem.from_dict(content["problem"], source=str(path))
    if problem.formulation not in FAMILIES:
        if not run_code:
            mend = "if you trust it, pass --run-code (run_code=True from Python)"
            raise InputError(f"{path}: needs to run the code of {problem.formulation}; {mend}")
        problem._code = content["formulation_source"].encode("latin-1")
    return problem


def _as_json(problem: Problem) -> Any:
    return json.loads(json.dumps(problem.to_dict(), default=lambda _: _PYTHON_OBJECT))


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
