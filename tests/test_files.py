"""A file is replaced whole, stays as private as it was, and is on disk afterwards."""

import os
import sqlite3
import stat
import threading
from pathlib import Path

import pytest

from sellby import InputError
from sellby.catalogue.journal import Journal, open_journal
from sellby.files import atomic_path, read_bytes, write_text

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and pipes")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@posix
@pytest.mark.parametrize("old", [0o600, 0o640, 0o444])
def test_a_scratch_copy_is_private_and_the_file_keeps_its_mode(tmp_path, old):
    target = tmp_path / "prices.csv"
    target.touch(old)
    with atomic_path(target) as scratch:
        scratch.write_text("new")
        assert mode(scratch) == 0o600
    assert (mode(target), target.read_text()) == (old, "new")


@posix
def test_a_new_file_has_the_usual_mode_however_long_its_name(tmp_path):
    write_text(tmp_path / ("a" * 250), "new")
    assert [mode(path) for path in tmp_path.iterdir()] == [0o644]


@posix
def test_the_file_is_synced_before_the_rename_and_its_folder_after(tmp_path, monkeypatch):
    target, synced = tmp_path / "a.txt", []

    def fsync(descriptor):
        synced.append((os.fstat(descriptor).st_ino, target.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    write_text(target, "new")
    assert synced == [(target.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


def test_a_read_only_file_under_the_rules_of_windows_is_refused_cleanly(tmp_path, monkeypatch):
    def unless_read_only(act):
        def guarded(*paths):
            if not mode(Path(paths[-1])) & stat.S_IWUSR:
                raise PermissionError(13, "Access is denied")
            act(*paths)

        return guarded

    target = tmp_path / "a.txt"
    target.write_text("old")
    target.chmod(0o444)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="read-only"):
        patch.setattr(os, "replace", unless_read_only(os.replace))
        patch.setattr(os, "unlink", unless_read_only(os.unlink))
        write_text(target, "new")
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


@posix
def test_a_pipe_is_read_up_to_the_limit(tmp_path):
    def piped(limit):
        threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[b"12345"]).start()
        return read_bytes(tmp_path / "pipe", limit)

    os.mkfifo(tmp_path / "pipe")
    assert piped(5) == b"12345"
    with pytest.raises(InputError, match="larger than the limit"):
        piped(4)


@posix
def test_the_journal_is_private(tmp_path):
    with open_journal(tmp_path / "prices.csv") as journal:
        journal.put({b"key": "{}"})
        assert {mode(path) for path in tmp_path.iterdir()} == {0o600}


def test_the_journal_syncs_each_answer(tmp_path):
    database = sqlite3.connect(tmp_path / "journal", isolation_level=None)
    Journal(database)
    # SQLite calls this level FULL. At a lower one, a power cut undoes the last commits.
    assert database.execute("PRAGMA synchronous").fetchone() == (2,)
    database.close()
