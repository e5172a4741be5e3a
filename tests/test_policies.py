"""The policies that need no plan, against exhaustive search and closed forms."""

import itertools
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sellby import InputError, Problem, named_policy
from sellby import simulate as play
from sellby.policies.capacity_split import CapacitySplit
from sellby.problem.toml_file import read_problem
from sellby.simulation.interpolation import DecisionTable

best_static, H1, H2, H3, IgnoringSubstitution = (
    partial(named_policy, name=name) for name in ("static", "h1", "h2", "h3", "ignore-substitution")
)
COUNTS = np.arange(60)


def reference(name, changes=None, **keys):
    problem = read_problem(Path(__file__).parent / "reference" / f"{name}.toml")
    return problem.replace(changes, **keys)


def season(family, **keys):
    return Problem.from_dict({"formulation": family, **keys})


def market(price, intercept, slope, **noise):
    noise = noise or {"dist": "poisson"}
    return {"price": price, "demand": {"intercept": intercept, "slope": slope, "noise": noise}}


def agrees(shop, policy, wanted, runs=20_000):
    low, high = play(shop, policy, runs=runs, seed=1).ci95
    return abs((low + high) / 2 - wanted) <= high - low + 1e-9 * abs(wanted)


def decision(policy, period, stock):
    actions = policy(period, np.array([[float(stock)]]))
    return np.ravel(actions.prices)[0], actions.booking_limit[0]


@pytest.mark.parametrize("seed", range(12))
def test_the_milp_equals_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    periods, lots = rng.integers(1, 5), rng.integers(1, 8)
    revenue = rng.random((periods, lots + 1)) * 10.0 ** rng.integers(-8, 9)
    split = CapacitySplit(revenue)
    for capacity in range(lots + 1):
        options = itertools.product(range(capacity + 1), repeat=periods)
        best = max(revenue[range(periods), x].sum() for x in options if sum(x) == capacity)
        shares = split.shares(capacity)
        assert sum(shares) == capacity
        assert revenue[range(periods), shares].sum() == pytest.approx(best, rel=1e-9)


def test_static_prices_on_the_thesiss_two_ages():
    policy = best_static(reference("markdown-two-ages"))
    assert policy.expected_profit == pytest.approx(731.8, rel=1e-4)
    assert policy.prices == pytest.approx((25, 16.5), abs=0.1)


def test_static_prices_for_whole_loaves_equal_exhaustive_search():
    def profit(order, fresh, old):
        first, second = COUNTS[:, None], COUNTS[None, :]
        chance = stats.poisson.pmf(first, 30 - 4.5 * fresh) * stats.poisson.pmf(
            second, 9 - 2.4 * old
        )
        left = np.maximum(order - first, 0)
        waste = np.maximum(left - second, 0)
        money = fresh * (order - left) + old * (left - waste) - 0.05 * (left + waste)
        return np.sum(chance * (money - 0.5 * np.maximum(first - order, 0))) - 1.6 * order

    options = itertools.product(range(8, 22), [3.9, 4.2, 4.5, 4.9], [1.5, 2.0, 2.5, 2.9])
    best = max(options, key=lambda option: profit(*option))
    policy = best_static(reference("markdown-bakery-counts"))
    assert (policy(1, np.zeros((1, 1))).order_quantity, *policy.prices) == best
    assert policy.expected_profit == pytest.approx(profit(*best))


@pytest.mark.parametrize(
    ("name", "optimum"), [("markdown-one-age", 178.1895), ("substitution-one-period", 3671.4117)]
)
def test_static_prices_are_optimal_where_nothing_is_learnt(name, optimum):
    assert best_static(reference(name)).expected_profit == pytest.approx(optimum, rel=1e-5)


def test_static_prices_find_the_best_rungs_of_long_ladders():
    steps = {"ages[1].price.step": 1, "ages[2].price.step": 1}
    policy = best_static(reference("substitution-one-period", steps))
    assert policy.prices == (38, 29)
    assert policy.expected_profit == pytest.approx(3670.7, abs=0.05)


def test_static_prices_with_certain_demand_sell_the_capacity_exactly():
    # Equal marginal revenues (20 − 2·sales)/a with sales adding up to 20 give 175 − 100/7.
    certain = {f"periods[{k}].demand.noise.sd": 0 for k in (1, 2, 3)}
    policy = best_static(reference("allocation-20-seats", certain))
    assert policy.expected_profit == pytest.approx(175 - 100 / 7, rel=5e-4)


@pytest.mark.parametrize(
    "shop",
    [
        reference("markdown-three-ages-backup", discount=0.8, salvage_value=0.5),
        reference("markdown-two-ages", {"ages[2].demand.noise.sd": 30}, floor_demand=False),
        reference("substitution-three-ages", shortage="lost", unit_cost=[10, 14], discount=0.9),
        reference("substitution-ten-periods", horizon="infinite", unit_cost=[10, 14, 9]),
        reference("substitution-ten-periods", horizon="infinite", discount=0.97),
        reference("allocation-rise-fall"),
    ],
)
def test_static_prices_earn_what_was_computed_for_them(shop):
    policy = best_static(shop)
    assert agrees(shop, policy, policy.expected_profit, runs=5000)


@pytest.mark.parametrize(("money", "units"), [(1e-4, 1e4), (1e4, 1e-4)])
@pytest.mark.parametrize("make", [best_static, H1, H2, H3])
def test_a_change_of_units_changes_nothing_else(make, money, units):
    def revenue(money, units):
        periods = [
            market({"min": 0, "max": 20 * money / a}, 20 * units, a * units / money, **noise)
            for a in (4, 2, 1)
            for noise in [{"dist": "normal", "sd": 3 * units}]
        ]
        flight = season("allocation", capacity=17.3456789 * units, periods=periods)
        return play(flight, make(flight), runs=200, seed=0).mean / (money * units)

    assert revenue(money, units) == pytest.approx(revenue(1, 1), rel=1e-5)


