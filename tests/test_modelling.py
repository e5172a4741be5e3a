"""What a user may write beyond the families: each model is solved rightly, or refused by name."""

import copy
import itertools
import pickle
from random import Random

import numpy as np
import pyomo.environ as pyo
import pytest
from benchmarks.user_changes.__main__ import verdict
from conftest import ROOT
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from scipy import optimize, stats

import sellby
from sellby import InputError, SolveError, State, expectation, probability

FAULTS = ROOT / "tests" / "formulations"
DEMAND = stats.norm(100, 20)


def market(price, mean, sd):
    return {"price": price, "demand": {"intercept": mean, "noise": {"dist": "normal", "sd": sd}}}


def problem(formulation, **keys):
    return sellby.Problem.from_dict({"formulation": str(formulation), "unit_cost": 2, **keys})


NEWSVENDOR = problem("markdown", ages=[market(5, 100, 20)])
TWO_AGES = problem(
    "substitution", horizon=3, initial_stock=[30], ages=[market(5, 100, 10), market(3, 30, 10)]
)


def newsvendor(order):
    gap = (np.asarray(order) - 100) / 20
    return 3 * order - 5 * 20 * (gap * stats.norm.cdf(gap) + stats.norm.pdf(gap))


def durable(**parameters):
    ages = [market(6, 16, 4) | {"shortage_cost": 1}]
    return problem(
        FAULTS / "durable.py", horizon=6, holding_cost=0.3, parameters=parameters, ages=ages
    )


def own(tmp_path, build, *, start=(), **keys):
    """A problem whose formulation has no family, and runs `build`."""
    path = tmp_path / "own.py"
    path.write_text(
        'FAMILY = None\nPARAMETERS = {"build": None, "start": None}\n'
        'def initial_stock(problem): return problem.parameters["start"]\n'
        'def build(m, period): period.parameters["build"](m, period)\n'
    )
    parameters = {"build": build, "start": list(start)}
    return sellby.Problem.from_dict({"formulation": str(path), "parameters": parameters, **keys})


def add(**makers):
    def customize(m, period):
        for name, make in makers.items():
            setattr(m, name, make(m))

    return customize


def domain(make):
    def customize(m, period):
        m.sizes = make()
        m.order.domain = m.sizes

    return customize


def nested(m, period):
    m.small, m.large = Disjunct(), Disjunct()
    m.small.which = Disjunction(expr=[[m.order <= 60], [m.order == 75]])
    m.large.least = pyo.Constraint(expr=m.order**2 >= 180**2)
    m.size = Disjunction(expr=[m.small, m.large])
    m.profit.expr -= 4 * m.small.binary_indicator_var


ORDER_RULES = {
    "a disjunction": (
        add(lot=lambda m: Disjunction(expr=[[m.order <= 70], [m.order >= 180]])),
        70,
        0,
    ),
    "a nested disjunction": (nested, 75, 4),
    "a Set": (domain(lambda: pyo.Set(initialize=[0, 50, 70, 150])), 70, 0),
    "a Set of fractions": (domain(lambda: pyo.Set(initialize=[0.5, 98.25, 160])), 98.25, 0),
    "a stepped RangeSet": (domain(lambda: pyo.RangeSet(0, 200, 40)), 120, 0),
    "an endless RangeSet": (domain(lambda: pyo.RangeSet(5, None, 45)), 95, 0),
}


@pytest.mark.parametrize("rule", ORDER_RULES)
@pytest.mark.parametrize(
    ("solver", "search"), [("ipopt", True), ("ipopt", False), ("highs", False)]
)
def test_disjunctions_and_listed_domains(rule, solver, search):
    change, order, fee = ORDER_RULES[rule]
    if solver == "highs" and change is nested:
        with pytest.raises(InputError, match=r"`large\.least` is not linear"):
            sellby.solve(NEWSVENDOR, solver, customize=change)
        return
    plan = sellby.solve(NEWSVENDOR, solver, customize=change, search=search)
    assert plan.decide().order_quantity == pytest.approx(order, abs=1e-3)
    assert plan.expected_profit == pytest.approx(newsvendor(order) - fee, rel=2e-4)
    assert sellby.kkt(plan).satisfied


