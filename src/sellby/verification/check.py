"""Which assumptions and conclusions hold for a plan, and whether its optimum is global."""

import numpy as np

from sellby.arrays import Floats
from sellby.plans.plan import Plan
from sellby.plans.solve import solved
from sellby.problem.schema import Problem
from sellby.verification.proof import proofs
from sellby.verification.properties import VALUE_SLACK, Line, Property, conclusion, lines_of


def check(plan: Plan | Problem, *, prove: bool = False, time_limit: float = 20.0) -> list[Property]:
    """Which of the thesis's assumptions and conclusions hold, and whether the optimum is global.

    What has no meaning for the problem is left out.

    Args:
        plan: A plan, or a problem to solve first.
        prove: Whether SCIP is asked to bound the periods that are not proven concave.
        time_limit: The seconds that it may take for each bound.
    """
    plan = solved(plan)
    lines = list(lines_of(plan))
    found = [*conclusion("concave_value", "V is concave in stock", [(x, _dent(x)) for x in lines])]
    found += plan.engine.horizon.family.properties(plan, lines)
    found.sort(key=lambda entry: entry.kind != "assumption")
    return [*found, _global(plan), *(proofs(plan, time_limit) if prove else ())]


def _dent(line: Line) -> Floats:
    """How far V lies below a chord, at each stock."""
    x, v = line.stocks, line.decisions.value
    left, middle, right = np.ix_(*[range(len(x))] * 3)
    inside = (left < middle) & (middle < right)
    share = (x[middle] - x[left]) / np.where(inside, x[right] - x[left], 1)
    below = np.where(inside, v[left] + share * (v[right] - v[left]) - v[middle], 0)
    return below.max(axis=(0, 2)) / (VALUE_SLACK * np.ptp(v) + 1e-9 * np.abs(v).max() + 1e-300)


def _global(plan: Plan) -> Property:
    stages = (plan.engine.stage(n, n == 1) for n in range(plan.engine.horizon.length, 0, -1))
    reasons = (
        f"in period {s.compiled.number}, {s.concavity.reason}" for s in stages if not s.is_concave
    )
    if plan.optimality == "global":
        holds, detail = True, "every period is concave, enumerated, or solved by a global solver"
    elif plan.optimality == "approximate":
        holds, detail = False, "the policy is approximate, and only nears the optimum"
    elif reason := next(reasons, ""):
        holds, detail = False, f"not proven, as {reason}; it is the best local optimum found"
    else:
        holds, detail = True, "every period's problem is concave, so its optimum is global"
    return Property("global_optimum_proven", holds, "proof", detail)