def test_ignoring_substitution_is_optimal_when_nobody_switches():
    shop = reference("markdown-two-ages")
    keys = {"formulation": "substitution", "horizon": "infinite"}
    shelf = shop.replace(**keys)
    assert agrees(shelf, IgnoringSubstitution(shelf), 777.8976, runs=5000)


def test_ignoring_substitution_decides_as_if_nobody_switched():
    actions = IgnoringSubstitution(reference("substitution-one-period"))(1, np.array([[80.0]]))
    fractile = stats.truncnorm.ppf(10 / 21, -3, 3, scale=20)
    assert actions.prices[0, 0] == pytest.approx(25, abs=0.01)
    assert actions.order_quantity == pytest.approx(75 + fractile, abs=0.05)


def test_ignoring_substitution_is_refused_where_only_transfers_buy():
    with pytest.raises(InputError, match=r"ages\[2\] has negative demand"):
        IgnoringSubstitution(reference("substitution-one-period", {"ages[2].demand.intercept": 0}))


LADDERS = [([2, 3, 4], 10, 2), ([5, 6, 8], 9, 1), ([9, 12, 15], 8, 0.45)]


def sold(index, price, limit):
    _, intercept, slope = LADDERS[index]
    return np.minimum(COUNTS, limit), stats.poisson.pmf(COUNTS, intercept - slope * price)


@cache
def alone(index, stock):
    return max((p * np.dot(*sold(index, p, stock)), p) for p in LADDERS[index][0])


def pair(index, stock):
    """The best price and units kept, for a period followed by one more."""
    later = [alone(index + 1, x)[0] for x in range(stock + 1)]

    def revenue(price, kept):
        sales, chance = sold(index, price, stock - kept)
        return chance @ (price * sales + np.take(later, stock - sales))

    options = itertools.product(LADDERS[index][0][::-1], range(stock + 1))
    return max(options, key=lambda option: revenue(*option))


@pytest.mark.parametrize("stock", [7, 9, 12])
def test_the_heuristics_follow_the_thesiss_steps(stock):
    flight = season("allocation", capacity=12, periods=[market(*row) for row in LADDERS])
    splits = [x for x in itertools.product(range(stock + 1), repeat=3) if sum(x) == stock]
    split = max(splits, key=lambda x: sum(alone(k, x[k])[0] for k in range(3)))
    assert decision(H1(flight), 1, stock) == (alone(0, max(split[0], 1))[1], split[0])

    _, third = pair(1, stock)
    price, second = pair(0, stock - third)
    assert decision(H2(flight), 1, stock) == (price, stock - third - second)

    protected = 0
    for index, share in ((1, second), (2, third)):
        fare, (_, intercept, slope) = alone(index, share)[1], LADDERS[index]
        protected += stats.poisson.ppf(1 - price / fare, intercept - slope * fare)
    assert decision(H3(flight), 1, stock) == (price, max(stock - protected, 0))


@pytest.mark.parametrize("heuristic", [H1, H2, H3])
def test_nothing_is_kept_back_from_the_peak_on(heuristic):
    policy = heuristic(reference("allocation-rise-fall"))
    assert decision(policy, 2, 40)[1] < 40
    assert [decision(policy, period, 40)[1] for period in (3, 4, 5)] == [40, 40, 40]


def test_h2_is_optimal_when_the_second_period_is_the_peak():
    order = (1, 2, 0)

    @cache
    def best(step, stock):
        if step == 3:
            return 0.0
        later = [best(step + 1, x) for x in range(stock + 1)]
        options = itertools.product(LADDERS[order[step]][0], range(stock + 1))
        outcomes = ((price, *sold(order[step], price, limit)) for price, limit in options)
        return max(chance @ (p * x + 0.9 * np.take(later, stock - x)) for p, x, chance in outcomes)

    periods = [market(*LADDERS[index]) for index in order]
    flight = season("allocation", capacity=5, discount=0.9, periods=periods)
    assert agrees(flight, H2(flight), best(0, 5), runs=200_000)


def test_a_table_finds_the_steps_of_a_ladder_and_never_leaves_it():
    def solve(stocks):
        solved.append(len(stocks))
        return np.column_stack([5 - stocks[:, 0] // 2.5, np.sqrt(1 + stocks[:, 0])])

    solved, stocks = [], np.random.default_rng(0).uniform(0, 10, (50_000, 1))
    decisions, _ = DecisionTable(solve, 1, np.array([True, False]))(stocks)
    assert sum(solved) < 150
    assert set(decisions[:, 0]) == {2, 3, 4, 5}
    assert np.mean(decisions[:, 0] != solve(stocks)[:, 0]) < 1e-3
    assert np.abs(decisions[:, 1] - solve(stocks)[:, 1]).max() < 1e-3


@pytest.mark.parametrize("width", [0, 1, 3])
def test_a_table_is_exact_while_few_stocks_occur(width):
    def solve(stocks):
        return np.sin(100 * stocks.sum(axis=1, keepdims=True))

    table, rng = DecisionTable(solve, width, np.array([False])), np.random.default_rng(0)
    for top in (1, 3, 6):
        stocks = rng.integers(0, top, (2000, width)).astype(float)
        assert table(stocks)[0] == pytest.approx(solve(stocks))
