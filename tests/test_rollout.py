"""The look-ahead by rollouts: its native simulator, its fitted policy and its quick decision."""

import itertools
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.brute_force import shelf as enumerated
from benchmarks.published_shelves import hendrix, temizoz, zipkin
from benchmarks.random_shelves import shop_shelf, small_shelf
from benchmarks.shelf_rules import contest, policy_of
from scipy import stats

import sellby
from sellby.methods.models import Models
from sellby.methods.rollout import native
from sellby.methods.rollout.losses import AmountLoss, OptionLoss
from sellby.methods.rollout.method import paths_of
from sellby.methods.rollout.rules import Rules, lead_time
from sellby.modelling.horizon import Horizon

# The first test to simulate compiles the native code, which takes about ten seconds.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the look-ahead policy")]


def solve(keys, **options):
    return sellby.solve(sellby.Problem.from_dict(keys), method="lookahead", **options)


@cache
def lifo():
    return solve(temizoz(3, 1, 0), samples=32)


@pytest.mark.parametrize(
    ("binomial", "first", "second", "law", "slack"),
    [
        (False, 4.0, 0.0, stats.poisson(4), 0),
        (False, 800.0, 0.0, stats.poisson(800), 0),
        (False, 5e4, 0.0, stats.poisson(5e4), 1),
        (False, 0.2, 2.0, stats.nbinom(0.5, 1 / 1.4), 0),
        (False, 3000.0, 0.1, stats.nbinom(10, 1 / 301), 0),
        (True, 0.3, 9.0, stats.binom(9, 0.3), 0),
        (True, 0.999, 2000.0, stats.binom(2000, 0.999), 0),
        (True, 0.4, 3000.0, stats.binom(3000, 0.4), 1),
        (True, 1.0, 7.0, stats.binom(7, 1), 0),
    ],
)
def test_native_counts_are_scipys(binomial, first, second, law, slack):
    levels, counts = (np.arange(2_000) + 0.5) / 2_000, np.empty(2_000)
    native.draw_counts(binomial, levels, np.full(2_000, first), np.full(2_000, second), counts)
    assert np.abs(counts - law.ppf(levels)).max() <= slack
    assert np.mean(counts != law.ppf(levels)) <= 0.01


@pytest.mark.parametrize("seed", range(8))
def test_the_instructions_give_the_formulations_own_profit(seed):
    """With certain demand, the native simulator and the Pyomo model's evaluator must agree."""

    def curved(m, period):
        total = sum(m.leftover.values())
        bends = pyo.sqrt(total + 1) + pyo.exp(-m.order / 9) * pyo.log(2 + total) + abs(total - 2)
        m.profit.expr += bends + pyo.tanh(total) / (1 + m.order) + total**2 / 50 + pyo.atan(total)

    keys = small_shelf(seed) | {"horizon": 5, "price": 2.0, "max_order": 12}
    keys["demand"] = {"intercept": [3.0, 7.5], "noise": {"dist": "normal", "sd": 0}}
    models = Models(Horizon(sellby.Problem.from_dict(keys), curved))
    paths = paths_of(models)
    draws, states, period = paths.draws(0, 256), paths.start[None], 0
    point = np.random.default_rng(seed).uniform(0.4, 0.9, (1, len(paths.choices), 3))
    weights = Rules(paths, draws).at(point).weights
    for number in range(1, 6):
        place = {"periods": period, "states": states.T, "outcomes": True, "keep": True}
        run = paths.run(weights, draws, 1, paths=1, seeds=0, **place)
        stage = models.stage(number, not period, None, sellby.methods.settings.Settings())
        levels = np.full((1, stage.structure.noises), 0.5)
        step = stage.step(paths.points(period, run.chosen[:, :, 0]), states, levels)
        assert run.results.ravel() == pytest.approx(np.roll(step.outcomes[0], 1), abs=1e-5)
        assert run.ends.ravel() == pytest.approx(step.states.ravel(), abs=1e-5)
        states, period = run.ends[:, :, 0], paths.after[period]


@pytest.mark.parametrize("lead", [0, 1, 4])
def test_the_lead_time_is_read_from_the_model(lead):
    models = Models(Horizon(sellby.Problem.from_dict(temizoz(3, lead, 0.5))))
    assert lead_time(paths_of(models), "order") == lead


def test_the_losses_have_the_gradients_that_they_give():
    random = np.random.default_rng(0)
    values = np.clip(random.integers(0, 6, 50) + np.c_[[-1.0, 0, 1]], 0, 5)
    returns = random.normal(size=(3, 50, 2)) - (values[..., None] - 2) ** 2
    losses = [
        AmountLoss(range(1), values, returns, 1.0, np.ones(50)),
        OptionLoss(range(3), returns, random.normal(size=(3, 50)), np.ones(50, bool)),
        OptionLoss(range(1), returns[:2], random.normal(size=(1, 50)), np.ones(50, bool)),
    ]
    for loss in losses:
        outputs, move = random.normal(2, 3, (2, len(loss.outputs), 50))
        change = loss(outputs + 1e-6 * move)[0] - loss(outputs - 1e-6 * move)[0]
        assert change / 2e-6 == pytest.approx((loss(outputs)[1] * move).sum(), rel=1e-4)


def test_the_policy_is_near_the_optimum_and_its_interval_holds_its_true_value():
    """The best order-up-to level costs 12% more than the optimum of 75.847 here."""
    plan = lifo()
    true = enumerated.mean_profits(temizoz(3, 1, 0), policy_of(plan), 2_000)[1_000:].mean()
    assert -75.846 > true > -75.847 * 1.005
    assert abs(plan.expected_profit - true) < 2 * plan.error_estimate < 0.003 * abs(true)
    assert (plan.method, plan.optimality) == ("lookahead", "approximate")


