from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel


@pytest.mark.parametrize(
    ("texts", "time"),
    [
        ("2023-01|2023/1|2023 Jan|JANUARY 2023|Jan-23|01/2023|2023M01|2023.01", date(2023, 1, 1)),
        ("2023 Q2|2023q2|2023-Q2|Q2 2023", date(2023, 4, 1)),
        ("2023-W05|2023 W5|2023-W05-1", date(2023, 1, 30)),
        ("31/01/2023|1/31/2023|31.01.2023|20230131|31-Jan-23|31JAN2023", date(2023, 1, 31)),
        ("Jan 31, 2023|Tuesday, 31st January 2023| 2023-01-31 00:00:00", date(2023, 1, 31)),
        ("2023-01-31T00:00:00+01:00|1/31/2023 12:00 AM", date(2023, 1, 31)),
        ("2023-01-31 14:30|31/01/2023 2:30:00 PM", datetime(2023, 1, 31, 14, 30)),
        ("2023-01-31T14:30:00.25", datetime(2023, 1, 31, 14, 30, 0, 250_000)),
        ("2023-01-31T14:30Z|2023-01-31 11:00-03:30", datetime(2023, 1, 31, 14, 30, tzinfo=UTC)),
        ("2023|2023.0", 2023),
    ],
)
def test_times_as_text(read, texts, time):
    for text in texts.split("|"):
        assert read([text]).times([0], [0]).to_list() == [time], text


def test_swappable_days_and_months_need_an_order(read):
    texts = ["01/01/2023", "01/02/2023", "01/03/2023"]
    with pytest.raises(InputError, match=r"'01/02/2023'.*date_order"):
        read(texts)
    assert read(texts, date_order="dmy").calendar.interval == "1mo"
    assert read(texts, date_order="mdy").calendar.interval == "1d"


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2023-01-31", "2023-02-30"], "2023-02-30"),
        (["2022", "2023", "Total"], "Total"),
        (["13/01/2023", "01/14/2023"], "01/14/2023"),
        (["2023-W52", "2023-W53"], "2023-W53"),
        (["2023-01-01 25:00"], "25:00"),
        (["2023-01-01 01:00Z", "2023-01-01 02:00"], "no UTC offset"),
        ([2023.0, 2023.5], "2023.5"),
        ([True, False], "Boolean"),
        ([1, None], "has a value but no 't'"),
        ([202311, 202312, 202401], 'interval = "1mo"'),
    ],
)
def test_bad_times_are_named(read, times, message):
    with pytest.raises(InputError, match=message):
        read(times)


@pytest.mark.parametrize(
    ("numbers", "interval", "following"),
    [
        ([202312, 202401], "1mo", date(2024, 2, 1)),
        ([202352, 202401], "1w", date(2024, 1, 8)),
        ([20231231, 20240101], "1d", date(2024, 1, 2)),
        ([44927, 44958], "1mo", date(2023, 3, 1)),
        ([202312, 202313], 1, 202314),
    ],
)
def test_dates_packed_into_integers(read, ahead, numbers, interval, following):
    assert ahead(read(numbers, interval=interval), 1) == [following]


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (pl.Series([1, 2], dtype=pl.UInt8), [1, 2]),
        ([Decimal("1.25"), Decimal("2.50")], [1.25, 2.5]),
        (["1,5", "1.234,5", "NA", "-", "1 234"], [1.5, 1234.5, np.nan, np.nan, 1234]),
        (["$1,234.50", "(2)", "3-", "\u22124", "1e3", ".5"], [1234.5, -2, -3, -4, 1000, 0.5]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["6779547060.561772", "TRUE"], [6779547060.561772, 1]),
    ],
)
def test_numbers(read, written, values):
    assert_array_equal(read(range(len(written)), written).values, values)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["1,234", "2,345"], "decimal_mark"),
        (["987", "1.234"], "decimal_mark"),
        (["1,5", "2.5"], "same decimal mark"),
        (["1", "12 kg"], "'12 kg'"),
        ([date(2023, 1, 1)] * 2, "not numbers"),
    ],
)
def test_bad_numbers_are_named(read, written, message):
    with pytest.raises(InputError, match=message):
        read([1, 2], written)


