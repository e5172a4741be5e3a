"""The simulator and its demand, against SciPy's distributions and sums done by hand."""

import numpy as np
import pytest
from scipy import stats

from sellby import Actions, InputError, Problem
from sellby import simulate as play
from sellby.problem.demand import Noise
from sellby.sampling.distributions import demand_quantile as quantile
from sellby.sampling.scenarios import expected_demand

MEAN = 6.0
SIGMA = np.sqrt(np.log(1.25))
LAWS = [
    ({"dist": "normal", "sd": 1, "cv": 0.5}, stats.norm(6, 4)),
    ({"dist": "truncnorm", "sd": 4}, stats.truncnorm(-3, 3, 6, 4)),
    ({"dist": "uniform", "sd": 4}, stats.uniform(6 - 4 * 3**0.5, 8 * 3**0.5)),
    ({"dist": "gamma", "cv": 0.5}, stats.gamma(4, scale=1.5)),
    ({"dist": "lognormal", "sd": 3}, stats.lognorm(SIGMA, scale=6 / 1.25**0.5)),
    ({"dist": "poisson"}, stats.poisson(6)),
    ({"dist": "negbin", "dispersion": 0.5}, stats.nbinom(2, 0.25)),
    ({"dist": "negbin", "dispersion": 8}, stats.nbinom(1 / 8, 1 / 49)),
    (
        {"dist": "empirical", "values": [5, -8, 0, 1]},
        stats.rv_discrete(values=([-2, 6, 7, 11], [0.25] * 4)),
    ),
    ({"dist": stats.logistic(50, 2)}, stats.logistic(6, 2)),
    ({"dist": stats.expon(scale=9), "sd": 2}, stats.expon(4, 2)),
]
LEVELS = (np.arange(20_000) + 0.5) / 20_000


def certain(intercept, slope=0, **more):
    return {"intercept": intercept, "slope": slope, "noise": {"dist": "normal", "sd": 0}, **more}


def season(family, **keys):
    return Problem.from_dict({"formulation": family, **keys})


def two_ages(family="markdown", **keys):
    ages = [
        {"price": {"min": 4, "max": 9}, "shortage_cost": 2, "demand": certain(16, 2)},
        {"price": [1, 3], "shortage_cost": 1, "demand": certain(8, 1)},
    ]
    return season(family, **{"unit_cost": 2, "holding_cost": 0.5, "ages": ages, **keys})


@pytest.mark.parametrize(("keys", "law"), LAWS)
def test_quantiles_are_scipys(keys, law):
    assert quantile(Noise(**keys), MEAN, LEVELS[::97]) == pytest.approx(law.ppf(LEVELS[::97]))


@pytest.mark.parametrize("floor", [True, False])
@pytest.mark.parametrize(("keys", "law"), LAWS[:7] + LAWS[8:])
def test_expected_demand_is_the_average_over_quantiles(keys, law, floor):
    demand = np.maximum(law.ppf(LEVELS), 0 if floor else -np.inf)
    assert expected_demand(Noise(**keys), np.array([MEAN]), floor) == pytest.approx(
        demand.mean(), abs=1e-3
    )


def test_large_counts_are_scipys():
    means, levels = np.array([0, 0.3, 900, 2e6]), np.array([0.9, 0.99, 1e-9, 0.7])
    wanted = stats.poisson.ppf(levels, means)
    assert quantile(Noise(dist="poisson"), means, levels) == pytest.approx(wanted, abs=0)


@pytest.mark.parametrize("dist", ["gamma", "lognormal"])
def test_positive_demand_with_no_mean_or_no_spread_is_certain(dist):
    assert quantile(Noise(dist=dist, sd=2), 0, 0.9) == 0
    assert quantile(Noise(dist=dist, sd=0), 5, 0.9) == 5


@pytest.mark.parametrize(
    ("order", "shortage", "profit", "waste", "fill_rate"),
    [
        (15, "lost", 30 - 30 - 4.5 + 0.5 * (15 - 2 + 1), 4, 1),
        (8, "lost", 30 - 16 - 1 + 0.5 * (6 - 3), 0, 8 / 11),
        (8, "backup", 30 - 16 - 1 + 0.5 * (15 - 3), 0, 8 / 11),
    ],
)
def test_markdown_by_hand(order, shortage, profit, waste, fill_rate):
    shop = two_ages(discount=0.5, salvage_value=0.25, shortage=shortage)
    result = play(shop, lambda k, _: Actions(5, order) if k == 1 else Actions(3), runs=3, seed=0)
    assert (result.mean, result.waste, result.fill_rate) == pytest.approx(
        (profit, waste, fill_rate)
    )


