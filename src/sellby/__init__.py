"""Orders, prices and booking limits for perishable goods. See docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sellby.errors import InputError as InputError
    from sellby.errors import SellbyError as SellbyError
    from sellby.errors import SellbyWarning as SellbyWarning
    from sellby.errors import SolveError as SolveError
    from sellby.estimation.fitting import fit as fit
    from sellby.problem.schema import Problem as Problem

__version__ = "0.1.0"

# Names load on first use, so that `sellby --help` does not wait for Pyomo.
_HOMES = {
    "InputError": "errors",
    "SellbyError": "errors",
    "SellbyWarning": "errors",
    "SolveError": "errors",
    "Problem": "problem.schema",
    "fit": "estimation.fitting",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sellby' has no attribute {name!r}")
    return getattr(import_module(f"sellby.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