@pytest.mark.parametrize(
    ("subject", "right"),
    [
        (durable(fixed_cost=100, top=150, backlog=True), 219.16),
        (durable(fixed_cost=60, top=28), 224.28),
        # This table ends before ordering stops, so its straight line is too low to tempt anyone.
        (durable(fixed_cost=60, top=4), 224.28),
        (
            problem(
                FAULTS / "never_dearer.py",
                horizon=3,
                ages=[
                    {
                        "price": {"min": 2, "max": 8},
                        "demand": {"intercept": 40, "slope": 4, "noise": {"dist": "poisson"}},
                    }
                ],
            ),
            252.45,
        ),
    ],
    ids=[
        "a negative state",
        "a state past its top",
        "a state far past its top",
        "a fraction beside counts",
    ],
)
def test_states_of_any_kind(subject, right):
    plan = sellby.solve(subject)
    assert plan.expected_profit == pytest.approx(right, rel=3e-4)
    assert not plan.warnings


def test_a_question_past_the_table_gets_a_wider_one():
    narrow, wide = (
        sellby.solve(durable(fixed_cost=100, top=top, backlog=True)) for top in (90, 400)
    )
    for stock in (-120, 250):
        assert narrow.decide(2, [stock]).value == pytest.approx(
            wide.decide(2, [stock]).value, rel=1e-3
        )


def test_a_table_that_cannot_widen_warns(tmp_path):
    def build(m, period):
        m.stock = period.stock({1: State(0, 10)})
        m.use = pyo.Var(bounds=(0, 1))
        m.room = pyo.Constraint(expr=m.stock[1] + m.use <= 11)
        after = m.stock[1] + period.random(stats.uniform(0, 8))
        m.objective = pyo.Objective(
            expr=expectation(m.use + period.future_value([after])), sense=pyo.maximize
        )

    with pytest.warns(sellby.SellbyWarning, match="cannot widen"):
        sellby.solve(own(tmp_path, build, start=[5], horizon=3))


