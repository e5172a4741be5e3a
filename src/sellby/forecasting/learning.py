"""Corrections to the smoothers' forecast, learnt from its past errors on all products at once.

A ridge regression corrects the size, and gradient-boosted trees then correct the size, the chance
of a sale and the spread. Each takes part only where there are errors enough to learn from.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sellby.arrays import Flags, Floats, Indices
from sellby.forecasting.features import Cases, Features

# The penalty, against errors in units of their cv. It is heavy, as errors are not independent.
_RIDGE = 500.0
_FEWEST_FOR_RIDGE = 300
_FEWEST_FOR_TREES = 3_000
# The trees' corrections count for half when they rest on this many different sales.
_HALF_TRUST = 20_000
_CASES_TO_SHOW_A_SHOCK = 50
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
# A day without a sale has no price in a till, so an unchanged price would give its answer away.
_KNOWS_THE_PRICE = (
    "cause price",
    "cause discount",
    "effect",
    "size factor",
    "size unadj",
    "log size",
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
        size = size * _by_ridge(self.ridge, _linear_terms(features, self.names), self.trust)
        table = _table(features, self.names)
        with threadpool_limits(1):
            if self.size_trees is not None:
                size = size * _bounded(self.size_trees.predict(table)) ** self.trust
                spread = _CV_PER_MEAN_ERROR * self.spread_trees.predict(table)
                cv = cv * spread ** np.sqrt(self.trust)
            if self.chance_trees is not None:
                learnt = self.chance_trees.predict_proba(table[:, _blind(self.names)])[:, 1]
                chance = chance + np.sqrt(self.trust) * (learnt - chance)
        return chance, size, cv


def learn(features: Features, cases: Cases, demand: Floats, drawn: Floats) -> Corrections:
    """Fit the corrections to past cases.

    `demand` is what followed each case, and `drawn` the same with the scatter of what was hidden.
    """
    different = len(np.unique(cases.target * (cases.product.max() + 1) + cases.product))
    sold = demand > 0
    sales = different * sold.mean()
    if sales < _FEWEST_FOR_RIDGE:
        return Corrections()
    # Importing scikit-learn takes a second, which a small file need not wait for.
    from sklearn.linear_model import GammaRegressor

    names = tuple(name for name, column in features.columns.items() if _varies(column[sold]))
    relative, terms = demand / features.size, _linear_terms(features, names)
    weight = 1 / (features.cv[sold] ** 2 + 0.01)
    # More threads gain little at this size, and stall when other programs hold the cores.
    with threadpool_limits(1):
        ridge = GammaRegressor(alpha=_RIDGE / (sales * weight.mean()), solver="newton-cholesky")
        ridge.fit(terms[sold], np.minimum(relative[sold], _LARGEST_RATIO), weight / weight.mean())
        if sales < _FEWEST_FOR_TREES:
            return Corrections(names, ridge)
        trust = sales / (sales + _HALF_TRUST)
        size = features.size * _by_ridge(ridge, terms, trust)
        own = demand / size / _common_shocks(demand / size, cases.target, sold)
        trees = _grow(features, names, own, drawn / size, sold, trust)
    return Corrections(names, ridge, *trees, trust=trust)


def _by_ridge(ridge: Any, terms: Floats, trust: float) -> Floats:
    """The regression's correction, which gives way to the trees as they gain `trust`."""
    return _bounded(ridge.predict(terms)) ** (1 - trust**2)


def _common_shocks(relative: Floats, target: Indices, sold: Flags) -> Floats:
    """How far all products together were off on each case's day.

    A wet day is one event however many products it touched. Left in, it would look to the trees
    like a thousand proofs of whatever else marked that day.
    """
    relative = np.minimum(relative, _LARGEST_RATIO)
    errors = (relative / relative[sold].mean() - 1) * sold
    return (
        1
        + (np.bincount(target, errors) / (np.bincount(target, sold) + _CASES_TO_SHOW_A_SHOCK))[
            target
        ]
    )


def _grow(
    features: Features,
    names: tuple[str, ...],
    demand: Floats,
    drawn: Floats,
    sold: Flags,
    trust: float,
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

    table, cv = _table(features, names), features.cv
    # More data can carry more and larger trees.
    growth = settings(round(50 + 100 * trust**2), 0.05 + 0.05 * trust**2, round(10 + 25 * trust**2))
    size = HistGradientBoostingRegressor(loss="poisson", **growth)
    size.fit(table[sold], np.minimum(demand[sold], _LARGEST_RATIO))
    errors = np.abs(np.minimum(drawn[sold], _LARGEST_RATIO) / size.predict(table[sold]) - 1)
    spread = HistGradientBoostingRegressor(loss="gamma", **settings(30, 0.12, 8))
    spread.fit(table[sold], (errors + 0.01) / cv[sold])
    if (~sold).sum() < _FEWEST_BLANKS:
        return size, None, spread
    chance = HistGradientBoostingClassifier(**settings(60, 0.1, 12))
    return size, chance.fit(table[:, _blind(names)], sold), spread


def _blind(names: tuple[str, ...]) -> list[bool]:
    return [not name.startswith(_KNOWS_THE_PRICE) for name in names]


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
