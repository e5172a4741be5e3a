"""Any period's subproblem, to read or to export."""

import tempfile
from pathlib import Path

from sellby.errors import InputError, choices
from sellby.methods.models import Models
from sellby.modelling.horizon import Horizon
from sellby.optimize.expansion import linear_obstacle
from sellby.plans.plan import Plan, Stock
from sellby.plans.solve import solved
from sellby.problem.schema import Problem
from sellby.verification.notation import Latex, Text, written

FORMATS = ("text", "latex", "nl", "lp")


def show(
    subject: Problem | Plan, period: int = 1, stock: Stock = None, *, format: str = "text"
) -> str:
    """The subproblem at a period and stock; with no stock, that of the opening decision.

    Args:
        subject: A problem or a plan.
        period: The period, counted from 1.
        stock: The state; without it, the opening one.
        format: "text" and "latex" state one scenario, and need no solve. "nl" and "lp" hold every
            scenario and next period's V, so a problem is solved first.
    """
    if format not in FORMATS:
        raise InputError(f"format: unknown name {format!r}; {choices(str(format), FORMATS)}")
    stocks = None if stock is None else [stock]
    if format in ("text", "latex"):
        models = subject.engine.models if isinstance(subject, Plan) else Models(Horizon(subject))
        place = subject.engine.place if isinstance(subject, Plan) else models.place
        horizon, opening = models.horizon, stock is None and period == 1
        number, states = place(period, stocks or [horizon.initial_stock])
        built = horizon.build(number, opening)
        title = f"{horizon.problem.name or built.model.name}, period {period}"
        levels = states[0] if stocks or opening else None
        return written(built, levels, title, Latex() if format == "latex" else Text())
    plan = solved(subject)
    stage = plan.engine.solved_stage(period, stocks)[0]
    if format == "lp" and (reason := linear_obstacle(stage)):
        raise InputError(f"{stage.compiled.where}: cannot be written as LP, since {reason}; use nl")
    model = plan.engine.subproblem(period, stock, linear=format == "lp")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"subproblem.{format}")
        model.write(str(path), io_options={"symbolic_solver_labels": True})
        return path.read_text(encoding="utf-8")
