"""Tables as people save them are read alike, and written so that text stays text."""

import datetime
import math

import openpyxl
import pandas as pd
import pytest

from sellby import InputError
from sellby.problem.demand import DISTRIBUTIONS, FORMS
from sellby.sales.vocabulary import is_usual
from sellby.tabular.catalogue_columns import AGE_KEYS, Field, field_of
from sellby.tabular.dates import read_date
from sellby.tabular.numbers import read_number
from sellby.tabular.reading import read_table
from sellby.tabular.writing import check_target, write_table

CLEAN = "date,sku,price,units\n2025-03-01,007,1.25,1200\n2025-03-14,Café,2.5,30\n"
GERMAN = "Datum;Artikel;Preis (€);Menge\n01.03.2025;007;1,25 €;1.200\n14.03.2025;Café;2,50 €;30\n"
AMERICAN = 'DATE,SKU,Price,Units\n3/1/25,007,$1.25,"1,200"\n3/14/25,Café,$2.50,30\n'
FRENCH = "date\tproduit\tprix\tquantité\n01/03/2025\t007\t1,25\t1\xa0200\n14/03/2025\tCafé\t2,5\t30"


def read(tmp_path, content, **options):
    path = tmp_path / "sales.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, is_usual, **options)


def contents(sheet):
    date, name, price, units = sheet.columns
    days = [str(datetime.date.fromordinal(int(d))) for d in sheet.days(date, None, lambda *_: True)]
    return days, *(list(x) for x in (sheet.labels(name), *map(sheet.numbers, (price, units))))


EXPECTED = (["2025-03-01", "2025-03-14"], ["007", "Café"], [1.25, 2.5], [1200, 30])
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "german": GERMAN.encode("cp1252"),
    "american": AMERICAN,
    "french": FRENCH.encode("utf-16"),
    "old mac": CLEAN.replace("\n", "\r"),
    "titled": "Sales, March\n\n,,,\n" + CLEAN.replace("\n", "\r\n\r\n") + "Total,,,1230\n",
    "units": CLEAN.replace("units\n", "units\n,-,(€),kg\n"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "stated separator": "sep=;\n" + GERMAN,
    "padded": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_reads_alike(tmp_path, name):
    assert contents(read(tmp_path, SAVED[name])) == EXPECTED


def test_excel_and_parquet_read_alike(tmp_path):
    frame = pd.DataFrame(dict(zip(("date", "sku", "price", "units"), EXPECTED, strict=True)))
    frame = frame.astype({"date": "datetime64[ns]", "price": "float32"})
    frame.to_parquet(tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("March")
    for row in [["Sales"], [], list(frame), *frame.itertuples(index=False, name=None)]:
        sheet.append(row)
    sheet["B4"], sheet["B4"].number_format = 7, "000"
    book.save(tmp_path / "a.xlsx")
    for source in (tmp_path / "a.parquet", tmp_path / "a.xlsx", frame, frame.set_index("date")):
        assert contents(read_table(source, is_usual)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "page"),
    [("товар;цена;количество\nМолоко;1,5;2\n", "cp1251"), ("商品,价格,销量\n牛奶,1.5,2\n", "gbk")],
)
def test_a_legacy_code_page_is_found_and_the_guess_is_told(tmp_path, text, page):
    sheet = read(tmp_path, text.encode(page))
    assert sheet.labels(next(iter(sheet.columns)))[0] in ("Молоко", "牛奶")
    assert "--encoding" in sheet.warnings[0]
    assert read(tmp_path, text.encode(page), encoding=page).warnings == []


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("1.234,50 €", 1234.5), ("US$1,234.50", 1234.5), ("1'234.5", 1234.5), ("(12)", -12)],
        *[("12,-", 12), ("−3", -3), ("1,23,456", 123456), ("15%", 0.15), ("１２", 12)],
        *[("2.5 kg", 2.5), ("1e3", 1000), ("0,882", 0.882), ("1.234.567", 1234567)],
        *[(cell, math.nan) for cell in ("$2k", "<5", "3-4", "n/a", "1.2.3", "inf", "1e999", "")],
    ],
)
def test_numbers(cell, value):
    assert read_number(cell).value(".") == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    "cell",
    ["2025-03-14T08:30:00Z", "14 März 2025", "Fri, March 14, 2025", "20250314", 45730, "14-Mar-25"],
)
def test_dates(cell):
    assert read_date(cell) == (datetime.date(2025, 3, 14).toordinal(),) * 2


def test_what_has_two_readings_is_asked_about(tmp_path):
    text = "date;price;units\n01/02/2025;2;1.234\n02/01/2025;3;17\n"
    with pytest.raises(InputError, match=r"row 2, `units`: '1.234' could be.*--decimal"):
        read(tmp_path, text).numbers("units")
    assert read(tmp_path, text, decimal="comma").numbers("units")[0] == 1234
    assert read(tmp_path, text, decimal="point").numbers("units")[0] == 1.234
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, text).days("date", None, lambda *_: True)
    first, second = read(tmp_path, text).days("date", "mdy", lambda *_: True)
    assert second - first == 30


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"price,units\n", "no rows under its header"),
        (b"\xd0\xcf\x11\xe0rest", "damaged or password-protected workbook"),
        (b"PK\x03\x04broken", "damaged archive or workbook"),
        (b"PAR1broken", "damaged Parquet"),
        (b'sku,price,units\n"a,1,2\nb,1,2\nc,1,2\n', "row 2 has a quotation mark"),
        (b"price,units\n1,25,3\n2,50,4\n", "more cells than the header"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_two_currencies_in_a_column_are_refused(tmp_path):
    with pytest.raises(InputError, match="mixes"):
        read(tmp_path, "price,units\n$2,1\n€2,1\n").numbers("price")


NAMES = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "007", "<b>", 'Crème, "fraîche"']


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_written_text_stays_text_and_reads_back(tmp_path, suffix):
    path = tmp_path / f"list{suffix}"
    write_table(path, ["product", "price"], [[name, -1.5] for name in NAMES])
    sheet = read_table(path, is_usual)
    assert list(sheet.labels("product")) == NAMES
    assert list(sheet.numbers("price")) == [-1.5] * len(NAMES)
    if suffix == ".xlsx":
        cells = openpyxl.load_workbook(path).active["A"][1:]
        assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]
    else:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        assert not any(line.lstrip('"').startswith(("=", "+", "-", "@")) for line in lines)


def test_an_input_is_never_the_output(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(InputError, match="would overwrite the input"):
        check_target(tmp_path / "." / "a.csv", [tmp_path / "a.csv"])


def test_a_catalogue_has_a_column_for_every_number_of_a_demand():
    keys = {key for kind in (*FORMS.values(), *DISTRIBUTIONS.values()) for key in sum(kind, ())}
    # A list does not fit in a cell, and comes from the problem file that a row names.
    assert keys - set(AGE_KEYS) == {"values", "probabilities"}
    for title in ("price_min_2", "Price 2 min (€)", "MIN PRICE AGE 2"):
        assert field_of(title) == Field("price_min", 2)
