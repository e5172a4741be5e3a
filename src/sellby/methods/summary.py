"""From a backward pass and a forward pass to the result that a plan keeps."""

from sellby import tolerances
from sellby.methods.backward import Recursion
from sellby.methods.forward import Forward
from sellby.methods.method import Result, Summary, Task
from sellby.optimize.solution import Optimality


def result_of(
    name: str,
    task: Task,
    recursion: Recursion,
    passed: Forward,
    profit: float,
    error: float,
    mend: str,
) -> Result:
    """The result of the method `name`. `mend` says what to do if the `error` is large."""
    warnings = list(recursion.warnings)
    if error > tolerances.WARN_AT * recursion.scale:
        warnings.append(f"the expected profit of {profit:.6g} may be off by {error:.2g}; {mend}")
    if recursion.optimality == Optimality.APPROXIMATE:
        fault = "there are too many whole-number decisions to try all, and branch and bound"
        warnings.append(
            f"{fault} proved nothing, so a better choice may exist; see `check --prove`"
        )
    summary = Summary(
        method=name,
        optimality=recursion.optimality.name.lower(),
        expected_profit=float(profit),
        error_estimate=float(error),
        upper_bound=None,
        stopping_bound=recursion.stopping_bound,
        expected_sales=passed.sales,
        expected_waste=passed.waste,
        fill_rate=min(max(passed.sales / passed.demand, 0.0), 1.0) if passed.demand > 0 else 1.0,
        warnings=tuple(warnings),
    )
    opening, names = recursion.opening, recursion.opening_stage.variables.names
    variables = dict(zip(names, (opening.points[0] + 0.0).tolist(), strict=True))
    value = float(opening.value[0]) + 0.0
    return Result(task.settings, summary, recursion.tables, variables, value, recursion.solved)