def big_m(m, period):
    m.order.setub(100 + m.stock[2])
    m.lot = Disjunction(expr=[[m.order <= 20], [m.order >= 90]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)


def set_then_fix(m, period):
    m.order.value = m.stock[2]
    m.order.fix()


def sos(m, period):
    m.pair = pyo.Var([1, 2], bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.pair, sos=1)


def external(m, period):
    m.exp = pyo.ExternalFunction(lambda x: 0.0)
    m.profit.expr += m.exp(m.order)


def divided(m, period):
    m.rate = pyo.Param(initialize=0, mutable=True)
    m.profit.expr -= m.order / m.rate


def recourse_in_a_mean(m, period):
    m.extra = period.recourse(bounds=(0, 5))
    m.rarely = pyo.Constraint(expr=expectation(m.extra) <= 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda m, period: m.order.fix(60 + m.stock[2]),
            r"line \d+: takes the value of `stock\[2\]`",
        ),
        (
            add(rule=lambda m: pyo.Constraint(expr=m.order == 60 + pyo.value(m.stock[2]))),
            "takes the value",
        ),
        (add(level=lambda m: pyo.Param(initialize=60 + m.stock[2])), "takes the value"),
        (lambda m, period: pyo.value(m.stock[2]) >= 20, "takes the value"),
        (lambda m, period: m.noise[1].value, r"takes the value of `noise\[1\]`"),
        (lambda m, period: pyo.value(m.demand[1]), "takes the value|No value"),
        (lambda m, period: period.random(stats.norm())(), "takes the value"),
        (big_m, "takes the value"),
        (set_then_fix, "`order` is fixed at no number"),
        (
            add(pair=lambda m: Complementarity(expr=complements(m.order <= 70, m.price[1] >= 1))),
            "`pair`.*Disjunction",
        ),
        (sos, "`one` is a SOSConstraint.*binary"),
        (external, "`exp` is a ExternalFunction"),
        (add(yes=lambda m: pyo.BooleanVar()), "`yes`.*Binary"),
        (add(odd=lambda m: pyo.Var(domain=pyo.Any)), "`odd` has the domain"),
        (domain(lambda: pyo.Set(initialize=["small", "large"])), "`order` has the domain"),
        (divided, "a division by `rate`, which is 0"),
        (
            add(range=lambda m: pyo.Constraint(expr=(m.price[1], m.order, 200))),
            "`range`.*each side|two constraints",
        ),
        (lambda m, period: max(m.order, m.price[1]), "max.*positive_part"),
        (add(each=lambda m: pyo.Constraint(expr=m.order >= m.demand[1])), "`each`.*recourse"),
        (recourse_in_a_mean, "`rarely` holds both a recourse variable and an expectation"),
        (lambda m, period: probability(m.order == 3), "takes an inequality"),
        (lambda m, period: period.random(stats.beta), "frozen"),
        (lambda m, period: period.random(stats.cauchy()), "finite mean"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        sellby.solve(TWO_AGES, customize=change)


def test_a_stock_may_be_printed_and_may_start_or_bound_a_variable(capsys):
    def change(m, period):
        m.spare = pyo.Var(initialize=m.stock[2], bounds=(0, m.stock[2]))
        m.rule = pyo.Constraint(expr=m.order == 60 + m.stock[2])
        m.stock.pprint()

    assert sellby.solve(TWO_AGES, customize=change).expected_profit == pytest.approx(
        708.85, rel=2e-4
    )


def test_a_count_cannot_have_two_means():
    def twice(m, period):
        m.profit.expr += period.demand(1, 2 * m.mean_demand[1])

    counts = NEWSVENDOR.replace({"ages[1].demand.noise": {"dist": "poisson"}})
    with pytest.raises(InputError, match="two means"):
        sellby.solve(counts, customize=twice)


def test_a_callback_that_needs_the_order_can_be_checked_and_reported():
    plan = sellby.solve(NEWSVENDOR, customize=add(cap=lambda m: pyo.Constraint(expr=m.order <= 90)))
    assert sellby.check(plan)[-1].holds
    assert sellby.kkt_sweep(plan).satisfied
    assert "Order 90 units" in sellby.report(plan, runs=50)


def test_numpy_values_in_a_problem():
    keys = {
        "ages[1].price": np.array([4.0, 5.0]),
        "unit_cost": np.array([2, 3]),
        "floor_demand": np.True_,
    }
    plain = {"ages[1].price": [4.0, 5.0], "unit_cost": [2, 3], "floor_demand": True}
    data = TWO_AGES.to_dict() | {"unit_cost": np.array([2, 3]), "floor_demand": np.True_}
    data["ages"][0]["price"] = np.array([4.0, 5.0])
    for made in (TWO_AGES.replace(keys), sellby.Problem.from_dict(data)):
        assert made.to_dict() == TWO_AGES.replace(plain).to_dict()


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda plan: pickle.loads(pickle.dumps(plan))]
)
def test_a_plan_can_be_copied(duplicate):
    for subject in (TWO_AGES, sellby.load(ROOT / "models" / "custom" / "order-cap.toml")):
        plan = sellby.solve(subject)
        assert duplicate(plan).decide(2, [7.5]) == plan.decide(2, [7.5])


@pytest.mark.parametrize(
    ("solver", "search"), [("ipopt", True), ("ipopt", False), ("highs", False)]
)
def test_sales_as_recourse_give_the_newsvendor(tmp_path, solver, search):
    def build(m, period):
        m.order = pyo.Var(within=pyo.NonNegativeReals)
        m.demand = period.random(DEMAND)
        m.sales = period.recourse()
        m.held = pyo.Constraint(expr=m.sales <= m.order)
        m.wanted = pyo.Constraint(expr=m.sales <= m.demand)
        m.objective = pyo.Objective(expr=expectation(5 * m.sales) - 2 * m.order, sense=pyo.maximize)

    plan = sellby.solve(own(tmp_path, build), solver, search=search)
    assert plan.expected_profit == pytest.approx(newsvendor(DEMAND.ppf(0.6)), rel=2e-4)
    assert sellby.kkt(plan).satisfied
    assert not sellby.kkt(plan, order=100).satisfied
    assert sellby.simulate(plan).mean == pytest.approx(plan.expected_profit, rel=1e-3)
    model = plan.subproblem()
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(plan.expected_profit, rel=1e-4)


