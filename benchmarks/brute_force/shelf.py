"""A small shelf by plain value iteration, over every stock and every joint count of customers.

Continuous demand is solved on two grids, with V interpolated between nodes, and the results are
extrapolated to a grid with no step.
"""

import itertools
import math

import numpy as np
from scipy import sparse, stats

from benchmarks.brute_force.market import Best, Table
from benchmarks.brute_force.search import Array
from benchmarks.brute_force.shop import Day, Policy, cycle, start_of

_NODES, _STATES = 96, 2_000_000


def joint_customers(day: Day, price: float, discount: float) -> tuple[Array, Array]:
    """[outcome, kind]: how many customers of each kind may come, and each outcome's chance."""
    law, shares = day.crowd(price, discount), day.shares(discount)
    if not day.whole:
        # Each of many equally likely slices stands at its own mean, which keeps the tails' weight.
        slices = np.maximum(law.ppf((np.arange(64 * _NODES) + 0.5) / (64 * _NODES)), 0)
        return slices.reshape(_NODES, -1).mean(axis=1)[:, None] * shares, np.full(
            _NODES, 1 / _NODES
        )
    most = int(law.ppf(1 - 1e-9)) + 1
    kinds = np.indices([most if share else 1 for share in shares]).reshape(4, -1).T
    kinds = kinds[kinds.sum(axis=1) < most]
    crowd, some = kinds.sum(axis=1), shares > 0
    split = stats.multinomial.pmf(kinds[:, some], crowd, shares[some]) if some.sum() > 1 else 1.0
    chances = law.pmf(crowd) * np.where(crowd, split, 1.0)
    kept = chances > 1e-11
    return kinds[kept].astype(float), chances[kept] / chances[kept].sum()


