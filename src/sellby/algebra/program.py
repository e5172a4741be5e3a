"""A model's structure, compiled: routines for its values and its exact derivatives."""

from functools import cached_property, lru_cache
from itertools import accumulate

import symengine as se

from sellby.algebra.codegen import Routine, generate
from sellby.algebra.convert import Converter, DrawnConverter, Form
from sellby.algebra.graph import RANK, Average, Call, Expr, Graph
from sellby.algebra.tape import Structure
from sellby.errors import InputError

_POLAR = ("sqrt", "log", "log10", "power")


class Program:
    """The symbolic model. Each routine is generated when it is first needed.

    Attributes:
        functions: The objective, and then each constraint's g.
        kinks, kink_names: What each kink or step is applied to, and what it is called.
        groups: The sets of noises that some term mixes.
        in_every_scenario: Which constraints, counted from 0, hold scenario by scenario.
        unrelaxable: The variables by which there is no derivative, such as a binomial's trials.
    """

    def __init__(self, structure: Structure, form: Form) -> None:
        self.structure, self.form = structure, form
        used = sorted(frozenset().union(*self._behind()) - {-1})
        self.graph = graph = Graph(linked=frozenset(used if structure.recourse else ()))
        self._converter = converter = Converter(structure, graph, form)
        self.variables, self.stocks = converter.variables, converter.stocks
        self.kinks, self.kink_names = converter.kinks, converter.kink_names
        self.functions = [converter.term(position) for position in structure.functions]
        self.next_states = [list(map(converter.term, branch)) for branch in structure.transitions]
        self._expected = [graph.expectation(converter.term(n)) for n in structure.outcomes]
        self._suggested = [graph.expectation(converter.term(n)) for _, n in structure.suggestions]
        self._means = [graph.expectation(converter.term(n)) for n in structure.means]
        self.groups = graph.groups()
        self.has_poles = any(step[0] in _POLAR for step in structure.steps)
        self.has_steps = any(step[0] == "step" for step in structure.steps)
        others = [argument for count in graph.counts.values() for argument in count.args[1:]]
        self.unrelaxable = self.columns_behind(others)
        self._recourse = set(self.variables[structure.variables - structure.recourse :])
        rows = enumerate(self.functions[1:])
        self.in_every_scenario = [n for n, g in rows if graph.inputs(g) & self._recourse]
        self._check()
        self._linear: dict[tuple[bool, ...], tuple[list[int], Routine]] = {}

    def _behind(self) -> list[frozenset[int]]:
        structure = self.structure
        roots = (*structure.functions, *structure.futures, *structure.outcomes)
        return [structure.noises_behind[position] for position in roots]

    def columns_behind(self, expressions: list[Expr]) -> list[int]:
        """The variables that any of these expressions is made from."""
        inputs = frozenset().union(*map(self.graph.inputs, expressions))
        return [column for column, symbol in enumerate(self.variables) if symbol in inputs]

    def _check(self) -> None:
        graph, names = self.graph, self.structure.names
        for row, (name, function) in enumerate(zip(names, self.functions, strict=True), -1):
            if graph.axes(function) and row not in self.in_every_scenario:
                mend = "wrap it in expectation(), or choose after the noise by period.recourse()"
                raise InputError(f"`{name}` differs from one scenario to another; {mend}")
            behind = graph.reachable([function]) if self._recourse else []
            averages = {s for s in behind if isinstance(graph.definitions[s], Average)}
            if row in self.in_every_scenario and averages:
                fault = f"`{name}` holds both a recourse variable and an expectation"
                raise InputError(f"{fault}; make it hold in every scenario, or charge for it")
            if not self._is_linear_in(function, averages):
                fault = f"with recourse variables, `{name}` must be linear in its expectations"
                raise InputError(f"{fault}; put the whole of it inside one expectation()")
        for call in graph.noises.values():
            if frozenset().union(*map(graph.inputs, call.args)) & self._recourse:
                raise InputError("a noise depends on a recourse variable, which is chosen after it")

    def _is_linear_in(self, function: Expr, averages: set[Expr]) -> bool:
        graph = self.graph
        for symbol in graph.reachable([function]) if averages else ():
            node = graph.definitions[symbol]
            # A table over two stocks is a sum over its terms, each of which holds an average.
            outer = isinstance(node, Average) and node.axes == {RANK}
            inner = [node.integrand] if isinstance(node, Average) else node.args
            if not outer and averages.intersection(graph.reachable(inner)):
                return False
        return not any(function.diff(symbol).free_symbols & averages for symbol in averages)

    def _slopes(self, function: Expr, by: list[Expr]) -> dict[int, Expr]:
        inputs = self.graph.inputs(function)
        slopes = {n: self.graph.differentiate(function, x) for n, x in enumerate(by) if x in inputs}
        return {n: slope for n, slope in slopes.items() if slope != 0}

    @cached_property
    def _gradients(self) -> list[dict[int, Expr]]:
        return [self._slopes(function, self.variables) for function in self.functions]

    @cached_property
    def values(self) -> Routine:
        """The objective, then each constraint's g."""
        return generate(self.graph, self.functions)

    def linear_rows(self, free: tuple[bool, ...]) -> tuple[list[int], Routine]:
        """The constraints that are linear in the `free` variables while the others are held.

        The routine gives, for each, its g and then its coefficients. Constraints that hold a
        recourse variable are left out where `free` stops short of those.
        """
        if free not in self._linear:
            moving = {symbol for symbol, moves in zip(self.variables, free, strict=False) if moves}
            rough = moving & {self.variables[column] for column in self.unrelaxable}
            rows, outputs, zero = [], [], se.Integer(0)
            for row, g in enumerate(self.functions[1:]):
                slopes = [
                    self._gradients[row + 1].get(n, zero) * int(f) for n, f in enumerate(free)
                ]
                skipped = len(free) < len(self.variables) and row in self.in_every_scenario
                if skipped or (self.graph.inputs(g) & rough and self.graph.reachable([g])):
                    continue
                if all(self.graph.inputs(slope).isdisjoint(moving) for slope in slopes):
                    rows.append(row)
                    outputs += [g, *slopes]
            self._linear[free] = rows, generate(self.graph, outputs)
        return self._linear[free]

    @cached_property
    def second_order(self) -> tuple[Routine, list[tuple[int, ...]]]:
        """Values and nonzero derivatives, and for each its function and its variables."""
        entries: dict[tuple[int, ...], Expr] = {(n,): f for n, f in enumerate(self.functions)}
        for function, gradient in enumerate(self._gradients):
            for first, slope in gradient.items():
                entries[function, first] = slope
                for second, bend in self._slopes(slope, self.variables[: first + 1]).items():
                    entries[function, first, second] = bend
        return generate(self.graph, list(entries.values())), list(entries)

    @cached_property
    def curved(self) -> list[int]:
        """The objective, and the other functions that have a second derivative."""
        return sorted({0, *(entry[0] for entry in self.second_order[1] if len(entry) == 3)})

    @cached_property
    def second_order_layout(self) -> tuple[list[int], list[int], list[int]]:
        """Where each output of `second_order` goes in a flat row, and where the row's parts end."""
        functions, size = len(self.functions), len(self.variables)
        sources: list[int] = []
        targets: list[int] = []
        ends = list(accumulate([functions, functions * size, len(self.curved) * size * size]))
        for source, (function, *by) in enumerate(self.second_order[1]):
            if len(by) == 2:
                corner = ends[1] + self.curved.index(function) * size * size
                places = {corner + by[0] * size + by[1], corner + by[1] * size + by[0]}
            else:
                places = {ends[0] + function * size + by[0] if by else function}
            sources += [source] * len(places)
            targets += places
        return sources, targets, ends

    @cached_property
    def stock_slopes(self) -> Routine:
        """The derivative of each function by each stock."""
        slopes = [self.graph.differentiate(f, x) for f in self.functions for x in self.stocks]
        return generate(self.graph, slopes)

    @cached_property
    def suggestions(self) -> Routine:
        """The suggested value of each variable that has one."""
        return generate(self.graph, self._suggested)

    @cached_property
    def kink_arguments(self) -> Routine:
        """What each kink is applied to, and then each mean demand."""
        return generate(self.graph, self.kinks + self._means)

    @cached_property
    def mean_demands(self) -> Routine:
        """Each market's mean demand."""
        return generate(self.graph, self._means)

    @cached_property
    def kink_noises(self) -> list[frozenset[int]]:
        """For each kink, the noises that its argument varies with."""
        return [self.graph.axes(argument) for argument in self.kinks]

    @cached_property
    def is_quadratic_in_recourse(self) -> bool:
        """Whether the recourse meets no kink, V or power above 2, and only linear constraints."""
        graph, recourse = self.graph, self._recourse
        nodes = (graph.definitions[s] for s in graph.reachable(self.functions))
        if any(graph.inputs(x) & recourse for n in nodes if isinstance(n, Call) for x in n.args):
            return False
        later = [symbol for symbol in self.variables if symbol in recourse]
        slopes = [list(self._slopes(function, later).values()) for function in self.functions]
        bends = [bend for slope in slopes[0] for bend in self._slopes(slope, later).values()]
        return not any(graph.inputs(x) & recourse for part in (bends, *slopes[1:]) for x in part)

    @cached_property
    def row_columns(self) -> list[list[int]]:
        """For each constraint, the variables that it holds."""
        return [self.columns_behind([g]) for g in self.functions[1:]]

    @cached_property
    def movers(self) -> list[list[int]]:
        """For each kink, the variables that move its argument."""
        return [list(self._slopes(argument, self.variables)) for argument in self.kinks]

    @cached_property
    def noise_values(self) -> Routine:
        """The value of each noise, or 0 for one that the model does not use."""
        calls = (self.graph.noises.get(number) for number in range(self.structure.noises))
        return generate(self.graph, [self.graph.symbol(c) if c else se.Integer(0) for c in calls])

    @cached_property
    def expected_outcomes(self) -> Routine:
        """The objective, then expected sales, waste, demand and profit."""
        return generate(self.graph, [self.functions[0], *self._expected])

    @cached_property
    def transition(self) -> Routine:
        """The next state in every scenario, one branch after another."""
        return generate(self.graph, [entry for branch in self.next_states for entry in branch])

    @cached_property
    def _drawn(self) -> DrawnConverter:
        return DrawnConverter(self._converter)

    @cached_property
    def branch_weights(self) -> list[Expr] | None:
        """What each `future_value` is multiplied by, or None where the objective is no such sum."""
        objective, futures = self._drawn.linear(self.structure.functions[0]), self._drawn.futures
        weights = [objective.diff(future) for future in futures]
        definitions = map(self.graph.definitions.get, self.graph.reachable([objective]))
        hidden = [n.args if isinstance(n, Call) else (n.integrand,) for n in definitions if n]
        inside = [*weights, *(part for parts in hidden for part in parts)]
        tangled = any(self.graph.inputs(part) & set(futures) for part in inside)
        return None if tangled or self._drawn.hides_future else weights

    @cached_property
    def drawn_step(self) -> Routine:
        """For one draw: sales, waste, demand and profit, and then each branch's weight and state.

        Its evaluator has the period's scenarios, followed by the draw of each noise.
        """
        drawn, structure = self._drawn, self.structure
        no_future = dict.fromkeys(drawn.futures, se.Integer(0))
        outputs = [drawn.linear(position).subs(no_future) for position in structure.outcomes]
        weights = self.branch_weights or [se.Integer(1)] * len(structure.futures)
        for weight, branch in zip(weights, structure.transitions, strict=True):
            outputs += [weight, *map(drawn.term, branch)]
        return generate(self.graph, outputs)

    @cached_property
    def beside_profit(self) -> Routine | None:
        """What the objective holds beside `profit`, at its expected value; None if nothing."""
        rest = self.functions[0] - self._expected[-1]
        return None if se.expand(rest) == 0 else generate(self.graph, [rest])


@lru_cache(maxsize=256)
def compile_structure(structure: Structure, form: Form) -> Program:
    """The program for a `structure` with V in this `form`, shared by all periods that have it."""
    return Program(structure, form)
