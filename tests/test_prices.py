"""Price advice: when a price moves, how far, and to what."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.prices import judge_moves
from scipy import stats
from shops import day, long_table

import sellby

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")


def shop(elasticity, days=140, last=2.0, prices=(1.6, 1.8, 2.0, 2.2, 2.4)):
    """Products that sell about 200 at a price of 2, whose price is drawn anew each day."""
    random = np.random.default_rng(0)
    price = random.choice(prices, (days, np.size(elasticity)))
    price[-8:] = last
    mean = 200 * np.exp(np.multiply(elasticity, price / 2 - 1))
    return long_table(random.poisson(mean), price=price)


def advise(sales, **options):
    options = {"unit_cost": 1, "shelf_life": 1, "workers": 1} | options
    return sellby.advise(sales, **options).table


def true_profit(price, elasticity, order=None):
    demand = stats.poisson(200 * np.exp(elasticity * (price / 2 - 1)))
    order = demand.ppf(1 - 1 / price) if order is None else order
    return price * demand.sf(np.arange(order)).sum() - order


@pytest.mark.slow
def test_prices_move_towards_the_best_and_the_order_goes_with_them():
    slopes = [-1.0, -2.0, -3.5]
    dearer, held, cheaper = table = list(advise(shop(slopes), days=1).itertuples())
    assert (dearer.price, held.price, cheaper.price) == (2.2, 2.0, 1.8)
    assert [row.status for row in table] == ["reprice", "ok", "reprice"]
    for row, slope in ((dearer, -1.0), (cheaper, -3.5)):
        profit = true_profit(row.price, slope)
        assert true_profit(row.price, slope, row.order_quantity) > 0.97 * profit
        assert row.elasticity == pytest.approx(slope, rel=0.1)
        assert row.expected_gain == pytest.approx(profit - true_profit(2, slope), rel=0.25)
        assert "likely to pay" in row.note


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_change": "5%"}, 2.1),
        ({"max_change": "50%"}, 2.4),
        ({"max_change": 0.2, "price_step": 0.25}, 2.25),
        ({"max_change": 0.2, "price_endings": ".29,.79"}, 2.29),
        ({"price_endings": ".49,.99"}, 2.0),
        ({"hold_prices": True}, 2.0),
        ({"future": pd.DataFrame({"date": [day(140)], "price": [1.7]})}, 1.7),
    ],
)
def test_a_move_keeps_to_its_limits(options, expected):
    assert advise(shop(-0.8), **options)["price"].tolist() == [expected]


@pytest.mark.slow
def test_a_new_price_holds_all_week_and_is_then_left_alone():
    sales = shop(-1.6)
    (price,) = advise(sales, days=7, max_change="30%")["price"].unique()
    assert 2.15 <= price <= 2.35
    random = np.random.default_rng(1)
    for today in range(140, 146):
        sold = random.poisson(200 * np.exp(-1.6 * (price / 2 - 1)))
        sales.loc[today] = day(today), "p0", sold, price
        assert advise(sales)["price"][0] == price


def test_a_price_that_only_follows_the_season_shows_nothing():
    season = np.sin(np.arange(365) / 58)[:, None] * np.ones(3)
    units = np.random.default_rng(0).poisson(100 * np.exp(-0.8 * season))
    table = advise(long_table(units, price=(2 + 0.5 * season).round(1)))
    assert table["price"].equals(table["current_price"])


def test_a_promotion_is_not_taken_for_the_effect_of_its_price():
    random = np.random.default_rng(0)
    promo = random.random((140, 1)) < 0.2
    price = np.where(promo, 1.5, random.choice([1.8, 2.0, 2.2], promo.shape))
    price[-1], promo[-1] = 2, False
    units = random.poisson(200 * (price / 2) ** -1.0 * 3**promo)
    assert advise(long_table(units, price=price, promo=promo))["price"][0] == 2.2


def test_tests_are_labelled_small_and_the_same_when_run_again():
    sales = shop([-2.0] * 8, prices=[2.0])
    assert set(advise(sales)["price"]) == {2.0}
    table = advise(sales, explore=True)
    tests = table[table["price"] != 2]
    assert len(tests) >= 4 and set(tests["status"]) == {"test"}
    assert tests["price"].between(1.8, 2.2).all()
    assert table.equals(advise(sales, explore=True))


@pytest.mark.slow
def test_a_simulated_shop_gains_and_shuffled_prices_stay():
    won, possible, _, lost = judge_moves(7, "linear", "weekly", products=16)
    assert won > 0.7 * possible and lost == 0
    assert judge_moves(7, "linear", "shuffled", products=16)[2] == 0


@pytest.mark.slow
def test_the_next_runs_learn_from_the_tests_and_the_price_goes_the_right_way():
    sales, random = shop([-4.0, -4.0], days=56, prices=[2.0]), np.random.default_rng(1)
    for first in range(56, 98, 7):
        price = advise(sales, explore=True)["price"].to_numpy()
        week = long_table(random.poisson(200 * np.exp(-4 * (price / 2 - 1)), (7, 2)), price=price)
        sales = pd.concat(
            [sales, week.assign(date=np.repeat([day(first + n) for n in range(7)], 2))]
        )
    # The best price is 1.50.
    assert all(true_profit(last, -4.0) > 1.15 * true_profit(2, -4.0) for last in price)