def test_recourse_that_can_fail_limits_the_first_decision(tmp_path):
    def build(m, period):
        m.order = pyo.Var(bounds=(0, 100))
        m.rushed = period.recourse(domain=pyo.NonNegativeIntegers, bounds=(0, 3))
        m.met = pyo.Constraint(expr=m.order + m.rushed >= period.random(stats.randint(10, 21)))
        m.objective = pyo.Objective(
            expr=-2 * m.order - expectation(3 * m.rushed), sense=pyo.maximize
        )

    plan = sellby.solve(own(tmp_path, build))
    assert plan.expected_profit == pytest.approx(-2 * 17 - 3 * (1 + 2 + 3) / 11, rel=1e-4)


def test_recourse_sees_the_future(tmp_path):
    def build(m, period):
        """Sell one house, at a price that is seen first."""
        m.stock = period.stock({1: State(0, 1, whole=True)})
        m.sell = period.recourse(domain=pyo.Binary)
        m.owned = pyo.Constraint(expr=m.sell <= m.stock[1])
        later = period.future_value([m.stock[1] - m.sell])
        m.objective = pyo.Objective(
            expr=expectation(period.random(stats.uniform()) * m.sell + later), sense=pyo.maximize
        )

    value = 0.0
    for _ in range(4):
        value = (1 + value**2) / 2
    plan = sellby.solve(own(tmp_path, build, start=[1], horizon=4))
    assert plan.expected_profit == pytest.approx(value, rel=2e-4)
    assert sellby.simulate(plan).mean == pytest.approx(value, rel=5e-3)


@pytest.mark.parametrize("strict", [False, True])
def test_a_probability_of_counts_knows_its_ties(strict):
    def service(m, period):
        m.service = pyo.Constraint(
            expr=probability(m.demand[1] < m.order if strict else m.demand[1] <= m.order) >= 0.9
        )

    counts = NEWSVENDOR.replace({"ages[1].demand": {"intercept": 8, "noise": {"dist": "poisson"}}})
    assert (
        sellby.solve(counts, customize=service).decide().order_quantity
        == stats.poisson.ppf(0.9, 8) + strict
    )


def test_the_objectives_own_discount_is_the_one_simulated(tmp_path):
    def build(m, period):
        m.stock = period.stock({1: State(0, 4)})
        m.profit = pyo.Expression(expr=m.stock[1])
        later = 0.5 * period.future_value([m.stock[1]]) + 0.25 * period.future_value(
            [2 * period.random(stats.uniform())]
        )
        m.objective = pyo.Objective(expr=expectation(m.profit + later), sense=pyo.maximize)

    subject = own(tmp_path, build, start=[4], horizon=3)
    plan, right = sellby.solve(subject), 4 + 0.5 * (4 + 0.5 * 4 + 0.25) + 0.25 * (1 + 0.5 + 0.25)
    assert plan.expected_profit == pytest.approx(right)
    assert sellby.simulate(plan).mean == pytest.approx(right, rel=1e-2)
    with pytest.raises(InputError, match=r"weights future_value\(\) by 0\.75"):
        sellby.solve(subject.replace(horizon="infinite"))


def test_a_whole_state_must_stay_whole_and_a_ladder_must_end(tmp_path):
    def build(m, period):
        m.stock = period.stock({1: State(0, 9, whole=True)})
        m.objective = pyo.Objective(
            expr=m.stock[1] + period.future_value([m.stock[1] / 2]), sense=pyo.maximize
        )

    with pytest.raises(InputError, match="declared whole"):
        sellby.solve(own(tmp_path, build, start=[3], horizon=2))

    def endless(m, period):
        domain(lambda: pyo.RangeSet(0, None, 45))(m, period)
        m.profit.expr += 3 * m.order

    with pytest.raises(SolveError, match="unbounded"):
        sellby.solve(NEWSVENDOR, customize=endless)


