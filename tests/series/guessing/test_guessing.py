from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from nightcast.errors import InputError
from nightcast.series import guess_layout, read_panel, scan_table
from nightcast.series.guessing import samples


def guessed(columns, **given):
    return guess_layout(pl.LazyFrame(columns), **given).layout.model_dump(exclude_defaults=True)


@pytest.mark.parametrize(
    ("name", "key", "rest"),
    [
        ("aus_retail", ("State", "Industry"), ("Month", "Turnover", "1mo", 12)),
        ("global_economy", ("Country",), ("Year", "GDP", "1", 1)),
        ("tourism", ("Region", "Purpose"), ("Quarter", "Trips", "1q", 4)),
        ("carparts", ("part",), ("month", "sold", "1mo", 12)),
        ("gafa_stock", ("Symbol",), ("Date", "Close", "bd", 5)),
        ("pedestrian", ("Sensor",), ("Date_Time", "Count", "1h", 24)),
        ("vic_elec", (), ("Time", "Demand", "30m", 48)),
    ],
)
def test_real_tables(shared, name, key, rest):
    guess = guess_layout(scan_table(str(shared / f"data/{name}.parquet")))
    assert guess.layout.key == key
    assert (guess.layout.index, guess.layout.response, guess.interval, guess.period) == rest
    assert not guess.doubts


def test_integer_keys_are_told_from_measures_and_changing_labels():
    table = pl.LazyFrame(
        {
            "branch": np.repeat([4, 7, 9], 12),
            "n": np.tile(range(12), 3),
            "weather": np.random.default_rng(0).choice(["wet", "dry"], 36),
            "staff": np.arange(36) % 5,
            "visits": np.arange(36) ** 2,
        }
    )
    guess = guess_layout(table, index="n", key=None)
    assert (guess.layout.key, guess.layout.response) == (("branch",), "visits")
    assert guess.other_responses == ("staff",)
    assert guess_layout(table, index="n", response="staff").layout.key == ("branch",)


def test_a_column_per_period():
    options = guessed({"shop": ["a", "b"], "2021": [1, 2], "2022": [3, 4], "2023": [5, 6]})
    assert options == {"key": ("shop",), "index": "time", "response": "value", "wide": "periods"}


def test_raw_events():
    seconds = np.random.default_rng(0).integers(0, 10**6, 60).tolist()
    times = [datetime(2023, 1, 1) + timedelta(seconds=offset) for offset in seconds]
    options = guessed(
        {"receipt": [f"r{n}" for n in seconds], "at": times, "town": ["a", "b"] * 30, "paid": 2.5}
    )
    assert (options["key"], options["interval"], options["aggregate"]) == (("town",), "1d", "sum")


def test_doubtful_choices_are_flagged():
    months = [f"01/{month:02}/{year}" for year in (2022, 2023) for month in range(1, 13)]
    guess = guess_layout(pl.LazyFrame({"when": months * 2, "y": 1.5}))
    assert (guess.layout.date_order, guess.layout.duplicates) == ("dmy", "mean")
    assert set(guess.doubts) == {"date_order", "duplicates"}


def test_packed_months():
    assert guessed({"ym": [202311, 202312, 202401], "y": [5, 9, 2]})["interval"] == "1mo"
    assert guessed({"date": [20230101, 20230401], "y": [5, 9]})["interval"] == "1q"
    assert guessed({"date": ["44927", "44934"], "y": [5, 9]})["interval"] == "1w"


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"a": ["x", "y"], "b": [1.5, 2]}, "index"), ({"year": [1, 2], "a": ["x", "y"]}, "response")],
)
def test_what_cannot_be_guessed_is_asked_for(columns, message):
    with pytest.raises(InputError, match=f"Name the {message}"):
        guessed(columns)


