"""The answers so far, on disk, so that neither a kill nor a power cut loses any of them."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sellby.errors import InputError
from sellby.files import PRIVATE


class Journal:
    """Answers by the digest of their job: a changed row or option is a different job."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        # The lock is held to the end, and the system lifts it if the process dies.
        for statement in (
            "PRAGMA locking_mode = EXCLUSIVE",
            "PRAGMA journal_mode = WAL",
            # Each answer reaches the disk itself. The second line is what that takes on a Mac.
            "PRAGMA synchronous = FULL",
            "PRAGMA fullfsync = ON",
            "CREATE TABLE IF NOT EXISTS answers (job BLOB PRIMARY KEY, answer TEXT, failed INT)",
            # What failed may have failed for a cause that has since been mended.
            "DELETE FROM answers WHERE failed",
        ):
            database.execute(statement)

    def get(self, key: bytes) -> str | None:
        """The answer to the job with this digest, if it has one."""
        found = self._database.execute("SELECT answer FROM answers WHERE job = ?", [key]).fetchone()
        return found[0] if found else None

    def put(self, answers: Mapping[bytes, str]) -> None:
        """Keep answers by their digests. They are on disk when this returns."""
        rows = [(key, answer, "error" in json.loads(answer)) for key, answer in answers.items()]
        with self._database:
            self._database.execute("BEGIN")
            self._database.executemany("INSERT OR REPLACE INTO answers VALUES (?, ?, ?)", rows)


def digest(job: str) -> bytes:
    """A job's key in the journal."""
    return hashlib.sha256(job.encode()).digest()[:16]


@contextmanager
def open_journal(out: Path | None) -> Iterator[Journal]:
    """The journal of the run that writes `out`. It stays only if there is work to resume."""
    path = out and out.with_name(f"{out.name}.resume")
    spent = False
    if path:
        # It holds what the output will, which may be private. SQLite reports any other fault.
        with suppress(OSError):
            path.touch(PRIVATE, exist_ok=False)
    try:
        # An empty name is SQLite's own scratch file.
        with closing(sqlite3.connect(path or "", timeout=1, isolation_level=None)) as database:
            journal = Journal(database)
            try:
                yield journal
                spent = True
            except (Exception, KeyboardInterrupt):
                spent = not database.execute("SELECT 1 FROM answers LIMIT 1").fetchone()
                raise
    except sqlite3.Error as error:
        mends = {
            "SQLITE_BUSY": "another run is writing the same file, so wait or change --out",
            "SQLITE_NOTADB": "delete it to start again",
            "SQLITE_CORRUPT": "delete it to start again",
        }
        mend = mends.get(
            getattr(error, "sqlite_errorname", ""), "check the disk, and run again to resume"
        )
        raise InputError(f"{path}: progress cannot be kept here ({error}); {mend}") from None
    finally:
        if path and spent:
            path.unlink(missing_ok=True)
