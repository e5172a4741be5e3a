"""Finding and running a formulation's file. Built-in ones and users' copies load alike."""

import logging
import traceback
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib import resources
from pathlib import Path
from typing import Any

from sellby import limits
from sellby.errors import InputError, SellbyError, choices
from sellby.files import PathLike, read_bytes
from sellby.problem.families import FAMILIES, Family, family_named
from sellby.problem.schema import Problem
from sellby.problem.toml_file import read_problem

# Pyomo's own words for two common slips, and what to write instead.
_SLIPS = {
    "no attribute 'order'": (
        "this period has no `order`; in markdown, use it under `if period.opening:`"
    ),
    "Cannot convert non-constant Pyomo": (
        "`if`, max(), min() and a <= x <= b need numbers, and this is an expression; use sellby's "
        "positive_part() or minimum(), two constraints, or a Disjunction"
    ),
}


@dataclass(frozen=True)
class Formulation:
    """A formulation's file, after it has run."""

    path: Path
    module: types.ModuleType
    source: bytes

    @property
    def family(self) -> Family:
        """The family whose keys its problem files have."""
        return family_named(self.module.FAMILY)

    def parameters(self, problem: Problem) -> dict[str, Any]:
        """Its PARAMETERS with the problem's values. A default of None means required."""
        defaults: Mapping[str, Any] = getattr(self.module, "PARAMETERS", {})
        for key, value in problem.parameters.items():
            where = f"{problem.source}: parameters.{key}"
            if key not in defaults:
                mend = choices(key, defaults) if defaults else "remove it, or add it to PARAMETERS"
                raise InputError(f"{where}: {self.path.name} has no such parameter; {mend}")
            numeric = type(defaults[key]) in (int, float) or type(value) is float
            if numeric and not (type(value) in (int, float) and abs(value) <= limits.MAGNITUDE):
                raise InputError(f"{where}: must be a finite number, not {value!r}")
        for key in defaults.keys() - problem.parameters.keys():
            if defaults[key] is None:
                mend = f"{self.path.name} needs it under [parameters]"
                raise InputError(f"{problem.source}: parameters.{key}: is missing; {mend}")
        return {**defaults, **problem.parameters}


def built_in_path(family: str) -> Path:
    """The file of a formulation that ships with sellby."""
    return Path(str(resources.files("sellby.formulations") / f"{family}.py"))


def formulation_path(problem: Problem) -> Path:
    """The file that the problem's `formulation` names."""
    name = problem.formulation
    if name in FAMILIES:
        return built_in_path(name)
    if not name.endswith(".py"):
        mend = f"{choices(name, FAMILIES)} (or give the path of a .py file)"
        raise InputError(f"{problem.source}: formulation: unknown name {name!r}; {mend}")
    path = problem.folder / name
    if not path.is_file():
        mend = "give its path relative to the problem file"
        raise InputError(f"{problem.source}: formulation: there is no file {path}; {mend}")
    return path


def formulation_of(problem: Problem) -> Formulation:
    """Run the problem's formulation, and check the problem against it."""
    if not isinstance(problem, Problem):
        mend = "make one with sellby.load(path) or sellby.Problem.from_dict(keys)"
        raise InputError(f"expected a Problem, not {type(problem).__name__}; {mend}")
    path = problem.folder / problem.formulation if problem.code else formulation_path(problem)
    formulation = _run(path, problem.code or read_bytes(path, limits.PROBLEM_BYTES))
    formulation.family.check(problem)
    formulation.parameters(problem)
    return formulation


def family_of(problem: Problem) -> Family:
    """The family of the problem's formulation, which this runs."""
    return formulation_of(problem).family


def load(path: PathLike) -> Problem:
    """Read and check a problem file. If it names a .py formulation, that file is run.

    Args:
        path: The problem file, in TOML.
    """
    problem = read_problem(path)
    formulation_of(problem)
    return problem


@lru_cache(maxsize=32)
def _run(path: Path, source: bytes) -> Formulation:
    module = types.ModuleType(f"sellby.formulations.{path.stem}")
    module.__file__ = str(path)
    with users_code(str(path), path.name):
        exec(compile(source, path, "exec"), module.__dict__)
    of_family = ("periods", "initial_stock") if getattr(module, "FAMILY", None) else ()
    for name in ("FAMILY", "build", *of_family):
        if not hasattr(module, name):
            mend = "start from a copy made by `sellby new --formulation`"
            raise InputError(f"{path}: defines no `{name}`; {mend}")
    if module.FAMILY not in (None, *FAMILIES):
        mend = f"{choices(str(module.FAMILY), FAMILIES)} (or None)"
        raise InputError(f"{path}: FAMILY: unknown; {mend}")
    return Formulation(path, module, source)


@contextmanager
def users_code(filename: str, context: str) -> Iterator[None]:
    """Report what goes wrong in a formulation or a callback as bad input, with its line."""
    # Pyomo also logs each error that it raises, which would say everything twice.
    loggers = [logging.getLogger(name) for name in ("pyomo.core", "pyomo.common.numeric_types")]
    quiet = lambda record: record.levelno < logging.ERROR  # noqa: E731
    for logger in loggers:
        logger.addFilter(quiet)
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == filename]
        place = f", line {lines[-1]}" if lines else ""
        cause = error if isinstance(error, SellbyError) else f"{type(error).__name__}: {error}"
        cause = next((mend for words, mend in _SLIPS.items() if words in str(error)), cause)
        raise InputError(f"{context}{place}: {cause}") from error
    finally:
        for logger in loggers:
            logger.removeFilter(quiet)
