"""Saved plans: what they keep, what they refuse, and those of earlier releases."""

import datetime
import errno
import hashlib
import json
import math
from contextlib import suppress
from pathlib import Path
from random import Random

import pyomo.environ as pyo
import pytest
from benchmarks import brute_force
from conftest import ROOT
from problems import path_of, reference, solved
from scipy import stats

import sellby

RELEASED = ROOT / "tests" / "released"


@pytest.fixture
def saved(tmp_path):
    solved("markdown-two-ages").save(tmp_path / "plan.json")
    return tmp_path / "plan.json"


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        ("markdown-bakery-counts", [4]),
        ("allocation-30-seats", [11.37]),
        ("substitution-three-ages", [33.3, 7.7]),
    ],
)
def test_a_saved_plan_answers_as_the_original(tmp_path, name, stock):
    plan = solved(name)
    plan.save(tmp_path / "plan")
    opened = sellby.load_plan(tmp_path / "plan")
    assert opened.decide() == plan.decide()
    assert opened.decide(2, stock) == plan.decide(2, stock)
    assert (opened.expected_profit, opened.fill_rate) == (plan.expected_profit, plan.fill_rate)


@pytest.mark.parametrize(
    ("name", "period", "stock"),
    [
        ("allocation-20-seats", 1, 45),
        ("allocation-20-seats", 2, 7.77),
        ("markdown-two-ages", 1, 1e6),
    ],
)
def test_decide_off_the_grid_and_past_its_end(run, tmp_path, name, period, stock):
    run("solve", path_of(name), "--out", tmp_path / "p")
    answer = run("decide", tmp_path / "p", "--period", period, "--stock", stock, "--json").json
    exact = brute_force.solve(reference(name).to_dict(), period=period, stock=[stock])
    assert answer["value"] == pytest.approx(exact.expected_profit, rel=3e-4)


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: text.replace('"unit_cost": 10', '"unit_cost": 11'), "edited"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3', 1), "newer"),
        (lambda text: '{"a": 1}', "not a sellby plan"),
    ],
)
def test_a_damaged_plan_is_refused_by_name(run, saved, damage, word):
    saved.write_text(damage(saved.read_text()))
    outcome = run("decide", saved)
    assert outcome.status == 2
    assert "plan.json" in outcome.err
    assert word in outcome.err


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_keeps_the_earlier_plan(monkeypatch, saved, failure):
    before = saved.read_bytes()

    def half(path, text, **_):
        path.write_bytes(text[:100].encode())
        raise failure

    monkeypatch.setattr(Path, "write_text", half)
    with pytest.raises((KeyboardInterrupt, sellby.InputError)):
        solved("markdown-one-age").save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_out_never_replaces_the_problem(run, tmp_path):
    (path,) = sellby.new(tmp_path / "p.toml")
    assert run("solve", path, "--out", path).status == 2
    assert path.read_text(encoding="utf-8").startswith("#")


def test_a_plan_runs_code_only_when_asked(run, tmp_path):
    path, copy = sellby.new(tmp_path / "p.toml", formulation=True)
    mark = tmp_path / "ran"
    copy.write_text(copy.read_text("utf-8") + f"open({str(mark)!r}, 'w').close()\n", "utf-8")
    expected = run("solve", path, "--out", tmp_path / "plan", "--json").json
    mark.unlink()
    copy.unlink()
    for command in ("decide", "solve", "show", "kkt", "check", "compare"):
        refused = run(command, tmp_path / "plan")
        assert (refused.status, "--run-code" in refused.err) == (2, True)
    assert not mark.exists()
    assert run("solve", tmp_path / "plan", "--run-code", "--json").json == expected


