"""Long-lived processes that answer jobs, a line for a line.

A solver that crashes takes only its own product with it, the engine's compiled formulations are
kept from one product to the next, and a process ends by itself when its parent is gone. Unlike
multiprocessing, this does not import the caller's script again.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress

from sellby.catalogue.pricing import answer, failure

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from sellby.catalogue.worker import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def serve() -> None:
    """Answer each line of standard input on standard output."""
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    # What a solver or a formulation prints or reads must not touch the conversation.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in requests:
            jobs.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            print(answer(jobs.get()), file=answers, flush=True)
    os._exit(0)


class Pool:
    """As many processes as there are threads that call `answer` at once."""

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[str]] = []
        self._all: set[subprocess.Popen[str]] = set()
        self._lock, self._closed = threading.Lock(), False

    def answer(self, job: str) -> str:
        """The job's answer. A process that dies on it is replaced, for one more try."""
        for _ in range(2):
            process, reply = self._take(), ""
            assert process.stdin and process.stdout
            with suppress(OSError, ValueError):
                print(job, file=process.stdin, flush=True)
                reply = process.stdout.readline()
            if reply.endswith("\n"):
                with self._lock:
                    self._idle.append(process)
                return reply.rstrip()
            self._stop(process)
        return failure(f"the solver's process died twice on this product (status {process.poll()})")

    def release(self) -> None:
        """End the processes that have no job."""
        with self._lock:
            idle, self._idle = self._idle, []
        for process in idle:
            self._stop(process)

    def close(self) -> None:
        """End every process. The threads that wait on them stop too."""
        with self._lock:
            self._closed = True
            for process in self._all:
                process.kill()

    def _take(self) -> subprocess.Popen[str]:
        with self._lock:
            if self._closed:
                raise RuntimeError("the pool is closed")
            if self._idle:
                return self._idle.pop()
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, json.dumps(sys.path, default=str)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is the parent's to handle.
            )
            self._all.add(process)
            return process

    def _stop(self, process: subprocess.Popen[str]) -> None:
        with self._lock:
            self._all.discard(process)
        with suppress(OSError), process:
            process.kill()
