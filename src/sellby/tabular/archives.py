"""A table inside a .zip, .gz, .bz2 or .xz file. No more is unpacked than the limit allows."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any

from sellby import limits
from sellby.errors import InputError
from sellby.tabular.names import listed

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes | tuple[bytes, ...], Any] = {
    b"\x1f\x8b": gzip.open,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".parquet")
# Workbooks are zip files too, and are told from archives by these parts.
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# The zip module raises RuntimeError for a method that it lacks.
_DAMAGE = (
    *(OSError, EOFError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


def unpack(content: bytes, name: str, member: str | None) -> tuple[bytes, str | None]:
    """The table in an archive, or the content itself if it is no archive.

    `member` chooses among several tables. It is handed back unless it named one of them, since it
    may name a workbook's sheet instead.
    """
    try:
        for start, open_stream in _STREAMS.items():
            if content.startswith(start):
                with open_stream(io.BytesIO(content)) as stream:
                    return _read(stream, name), member
        if content.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if not _WORKBOOK_PARTS.intersection(archive.namelist()):
                    entry, member = _choose(archive, name, member)
                    with archive.open(entry) as stream:
                        return _read(stream, name), member
    except _DAMAGE as error:
        fault = f"is a damaged archive or workbook ({error})"
        raise InputError(f"{name}: {fault}; copy or export it again") from None
    return content, member


def is_packed(content: bytes) -> bool:
    """Whether the content is a compressed stream or a tar file."""
    return any(map(content.startswith, _STREAMS)) or content[257:263] in (b"ustar\0", b"ustar ")


def _read(stream: Any, name: str) -> bytes:
    """The sizes that an archive states can be wrong, so the bytes are counted as they come."""
    unpacked = io.BytesIO()
    while block := stream.read(1 << 24):
        unpacked.write(block)
        if unpacked.tell() > limits.TABLE_BYTES:
            raise too_large(name)
    return unpacked.getvalue()


def too_large(name: str) -> InputError:
    """The refusal of a file that unpacks past the limit."""
    limit = f"{limits.TABLE_BYTES / 1e6:,.0f} MB"
    return InputError(f"{name}: unpacks to more than the limit of {limit}; split it")


def _choose(
    archive: zipfile.ZipFile, name: str, member: str | None
) -> tuple[zipfile.ZipInfo, str | None]:
    files = {
        PurePosixPath(entry.filename): entry for entry in archive.infolist() if not entry.is_dir()
    }
    # A Mac packs hidden files beside each of the user's.
    paths = [path for path in files if path.name[:1] != "." and "__MACOSX" not in path.parts]
    named = [
        path
        for path in paths
        if member and member.casefold() in map(str.casefold, (str(path), path.name, path.stem))
    ]
    tables = named or [path for path in paths if path.suffix.lower() in _TABLES] or paths
    if not tables:
        raise InputError(f"{name}: is an empty archive; pack the table again")
    if len(tables) > 1:
        raise InputError(f"{name}: holds {listed(tables)}; choose one with --sheet, or unpack it")
    entry = files[tables[0]]
    if entry.flag_bits & 1:
        raise InputError(f"{name}: is protected by a password; unpack it first")
    if entry.file_size > limits.TABLE_BYTES:
        raise too_large(name)
    return entry, None if named else member
