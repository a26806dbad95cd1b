import gzip
import subprocess
import sys
from datetime import date

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel, read_text, scan_table

LAYOUT = Layout(key="shop", index="month", response="units")
CSV = "shop,month,units\n007,2023-01,1.5\n007,2023-02,2\nCafé,2023-01,3\nNA,2023-02,1234.25\n"
SALES = pl.DataFrame(
    {
        "shop": ["007", "007", "Café", "NA"],
        "month": [date(2023, month, 1) for month in (1, 2, 1, 2)],
        "units": [1.5, 2, 3, 1234.25],
    }
)
SAVED = {
    "plain": CSV.encode(),
    "marked": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CSV.encode("utf-16-be"),
    "windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n").encode(),
    "old mac": CSV.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "decimal commas": CSV.replace(",", ";").replace(".", ",").encode(),
    "declared separator": ("sep=;\n" + CSV.replace(",", ";")).encode(),
    "empty rows": ("\n" + CSV.replace("\n", "\n\n,,\n")).encode(),
    "title": ("Sales, by shop, 2023\nDraft,,\n\n" + CSV).encode(),
    "loose header": CSV.replace("shop,month", " SHOP , Month").encode(),
    "spaces": CSV.replace(",", " , ").encode(),
    "quoted": "\n".join(f'"{line}"'.replace(",", '","') for line in CSV.split()).encode(),
    "trailing commas": CSV.replace("\n", ",\n").replace("units,", "units").encode(),
}


def load(path, layout=LAYOUT):
    return read_panel(scan_table(str(path)), layout)


def assert_is_sales(path):
    assert load(path).to_frame().equals(read_panel(SALES, LAYOUT).to_frame())


@pytest.mark.parametrize("way", SAVED)
def test_text_as_people_save_it(tmp_path, way):
    (tmp_path / "sales [1].csv").write_bytes(SAVED[way])
    assert_is_sales(tmp_path / "sales [1].csv")


@pytest.mark.parametrize("kind", ["parquet", "ipc", "ipc_stream", "excel"])
def test_formats_are_known_by_their_content(tmp_path, kind):
    with (tmp_path / "sales").open("wb") as file:
        getattr(SALES, f"write_{kind}")(file)
    assert_is_sales(tmp_path / "sales")


@pytest.mark.parametrize("kind", ["parquet", "ipc", "csv"])
def test_hive_folders_and_globs(tmp_path, kind):
    for (shop,), rows in SALES.partition_by("shop", as_dict=True, include_key=False).items():
        folder = tmp_path / "year=2023" / f"shop={shop}"
        folder.mkdir(parents=True)
        getattr(rows, f"write_{kind}")(folder / f"part.{kind}")
    (tmp_path / "_SUCCESS").touch()
    assert_is_sales(tmp_path)
    assert_is_sales(tmp_path / f"**/*.{kind}")
    assert load(tmp_path / "*/shop=0*").keys["shop"].to_list() == ["007"]


def test_a_hive_folder_that_polars_wrote(tmp_path):
    sales = SALES.with_columns(shop=pl.Series(["a/b", "a/b", "é =", None]))
    sales.write_parquet(tmp_path / "sales", partition_by=["shop", "month"])
    assert load(tmp_path / "sales").to_frame().equals(read_panel(sales, LAYOUT).to_frame())


def test_files_of_different_columns_are_refused(tmp_path):
    for kind in ("csv", "parquet"):
        getattr(SALES[:2], f"write_{kind}")(tmp_path / f"a.{kind}")
        getattr(SALES[2:].rename({"units": "sold"}), f"write_{kind}")(tmp_path / f"b.{kind}")
        with pytest.raises(InputError, match="same columns"):
            load(tmp_path / f"*.{kind}")
    with pytest.raises(InputError, match="mixes formats"):
        load(tmp_path)


def test_sheets_with_titles(tmp_path):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        for name, rows in (("Old", SALES[:2]), ("New", SALES)):
            rows.write_excel(book, name, position="B5")
            book.get_worksheet_by_name(name).write("A2", "Sales")
    assert_is_sales(f"{path}#New")
    with pytest.raises(InputError, match=r"book\.xlsx#Old"):
        load(path)
    with pytest.raises(InputError, match="Did you mean 'New'"):
        load(f"{path}#new")


def test_a_point_in_a_semicolon_file_may_mark_thousands(tmp_path):
    path = tmp_path / "sales.csv"
    path.write_text("shop;month;units\na;2023-01;1.234\n")
    with pytest.raises(InputError, match="decimal_mark"):
        load(path)
    path.write_text("shop;month;units\na;2023-01;1,234\n")
    assert load(path).values.tolist() == [1.234]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", b"shop,month,units\n", "no rows"),
        ("a.csv", b"shop,month,units\na,2023-01,1,5\na,2023-02,2,5\n", "more cells"),
        ("a.csv", CSV.encode() + b"a,2023-01,1,5\n", "more cells"),
        ("a.csv", b"shop,month,units,units\na,2023-01,1,5\n", "2 columns called 'units'"),
        ("a.csv", CSV.replace("Café", "Москва").encode("cp1251"), "line 4. Save it as UTF-8"),
        ("a.csv", CSV.encode() + "é,2023-01,1".encode("cp1252"), "mixes encodings"),
        ("a.csv.gz", SAVED["gzip"][:-9], "Cannot read"),
        ("a.parquet", CSV.encode(), "not a valid Parquet"),
        ("a.parquet", b"PAR1" + bytes(99), "Cannot read"),
    ],
)
def test_broken_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)


def test_a_missing_file(tmp_path):
    for read in (load, read_text):
        with pytest.raises(InputError, match=r"nowhere\.csv"):
            read(tmp_path / "nowhere.csv")


@pytest.mark.parametrize(
    "start", [b"", b"PAR1", b"ARROW1", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe"]
)
@given(noise=st.binary(max_size=300))
def test_random_bytes_are_refused(tmp_path_factory, start, noise):
    path = tmp_path_factory.getbasetemp() / "noise"
    path.write_bytes(start + noise)
    with pytest.raises(InputError):
        load(path)


def test_importing_is_cheap():
    code = "import sys, nightcast.series; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "pyarrow", "numba", "fastexcel"}.intersection(loaded)


def test_an_unknown_encoding_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("t,y\n1,2\n")
    with pytest.raises(InputError, match="'nope' is not known"):
        scan_table(str(tmp_path / "a.csv"), encoding="nope")
