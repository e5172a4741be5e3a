"""The thesis recomputed, against figures that an independent solver found."""

import pandas as pd
import pytest

import sellby
from sellby.thesis.finding import Claim, Finding, printed

VERDICTS = {
    "Figure 3.1": "reproduced",
    "Figure 3.2": "reproduced",
    "Figure 3.3": "partly reproduced",
    "Figure 3.4": "reproduced",
    "Figure 3.5": "partly reproduced",
    "Figure 3.6": "reproduced",
    "Figure 3.7": "reproduced",
    "Figure 3.8": "partly reproduced",
    "Table 4.3": "not reproduced",
    "Table 4.4": "partly reproduced",
    "Figure 4.1": "reproduced",
    "Figure 4.2": "reproduced",
    "Table 5.3": "partly reproduced",
    "Table 5.4": "partly reproduced",
}


@pytest.mark.slow
def test_everything_is_recomputed_as_an_independent_solver_found():
    found = sellby.reproduce(runs=2000)
    tables = {name: finding.table for name, finding in found.items()}
    assert {name: finding.verdict for name, finding in found.items()} == VERDICTS
    assert tables["Figure 3.1"].iloc[-1, -1] == pytest.approx(46.6, abs=0.3)
    assert tables["Figure 3.2"].iloc[-1, -1] == pytest.approx(1.0, abs=0.05)
    assert list(tables["Figure 3.5"]["ratio"]) == pytest.approx([97.4, 94.9, 91.6], abs=0.06)
    assert list(tables["Table 4.3"]["increase %"]) == pytest.approx([158, 109, 100, 69], abs=0.5)
    prices = [[38, 29], [31, 25], [35, 23], [45, 39], [45, 35]]
    assert tables["Table 4.4"][["p1", "p2"]].values.tolist() == prices
    changes = [-23.36, -15.86, 31.82, 27.73]
    assert list(tables["Table 4.4"]["change %"][1:]) == pytest.approx(changes, abs=0.01)
    corners = tables["Table 5.4"]["V"][[0, 7, 8, 15]]
    assert list(corners) == pytest.approx([171.5, 164.6, 150.4, 140.3], abs=0.07)
    assert all(tables["Table 5.3"][["H1", "H2", "H3"]].max(axis=1) < tables["Table 5.3"]["V"])
    for name, finding in found.items():
        assert (finding.figure() is None) == name.startswith("Table")


def test_the_printed_tables_agree_with_each_other():
    bounds = printed("table_5_4")
    assert list(bounds["optimal"][:8]) == list(printed("table_5_3")["optimal"])
    gaps = 100 * (1 - bounds["optimal"] / bounds["upper_bound"])
    assert list(gaps) == pytest.approx(list(bounds["gap_percent"]), abs=0.06)


@pytest.mark.parametrize(
    ("cases", "verdict"),
    [
        ([True, True], "reproduced"),
        ([True, False], "partly reproduced"),
        ([False], "not reproduced"),
    ],
)
def test_the_verdict_follows_from_the_claims(cases, verdict):
    assert Finding("Table", "", pd.DataFrame(), (Claim.of("it holds", cases),)).verdict == verdict


def test_the_command_prints_and_writes_the_chosen_items(run, tmp_path):
    outcome = run("reproduce", "table-4.4", "4.1", "--out", tmp_path / "new")
    assert "3,668.5" in outcome.out and "3,670.7" in outcome.out
    names = sorted(file.name for file in (tmp_path / "new").iterdir())
    assert names == ["figure-4.1.csv", "figure-4.1.png", "table-4.4.csv"]
    (finding,) = run("reproduce", "Table 4.4", "--json").json["findings"]
    assert finding["rows"][0]["printed profit"] == 3668.5
    assert finding["rows"][1]["printed profit"] is None


@pytest.mark.parametrize("item", ["9.9", "table-3.1", "all"])
def test_an_unknown_item_is_refused(run, item):
    outcome = run("reproduce", item)
    assert outcome.status == 2
    assert "Table 4.3" in outcome.err
