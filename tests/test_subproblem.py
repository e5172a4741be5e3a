"""Models that leave sellby: as Pyomo objects, as files and as text."""

import pickle
import subprocess
import sys

import highspy
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest
from problems import MODELS, path_of, reference, solved

import sellby


@pytest.mark.parametrize(
    ("name", "period", "stock", "solver"),
    [
        ("substitution-ten-periods", 1, [80], "highs"),
        ("substitution-ten-periods", 4, [12.3], "pounce"),
        ("substitution-one-period", 1, None, "scip_direct"),
        pytest.param("substitution-three-ages", 4, [40, 20], "pounce", marks=pytest.mark.slow),
        ("markdown-two-ages", 1, None, "pounce"),
        ("markdown-avocados", 2, [3e5], "pounce"),
        ("markdown-bakery-counts", 1, None, "highs"),
        ("allocation-20-seats", 2, [16], "pounce"),
    ],
)
def test_plain_pyomo_solves_the_subproblem_to_the_same_decision(name, period, stock, solver):
    plan = solved(name)
    model, decision = plan.subproblem(period, stock), plan.decide(period, stock)
    assert type(model) is pyo.ConcreteModel
    for price in model.price.values():
        if not price.fixed:
            price.value = max(0.97 * price.value, price.lb)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    assert pyo.value(model.objective) == pytest.approx(decision.value, rel=3e-4)
    assert [price.value for price in model.price.values()] == pytest.approx(
        decision.prices, rel=0.01
    )


def test_the_subproblem_can_be_edited_and_needs_no_sellby(tmp_path):
    model = solved("substitution-one-period").subproblem(1, [80])
    model.cap = pyo.Constraint(expr=model.price[1] <= 35)
    (tmp_path / "model").write_bytes(pickle.dumps(model))
    script = (
        "import pickle, sys, pyomo.environ as pyo; sys.modules['sellby'] = None;"
        "m = pickle.load(open('model', 'rb')); pyo.SolverFactory('highs').solve(m);"
        "print(pyo.value(m.objective))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert float(printed) == pytest.approx(3627.5, abs=0.3)


@pytest.mark.parametrize("case", ["QP", "MILP"])
def test_highs_reads_the_lp_file(tmp_path, case):
    fares = {"periods[1].price": 3, "periods[2].price": 7, "periods[3].price": 12}
    plan = solved("substitution-ten-periods")
    if case == "MILP":
        plan = sellby.solve(reference("allocation-20-seats", fares), samples=32)
    (tmp_path / "m.lp").write_text(sellby.show(plan, 2, [15], format="lp"))
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "m.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(plan.decide(2, [15]).value, rel=5e-4)


def test_show(run, tmp_path):
    path = path_of("markdown-two-ages")
    text = run("show", path, "--period", "2", "--stock", "7").out
    assert "mean_demand[1] = 100 - 4*price[1]" in text
    assert "stock[1] = 7" in text
    assert len(text.splitlines()) < 30
    assert run("show", path, "--format", "nl", "--out", tmp_path / "m.nl").status == 0
    assert (tmp_path / "m.nl").read_text().startswith("g3")
    refused = run("show", path, "--period", "2", "--stock", "7", "--format", "lp")
    assert refused.status == 2
    assert "use nl" in refused.err
    assert "price_gap[2]: 12 <=" in run("show", MODELS / "custom" / "price-gap.toml").out


def test_a_name_stays_text_in_latex():
    latex = sellby.show(reference("markdown-one-age", name=r"50% \input{x} & $_"), format="latex")
    assert r"50\% \textbackslash{}input\{x\} \& \$\_" in latex
    assert latex.count(r"\left") == latex.count(r"\right")
