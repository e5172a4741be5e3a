"""A packed table reads as the table itself does, and a packed giant is refused."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest
from test_tabular import CLEAN, EXPECTED, contents, read

from sellby import InputError, limits
from sellby.tabular.reading import read_table


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"sales.csv": data})]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_table_reads_alike(tmp_path, pack):
    assert contents(read(tmp_path, pack(CLEAN.encode("utf-16")))) == EXPECTED


@pytest.mark.parametrize("pack", PACKERS)
def test_an_archive_that_is_cut_short_or_too_large_is_refused(tmp_path, pack, monkeypatch):
    with pytest.raises(InputError, match="damaged archive"):
        read(tmp_path, pack(CLEAN.encode())[:-9])
    monkeypatch.setattr(limits, "TABLE_BYTES", 5000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(tmp_path, pack(CLEAN.encode() * 100))


def test_the_table_is_found_among_other_files(tmp_path):
    others = {"README.txt": "Hello", "__MACOSX/a/._sales.csv": "\0", "a/": "", ".DS_Store": ""}
    assert contents(read(tmp_path, zipped({**others, "a/sales.csv": CLEAN}))) == EXPECTED
    two = zipped({"stock.csv": "sku,stock\n1,2\n", "Sales.csv": CLEAN})
    with pytest.raises(InputError, match=r"`stock.csv`, `Sales.csv`; choose one with --sheet"):
        read(tmp_path, two)
    assert contents(read(tmp_path, two, sheet="sales")) == EXPECTED


def test_a_packed_workbook_keeps_its_choice_of_sheet(tmp_path):
    frame = pd.DataFrame(dict(zip(("date", "sku", "price", "units"), EXPECTED, strict=True)))
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="openpyxl") as book:
        frame[:1].to_excel(book, sheet_name="February", index=False)
        frame.to_excel(book, sheet_name="March", index=False)
    packed = zipped({"a.xlsx": (tmp_path / "a.xlsx").read_bytes()})
    assert contents(read(tmp_path, packed, sheet="march")) == EXPECTED


def test_an_archive_without_a_plain_table_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(tmp_path / "a.csv")
    with pytest.raises(InputError, match="tar file"):
        read(tmp_path, (tmp_path / "a.tgz").read_bytes())
    with pytest.raises(InputError, match="empty archive"):
        read(tmp_path, zipped({}))


def test_a_published_till_reads_from_its_zip(shared_data):
    path = shared_data / "french_bakery.zip"
    sheet, theirs = read_table(path, {"date", "article"}.__contains__), pd.read_csv(path)
    assert list(sheet.labels("article")) == [" ".join(x.split()) for x in theirs["article"]]
    assert (sheet.numbers("Quantity") == theirs["Quantity"]).all()
