"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from sellby.errors import InputError
from sellby.files import marked_encoding
from sellby.tabular.header import SEARCHED_ROWS, Known, Row, find_header
from sellby.tabular.source import Body, RowSource

_SEPARATORS = ",;\t|"
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("gb18030", "cp932", "cp949", "cp950"),
)
_SAMPLE_BYTES = 200_000
# From this size on, Arrow's parser repays the time that it takes to load.
LARGE_BYTES = 1_000_000


class TextSource(RowSource):
    """A table in delimited text."""

    def __init__(self, content: bytes, name: str, encoding: str | None, known: Known) -> None:
        content, guess = _as_utf8(content, name, encoding, known)
        self._content = content.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").rstrip(b"\x1a")
        if self._content.startswith(b"```"):  # It was copied from a page, with its code fence.
            self._content = self._content.rstrip().removesuffix(b"```")
        stated = re.match(rb'"?sep=([,;\t|])', self._content, re.IGNORECASE)
        self.separator = stated[1].decode() if stated else _best_separator(self._content, known)[-1]
        super().__init__(name, _split(self._content, self.separator, name))
        self.warnings = [guess] if guess else []

    def body(self, at: int) -> Body:
        """The rows after `head[at]`, which is the header."""
        if len(self._content) >= LARGE_BYTES:
            from sellby.tabular.regular_text import regular_body

            if body := regular_body(self._content, self.separator, self.head[at], self.name):
                return body
        return super().body(at)


def _as_utf8(content: bytes, name: str, encoding: str | None, known: Known) -> tuple[bytes, str]:
    """The text in UTF-8, and a warning if its encoding was a guess."""
    stated = marked_encoding(content) if encoding is None else encoding
    if stated in (None, "utf-8-sig") and _is_utf8(content):
        return content, ""
    try:
        return content.decode(stated or "utf-8").encode(), ""
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is unknown; use one such as cp1252") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = content.count(b"\n", 0, start) + 1
    fault = f"{name}: line {line} is not {stated or 'UTF-8'} text"
    if stated:
        raise InputError(f"{fault}; save the file again as UTF-8, or correct --encoding")
    text, guess = _guess(content, start, known)
    if not guess:
        raise InputError(f"{fault}; save the file as UTF-8, or name its code page with --encoding")
    return text.encode(), f"{fault}, so it was read as {guess}; if names look wrong give --encoding"


def _is_utf8(content: bytes) -> bool:
    """A part at a time, since the whole text could take four times the memory of its bytes."""
    decoder, step = codecs.getincrementaldecoder("utf-8")(), 1 << 20
    try:
        for start in range(0, len(content), step):
            decoder.decode(content[start : start + step], start + step >= len(content))
    except UnicodeError:
        return False
    return True


def _guess(content: bytes, start: int, known: Known) -> tuple[str, str]:
    escaped = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    strays = sum(1 for _ in stray.finditer(escaped))
    if sum(1 for _ in re.finditer("[^\0-\x7f]", escaped)) >= 3 * strays:
        # UTF-8, into which someone has pasted a few letters.
        page = codecs.getdecoder("cp1252")
        return stray.sub(
            lambda m: page(bytes([ord(m[0]) - 0xDC00]), "replace")[0], escaped
        ), "cp1252"
    del escaped
    recognised = {}
    for code_page in _CODE_PAGES:
        try:
            head = content.decode(code_page)[:20_000].encode()
        except UnicodeError:
            continue
        recognised[code_page] = _best_separator(head, known)[0]
    pages = [page for page, count in recognised.items() if count == max(recognised.values())]
    if not pages:
        return "", ""
    sample = content[max(content.rfind(b"\n", 0, start), 0) :][:_SAMPLE_BYTES]
    # Western accents come singly, while other scripts come in runs.
    if len(pages) > 1 and re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[^,;\t\r\n\"]*[\x80-\xff][^,;\t\r\n\"]*", sample))
        match = from_bytes(b" ".join(words), cp_isolation=pages).best()
        pages = [match.encoding] if match else pages
    return content.decode(pages[0], "replace"), pages[0]


def _best_separator(content: bytes, known: Known) -> tuple[int, int, int, str]:
    def merit(separator: str) -> tuple[int, int, int, str]:
        try:
            rows = list(islice(_split(content[:_SAMPLE_BYTES], separator, None), SEARCHED_ROWS))
        except InputError:
            rows = []
        widths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
        width, count = widths.most_common(1)[0] if widths else (0, 0)
        return find_header(rows, known)[1], count, width, separator

    return max(map(merit, _SEPARATORS), key=lambda found: found[:3])


def _split(content: bytes, separator: str, name: str | None) -> Iterator[Row]:
    """Without a `name`, the text is a sample whose last row may be cut short."""
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="replace", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line, width = 1, 2
    unclosed = 'has a quotation mark (") that is not closed; close or remove it'
    try:
        for cells in reader:
            spans_lines = reader.line_num > line
            if name and spans_lines and any(_holds_row(c, separator, width) for c in cells):
                raise InputError(f"{name}: row {line} {unclosed}")
            yield line, tuple(map(str.strip, cells))
            line, width = reader.line_num + 1, max(width, len(cells))
    except csv.Error:
        raise InputError(f"{name}: row {line} is too long, or {unclosed}") from None


def _holds_row(cell: str, separator: str, width: int) -> bool:
    return len(cell.splitlines()) > 1 and cell.count(separator) >= width - 1
