"""The program of a worker process, and the messages that pass between it and its parent.

The parent sends two messages for a task: the function, which is empty if it has not changed, and
the task. The worker sends an empty message when it starts on the task, and then the outcome.
"""

import os
import pickle
import queue
import signal
import struct
import threading
from contextlib import suppress
from typing import IO, NoReturn

from sellby.parallel.outcome import attempt, failed

_LENGTH = struct.Struct("<Q")


def send(pipe: IO[bytes], message: bytes) -> None:
    """Write one message."""
    pipe.write(_LENGTH.pack(len(message)))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Read one message. EOFError means that the other process is gone."""
    (length,) = _LENGTH.unpack(_read_exactly(pipe, _LENGTH.size))
    return _read_exactly(pipe, length)


def _read_exactly(pipe: IO[bytes], length: int) -> bytes:
    content = pipe.read(length)
    if len(content) < length:
        raise EOFError
    return content


def serve() -> None:
    """Run the tasks that come on standard input, until the parent is gone."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a solver or a formulation prints or reads must not mix with the messages.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                inbox.put(receive(requests))
        _leave()

    threading.Thread(target=listen, daemon=True).start()
    pickled, function = b"", None
    with suppress(OSError):
        while True:
            if changed := inbox.get():
                pickled, function = changed, None
            task = inbox.get()
            try:
                try:
                    if function is None:
                        loaded, prepare = pickle.loads(pickled)
                        if prepare is not None:
                            prepare()
                        function = loaded
                finally:
                    send(replies, b"")
                reply = pickle.dumps(attempt(function, pickle.loads(task)))
            except Exception as error:
                reply = pickle.dumps(failed(error))
            send(replies, reply)
    _leave()


def _leave() -> NoReturn:
    """End at once, together with any solver that this process has started."""
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)
