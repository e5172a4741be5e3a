"""The HTML report, read back by a parser."""

from html.parser import HTMLParser
from pathlib import Path

import pytest

import sellby
from sellby.amounts import amount, money, units

REFERENCE = Path(__file__).parent / "reference"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.pieces = [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces.append(data)


def reference(name):
    return sellby.load(REFERENCE / f"{name}.toml")


def test_the_command_writes_one_self_contained_page_and_repeats_it(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("report", REFERENCE / "markdown-bakery-counts.toml").status == 0
    html = Path("markdown-bakery-counts.html").read_text(encoding="utf-8")
    page = Page(html)
    assert "Order 14 units, and sell them fresh at 4.20." in page.text
    assert "27.006 expected profit" in page.text
    assert "over the best static prices" in page.text
    assert "satisfies the Karush" in page.text
    assert len(page.addresses) == 2
    assert all(address.startswith("data:image/svg+xml") for address in page.addresses)
    assert str(REFERENCE) not in html
    assert html == sellby.report(reference("markdown-bakery-counts"))


@pytest.mark.parametrize(
    ("name", "changes", "words", "pictures"),
    [
        ("allocation-30-seats", {}, "of the 30 units", 3),
        ("substitution-ten-periods", {"horizon": "infinite"}, "expected profit a period", 2),
        ("markdown-one-age", {"unit_cost": 50}, "Order nothing", 2),
        ("markdown-one-age", {"formulation": "substitution"}, "fresh units now", 1),
    ],
)
def test_each_kind_of_problem_gets_its_own_words(name, changes, words, pictures):
    page = Page(sellby.report(reference(name).replace(changes), runs=200))
    assert words in page.text
    assert page.tags.count("img") == pictures


@pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
def test_the_fit_is_shown_and_a_users_text_stays_text():
    hostile = '=1+1 <b>{{ 7 }}</b> "><script>x</script> &amp; 寿司'
    history = {
        "observed_min": 1,
        "observed_max": 2,
        "estimates": {hostile: {"value": 35.5, "standard_error": 1.25}, "sd": {"value": 20}},
        "points": {"price": [1, 2], "units": [160, 130], "sold_out": [True, False]},
    }
    fit = {"source": hostile, "assumed": [hostile], "controls": [hostile], "ages": [history]}
    problem = reference("markdown-one-age").replace(name=hostile, fit=fit)
    page = Page(sellby.report(problem, runs=50))
    assert not {"b", "script"} & set(page.tags)
    assert page.text.count(hostile) == 6
    assert "35.5 1.25" in page.text
    assert "outside the observed range" in page.text
    assert page.tags.count("img") == 3


@pytest.mark.parametrize("out", ["p.toml", "missing/p.html"])
def test_a_bad_target_is_refused_and_nothing_is_lost(run, tmp_path, out):
    text = (REFERENCE / "markdown-one-age.toml").read_text()
    (tmp_path / "p.toml").write_text(text)
    assert run("report", tmp_path / "p.toml", "--out", tmp_path / out).status == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


def test_rounding_never_moves_a_price_off_its_ladder():
    assert [money(x) for x in (1299.95, 0.00125, 10 / 3, 25)] == [
        "1,299.95",
        "0.00125",
        "3.33",
        "25",
    ]
    assert [units(x) for x in (64.62, 3.14159, 0.01234, 12345.6)] == [
        "65",
        "3.1",
        "0.012",
        "12,346",
    ]
    assert (amount(-1e-9, 100), amount(1806321.8)) == ("0.00", "1,806,322")
