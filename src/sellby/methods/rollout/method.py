"""The look-ahead for states that interact, as a method."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import dependencies
from sellby.arrays import Floats
from sellby.errors import SolveError
from sellby.methods.lookahead import LookAhead
from sellby.methods.menus import Unlisted, menus, require_discount
from sellby.methods.method import Choice, Decider, Outgrown, Result, Summary, Tables, Task
from sellby.methods.models import Models
from sellby.methods.settings import DEFAULT_SAMPLES
from sellby.optimize.decide import Optimizer
from sellby.optimize.stage import Stage
from sellby.values.lookup import Lookup

# The modules that simulate are imported when they are used, since Numba takes a while to load.
if TYPE_CHECKING:
    from sellby.methods.candidates import Candidates
    from sellby.methods.rollout.paths import Paths
    from sellby.methods.rollout.policy import Player

# The instructions times paths that the policy's value may take to estimate: about two seconds.
_VALUING = 4e9


@dataclass(frozen=True)
class PolicyTable:
    """What a plan keeps for one period. The first holds the whole `policy`, as a dict."""

    axes: list[list[float]]
    policy: dict[str, Any] | None = None
    form = "policy"

    def to_dict(self) -> dict[str, Any]:
        """The table as a saved plan holds it."""
        return {"form": self.form, "axes": self.axes, "policy": self.policy}


class Rollouts(LookAhead):
    """Policy iteration by rollouts. It leaves states that do not interact to the sum of curves."""

    descriptions = {"lookahead": "a look-ahead policy, valued by simulation"}  # noqa: RUF012

    def obstacle(self, task: Task) -> str:
        models, horizon = task.models, task.models.horizon
        first = models.compiled(1, True)
        later = range(2 if horizon.periods else 1, horizon.length + 1)
        if not interact(first):
            return "a sum of curves holds V"
        if task.settings.method == "auto" and _is_for_the_grid(task):
            return "a grid holds V"
        reasons = (unfit(period) for period in (first, *map(models.compiled, later)))
        return next(filter(None, reasons), "")

    def solve(self, task: Task) -> Result:
        from sellby.methods.rollout.evaluation import estimated, held_back
        from sellby.methods.rollout.iteration import Improvement
        from sellby.methods.rollout.policy import FittedPolicy, Player, levels_of

        settings, horizon, paths = task.settings, task.models.horizon, paths_of(task.models)
        effort = settings.samples / DEFAULT_SAMPLES
        rounds = Improvement(paths, settings.seed, effort)
        weights = rounds.best_policy(task.progress)
        found = estimated(paths, weights, settings.seed, effort * _VALUING / paths.step_cost)
        if found.broken or not np.isfinite(found.value):
            raise Outgrown("the look-ahead met a state where it found no feasible decision")
        policy = FittedPolicy(
            weights, rounds.rollout, levels_of(paths, found.rewards, rounds.rollout)
        )
        player, first = Player(paths, policy), task.models.compiled(1, True)
        point = player.points(0, paths.start[None])[0][0]
        bound = horizon.family.profit_bound(horizon.problem) if horizon.is_built_in else None
        doubt = "the look-ahead policy is approximate, and a better one may exist"
        summary = Summary(
            method="lookahead",
            optimality="approximate",
            expected_profit=found.value,
            error_estimate=found.error,
            upper_bound=None if bound is None else max(bound, found.value),
            stopping_bound=None,
            expected_sales=max(found.sales, 0.0),
            expected_waste=max(found.waste, 0.0),
            fill_rate=min(max(found.sales / found.demand, 0.0), 1.0) if found.demand > 0 else 1.0,
            warnings=(f"{doubt}; see `sellby compare`", *held_back(paths, weights, settings.seed)),
        )
        axes = np.column_stack([first.states.lower, first.states.upper]).tolist()
        tables = dict.fromkeys(range(1, horizon.length + 1), PolicyTable(axes))
        tables[1] = PolicyTable(axes, policy.to_dict())
        opening = dict(zip(first.variables.names, point.tolist(), strict=True))
        return Result(
            settings, summary, tables, opening, float(player.values(0, paths.start[None])[0])
        )

    def decider(self, models: Models, result: Result) -> Decider:
        fitted = isinstance(result.tables.get(1), PolicyTable)
        return _PolicyDecider(models, result) if fitted else super().decider(models, result)

    def table_from_dict(self, saved: dict[str, Any]) -> Any:
        if saved["form"] != PolicyTable.form:
            return super().table_from_dict(saved)
        return PolicyTable(saved["axes"], saved["policy"])


def interact(period: CompiledPeriod) -> bool:
    """Whether V cannot be a sum of curves: entries of the state meet, or one waits its turn."""
    graph, structure = dependencies(period.structure), period.structure
    free = {n for n in graph.variables if period.variables.lower[n] < period.variables.upper[n]}
    amounts = set(graph.stocks) | (free - set(period.variables.prices))
    following = [step for steps in structure.transitions for step in steps]
    waits = any(step in graph.variables or step in graph.stocks for step in following)
    meet = any(len(graph.inputs[step] & amounts) > 1 for step in following)
    return graph.mixed or (structure.stocks > 1 and (waits or meet))


def _is_for_the_grid(task: Task) -> bool:
    """Whether the states are few, and the grid's search and averages are cheap at each."""
    horizon, first = task.models.horizon, task.models.compiled(1, True)
    most = 2 if task.settings.solver == "ipopt" else 1
    few = first.structure.stocks <= most or horizon.periods == 1
    only_prices = len(first.variables.prices) == len(first.variables)
    # A user's own model gets the grid's accuracy, however long that takes.
    return (
        few
        and (horizon.periods == 1 or only_prices or not horizon.is_built_in)
        and not (dependencies(first.structure).mixed and horizon.family.name)
    )


