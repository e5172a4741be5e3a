"""Orders, prices and booking limits for perishable goods. See docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sellby.advice.backtest import backtest as backtest
    from sellby.advice.command import advise as advise
    from sellby.catalogue.batch import batch as batch
    from sellby.errors import InputError as InputError
    from sellby.errors import SellbyError as SellbyError
    from sellby.errors import SellbyWarning as SellbyWarning
    from sellby.errors import SolveError as SolveError
    from sellby.estimation.fitting import fit as fit
    from sellby.forecasting.command import forecast as forecast
    from sellby.modelling.loading import load as load
    from sellby.modelling.operations import expectation as expectation
    from sellby.modelling.operations import minimum as minimum
    from sellby.modelling.operations import positive_part as positive_part
    from sellby.modelling.operations import probability as probability
    from sellby.modelling.period import Period as Period
    from sellby.modelling.period import State as State
    from sellby.modelling.starter import new as new
    from sellby.plans.available_solvers import solvers as solvers
    from sellby.plans.plan import Decision as Decision
    from sellby.plans.plan import Decisions as Decisions
    from sellby.plans.plan import Plan as Plan
    from sellby.plans.solve import decide_now as decide_now
    from sellby.plans.solve import load_plan as load_plan
    from sellby.plans.solve import solve as solve
    from sellby.plans.validation import validate as validate
    from sellby.policies.comparison import compare as compare
    from sellby.policies.contest import named_policy as named_policy
    from sellby.policies.contest import simulate as simulate
    from sellby.policies.sweeps import sweep as sweep
    from sellby.problem.schema import Problem as Problem
    from sellby.reporting.page import report as report
    from sellby.reporting.plots import plot_limits as plot_limits
    from sellby.reporting.plots import plot_prices as plot_prices
    from sellby.reporting.plots import plot_profits as plot_profits
    from sellby.reporting.plots import plot_values as plot_values
    from sellby.simulation.policy import Actions as Actions
    from sellby.simulation.policy import Policy as Policy
    from sellby.thesis.reproduction import reproduce as reproduce
    from sellby.verification.check import check as check
    from sellby.verification.kkt import kkt as kkt
    from sellby.verification.kkt import kkt_sweep as kkt_sweep
    from sellby.verification.show import show as show

__version__ = "0.1.0"

# Names load on first use, so that `sellby --help` does not wait for Pyomo.
_HOMES = {
    "kkt": "verification.kkt",
    "kkt_sweep": "verification.kkt",
    "check": "verification.check",
    "show": "verification.show",
    "solvers": "plans.available_solvers",
    "new": "modelling.starter",
    "validate": "plans.validation",
    "load": "modelling.loading",
    "Period": "modelling.period",
    "expectation": "modelling.operations",
    "minimum": "modelling.operations",
    "probability": "modelling.operations",
    "State": "modelling.period",
    "positive_part": "modelling.operations",
    "Decision": "plans.plan",
    "Decisions": "plans.plan",
    "Plan": "plans.plan",
    "solve": "plans.solve",
    "decide_now": "plans.solve",
    "load_plan": "plans.solve",
    "InputError": "errors",
    "SellbyError": "errors",
    "SellbyWarning": "errors",
    "SolveError": "errors",
    "Problem": "problem.schema",
    "forecast": "forecasting.command",
    "advise": "advice.command",
    "backtest": "advice.backtest",
    "fit": "estimation.fitting",
    "batch": "catalogue.batch",
    "Actions": "simulation.policy",
    "Policy": "simulation.policy",
    "named_policy": "policies.contest",
    "simulate": "policies.contest",
    "compare": "policies.comparison",
    "sweep": "policies.sweeps",
    "reproduce": "thesis.reproduction",
    "report": "reporting.page",
    "plot_prices": "reporting.plots",
    "plot_values": "reporting.plots",
    "plot_limits": "reporting.plots",
    "plot_profits": "reporting.plots",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sellby' has no attribute {name!r}")
    return getattr(import_module(f"sellby.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
