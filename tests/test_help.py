"""`sellby --help` lists every command for its reader, with the whole of its summary."""

import inspect
import re

import pytest

from sellby.cli import app

FOR_SHOPS = {"forecast", "advise", "backtest", "fit", "batch"}


@pytest.mark.parametrize("columns", ["50", "80"])
def test_each_command_is_listed_once_for_its_reader(run, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", columns)
    _, shops, researchers = re.split(r"^For (?:shops|researchers).*", run("--help").out, flags=re.M)
    for command in app.registered_commands:
        name = command.name or command.callback.__name__.replace("_", "-")
        own, other = (shops, researchers) if name in FOR_SHOPS else (researchers, shops)
        summary = inspect.getdoc(command.callback).partition("\n\n")[0]
        assert summary.endswith(".")
        # A line may break after a hyphen, so spaces are left out of the comparison.
        assert "".join((name + summary).split()) in "".join(own.split())
        assert not re.search(rf"^  {name} ", other, flags=re.M)
