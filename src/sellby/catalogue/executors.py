"""Where jobs run: in this process, on the local cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import Any

from sellby.catalogue.pricing import answer, failure
from sellby.catalogue.worker import Pool
from sellby.errors import InputError, SolveError

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
# On a Dask worker, this serves its threads. The engine is not safe to share between them.
_cluster_pool = Pool()


def cores() -> int:
    """How many cores this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def run_locally(jobs: Iterable[str], workers: int) -> Generator[tuple[str, str], None, None]:
    """Each job and its answer, as they finish. One worker means this process."""
    if workers == 1:
        yield from ((job, answer(job)) for job in jobs)
        return
    pool = Pool()
    with ExitStack() as stack:
        stack.callback(pool.release)
        threads = stack.enter_context(ThreadPoolExecutor(workers))
        stack.callback(pool.close)
        for job, future in _in_flight(
            jobs, lambda job: threads.submit(pool.answer, job), 2 * workers
        ):
            yield job, future.result()


def run_on_cluster(jobs: Iterable[str], address: str) -> Generator[tuple[str, str], None, None]:
    """The same on a Dask cluster, whose scheduler gives a lost worker's jobs to the others."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask; run pip install 'sellby[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        mend = "start `dask scheduler`, and give its address as tcp://HOST:PORT"
        raise InputError(f"--scheduler: cannot reach {address} ({error}); {mend}") from None
    with client:
        window = max(64, 4 * _threads_of(client, address))
        submitted = _in_flight(
            jobs, lambda job: client.submit(_on_cluster, job, pure=False), window
        )
        for job, future in submitted:
            try:
                reply = future.result()
            except KilledWorker:
                reply = failure("every Dask worker that took this product died")
            except Exception as error:
                mend = "run the same command again to resume"
                raise SolveError(f"the cluster at {address} failed ({error!r}); {mend}") from None
            future.release()
            yield job, reply
        with suppress(OSError):
            client.run(_release_on_cluster, on_error="ignore")


def _threads_of(client: Any, address: str) -> int:
    """How many jobs the cluster can run at once, when it has a worker."""
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        mend = f"start one with `dask worker {address}`"
        raise InputError(f"--scheduler: {address} has no workers; {mend}") from None
    return sum(client.nthreads().values())


def _on_cluster(job: str) -> str:
    return _cluster_pool.answer(job)


def _release_on_cluster() -> None:
    _cluster_pool.release()


def _in_flight(
    jobs: Iterable[str], submit: Callable[[str], Any], most: int
) -> Iterator[tuple[str, Any]]:
    """Each job with its finished future. Only `most` are held at once, whatever their number."""
    finished: SimpleQueue[Any] = SimpleQueue()
    waiting: dict[Any, str] = {}

    def next_finished() -> tuple[str, Any]:
        future = finished.get()
        return waiting.pop(future), future

    for job in jobs:
        future = submit(job)
        waiting[future] = job
        future.add_done_callback(finished.put)
        while len(waiting) >= most or not finished.empty():
            yield next_finished()
    while waiting:
        yield next_finished()
