"""Forecasts against the known demand of made-up shops."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shops import WEEK, day, long_table, poisson_shop, weekly_means

import sellby
from sellby.forecasting.demand import Demand
from sellby.forecasting.pooling import Prior, pooled

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")


def means(sales, **options):
    table = sellby.forecast(sales, **options).table
    return table["mean"].to_numpy().reshape(table["date"].nunique(), -1)


def test_the_command_writes_a_row_for_each_product_and_day(run, tmp_path):
    poisson_shop().to_csv(tmp_path / "sales.csv", index=False)
    out = tmp_path / "out.csv"
    outcome = run(
        "forecast", tmp_path / "sales.csv", "--out", out, "--days", 2, "--quantiles", "0.975,0.05"
    )
    table = pd.read_csv(out)
    assert outcome.status == 0
    assert list(table) == ["product", "date", "mean", "q5", "q97.5"]
    assert table["date"].tolist() == [day(70)] * 3 + [day(71)] * 3
    assert (table["q5"] <= table["mean"]).all() and (table["mean"] <= table["q97.5"]).all()


def test_one_product_and_five_weeks_show_the_weekdays():
    assert means(poisson_shop(35, [200]), days=7)[:, 0] == pytest.approx(200 * WEEK, rel=0.12)


def test_the_first_day_does_not_depend_on_how_many_follow():
    sales = poisson_shop(140, [40, 12, 3, 25])
    assert np.array_equal(means(sales, days=1)[0], means(sales, days=20)[0])


def test_a_new_line_borrows_the_weekdays_of_the_others():
    sales = poisson_shop(70, [50] * 8)
    sales = sales[(sales["product"] != "p7") | (sales["date"] >= day(66))]
    assert means(sales, days=7)[:, 7] == pytest.approx(50 * WEEK, rel=0.2)


def test_a_product_for_weekends_only():
    units = np.random.default_rng(0).poisson(
        np.resize([0, 0, 0, 0, 0, 30, 30], 70)[:, None] + [0, 0]
    )
    units[:, 1] = 50
    found = means(long_table(units), days=7)[:, 0]
    assert found[:5].max() < 1.5 and found[5:] == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize("days_ago", [1, 2, 10])
def test_a_bulk_sale_is_left_out(days_ago):
    sales = poisson_shop(56, [20])
    usual = means(sales)
    sales.loc[56 - days_ago, "units"] = 500
    assert means(sales) == pytest.approx(usual, rel=0.1)


def test_a_lasting_rise_is_followed_within_days():
    sales = long_table(np.random.default_rng(0).poisson([20] * 50 + [100] * 5))
    assert 75 < means(sales)[0, 0] < 115


def test_sold_out_days_count_as_censored():
    demand = np.random.default_rng(0).gamma(25, 4, (120, 6)).round()
    sales = long_table(np.minimum(demand, 100), sold_out=demand >= 100)
    table = sellby.forecast(sales, days=7).table
    assert table["mean"].mean() == pytest.approx(100, abs=3)
    assert table["q90"].mean() == pytest.approx(stats.gamma(25, scale=4).ppf(0.9), abs=6)
    assert means(sales, stockout="none").mean() < 95


def test_planned_prices_promotions_and_closures():
    random = np.random.default_rng(0)
    price, promo = random.choice([1.8, 2.0, 2.2], (140, 3)), random.random((140, 3)) < 0.15
    price[-1], promo[-1] = 2, False
    sales = long_table(
        random.poisson(80 * (price / 2) ** -2 * 1.5**promo), price=price, promo=promo
    )
    future = pd.DataFrame(
        {
            "date": [day(140), day(141), day(142)],
            "product": ["p0", "p1", None],
            "price": [1.8, None, None],
            "promo": [None, "yes", None],
            "open": [None, None, "no"],
        }
    )
    expected = [[80 / 0.81, 80, 80], [80, 120, 80], [0, 0, 0]]
    assert means(sales, days=3, future=future) == pytest.approx(np.array(expected), rel=0.1)
    with pytest.raises(sellby.InputError, match="none of its products"):
        means(sales, future=future.assign(product="q"))


def test_public_holidays_come_from_the_country():
    import holidays

    dates = pd.date_range("2024-01-01", "2025-07-13")
    is_holiday = np.array([date in holidays.country_holidays("FR") for date in dates])
    units = np.random.default_rng(0).poisson(100 + 80 * is_holiday)
    sales = pd.DataFrame({"date": dates, "units": units})
    assert means(sales, days=2, country="fr")[:, 0] == pytest.approx([180, 100], rel=0.12)
    with pytest.raises(sellby.InputError, match="ISO code"):
        means(sales, country="Atlantis")


def test_last_years_season_is_expected_again():
    weeks = np.arange(52 * 3 + 20)
    peak = 1 + 0.8 * np.isin(weeks % 52, (20, 21, 22))
    units = np.random.default_rng(0).poisson(200 * peak[:, None] * np.ones(12))
    sales = long_table(units).assign(date=np.repeat([day(7 * week) for week in weeks], 12))
    assert means(sales, days=2)[1].mean() > 260


@pytest.mark.parametrize("size", [0.3, 4, 60])
def test_quantiles_cover_what_they_claim(size):
    mean = weekly_means(77, [size] * 30)
    sales = long_table(np.random.default_rng(1).poisson(mean[:70]))
    table, truth = sellby.forecast(sales, days=7).table, stats.poisson(mean[70:].ravel())
    assert table["mean"].mean() == pytest.approx(size, rel=0.1)
    for level in (0.1, 0.5, 0.9):
        quantile = table[f"q{100 * level:.0f}"]
        assert truth.cdf(quantile - 1).mean() - 0.05 <= level <= truth.cdf(quantile).mean() + 0.05


@pytest.mark.parametrize("seed", range(12))
def test_any_small_file_gets_a_finite_ordered_forecast(seed):
    random = np.random.default_rng(seed)
    shape = random.choice([1, 2, 5, 13, 40]), random.integers(1, 4)
    units = random.poisson(random.choice([0.2, 3, 1e6]), shape) * random.choice([1, 0.013])
    units[0] += 1
    extras = {
        "price": random.choice([1.0, 2.0], shape),
        "sold_out": random.random(shape) < seed / 11,
    }
    table = sellby.forecast(long_table(units, **extras), days=9).table
    assert np.isfinite(table[["mean", "q10", "q50", "q90"]]).all().all()
    assert (table["q10"] >= 0).all() and (table["q10"] <= table["q90"]).all()
    assert 0 < table["mean"].max() <= 20 * units.max()


def test_the_moments_are_those_of_the_quantiles():
    demand = Demand(*map(np.array, (0.7, 12.0, 0.5, False)))
    values = demand.quantile((np.arange(20_000) + 0.5) / 20_000)
    assert (values.mean(), values.var()) == pytest.approx((demand.mean, demand.variance), rel=2e-3)


def test_pooling_recovers_a_normal_hierarchy():
    random = np.random.default_rng(0)
    category = np.arange(2000) % 20
    truth = random.normal(-2, 0.6, 20)[category] + random.normal(0, 0.2, 2000)
    measured = truth + random.normal(0, 0.5, 2000)
    prior = Prior(np.zeros(1), np.full(1, 5.0), np.ones(1))
    mean, sd, *_ = pooled(np.full((2000, 1, 1), 4.0), 4 * measured[:, None], [category], prior)
    best = (1 / 0.2**2 + 1 / 0.5**2) ** -0.5
    assert np.std(mean[:, 0] - truth) == pytest.approx(best, rel=0.1)
    assert sd.mean() == pytest.approx(best, rel=0.2)
