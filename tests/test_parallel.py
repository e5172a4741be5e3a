"""Each task has its own outcome, whatever becomes of the others."""

import itertools
import math
import operator
import os
from contextlib import closing, suppress
from functools import partial

import psutil
import pytest
from parallel_tasks import behave, crash_once, slow_start, wait_on_a_solver

from sellby import InputError
from sellby.parallel.executor import Executor
from sellby.parallel.outcome import Outcome
from sellby.parallel.pool import own_process_group


@pytest.mark.parametrize("workers", [1, 2])
def test_outcomes_come_in_the_order_of_the_tasks(workers):
    calls, long = [], "x" * 300_000
    tasks = [1, "raise", "doubt", "exit", long]
    outcomes = Executor(workers).map(behave, tasks, progress=lambda *call: calls.append(call))
    assert outcomes == [
        Outcome(2),
        Outcome(error="a bad cell"),
        Outcome("doubtdoubt", warnings=("a doubt",)),
        Outcome(error="unexpected SystemExit: 3"),
        Outcome(long * 2),
    ]
    assert calls == [(done, 5) for done in range(1, 6)]
    assert Executor(workers).map(behave, []) == []


@pytest.mark.parametrize("workers", [1, 2])
def test_a_crash_or_a_hang_costs_only_its_own_task(workers):
    before = psutil.Process().children()
    tasks = [1, "crash", 2, "hang", 3, "unpicklable", 4]
    outcomes = Executor(workers, time_limit=1).map(behave, tasks)
    assert [outcome.value for outcome in outcomes] == [2, None, 4, None, 6, None, 8]
    assert "died twice (status 7)" in outcomes[1].error
    assert "time limit of 1 s" in outcomes[3].error
    assert [outcome.timed_out for outcome in outcomes] == [task == "hang" for task in tasks]
    assert psutil.Process().children() == before


def test_a_task_whose_worker_is_killed_has_another_try(tmp_path):
    outcomes = Executor(2).map(crash_once, [tmp_path / "a", tmp_path / "b"])
    assert outcomes == [Outcome("second try")] * 2


def test_preparing_does_not_count_against_the_limit():
    executor = Executor(1, time_limit=1)
    assert executor.map(partial(operator.add, 1), [1], prepare=slow_start) == [Outcome(2)]


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_solver_that_a_late_task_started_is_stopped_too(tmp_path):
    assert Executor(1, time_limit=1).map(wait_on_a_solver, [tmp_path / "pid"])[0].timed_out
    with suppress(psutil.NoSuchProcess):
        solver = psutil.Process(int((tmp_path / "pid").read_text()))
        with suppress(psutil.TimeoutExpired):
            solver.wait(1)
        assert solver.status() == psutil.STATUS_ZOMBIE


def test_tasks_are_drawn_as_needed_and_closing_ends_the_workers():
    before, numbers = psutil.Process().children(), itertools.count()
    with closing(Executor(2).as_completed(behave, ((n, n) for n in numbers))) as finished:
        assert all(outcome.value == 2 * key for key, outcome in itertools.islice(finished, 20))
    assert next(numbers) <= 25
    assert psutil.Process().children() == before


@pytest.mark.parametrize("limit", [0, -1, math.nan, "5", True])
def test_a_time_limit_is_a_number_of_seconds(limit):
    with pytest.raises(InputError, match="--time-limit"):
        Executor(time_limit=limit)


def test_windows_has_its_own_way_to_keep_ctrl_c_from_a_worker():
    # The value is that of CREATE_NEW_PROCESS_GROUP, which subprocess defines only on Windows.
    assert own_process_group("win32") == {"creationflags": 512}
    assert own_process_group("darwin") == {"start_new_session": True}
