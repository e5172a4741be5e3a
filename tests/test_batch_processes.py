"""`sellby batch` with real processes: local workers, a Dask cluster on loopback, and kills."""

import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from benchmarks.catalogue import catalogue
from conftest import ROOT

import sellby
from sellby.parallel.executor import Executor

psutil = pytest.importorskip("psutil")
pytestmark = [
    pytest.mark.filterwarnings("ignore::sellby.SellbyWarning"),
    pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals"),
]
PRODUCTS = 12


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("catalogue") / "catalogue.csv"
    catalogue(PRODUCTS).to_csv(path)
    return path


@pytest.fixture(scope="module")
def expected(source):
    """The price list of one undisturbed process."""
    assert sellby.batch(source, out=source.with_name("expected.csv"), workers=1).failed == 0
    return source.with_name("expected.csv").read_text()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def interrupt_after(count):
    def progress(done, _):
        if done == count:
            raise KeyboardInterrupt

    return progress


@pytest.mark.slow
def test_a_killed_run_leaves_no_worker_and_resumes(run, source, expected, tmp_path):
    out = tmp_path / "prices.csv"
    out.write_text("yesterday's")
    script = f"""
import time, sellby
def progress(done, total):
    if done == 7:
        print(flush=True)
        time.sleep(600)
sellby.batch({str(source)!r}, out={str(out)!r}, workers=2, progress=progress)
"""
    with psutil.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            workers = process.children()
            rival = run("batch", source, "--out", out)
        finally:
            process.send_signal(signal.SIGKILL)
    assert (rival.status, "another run" in rival.err, len(workers)) == (2, True, 2)
    wait_until(lambda: all(map(is_gone, workers)))
    assert out.read_text() == "yesterday's"
    assert run("batch", source, "--out", out, "--workers", 1, "--json").json["resumed"] == 7
    assert out.read_text() == expected
    assert list(tmp_path.iterdir()) == [out]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_resuming_notices_a_changed_row_option_or_problem_file(tmp_path):
    problem, out = tmp_path / "a.toml", tmp_path / "prices.csv"
    text = (ROOT / "tests" / "reference" / "markdown-one-age.toml").read_text()
    problem.write_text(text)
    rows = pd.DataFrame({"problem": str(problem), "unit_cost": [1.0, 2.0, 3.0]})

    def resumed(table, *, edited=text, **options):
        problem.write_text(text)
        with pytest.raises(KeyboardInterrupt):
            sellby.batch(rows, out=out, workers=1, progress=interrupt_after(2))
        problem.write_text(edited)
        found = sellby.batch(table, out=out, workers=1, **options)
        pd.testing.assert_frame_equal(found.table, sellby.batch(table, workers=1, **options).table)
        return found.resumed

    (tmp_path / "prices.csv.resume").write_text("not a journal, " * 99)
    with pytest.raises(sellby.InputError, match="delete it to start again"):
        sellby.batch(rows, out=out, workers=1)
    (tmp_path / "prices.csv.resume").unlink()
    assert resumed(rows[::-1]) == 2
    assert resumed(rows.assign(unit_cost=[1.5, 2, 3])) == 1
    assert resumed(rows, seed=1) == 0
    assert resumed(rows, edited="discount = 0.9\n" + text) == 0


@pytest.mark.slow
def test_a_product_that_kills_its_process_takes_no_other_with_it(tmp_path):
    (tmp_path / "fatal.py").write_text("import os\nprint('noise')\nos._exit(7)\n")
    rows = catalogue(3).assign(formulation=["markdown", str(tmp_path / "fatal.py"), "markdown"])
    prices = sellby.batch(rows, workers=2, run_code=True).table
    assert list(prices["status"]) == ["ok", "error", "ok"]
    assert "died twice" in prices["note"][1]


@pytest.fixture
def cluster(tmp_path):
    """The address of a real scheduler on loopback, and its two workers."""
    distributed = pytest.importorskip("distributed")
    card, processes = tmp_path / "scheduler.json", []

    def start(*words):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *local]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=180)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_dask_gives_the_same_list_though_a_worker_is_killed(cluster, source, expected, tmp_path):
    address, (scheduler, worker, _) = cluster
    out = tmp_path / "prices.csv"

    def kill(process):
        return lambda done, _: done == 3 and process.kill()

    sellby.batch(source, out=out, scheduler=address, progress=kill(worker))
    assert worker.poll() == -signal.SIGKILL
    assert out.read_text() == expected
    with pytest.raises(sellby.SolveError, match="again to resume"):
        sellby.batch(source, out=out, scheduler=address, progress=kill(scheduler))
    assert sellby.batch(source, out=out, workers=1).resumed >= 3
    assert out.read_text() == expected


@pytest.mark.slow
def test_a_time_limit_and_a_crash_cost_one_task_each_on_dask(cluster):
    address, _ = cluster
    executor = Executor(scheduler=address, time_limit=2)
    slept = executor.map(time.sleep, [0, 600, "no number", 0])
    assert [(bool(each.error), each.timed_out) for each in slept] == [
        *[(False, False), (True, True), (True, False), (False, False)]
    ]
    assert "died twice" in executor.map(os._exit, [7])[0].error


@pytest.mark.slow
def test_a_product_past_the_time_limit_holds_up_no_other(run, tmp_path):
    (tmp_path / "endless.py").write_text("import time\ntime.sleep(600)\n")
    catalogue(2).assign(formulation=["endless.py", "markdown"]).to_csv(tmp_path / "in.csv")
    options = ("--out", tmp_path / "out.csv", "--workers", 2, "--run-code", "--time-limit", 8)
    assert run("batch", tmp_path / "in.csv", *options).status == 1
    prices = pd.read_csv(tmp_path / "out.csv")
    assert list(prices["status"]) == ["error", "ok"]
    assert "time limit of 8 s" in prices["note"][0]


def test_a_formulation_that_is_edited_during_a_run_gives_no_answer(tmp_path):
    own, out = tmp_path / "own.py", tmp_path / "prices.csv"
    text = (ROOT / "formulations" / "markdown.py").read_text(encoding="utf-8")
    own.write_text(text, encoding="utf-8")
    rows = catalogue(3).assign(formulation=str(own))
    options = {"out": out, "workers": 1, "run_code": True}

    def edit(done, _):
        own.write_text(f"{text}\n# Another version.\n", encoding="utf-8")
        if done == stop:
            raise KeyboardInterrupt

    stop = 2
    with pytest.raises(KeyboardInterrupt):
        sellby.batch(rows, progress=edit, **options)
    own.write_text(text, encoding="utf-8")
    resumed = sellby.batch(rows, **options)
    assert (resumed.resumed, resumed.failed) == (1, 0)
    stop = None
    prices = sellby.batch(rows, progress=edit, **options).table
    assert list(prices["status"]) == ["ok", "error", "error"]
    assert "own.py was edited during the run" in prices["note"][1]
