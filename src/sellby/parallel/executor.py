"""Map a function over tasks. A task that fails, crashes or runs too long harms no other."""

import os
import pickle
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from numbers import Real
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from sellby import limits
from sellby.errors import InputError, require_whole
from sellby.parallel.cluster import Cluster
from sellby.parallel.outcome import Outcome, attempt
from sellby.parallel.pool import Pool

Task = TypeVar("Task")
Value = TypeVar("Value")


def cores() -> int:
    """How many cores this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@dataclass(frozen=True)
class Executor:
    """Where tasks run, and for how long. Wrong arguments raise InputError at once.

    Attributes:
        workers: The number of local processes. The default is one for each core. With one worker
            and no time limit, tasks run in the caller's own process, which a crash would end.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        time_limit: The seconds, by the clock, that one task may take before it is stopped.
    """

    workers: int | None = None
    scheduler: str | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers: a cluster has its own; give --workers or --scheduler")
        if self.workers is not None:
            require_whole("--workers", self.workers, 1, limits.WORKERS)
        limit: Any = self.time_limit
        is_number = isinstance(limit, Real) and not isinstance(limit, bool)
        if limit is not None and not (is_number and limit > 0):
            raise InputError(f"--time-limit: give a number of seconds above 0, not {limit!r}")

    def map(
        self,
        function: Callable[[Task], Value],
        tasks: Sequence[Task],
        *,
        prepare: Callable[[], object] | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> list[Outcome[Value]]:
        """The outcome of each task, in the order of the tasks.

        Args:
            function: A function at the top level of a module, or a `functools.partial` of one. It
                is pickled, as are the tasks and its values, and goes to each process only once.
            tasks: The argument of each call.
            prepare: A function that each process calls before its first task, outside the time
                limit. Use it for slow imports and for compiling.
            progress: Called as `progress(done, total)` after each task.
        """
        outcomes: dict[int, Outcome[Value]] = {}
        finished = self.as_completed(function, enumerate(tasks), most=len(tasks), prepare=prepare)
        with closing(finished):
            for index, outcome in finished:
                outcomes[index] = outcome
                if progress:
                    progress(len(outcomes), len(tasks))
        return [outcomes[index] for index in range(len(tasks))]

    def as_completed(
        self,
        function: Callable[[Task], Value],
        tasks: Iterable[tuple[Any, Task]],
        *,
        most: int | None = None,
        prepare: Callable[[], object] | None = None,
    ) -> Generator[tuple[Any, Outcome[Value]], None, None]:
        """Each task's key and outcome, as the tasks finish. Closing the generator stops the work.

        Args:
            function: As for `map`.
            tasks: Pairs of a key, which stays in this process, and a task. They are drawn only as
                they are needed, so a few are in memory at a time.
            most: A bound on the number of tasks, if one is known. A single task needs no worker.
            prepare: As for `map`.
        """
        workers = self.workers or cores()
        limit = self.time_limit and min(float(self.time_limit), threading.TIMEOUT_MAX / 2)
        if self.scheduler is None and limit is None and (workers == 1 or most == 1):
            if prepare is not None:
                prepare()
            yield from ((key, attempt(function, task)) for key, task in tasks)
            return
        pickled = pickle.dumps((function, prepare))
        replies = (
            _on_processes(pickled, tasks, workers, limit)
            if self.scheduler is None
            else _on_cluster(pickled, tasks, self.scheduler, limit)
        )
        with closing(replies):
            yield from ((key, pickle.loads(reply)) for key, reply in replies)


_Tasks = Iterable[tuple[Any, Any]]
_Replies = Generator[tuple[Any, bytes], None, None]


def _on_processes(function: bytes, tasks: _Tasks, workers: int, limit: float | None) -> _Replies:
    pool = Pool()
    with ExitStack() as stack:
        stack.callback(pool.release)
        threads = stack.enter_context(ThreadPoolExecutor(workers))
        stack.callback(pool.close)
        for key, future in _in_progress(
            tasks, lambda task: threads.submit(pool.run, function, task, limit), 2 * workers
        ):
            yield key, future.result()


def _on_cluster(function: bytes, tasks: _Tasks, address: str, limit: float | None) -> _Replies:
    cluster, finished = Cluster(address, function, limit), False
    try:
        for key, future in _in_progress(tasks, cluster.submit, cluster.window()):
            yield key, cluster.reply(future)
        finished = True
    finally:
        cluster.close(finished=finished)


def _in_progress(
    tasks: _Tasks, submit: Callable[[bytes], Any], most: int
) -> Iterator[tuple[Any, Any]]:
    """Each key with its finished future. Only `most` are held at once, whatever their number."""
    finished: SimpleQueue[Any] = SimpleQueue()
    waiting: dict[Any, Any] = {}

    def next_finished() -> tuple[Any, Any]:
        while True:
            try:
                # Windows does not deliver Ctrl-C during a wait that has no timeout.
                future = finished.get(timeout=0.5)
            except Empty:
                continue
            return waiting.pop(future), future

    for key, task in tasks:
        future = submit(pickle.dumps(task))
        waiting[future] = key
        future.add_done_callback(finished.put)
        while len(waiting) >= most or not finished.empty():
            yield next_finished()
    while waiting:
        yield next_finished()
