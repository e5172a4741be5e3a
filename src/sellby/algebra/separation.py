"""A piecewise model split into its quadratic part and its expectations.

`curvature.pieces_of` must have accepted the model for the same free variables. Each function is
then a quadratic plus fixed multiples of *nodes*: expectations, kinks and values of V.
"""

from dataclasses import dataclass
from functools import lru_cache

import symengine as se

from sellby.algebra.codegen import Routine, generate
from sellby.algebra.graph import Call
from sellby.algebra.program import Program


@dataclass(frozen=True)
class Separation:
    """Routines for the parts.

    Attributes:
        rest: Each function without its nodes, with its gradient; then the objective's Hessian.
        terms: For each node, what it adds to each function.
        forms: The coefficients of each linear form that a kink or V is applied to.
        owners: For each form, the node that holds it.
    """

    rest: Routine
    terms: Routine
    forms: Routine
    owners: list[int]


@lru_cache(maxsize=128)
def separation_of(program: Program, free: tuple[bool, ...]) -> Separation:
    """The parts of the `program`'s functions, with derivatives by the `free` variables."""
    graph, functions = program.graph, program.functions
    moving = [z for z, is_free in zip(program.variables, free, strict=True) if is_free]
    direct = set().union(*(function.free_symbols for function in functions))
    nodes = [s for s in graph.definitions if s in direct and graph.inputs(s) & set(moving)]
    plain = [function.subs(dict.fromkeys(nodes, se.Integer(0))) for function in functions]
    rest = [part for function in plain for part in (function, *map(function.diff, moving))]
    rest += [plain[0].diff(first).diff(second) for first in moving for second in moving]
    terms = [function.diff(node) * node for node in nodes for function in functions]
    forms, owners = [], []
    for number, node in enumerate(nodes):
        for call in map(graph.definitions.get, graph.reachable([node])):
            for argument in call.args if isinstance(call, Call) else (call.integrand,):  # type: ignore[union-attr]
                if argument.free_symbols & set(moving):
                    forms += [graph.expectation(argument.diff(z)) for z in moving]
                    owners.append(number)
    return Separation(generate(graph, rest), generate(graph, terms), generate(graph, forms), owners)
