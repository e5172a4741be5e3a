"""Properties of the engine's parts: derivatives, scenarios, tables and the order of imports."""

import ast

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.random_problems import random_problem
from conftest import ROOT
from scipy import stats

import sellby
from sellby.methods.models import Models
from sellby.methods.settings import Settings
from sellby.modelling.horizon import Horizon
from sellby.optimize import smoothing
from sellby.optimize.boxes import boxes_of
from sellby.problem.demand import Noise
from sellby.sampling.distributions import distribution_of
from sellby.sampling.scenarios import stratified
from sellby.values.curve import Curve
from sellby.values.cuts import Cuts
from sellby.values.tables import CurveSum, Surface

LAYERS = [
    ("errors", "limits", "arrays", "tolerances", "amounts"),
    ("files",),
    ("problem", "tabular", "parallel"),
    ("sales",),
    ("sampling", "values", "estimation", "forecasting"),
    ("modelling", "formulations"),
    ("algebra",),
    ("optimize",),
    ("methods",),
    ("plans",),
    ("simulation",),
    ("verification", "policies", "catalogue"),
    ("families",),
    ("reporting",),
    ("thesis", "advice"),
    ("cli",),
]


def test_imports_run_one_way():
    level = {name: n for n, names in enumerate(LAYERS) for name in names}
    source = ROOT / "src" / "sellby"
    for path in source.rglob("*.py"):
        home = path.relative_to(source).parts[0].removesuffix(".py")
        tree = ast.parse(path.read_text(encoding="utf-8"))
        # What is imported for annotations alone is never run.
        tree.body = [
            x
            for x in tree.body
            if "TYPE_CHECKING" not in ast.dump(getattr(x, "test", tree.body[0]))
        ]
        for node in ast.walk(tree):
            module = getattr(node, "module", None) or ""
            if home in level and module.startswith("sellby."):
                other = module.split(".")[1]
                assert level[other] <= level[home], f"{path} imports {module}"


def test_every_public_name_loads():
    assert all(getattr(sellby, name) for name in sellby.__all__)


def made_up_future(tops, money):
    axes = [np.linspace(0, top or 1, 12) for top in tops]
    shapes = [money * np.sqrt(1 + 5 * axis / axis[-1]) for axis in axes]
    if len(tops) == 2:
        return Surface(axes, np.log(np.add.outer(*shapes)) * money, False)
    return CurveSum(0.0, [Curve(*pair) for pair in zip(axes, shapes, strict=True)], False)


@pytest.mark.parametrize("seed", range(40))
def test_derivatives_match_finite_differences(seed):
    def constrain(m, period):
        price, sales = m.price[1], sum(m.sales.values())
        m.service = pyo.Constraint(expr=sellby.expectation(price * sales) >= 0)
        m.chance = pyo.Constraint(
            expr=price
            * sellby.probability(m.demand[1] <= m.sales[1] + period.largest_demands[0] / 9.1)
            <= 0
        )
        m.curved = pyo.Constraint(expr=sellby.expectation(m.leftover[1]) ** 2 == price)

    models = Models(
        Horizon(sellby.Problem.from_dict(random_problem(seed)), constrain if seed % 2 else None)
    )
    stage, random = models.stage(1, True, None, Settings()), np.random.default_rng(seed)
    money = stage.variables.upper[0] * stage.compiled.states.upper.max(initial=1)
    future = made_up_future(stage.compiled.states.upper, money)
    stage = models.stage(1, True, future, Settings())
    stocks = 0.2 * stage.compiled.states.upper[None]
    boxes = boxes_of(stage, stocks)
    point = boxes.origin + boxes.span * random.uniform(0.1, 0.3, boxes.span.shape)
    widths = smoothing.measure(stage, boxes, point).widths(0.05)
    here = stage.local(point, stocks, widths)
    for column, span in enumerate(boxes.span[0]):
        step = 1e-7 * span * (np.arange(point.shape[1]) == column)
        up, down = (stage.local(point + sign * step, stocks, widths) for sign in (1, -1))
        for function in range(here.values.shape[1]):
            scale = (
                abs(here.values[0, function])
                + np.abs(here.gradients[0, function] * boxes.span[0]).sum()
            )
            scale = scale if function else money
            slope = (up.values - down.values)[0, function] / 2e-7
            bend = (up.gradients - down.gradients)[0, function] * boxes.span[0] / 2e-7
            place = (
                stage.program.curved.index(function) if function in stage.program.curved else None
            )
            exact = (
                0 * bend
                if place is None
                else here.hessians[0, place, column] * span * boxes.span[0]
            )
            assert here.gradients[0, function, column] * span == pytest.approx(
                slope, abs=1e-5 * scale
            )
            assert exact == pytest.approx(bend, rel=1e-3, abs=1e-4 * scale)


