"""The exact method: every whole state and every discrete decision, with no sampling."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from sellby import limits
from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import dependencies
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods.exact import ranges as sizing
from sellby.methods.exact.answers import Answers, OffLattice
from sellby.methods.exact.occupancy import Occupancy, occupancy
from sellby.methods.exact.ranges import Ranges
from sellby.methods.exact.tabulation import Periods, Tabulation, cut_short, tabulated
from sellby.methods.menus import PastScale, Unlisted, require_discount
from sellby.methods.method import (
    Choice,
    Decider,
    Method,
    Outgrown,
    Progress,
    Result,
    Summary,
    Tables,
    Task,
    no_progress,
)
from sellby.methods.models import Models
from sellby.methods.rollout.method import interact
from sellby.methods.settings import Settings
from sellby.optimize.decide import Optimizer
from sellby.optimize.stage import Stage
from sellby.values.lattice import Lattice
from sellby.values.lookup import Lookup

if TYPE_CHECKING:
    from sellby.methods.candidates import Candidates

# `auto` takes the method up to about half a minute's work: the bytes, the outcomes to be listed,
# and the multiplications of all the sweeps, of which an infinite horizon needs about so many.
_AUTO_MEMORY, _AUTO_OUTCOMES, _AUTO_WORK, _SWEEPS = 3e9, 1.5e8, 3e10, 40
_WIDENINGS, _STRETCHES = 8, 4
# A subproblem leaves its ladder prices free where they have at most this many combinations.
_PRICES = 200


class Exact(Method):
    """Dynamic programming over a lattice that is found from the compiled model."""

    name = "exact"
    descriptions = {"exact": "exact dynamic programming over every state"}  # noqa: RUF012

    def obstacle(self, task: Task) -> str:
        if not _patience(task):
            return "the grid is as good"
        models, horizon = task.models, task.models.horizon
        later = map(models.compiled, range(2 if horizon.periods else 1, horizon.length + 1))
        reason = next(filter(None, map(_unfit, chain([models.compiled(1, True)], later))), "")
        return reason and f"the exact method {reason}"

    def solve(self, task: Task) -> Result:
        horizon = task.models.horizon
        try:
            answers, found, visits, warnings = _within_reach(task)
        except Unlisted as reason:
            raise Outgrown(f"the exact method lists every decision, and {reason}") from None
        except OffLattice:
            raise Outgrown(
                "the first stock leads to too many states for the exact method"
            ) from None
        points, values = answers.decide(1, True, horizon.initial_stock[None])
        profit = float(values[0]) if found.gain is None else found.gain
        error = (found.stopping_bound or 0.0) + 1e-7 * abs(profit)
        if not found.converged:
            fault = f"value iteration stopped within {error:.3g} of its limit"
            warnings.append(f"{fault}; the long-run profit may depend on where the stock starts")
        summary = Summary(
            method=self.name,
            optimality="approximate" if warnings else "global",
            expected_profit=profit + 0.0,
            error_estimate=error,
            upper_bound=None,
            stopping_bound=found.stopping_bound,
            expected_sales=max(visits.sales, 0.0),
            expected_waste=max(visits.waste, 0.0),
            fill_rate=min(max(visits.sales / visits.demand, 0.0), 1.0)
            if visits.demand > 0
            else 1.0,
            warnings=tuple(warnings),
        )
        names = task.models.compiled(1, True).variables.names
        opening = dict(zip(names, (points[0] + 0.0).tolist(), strict=True))
        result = Result(task.settings, summary, found.tables, opening, float(values[0]) + 0.0)
        if not task.settings.search:
            note = "the exact method lists every decision, whether the search is on or off"
            result = replace(result, summary=replace(summary, warnings=(*warnings, note)))
        if task.settings.solver == "ipopt":
            return result
        decider, start = self.decider(task.models, result), horizon.initial_stock[None]
        point = decider.decide(1, True, start, task.optimizer).points[0] + 0.0
        return replace(result, opening=dict(zip(names, point.tolist(), strict=True)))

    def decider(self, models: Models, result: Result) -> Decider:
        return _ExactDecider(models, result)

    def table_from_dict(self, saved: dict[str, Any]) -> Lattice:
        return Lattice.from_dict(saved)


def _names_a_solver(settings: Settings) -> bool:
    return settings.solver != "ipopt" or not settings.search


def _patience(task: Task) -> float:
    """The share of half a minute that the method may take; infinite where it was asked for.

    Where the grid would do as well, it is only as long as the grid would take.
    """
    settings, first = task.settings, task.models.compiled(1, True)
    if settings.method != "auto":
        return np.inf
    if interact(first):
        return 1.0
    for_the_grid = _names_a_solver(settings) or settings.design.independent or settings.grid
    # The grid settles ties by every suggestion, and this method always takes the lower value.
    suggests = len(sizing.plain_suggestions(first)) < len(first.structure.suggestions)
    if for_the_grid or suggests or task.models.horizon.periods == 1:
        return 0.0
    return (0.01, 0.01, 0.3, 1.0)[min(first.structure.stocks, 3)]


def _unfit(period: CompiledPeriod) -> str:
    """What the method needs that this period lacks, or ""."""
    structure, variables, graph = period.structure, period.variables, dependencies(period.structure)
    if not period.states.whole.all() or not period.stays_whole(period.states.whole).all():
        return "needs states that are whole numbers"
    for column in np.flatnonzero(~variables.discrete & (variables.lower < variables.upper)):
        return f"needs discrete decisions, and `{variables.names[column]}` is continuous"
    if not all(hasattr(law, "support") for law in period.noises):
        return "needs noises that are counts or lists of values"
    if structure.recourse or graph.redrawn or structure.variables + structure.stocks > 24:
        return "takes no recourse, no noise with two means, and 24 variables and states at most"
    if any(graph.noises[step] for step in structure.functions):
        return "needs the objective and the constraints to be expectations"
    terms = graph.terms(structure.functions[0])
    hidden = [term.atom for term in terms if term.atom not in structure.futures]
    if not graph.futures.isdisjoint([*hidden, *structure.functions[1:]]):
        return "needs future_value() to enter the objective linearly, with a weight that is certain"
    return ""


def _too_large(periods: Periods, ranges: Ranges, patience: float) -> str:
    """Why these ranges are more than can be afforded, or ""."""
    cost, sweeps = periods.cost(ranges), _SWEEPS
    if periods.horizon.periods:
        sweeps = 3 * len(periods.numbers) // max(len(periods.distinct(False)), 1)
    time = cost.outcomes / _AUTO_OUTCOMES + cost.sweep * sweeps / _AUTO_WORK
    if time > patience or (patience < np.inf and cost.memory > _AUTO_MEMORY):
        return "the exact method would be slow"
    if cost.memory > limits.EXACT_BYTES:
        need = f"{ranges.states:.3g} states would take about {cost.memory / 1e9:.3g} GB"
        return f"the exact method's {need}, and the limit is {limits.EXACT_BYTES / 1e9:g} GB"
    return ""


def _within_reach(task: Task) -> tuple[Answers, Tabulation, Occupancy, list[str]]:
    """`_covered`, again and further for as long as an amount pays at the end of its menu."""
    reach: dict[str, float] = {}
    stretches = 0
    while True:
        periods = Periods(task.models, dict(reach))
        for period, _ in () if periods.horizon.periods else periods.distinct(False):
            require_discount(period)
        # Such a problem is far slower on the grid, so it gets the full time.
        patience = max(_patience(task), 1.0 * bool(reach))
        try:
            return _covered(periods, periods.first_ranges(), patience, task.progress)
        except PastScale as short:
            if (stretches := stretches + 1) > _STRETCHES:
                raise
            reach[short.name] = 2 * short.end


def _covered(
    periods: Periods, ranges: Ranges, patience: float, progress: Progress
) -> tuple[Answers, Tabulation, Occupancy, list[str]]:
    """Solve on ranges that hold the opening decision, and every state that the policy visits."""
    horizon, widenings = periods.horizon, 0

    def afford(ranges: Ranges) -> None:
        if reason := _too_large(periods, ranges, patience):
            raise Outgrown(reason)

    while True:
        found, ranges = tabulated(periods, ranges, afford, progress)
        answers = Answers(periods, ranges, found.tables, found.gain)
        if (caps := answers.opening_caps()) != ranges.caps:
            ranges = periods.ranges_for(caps, ranges)
            continue

        def decide(number: int, opening: bool, states: Floats, answers: Answers = answers) -> Any:
            points, values = answers.decide(number, opening, states)
            answers.require_feasible(number, opening, states, values)
            return periods.kind(number, opening)[0], points

        visits = occupancy(decide, horizon.initial_stock, horizon.length, not horizon.periods)
        highest = visits.highest.copy()
        for entry in cut_short(periods, ranges, found.tables, visits.lowest, visits.highest):
            highest[entry] = ranges.axes[entry][-1]
        wider = _around(ranges, visits.lowest, highest)
        if wider is ranges:
            return answers, found, visits, []
        if patience < 1:
            # The grid would do as well, and is better than an answer on too narrow a range.
            afford(wider)
        if (widenings := widenings + 1) > _WIDENINGS or _too_large(periods, wider, patience):
            fault = (
                "the policy leaves the range of states that was solved, however far it is widened"
            )
            return answers, found, visits, [f"{fault}; bound the state, or give it a cost"]
        ranges = wider


def _around(ranges: Ranges, lowest: Floats, highest: Floats) -> Ranges:
    """The ranges, or wider ones if a drifting entry passes its lower end or meets its upper one.

    Stock past the upper end would be lost, so a policy that wants more stops at that end.
    """
    axes = list(ranges.axes)
    for n in ranges.drifting:
        low, high, margin = axes[n][0], axes[n][-1], len(axes[n]) // 2 + 1
        low = lowest[n] - margin if lowest[n] < low else low
        high = highest[n] + margin if highest[n] >= high else high
        axes[n] = np.arange(low, high + 1)
    same = list(map(len, axes)) == list(map(len, ranges.axes))
    return ranges if same else replace(ranges, axes=tuple(axes))


class _ExactDecider(Decider):
    """Answers from the lattice. A solver that the user named solves the period against it."""

    is_quick = True

    @cached_property
    def _answers(self) -> Answers:
        horizon, tables = self.models.horizon, self.result.tables
        table = next(iter(tables.values()), None)
        periods = Periods(self.models, table.caps if table else {})
        ranges = Ranges(table.axes, table.caps, table.drifting) if table else periods.first_ranges()
        average = not horizon.periods and horizon.problem.discount == 1
        return Answers(periods, ranges, tables, self.result.summary.expected_profit * average)

    def _holding(self, states: Floats) -> Answers:
        """Answers whose drifting axes hold the states, solved anew if need be."""
        periods, ranges = self._answers.periods, self._answers.ranges
        if (wider := _around(ranges, states.min(axis=0), states.max(axis=0) - 1)) is not ranges:
            try:
                self._answers = _covered(periods, wider, np.inf, no_progress)[0]
            except Outgrown as reason:
                raise InputError(f"{periods.horizon.problem.source}: stock: {reason}") from None
        return self._answers

    def _values(self, number: int, states: Floats) -> Floats:
        answers = self._answers
        for entry in answers.ranges.drifting:
            states[:, entry] = np.clip(states[:, entry], *answers.ranges.axes[entry][[0, -1]])
        return answers.values(number, states)

    @cached_property
    def _tables(self) -> Tables:
        return {
            number: Lookup(partial(self._values, number), table.axes, self.models.whole)
            for number, table in self.result.tables.items()
        }

    def stage(self, number: int, opening: bool, tables: Tables) -> Stage:
        return super().stage(number, opening, self._tables)

    def tables_for(self, number: int, states: Floats) -> Tables:
        self._holding(states)
        return self._tables

    def _best(self, number: int, opening: bool, states: Floats) -> tuple[Floats, Floats]:
        try:
            points, values = self._holding(states).decide(number, opening, states)
        except Unlisted as reason:
            raise InputError(
                f"{self.models.horizon.where(number)}: stock: {reason}; bound it"
            ) from None
        self._answers.require_feasible(number, opening, states, values)
        return points, values

    def points(self, number: int, opening: bool, states: Floats) -> Floats:
        return self._best(number, opening, states)[0]

    def candidates(self, number: int, opening: bool, state: Floats) -> "Candidates":
        from sellby.methods.candidates import Candidates

        period, point = (
            self.models.compiled(number, opening),
            self.points(number, opening, state[None])[0],
        )
        prices = [n for n in period.variables.prices if n in period.variables.ladders]
        combinations = np.prod([len(period.variables.ladders[n]) for n in prices])
        held = {} if interact(period) and combinations <= _PRICES else {n: point[n] for n in prices}
        return Candidates(*self._answers.listed(number, opening, state, held))

    def decide(self, number: int, opening: bool, states: Floats, optimizer: Optimizer) -> Choice:
        points, values = self._best(number, opening, states)
        if (solver := self.result.settings.solver) != "ipopt" and len(states) == 1:
            from sellby.methods.candidates import solver_choice

            listed = self.candidates(number, opening, states[0])
            period, options = (
                self.models.compiled(number, opening),
                self.result.settings.solver_options,
            )
            points = solver_choice(period, states[0], listed, points[0], solver, options)[None]
        return Choice(points, values, self._tables)
