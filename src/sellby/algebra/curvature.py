"""What kind of problem a model is, read from its algebra and never from its name.

A model is *piecewise* if it is a quadratic plus a linear mix of kinks and of next period's V, with
linear arguments. It is then concave if the quadratic is, V is, and every kink is a net cost.
"""

from dataclasses import dataclass
from functools import lru_cache

import symengine as se

from sellby.algebra.codegen import Routine, generate
from sellby.algebra.graph import Average, Call, Expr
from sellby.algebra.program import Program, compile_structure
from sellby.algebra.tape import Structure


@dataclass(frozen=True)
class Pieces:
    """A piecewise model's coefficients.

    `routine` gives the quadratic's Hessian, then each function's coefficient on V and on each kink.
    `feeds` says which kink each argument of V is, or None where it has no kink in it. `tangled`
    means that kinks are nested or mixed, so that their signs prove nothing.
    """

    routine: Routine
    size: int
    kinks: int
    feeds: tuple[int | None, ...]
    tangled: bool


@lru_cache(maxsize=512)
def pieces_of(structure: Structure, free: tuple[bool, ...], with_stock: bool) -> Pieces | str:
    """The model's pieces in the free variables, or the reason why it is not piecewise."""
    return _Reader(compile_structure(structure, "joint"), free, with_stock).read()


class _Reader:
    def __init__(self, program: Program, free: tuple[bool, ...], with_stock: bool) -> None:
        self.program, self.graph = program, program.graph
        self.free = [z for z, is_free in zip(program.variables, free, strict=True) if is_free]
        self.free += program.stocks if with_stock else []

    def moves(self, expression: Expr) -> bool:
        return not self.graph.inputs(expression).isdisjoint(self.free)

    def nodes(self, expression: Expr) -> list[Expr]:
        defined = (s for s in expression.free_symbols if s in self.graph.definitions)
        return [symbol for symbol in defined if self.moves(symbol)]

    def is_linear(self, expression: Expr, symbols: list[Expr]) -> bool:
        return not any(self.moves(expression.diff(symbol)) for symbol in symbols)

    def read(self) -> Pieces | str:
        program, definitions = self.program, self.graph.definitions
        moving = [s for s in self.graph.reachable(program.functions) if self.moves(s)]
        for symbol in moving:
            node = definitions[symbol]
            if isinstance(node, Call) and node.function == "noise":
                return "the shape of `demand`'s distribution changes with a continuous price"
            if isinstance(node, Call) and node.function == "step":
                return "a `probability` is not linear in the decisions"
            for part in [node.integrand] if isinstance(node, Average) else node.args:
                if not self.is_linear(part, self.free + self.nodes(part)):
                    return "`demand`, or what a kink is applied to, is not linear in the decisions"
        objective, *constraints = program.functions
        for name, g in zip(program.structure.names[1:], constraints, strict=True):
            if not self.is_linear(g, self.free + self.nodes(g)):
                return f"the constraint `{name}` is not linear"
        if not self.is_linear(objective, self.nodes(objective)):
            cause = "as lost sales or a floor on demand do with a continuous price"
            return f"`{program.structure.names[0]}` multiplies a decision by a kink, {cause}"
        hessian = [objective.diff(row).diff(column) for row in self.free for column in self.free]
        if any(map(self.moves, hessian)):
            return f"`{program.structure.names[0]}` is neither linear nor quadratic"
        return self.pieces(moving, hessian)

    def pieces(self, moving: list[Expr], hessian: list[Expr]) -> Pieces:
        nodes = {symbol: self.graph.definitions[symbol] for symbol in moving}
        calls = {symbol: node for symbol, node in nodes.items() if isinstance(node, Call)}
        averaged = {s: node.integrand for s, node in nodes.items() if isinstance(node, Average)}
        kinks = [symbol for symbol, call in calls.items() if call.function == "kink"]
        future, *others = [s for s, call in calls.items() if call.function == "joint"] or [None]
        carried = calls[future].args if future is not None else ()
        tangled = (
            bool(others)
            or any(integrand not in calls for integrand in averaged.values())
            or any(self.nodes(calls[kink].args[0]) for kink in kinks)
            or any(self.nodes(stock) and stock not in kinks for stock in carried)
            or len(set(carried)) < len(carried)
            # A coefficient that differs by scenario has no one sign.
            or any(map(self.graph.axes, self.program.functions))
        )
        coefficients = [
            se.Integer(0) if symbol is None or tangled else function.subs(averaged).diff(symbol)
            for function in self.program.functions
            for symbol in (future, *kinks)
        ]
        feeds = tuple(kinks.index(stock) if stock in kinks else None for stock in carried)
        routine = generate(self.graph, hessian + coefficients)
        return Pieces(routine, len(self.free), len(kinks), feeds, tangled)