def test_soft_minimum_has_the_derivatives_of_its_value_and_its_tangent_lies_above():
    random = np.random.default_rng(0)
    cuts, point = Cuts(random.normal(size=9), random.normal(size=(9, 2)), 0.7), random.random(2)

    def at(x, tangent=False):
        return cuts.at([np.full((1, 1), entry) for entry in x], 2, tangent)

    step = np.array([1e-2, 0])
    up, down, here = at(point + step), at(point - step), at(point)
    assert here[0,] == pytest.approx((up[()] - down[()]) / 2e-2, abs=1e-3)
    assert here[0, 1] == pytest.approx((up[1,] - down[1,]) / 2e-2, abs=1e-3)
    assert here[()] <= cuts(point) <= at(point, tangent=True)[()]


@pytest.mark.parametrize(
    ("noise", "argument", "exact"),
    [
        ({"dist": "normal", "sd": 1}, None, stats.norm()),
        ({"dist": "truncnorm", "sd": 1}, None, stats.truncnorm(-3, 3)),
        ({"dist": "uniform", "sd": 1}, None, stats.uniform(-(3**0.5), 2 * 3**0.5)),
        ({"dist": "gamma", "cv": 0.5}, 1 / 3, stats.gamma(4, scale=0.25)),
        ({"dist": "lognormal", "cv": 0.5}, 1 / 3, stats.lognorm(0.4723807, scale=0.8944272)),
        ({"dist": "poisson"}, 3.5, stats.poisson(3.5)),
        ({"dist": "poisson"}, 2e5, stats.poisson(2e5)),
        ({"dist": "negbin", "dispersion": 2}, 400.0, stats.nbinom(0.5, 1 / 801)),
    ],
)
def test_scenarios_give_the_mean_and_the_expected_excess(noise, argument, exact):
    arguments = () if argument is None else (argument, noise.get("dispersion", 0.0))
    (values, *_), weights = stratified(distribution_of(Noise(**noise)), 64).at(arguments, 0)
    values, weights = values.ravel(), weights.ravel()
    fine = exact.ppf((np.arange(40_000) + 0.5) / 40_000)
    assert values @ weights == pytest.approx(exact.mean(), abs=1e-3 * exact.std())
    for level in exact.ppf([0.1, 0.5, 0.8]):
        excess = np.maximum(level - values, 0) @ weights
        assert excess == pytest.approx(np.maximum(level - fine, 0).mean(), abs=1e-3 * exact.std())


@pytest.mark.parametrize(("step", "jumps"), [(0, False), (0.5, True), (-0.5, True)])
def test_a_table_tells_a_jump_from_a_kink(step, jumps):
    nodes, other = np.array([0, 1, 2, 3, 3.49, 3.51, 5, 6, 7.0]), np.arange(5.0)
    values = np.minimum(nodes**2, 3.5**2) + step * (nodes > 3.5)
    assert CurveSum(0.0, [Curve(nodes, values)], False).jumps == jumps
    assert Surface([nodes, other], np.add.outer(values, other), False).jumps == jumps
    assert Surface([other, nodes], np.add.outer(other, values), False).jumps == jumps


def test_a_curve_is_exact_beside_a_kink_and_beyond_its_ends():
    nodes = np.array([0, 1, 2, 3, 3.49, 3.51, 5, 6, 7.0])
    probes = np.array([-2, 0.5, 3.3, 4.2, 6.5, 40])
    curve = Curve(nodes, np.minimum(nodes, 3.5))
    assert curve.at(probes)[0] == pytest.approx(np.minimum(probes, 3.5), abs=1e-12)
