"""A workbook means what its sheet shows."""

from datetime import date, datetime

import numpy as np
import openpyxl
import polars as pl
import pytest

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel, scan_table
from nightcast.series.reading.sources import scan_sheet
from nightcast.series.reading.workbooks.older import read_older
from nightcast.series.sheets.cells import Sheet
from nightcast.series.tidying.overrides import read_overrides

LAYOUT = Layout(key=["store", "item"], index="day", response="units")
HEADER = ["store", "item", "start", "end", "value", "factor", "comment"]
MAY_4, MAY_5 = date(2026, 5, 4), date(2026, 5, 5)
DAYS = pl.date_range(date(2026, 4, 1), date(2026, 4, 30), eager=True)
SALES = pl.DataFrame({"store": "007", "item": "tea", "day": DAYS, "units": 10.0})


@pytest.fixture
def save(tmp_path):
    """Save sheets of rows. A pair is a cell's value and its format."""

    def save(merged=(), hidden=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for line, row in enumerate(rows, 1):
                for place, cell in enumerate(row, 1):
                    value, code = cell if isinstance(cell, tuple) else (cell, None)
                    written = sheet.cell(line, place, value)
                    written.number_format = code or written.number_format
            for cells in merged:
                sheet.merge_cells(cells)
        book.save(tmp_path / "book.xlsx")
        return str(tmp_path / "book.xlsx")

    return save


def overrides(path, sales=SALES):
    calendar = read_panel(sales, LAYOUT).calendar
    return read_overrides(scan_sheet(path, "overrides"), LAYOUT, calendar, range(10**7))[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["007", "#N/A", MAY_4, None, None, 0], r"Cell B2 .* holds #N/A"),
        (["007", "tea", MAY_4, "#VALUE!", 70], r"Cell D2 .* holds #VALUE!"),
        (["=Z1", "tea", MAY_4, None, None, 0], r"Cell A2 .* formula with no value"),
        (["007", "tea", MAY_4, None, None, (0.2, r"\+0%;\-0%")], r"'\+20%' is not"),
        (["007", "tea", MAY_4, None, (1.2, "0%")], "'120%' is not a number"),
    ],
)
def test_an_override_that_would_be_misread_is_refused(save, row, message):
    with pytest.raises(InputError, match=message):
        overrides(save(Plan=[HEADER, row]))


def test_an_error_is_refused_in_a_csv_too_but_not_in_a_comment(save, tmp_path):
    (tmp_path / "plan.csv").write_text("store;item;start;factor\n007;#NV;2026-05-04;0\n")
    with pytest.raises(InputError, match="Cell B2"):
        overrides(str(tmp_path / "plan.csv"))
    assert overrides(save(Plan=[HEADER, ["007", "tea", MAY_4, None, None, 2, "#N/A"]]))


def test_a_merged_cell_holds_for_its_rows_and_a_merged_title_is_no_header(save):
    rows = [["Week 19"], HEADER, [7, "tea", MAY_4, MAY_5, 9], [None, "milk", MAY_4, None, 8]]
    found = overrides(save(Plan=rows, merged=["A1:G1", "A3:A4", "D3:D4"]))
    assert [(x.line, x.labels["store"], x.last - x.first) for x in found] == [
        (3, "7", 1),
        (4, "7", 1),
    ]


def test_formats_and_mixed_columns_are_read_as_they_are_shown(save):
    rows = [
        [(7, "000"), "tea", (date(2026, 5, 1), r"mmm\-yy"), None, 123.456],
        [12, "tea", MAY_4, 46147, "1,5"],
        [12, "tea", MAY_4, MAY_5, None, (1.2, "0%")],
    ]
    found = overrides(save(Plan=[HEADER, *rows]))
    assert [(x.labels["store"], x.last - x.first + 1, x.value, x.factor) for x in found] == [
        ("007", 31, 123.456, None),
        ("12", 2, 1.5, None),
        ("12", 2, None, 1.2),
    ]


