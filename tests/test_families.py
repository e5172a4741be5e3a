"""A family is two files, and the rest of sellby knows none by name."""

import ast
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT

import sellby
from sellby.plans.lookup import lookup_tables
from sellby.problem.families import FAMILIES

SOURCE = ROOT / "src" / "sellby"

FORMULATION = """
import pyomo.environ as pyo
from sellby import State, expectation, minimum

FAMILY = "pond"

def periods(problem):
    return problem.horizon

def initial_stock(problem):
    return [problem.fish]

def build(m, period):
    m.stock = period.stock({1: State(0, period.problem.fish, whole=True)})
    m.nets = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 3))
    m.sales = pyo.Expression(expr=minimum(m.stock[1], period.count(m.nets)))
    m.profit = pyo.Expression(expr=m.sales - period.problem.unit_cost * m.nets)
    later = period.future_value([m.stock[1] - m.sales])
    m.objective = pyo.Objective(expr=expectation(m.profit + later), sense=pyo.maximize)
"""
FAMILY = """
from sellby.problem.families import Family, Rival
from sellby.problem.schema import Problem

class PondProblem(Problem):
    fish: int

def one_net(contest):
    from sellby import Actions
    return lambda period, stocks: Actions(variables={"nets": 1})

class Pond(Family):
    name, schema, required = "pond", PondProblem, ("fish", "unit_cost", "horizon")
    rivals = {"one-net": Rival("always sets one net", one_net)}

    def starter(self):
        return 'formulation = "pond"\\nfish = 1\\nunit_cost = 0.25\\nhorizon = 2\\n'

FAMILY = Pond()
"""
SCRIPT = """
import json, math, pathlib, sellby
from sellby.cli import main

def run(line):
    try:
        main(line.split())
    except SystemExit as stop:
        assert not stop.code, line

if __name__ == "__main__":
    pathlib.Path("c.csv").write_text("product,problem\\nA,p.toml\\n")
    for line in (
        "new p.toml --family pond", "new q.toml --family pond --formulation", "solve q.toml",
        "solve p.toml --out p.plan", "decide p.plan --period 2 --stock 1", "show p.toml",
        "kkt p.plan --all", "check p.plan", "compare p.plan --runs 100", "report p.plan --runs 100",
        "sweep p.toml --vary fish=1,2", "batch c.csv --out l.csv",
    ):
        run(line)
    # One fish, which n nets catch with chance 1 - exp(-n).
    last = max(1 - math.exp(-n) - n / 4 for n in range(4))
    best = max(1 - math.exp(-n) * (1 - last) - n / 4 for n in range(4))
    result = sellby.compare(sellby.load_plan("p.plan"))
    assert abs(result.plan.expected_profit - best) < 1e-6
    assert abs(result.policies["optimal"].mean - best) < 0.01
    assert abs(result.policies["one-net"].mean - (0.5 - math.exp(-2))) < 0.01
    assert f"{best:.4f}"[:-1] in pathlib.Path("l.csv").read_text()
"""


@pytest.mark.slow
def test_a_toy_family_in_two_new_files_works_with_every_command(tmp_path):
    package = tmp_path / "site" / "sellby"
    shutil.copytree(SOURCE, package)
    for folder in ("formulations", "models", "data"):
        shutil.copytree(ROOT / folder, package / folder)
    (package / "formulations" / "pond.py").write_text(FORMULATION)
    (package / "families" / "pond.py").write_text(FAMILY)
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def modules():
    for path in sorted(SOURCE.rglob("*.py")):
        yield path.relative_to(SOURCE), ast.parse(path.read_text(encoding="utf-8"))


def branches_on_a_family(tree):
    """The lines that compare with a family's name, match one, or look something up by one."""
    for node in ast.walk(tree):
        parts = {
            ast.Compare: lambda n: [n.left, *n.comparators],
            ast.MatchValue: lambda n: [n.value],
            ast.Dict: lambda n: (
                n.keys if len({getattr(k, "value", 0) for k in n.keys} & set(FAMILIES)) > 1 else []
            ),
        }.get(type(node), lambda n: [])(node)
        for part in parts:
            entries = getattr(part, "elts", [part])
            if any(isinstance(x, ast.Constant) and x.value in FAMILIES for x in entries):
                yield node.lineno


def test_nothing_else_branches_on_a_familys_name():
    for code in ('f == "markdown"', 'f in ("allocation", "x")', '{"markdown": 1, "allocation": 2}'):
        assert list(branches_on_a_family(ast.parse(code)))
    found = [
        f"{path}:{line}"
        for path, tree in modules()
        if path.parts[0] not in ("families", "thesis")
        for line in branches_on_a_family(tree)
    ]
    assert not found


def test_no_package_reads_anothers_private_members():
    owners = {}
    for path, tree in modules():
        for node in ast.walk(tree):
            stored = isinstance(getattr(node, "ctx", None), ast.Store)
            name = (
                getattr(node, "attr", getattr(node, "id", None))
                if stored
                else getattr(node, "name", None)
            )
            owners.setdefault(name, set()).add(path.parts[0])
    found = []
    for path, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1:2]:
                if (
                    node.attr in owners.keys() - {"_fields"}
                    and path.parts[0] not in owners[node.attr]
                ):
                    found.append(f"{path}:{node.lineno} reads {node.attr}")
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("sellby."):
                private = [x.name for x in node.names if x.name.startswith("_")]
                found += private if node.module.split(".")[1] != path.parts[0] else []
    assert not found


def test_a_learning_plan_shows_only_states_that_can_occur():
    plan = sellby.solve(sellby.load(ROOT / "models" / "learning.toml"))
    second, _, last = (np.array(table.rows) for table in lookup_tables(plan))
    assert second[:, 1] == pytest.approx(np.exp(-0.25 * 10))
    assert last[[0, -1], 1] == pytest.approx(np.exp(-2.5) + 2 * np.exp([-2.5, -1]))
