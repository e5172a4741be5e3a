"""Two-age substitution as a finite Markov decision process, for QuantEcon's DiscreteDP."""

import warnings

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse

from benchmarks.baselines.common import Table, mean, mismatch_cost, noise, shelf_stocks

# Narrowed by hand around the best decisions of substitution-ten-periods, from prices of 1 to 60.
_FRESH_PRICES, _OLD_PRICES, _MARGINS = (35, 42), (26, 34), (-10, 60)


def substitution(problem: Table, size: int) -> float:
    """An action is two prices and the order's margin above mean demand. `size` is a multiple of 5,
    which puts the initial stock on the grid."""
    fresh, old = problem["ages"]
    stocks, draws = shelf_stocks(problem, size + 1), noise(fresh, 256)
    margins = np.linspace(*_MARGINS, size + 1)
    prices = (np.linspace(*ends, size // 2 + 1) for ends in (_FRESH_PRICES, _OLD_PRICES))
    first, second = (grid.ravel() for grid in np.meshgrid(*prices))
    old_mean = mean(old, second, first)
    earned = (first - problem["unit_cost"]) * mean(fresh, first, second) + second * old_mean
    by_stock = earned - mismatch_cost(problem, old, stocks[:, None] - old_mean, noise(old, 256))
    cost = problem["unit_cost"] * margins + mismatch_cost(problem, fresh, margins, draws)
    rewards = by_stock[:, :, None] - cost

    # A leftover between two states is shared between them, which keeps its mean.
    place = np.clip(margins[:, None] - draws, 0, stocks[-1]) / stocks[1]
    moves = np.maximum(1 - np.abs(place[..., None] - np.arange(len(stocks))), 0).mean(1)
    state, action = np.divmod(np.arange(rewards.size), rewards[0].size)
    transitions = sparse.csr_matrix(moves)[action % len(margins)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "infinite horizon solution methods are disabled")
        process = DiscreteDP(
            rewards.ravel(), transitions, problem.get("discount", 1), state, action
        )
    values, _ = backward_induction(process, problem["horizon"])
    return float(np.interp(problem["initial_stock"][0], stocks, values[0]))
