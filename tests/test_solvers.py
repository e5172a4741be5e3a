"""One conformance suite for every solver, and what happens when one fails."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import EXPECTED, SOLVERS, multiplier, path_of, reference, solved

import sellby
from sellby.optimize import decide
from sellby.optimize.ipopt import Ipopt
from sellby.optimize.nlp import Callbacks
from sellby.optimize.pyomo_solver import PyomoSolver
from sellby.optimize.solution import solution_at
from sellby.optimize.solvers import Failure


def fixed_fares():
    fares = {f"periods[{n}].price": price for n, price in enumerate([3, [6, 7], [11, 13]], 1)}
    return reference("allocation-20-seats", fares)


SUITE = {
    "QP with a bound": lambda: reference("substitution-one-period", {"ages[1].price.max": 35}),
    "QP over periods": lambda: reference("substitution-ten-periods", horizon=2),
    "backup markdown": lambda: reference("markdown-three-ages-backup", floor_demand=False),
    "LP on ladders": lambda: reference("markdown-two-ages", {"ages[2].price": [12, 16, 20]}),
    "MILP of counts": lambda: reference("markdown-bakery-counts"),
    "MILP of limits": fixed_fares,
}


@cache
def by_ipopt(case):
    plan = sellby.solve(SUITE[case]())
    return plan, sellby.kkt(plan)


def conforms(case, solver, search):
    expected, multipliers = by_ipopt(case)
    plan = sellby.solve(SUITE[case](), solver, search=search)
    assert plan.expected_profit == pytest.approx(expected.expected_profit, rel=5e-4)
    assert plan.decide().variables == pytest.approx(expected.decide().variables, rel=0.01)
    report = sellby.kkt(plan)
    assert report.satisfied
    for entry in multipliers.multipliers:
        assert multiplier(report, entry.name) == pytest.approx(entry.value, rel=0.02, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", SUITE)
def test_conformance_of_each_solver_alone(case, solver, monkeypatch):
    by_ipopt(case)
    monkeypatch.setattr(decide, "search", None)
    conforms(case, solver, search=False)


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("case", ["QP with a bound", "MILP of counts"])
def test_conformance_from_the_searchs_start(case, solver):
    conforms(case, solver, search=True)


@pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
@pytest.mark.parametrize(("solver", "kind"), [("ipopt", Ipopt), ("highs", PyomoSolver)])
@pytest.mark.parametrize("case", list(SUITE)[:4])
def test_a_solver_that_does_nothing_fails_the_suite(case, solver, kind, monkeypatch):
    by_ipopt(case)
    monkeypatch.setattr(kind, "solve", lambda self, stage, boxes, start, alone: start)
    with pytest.raises((AssertionError, sellby.SolveError)):
        conforms(case, solver, search=False)


@pytest.mark.parametrize("solver", SOLVERS[2:])
@pytest.mark.parametrize(
    "noise", [{"dist": "normal", "sd": 20}, {"dist": "gamma", "sd": 20}, {"dist": "poisson"}]
)
@pytest.mark.slow
def test_nonlinear_models_on_other_solvers(solver, noise):
    problem = reference("markdown-one-age", {"ages[1].demand.noise": noise})
    expected = sellby.solve(problem).expected_profit
    assert sellby.solve(problem, solver).expected_profit == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_price_that_makes_no_difference_at_zero_stock():
    problem = reference("markdown-two-ages", {"ages[2].shortage_cost": 0})
    expected = sellby.solve(problem).expected_profit
    assert sellby.solve(problem, "pyomo:pounce").expected_profit == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.slow
def test_highs_runs_the_whole_recursion(run):
    name = "substitution-ten-periods"
    answer = run("solve", path_of(name), "--solver", "highs", "--json").json
    assert answer["expected_profit"] == pytest.approx(EXPECTED[name]["expected_profit"], rel=5e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_solver_and_not_the_search_has_the_last_word(monkeypatch, solver):
    search = decide.search

    def astray(*arguments, **options):
        best = search(*arguments, **options)
        best.points[:, 2] *= 1.03
        best.value -= 1
        best.smoothed_value -= 1
        return best

    expected = solved("substitution-one-period").decide().order_quantity
    monkeypatch.setattr(decide, "search", astray)
    plan = sellby.solve(reference("substitution-one-period"), solver)
    assert plan.decide().order_quantity == pytest.approx(expected, rel=5e-3)


def test_highs_refuses_with_the_reason(run):
    outcome = run("solve", path_of("markdown-three-ages-lost"), "--solver", "highs")
    assert outcome.status == 2
    assert "period 3" in outcome.err
    assert "lost sales" in outcome.err

    def curved(m, period):
        m.budget = pyo.Constraint(expr=m.price[1] * m.order <= 1500)

    with pytest.raises(sellby.InputError, match="`budget` is not linear"):
        sellby.solve(reference("substitution-one-period"), "highs", customize=curved)


@pytest.mark.parametrize(("solver", "word"), [("ipopt", "EXIT"), ("highs", "HiGHS")])
def test_logs_pass_through_and_leave_the_json_alone(capfd, solver, word):
    from sellby.cli import main

    path = str(path_of("substitution-one-period"))
    with pytest.raises(SystemExit):
        main(["solve", path, "--json", "--solver", solver, "--solver-log"])
    out, err = capfd.readouterr()
    assert out.startswith("{")
    assert word in err


def test_options_reach_the_solver_and_a_failure_names_its_state(run):
    options = ("--solver-option", "max_iter=0", "--solver-option", "tol=1e-30")
    outcome = run("solve", path_of("substitution-ten-periods"), *options)
    assert outcome.status == 1
    assert "period 10, stock [0]" in outcome.err
    assert "iterations" in outcome.err


def test_a_failed_state_is_retried_and_never_tabulated(monkeypatch):
    solve, failures = Ipopt.solve, []

    def flaky(self, stage, boxes, start, alone):
        self.defers = False
        if stage.compiled.number == 2 and (boxes.stocks == 0).any() and 1 not in failures:
            failures.append(len(boxes))
            return Failure("a made-up failure")
        return solve(self, stage, boxes, start, alone)

    expected = solved("markdown-two-ages").expected_profit
    monkeypatch.setattr(Ipopt, "solve", flaky)
    plan = sellby.solve(reference("markdown-two-ages"))
    assert failures[-1] == 1
    assert plan.expected_profit == pytest.approx(expected, rel=1e-7)


def test_solvers_lists_what_works(run):
    found = {entry["name"]: entry for entry in run("solvers", "--json").json["solvers"]}
    assert all(found[name]["works"] for name in SOLVERS)
    assert all(entry["works"] or entry["mend"] for entry in found.values())


CONCAVE = ["substitution-one-period", "substitution-ten-periods", "substitution-three-ages"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("three" in name)) for name in EXPECTED]
)
def test_ipopt_alone_reaches_every_reference_problem(name):
    plan = sellby.solve(reference(name), search=False)
    assert plan.expected_profit == pytest.approx(EXPECTED[name]["expected_profit"], rel=5e-4)
    assert plan.optimality == "global" or name not in CONCAVE


def test_ipopt_alone_fails_when_it_may_not_iterate(run):
    outcome = run("solve", path_of(CONCAVE[0]), "--search", "off", "--solver-option", "max_iter=1")
    assert outcome.status == 1
    assert "iterations" in outcome.err


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_box_around_the_start_decides_the_answer(monkeypatch, solver):
    search = decide.search

    def far_off(stage, boxes, *arguments, **options):
        return solution_at(
            stage, boxes, search(stage, boxes, *arguments, **options).points * [0.8, 0.9, 3]
        )

    expected = solved(CONCAVE[0]).decide().variables
    monkeypatch.setattr(decide, "search", far_off)
    assert sellby.solve(reference(CONCAVE[0]), solver).decide().variables == pytest.approx(
        expected, rel=5e-3
    )


def test_every_plan_says_how_sure_its_optimum_is(run, tmp_path):
    for name, word in ((CONCAVE[0], "global"), ("markdown-one-age", "local")):
        assert run("solve", path_of(name), "--json").json["optimality"] == word
        assert f"{word}:" in run("solve", path_of(name)).out
        assert f"The optimum is {word}" in sellby.report(solved(name), runs=20)
    with pytest.warns(sellby.SellbyWarning, match="approximate"):
        plan = sellby.solve(reference(CONCAVE[1], horizon=2), method="lookahead")
    assert plan.optimality == "approximate"


def test_highs_names_the_one_key_in_its_way():
    with pytest.raises(sellby.InputError, match="`floor_demand = false`"):
        sellby.solve(reference("markdown-three-ages-backup"), "highs")


def test_options_are_checked_as_the_solver_reads_them():
    problem, expected = reference(CONCAVE[0]), solved(CONCAVE[0]).expected_profit
    sellby.solve(problem, "highs")
    for solver, options in (
        ("highs", {"threads": 1}),
        ("ipopt", {"mu_max": 1000}),
        ("ipopt", {"max_soc": 2}),
    ):
        assert sellby.solve(
            problem, solver, solver_options=options
        ).expected_profit == pytest.approx(expected, rel=1e-4)
    for solver in ("highs", "ipopt"):
        with pytest.raises(sellby.InputError, match="nonsense"):
            sellby.solve(problem, solver, solver_options={"nonsense": 1})


@pytest.mark.parametrize("solver", ["ipopt", "pyomo:pounce"])
def test_an_options_file_in_the_working_folder_is_ignored(solver, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    monkeypatch.chdir(tmp_path)
    plan = sellby.solve(reference(CONCAVE[0]), solver, search=False)
    assert plan.expected_profit == pytest.approx(solved(CONCAVE[0]).expected_profit, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_solving_from_two_threads(solver):
    problems = [reference(CONCAVE[0], unit_cost=cost) for cost in (9, 10, 11, 12)]
    with ThreadPoolExecutor(2) as threads:
        plans = list(threads.map(lambda problem: sellby.solve(problem, solver), problems))
    wanted = [sellby.solve(problem).expected_profit for problem in problems]
    assert [plan.expected_profit for plan in plans] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("callback", ["hessianstructure", "hessian", "gradient", "intermediate"])
def test_ctrl_c_inside_ipopt_is_raised_and_the_next_solve_works(callback, monkeypatch, ctrl_c):
    original = getattr(Callbacks, callback)

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Callbacks, callback, interrupted)
        with pytest.raises(KeyboardInterrupt):
            sellby.solve(reference(CONCAVE[0]), search=False)
    assert sellby.solve(reference(CONCAVE[0])).expected_profit == solved(CONCAVE[0]).expected_profit


@pytest.mark.slow
def test_ctrl_c_inside_any_of_pyomos_walks_leaves_later_solves_working(ctrl_c, solver="highs"):
    def solve_until(count):
        def trace(frame, event, _):
            calls[0] += frame.f_code.co_filename.endswith("visitor.py")
            if calls[0] == count:
                sys.setprofile(None)
                signal.raise_signal(signal.SIGINT)

        calls = [0]
        sys.setprofile(trace)
        try:
            return sellby.solve(problem, solver).expected_profit, calls[0]
        finally:
            sys.setprofile(None)

    problem = reference(CONCAVE[0])
    solve_until(-1)
    expected, calls = solve_until(-1)
    for count in np.unique(np.geomspace(1, calls, 12).astype(int)).tolist():
        with pytest.raises(KeyboardInterrupt):
            solve_until(count)
        assert sellby.solve(problem, solver).expected_profit == expected


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solvers_log_goes_beside_the_results(solver):
    command = [
        sys.executable,
        "-m",
        "sellby",
        "solve",
        path_of("substitution-one-period"),
        "--json",
    ]
    done = subprocess.run(
        [*command, "--solver", solver, "--solver-log"], capture_output=True, text=True, timeout=60
    )
    assert json.loads(done.stdout)["expected_profit"] > 0
    assert len(done.stderr.splitlines()) > 5 and "Traceback" not in done.stderr
