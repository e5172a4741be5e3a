"""Running a solver through Pyomo: finding it, learning what it takes, and reading its status."""

import importlib
import io
import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyomo.environ as pyo

from sellby.errors import InputError
from sellby.optimize.interrupts import interrupts_deferred

# Pyomo's plain names for these want a program on the PATH; the second works from a pip install.
_ALTERNATIVES = {"scip": "scip_direct"}
_PLUGINS = {"pounce": "pyomo_pounce"}
_SOLVED = ("optimal", "locallyOptimal", "globallyOptimal")
# Pyomo redirects the process's own output while a solver runs, so two runs must not overlap.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Outcome:
    """How a run ended: Pyomo's `status`, whether a point was `loaded`, and the proven `bound`."""

    status: str
    loaded: bool = False
    bound: float | None = None

    @property
    def solved(self) -> bool:
        """Whether the solver calls its point optimal."""
        return self.status in _SOLVED


def run(name: str, model: Any, options: Mapping[str, Any], log: bool = False) -> Outcome:
    """Solve the `model` with the solver `name`, and load its point if it has one to stand by."""
    with _ONE_AT_A_TIME, interrupts_deferred(), _silenced(), TemporaryDirectory() as folder:
        try:
            if "highs" in name:
                _prepare_highs(options)
            solver = pyo.SolverFactory(name)
            if name in ("pounce", "ipopt"):
                # Unless they are given a file, these obey any ipopt.opt in the working folder.
                (empty := Path(folder, "empty.opt")).touch()
                solver.options["option_file_name"] = str(empty)
            solver.options.update(options)
            # Pyomo's own copying of a log breaks where standard output is sent to standard error.
            with redirect_stdout(io.StringIO()) as text:
                results = solver.solve(model, load_solutions=False, tee=log)
            print(text.getvalue(), end="")
            status = str(results.solver.termination_condition)
            # A global solver that ran out of nodes or time has a point, which is judged later.
            loaded = len(results.solution) > 0 and (status in _SOLVED or "scip" in name)
            if loaded:
                model.solutions.load_from(results)
            return Outcome(status, loaded or status in _SOLVED, results.problem.upper_bound)
        except Exception as error:
            return Outcome(
                f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0][:200]}"
            )


def _prepare_highs(options: Mapping[str, Any]) -> None:
    """Pyomo drops an option that HiGHS rejects, and HiGHS fixes its threads at the first solve."""
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for key, value in options.items():
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS rejects {key}={value}")
    if "threads" in options:
        highs.resetGlobalScheduler(True)


def available_name(name: str) -> str:
    """The name under which Pyomo can run this solver here."""
    with _ONE_AT_A_TIME:
        with suppress(ImportError):
            importlib.import_module(_PLUGINS.get(name, "pyomo"))
        for candidate in (name, _ALTERNATIVES.get(name)):
            with _silenced(), suppress(Exception):
                if candidate and pyo.SolverFactory(candidate).available(exception_flag=False):
                    return candidate
    fault = "is not installed" if name in pyo.SolverFactory else "is not a solver that Pyomo knows"
    raise InputError(f"solver: {name!r} {fault}; `sellby solvers` lists what works here")


@cache
def abilities(name: str) -> tuple[bool, bool]:
    """Whether the solver gets a tiny nonlinear problem right, and a tiny whole-number one."""
    if "highs" in name:
        return False, True
    return not trial(name, {}, nonlinear=True), not trial(name, {}, whole=True)


def trial(
    name: str, options: Mapping[str, Any], nonlinear: bool = False, whole: bool = False
) -> str:
    """Why the solver fails on a tiny problem with these options, or ""."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0.5, 4), initialize=2, domain=pyo.Integers if whole else pyo.Reals)
    model.cap = pyo.Constraint(expr=model.x <= 3.5)
    gain = 2 * pyo.sqrt(model.x) - model.x if nonlinear else model.x
    model.objective = pyo.Objective(expr=gain, sense=pyo.maximize)
    outcome = run(name, model, options)
    right = abs(model.x.value - (1 if nonlinear else 3 if whole else 3.5)) < 0.25
    return outcome.status if not outcome.loaded else "" if right else "it gives a wrong answer"


@contextmanager
def _silenced() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
