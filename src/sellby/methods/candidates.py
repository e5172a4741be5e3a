"""One state's problem as a choice among listed decisions, in Pyomo.

Where every decision is whole or on a ladder, and V is known only state by state, this is the
subproblem: a MILP with a binary for each allowed decision, under the formulation's own names.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from sellby.algebra.compiled import CompiledPeriod
from sellby.arrays import Floats
from sellby.errors import SolveError
from sellby.optimize import pyomo_runs
from sellby.optimize.expansion import named_variables


@dataclass(frozen=True)
class Candidates:
    """Decisions at one state, as rows of `points`, and the objective's value at each."""

    points: Floats
    values: Floats


def choice_model(
    period: CompiledPeriod, state: Floats, candidates: Candidates, start: Floats
) -> Any:
    """The model of a `period` and `state`, with its variables set to the point `start`."""
    model, z = named_variables(period, state)
    points, variables = candidates.points, period.variables
    nearest = int(abs(points - start).sum(axis=1).argmin())
    model.chosen = pyo.Var(
        range(len(points)), domain=pyo.Binary, initialize=lambda _, k: int(k == nearest)
    )
    chosen = list(model.chosen.values())
    model.one_decision = pyo.Constraint(expr=pyo.quicksum(chosen) == 1)
    model.takes_its_value = pyo.ConstraintList()
    for variable, whole, column in zip(z, variables.whole, points.T.tolist(), strict=True):
        variable.domain, variable.bounds = (
            pyo.Integers if whole else pyo.Reals,
            (min(column), max(column)),
        )
        variable.set_value(column[nearest], skip_validation=True)
        if min(column) == max(column):
            variable.fix()
        else:
            model.takes_its_value.add(
                variable == pyo.quicksum(x * y for x, y in zip(column, chosen, strict=True) if x)
            )
    values = zip(candidates.values.tolist(), chosen, strict=True)
    objective = pyo.Objective(expr=pyo.quicksum(x * y for x, y in values), sense=pyo.maximize)
    model.add_component(period.structure.names[0], objective)
    return model


def solver_choice(
    period: CompiledPeriod,
    state: Floats,
    candidates: Candidates,
    start: Floats,
    solver: str,
    options: Mapping[str, Any],
) -> Floats:
    """The point that a named `solver` takes, or `start` where that one earns just the same."""
    model = choice_model(period, state, candidates, start)
    if len(candidates.values) == 1:
        return start
    name = pyomo_runs.available_name(solver.removeprefix("pyomo:"))
    exactly = {"mip_rel_gap": 0.0} if "highs" in name else {}
    if not (outcome := pyomo_runs.run(name, model, exactly | dict(options))).loaded:
        raise SolveError(
            f"{period.place(state)}: {solver} ended with the status `{outcome.status}`"
        )
    taken = int(np.argmax([variable.value for variable in model.chosen.values()]))
    own = candidates.values[np.abs(candidates.points - start).sum(axis=1).argmin()]
    level = abs(candidates.values[taken] - own) <= 1e-7 * np.ptp(candidates.values)
    return start if level else candidates.points[taken]
