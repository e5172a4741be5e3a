"""Chances of events that hold with equality, and optima far past a variable's scale."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import sellby
from sellby import minimum, positive_part, probability

NORMAL = {"intercept": 100, "noise": {"dist": "normal", "sd": 20}}
POISSON = {"intercept": 6, "noise": {"dist": "poisson"}}
ORDERS = np.linspace(0, 250, 25_001)
BELOW = stats.norm.cdf(ORDERS, 100, 20)
# The newsvendor's expected profit at each order, with a price of 5 and a cost of 2.
PROFITS = 3 * ORDERS - 5 * ((ORDERS - 100) * BELOW + 400 * stats.norm.pdf(ORDERS, 100, 20))


def newsvendor(demand, change, **options):
    keys = {"formulation": "markdown", "unit_cost": 2, "ages": [{"price": 5, "demand": demand}]}
    return sellby.solve(sellby.Problem.from_dict(keys), customize=change, **options)


def adding(term):
    def change(m, period):
        m.profit.expr += term(m)

    return change


def requiring(event, chance):
    def change(m, period):
        m.service = pyo.Constraint(expr=probability(event(m)) >= chance)

    return change


@pytest.mark.parametrize(
    ("event", "chances"),
    [
        (lambda m: m.shortage[1] > 0, 1 - BELOW),
        (lambda m: m.price[1] * m.shortage[1] > 0, 1 - BELOW),
        (lambda m: m.sales[1] < m.demand[1], 1 - BELOW),
        (lambda m: m.leftover[1] <= 0, 1 - BELOW),
        (lambda m: m.sales[1] >= m.order, 1 - BELOW),
        (lambda m: m.leftover[1] > 0, BELOW),
        (lambda m: m.leftover[1] >= 0, 1 + 0 * BELOW),
        (lambda m: m.shortage[1] > 10, stats.norm.sf(ORDERS + 10, 100, 20)),
    ],
)
def test_a_fee_for_an_event_however_it_is_written(event, chances):
    plan = newsvendor(NORMAL, adding(lambda m: -100 * probability(event(m))))
    exact = PROFITS - 100 * chances
    assert plan.expected_profit == pytest.approx(exact.max(), rel=2e-4)
    assert plan.decide().order_quantity == pytest.approx(ORDERS[exact.argmax()], rel=3e-3)


@pytest.mark.parametrize(
    ("demand", "event", "chance", "order"),
    [
        (NORMAL, lambda m: m.shortage[1] <= 0, 0.95, stats.norm.ppf(0.95, 100, 20)),
        (NORMAL, lambda m: m.leftover[1] <= 0, 0.8, stats.norm.ppf(0.2, 100, 20)),
        (POISSON, lambda m: m.shortage[1] <= 0, 0.95, 10),
        (POISSON, lambda m: m.shortage[1] <= 1, 0.95, 9),
        (POISSON, lambda m: m.sales[1] >= 8, 0.25, 8),
    ],
)
def test_a_service_level_however_it_is_written(demand, event, chance, order):
    plan = newsvendor(demand, requiring(event, chance))
    assert plan.decide().order_quantity == pytest.approx(order, rel=1e-3)


def test_a_bonus_for_a_target_that_the_best_order_only_just_reaches():
    plan = newsvendor(NORMAL, adding(lambda m: 300 * probability(m.sales[1] >= 115)))
    exact = PROFITS + 300 * stats.norm.sf(115, 100, 20) * (ORDERS >= 115)
    assert plan.expected_profit == pytest.approx(exact.max(), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"solver": "highs"}, {"solver": "highs", "search": False}])
@pytest.mark.parametrize("bound", [None, 1000])
def test_a_rebate_far_past_any_demand_is_found(options, bound):
    def rebate(m, period):
        m.profit.expr += 6 * minimum(positive_part(m.order - 400), 200)
        m.order.setub(bound)

    plan = newsvendor(NORMAL, rebate, **options)
    assert plan.expected_profit == pytest.approx(500, rel=1e-4)
    assert plan.optimality == ("global" if bound and options else "local")


def test_so_is_one_on_whole_orders():
    plan = newsvendor(POISSON, adding(lambda m: 6 * minimum(positive_part(m.order - 40), 30)))
    assert (plan.decide().order_quantity, plan.optimality) == (70, "local")
