"""Bad problem files and arguments: exit status 2, with the file, the field and the mend."""

import pytest
from problems import path_of

import sellby

GOOD = path_of("markdown-two-ages").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("unit_cost = 10", "", ["unit_cost", "missing"]),
        ("holding_cost", "holdng_cost", ["holdng_cost", "holding_cost"]),
        ("min = 1, max = 24", "min = 30, max = 24", ["ages[2].price.min", "swap"]),
        ("intercept = 100", "intercept = nan", ["ages[2].demand.intercept", "finite"]),
        ("shortage_cost = 5", "discount = 0.9", ["ages[2].discount", "move it above"]),
        ("sd = 10", "sd = -1", ["ages[2].demand.noise.sd"]),
        ("sd = 10", "sd = 10, skew = 2", ["skew", "unknown"]),
        ('"truncnorm"', '"truncnormal"', ["dist", "`truncnorm`"]),
        ('"markdown"', '"markup"', ["formulation", "markdown"]),
        ('"markdown"', '"missing.py"', ["formulation", "missing.py"]),
        ("unit_cost = 10", "unit_cost = 10\ncapacity = 5", ["capacity"]),
        ("unit_cost = 10", 'unit_cost = "10"', ["unit_cost"]),
        ("unit_cost = 10", "unit_cost = 10,5", ["TOML", "line"]),
        ("unit_cost = 10", "unit_cost = 10\nsalvage_value = 20", ["salvage_value", "lower"]),
        ("unit_cost = 10", "unit_cost = 10\ndiscount = 1.1", ["discount"]),
        ("unit_cost = 10", "unit_cost = 10\nformat_version = 2", ["newer", "upgrade"]),
        ("unit_cost = 10", "unit_cost = 10\nparameters = { cap = 3 }", ["parameters.cap"]),
        ("min = 1, max = 24", "min = 26, max = 30", ["ages[2].price", "mean demand"]),
        ("min = 1, max = 24", "min = 1, max = 24, step = 1e-9", ["step", "100,000"]),
    ],
)
def test_bad_file(run, tmp_path, old, new, words):
    path = tmp_path / "shop.toml"
    path.write_text(GOOD.replace(old, new))
    outcome = run("solve", path)
    assert (outcome.status, outcome.out) == (2, "")
    for word in ["shop.toml", *words]:
        assert word in outcome.err


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["solve", "--solver", "ipop"], "`ipopt`"),
        (["solve", "--solver", "pyomo:nonesuch"], "nonesuch"),
        (["solve", "--samples", "100000000"], "limit"),
        (["solve", "--grid", "100000"], "limit"),
        (["solve", "--method", "magic"], "lookahead"),
        (["solve", "--solver-option", "max_iter"], "KEY=VALUE"),
        (["solve", "--solver-option", "no_such_option=1"], "no_such_option"),
        (["decide", "--period", "3", "--stock", "5"], "past the last"),
        (["decide", "--period", "0", "--stock", "5"], "period"),
        (["decide", "--period", "2"], "stock"),
        (["decide", "--period", "2", "--stock", "5,6"], "give 1 number"),
        (["decide", "--period", "2", "--stock", "-5"], "at least 0"),
        (["decide", "--period", "2", "--stock", "nan"], "finite"),
        (["kkt", "--limit", "3"], "limit"),
        (["kkt", "--prices", "3,4"], "prices"),
        (["show", "--format", "pdf"], "latex"),
    ],
)
def test_bad_argument(run, arguments, word):
    outcome = run(arguments[0], path_of("markdown-two-ages"), *arguments[1:])
    assert outcome.status == 2
    assert word in outcome.err


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"shortage": "backup", "ages[2].shortage_cost": None}, "backup source is free"),
        ({"ages[1].demand.noise.cv": 20}, "write 0.2"),
    ],
)
def test_a_likely_slip_is_warned_of(changes, word):
    with pytest.warns(sellby.SellbyWarning, match=word):
        sellby.solve(sellby.load(path_of("markdown-two-ages")).replace(changes))


def test_limits_refuse_before_any_work(run, tmp_path):
    huge = tmp_path / "huge.toml"
    with huge.open("wb") as file:
        file.truncate(3_000_000_000)
    assert "limit of 5 MB" in run("solve", huge).err
    shelf = sellby.load(path_of("substitution-ten-periods"))
    with pytest.raises(sellby.InputError, match=r"horizon.*5,000"):
        shelf.replace(horizon=10**9)
    with pytest.raises(sellby.InputError, match="the limit is 30"):
        sellby.solve(shelf.replace(ages=shelf.to_dict()["ages"] * 16, initial_stock=None))


@pytest.mark.parametrize("family", ["markdown", "substitution", "allocation"])
def test_new_then_solve(run, tmp_path, family):
    plain, copied = tmp_path / "a.toml", tmp_path / "b.toml"
    assert run("new", plain, "--family", family).status == 0
    assert run("new", copied, "--family", family, "--formulation").status == 0
    assert "b_formulation.py" in copied.read_text()
    assert run("solve", plain, "--json").json == run("solve", copied, "--json").json
    printed = run("solve", plain).out
    for word in ("Expected profit", "Expected sales", "Expected waste", "Fill rate", "stock"):
        assert word in printed
    plain.write_text("mine")
    assert run("new", plain).status == 2
    assert plain.read_text() == "mine"
