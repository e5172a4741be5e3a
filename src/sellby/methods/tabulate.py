"""One step of the recursion: V_t as a table, from the period's model and V_{t+1}."""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats, Indices
from sellby.methods import nodes as grid
from sellby.methods.method import Solved, Task
from sellby.methods.settings import Settings
from sellby.optimize.boxes import boxes_of
from sellby.optimize.decide import Optimizer
from sellby.optimize.search import warm_start_from_neighbours
from sellby.optimize.solution import Solution
from sellby.optimize.stage import Stage
from sellby.values.curve import Curve
from sellby.values.tables import CurveSum, Surface, Table

# A first pass spends little, since the forward pass asks for more only where it matters.
_ROUNDS, _THOROUGH_ROUNDS = 4, 10


class Lines:
    """States along each stock in turn, with the other stocks at `anchor`, which comes last."""

    def __init__(self, anchor: Floats) -> None:
        self.anchor = anchor
        # The nodes that an axis starts with and may grow to, and how loose its tolerance is.
        self.first, self.most, self.slack = (25, 120, 1.0) if len(anchor) < 2 else (9, 40, 10.0)

    def states(self, axes: list[Floats]) -> Floats:
        blocks = [np.tile(self.anchor, (len(nodes), 1)) for nodes in axes]
        for column, nodes in enumerate(axes):
            blocks[column][:, column] = nodes
        return np.vstack([*blocks, self.anchor])

    def along(self, axes: list[Floats], entries: np.ndarray) -> list[np.ndarray]:
        return np.split(entries, np.cumsum([len(nodes) for nodes in axes], dtype=int))[:-1]

    def table(self, axes: list[Floats], values: Floats, concave: bool) -> Table:
        lines = zip(axes, self.along(axes, values - values[-1]), strict=True)
        return CurveSum(float(values[-1]), [Curve(*line) for line in lines], concave)


class Plane:
    """States at every pair of nodes of two stocks."""

    first, most, slack = 13, 36, 3.0

    def states(self, axes: list[Floats]) -> Floats:
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)

    def along(self, axes: list[Floats], entries: np.ndarray) -> list[np.ndarray]:
        matrix = entries.reshape(len(axes[0]), -1)
        return [matrix, matrix.T]

    def table(self, axes: list[Floats], values: Floats, concave: bool) -> Table:
        return Surface(axes, self.along(axes, values)[0], concave)


Layout = Lines | Plane


@dataclass
class Tabulated:
    """A period's table, with what the period before it can start from."""

    stage: Stage
    table: Table
    solved: Solved
    lean_axes: list[Floats]
    optimality: int


