"""A Parquet file as a table. It is read a column at a time, to keep the peak of memory low."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow
from pyarrow import parquet, types

from sellby.errors import InputError
from sellby.tabular.frames import ColumnSource, index_columns
from sellby.tabular.source import check_size


def parquet_source(content: bytes, name: str) -> ColumnSource:
    """The columns of a Parquet file. One that is too large is refused before any is read."""
    try:
        metadata = parquet.read_metadata(pyarrow.BufferReader(content))
        check_size(name, metadata.num_rows, metadata.num_columns)
        schema = metadata.schema.to_arrow_schema()
        texts = [field.name for field in schema if _is_text(field.type)]
        file = parquet.ParquetFile(pyarrow.BufferReader(content), read_dictionary=texts)
        return ColumnSource(name, _columns(file))
    # Arrow reports damage to what pandas recorded in the file with Python's own errors.
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{name}: is a damaged Parquet file ({error}); export it again") from None
    except OverflowError as error:
        raise InputError(f"{name}: has a value that is out of range ({error})") from None
    finally:
        pyarrow.default_memory_pool().release_unused()


def _is_text(kind: Any) -> bool:
    return types.is_string(kind) or types.is_large_string(kind)


def _columns(file: Any) -> Iterator[tuple[str, pd.Series]]:
    schema = file.schema_arrow
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    titles = [title for title in schema.names if title not in index]
    stored = [title for title in index if title in schema.names]
    if stored:
        yield from index_columns(file.read(columns=stored).to_pandas().index, titles)
    elif index and isinstance(index[0], dict):
        # Of an index that merely counts, pandas keeps only the ends.
        counted = range(index[0]["start"], index[0]["stop"], index[0]["step"])
        if len(counted) == file.metadata.num_rows:
            yield from index_columns(pd.Index(counted, name=index[0]["name"]), titles)
    seen: Counter[str] = Counter()
    for title in titles:
        table = file.read(columns=[title])
        table = table.select([table.schema.get_all_field_indices(title)[seen[title]]])
        if len(table) != file.metadata.num_rows:
            raise ValueError(f"`{title}` has the wrong number of rows")
        seen[title] += 1
        yield title, _series(table)


def _series(table: Any) -> pd.Series:
    """The only column of a table, with no Python object made for a row where that can be helped."""
    field, column = table.field(0), table.column(0)
    column.validate(full=True)
    if b"ARROW:extension:name" in (field.metadata or {}) or hasattr(field.type, "extension_name"):
        return table.to_pandas().iloc[:, 0]
    if types.is_nested(field.type) or types.is_null(field.type):
        return pd.Series(column.to_pylist(), dtype=object)
    is_exact = types.is_integer(field.type) and not column.null_count
    native = (types.is_floating, types.is_date, types.is_timestamp, types.is_dictionary)
    if is_exact or any(test(field.type) for test in native):
        return column.to_pandas(date_as_object=False)
    # pandas would turn integers with gaps into floats, and long codes would lose digits.
    return pd.Series(pd.arrays.ArrowExtensionArray(column))