def test_substitution_by_hand_with_a_weekly_cost():
    ages = [
        {"price": 5, "demand": certain(13, 2, from_older=1)},
        {"price": 3, "shortage_cost": 1, "demand": certain(3, 1, from_newer=1)},
    ]
    keys = {"horizon": 2, "initial_stock": [7], "salvage_value": 0.25, "unit_cost": [2, 1]}
    shop = two_ages("substitution", ages=ages, **keys)
    result = play(shop, lambda *_: Actions([5, 3], 10), runs=2, seed=0)
    first, second = 30 + 15 - 20 - 0.5 * 6 + 0.25 * 2, 30 + 12 - 10 - 0.5 * 4 - 1
    assert (result.mean, result.waste) == pytest.approx((first + second, 2 + 4))


@pytest.mark.parametrize("discount", [1, 0.9, 0.9999])
def test_an_endless_season_by_hand(discount):
    ages = [{"price": 5, "demand": certain([4, 6, 8])}]
    shop = season("substitution", unit_cost=1, horizon="infinite", discount=discount, ages=ages)
    result = play(shop, lambda *_: Actions(5, 6), runs=2, seed=0)
    cycle = 14 + 24 * discount + 24 * discount**2
    assert result.mean == pytest.approx(cycle / (3 if discount == 1 else 1 - discount**3))
    assert result.waste == pytest.approx(2 / 3)


def test_allocation_by_hand():
    periods = [{"price": 2, "demand": certain(9)}, {"price": 5, "demand": certain(4)}]
    flight = season("allocation", capacity=10, periods=periods)
    result = play(
        flight, lambda k, _: Actions(2, None, 5) if k == 1 else Actions(5), runs=2, seed=0
    )
    assert (result.mean, result.sales, result.waste) == (30, 9, 1)


def newsvendor(**noise):
    ages = [{"price": 3, "demand": {"intercept": 50, "noise": noise}}]
    return season("markdown", unit_cost=1, ages=ages)


def test_the_interval_is_that_of_independent_runs_and_covers_the_newsvendors_profit():
    shop, truth = newsvendor(dist="normal", sd=5), 3 * (50 - 5 * stats.norm.pdf(0)) - 50
    results = [play(shop, lambda *_: Actions(3, 50), runs=200, seed=seed) for seed in range(200)]
    lows, highs = np.transpose([result.ci95 for result in results])
    spread = 15 * np.sqrt(0.5 - 1 / (2 * np.pi))
    assert np.mean((lows <= truth) & (truth <= highs)) >= 0.95
    assert np.mean(highs - lows) == pytest.approx(2 * 1.972 * spread / np.sqrt(200), rel=0.01)
    assert np.mean([result.mean for result in results]) == pytest.approx(truth, abs=0.01)


def test_demand_is_independent_across_ages_and_periods():
    age = {"price": 1, "demand": {"intercept": 50, "noise": {"dist": "normal", "sd": 5}}}
    shop = season("substitution", unit_cost=0, shortage="backup", horizon=2, ages=[age, age])
    result = play(shop, lambda *_: Actions(1, 0), runs=20_000, seed=0)
    assert result.profits.std() == pytest.approx(5 * np.sqrt(4), rel=0.02)


def test_policies_meet_the_same_demand_and_chunks_do_not():
    shop = newsvendor(dist="uniform", sd=5)
    a, b = (play(shop, lambda *_, y=y: Actions(3, y), runs=100_010, seed=3) for y in (70, 71))
    assert np.allclose(a.profits - b.profits, 1)
    assert len(np.unique(a.profits)) == 100_010


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (Actions(3, 5), None, "period 1: prices: 3.0 is not in the range"),
        (Actions(9, 5), None, "mean demand negative"),
        (Actions(5), None, "order_quantity: is missing"),
        (Actions(5, np.nan), None, "finite"),
        (Actions(5, -1), None, "at least 0"),
        (Actions([5, 5], 1), None, r"shape \(3, 1\)"),
        (Actions(5, 5, 2), None, "only allocation"),
        (Actions(5, 5), Actions(2), "period 2: prices: 2.0 is not on the ladder"),
        (Actions(5, 5), Actions(3, 1), "nothing can be ordered"),
        (5, None, "return sellby.Actions"),
    ],
)
def test_a_decision_that_is_not_allowed_is_refused(first, second, message):
    with pytest.raises(InputError, match=message):
        play(two_ages(), lambda k, _: (first, second)[k - 1], runs=3, seed=0)


def test_counts_need_whole_orders_and_runs_need_a_count():
    shop = newsvendor(dist="poisson")
    with pytest.raises(InputError, match="must be whole"):
        play(shop, lambda *_: Actions(3, 4.5), runs=3, seed=0)
    for runs in (1, 10**9, 2.5):
        with pytest.raises(InputError, match="runs"):
            play(shop, lambda *_: Actions(3, 4), runs=runs, seed=0)
