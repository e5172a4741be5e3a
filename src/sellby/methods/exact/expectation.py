"""Exact expectations over discrete noises, taken one noise at a time.

After each noise, only some of the tape's values still matter: on a shelf, the stock that the next
kind of customer finds. Cases that agree on those values are merged, so the cost is a sum over the
noises and not a product. Each noise gives a sparse matrix from the cases before it to those after.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from sellby.algebra.compiled import CompiledPeriod
from sellby.algebra.numeric import Term, dependencies, evaluate
from sellby.arrays import Floats, Indices
from sellby.methods.exact.coding import Column, coded, distinct
from sellby.parallel.executor import cores

# An outcome less likely than this is dropped, and the others are scaled up to make up for it.
NEGLIGIBLE = 1e-10
# Outcomes are evaluated in runs of about this many, so that the arrays stay in the cache.
_RUN = 30_000
# Likewise for means, and how many such blocks are worth starting a thread for.
_BLOCK, _BLOCKS_A_THREAD = 40_000, 50


@dataclass(frozen=True)
class Chain:
    """The distribution of some steps, for every combination of the inputs that they depend on.

    Attributes:
        shape: That of the inputs, broadcast together. The first matrix has a row for each entry.
        cases: How many combinations of values the steps can take.
        matrices: Their product gives the chance of each case.
        reached: For each step that was asked for, its value in each case.
        means: The expectation of each sum of terms that was asked for, in `shape`.
    """

    shape: tuple[int, ...]
    cases: int
    matrices: list[Any]
    reached: list[Floats]
    means: list[Floats]
    _blocks: dict[int, list[Any]] = field(default_factory=dict)

    def average(self, values: Any) -> Any:
        """For each combination of inputs, the mean of `values`, which has a row for each case."""
        for matrix in reversed(self.matrices):
            values = matrix @ values
        return values

    def best_average(self, values: Floats) -> Floats:
        """`average` of values [case, option, other], and then the greatest over the options.

        The means of all the options would be the largest array of the whole method. Here a block
        of them stays in the cache until its maximum is taken, and the blocks share the cores.
        """
        options, values = values.shape[1], values.reshape(len(values), -1)
        for matrix in reversed(self.matrices[1:]):
            values = matrix @ values
        first, length = self.matrices[0], max(_BLOCK // values.shape[1], 16)
        starts = range(0, first.shape[0], length)
        if length not in self._blocks:
            self._blocks[length] = [first[start : start + length] for start in starts]
        best = np.empty((values.shape[1] // options, first.shape[0]))

        def fill(blocks: Iterable[tuple[int, Any]]) -> None:
            for start, block in blocks:
                means = (block @ values).T.reshape(options, -1, block.shape[0]).copy()
                means.max(axis=0, out=best[:, start : start + length])

        blocks = list(zip(starts, self._blocks[length], strict=True))
        threads = min(cores(), len(blocks) // _BLOCKS_A_THREAD)
        if threads < 2:
            fill(blocks)
        else:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(fill, [blocks[n::threads] for n in range(threads)]))
        return best.T


class Expectations:
    """Expectations in one period.

    Args:
        period: The compiled model.
        inputs: The values of the variables and stocks, by step, as arrays that broadcast together.
    """

    def __init__(self, period: CompiledPeriod, inputs: Mapping[int, Any]) -> None:
        self.period, self.graph = period, dependencies(period.structure)
        self._inputs = dict(inputs)

    def values(self, targets: Sequence[int]) -> dict[int, Any]:
        """The values of steps that vary with no noise."""
        return evaluate(self.period, self.graph, targets, self._known(targets))

    def total(self, terms: Iterable[Term]) -> list[Any]:
        """Arrays that add up to the expectation of the terms."""
        terms = list(terms)
        certain = [term for term in terms if not self.graph.noises[term.atom]]
        values = self.values([step for term in certain for step in term.steps])
        parts = [term.coefficient(values) * values[term.atom] for term in certain]
        for noises in self.groups([term.atom for term in terms]):
            own = [term for term in terms if self.graph.noises[term.atom] & noises]
            parts += self.chain([own], []).means
        return parts

    def groups(self, steps: Iterable[int]) -> list[frozenset[int]]:
        """The noises behind these steps, in the smallest groups that no step straddles."""
        groups: list[frozenset[int]] = []
        for noises in filter(None, (self.graph.noises[step] for step in steps)):
            joined = noises.union(*(group for group in groups if group & noises))
            groups = [group for group in groups if not group & noises] + [joined]
        return groups

    def chain(self, sums: Sequence[Sequence[Term]], outputs: Sequence[int], rows: int = 0) -> Chain:
        """The joint distribution of the steps `outputs`, and the mean of each of the `sums`.

        With `rows`, the inputs are columns of that length, whether or not any of them is read.
        """
        graph = self.graph
        wanted = [*outputs, *(step for terms in sums for term in terms for step in term.steps)]
        known = self._known(wanted)
        shape = (rows,) if rows else np.broadcast_shapes(*map(np.shape, known.values()))
        live = {step: coded(value).spread(shape) for step, value in known.items()}
        noises = frozenset().union(*(graph.noises[step] for step in wanted))
        rows, matrices, means, drawn = math.prod(shape), [], [], set()
        for noise in (n for n in graph.draws if n in noises):
            drawn.add(noise)
            now = [[t for t in terms if graph.noises[t.atom] <= drawn] for terms in sums]
            sums = [[t for t in terms if graph.noises[t.atom] - drawn] for terms in sums]
            later = [*outputs, *(graph.draws[n] for n in noises - drawn)]
            later += [step for terms in sums for term in terms for step in term.steps]
            matrix, live, mean = self._draw(noise, live, rows, now, self._carriers(later, drawn))
            matrices.append(matrix)
            means.append(mean)
            rows = matrix.shape[1]
        total = np.zeros((rows, len(sums)))
        for matrix, mean in zip(reversed(matrices), reversed(means), strict=True):
            total = mean + matrix @ total
        final = evaluate(self.period, graph, outputs, {n: x.decoded() for n, x in live.items()})
        reached = [np.broadcast_to(final[step], rows) for step in outputs]
        return Chain(shape, rows, matrices, reached, [column.reshape(shape) for column in total.T])

    def _is_input(self, step: int) -> bool:
        return step in self._inputs or self.period.structure.steps[step][0] == "expectation"

    def _known(self, targets: Iterable[int]) -> dict[int, Any]:
        """The inputs behind the targets. An expectation inside another counts as an input."""
        needed = [
            step for step in self.graph.behind(targets, self._is_input) if self._is_input(step)
        ]
        for step in needed:
            if step not in self._inputs:
                self._inputs[step] = sum(self.total(self.graph.terms(step)))
        return {step: self._inputs[step] for step in needed}

    def _carriers(self, later: Sequence[int], drawn: set[int]) -> list[int]:
        """The steps that carry all that `later` needs to know of the inputs and noises `drawn`."""

        def settled(step: int) -> bool:
            noises = self.graph.noises[step]
            return noises <= drawn if noises else self._is_input(step)

        return [step for step in self.graph.behind(later, settled) if settled(step)]

    def _outcomes(self, noise: int, live: dict[int, Column], rows: int) -> tuple[Floats, Any, Any]:
        """A noise's values, a sparse matrix of their chances, and each case's row of it."""
        graph, arguments = self.graph, self.graph.operands(self.graph.draws[noise])
        read = [step for step in graph.behind(arguments, live.__contains__) if step in live]
        labels, first = distinct([live[step] for step in read], rows)
        known = {step: live[step].decoded(first) for step in read}
        found = evaluate(self.period, graph, arguments, known)
        law: Any = self.period.noises[noise]
        values, chances = law.support(*(np.broadcast_to(found[n], len(first)) for n in arguments))
        chances = np.broadcast_to(chances, (len(first), len(values)))
        chances = np.where(chances >= NEGLIGIBLE, chances, 0.0)
        return values, sparse.csr_array(chances / chances.sum(axis=1, keepdims=True)), labels

    def _draw(
        self,
        noise: int,
        live: dict[int, Column],
        rows: int,
        sums: Sequence[Sequence[Term]],
        needed: Sequence[int],
    ) -> tuple[Any, dict[int, Column], Floats]:
        """One noise's matrix, the cases that it leads to, and its part of each mean."""
        values, kinds, labels = self._outcomes(noise, live, rows)
        new = [step for step in needed if step not in live]
        targets = [*new, *(step for terms in sums for term in terms for step in term.steps)]
        draw = self.graph.draws[noise]
        behind = self.graph.behind(targets, lambda step: step in live or step == draw)
        read = {step: live[step] for step in behind if step in live}
        means, runs = np.zeros((rows, len(sums))), []
        length = max(_RUN * kinds.shape[0] // kinds.nnz, 1)
        for start in range(0, rows, length):
            cases = slice(start, start + length)
            chances = kinds[labels[cases]]
            counts, starts = np.diff(chances.indptr), chances.indptr[:-1]
            known = {step: column.decoded(cases, counts) for step, column in read.items()}
            known[draw] = values[chances.indices]
            found = evaluate(self.period, self.graph, targets, known)
            for column, terms in enumerate(sums):
                if terms:
                    total = sum(term.coefficient(found) * found[term.atom] for term in terms)
                    means[cases, column] = np.add.reduceat(chances.data * total, starts)
            runs.append(_merged(chances.data, starts, [found[step] for step in new]))
        chances, counts, *columns = map(np.concatenate, zip(*runs, strict=True))
        after = dict(zip(new, map(coded, columns), strict=True))
        after |= {step: live[step].repeated(counts) for step in needed if step in live}
        labels, first = distinct(list(after.values()), len(chances))
        pointers = np.concatenate([[0], np.cumsum(counts)]).astype(labels.dtype)
        matrix = sparse.csr_array((chances, labels, pointers), shape=(rows, len(first)))
        return matrix, {step: column.taken(first) for step, column in after.items()}, means


def _merged(chances: Floats, starts: Indices, columns: Sequence[Floats]) -> list[Any]:
    """Chances, their number in each case, and columns, with equal neighbours merged into one.

    Every demand past the stock leaves the same empty shelf, so this drops most outcomes.
    """
    differs = np.zeros(len(chances), dtype=bool)
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    differs[starts] = True
    kept = np.flatnonzero(differs)
    counts = np.diff(kept.searchsorted(starts), append=len(kept))
    return [np.add.reduceat(chances, kept), counts, *(_compact(x[kept]) for x in columns)]


def _compact(values: Floats) -> Any:
    with np.errstate(invalid="ignore"):
        small = values.astype(np.int16)
    return small if np.array_equal(small, values) else values