def supplier_lots(lots, fees):
    def customize(m, period):
        m.take = pyo.Var(range(len(lots)), domain=pyo.Binary)
        m.total = pyo.Constraint(expr=m.order == sum(q * m.take[i] for i, q in enumerate(lots)))
        m.profit.expr -= sum(fee * m.take[i] for i, fee in enumerate(fees))

    return customize


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
@pytest.mark.parametrize(
    "seed", [None, *(pytest.param(n, marks=[pytest.mark.slow] * (n > 1)) for n in range(50))]
)
def test_many_binaries_match_enumeration(seed, solver):
    lots, fees = [61, 50, 43, 29, 31, 17, 19, 15, 24, 59], [68, 40, 40, 22, 35, 17, 4, 16, 6, 55]
    if seed is not None:
        random = Random(seed)
        lots = [random.randint(10, 70) for _ in range(random.randint(10, 14))]
        fees = [round(lot * random.uniform(0.1, 1.2)) for lot in lots]
    choices = np.array(list(itertools.product((0, 1), repeat=len(lots))))
    plan = sellby.solve(NEWSVENDOR, solver, customize=supplier_lots(lots, fees))
    assert plan.expected_profit == pytest.approx(
        (newsvendor(choices @ lots) - choices @ fees).max(), rel=2e-4
    )
    assert (plan.optimality, plan.warnings) == ("global", [])


@pytest.mark.slow
def test_many_binaries_in_a_nonlinear_model_take_branch_and_bound_and_warn():
    lots, fees = [61, 50, 43, 29, 31, 17, 19, 15, 24, 59], [68, 40, 40, 22, 35, 17, 4, 16, 6, 55]

    def customize(m, period):
        supplier_lots(lots, fees)(m, period)
        m.profit.expr -= pyo.exp(m.order / 40)

    choices = np.array(list(itertools.product((0, 1), repeat=len(lots))))
    orders = choices @ lots
    with pytest.warns(sellby.SellbyWarning, match="branch and bound"):
        plan = sellby.solve(NEWSVENDOR, customize=customize)
    assert plan.expected_profit == pytest.approx(
        (newsvendor(orders) - choices @ fees - np.exp(orders / 40)).max(), rel=2e-4
    )
    assert plan.optimality == "approximate"


def best_of(profit):
    return -optimize.minimize_scalar(lambda order: -profit(order), bounds=(50, 200)).fun


LEVELS = (np.arange(4000) + 0.5) / 4000


def markov_by_hand():
    units, values = np.arange(40), np.zeros((2, 40))
    survivors = stats.binom.pmf(units, units[:, None], 0.7)
    for _ in range(5):
        later = (0.8 * values + 0.2 * values[::-1]) @ survivors.T
        for hot, mean in enumerate((3, 8)):
            left = np.maximum(units[:, None] - np.arange(60), 0)
            worth = (5 * (units[:, None] - left) + later[hot][left]) @ stats.poisson.pmf(
                np.arange(60), mean
            )
            values[hot] = np.maximum.accumulate((worth - 2 * units)[::-1])[::-1] + 2 * units
    return values[0, 0]


