"""Long-lived worker processes, any one of which can crash or be stopped without harm to the rest.

The pools of the standard library fail every task when one process dies, cannot stop a task that
runs too long, and import the caller's script again.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from sellby.parallel.outcome import Outcome
from sellby.parallel.worker import receive, send

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from sellby.parallel.worker import serve; serve()"
)
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL", "NUMBA")}
_CREATE_NEW_PROCESS_GROUP = 0x200


def own_process_group(platform: str) -> dict[str, Any]:
    """The arguments of Popen that keep Ctrl-C from a worker, since the parent handles it."""
    if platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class Pool:
    """As many processes as there are threads that call `run` at once."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._all: set[_Worker] = set()
        self._lock, self._closed = threading.Lock(), False

    def run(self, function: bytes, task: bytes, time_limit: float | None) -> bytes:
        """The pickled outcome of a pickled task. If its process dies, the task has one more try."""
        for is_retry in (False, True):
            worker = self._take(new=is_retry)
            reply = worker.run(function, task, time_limit)
            if reply and not worker.timed_out:
                with self._lock:
                    self._idle.append(worker)
                return reply
            status = self._stop(worker)
            if worker.timed_out:
                late = f"took longer than the time limit of {time_limit:g} s; raise --time-limit"
                return reply or pickle.dumps(Outcome(error=late, timed_out=True))
        return pickle.dumps(Outcome(error=f"its process died twice (status {status})"))

    def release(self) -> None:
        """End the processes that have no task."""
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            self._stop(worker)

    def close(self) -> None:
        """End every process. The threads that wait on them stop too."""
        with self._lock:
            self._closed = True
            for worker in self._all:
                worker.kill()

    def _take(self, *, new: bool) -> "_Worker":
        with self._lock:
            if self._closed:
                raise RuntimeError("the pool is closed")
            if self._idle and not new:
                return self._idle.pop()
            worker = _Worker()
            self._all.add(worker)
            return worker

    def _stop(self, worker: "_Worker") -> int:
        with self._lock:
            self._all.discard(worker)
        return worker.stop()


class _Worker:
    """The parent's end of one worker process."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps(sys.path, default=str)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            **own_process_group(sys.platform),
        )
        self._function = b""
        self.timed_out = False

    def run(self, function: bytes, task: bytes, time_limit: float | None) -> bytes:
        """The process's reply, which is empty if the process died or was stopped."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            send(requests, b"" if function == self._function else function)
            send(requests, task)
            self._function = function
            receive(replies)  # The clock starts here, so that starting up costs the task nothing.
            if time_limit is None:
                return receive(replies)
            timer = threading.Timer(time_limit, self._time_out)
            timer.start()
            try:
                return receive(replies)
            finally:
                timer.cancel()
                timer.join()
        except (OSError, EOFError):
            return b""

    def kill(self) -> None:
        """End the process, and on POSIX any solver that it has started."""
        with suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()

    def stop(self) -> int:
        """Kill the process, close its pipes, and return its exit status."""
        with suppress(OSError), self._process:
            self.kill()
        return self._process.wait()

    def _time_out(self) -> None:
        self.timed_out = True
        self.kill()
