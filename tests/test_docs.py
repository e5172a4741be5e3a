"""Every example in the README, the docs and the notebooks runs as written.

A page's blocks run in order, in a scratch folder with copies of models/ and data/. A block whose
first line is a file's name is saved as that file. `<!-- not run -->` skips the block after it.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?^```(\w+)\n(.*?)^```$", re.M | re.S)


def run_shell(code, run):
    """Plain `sellby` lines run in this process, which saves a start-up each."""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        status = int("exits 1" in line.partition("#")[2])
        if words[:1] == ["sellby"] and not {"|", ">", "&", "&&", "||", "batch"} & set(words):
            outcome = run(*words[1:])
            assert outcome.status == status, f"{line}\n{outcome.err}"
        elif words:
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            done = subprocess.run(line, shell=True, env=os.environ | {"PATH": path}, check=False)
            assert done.returncode == status, line


@pytest.mark.filterwarnings("ignore::sellby.SellbyWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, run, tmp_path, monkeypatch):
    for folder in ("models", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for skipped, language, code in BLOCK.findall(text):
        if skipped:
            continue
        if saved := re.match(r"# (\S+\.(?:toml|py))\n", code):
            Path(saved[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            run_shell(code, run)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
@pytest.mark.slow
def test_notebook(path, tmp_path):
    for folder in ("models", "data", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    notebook = nbformat.read(path, as_version=4)

    def pictures():
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
        return sum("image/png" in output.get("data", {}) for output in outputs)

    committed = pictures()
    nbclient.execute(notebook, cwd=tmp_path / "notebooks", timeout=600)
    assert pictures() == committed
