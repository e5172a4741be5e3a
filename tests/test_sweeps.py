"""Parameter sweeps, against the newsvendor's closed form."""

import pandas as pd
import pytest
from scipy import stats

import sellby
from sellby.modelling.loading import built_in_path

NEWSVENDOR = """
formulation = "markdown"
unit_cost = 1
[[ages]]
price = 4
demand = { intercept = 100, noise = { dist = "normal", sd = 10 } }
"""
SD = "ages[1].demand.noise.sd"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "paper.toml").write_text(NEWSVENDOR)
    return tmp_path / "paper.toml"


def test_each_combination_is_a_row(file):
    table = sellby.sweep(sellby.load(file), {"unit_cost": range(1, 4), SD: [5, 20]})
    assert table[["unit_cost", SD]].values.tolist() == [[c, s] for c in (1, 2, 3) for s in (5, 20)]
    score = stats.norm.ppf(1 - table["unit_cost"] / 4)
    profit = 100 * (4 - table["unit_cost"]) - 4 * table[SD] * stats.norm.pdf(score)
    assert table["expected_profit"].tolist() == pytest.approx(profit.tolist(), rel=3e-4)
    assert table["order_quantity"].tolist() == pytest.approx(list(100 + table[SD] * score), 5e-3)


def test_policies_get_a_row_each(file, run):
    vary = ("--vary", "shortage=lost,backup", "--policies", "optimal,static", "--runs", 200)
    rows = run("sweep", file, *vary, "--json").json["rows"]
    wanted = [(way, name) for way in ("lost", "backup") for name in ("optimal", "static")]
    assert [(row["shortage"], row["policy"]) for row in rows] == wanted
    assert rows[2]["mean"] == pytest.approx(400, rel=1e-3)


def test_a_range_keeps_its_last_value_and_is_written_to_a_file(file, run):
    out = file.with_name("sweep.csv")
    arguments = ("--vary", "unit_cost=0.1:0.3:0.1", "--vary", "ages[1].price=[3,4],{min=1,max=2}")
    assert run("sweep", file, *arguments, "--out", out).status == 0
    table = pd.read_csv(out)
    assert table["unit_cost"].tolist() == [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]
    assert table["price_1"].tolist() == pytest.approx([4, 2] * 3)


def test_a_failed_solve_keeps_its_row_and_the_rest(file, run):
    source = built_in_path("markdown").read_text()
    cap = "m.cap = pyo.Constraint(expr=m.order <= period.parameters['cap'])"
    ending = f"    if period.opening:\n        {cap}\nPARAMETERS = {{'cap': 1.0}}\n"
    file.with_name("cap.py").write_text(source + ending)
    file.write_text(NEWSVENDOR.replace('"markdown"', '"cap.py"'))
    outcome = run("sweep", file, "--vary", "parameters.cap=-5,40", "--json")
    failed, solved = outcome.json["rows"]
    assert outcome.status == 1
    assert (failed["expected_profit"], solved["error"]) == (None, None)
    assert "cap" in failed["error"]
    assert solved["expected_profit"] == pytest.approx(120, rel=1e-4)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("unit_cots=1,2", "did you mean `unit_cost`"),
        ("unit_cost=1,-2", "with unit_cost = -2"),
        ("unit_cost=1,nan", "finite"),
        ("ages[2].price=1", "no such field"),
        ("unit_cost", "lacks a field or its values"),
        ("unit_cost=1:2", "FIRST:LAST:STEP"),
        ("unit_cost=1:2:0", "FIRST:LAST:STEP"),
        ("unit_cost=2:1:1", "FIRST:LAST:STEP"),
        ("unit_cost=0:1:1e-9", "limit"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(file, run, vary, message):
    outcome = run("sweep", file, "--vary", vary)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