EXAMPLES = {
    # Veinott and Wagner (1965), as Zheng and Federgruen (1991) list it.
    "backlog": lambda: -35.022,
    "random-yield": lambda: best_of(
        lambda y: np.mean(newsvendor(kept := y * stats.beta.ppf(LEVELS, 8, 2)) + 2 * kept) - 2 * y
    ),
    "markov-demand": markov_by_hand,
    "never-rises": lambda: 252.45,
    "outlet": lambda: best_of(
        lambda y: (
            newsvendor(y) + np.mean(2 * (d := np.clip(y - DEMAND.ppf(LEVELS), 0, 20)) - d**2 / 20)
        )
    ),
    "service-level": lambda: newsvendor(DEMAND.ppf(0.95)),
    "cvar": lambda: best_of(lambda y: np.mean(5 * np.minimum(y, DEMAND.ppf(0.2 * LEVELS))) - 2 * y),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_right(name):
    plan = sellby.solve(sellby.load(ROOT / "models" / "custom" / f"{name}.toml"))
    assert plan.expected_profit == pytest.approx(EXAMPLES[name](), rel=2e-4)
    if name == "backlog":
        assert [plan.decide(2, [stock]).order_quantity for stock in (-5, 6, 7)] == [45, 34, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*(f"custom/{name}" for name in EXAMPLES), "learning", "strategic"]
)
def test_each_example_works_with_every_command(name, run, tmp_path):
    path, saved = ROOT / "models" / f"{name}.toml", tmp_path / "p.plan"
    profit = run("solve", path, "--out", saved, "--json").json["expected_profit"]
    for command in (
        ["solve"],
        ["decide"],
        ["show"],
        ["kkt"],
        ["check"],
        ["report", "--runs", 200, "--out", tmp_path / "p.html"],
    ):
        outcome = run(*command, saved, "--run-code")
        assert (outcome.status, outcome.err) == (0, ""), command
    low, high = run("compare", saved, "--run-code", "--runs", 2000, "--json").json["policies"][
        "optimal"
    ]["ci95"]
    assert low - 1e-3 * abs(profit) <= profit <= high + 1e-3 * abs(profit)
    (tmp_path / "c.csv").write_text(f"product,problem\nA,{path}\n")
    listed = sellby.batch(tmp_path / "c.csv", run_code=True, workers=1).table
    assert listed["expected_profit"][0] == pytest.approx(profit, rel=1e-6)


@pytest.mark.parametrize(
    "seed",
    [
        *range(12, 19),
        *(pytest.param(n, marks=pytest.mark.slow) for n in (*range(19, 25), *range(36, 50))),
        # A service level forces an order that has a fixed cost, so V jumps.
        *(pytest.param(n, marks=pytest.mark.slow) for n in (6227, 6233)),
        # A backlog outgrows the exact method, which must hand it to the grid.
        7296,
    ],
)
def test_a_slice_of_the_random_user_changes(seed):
    outcome, detail = verdict(seed)
    assert outcome == "right", detail


def test_learning_and_what_it_is_worth():
    result = sellby.compare(sellby.load(ROOT / "models" / "learning.toml"), runs=20_000)
    assert result.plan.expected_profit == pytest.approx(129.476, abs=1e-3)
    assert result.plan.decide().prices == [10]
    assert result.policies["no-learning"].difference_ci95[1] < 0
    assert result.upper_bounds["knowing"] > result.policies["optimal"].ci95[1]


@pytest.mark.parametrize(
    ("committed", "profit", "price", "order"),
    [(True, 304.60, 8.883, 65.37), (False, 158.60, 6.196, 94.15)],
)
def test_strategic_customers(committed, profit, price, order):
    plan = sellby.solve(
        sellby.load(ROOT / "models" / "strategic.toml").replace(committed=committed)
    )
    assert plan.expected_profit == pytest.approx(profit, abs=0.005)
    assert (*plan.decide().prices, plan.decide().order_quantity) == pytest.approx(
        (price, order), rel=5e-4
    )


@pytest.mark.parametrize("method", ["auto", "grid"])
@pytest.mark.parametrize("yielding", [False, True])
def test_a_scale_that_is_too_small_is_no_bound(tmp_path, method, yielding):
    def build(m, period):
        m.order, m.ordering = period.quantity(upto=3, whole=True), pyo.Var(domain=pyo.Binary)
        m.link = pyo.Constraint(expr=m.order <= 200 * m.ordering)
        kept = period.binomial(m.order, 1.0) if yielding else m.order
        profit = 5 * sellby.minimum(kept, period.count(20)) - 2 * m.order - 30 * m.ordering
        m.objective = pyo.Objective(
            expr=expectation(profit + period.future_value([])), sense=pyo.maximize
        )

    best = 5 * stats.poisson(20).expect(lambda d: np.minimum(d, 21)) - 2 * 21 - 30
    plan = sellby.solve(own(tmp_path, build, horizon=2), method=method)
    assert plan.expected_profit == pytest.approx(2 * best, rel=1e-4)


def test_an_endless_range_of_cases_with_recourse_is_not_called_unbounded():
    assert verdict(1011)[0] == "right"
