"""The manual's navigation, and the hooks that build it. `make manual` builds the whole."""

import runpy
from types import SimpleNamespace

import pytest
from conftest import ROOT

import sellby

yaml = pytest.importorskip("yaml")


def test_every_page_has_its_line_in_the_navigation():
    def pages(entry):
        entries = entry.values() if isinstance(entry, dict) else entry
        return [entry] if isinstance(entry, str) else [p for each in entries for p in pages(each)]

    listed = pages(yaml.safe_load((ROOT / "mkdocs.yml").read_text(encoding="utf-8"))["nav"])
    written = [path.relative_to(ROOT / "docs").as_posix() for path in ROOT.glob("docs/**/*.md")]
    assert sorted(listed) == sorted([*written, "index.md", "contributing.md"])


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == sellby.__version__


@pytest.fixture(scope="module")
def hooks():
    pytest.importorskip("mkdocs")
    return SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "_site" / "hooks.py")))


README = SimpleNamespace(file=SimpleNamespace(abs_src_path=ROOT / "README.md", src_uri="index.md"))


def test_links_lead_into_the_manual_and_code_is_left_alone(hooks):
    code = "\n```python\nrules[0](docs/x)\n```\n"
    text = hooks.on_page_markdown(f"[a](docs/api.md#plans) [b](LICENSE){code}", README)
    assert text == f"[a](api.md#plans) [b](repository/LICENSE.txt){code}"
    names = hooks.on_page_markdown("<!-- every public name -->", README)
    assert names.count(":::") == len(sellby.__all__)


def test_an_equation_is_typeset_and_a_misspelt_one_is_reported(hooks, caplog):
    page = r'<span class="arithmatex">\(\frac{a}{b} &lt; \%s\)</span>'
    assert "<mfrac>" in hooks.on_page_content(page % "alpha", README)
    assert not caplog.text
    hooks.on_page_content(page % "alhpa", README)
    assert r"unknown command \alhpa" in caplog.text