def test_a_time_in_two_columns_is_joined_unless_it_is_fiscal():
    table = pl.LazyFrame({"year": [2022] * 3 + [2023] * 3, "month": [1, 2, 3] * 2, "y": 1.5})
    guess = guess_layout(table)
    assert (guess.layout.index_parts, guess.layout.key) == (("year", "month"), ())
    assert "'fiscal_year'" in guess_layout(table.rename({"year": "fiscal_year"})).doubts["key"]


def test_months_as_headings_are_numbered_or_take_the_rows_year():
    months = {"Nov": [1, 2], "Dec": [3, 4], "Jan": [5, 6]}
    table = pl.LazyFrame({"sku": ["a", "b"], **months, "lead-time": [2, 3]})
    guess = guess_layout(table)
    assert (guess.layout.key, guess.period, list(guess.doubts)) == (("sku",), 12, ["index"])
    assert read_panel(table, guess.layout).values.tolist() == [1, 3, 5, 2, 4, 6]
    by_year = pl.LazyFrame({"Year": [2023, 2024], "Jan": [1, 2], "Feb": [3, 4], "Mar": [5, 6]})
    assert guess_layout(by_year).survey.last_time == date(2024, 3, 1)
    with pytest.raises(InputError, match="past December"):
        guessed({"Year": [2023, 2024], **months})


def test_a_price_is_no_key():
    rows = [(x, date(2024, m, 1), price, m) for x in "ab" for m in range(1, 9) for price in (7, 20)]
    table = pl.LazyFrame(rows[1:], ["product", "month", "Item Price", "units"], orient="row")
    assert guess_layout(table).layout.key == ("product",)
    assert "'tariff'" in guess_layout(table.rename({"Item Price": "tariff"})).doubts["key"]


@pytest.mark.parametrize("name", ["day", "week", "when"])
def test_day_numbers_in_a_csv_are_dates(name):
    days = [str(45931 + 7 * k) for k in range(9)]
    assert guess_layout(pl.LazyFrame({name: days, "y": 1.5}), index=name).interval == "1w"


def order_lines():
    """Sixteen lines an invoice, stamped to the minute. The last day ends at noon."""
    rng = np.random.default_rng(0)
    minutes = [1440 * day + x for day in range(40) for x in rng.integers(480, 1080, 10)]
    minutes = np.repeat([x for x in minutes if x < 1440 * 39 + 720] + [1440 * 39 + 481], 16)
    return pl.LazyFrame(
        {
            "invoice_no": minutes,
            "at": np.datetime64("2024-01-01", "us") + minutes.astype("m8[m]"),
            "item_id": rng.integers(0, 20, len(minutes)),
            "CustomerID": minutes % 97 + 12_000.0,
            "freight": minutes % 7 + 0.5,
            "quantity": rng.integers(1, 9, len(minutes)),
        }
    )


def test_order_lines_have_no_future_and_a_customer_is_no_regressor():
    stages = []
    guess = guess_layout(order_lines(), stages.append)
    assert (guess.layout.key, guess.layout.aggregate) == (("item_id",), "sum")
    assert "unfinished" in guess.survey.timeline.note
    assert guess.others.regressors == {"freight": 0}
    assert len(stages) == 3


def test_order_lines_on_a_grid_of_minutes_are_events():
    minutes = np.cumsum(np.tile([1, 1, 1, 2, 700], 40)).astype("m8[m]")
    options = guessed({"at": np.datetime64("2024-01-01", "us") + minutes, "quantity": 2.5})
    assert (options["interval"], options["aggregate"]) == ("1d", "sum")


def test_the_table_is_read_once_and_a_sample_has_whole_series(monkeypatch):
    reads = []
    table = order_lines().map_batches(lambda rows: reads.append(rows.height) or rows)
    facts = guess_layout(table).survey
    assert len(reads) == 1
    monkeypatch.setattr(samples, "_SAMPLE_ROWS", facts.rows.sum() // 4)
    sample = samples.of_series(table, facts).collect()
    assert sample.equals(order_lines().filter(pl.col("item_id") % 4 == 0).collect())
