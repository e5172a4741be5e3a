"""Solve heuristic H1's resource allocation with HiGHS."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.solvers.highs import Highs

from sellby.arrays import Floats
from sellby.errors import SolveError
from sellby.formulations.resource_allocation import resource_allocation

# HiGHS's tolerances are absolute, so revenues are brought to one size whatever the currency.
_LARGEST_REVENUE = 1e4


class CapacitySplit:
    """The best shares of any capacity, where period k earns `revenue[k, x]` from x lots."""

    def __init__(self, revenue: Floats) -> None:
        scaled = revenue * _LARGEST_REVENUE / (np.abs(revenue).max() or 1.0)
        self._model, self._solver = resource_allocation(scaled.tolist(), 0), Highs()

    def shares(self, capacity: int) -> list[int]:
        """The lots that each period gets."""
        model = self._model
        model.capacity = capacity
        result = self._solver.solve(
            model,
            rel_gap=0.0,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            # Presolve takes many times longer here than the search that it would shorten.
            solver_options={"presolve": "off", "mip_heuristic_run_feasibility_jump": False},
        )
        if result.solution_status != SolutionStatus.optimal:
            reason = result.termination_condition.name
            raise SolveError(f"HiGHS could not split {capacity} lots for H1 ({reason})")
        result.solution_loader.load_vars()
        return [round(pyo.value(model.share[period])) for period in model.periods]