def unfit(period: CompiledPeriod) -> str:
    """Why a period cannot be simulated one draw at a time, or ""."""
    structure, graph = period.structure, dependencies(period.structure)
    if structure.recourse or graph.redrawn or len(structure.futures) > 1:
        return "the look-ahead takes no recourse, and one future_value() a period"
    terms = graph.terms(structure.functions[0])
    inside = [step for term in terms for step in term.steps if step not in structure.futures]
    inside += [*structure.functions[1:], *(n for steps in structure.transitions for n in steps)]
    operators = {structure.steps[step][0] for step in graph.behind(inside, lambda _: False)}
    if operators & {"expectation", "future_value"} or any(
        graph.noises[n] for n in structure.functions
    ):
        return "the look-ahead needs an objective that is one mean, and constraints on no mean"
    try:
        if any(structure.equalities[row] for row in menus(period)[1]):
            return "the look-ahead takes no equation between decisions"
    except Unlisted as reason:
        return f"the look-ahead lists each decision's values, and {reason}"
    return ""


def paths_of(models: Models) -> "Paths":
    """The whole horizon, ready to be simulated."""
    from sellby.methods.rollout.paths import Paths

    horizon, first = models.horizon, models.compiled(1, True)
    periods = [first, models.compiled(1) if models.takes_any_stock(1) else first]
    periods += map(models.compiled, range(2, horizon.length + 1))
    for period in periods[: len(periods) - bool(horizon.periods) * (1 + (horizon.periods == 1))]:
        require_discount(period)
    try:
        return Paths(periods, repeats=not horizon.periods)
    except Unlisted as reason:
        raise Outgrown(f"the look-ahead cannot draw the noise: {reason}") from None


class _PolicyDecider(Decider):
    """Decides by the fitted policy. Its V, for `subproblem` and `kkt`, comes from rollouts."""

    is_quick = True

    @cached_property
    def _player(self) -> "Player":
        from sellby.methods.rollout.policy import FittedPolicy, Player

        paths = paths_of(self.models)
        return Player(paths, FittedPolicy.from_dict(self.result.tables[1].policy, paths))

    @cached_property
    def _tables(self) -> Tables:
        step = (
            0.05
            * max(self.result.summary.expected_sales, 1e-9)
            / (self.models.horizon.periods or 1)
        )
        return {
            number: Lookup(partial(self._values, number), table.axes, self.models.whole, step)
            for number, table in self.result.tables.items()
        }

    def _values(self, number: int, states: Floats) -> Floats:
        return self._player.values(number, states)

    def stage(self, number: int, opening: bool, tables: Tables) -> Stage:
        last = number == self.models.horizon.periods
        return super().stage(number, opening, {} if last else self._tables)

    def tables_for(self, number: int, states: Floats) -> Tables:
        return self._tables

    def points(self, number: int, opening: bool, states: Floats) -> Floats:
        points, broken = self._player.points(0 if opening else number, states)
        if broken:
            fault = "the look-ahead finds no decision that meets the constraints at this stock"
            raise SolveError(f"{self.models.horizon.where(number)}: {fault}")
        return points

    def candidates(self, number: int, opening: bool, state: Floats) -> "Candidates":
        from sellby.methods.candidates import Candidates

        return Candidates(*self._player.listed(0 if opening else number, state))

    def decide(self, number: int, opening: bool, states: Floats, optimizer: Optimizer) -> Choice:
        values = self._values(0 if opening else number, states)
        return Choice(self.points(number, opening, states), values, self._tables)