def tabulate(
    task: Task,
    stage: Stage,
    layout: Layout,
    later: Tabulated | None = None,
    keep_nodes: bool = False,
    met: Floats | None = None,
) -> Tabulated:
    """Solve the period on a grid, refined until a cubic through it is accurate.

    The grid starts from that of `later`, and is denser around the stocks in `met`.
    """
    settings, states = task.settings, stage.compiled.states
    count, whole = settings.grid or layout.first, states.whole.tolist()
    ranges = zip(states.lower, states.upper, settings.ranges or [None] * len(whole), strict=True)
    first = [grid.first_nodes(*ends, count, w) for ends, w in zip(ranges, whole, strict=True)]
    axes, known = first, None
    if later:
        grids = zip(later.table.axes if keep_nodes else later.lean_axes, first, strict=True)
        axes = [grid.carried_over(*pair) for pair in grids]
        alike = later.stage.variables.names == stage.variables.names
        alike = alike and np.array_equal(later.stage.variables.upper, stage.variables.upper)
        known = later.solved if alike else None
    if met is not None and not keep_nodes:
        axes = [grid.focused(*axis) for axis in zip(axes, met.T, whole, strict=True)]
    searched, thorough = (
        _Searched(stage, task.optimizer, known),
        bool(settings.money_tolerance or settings.ranges),
    )
    most = max(layout.most, 2 * count) * (1 if not thorough else 6 if len(axes) < 2 else 2)
    for remaining in reversed(range(_THOROUGH_ROUNDS if thorough else _ROUNDS)):
        rows = searched.rows(layout.states(axes))
        if not stage.is_concave and axes and settings.search:
            lines = layout.along(axes, rows)
            pairs = np.vstack([np.column_stack([a[1:].ravel(), a[:-1].ravel()]) for a in lines])
            warm_start_from_neighbours(
                stage, boxes_of(stage, searched.stocks), searched.best, pairs
            )
        tolerances = layout.along(axes, _tolerances(stage, searched, layout.slack, settings)[rows])
        values = layout.along(axes, searched.best.value[rows])
        errors = [
            grid.interval_errors(*axis) for axis in zip(axes, values, tolerances, strict=True)
        ]
        finer = [grid.refined(*axis, most) for axis in zip(axes, errors, whole, strict=True)]
        # Another round costs as much as the first, and is not worth a near miss.
        near = all(error.max(initial=0) <= 2 for error in errors)
        if near or not remaining or list(map(len, finer)) == list(map(len, axes)):
            break
        axes = finer
    best = task.optimizer.decide(stage, searched.stocks, searched.best)
    lean = [grid.coarsened(*axis) for axis in zip(axes, errors, first, strict=True)]
    table = layout.table(axes, best.value[rows], stage.is_concave)
    return Tabulated(
        stage, table, Solved(searched.stocks, best.points), lean, best.optimality.min()
    )


class _Searched:
    """The states searched so far, so that a finer grid searches only its new ones."""

    best: Solution

    def __init__(self, stage: Stage, optimizer: Optimizer, known: Solved | None) -> None:
        self.stage, self.optimizer, self.known = stage, optimizer, known
        self.stocks = np.empty((0, stage.structure.stocks))
        self._rows: dict[tuple[float, ...], int] = {}

    def rows(self, states: Floats) -> Indices:
        keys, before = list(map(tuple, states.tolist())), len(self._rows)
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in keys])
        fresh = states[np.unique(rows, return_index=True)[1]][before:]
        # A scan of one or two variables is fine enough without a guess.
        guessing = self.known and (self.stage.is_concave or len(self.stage.variables) > 3)
        guesses = self.known.guesses(fresh) if self.known and guessing else None
        # A look-ahead's table is approximate anyway, and a scan of so many prices is thin.
        scanning = guesses is None or self.stage.structure.stocks <= 2
        found = self.optimizer.explore(self.stage, fresh, guesses, look_around=scanning)
        self.best = Solution.joined([self.best, found]) if before else found
        self.stocks = np.vstack([self.stocks, fresh])
        self.known = Solved(self.stocks, self.best.points)
        return rows


def _tolerances(stage: Stage, searched: _Searched, slack: float, settings: Settings) -> Floats:
    """How far the table may be off at each state."""
    values = searched.best.value
    worth = spread = float(np.ptp(values))
    if stage.future:
        # Errors add up like a random walk, over as many periods as V holds of what this one adds.
        added = np.abs(values - stage.future(searched.stocks)).max()
        worth = float(np.sqrt(worth * np.clip(added, worth / 1000, worth)))
    # The cost of holding a glut may dwarf what is at stake at the stocks that matter.
    nearest_zero = values[np.abs(searched.stocks).sum(axis=1).argmin()]
    stakes = np.minimum(np.abs(values - nearest_zero) * 4 + spread / 20, worth)
    tolerances = np.minimum(settings.tolerance * stakes, settings.money_tolerance or np.inf) * slack
    # No grid can resolve more than the scenarios do.
    ripple = np.abs(values - searched.best.smoothed_value)
    if stage.design.independent:
        ripple += 0.2 * worth / stage.design.samples**1.5
    return np.maximum(tolerances, 0.5 * ripple + 1e-11 * np.abs(values).max() + 1e-300)
