"""Tasks on a Dask cluster, whose scheduler gives a lost worker's tasks to the others."""

import pickle
from contextlib import suppress
from typing import Any

from sellby import __version__
from sellby.errors import InputError, SolveError
from sellby.parallel.outcome import Outcome
from sellby.parallel.pool import Pool

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
# On a Dask worker, this gives each thread a process, which can crash or be stopped by itself.
_pool = Pool()


class Cluster:
    """A connection to a scheduler, for the tasks of one function."""

    def __init__(self, address: str, function: bytes, time_limit: float | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask; run pip install 'sellby[dask]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            mend = "start `dask scheduler`, and give its address as tcp://HOST:PORT"
            raise InputError(f"--scheduler: cannot reach {address} ({error}); {mend}") from None
        self._address, self._time_limit = address, time_limit
        # Unlike scattered data, a task's result is made again if its worker is lost.
        self._function = self._client.submit(bytes, function, pure=False)

    def window(self) -> int:
        """How many tasks to keep in progress. This waits for the cluster to have a worker."""
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            mend = f"start one with `dask worker {self._address}`"
            raise InputError(f"--scheduler: {self._address} has no workers; {mend}") from None
        return max(64, 4 * sum(self._client.nthreads().values()))

    def submit(self, task: bytes) -> Any:
        """Start a task, and return its future."""
        arguments = (__version__, self._function, task, self._time_limit)
        try:
            return self._client.submit(_run, *arguments, pure=False)
        except Exception as error:
            raise self._failure(error) from None

    def reply(self, future: Any) -> bytes:
        """The pickled outcome of a finished future."""
        from distributed import KilledWorker

        try:
            reply = future.result()
        except KilledWorker:
            reply = pickle.dumps(Outcome(error="every Dask worker that took it died"))
        except Exception as error:
            raise self._failure(error) from None
        future.release()
        return reply

    def close(self, *, finished: bool) -> None:
        """Disconnect. After a finished run, the workers also end their idle processes."""
        with self._client, suppress(OSError):
            if finished:
                self._client.run(_release, on_error="ignore")

    def _failure(self, error: Exception) -> SolveError:
        mend = "run the same command again to resume"
        return SolveError(f"the cluster at {self._address} failed ({error!r}); {mend}")


def _run(version: str, function: bytes, task: bytes, time_limit: float | None) -> bytes:
    if version != __version__:
        fault = f"a worker has sellby {__version__}; install {version} on every worker"
        return pickle.dumps(Outcome(error=fault))
    return _pool.run(function, task, time_limit)


def _release() -> None:
    _pool.release()
