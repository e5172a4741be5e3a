"""Large delimited text by Arrow's parser, where that is sure to agree with Python's.

It does when every line under the header is one row, as wide as the header. Any other text is left
to the slower parser, which can say what is wrong with it and where.
"""

import codecs
import re

import numpy as np
import pyarrow
from pyarrow import csv

from sellby.tabular.column import Column
from sellby.tabular.frames import column_of
from sellby.tabular.header import Row
from sellby.tabular.source import Body, check_size


def regular_body(content: bytes, separator: str, header: Row, name: str) -> Body | None:
    """The rows under the header in UTF-8 text, or None if they are not regular."""
    line, titles = header
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        return None
    start, end = 0, len(content)
    for _ in range(line):
        previous, start = start, content.find(b"\n", start) + 1 or end
    while end > start and content[end - 1] in b"\r\n":
        end -= 1
    rows = content.count(b"\n", start, end) + 1
    check_size(name, rows, len(titles))
    if (
        # A quotation may go on to the next line, or to the end of the file.
        not _ends_unquoted(content[previous:start], separator)
        or not _ends_unquoted(content[content.rfind(b"\n", 0, end) + 1 : end], separator)
        # Arrow would drop this mark, and would not see a quotation that starts after a space.
        or content.startswith(codecs.BOM_UTF8, start)
        or (b' "' in content and re.search(rb'[\n%s] +"' % separator.encode(), content))
    ):
        return None
    names = [str(index) for index in range(len(titles))]
    text = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(content).slice(start, end - start)),
            csv.ReadOptions(column_names=names, block_size=1 << 24),
            csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in content),
            csv.ConvertOptions(column_types=dict.fromkeys(names, text)),
        )
    except pyarrow.ArrowException:
        return None
    if len(table) != rows:
        return None
    columns: list[Column] = []
    for _ in names:
        texts = sum(len(column.coded().cells) for column in columns)
        columns.append(column_of(table.column(0).to_pandas(), name, texts))
        table = table.remove_column(0)
    pyarrow.default_memory_pool().release_unused()
    lines = np.arange(line + 1, line + 1 + rows, dtype=np.int32)
    return Body(columns, lines, np.zeros(rows, dtype=bool))


def _ends_unquoted(line: bytes, separator: str) -> bool:
    """Whether each quotation mark on a line belongs to a plainly quoted cell."""
    cell = rb'(?:"(?:[^"]|"")*+"|[^"%s]*+)' % separator.encode()
    row = rb"%s(?:[%s]%s)*+" % (cell, separator.encode(), cell)
    return bool(re.fullmatch(row, line.rstrip(b"\r\n")))
