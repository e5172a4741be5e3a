"""Saved plans: one JSON object with a version and a checksum. See docs/plans.md."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from sellby import __version__, limits
from sellby.errors import InputError
from sellby.files import PathLike, marked_encoding, read_bytes, write_text
from sellby.methods.method import Result, Solved, Summary
from sellby.methods.registry import method_behind
from sellby.methods.settings import Settings
from sellby.modelling.horizon import Customize, Horizon
from sellby.problem.encoding import PYTHON_OBJECT, decoded, encoded
from sellby.problem.families import FAMILIES
from sellby.problem.schema import Problem

FORMAT, FORMAT_VERSION = "sellby-plan", 2
_SOLVE_AGAIN = "solve the problem again"


def write(path: PathLike, horizon: Horizon, result: Result) -> None:
    """Write the plan atomically."""
    built_in = horizon.problem.formulation in FAMILIES
    content = {
        "written_by": __version__,
        "problem": encoded(horizon.problem.to_dict()),
        "formulation_source": None if built_in else horizon.formulation.source.decode("latin-1"),
        "customized": horizon.customize is not None,
        "settings": encoded(asdict(result.settings)),
        "summary": asdict(result.summary),
        "opening": {"variables": result.opening, "value": result.opening_value},
        "tables": {str(number): table.to_dict() for number, table in result.tables.items()},
        "decisions": {
            str(number): {"stocks": solved.stocks.tolist(), "points": solved.points.tolist()}
            for number, solved in result.solved.items()
        },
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
    return text.startswith("{") or (not text and is_named_like_plan(path))


def is_named_like_plan(path: PathLike) -> bool:
    """Whether the file's name says that it is a plan, whatever it holds."""
    return not {"json", "plan"}.isdisjoint(str(path).lower().rstrip(" .").rsplit(".", 1)[1:])


def read(
    path: PathLike, run_code: bool, problem: Problem | None, customize: Customize | None
) -> tuple[Horizon, Result]:
    """The plan's periods and its result. The arguments are those of `load_plan`."""
    version, content = _verified(path)
    try:
        content = content if version == FORMAT_VERSION else _from_version_1(content)
        if content["customized"] != (customize is not None):
            made = "with" if content["customized"] else "without"
            mend = f"open it from Python, {made} load_plan(path, customize=...)"
            raise InputError(f"{path}: was solved {made} a callback; {mend}")
        if problem is None:
            problem = _problem(path, content, run_code)
        elif _as_saved(problem, version) != content["problem"]:
            raise InputError(f"{path}: was solved for another problem than the one given")
        horizon = Horizon(problem, customize)
        return horizon, _result(content, horizon)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path}: is a damaged plan ({error!r}); {_SOLVE_AGAIN}") from None


def _result(content: Any, horizon: Horizon) -> Result:
    summary = Summary(**content["summary"] | {"warnings": tuple(content["summary"]["warnings"])})
    method, size = method_behind(summary.method), len(horizon.initial_stock)
    tables = {int(key): method.table_from_dict(table) for key, table in content["tables"].items()}
    if any(len(table.axes) != size for table in tables.values()):
        raise ValueError("a table has the wrong number of stocks")
    if not tables.keys() >= set(range(2 if horizon.periods else 1, horizon.length + 1)):
        raise ValueError("a period has no table")
    solved = {
        int(key): Solved(*(np.array(entry[part], dtype=float) for part in ("stocks", "points")))
        for key, entry in content["decisions"].items()
    }
    opening = {str(name): float(x) for name, x in content["opening"]["variables"].items()}
    settings = Settings(**content["settings"])
    return Result(settings, summary, tables, opening, float(content["opening"]["value"]), solved)


def _from_version_1(content: Any) -> Any:
    """Version 1 had one upper `reach` for all stocks, and kept no decisions and no optimality."""
    settings, summary = dict(content["settings"]), content["summary"]
    stocks = max((len(table["axes"]) for table in content["tables"].values()), default=0)
    settings["ranges"] = [(0.0, reach)] * stocks if (reach := settings.pop("reach")) else []
    optimality = "local" if summary["method"] in ("direct", "grid") else "approximate"
    return content | {
        "settings": settings,
        "summary": summary | {"optimality": optimality},
        "decisions": {},
    }


def _verified(path: PathLike) -> tuple[int, Any]:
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
    if version not in (1, FORMAT_VERSION) or whole.get("sha256") != _checksum(whole.get("content")):
        raise InputError(f"{path}: was edited or damaged after it was saved; {_SOLVE_AGAIN}")
    return version, whole["content"]


def _problem(path: PathLike, content: Any, run_code: bool) -> Problem:
    keys = content["problem"]
    if json.dumps(PYTHON_OBJECT) in json.dumps({**keys, "name": ""}):
        mend = "open it from Python, with load_plan(path, problem=...)"
        raise InputError(f"{path}: its problem holds a Python function or other object; {mend}")
    problem = Problem.from_dict(decoded(keys), source=str(path))
    if problem.formulation in FAMILIES:
        return problem
    if not run_code:
        mend = "if you trust it, pass --run-code (run_code=True from Python)"
        raise InputError(f"{path}: needs to run the code of {problem.formulation}; {mend}")
    if not content["formulation_source"]:
        raise ValueError("the formulation's code is missing")
    return problem.with_code(content["formulation_source"].encode("latin-1"))


def _as_saved(problem: Problem, version: int) -> Any:
    if version == 1:
        return json.loads(json.dumps(problem.to_dict(), default=lambda _: PYTHON_OBJECT))
    return encoded(problem.to_dict())


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
