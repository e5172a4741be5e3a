"""What pyproject.toml asks pip to install."""

import tomllib

import pytest
from conftest import ROOT
from packaging.requirements import Requirement

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
NEEDED = [Requirement(line) for line in SETTINGS["project"]["dependencies"]]
# The platforms for which cyipopt-wheels 1.7.0.dev0 was built, for CPython up to 3.13.
BUILT = [("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("win32", "AMD64")]
UNBUILT = [("darwin", "x86_64"), ("win32", "ARM64"), ("linux", "armv7l"), ("freebsd14", "amd64")]


@pytest.mark.parametrize("python", ["cpython 3.11", "cpython 3.13", "cpython 3.14", "pypy 3.11"])
def test_each_platform_gets_one_ipopt_and_the_wheel_only_if_there_is_one(python):
    for platform in BUILT + UNBUILT:
        keys = ("sys_platform", "platform_machine", "implementation_name", "python_version")
        there = dict(zip(keys, (*platform, *python.split()), strict=True))
        chosen = [r.name for r in NEEDED if "ipopt" in r.name and r.marker.evaluate(there)]
        has_wheel = platform in BUILT and python in ("cpython 3.11", "cpython 3.13")
        assert chosen == ["cyipopt-wheels" if has_wheel else "cyipopt"], there


def test_all_that_the_tests_install_has_an_oldest_version():
    extras = SETTINGS["project"]["optional-dependencies"]
    for requirement in [*NEEDED, *map(Requirement, extras["test"] + extras["dask"])]:
        has_floor = {">=", "=="} & {clause.operator for clause in requirement.specifier}
        assert has_floor or requirement.name == "sellby", f"give {requirement.name} a floor"


def test_every_package_is_shipped():
    source = ROOT / "src"
    found = {".".join(path.parent.relative_to(source).parts) for path in source.rglob("*.py")}
    assert found <= set(SETTINGS["tool"]["setuptools"]["packages"])
