"""How prices, promotions, holidays and other controls move demand, apart from its own drift."""

from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.forecasting.pooling import Prior, pooled
from sellby.forecasting.windows import column_mean, nearby_sum, ratio
from sellby.sales.history import Grid, History

PRICE, COST = "log price", "log cost"
"""The names of those two regressors. Their coefficients are elasticities."""

# The mean, its sd and the guessed spread between products, of a coefficient on log demand.
_PRIORS = {PRICE: (-1.0, 1.5, 0.6), COST: (0.0, 0.5, 0.2)}
_OTHER_PRIOR = (0.0, 1.0, 0.3)
# Errors are taken to be independent only from one block of this many periods to the next.
_BLOCK = {7: 14, 1: 4}


@dataclass(frozen=True)
class Effects:
    """Coefficients on log demand, with a row for each product and a column for each of `names`.

    `sd` is that of the posterior, and `own_sd` what the product's own history alone would give.
    """

    names: tuple[str, ...]
    mean: Floats
    sd: Floats
    own_sd: Floats

    def log_factor(self, regressors: dict[str, Grid], shape: tuple[int, int]) -> Grid:
        """The sum of the effects of those `regressors` that are given."""
        total = np.zeros(shape, dtype=np.float32)
        for name, coefficient in zip(self.names, self.mean.T, strict=True):
            if name in regressors:
                total += regressors[name][: shape[0]] * coefficient.astype(np.float32)
        return np.clip(total, -5, 5)


def regress(
    history: History, response: Grid, weight: Grid, regressors: dict[str, Grid], half_life: float
) -> Effects:
    """Weighted least squares of each product's `response`, pooled over products.

    A moving mean of this `half_life` and the weekday's mean are first taken out of the response
    and of every regressor, so that a price that follows the season gets no credit for it.
    """
    names, products = tuple(regressors), len(history.keys)
    nearby, periods = nearby_sum(weight, half_life), history.periods

    def detrended(grid: Grid) -> Grid:
        grid = grid - ratio(nearby_sum(grid * weight, half_life), nearby)
        if history.calendar.week == 7 and periods >= 14:
            for day in range(7):
                grid[day::7] -= column_mean(grid[day::7], weight[day::7])
        return grid

    columns = [detrended(regressors[name][:periods]) for name in names]
    response = detrended(response)
    gram, score = np.empty((products, len(names), len(names))), np.empty((products, len(names)))
    for i, column in enumerate(columns):
        weighted = column * weight
        score[:, i] = np.einsum("tp,tp->p", weighted, response)
        for j in range(i + 1):
            gram[:, i, j] = gram[:, j, i] = np.einsum("tp,tp->p", weighted, columns[j])
    ridge = 1e-4 * np.eye(len(names))
    own = np.linalg.solve(gram + ridge, score[..., None])[..., 0].astype(np.float32)
    for column, coefficient in zip(columns, own.T, strict=True):
        response -= column * coefficient
    variance = _error_variance(response, weight, columns, history.calendar.week)
    precision = gram / variance[:, None, None]
    prior = Prior(*np.array([_PRIORS.get(name, _OTHER_PRIOR) for name in names]).T)
    levels = [history.category, history.item]
    mean, covariance = pooled(precision, score / variance[:, None], levels, prior)
    alone = np.linalg.inv(precision + ridge)
    return Effects(names, mean, *(np.sqrt(np.einsum("pii->pi", c)) for c in (covariance, alone)))


def _error_variance(errors: Grid, weight: Grid, columns: list[Grid], week: int) -> Floats:
    """Each product's, enlarged as far as errors that run on make a regressor's score noisier."""
    counts = (weight > 0).sum(axis=0)
    spare = np.maximum(0.9 * counts - len(columns) - week, 0)
    squares = np.einsum("tp,tp->p", errors * weight, errors)
    # Two periods with a 30% error are added, so that a perfect fit to a few is not believed.
    variance = (squares + 2 * 0.3**2 / np.maximum(1, spare / 4)) / (spare + 2)
    scores = columns[0] * weight * errors
    blocks = np.add.reduceat(scores, np.arange(0, len(scores), _BLOCK[week]), axis=0)
    expected = variance * np.einsum("tp,tp->p", columns[0] * weight, columns[0])
    inflation = ratio((blocks**2).sum(axis=0), expected, np.nan)[expected > 1e-8]
    return variance * max(1.0, float(np.mean(np.minimum(inflation, 10))) if len(inflation) else 1)
