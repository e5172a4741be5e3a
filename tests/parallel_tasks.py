"""Functions for the tests of `sellby.parallel`. Workers import this, so it imports little."""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

from sellby.errors import InputError, SellbyWarning


def behave(task):
    if task == "raise":
        raise InputError("a bad cell")
    if task == "exit":
        sys.exit(3)
    if task == "crash":
        os._exit(7)
    if task == "hang":
        time.sleep(600)
    if task == "unpicklable":
        return lambda: None
    if task == "doubt":
        print("chatter")
        warnings.warn("a doubt", SellbyWarning, stacklevel=1)
    return task * 2


def crash_once(path):
    if not Path(path).exists():
        Path(path).touch()
        os._exit(9)
    return "second try"


def wait_on_a_solver(path):
    solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path(path).write_text(str(solver.pid))
    solver.wait()


def slow_start():
    time.sleep(1.2)
