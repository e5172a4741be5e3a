"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sellby.errors import InputError

PathLike = str | os.PathLike[str]
PRIVATE = 0o600

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's content, refused if it is longer than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            too_long = size > limit
            content = b"" if too_long else file.read(size + 1)
            if len(content) > size:  # A pipe has no size.
                content += file.read(limit + 1 - len(content))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    if too_long or len(content) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit / 1e6:,g} MB for such a file")
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that the bytes themselves mark, by a byte-order mark or UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A scratch path to write to, which replaces `path` only if the block ends well.

    Nobody can read the scratch file who could not read `path`, and the new file survives a power
    cut once the block has ended.
    """
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise InputError(f"{path}: is a folder; give the name of a file")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path}: is not an ordinary file; give the name of one")
    scratch = target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.part{target.suffix}")
    try:
        old = target.stat() if target.exists() else None
        scratch.touch(PRIVATE if old else 0o666, exist_ok=False)
        yield scratch
        with open(scratch, "r+b") as file:
            if old:
                _copy_access(old, scratch)
            os.fsync(file.fileno())
        os.replace(scratch, target)
        _sync_folder(target.parent)
    except OSError as error:
        fault = f"cannot be written ({error.strerror or error}); nothing was changed"
        if isinstance(error, PermissionError):
            fault += ". Check that it is not read-only, or open in another program"
        raise InputError(f"{path}: {fault}") from error
    finally:
        with suppress(OSError):
            scratch.chmod(PRIVATE)  # Windows does not delete a read-only file.
        with suppress(OSError):
            scratch.unlink()


def _copy_access(old: os.stat_result, scratch: Path) -> None:
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(scratch, owner, group)
        if scratch.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # Another group gains nothing.
    scratch.chmod(mode)


def _sync_folder(folder: Path) -> None:
    """Put a rename on disk. Windows and some network drives have no way to, which is no error."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
