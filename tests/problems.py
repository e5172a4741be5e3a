"""Problems that several test files share."""

import json
from functools import cache

from conftest import ROOT

import sellby

REFERENCE = ROOT / "tests" / "reference"
MODELS = ROOT / "models"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
SOLVERS = ["ipopt", "highs", "pyomo:pounce", "pyomo:scip"]


def path_of(name):
    return REFERENCE / f"{name}.toml"


def reference(name, changes=None, /, **keys):
    return sellby.load(path_of(name)).replace(changes, **keys)


@cache
def solved(name):
    return sellby.solve(reference(name))


def multiplier(report, name):
    return next(entry.value for entry in report.multipliers if entry.name == name)
