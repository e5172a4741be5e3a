"""`sellby solve` and `sellby decide`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sellby.amounts import money, units
from sellby.cli.options import (
    Json,
    PeriodNumber,
    ProblemOrPlan,
    RunCode,
    Samples,
    Search,
    Seed,
    Solver,
    SolverLog,
    SolverOption,
    Stock,
    numbers,
)
from sellby.cli.plans import open_plan, refuse_overwriting, searching, solver_options
from sellby.cli.terminal import chatter_to_stderr, figure, print_json, print_table

if TYPE_CHECKING:
    from sellby.plans.plan import Decision, Plan

_FIGURES = (
    "error_estimate",
    "upper_bound",
    "method",
    "optimality",
    "expected_sales",
    "expected_waste",
)


def solve(
    problem: ProblemOrPlan,
    solver: Solver = None,
    search: Search = None,
    samples: Samples = None,
    seed: Seed = 0,
    out: Annotated[Path | None, typer.Option(metavar="PLAN", help="Save the plan here.")] = None,
    method: Annotated[
        str | None, typer.Option(help="auto, exact, grid, lookahead or cuts.")
    ] = None,
    sampling: Annotated[str | None, typer.Option(help="stratified or independent.")] = None,
    grid: Annotated[int | None, typer.Option(help="Nodes of a grid before refining.")] = None,
    replications: Annotated[
        int | None, typer.Option(help="Bound the optimality gap by this many independent samples.")
    ] = None,
    solver_option: SolverOption = None,
    solver_log: SolverLog = False,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Find the best order, prices and booking limits."""
    import sellby

    refuse_overwriting(problem, out)
    plan = open_plan(
        problem,
        run_code=run_code,
        solver=solver,
        search=searching(search),
        samples=samples,
        seed=seed,
        method=method,
        sampling=sampling,
        grid=grid,
        solver_options=solver_options(solver_option),
        solver_log=solver_log or None,
    )
    with chatter_to_stderr():
        gap = None if replications is None else sellby.validate(plan, replications=replications)
    if out:
        plan.save(out)
    if as_json:
        content = {"expected_profit": plan.expected_profit, **_as_json(plan.decide())}
        content |= {name: getattr(plan, name) for name in (*_FIGURES, "fill_rate", "warnings")}
        if plan.stopping_bound is not None:
            content["stopping_bound"] = plan.stopping_bound
        if gap:
            content["optimality_gap"] = {"mean": gap.mean, "ci95": gap.ci95}
        return print_json(content)
    _print_plan(plan)
    if gap:
        print(f"\n{gap}")
    if out:
        print(f"\nSaved the plan as {out}.")
    return None


def decide(
    problem: ProblemOrPlan,
    period: PeriodNumber = 1,
    stock: Stock = None,
    solver: Solver = None,
    search: Search = None,
    samples: Samples = None,
    seed: Seed = 0,
    run_code: RunCode = False,
    as_json: Json = False,
) -> None:
    """Give the best decision for one period and stock."""
    levels = numbers(stock, "--stock")
    plan = open_plan(
        problem,
        run_code=run_code,
        solver=solver,
        search=searching(search),
        samples=samples,
        seed=seed,
    )
    with chatter_to_stderr():
        decision = plan.decide(period, levels)
    if as_json:
        print_json(_as_json(decision) | {"value": decision.value})
    else:
        lines = _decision_lines(plan, decision, decision.prices)
        _print_lines([*lines, ("Value from here on", figure(decision.value, 6))])


def _as_json(decision: "Decision") -> dict[str, Any]:
    from sellby.plans.lookup import own_variables

    content = {
        "prices": decision.prices,
        "order_quantity": decision.order_quantity,
        "booking_limit": decision.booking_limit,
        "discount": decision.discount,
        "variables": own_variables(decision.variables) or None,
    }
    return {key: value for key, value in content.items() if value is not None}


def _decision_lines(
    plan: "Plan", decision: "Decision", prices: list[float]
) -> list[tuple[str, str]]:
    """A price is NaN where its age has nothing to sell."""
    from sellby.plans.lookup import own_variables

    amounts = {"Order": decision.order_quantity, "Booking limit": decision.booking_limit}
    lines = [(name, units(amount)) for name, amount in amounts.items() if amount is not None]
    hidden, own = plan.engine.horizon.family.bookkeeping, own_variables(decision.variables)
    lines += [(name, figure(x)) for name, x in own.items() if name not in hidden]
    if "discount" in hidden and decision.discount:
        lines.append(("Sticker", f"{figure(100 * decision.discount)}% off"))
    words = ", ".join("none in stock" if math.isnan(price) else money(price) for price in prices)
    return lines + [("Prices, fresh to old" if len(prices) > 1 else "Price", words)] * bool(prices)


def _print_lines(lines: list[tuple[str, str]]) -> None:
    width = max(len(label) for label, _ in lines) + 2
    print("\n".join(f"{label:{width}}{text}" for label, text in lines))


def _print_plan(plan: "Plan") -> None:
    from sellby.plans.lookup import lookup_tables, opening_prices
    from sellby.reporting.wording import OPTIMALITY, table_cells

    each = " a period" * (plan.periods is None)
    # An error below the last digit shown would only be noise to read.
    error = max(plan.error_estimate, 1e-6 * abs(plan.expected_profit))
    profit = f"{figure(plan.expected_profit, 6)} ± {figure(error, 2)}"
    lines = _decision_lines(plan, plan.decide(), opening_prices(plan))
    lines.append(("Expected profit", profit + each * (plan.problem.discount == 1)))
    if plan.upper_bound is not None:
        gap = (plan.upper_bound - plan.expected_profit) / (abs(plan.upper_bound) or 1)
        lines.append(("Upper bound", f"{figure(plan.upper_bound, 6)} (a gap of {gap:.2%})"))
    if plan.stopping_bound is not None:
        lines.append(("Stopping bound", figure(plan.stopping_bound, 2)))
    flows = [
        ("Expected sales", figure(plan.expected_sales, 4) + each),
        ("Expected waste", figure(plan.expected_waste, 4) + each),
        ("Fill rate", f"{plan.fill_rate:.1%}"),
    ]
    # A user's own model need not name any sales or waste.
    lines += flows if plan.expected_sales or plan.expected_waste or not plan.extra_terms else []
    lines += [
        ("Method", plan.engine.method.descriptions[plan.method]),
        ("Optimum", OPTIMALITY[plan.optimality]),
    ]
    print(
        f"{plan.problem.name or plan.problem.source} ({plan.family or plan.problem.formulation})\n"
    )
    _print_lines(lines)
    with chatter_to_stderr():
        tables = lookup_tables(plan)
    for table in tables:
        print_table(table.headers, table_cells(table), table.title, numeric=True)
    if len(tables) < (plan.periods or 0) - 1:
        print("\n`sellby decide` answers for the other periods.")
