"""Random tables read back as they were written, and damaged ones are read or clearly refused.

Set SELLBY_SEEDS to a large number to fuzz the reader for longer.
"""

import csv
import datetime
import gzip
import io
import math
import os
import random
import zipfile

import pandas as pd
import pytest
from test_tabular_archives import zipped
from test_tabular_workbooks import known, written

from sellby import InputError
from sellby.tabular import regular_text
from sellby.tabular.dates import read_date
from sellby.tabular.numbers import read_number
from sellby.tabular.reading import read_table
from sellby.tabular.writing import write_table

SEEDS = range(int(os.environ.get("SELLBY_SEEDS", 25)))
HEADER = ["product", "date", "price", "units"]
WORDS = [
    "rye",
    "Crème",
    "牛奶",
    "🥐",
    "007",
    "1,5",
    '5"',
    "'",
    "=",
    "-",
    "@",
    ";",
    "|",
    "<&>",
    "NA",
]
NOISE = [*b'",;\t\r\n \0-.0e9', 0xFF, 0xC3]
IN_XML = [b"", b"<", b"-1", b"1e999", b"NaN", b"99999999999", b"A0", b"ZZZZ1", b' t="d"', b"<f/>"]


def random_rows(draw):
    return [
        [
            " ".join(draw.choices(WORDS, k=draw.randint(1, 3))),
            datetime.date(2020, 1, 1) + datetime.timedelta(draw.randrange(3000)),
            # Three decimals could as well be thousands, and would be asked about.
            round(10 ** draw.uniform(-2, 5), draw.randrange(3)),
            draw.randrange(-5, 10 ** draw.randint(1, 12)),
        ]
        for _ in range(draw.randint(1, 12))
    ]


def as_text(draw, rows):
    separator = draw.choice(",;\t|")
    mark = draw.choice(".,")
    text = io.StringIO()
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = draw.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerow(HEADER)
    writer.writerows([*row[:2], str(row[2]).replace(".", mark), row[3]] for row in rows)
    return text.getvalue()


def saved(draw, rows, form, folder):
    path = folder / f"table.{form}"
    if form in ("csv", "tsv", "xlsx"):
        write_table(path, HEADER, rows)
    elif form == "xls":
        written(path, [HEADER, *([name, str(day), *rest] for name, day, *rest in rows)])
    elif form == "parquet":
        packing = draw.choice([None, "snappy"])
        pd.DataFrame(rows, columns=HEADER).to_parquet(path, compression=packing, row_group_size=5)
    else:
        text = as_text(draw, rows).encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"]))
        path.write_bytes({"gz": gzip.compress(text), "zip": zipped({"a": text}), "txt": text}[form])
    return path


FORMS = ["csv", "tsv", "txt", "gz", "zip", "xlsx", "xls", "parquet"]


@pytest.mark.parametrize("form", FORMS)
def test_what_is_written_reads_back_the_same(tmp_path, form):
    for seed in SEEDS:
        draw = random.Random(seed)
        rows = random_rows(draw)
        sheet = read_table(saved(draw, rows, form, tmp_path), known)
        names, days, prices, units = map(list, zip(*rows, strict=True))
        assert list(sheet.labels("product")) == names, seed
        assert list(sheet.days("date", None, bool)) == [day.toordinal() for day in days], seed
        assert list(sheet.numbers("units")) == units, seed
        assert list(sheet.numbers("price")) == prices, seed


def damaged(draw, content, pieces=None):
    content = bytearray(content)
    for _ in range(draw.choice([1, 1, 2, 5])):
        at = draw.randrange(len(content) + 1)
        new = bytes([draw.choice([draw.choice(NOISE), draw.randrange(256)])])
        new = draw.choice(pieces) if pieces else new
        content[at : at + draw.choice([0, 1, 1, 1, 1, 8, 10**6][: 5 if pieces else 7])] = new
    return bytes(content)


def everything_in(path):
    """All that a caller can ask of a table, with each refusal in the place of its answer."""

    def answer(ask, *arguments):
        try:
            return repr(list(ask(*arguments)))
        except InputError as error:
            assert str(error).startswith(str(path))
            return str(error)

    def whole():
        sheet = read_table(path, known)
        yield from (sheet.lines.tolist(), sheet.overlong.tolist(), sheet.skipped, sheet.warnings)
        for title in sheet.columns:
            yield title, answer(sheet.days, title, None, lambda *_: True)
            yield [answer(ask, title) for ask in (sheet.labels, sheet.numbers, sheet.flags)]

    return answer(whole)


@pytest.mark.filterwarnings("ignore::UserWarning:openpyxl")
@pytest.mark.parametrize("form", [*FORMS[2:], "xml"])
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, form):
    for seed in SEEDS:
        draw = random.Random(seed)
        path = saved(draw, random_rows(draw), form.replace("xml", "xlsx"), tmp_path)
        if form == "xml":
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            part = draw.choice([*parts, *["xl/worksheets/sheet1.xml"] * 20])
            path.write_bytes(zipped(parts | {part: damaged(draw, parts[part], IN_XML)}))
        else:
            path.write_bytes(damaged(draw, path.read_bytes()))
        assert everything_in(path), seed


def test_any_text_is_a_number_a_date_or_neither():
    pieces = [*"0123456789.,'-+()% /:eWT$²٣９½\0", "9" * 5000, "mar", "2025", "e999", "2025-1-"]
    draw = random.Random(0)
    for _ in range(40 * len(SEEDS)):
        cell = "".join(draw.choices(pieces, k=draw.randint(1, 6)))
        assert not math.isinf(read_number(cell).value("."))
        assert all(math.isnan(day) or datetime.date.fromordinal(day) for day in read_date(cell))


@pytest.mark.slow
def test_the_parser_of_large_files_agrees_with_that_of_small_ones(tmp_path, monkeypatch):
    path, real, taken = tmp_path / "a.csv", regular_text.regular_body, []

    def watched(*arguments):
        taken.append(real(*arguments))
        return taken[-1]

    monkeypatch.setattr(regular_text, "regular_body", watched)
    pieces = [*(bytes([byte]) for byte in b'",;\t\r\n '), b'""', b"\n\n", b"\nTotal,,,\n", b""]
    for seed in range(8 * len(SEEDS)):
        draw = random.Random(seed)
        path.write_bytes(damaged(draw, as_text(draw, random_rows(draw)).encode(), pieces))
        monkeypatch.setattr("sellby.tabular.text.LARGE_BYTES", 10**9)
        expected = everything_in(path)
        monkeypatch.setattr("sellby.tabular.text.LARGE_BYTES", 0)
        assert everything_in(path) == expected, seed
    assert sum(map(bool, taken)) > len(SEEDS)
