"""Orders, prices and booking limits for perishable goods. See docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sellby.catalogue.batch import batch as batch
    from sellby.errors import InputError as InputError
    from sellby.errors import SellbyError as SellbyError
    from sellby.errors import SellbyWarning as SellbyWarning
    from sellby.errors import SolveError as SolveError
    from sellby.estimation.fitting import fit as fit
    from sellby.modelling.loading import load as load
    from sellby.modelling.operations import expectation as expectation
    from sellby.modelling.operations import minimum as minimum
    from sellby.modelling.operations import positive_part as positive_part
    from sellby.modelling.period import Period as Period
    from sellby.problem.schema import Problem as Problem
    from sellby.recursion.plan import Decision as Decision
    from sellby.recursion.plan import Decisions as Decisions
    from sellby.recursion.plan import Plan as Plan
    from sellby.recursion.solve import load_plan as load_plan
    from sellby.recursion.solve import solve as solve
    from sellby.recursion.validation import validate as validate

__version__ = "0.1.0"

# Names load on first use, so that `sellby --help` does not wait for Pyomo.
_HOMES = {
    "validate": "recursion.validation",
    "load": "modelling.loading",
    "Period": "modelling.period",
    "expectation": "modelling.operations",
    "minimum": "modelling.operations",
    "positive_part": "modelling.operations",
    "Decision": "recursion.plan",
    "Decisions": "recursion.plan",
    "Plan": "recursion.plan",
    "solve": "recursion.solve",
    "load_plan": "recursion.solve",
    "InputError": "errors",
    "SellbyError": "errors",
    "SellbyWarning": "errors",
    "SolveError": "errors",
    "Problem": "problem.schema",
    "fit": "estimation.fitting",
    "batch": "catalogue.batch",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sellby' has no attribute {name!r}")
    return getattr(import_module(f"sellby.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
