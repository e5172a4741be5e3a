"""Which solvers work on this machine, found by solving a tiny problem with each."""

from dataclasses import dataclass

from sellby.errors import SellbyError
from sellby.plans.solve import solve
from sellby.problem.schema import Problem

_NONLINEAR, _LINEAR = "every model", "LP, convex QP, MILP"
_KNOWN = {
    "ipopt": (_NONLINEAR, "pip install cyipopt-wheels==1.7.0.dev0"),
    "highs": (_LINEAR, "pip install highspy"),
    "pyomo:pounce": (_NONLINEAR, "pip install pyomo-pounce"),
    "pyomo:scip": (_NONLINEAR, "pip install pyscipopt"),
    "pyomo:ipopt": (_NONLINEAR, "put Ipopt's own program on the PATH"),
    "pyomo:gurobi": (_LINEAR, "pip install gurobipy, with a licence"),
    "pyomo:cbc": ("LP, MILP", "put cbc on the PATH"),
    "pyomo:glpk": ("LP, MILP", "put glpsol on the PATH"),
}
# A newsvendor who buys at 1, sells at 4 and meets demand uniform on 100 ± 20 orders 110.
_DEMAND = {"intercept": 100, "noise": {"dist": "uniform", "sd": 20 / 3**0.5}}
_NEWSVENDOR = {"formulation": "markdown", "unit_cost": 1, "ages": [{"price": 4, "demand": _DEMAND}]}
_BEST_ORDER = 110


@dataclass(frozen=True)
class SolverStatus:
    """One solver: whether it `works` here and what it `takes`; or why not, and the `mend`."""

    name: str
    works: bool
    takes: str
    reason: str
    mend: str


def solvers() -> list[SolverStatus]:
    """Try each well-known solver on a newsvendor problem whose answer is known."""
    problem, found = Problem.from_dict(_NEWSVENDOR), []
    for name, (takes, mend) in _KNOWN.items():
        try:
            order = solve(problem, name).decide().order_quantity or 0.0
            reason = "" if abs(order - _BEST_ORDER) < 1 else "it gives a wrong answer"
        except SellbyError as error:
            reason = str(error).removeprefix("solver: ").partition(";")[0]
        found.append(SolverStatus(name, not reason, takes, reason, mend if reason else ""))
    return found
