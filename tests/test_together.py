"""Products that are solved together, and models whose numbers are left open."""

import warnings

import numpy as np
import pandas as pd
import pytest
from benchmarks import brute_force
from benchmarks.catalogue import catalogue
from benchmarks.random_problems import random_problem
from benchmarks.random_shelves import shop_shelf

import sellby
from sellby.catalogue import pricing
from sellby.methods.models import Models
from sellby.methods.rollout.opening import opening_decision
from sellby.methods.together import Question
from sellby.modelling.horizon import Horizon
from sellby.optimize import stacked
from sellby.plans.together import decide_together

FIGURES = ["order_quantity", "price_1", "price_2", "price_3", "expected_profit"]


def priced(table, **options):
    return sellby.batch(table.reset_index(), **{"workers": 1} | options).table.set_index("product")


def counting(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def test_a_catalogue_builds_its_models_once_and_agrees_with_lone_solves(monkeypatch):
    table, builds = catalogue(30), counting(monkeypatch, Horizon, "build")
    together = priced(table)
    assert len(builds) <= 4
    monkeypatch.setattr(pricing, "_together", lambda jobs: [None] * len(jobs))
    alone = priced(table[:8])
    assert len(builds) >= 3 * 8
    assert together[FIGURES][:8].to_numpy() == pytest.approx(alone[FIGURES].to_numpy(), rel=2e-4)


def test_an_answer_does_not_depend_on_its_neighbours():
    table = catalogue(40)
    table.iloc[3, table.columns.get_loc("sd_2")] = 1e-9
    table.iloc[5, table.columns.get_loc("slope_1")] = -4
    table.iloc[7, table.columns.get_loc("stock_3")] = 1e7
    whole = priced(table)
    assert whole["status"].ne("ok").tolist() == [n == 5 for n in range(40)]
    for part in (table[::-3], table[7:8], table[3:4], table[20:22]):
        pd.testing.assert_frame_equal(
            priced(part)[FIGURES], whole.loc[part.index, FIGURES], check_exact=True
        )


@pytest.mark.slow
def test_nor_on_the_workers_or_the_time_limit():
    table = catalogue(150)
    pd.testing.assert_frame_equal(
        priced(table), priced(table, workers=2, time_limit=2), check_exact=True
    )


def test_a_group_that_fails_is_tried_again_product_by_product(monkeypatch):
    table, original = catalogue(36), pricing._together
    expected = priced(table)

    def fragile(jobs):
        if any(job["problem"]["unit_cost"] == table["unit_cost"].iloc[2] for job in jobs):
            raise MemoryError
        return original(jobs)

    monkeypatch.setattr(pricing, "_together", fragile)
    found = priced(table)
    assert found["status"].ne("ok").tolist() == [n == 2 for n in range(36)]
    assert found[FIGURES].dropna().equals(expected[FIGURES].drop(table.index[2]))


def test_where_ipopt_does_better_than_the_search_its_answer_is_taken(monkeypatch):
    table, original = catalogue(3), stacked.StackedStage.best
    expected = priced(table)

    def astray(self, boxes, thorough):
        best = original(self, boxes, thorough)
        best.points = boxes.clip(0.99 * best.points) if thorough else best.points
        return best

    monkeypatch.setattr(stacked.StackedStage, "best", astray)
    assert priced(table)[FIGURES].to_numpy() == pytest.approx(
        expected[FIGURES].to_numpy(), rel=2e-4
    )


@pytest.mark.parametrize("first", [0, pytest.param(400, marks=pytest.mark.slow)])
def test_random_markdowns_are_as_brute_force_finds_them(first):
    problems = [random_problem(seed) for seed in range(first, first + 300 + 2 * first)]
    problems = [keys for keys in problems if keys["formulation"] == "markdown"]
    questions = [Question(Horizon(sellby.Problem.from_dict(keys)), {}) for keys in problems]
    answers = decide_together(questions, "ipopt", None, 0)
    assert sum(map(bool, answers)) >= 6
    for keys, answer in zip(problems, answers, strict=True):
        if answer:
            exact = brute_force.solve(keys).expected_profit
            assert answer[0].value == pytest.approx(exact, rel=3e-4, abs=1e-12), keys


@pytest.mark.parametrize(
    "noise",
    [
        {"dist": "negbin", "dispersion": [0.1, 0.3, 0]},
        {"dist": "gamma", "cv": [0.3, 0.5]},
        {"dist": "normal", "sd": [2, 3], "cv": 0.1},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_days_that_share_a_model_decide_as_if_each_had_its_own(noise, seed, monkeypatch):
    means = np.random.default_rng(seed).uniform(2, 20, 30).round(1).tolist()
    keys = shop_shelf(seed) | {
        "horizon": 30,
        "demand": {"intercept": [*means[:3], 0, *means[4:]], "noise": noise},
    }
    horizon = Horizon(sellby.Problem.from_dict(keys))
    builds = counting(monkeypatch, Horizon, "build")
    with warnings.catch_warnings(action="error"):
        shared = opening_decision(Models(horizon, open_demand=True), 0)
    few = len(builds)
    own = opening_decision(Models(horizon), 0)
    assert few < len(builds) - few
    assert shared[0].tolist() == own[0].tolist() and shared[1] == pytest.approx(own[1], rel=1e-9)
