"""Corrections to the smoothers' forecast, learnt from its past errors on all products at once.

A ridge regression corrects the size, and gradient-boosted trees then correct the size, the chance
of a sale and the spread. Each takes part only where there are errors enough to learn from.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sellby.arrays import Flags, Floats
from sellby.forecasting.features import Features

_RIDGE = 100.0
_FEWEST_FOR_RIDGE = 300
_FEWEST_FOR_TREES = 3_000
# The trees' corrections count for half when they rest on this many different sales.
_HALF_TRUST = 20_000
_FEWEST_BLANKS = 200
_LARGEST_RATIO = 5
_CV_PER_MEAN_ERROR = 1.27
_LINEAR = (
    "size ",
    "last year",
    "store",
    "category",
    "item",
    "effect",
    "cause",
    "sold out",
    "marked",
)
_RECENT = ("last 1", "same weekday", "same weekdays")


@dataclass(frozen=True)
class Corrections:
    """The fitted models, or None for each that had too little to learn from.

    `names` are the columns that they read, and `trust` is the weight of the trees.
    """

    names: tuple[str, ...] = ()
    ridge: Any = None
    size_trees: Any = None
    chance_trees: Any = None
    spread_trees: Any = None
    trust: float = 0.0

    def apply(self, features: Features) -> tuple[Floats, Floats, Floats]:
        """The corrected chance, size and cv of each case."""
        chance, size, cv = features.chance, features.size, features.cv
        if self.ridge is None or not len(size):
            return chance, size, cv
        size = size * _bounded(self.ridge.predict(_linear_terms(features, self.names)))
        table = _table(features, self.names)
        with threadpool_limits(1):
            if self.size_trees is not None:
                size = size * _bounded(self.size_trees.predict(table)) ** self.trust
                spread = _CV_PER_MEAN_ERROR * self.spread_trees.predict(table)
                cv = cv * spread ** np.sqrt(self.trust)
            if self.chance_trees is not None:
                learnt = self.chance_trees.predict_proba(table)[:, 1]
                chance = chance + np.sqrt(self.trust) * (learnt - chance)
        return chance, size, cv


def learn(features: Features, demand: Floats, drawn: Floats, different: int) -> Corrections:
    """Fit the corrections to past cases, of which `different` have a target of their own.

    `demand` is what followed each case, and `drawn` the same with the scatter of what was hidden.
    """
    sold = demand > 0
    sales = different * sold.mean() if len(sold) else 0
    if sales < _FEWEST_FOR_RIDGE:
        return Corrections()
    # Importing scikit-learn takes a second, which a small file need not wait for.
    from sklearn.linear_model import GammaRegressor

    names = tuple(name for name, column in features.columns.items() if _varies(column[sold]))
    relative, terms = demand / features.size, _linear_terms(features, names)
    weight = 1 / (features.cv[sold] ** 2 + 0.02)
    # More threads gain little at this size, and stall when other programs hold the cores.
    with threadpool_limits(1):
        ridge = GammaRegressor(alpha=_RIDGE / sales, solver="newton-cholesky")
        ridge.fit(terms[sold], np.minimum(relative[sold], _LARGEST_RATIO), weight / weight.mean())
        if sales < _FEWEST_FOR_TREES:
            return Corrections(names, ridge)
        size = features.size * _bounded(ridge.predict(terms))
        trees = _grow(_table(features, names), demand / size, drawn / size, features.cv, sold)
    return Corrections(names, ridge, *trees, trust=sales / (sales + _HALF_TRUST))


def _grow(
    table: Floats, demand: Floats, drawn: Floats, cv: Floats, sold: Flags
) -> tuple[Any, Any, Any]:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    def settings(trees: int, rate: float, leaves: int) -> dict[str, Any]:
        return {
            "max_iter": trees,
            "learning_rate": rate,
            "max_leaf_nodes": leaves,
            "min_samples_leaf": 100,
            "max_features": 0.3,
            "l2_regularization": 10.0,
            "max_bins": 63,
            "early_stopping": False,
            "random_state": 0,
        }

    size = HistGradientBoostingRegressor(loss="gamma", **settings(80, 0.06, 15))
    size.fit(table[sold], np.minimum(demand[sold], _LARGEST_RATIO))
    errors = np.abs(np.minimum(drawn[sold], _LARGEST_RATIO) / size.predict(table[sold]) - 1)
    spread = HistGradientBoostingRegressor(loss="gamma", **settings(30, 0.12, 8))
    spread.fit(table[sold], (errors + 0.01) / cv[sold])
    if (~sold).sum() < _FEWEST_BLANKS:
        return size, None, spread
    return size, HistGradientBoostingClassifier(**settings(60, 0.1, 12)).fit(table, sold), spread


def _varies(column: Floats) -> bool:
    known = column[~np.isnan(column)]
    return len(known) > 0 and float(np.ptp(known)) > 1e-6


def _bounded(factor: Floats) -> Floats:
    return np.clip(factor, 1 / _LARGEST_RATIO, _LARGEST_RATIO)


def _table(features: Features, names: tuple[str, ...]) -> Any:
    unknown = np.full(len(features.size), np.nan)
    return np.array([features.columns.get(name, unknown) for name in names], dtype=np.float32).T


def _linear_terms(features: Features, names: tuple[str, ...]) -> Floats:
    """The columns that act on log demand, and how each changes with the distance ahead."""
    logs = _table(features, tuple(name for name in names if name.startswith(_LINEAR)))
    recent = np.log(np.clip(_table(features, _RECENT), 0.3, 3))
    terms = np.nan_to_num(np.hstack([logs.reshape(len(recent), -1), recent])).astype(float)
    ahead = np.log(np.minimum(features.columns["ahead"], 14) / 3)[:, None]
    return np.hstack([terms, terms * ahead / 2])
