"""One period's compiled model with its numbers, scenarios and next V, for many states at once."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from sellby.algebra.codegen import Routine
from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.convert import Form
from sellby.algebra.program import compile_structure
from sellby.arrays import Flags, Floats
from sellby.errors import InputError
from sellby.optimize.concavity import Concavity
from sellby.optimize.evaluator import Evaluator, Recorder
from sellby.sampling import joint
from sellby.sampling.distributions import Count, Skewed
from sellby.sampling.scenarios import Draws, Scenarios

Widths = Sequence[Floats]
# Rows are taken in chunks of about this many numbers, so that the arrays stay in the cache.
_CHUNK = 24_000
_KEPT = 4_000_000
# A probability is a sum of steps, which needs more scenarios than a sum of kinks does.
_SAMPLES_FOR_STEPS = 4


class ValueFunction(Protocol):
    """What a stage asks of next period's V. See `Evaluator` for what each form must add.

    `terms` is about how many numbers one evaluation takes, and `steepest` the largest marginal
    value of each stock, which matters only where V is `concave`. V `jumps` if it is discontinuous.
    """

    terms: int
    concave: bool

    @property
    def form(self) -> Form: ...

    @property
    def steepest(self) -> Floats: ...

    @property
    def jumps(self) -> bool: ...

    def __call__(self, stocks: Floats) -> Floats: ...


Future = ValueFunction | None


@dataclass(slots=True)
class Local:
    """The objective and the constraints near a point: shapes (n, f), (n, f, k) and (n, c, k, k).

    Hessians are kept for the functions in `Program.curved`.
    """

    values: Floats
    gradients: Floats
    hessians: Floats


@dataclass(slots=True)
class Step:
    """What one draw of the noise leads to, with a row for each state.

    `outcomes` holds sales, waste, demand and profit. `states` has the shape (rows, branches,
    stocks), and `weights` says what V at each branch is multiplied by, the discount included.
    """

    outcomes: Floats
    weights: Floats
    states: Floats

    def branch(self, levels: Floats) -> Floats:
        """One next state for each row, chosen by its weight at these uniform `levels`."""
        running = self.weights.cumsum(axis=1)
        chosen = (running[:, :-1] < levels[:, None] * running[:, -1:]).sum(axis=1)
        return self.states[np.arange(len(levels)), chosen]


class Stage:
    """The sample-average problem of one period. Make it with `recourse.stage_of`.

    Attributes:
        compiled, future, design: The period, the V after it, and how its scenarios are made.
        thorough: Whether every state gets the dense search that a single one does.
        variables: Those that a point holds, which are the ones chosen before the noise.
        counted: Which constraints this stage must meet.
        suggested: The columns for which the formulation suggests a value.
        own_local_search: What replaces Newton's method, where that does not apply.
        own_objective_scale: Likewise for `solution.objective_scale`.
    """

    own_local_search: Callable[..., Any] | None = None
    own_objective_scale: Callable[..., Floats] | None = None

    def __init__(
        self, compiled: CompiledPeriod, future: Future, design: joint.Design, thorough: bool = False
    ) -> None:
        self.compiled, self.future, self.design, self.thorough = compiled, future, design, thorough
        self.variables, self.structure = compiled.variables, compiled.structure
        self.equalities: Flags = np.array(self.structure.equalities, dtype=bool)
        self.counted = np.ones_like(self.equalities)
        self.suggested = [column for column, _ in self.structure.suggestions]
        self.last_boxes: tuple[Any, Any] | None = None
        try:
            self.program = compile_structure(self.structure, future.form if future else "none")
            self.scenarios: Sequence[Scenarios] = self._sample()
        except InputError as error:
            raise InputError(f"{compiled.where}, at any stock: {error}") from None

    def _sample(self) -> list[Scenarios]:
        program, design, variables = self.program, self.design, self.compiled.variables
        if program.has_steps:
            design = replace(design, samples=design.samples * _SAMPLES_FOR_STEPS)
        # Cuts are costly at each scenario. Other tables that take every stock at once are not.
        few = program.form == "joint" and bool(self.future and self.future.concave)
        sample = joint.sample(
            self.compiled.noises, program.groups, design, self.compiled.number, self._extremes, few
        )
        drawn = [c.args[0] for n, c in program.graph.counts.items() if _is_drawn(sample, n)]
        for column in (*program.unrelaxable, *program.columns_behind(drawn)):
            if variables.lower[column] < variables.upper[column] and not variables.discrete[column]:
                fault = f"the counts cannot follow `{variables.names[column]}` smoothly"
                raise InputError(f"{fault}; make it whole, or put it on a ladder")
        return sample

    def _extremes(self, number: int) -> Sequence[Any]:
        return self._extreme_arguments.get(("noise", number), (0.0, 0.0))

    @cached_property
    def _extreme_arguments(self) -> dict[tuple[str, int], tuple[Any, ...]]:
        """What each noise is given at corners of the decisions and states, with others high."""
        variables, states = self.compiled.variables, self.compiled.states
        top = np.where(np.isnan(variables.scale), states.sizes.max(initial=1), variables.scale)
        lower = np.append(np.where(np.isinf(variables.lower), -top, variables.lower), states.lower)
        upper = np.append(np.where(np.isinf(variables.upper), top, variables.upper), states.upper)
        high = np.random.default_rng(0).random((32, len(lower))) < np.linspace(0, 1, 32)[:, None]
        points, stocks = np.split(np.where(high, upper, lower), [len(variables)], axis=1)
        run = Recorder(
            [Draws(law, np.full((1, 1), 1 - 1e-6)) for law in self.compiled.noises], None
        )
        Stage.call(self, self.program.noise_values, points, stocks, run)
        return run.arguments

    @cached_property
    def amount(self) -> float:
        """The size of an amount of goods, for variables that have neither bounds nor a scale."""
        declared = self.compiled.variables.scale
        sizes = [*np.nan_to_num(declared), *self.compiled.states.sizes]
        for number, law in enumerate(self.compiled.noises if np.isnan(declared).all() else ()):
            if isinstance(law, Count):
                sizes.append(np.nanmax(law.likely(*self._extremes(number))[1]))
            elif not isinstance(law, Skewed):
                sizes.append(1.5 * np.abs(law.quantile(np.array([1e-4, 1 - 1e-4]))).max())
        return float(max(sizes)) or 1.0

    def amounts(self, stocks: Floats) -> Floats:
        """`amount`, as a column with a row for each state."""
        return np.full((len(stocks), 1), self.amount)

    def resampled(self, samples: int) -> Self:
        """The same problem on another number of stratified scenarios."""
        other = copy.copy(self)
        other.design = replace(self.design, samples=samples, independent=False)
        other.scenarios = other._sample()
        return other

    def evaluator(self, kind: Any = Evaluator, **options: Any) -> Any:
        """An evaluation on this stage's scenarios; `options` are those of `Evaluator`."""
        whole = bool(self.compiled.states.whole[:1].all())
        return kind(self.scenarios, self.future, whole, self.program.kink_noises, **options)

    def call(self, routine: Routine, points: Floats, stocks: Floats, run: Any) -> list[Any]:
        """A routine's outputs as it gives them, for a row of `points` and `stocks` each."""
        with np.errstate(all="ignore"):
            return routine(points.T[..., None], stocks.T[..., None], self.compiled.constants, run)

    @property
    def _length(self) -> int:
        """About how many scenarios lie along an axis. A lone count seldom needs all of its own."""
        lone = not self.program.groups
        return max(
            (min(s.size, 64) if s.exact and lone else s.size for s in self.scenarios), default=1
        )

    @property
    def most_rows(self) -> int:
        """How many states may keep a width for every scenario of every kink at once."""
        return max(_KEPT // (max(self._length, 16) * max(len(self.program.kinks), 1)), 1)

    def chunks(self, rows: int) -> Iterator[slice]:
        """Slices that together cover the rows."""
        length = self._length * min(self.future.terms if self.future else 1, 6)
        step = max(_CHUNK // length, 4 if length < _CHUNK else 1)
        return (slice(start, start + step) for start in range(0, max(rows, 1), step))

    def evaluate(
        self,
        routine: Routine,
        points: Floats,
        stocks: Floats,
        widths: Widths | None = None,
        **options: Any,
    ) -> Floats:
        """A routine's outputs, with a row for each point and a column for each output."""
        blocks = []
        for rows in self.chunks(len(points)):
            run = self.evaluator(widths=widths and [width[rows] for width in widths], **options)
            outputs = self.call(routine, points[rows], stocks[rows], run)
            blocks.append(columns(outputs, len(points[rows])))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def values(self, points: Floats, stocks: Floats, widths: Widths | None = None) -> Floats:
        """The objective and each constraint's g; with no `widths`, kinks are not smoothed."""
        return self.evaluate(self.program.values, points, stocks, widths)

    def local(self, points: Floats, stocks: Floats, widths: Widths) -> Local:
        """Values with exact first and second derivatives, with kinks smoothed over `widths`."""
        routine = self.program.second_order[0]
        return self.assembled(self.evaluate(routine, points, stocks, widths, order=2))

    def assembled(self, entries: Floats) -> Local:
        """The outputs of `Program.second_order`, put in their places."""
        sources, targets, ends = self.program.second_order_layout
        rows, size = len(entries), self.structure.variables
        flat = np.zeros((rows, ends[2]))
        flat[:, targets] = entries[:, sources]
        return Local(
            flat[:, : ends[0]],
            flat[:, ends[0] : ends[1]].reshape(rows, ends[0], size),
            flat[:, ends[1] :].reshape(rows, len(self.program.curved), size, size),
        )

    def step(self, points: Floats, stocks: Floats, levels: Floats) -> Step:
        """One period of the model itself, with each row's noises at its `levels` of their laws."""
        laws, branches = self.compiled.noises, len(self.structure.futures)
        run = self.evaluator()
        run.scenarios = [*self.scenarios, *(Draws(x, levels[:, [n]]) for n, x in enumerate(laws))]
        found = columns(Stage.call(self, self.program.drawn_step, points, stocks, run), len(points))
        after = found[:, 4:].reshape(len(points), branches, self.structure.stocks + 1)
        weights = after[..., 0]
        if self.program.branch_weights is None:
            weights = weights * self.compiled.horizon.problem.discount / branches
        return Step(found[:, :4], weights, after[..., 1:])

    @cached_property
    def concavity(self) -> Concavity:
        """What the model's algebra proves about this problem."""
        return Concavity(self)

    @property
    def is_concave(self) -> bool:
        """Whether it is proven concave in decisions and stock together; if not, see `concavity`."""
        return not self.concavity.reason


def columns(outputs: list[Any], rows: int) -> Floats:
    """A routine's outputs of one number a row, side by side."""
    block = np.empty((len(outputs), rows, 1))
    for column, output in enumerate(outputs):
        block[column] = output
    return block[..., 0].T


def _is_drawn(sample: Sequence[Scenarios], number: int) -> bool:
    return number < len(sample) and isinstance(sample[number], Draws)