def test_the_decimal_mark_can_be_given(read):
    assert read([1], ["1,234"], decimal_mark=",").values.tolist() == [1.234]
    assert read([1], ["1,234"], decimal_mark=".").values.tolist() == [1234]


@pytest.mark.parametrize(
    "keys",
    [
        pl.Series(["b", None, "a"]),
        pl.Series(["b", None, "a"], dtype=pl.Categorical),
        pl.Series(["a", None, "b"], dtype=pl.Enum(["b", "a"])),
        pl.Series([2, None, 1], dtype=pl.UInt8),
        pl.Series([True, None, False]),
        pl.Series([float("nan"), None, 0.5]),
        pl.Series([date(2021, 1, 1), None, date(2020, 1, 1)]),
        pl.Series([b"b", None, b"a"]),
    ],
)
def test_any_key_type_with_nulls_last(read, keys):
    panel = read([1, 1, 1, 2, 2, 2], k=pl.concat([keys, keys]))
    assert panel.keys["k"].equals(keys[[2, 0, 1]], check_dtypes=True)
    assert panel.values.tolist() == [3, 6, 1, 4, 2, 5]


@pytest.mark.parametrize(
    "names", [("*", "^t$", "a.b"), ("len", "later", "^.*$"), ("é\n", '"', " ")]
)
def test_any_column_names(names):
    key, index, response = names
    frame = pl.DataFrame({key: [1, 1, 2], index: ["2020", "2021", "2021"], response: list("456")})
    panel = read_panel(frame, Layout(key=key, index=index, response=response, duplicates="last"))
    assert panel.take([1, 0]).values.tolist() == [6, 4, 5]
    assert panel.to_frame().columns[0] == key


def test_names_match_loosely_and_keep_the_layouts_spelling():
    frame = pl.DataFrame({" STORE ": ["a"], "Month": [1], "units  sold": [2]})
    panel = read_panel(frame, Layout(key="store", index="month", response="Units Sold"))
    assert (panel.keys.columns, panel.index) == (["store"], "month")
    with pytest.raises(InputError, match=r"no column 'Mnth' for index\. Did you mean 'Month'"):
        read_panel(frame, Layout(index="Mnth", response="units sold"))
    with pytest.raises(InputError, match="as key and as index"):
        read_panel(frame, Layout(key="month", index="Month", response="units sold"))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(
            {"y": [1, 2]}, index=pd.period_range("2023-01", periods=2, freq="M", name="t")
        ),
        pd.DataFrame({"t": ["2023-01", "2023-02"], "k": 0, "y": [1, 2]}).set_index(["k", "t"]),
        pd.Series([1, 2], index=pd.Index(["2023-01", "2023-02"], name="t"), name="y"),
        pa.table({"t": ["2023-01", "2023-02"], "y": [1, 2]}),
        pl.LazyFrame({"t": ["2023-01", "2023-02"], "y": [1, 2]}),
    ],
)
def test_frames_of_other_libraries(frame, ahead):
    panel = read_panel(frame, Layout(index="t", response="y"))
    assert (panel.values.tolist(), ahead(panel, 1)) == ([1, 2], [date(2023, 3, 1)])


@pytest.mark.parametrize("frame", ["sales.csv", pd.DataFrame({"t": [1, 2], "y": [1, "a"]})])
def test_other_things_are_refused(frame):
    with pytest.raises(InputError):
        read_panel(frame, Layout(index="t", response="y"))


@pytest.mark.parametrize(
    "options", [{"interval": "monthly"}, {"interval": 0}, {"period": 10**6}, {"aggregate": "sum"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Layout(index="t", response="y", **options)


@given(st.lists(st.text("0123456789-/.,: QW", max_size=12), min_size=1, max_size=3))
def test_any_text_is_read_or_refused(read, texts):
    for times, values in ((texts, None), (range(len(texts)), texts)):
        try:
            assert read(times, values).count == 1
        except InputError:
            continue