def _moves(day: Day, units: Array, price: float, discount: float) -> tuple[Array, sparse.csr_array]:
    """For every stock on the grid: the mean takings, and the chance of each leftover."""
    size, step = len(units), units[1] - units[0]
    stock = units[np.indices([size] * day.life).reshape(day.life, -1).T]
    kinds, chances = joint_customers(day, price, discount)
    strides, takings, blocks = size ** np.arange(day.life - 1)[::-1], [], []
    for rows in np.array_split(stock, 1 + len(stock) * len(kinds) // 200_000):
        left, profit = day.sell(rows[:, None], kinds[None], price, discount)
        takings.append(profit @ chances)
        place = left[..., :-1] / step
        low = np.minimum(np.floor(place + 1e-9), size - 2).astype(int)
        block = sparse.csr_array((len(rows), size ** (day.life - 1)))
        pointers = np.arange(len(rows) + 1) * len(kinds)
        for corner in itertools.product((0, 1), repeat=day.life - 1) if not day.whole else [None]:
            node = place.astype(int) if corner is None else low + np.array(corner, dtype=int)
            weights = chances * (1 - np.abs(place - node)).prod(axis=-1)
            part = sparse.csr_array(
                (weights.ravel(), (node @ strides).ravel(), pointers.copy()), block.shape
            )
            part.sum_duplicates()
            block = block + part
        blocks.append(block)
    return np.concatenate(takings), sparse.vstack(blocks, format="csr")


def on_grid(problem: Table, units: Array) -> Best:
    """The optimum where every stock and order is one of `units`, which are evenly spaced from 0."""
    days = [Day(problem, period + 1) for period in range(cycle(problem))]
    life, lead, size = days[0].life, days[0].lead, len(units)
    if size ** (life + lead) > 20 * _STATES or isinstance(problem["price"], dict):
        raise NotImplementedError("too large a shelf, or a range of prices")
    settings = list(
        itertools.product(np.atleast_1d(problem["price"]), days[0].sticker["discounts"])
    )
    known: dict[str, list[tuple[Array, sparse.csr_array]]] = {}
    for day in days:
        if day.description not in known:
            known[day.description] = [_moves(day, units, *x) for x in settings]
    discount, shape = problem.get("discount", 1.0), [size] * (life + lead - 1)

    def worth(period: int, values: Array) -> Array:
        """[setting, state, order]."""
        day = days[(period - 1) % len(days)]
        # V's leftovers go first, and the orders on their way after them, today's last.
        future = np.moveaxis(values, 0, life - 1) if lead else values
        future = discount * future.reshape(size ** (life - 1), -1)
        found = np.array([r[:, None] + p @ future for r, p in known[day.description]])
        found = (
            found.reshape(len(settings), -1, size)
            if lead
            else found.reshape(len(settings), size, -1).swapaxes(1, 2)
        )
        return found - np.where(day.allows(units), day.cost(units), np.inf)

    def swept(values: Array, last: int, first: int) -> Array:
        for period in range(last, first - 1, -1):
            values = worth(period, values).max(axis=(0, 2)).reshape(shape)
        return values

    values, horizon, gain = np.zeros(shape), problem.get("horizon", "infinite"), None
    if horizon == "infinite":
        for _ in range(5_000):
            change = swept(values, len(days), 1) - values
            if np.ptp(change) < 1e-7 * (np.abs(change).max() + 1e-3 * np.ptp(values)) + 1e-12:
                break
            values = values + 0.7 * (change - change.flat[0])
        horizon = len(days)
        if discount == 1:
            gain = float(change.mean()) / len(days)
        else:
            values = values + change.mean() / (1 - discount**horizon)
    start = (
        np.ravel_multi_index(tuple(units.searchsorted(start_of(problem) - 1e-9)), shape)
        if shape
        else 0
    )
    first = worth(1, swept(values, horizon, 2))[:, start]
    setting, order = np.unravel_index(first.argmax(), first.shape)
    value, quantity = float(first.max()), float(units[order])
    if not days[0].whole:
        value, quantity = _between_nodes(first[setting], units, int(order))
    return Best(value if gain is None else gain, [settings[setting][0]], quantity)


def _between_nodes(profits: Array, units: Array, top: int) -> tuple[float, float]:
    """The peak of the parabola through the best order and its neighbours: its profit and order.

    One order's distance from the grid does not shrink evenly with the step, so extrapolating from
    two grids cannot remove it. An order of 0 is no neighbour, since it saves any fixed cost.
    """
    near = profits[top - 1 : top + 2] if top > 1 else profits[:0]
    if len(near) < 3 or not np.isfinite(near).all() or (bend := near @ [1, -2, 1]) >= 0:
        return float(profits[top]), float(units[top])
    steps = (near[0] - near[2]) / (2 * bend)
    return float(near[1] - bend * steps**2 / 2), float(units[top] + steps * units[1])


def best(problem: Table, finer: int = 1) -> tuple[Best, float]:
    """The opening decision and its value, and that value's error. It needs a `max_order`.

    The grids for continuous demand get `finer` times the usual steps, as far as memory allows.
    """
    top, day = max([problem["max_order"], *start_of(problem)]), Day(problem, 1)
    if day.whole:
        return on_grid(problem, np.arange(max(top, 1) + 1.0)), 0.0
    if day.case or "min_order" in problem or start_of(problem).any():
        raise NotImplementedError("continuous demand with cases, a minimum or a first stock")
    steps = {1: 400, 2: 80, 3: 20}[day.life] // (1 + (day.life + day.lead > 3))
    steps = min(finer * steps, int((20 * _STATES) ** (1 / (day.life + day.lead)) - 1) // 2)
    coarse, fine = (on_grid(problem, np.linspace(0, top, n + 1)) for n in (steps, 2 * steps))
    change = (fine.value - coarse.value) / 3
    return Best(fine.value + change, fine.prices, fine.order_quantity), abs(change) / 2


def turnover(problem: Table) -> float:
    """Price × mean demand at its highest, over as many periods as the profit adds up."""
    prices, horizon = np.atleast_1d(problem["price"]), problem.get("horizon", "infinite")
    daily = max((prices * Day(problem, n + 1).mean(prices)).max() for n in range(cycle(problem)))
    discount = problem.get("discount", 1.0)
    periods = horizon if horizon != "infinite" else 1 if discount == 1 else 1 / (1 - discount)
    return max(float(daily * periods), 1e-300)


def mean_profits(problem: Table, policy: Policy, periods: int) -> Array:
    """A policy's exact mean profit in each period, for counts that are alike in every period."""
    day, size = Day(problem, 1), len(start_of(problem))
    strides = (math.floor(2 ** (62 / size))) ** np.arange(size)
    states, profits, moves = start_of(problem)[None], list[Array](), []
    keys = states.astype(int) @ strides
    while (done := sum(map(len, profits))) < len(states):
        new = states[done:]
        order, price, discount = (np.broadcast_to(x, len(new)) for x in policy(1, new))
        if np.ptp(price) or np.ptp(discount):
            raise NotImplementedError("a price or a discount that follows the stock")
        kinds, chances = joint_customers(day, price[0], discount[0])
        left, takings = day.sell(
            day.on_hand(new, order)[:, None], kinds[None], price[0], discount[0]
        )
        profits.append(takings @ chances - day.cost(order))
        rows = np.repeat(np.arange(len(new)), len(kinds))
        after = day.tomorrow(new[rows], order[rows], left.reshape(len(rows), -1))
        found, first, labels = np.unique(
            after.astype(int) @ strides, return_index=True, return_inverse=True
        )
        fresh = ~np.isin(found, keys)
        states, keys = (
            np.concatenate([states, after[first[fresh]]]),
            np.concatenate([keys, found[fresh]]),
        )
        ranks = keys.argsort()
        moves.append(
            (
                np.tile(chances, len(new)),
                done + rows,
                ranks[keys[ranks].searchsorted(found)][labels],
            )
        )
    chance, source, target = map(np.concatenate, zip(*moves, strict=True))
    forward = sparse.csr_array((chance, (target, source)), shape=(len(states),) * 2)
    spread, profit, means = np.eye(1, len(states))[0], np.concatenate(profits), []
    for _ in range(periods):
        means.append(spread @ profit)
        spread = forward @ spread
    return np.array(means)