def test_python_objects_must_be_given_again(tmp_path):
    def cap(limit):
        return lambda m, period: m.add_component("cap", pyo.Constraint(expr=m.order <= limit))

    problem = reference("markdown-one-age", {"ages[1].demand.noise.dist": stats.t(5)})
    plan, path = sellby.solve(problem, customize=cap(60)), tmp_path / "plan"
    plan.save(path)
    for given, word in (
        ({}, "callback"),
        ({"customize": cap(60)}, "problem="),
        ({"customize": cap(70), "problem": problem}, "opening value"),
    ):
        with pytest.raises(sellby.InputError, match=word):
            sellby.load_plan(path, **given)
    assert sellby.load_plan(path, customize=cap(60), problem=problem).decide() == plan.decide()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/*.plan")), ids=lambda path: path.stem)
def test_files_of_earlier_releases_still_open(path):
    answers = json.loads((path.parent / "answers.json").read_text())[path.stem]
    opened = sellby.load_plan(path, run_code=True)
    fresh = sellby.solve(sellby.load(path.with_suffix(".toml")))
    assert opened.expected_profit == answers["expected_profit"]
    assert opened.problem.to_dict() == fresh.problem.to_dict()
    for plan in (opened, fresh):
        decision = plan.decide(2, answers["stock"])
        assert decision.value == pytest.approx(answers["value"], rel=1e-3)
        assert decision.prices == pytest.approx(answers["prices"], rel=0.01)


@pytest.mark.parametrize("name", ["sent.plan", "sent.JSON"])
def test_a_problem_file_named_like_a_plan_runs_no_code_unasked(run, tmp_path, name):
    path, copy = sellby.new(tmp_path / "p.toml", formulation=True)
    mark = tmp_path / "ran"
    copy.write_text(copy.read_text("utf-8") + f"open({str(mark)!r}, 'w').close()\n", "utf-8")
    sent = path.rename(tmp_path / name)
    for command in ("decide", "solve", "show", "kkt", "check", "compare", "report"):
        refused = run(command, sent)
        assert (refused.status, "--run-code" in refused.err) == (2, True)
    assert not mark.exists()
    assert run("decide", sent, "--run-code").status == 0


def parameter(random, depth=0):
    simple = [
        1,
        -2.5,
        True,
        "text",
        "é<",
        math.inf,
        datetime.date(2026, 2, 28),
        datetime.time(6, 30),
    ]
    simple += [
        datetime.datetime(2026, 1, 1, 12),
        datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC),
    ]
    kind = random.random() + depth / 3
    if kind < 0.3:
        return [parameter(random, depth + 1) for _ in range(random.randint(0, 3))]
    if kind < 0.6:
        return {key: parameter(random, depth + 1) for key in random.sample(["a", "b c", ""], 2)}
    return random.choice(simple)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_toml_holds_under_parameters_survives(tmp_path, seed):
    _, copy = sellby.new(tmp_path / "p.toml", formulation=True)
    copy.write_text(copy.read_text("utf-8") + 'PARAMETERS = {"own": None}\n', "utf-8")
    value = [parameter(Random(seed)), datetime.date(2026, 12, 24)]
    problem = reference("markdown-one-age", formulation=str(copy), parameters={"own": value})
    sellby.solve(problem).save(tmp_path / "plan")
    assert sellby.load_plan(tmp_path / "plan", run_code=True).problem.parameters == {"own": value}


def damaged(content, random):
    """The content with one entry, anywhere, dropped or replaced."""
    holder = content
    while True:
        key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and random.random() < 0.8):
            break
        holder = holder[key]
    if random.random() < 0.3:
        del holder[key]
    else:
        holder[key] = random.choice([None, "x", -1, 0, 1e300, [], {}, [[1]], True])
    return content


def open_damaged(path, text, seed):
    """A plan with a right checksum over wrong content must be refused, or must answer."""
    whole, random = json.loads(text), Random(seed)
    content = damaged(whole["content"], random)
    whole["sha256"] = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(whole))
    with suppress(sellby.SellbyError):
        plan = sellby.load_plan(path)
        plan.decide()
        plan.decide(2, [3] * len(plan.engine.horizon.initial_stock))


@pytest.mark.filterwarnings("ignore")
def test_a_plan_that_is_damaged_anywhere_gets_a_clear_error(saved):
    text, random = saved.read_text(), Random(0)
    for seed in range(150):
        open_damaged(saved, text, seed)
    for _ in range(100):
        place = random.randrange(len(text) - 1)
        saved.write_text(text[:place] + random.choice('"}]x7\0') + text[place + 1 :])
        with suppress(sellby.InputError):
            assert sellby.load_plan(saved).decide() == solved("markdown-two-ages").decide()
