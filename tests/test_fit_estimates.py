"""The estimates, against the truth of simulated histories and against SciPy's own likelihoods."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sellby

pytestmark = pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")

CURVES = {
    "linear": ({"intercept": 200, "slope": 20}, lambda p, a, b: a - b * p),
    "exponential": ({"scale": 400, "rate": 0.3}, lambda p, a, b: a * np.exp(-b * p)),
    "elastic": ({"scale": 900, "elasticity": 1.5}, lambda p, a, b: a * p**-b),
    "logit": (
        {"market": 200, "midpoint": 5, "spread": 0.7},
        lambda p, a, b, c: a / (1 + np.exp((p - b) / c)),
    ),
}
NOISES = {
    "normal": ({"sd": 12}, stats.norm),
    "gamma": ({"cv": 0.25}, lambda m, cv: stats.gamma(cv**-2, scale=m * cv**2)),
    "lognormal": (
        {"cv": 0.25},
        lambda m, cv: stats.lognorm(np.log(1 + cv**2) ** 0.5, scale=m / (1 + cv**2) ** 0.5),
    ),
    "poisson": ({}, stats.poisson),
    "negbin": ({"dispersion": 0.1}, lambda m, d: stats.nbinom(1 / d, 1 / (1 + d * m))),
}


def history(demand, price, sold_out_share=0.4):
    """Sales under a stock that is the same every day."""
    stock = np.quantile(demand, 1 - sold_out_share, method="lower") if sold_out_share else np.inf
    units = np.clip(demand, 0, stock)
    return pd.DataFrame({"price": price, "units": units, "sold_out": demand >= stock})


def simulated(form="linear", noise="normal", days=300, seed=0, size=1.0, sold_out_share=0.4):
    random = np.random.default_rng(seed)
    price = random.uniform(2, 8, days).round(2)
    (truth, curve), (spread, law) = CURVES[form], NOISES[noise]
    demand = law(size * curve(price, *truth.values()), *spread.values()).rvs(random_state=random)
    return history(demand, price, sold_out_share)


def estimates(sales, **options):
    return sellby.fit(sales, **options).products[0].ages[0].estimates


def assert_near_truth(found, truth):
    for name, value in truth.items():
        assert abs(found[name].value - value) < 3.5 * found[name].standard_error, name


def test_sold_out_days_bias_least_squares_and_not_the_fit():
    runs = [simulated(days=200, seed=seed).assign(product=seed) for seed in range(100)]
    ages = [product.ages[0] for product in sellby.fit(pd.concat(runs)).products]
    for name, truth in {"intercept": 200, "slope": 20, "sd": 12}.items():
        values = np.array([age.estimates[name].value for age in ages])
        errors = np.array([age.estimates[name].standard_error for age in ages])
        assert abs(values.mean() - truth) < 3 * values.std() / 10
        assert errors.mean() == pytest.approx(values.std(), rel=0.2)
    assert max(-np.polyfit(run.price, run.units, 1)[0] for run in runs) < 16


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("form", CURVES)
def test_the_fit_is_the_maximum_of_scipys_likelihood(form, noise):
    sales = simulated(form, noise)
    (truth, curve), (spread, law) = CURVES[form], NOISES[noise]
    found = estimates(sales, form=form, noise=noise)
    assert_near_truth(found, truth | spread)
    values, errors = np.array([(e.value, e.standard_error) for e in found.values()]).T
    price, units, sold_out = (sales[name].to_numpy() for name in sales)
    counts = noise in ("poisson", "negbin")

    def loss(shift):
        point = values + shift * errors
        demand = law(curve(price, *point[: len(truth)]), *point[len(truth) :])
        if counts:
            return -np.where(sold_out, demand.logsf(units - 1), demand.logpmf(units)).sum()
        seen = np.where(units > 0, demand.logpdf(units), demand.logcdf(0))
        return -np.where(sold_out, demand.logsf(units), seen).sum()

    # The spread's degrees-of-freedom correction moves it by a sixth of a standard error at most.
    best = optimize.minimize(loss, np.zeros(len(values)), method="SLSQP", tol=1e-6).x
    assert np.abs(best[: len(truth)]).max() < 0.02
    assert np.abs(best).max() < 0.2


def test_without_sold_out_days_it_is_least_squares():
    sales = simulated(sold_out_share=0)
    line, found = stats.linregress(sales.price, sales.units), estimates(sales)
    assert found["slope"].value == pytest.approx(-line.slope, rel=1e-9)
    assert found["slope"].standard_error == pytest.approx(line.stderr, rel=1e-3)
    assert found["intercept"].standard_error == pytest.approx(line.intercept_stderr, rel=1e-3)
    scores = sellby.fit(sales).products[0].ages[0].held_out
    assert scores.log_loss == pytest.approx(scores.least_squares_log_loss)


@pytest.mark.parametrize(("money", "quantity"), [(1e4, 1e-4), (1e-4, 1e6)])
def test_units_change_nothing_but_the_units(money, quantity):
    sales = simulated()
    base = estimates(sales)
    found = estimates(sales.assign(price=sales.price * money, units=sales.units * quantity))
    assert found["slope"].value == pytest.approx(base["slope"].value * quantity / money, rel=1e-6)
    assert found["sd"].value == pytest.approx(base["sd"].value * quantity, rel=1e-6)


@pytest.mark.parametrize("sd", [0, 0.02])
def test_little_or_no_noise(sd):
    random = np.random.default_rng(0)
    price = random.uniform(2, 8, 60)
    found = estimates(history(200 - 20 * price + random.normal(0, sd, 60), price))
    assert found["slope"].value == pytest.approx(20, abs=sd + 1e-7)
    assert found["sd"].value == pytest.approx(sd, rel=0.4)


def test_days_without_sales_count_as_demand_floored_at_zero():
    sales = simulated(size=0.1, days=2000, sold_out_share=0.2)
    assert (sales.units == 0).mean() > 0.15
    assert_near_truth(estimates(sales), {"intercept": 20, "slope": 2, "sd": 12})


def test_a_count_whose_line_reaches_zero():
    random = np.random.default_rng(0)
    price = random.choice([2, 4, 6, 8, 10], 400)
    sales = history(random.poisson(np.maximum(9 - price, 0)), price, 0.2)
    assert_near_truth(estimates(sales, noise="poisson"), {"intercept": 9, "slope": 1})


@pytest.mark.parametrize(("noise", "size"), [("poisson", 0.05), ("negbin", 0.15)])
def test_small_counts_get_their_own_law(noise, size):
    product = sellby.fit(simulated(noise=noise, size=size, days=500)).products[0]
    assert product.demand["noise"]["dist"] == noise


def test_whole_numbers_steadier_than_a_count_stay_normal():
    random = np.random.default_rng(0)
    price = random.uniform(2, 8, 200)
    sales = history(np.round(30 - 2 * price + random.normal(0, 1, 200)), price)
    assert sellby.fit(sales).products[0].demand["noise"]["dist"] == "normal"


@pytest.mark.parametrize("form", CURVES)
def test_auto_finds_the_form(form):
    sales = simulated(form, days=1000, size=3, sold_out_share=0.1)
    assert sellby.fit(sales, form="auto").products[0].demand["form"] == form


def test_two_prices_cannot_place_a_logit():
    sales = simulated(sold_out_share=0)
    product = sellby.fit(
        sales.assign(price=np.where(sales.price < 5, 3, 7)), form="logit"
    ).products[0]
    assert product.demand is None
    assert "three different prices" in product.warnings[0]


def test_controls_remove_a_confounder_and_at_sets_the_day():
    random = np.random.default_rng(1)
    dates = pd.date_range("2025-01-06", periods=364)
    saturday, promotion = dates.day_of_week == 5, random.random(364) < 0.3
    price = random.uniform(4, 6, 364) + 2 * saturday - promotion
    demand = 200 - 20 * price + 60 * saturday + 25 * promotion + random.normal(0, 8, 364)
    sales = history(demand, price, 0.1).assign(date=dates, promo=np.where(promotion, "yes", "no"))
    assert abs(estimates(sales)["slope"].value - 20) > 3
    options = {"controls": "weekday,promo", "at": {"weekday": "sat", "promo": "no"}}
    age = sellby.fit(sales, **options).products[0].ages[0]
    assert_near_truth(age.estimates, {"intercept": 260, "slope": 20, "sd": 8})
    assert_near_truth(age.effects, {"weekday=Saturday": 60, "weekday=Friday": 0, "promo": 25})
    average = estimates(sales, controls=["weekday", "promo"])
    assert_near_truth(average, {"intercept": 200 + 60 / 7 + 25 * promotion.mean()})


def side_by_side(from_older):
    random = np.random.default_rng(2)
    fresh, old = random.uniform(6, 9, 400), random.uniform(2, 5, 400)
    on_sale = random.random(400) < 0.8
    drawn = np.where(on_sale, from_older * old, 40)
    ages = [
        history(200 - 15 * fresh + drawn + random.normal(0, 6, 400), fresh).assign(age=0),
        history(60 - 12 * old + 5 * fresh + random.normal(0, 4, 400), old).assign(age=1)[on_sale],
    ]
    return pd.concat(ages).join(pd.DataFrame({"date": pd.date_range("2025-01-01", periods=400)}))


def test_cross_price_terms_with_days_on_which_old_stock_is_absent():
    found = sellby.fit(side_by_side(6))
    fresh, old = found.products[0].ages
    assert_near_truth(fresh.estimates, {"intercept": 200, "slope": 15, "from_older": 6, "sd": 6})
    assert_near_truth(old.estimates, {"intercept": 60, "slope": 12, "from_newer": 5, "sd": 4})
    assert found.problem(unit_cost=2).formulation == "substitution"
    apart = sellby.fit(side_by_side(6), cross_prices=False)
    assert apart.problem(unit_cost=2).formulation == "markdown"


def test_a_cross_price_term_below_zero_is_told_and_left_out():
    product = sellby.fit(side_by_side(-6)).products[0]
    assert "from_older" not in product.demand
    assert any("from_older = -" in warning for warning in product.warnings)


def test_held_out_scores_come_from_the_earlier_days_alone():
    sales = simulated(days=100)
    scores = sellby.fit(sales).products[0].ages[0].held_out
    earlier, later = sales[:80], sales[80:][~sales.sold_out[80:]]
    line = sellby.fit(earlier).products[0].demand
    forecasts = {
        "error": line["intercept"] - line["slope"] * later.price,
        "least_squares_error": np.polyval(np.polyfit(earlier.price, earlier.units, 1), later.price),
        "mean_error": earlier.units.mean(),
    }
    for name, forecast in forecasts.items():
        expected = np.sqrt(np.mean((later.units - forecast) ** 2))
        assert getattr(scores, name) == pytest.approx(expected, rel=1e-6)
    assert scores.log_loss < scores.least_squares_log_loss < scores.mean_log_loss