def test_an_end_with_no_clock_is_a_whole_day_beside_one_that_has_a_clock(save):
    hours = pl.datetime_range(datetime(2026, 5, 1), datetime(2026, 5, 2, 5), "1h", eager=True)
    morning = [datetime(2026, 5, 4, hour) for hour in (8, 12)]
    path = save(Plan=[HEADER, [7, "tea", MAY_4, MAY_5, 1], [7, "tea", *morning, 1]])
    assert [x.last - x.first + 1 for x in overrides(path, SALES.with_columns(day=hours))] == [48, 5]
    path = save(Plan=[HEADER, [7, "tea", datetime(2026, 5, 4), datetime(2026, 5, 5), 1]])
    assert [x.last - x.first + 1 for x in overrides(path, SALES.with_columns(day=hours))] == [48]


def test_only_the_sheet_that_is_meant_is_read(save):
    old = [HEADER, ["007", "tea", MAY_4, None, None, 3]]
    assert overrides(save(Archive=old, Overrides=[HEADER])) == []
    assert overrides(save(Plan=[HEADER], Old=old, hidden=["Old"])) == []
    path = save(Plan=old, Lists=[["a", "b"], [1, 2]], hidden=["Lists"])
    assert len(overrides(path)) == 1
    assert scan_table(f"{path}#Lists").collect().rows() == [(1, 2)]
    with pytest.raises(InputError, match="several sheets"):
        overrides(save(Plan=[HEADER], Archive=old))


def test_events_follow_formats_and_merges(save):
    header, month = ["name", "start", "end", "store"], (date(2026, 4, 1), "mmm-yy")
    path = save(Events=[header, ["fair", month, None, (7, "000")]])
    for sales in (SALES, SALES.with_columns(store=7)):
        panel = read_panel(sales, LAYOUT, ("fair",), events=scan_sheet(path, "events"))
        assert panel.regressors["fair"].sum() == 30
    rows = [header, ["fair", DAYS[0], 46114], [None, DAYS[9], 46122]]
    events = scan_sheet(save(Events=rows, merged=["A2:A3"]), "events")
    assert read_panel(SALES, LAYOUT, ("fair",), events=events).regressors["fair"].sum() == 3


def test_predecessors_and_stock_follow_formats_and_refuse_errors(save):
    def lent(factor):
        path = save(New=[["store", "like_store", "factor"], [(99, "000"), (7, "000"), factor]])
        sales = pl.concat([SALES, SALES[-1].with_columns(store=pl.lit("099"))])
        return read_panel(sales, LAYOUT, predecessors=scan_sheet(path, "predecessors")).values[30]

    assert lent((0.6, "0%")) == 6
    with pytest.raises(InputError, match="Cell C2"):
        lent("#DIV/0!")
    table = scan_sheet(save(Stock=[["item", "on_hand"], ["#REF!", 4]]), "stock table")
    with pytest.raises(InputError, match="Cell A2"):
        Sheet.beside(read_panel(SALES, LAYOUT), table, "stock table").find_key("item")


def test_the_data_keep_their_values_whatever_the_format(save):
    rows = [
        ["store", "item", "day", "units", "check"],
        [(7, "000"), "tea", (DAYS[0], "mmm-yy"), (1.234, "0%"), "=D2"],
        [None, "tea", (DAYS[1], "mmm-yy"), "#DIV/0!", "=D3"],
        [None, "tea", (DAYS[2], "mmm-yy"), 987, "=D4"],
    ]
    table = scan_table(save(Sales=rows, merged=["A2:A4"]))
    panel = read_panel(table, LAYOUT)
    assert panel.keys.rows() == [("007", "tea")]
    np.testing.assert_array_equal(panel.values, [1.234, np.nan, 987])
    with pytest.raises(InputError, match="Cell E2"):
        read_panel(table, LAYOUT, ("check",))


def test_the_reader_of_older_formats_skips_hidden_sheets(save, tmp_path):
    save(New=[["a", "b"], [1, 2]], Old=[["a", "b"], [3, 4]], hidden=["Old"])
    assert read_older(tmp_path / "book.xlsx", None, None).collect().rows() == [(1, 2)]