def test_a_saved_policy_decides_the_same_alone_or_among_many(tmp_path):
    lifo().save(tmp_path / "lifo.plan")
    stocks, loaded = (
        list(itertools.product(range(0, 9, 2), repeat=3)),
        sellby.load_plan(tmp_path / "lifo.plan"),
    )
    many = lifo().decide_many(1, stocks)
    for row in range(0, len(stocks), 9):
        assert loaded.decide(1, stocks[row]) == many[row]


def test_its_subproblem_agrees_with_it():
    model = lifo().subproblem(1, [2, 1, 0])
    pyo.SolverFactory("highs").solve(model)
    assert abs(model.order.value - lifo().decide(1, [2, 1, 0]).order_quantity) <= 1


def test_a_long_life_gives_zipkins_cost():
    assert solve(zipkin(4), samples=8).expected_profit == pytest.approx(-4.73, rel=0.01)


def test_it_is_ahead_of_the_best_rule_in_the_independent_simulator():
    played = contest(shop_shelf(0), "lookahead")
    assert played.profit > played.rule_profit + 2 * played.error


def test_continuous_demand_is_near_brute_force():
    keys = small_shelf(6)
    assert solve(keys, samples=32).expected_profit == pytest.approx(
        enumerated.best(keys)[0].value, rel=2e-3
    )


def test_a_constraint_on_the_stock_is_kept():
    def room(m, period):
        m.room = pyo.Constraint(expr=m.order <= sellby.positive_part(9 - sum(m.stock.values())))

    plan, stocks = (
        solve(hendrix(2), customize=room, samples=16),
        np.indices((12, 12)).reshape(2, -1).T,
    )
    assert (plan.decide_many(1, stocks).order_quantity <= np.maximum(9 - stocks.sum(1), 0)).all()
    exact = sellby.solve(plan.problem, customize=room)
    assert plan.expected_profit == pytest.approx(exact.expected_profit, rel=0.005)


def test_the_quick_decision_loses_little():
    keys = shop_shelf(3) | {"shelf_life": 3, "lead_time": 1, "order_days": True}
    plan, losses = sellby.solve(sellby.Problem.from_dict(keys)), []
    for stock in np.random.default_rng(0).poisson(1.5, (6, 3)).tolist():
        quick = sellby.decide_now(plan.problem.replace(initial_stock=stock))
        listed = plan.engine.decider.candidates(1, False, np.array(stock, dtype=float))
        taken = (listed.points == list(quick.variables.values())).all(axis=1)
        losses.append(listed.values.max() - listed.values[taken].item())
    assert np.mean(losses) < 0.03 * plan.expected_profit


def test_a_closed_day_gets_no_order_and_a_large_demand_a_large_one():
    demand = {"intercept": [0, 4_000], "noise": {"dist": "gamma", "cv": 0.1}}
    keys = hendrix(1) | {"demand": demand, "lead_time": 0}
    assert sellby.decide_now(sellby.Problem.from_dict(keys)).order_quantity == 0
    order = sellby.decide_now(sellby.Problem.from_dict(keys | {"lead_time": 1})).order_quantity
    assert order == pytest.approx(stats.gamma.ppf(0.5, 100, scale=40), rel=0.01)


LEAD_TIME = """
import pyomo.environ as pyo
from scipy import stats
from sellby import expectation, positive_part
FAMILY = None
def initial_stock(problem):
    return [0, 0, 0]
def build(m, period):
    m.stock = period.stock({1: 200, 2: 200, 3: 200})
    m.order = pyo.Var(within=pyo.NonNegativeReals)
    demand = wanting = period.random(stats.gamma(9, scale=5))
    left = {}
    for i in (3, 2, 1):
        left[i], wanting = positive_part(m.stock[i] - wanting), positive_part(wanting - m.stock[i])
    future = period.future_value([m.order, left[1], left[2]])
    profit = 2 * (demand - wanting) - m.order
    m.objective = pyo.Objective(expr=expectation(profit + future), sense=pyo.maximize)
"""


def test_a_users_own_lead_time_gets_a_policy_that_orders(tmp_path):
    """Nothing can earn more than the margin of 1 on the mean demand of 45."""
    (tmp_path / "own.py").write_text(LEAD_TIME)
    keys = {"formulation": "own.py", "horizon": "infinite"}
    plan = sellby.solve(sellby.Problem.from_dict(keys, folder=tmp_path), samples=8)
    assert 43.5 < plan.expected_profit < 45 and plan.decide().order_quantity > 45
    assert len(plan.warnings) == 1


def test_a_scale_that_holds_the_order_back_is_warned_of(tmp_path):
    model = LEAD_TIME.replace("pyo.Var(within=pyo.NonNegativeReals)", "period.quantity(upto=30)")
    (tmp_path / "own.py").write_text(model)
    problem = sellby.Problem.from_dict({"formulation": "own.py", "horizon": 9}, folder=tmp_path)
    assert "`order` often reaches 30" in sellby.solve(problem, samples=8).warnings[1]
    with pytest.warns(sellby.SellbyWarning) as caught:
        sellby.decide_now(problem)
    assert any("raise its `upto`" in str(warning.message) for warning in caught)


def test_a_long_lead_time_is_not_made_up_for_in_one_order():
    keys = hendrix(20) | {"lead_time": 12, "holding_cost": 0.01}
    assert 5 <= sellby.decide_now(sellby.Problem.from_dict(keys)).order_quantity <= 25
