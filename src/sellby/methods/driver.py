"""Choosing the method, running it, and judging its error."""

from dataclasses import dataclass, replace

from sellby import limits
from sellby.errors import InputError
from sellby.methods.backward import Backward, Models, Progress, Recursion
from sellby.methods.cuts import NotConcave, upper_bound
from sellby.methods.forward import Forward, forward
from sellby.methods.lookahead import look_ahead
from sellby.methods.settings import Settings
from sellby.optimize.solvers import Solver

# As shares of the profit: the error at which a solve is refined, and at which it warns.
_REFINE_AT, _REFINE_PLANE_AT, _WARN_AT = 2e-4, 1e-3, 1e-3
# A look-ahead whose tables promise this much more or less than it earns is in doubt.
_MISJUDGED = 0.03
_AUDITS = 6


@dataclass(frozen=True)
class Summary:
    """The figures of a solved problem; `Plan` describes them."""

    method: str
    expected_profit: float
    error_estimate: float
    upper_bound: float | None
    stopping_bound: float | None
    expected_sales: float
    expected_waste: float
    fill_rate: float
    warnings: tuple[str, ...]


def run(
    models: Models, solver: Solver, settings: Settings, progress: Progress, may_add_samples: bool
) -> tuple[Recursion, Settings, Summary]:
    """Solve the problem, and give the settings that were finally used."""
    method, bound = _method(models, settings), None
    if method in ("direct", "grid"):
        recursion, passed, settings = _on_grid(models, solver, settings, progress, may_add_samples)
        profit, error = recursion.value, _error(recursion, passed)
    else:
        recursion, passed = look_ahead(models, solver, settings, progress)
        profit, error = passed.value, 2 * passed.noise + 2e-5 * abs(passed.value)
        if method == "cuts":
            bound = _bound(models, recursion, passed, settings, progress)
            if bound is not None and bound < profit - 2 * error - _WARN_AT * _scale(recursion):
                doubt = f"the bound of {bound:.6g} is below the policy's value, so it is dropped"
                recursion.warnings.append(f"{doubt}; raise --samples")
                bound = None
            method = "lookahead" if bound is None else method
    warnings = list(recursion.warnings)
    if error > _WARN_AT * _scale(recursion):
        mend = "raise --samples or --grid" if method in ("direct", "grid") else "try other seeds"
        warnings.append(f"the expected profit of {profit:.6g} may be off by {error:.2g}; {mend}")
    if method == "lookahead" and abs(recursion.value - profit) > _MISJUDGED * _scale(recursion):
        fault = f"the look-ahead expects {recursion.value:.6g} but earns {profit:.6g}"
        warnings.append(f"{fault}, so a better policy may exist; see `sellby compare`")
    summary = Summary(
        method=method,
        expected_profit=float(profit),
        error_estimate=float(error),
        # Sampling error could put the bound a hair below the policy that it bounds.
        upper_bound=None if bound is None else max(bound, float(profit)),
        stopping_bound=recursion.stopping_bound,
        expected_sales=passed.sales,
        expected_waste=passed.waste,
        fill_rate=min(max(passed.sales / passed.demand, 0.0), 1.0) if passed.demand > 0 else 1.0,
        warnings=tuple(warnings),
    )
    return recursion, settings, summary


def _method(models: Models, settings: Settings) -> str:
    horizon, stocks = models.horizon, len(models.horizon.initial_stock)
    if horizon.periods == 1:
        return "direct"
    # Only the bridge to Ipopt can hold a table over two stocks.
    fits = stocks <= (2 if settings.solver == "ipopt" else 1)
    if settings.method == "grid" and not fits:
        fault = f"a grid over {stocks} stocks is out of {settings.solver}'s reach"
        raise InputError(f"{horizon.problem.source}: method: {fault}; use auto")
    method = settings.method if settings.method != "auto" else "grid" if fits else "cuts"
    if method == "grid" and stocks == 2 and (settings.grid or 0) > limits.GRID_OF_TWO:
        raise InputError(f"grid: the limit with two stocks is {limits.GRID_OF_TWO} nodes each")
    return method if stocks else "grid"


def _scale(recursion: Recursion) -> float:
    """The profit; or, where that is next to nothing, a sliver of the money that changes hands."""
    return max(abs(recursion.value), 1e-4 * float(recursion.opening.objective_scale[0]))


def _error(recursion: Recursion, passed: Forward) -> float:
    residual = 1.5 * abs(passed.value - recursion.value) + 0.5 * passed.unevenness + passed.noise
    return (
        residual
        + 2 * passed.missed
        + (recursion.stopping_bound or 0.0)
        + 2e-6 * abs(recursion.value)
    )


def _on_grid(
    models: Models, solver: Solver, settings: Settings, progress: Progress, may_add_samples: bool
) -> tuple[Recursion, Forward, Settings]:
    two_stocks = len(models.horizon.initial_stock) == 2 and models.horizon.periods != 1
    refinements = 0 if settings.design.independent else 1 if two_stocks else 2
    visited = None
    while True:
        recursion = Backward(models, solver, settings, progress, visited=visited).run()
        passed = forward(models, recursion, audits=_AUDITS)
        visited = passed.visited
        allowed = (_REFINE_PLANE_AT if two_stocks else _REFINE_AT) * _scale(recursion)
        if _error(recursion, passed) <= allowed or not refinements:
            return recursion, passed, settings
        refinements -= 1
        beyond = [
            1.25 * stocks.max()
            for number, stocks in passed.visited.items()
            if (stocks > [nodes[-1] for nodes in recursion.tables[number].axes]).any()
        ]
        few_samples = may_add_samples and 2 * abs(passed.from_sampling) > allowed / 2
        coarse = _error(recursion, passed) - 2 * abs(passed.from_sampling) > allowed / 2
        if passed.missed > allowed / 4 and not two_stocks:
            settings = replace(settings, dense_search=True)
        if few_samples:
            settings = replace(settings, samples=settings.samples * (2 if two_stocks else 4))
        if coarse:
            settings = replace(
                settings,
                tolerance=settings.tolerance / 4,
                money_tolerance=allowed / (6 if two_stocks else 2) / models.horizon.length,
                reach=float(max([settings.reach, *beyond])),
            )
        elif not few_samples:
            return recursion, passed, settings


def _bound(
    models: Models, recursion: Recursion, passed: Forward, settings: Settings, progress: Progress
) -> float | None:
    try:
        if models.horizon.periods is None:
            raise NotConcave("the horizon is infinite")
        if models.horizon.problem.whole_units:
            raise NotConcave("demand is a count")
        stages = {**recursion.stages, 1: recursion.opening_stage}
        for number in sorted(stages, reverse=True):
            if stages[number].nonconcavity:
                raise NotConcave(f"in period {number}, {stages[number].nonconcavity}")
        return upper_bound(models, recursion, passed, settings, progress)
    except NotConcave as reason:
        if settings.method == "cuts":
            fault = f"cuts need a finite, concave problem, and {reason}"
            raise InputError(
                f"{models.horizon.problem.source}: method: {fault}; use auto"
            ) from None
        return None
