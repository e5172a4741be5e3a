"""How prices, promotions, holidays and other controls move demand, apart from its own drift."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sellby.arrays import Floats
from sellby.forecasting.pooling import Prior, pooled
from sellby.forecasting.windows import column_mean, nearby_sum, ratio
from sellby.sales.history import Grid, History

PRICE, COST = "log price", "log cost"
"""The names of those two regressors. Their coefficients are elasticities."""
HALF_LIFE = {7: 7.0, 1: 3.0}
"""That of the moving level, by the periods in a week."""

# The mean, its sd and the guessed spread between products, of a coefficient on log demand.
_PRIORS = {PRICE: (-1.5, 1.5, 0.6), COST: (0.0, 0.5, 0.2)}
_OTHER_PRIOR = (0.0, 1.0, 0.3)
# Errors are taken to be independent only from one block of this many periods to the next.
_BLOCK = {7: 14, 1: 4}


@dataclass(frozen=True)
class Effects:
    """Coefficients on log demand, with a row for each product and a column for each of `names`.

    `sd` is that of the posterior. `overall` and its sd have one value a name, for the whole file.
    """

    names: tuple[str, ...]
    mean: Floats
    sd: Floats
    overall: Floats
    overall_sd: Floats

    def log_factor(self, regressors: dict[str, Grid], shape: tuple[int, int]) -> Grid:
        """The sum of the effects of those `regressors` that are given."""
        total = np.zeros(shape, dtype=np.float32)
        for name, coefficient in zip(self.names, self.mean.T, strict=True):
            if name in regressors:
                total += regressors[name][: shape[0]] * coefficient.astype(np.float32)
        return np.clip(total, -5, 5)


def regress(
    history: History,
    response: Grid,
    weight: Grid,
    regressors: dict[str, Grid],
    priors: Mapping[str, tuple[float, float, float]] | None = None,
) -> Effects:
    """Weighted least squares of each product's `response`, pooled over products.

    A moving mean and the weekday's mean are first taken out of the response
    and of every regressor, so that a price that follows the season gets no credit for it.
    `priors` gives the mean, sd and spread of any coefficient that has its own.
    """
    names, products = tuple(regressors), len(history.keys)
    half_life, priors = HALF_LIFE[history.calendar.week], _PRIORS | dict(priors or {})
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
    variance = _error_variance(response, weight, len(names), history.calendar.week)
    scores = columns[0] * weight * response / variance.astype(np.float32)
    inflation, shared = _dependence(scores, gram[:, 0, 0] / variance, history.calendar.week)
    variance = variance * inflation
    prior = Prior(*np.array([priors.get(name, _OTHER_PRIOR) for name in names]).T)
    precision, levels = gram / variance[:, None, None], [history.category, history.item]
    mean, sd, overall, overall_sd = pooled(precision, score / variance[:, None], levels, prior)
    sd[:, 0], overall_sd[0] = np.sqrt(sd[:, 0] ** 2 + shared), np.sqrt(overall_sd[0] ** 2 + shared)
    return Effects(names, mean, sd, overall, overall_sd)


def unmeasured_elasticity() -> tuple[float, float]:
    """The mean and sd of a product's elasticity where no price has ever moved."""
    mean, sd, spread = _PRIORS[PRICE]
    return mean, float(np.hypot(sd, spread))


def _error_variance(errors: Grid, weight: Grid, regressors: int, week: int) -> Floats:
    spare = np.maximum(0.9 * (weight > 0).sum(axis=0) - regressors - week, 0)
    squares = np.einsum("tp,tp->p", errors * weight, errors)
    # Two periods with an error are added, so that a perfect fit to a few is not believed.
    return (squares + 2 * 0.3**2 / np.maximum(1, spare / 4)) / (spare + 2)


def _dependence(scores: Grid, information: Floats, week: int) -> tuple[float, float]:
    """How far the first coefficient is less sure than independent errors would make it.

    Errors that run on in time multiply its variance by the first number. Those that all products
    share, which no pooling averages away, add the second.
    """
    measured = information > 1e-6
    if not measured.any():
        return 1.0, 0.0
    blocks = np.add.reduceat(scores, np.arange(0, len(scores), _BLOCK[week]), axis=0)[:, measured]
    own = (blocks**2).sum(axis=0, dtype=float)
    inflation = max(1.0, float(np.minimum(own / information[measured], 10).mean()))
    excess = float((blocks.sum(axis=1, dtype=float) ** 2).sum() - own.sum())
    return inflation, max(excess, 0) / (information.sum() + _PRIORS[PRICE][1] ** -2) ** 2
