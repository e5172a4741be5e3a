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
