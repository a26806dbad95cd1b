"""Delta tables, and folders as Spark leaves them, on a disk and on S3."""

import sys
from datetime import datetime

import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from job.support import assert_same_tables, sales


@pytest.fixture(params=["disk", "s3"])
def placed(request, project):
    """From a local folder, the setting that reads it from a disk or from a bucket."""
    bucket = request.getfixturevalue("bucket") if request.param == "s3" else None

    def setting(folder, inside=""):
        for path in (project.folder / folder).rglob("*") if bucket else ():
            if path.is_file():
                bucket.put(path.relative_to(project.folder).as_posix(), path.read_bytes())
        return f"input.path={bucket.url + '/' if bucket else ''}{folder}{inside}"

    return setting


def write(project, name, content):
    path = project.folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content) if isinstance(content, str) else content.write_parquet(path)


def assert_reads_as(project, setting, rows):
    project.save(rows)
    project.run()
    expected = project.tables()
    project.run(setting)
    assert_same_tables(project.tables(), expected)


@pytest.mark.parametrize("partition_by", [None, "store"])
def test_a_delta_table_is_read_by_its_log(project, placed, partition_by):
    for rows, mode in (
        (sales(seed=1), "error"),
        (sales(5), "overwrite"),
        (sales().tail(36), "append"),
    ):
        write_deltalake(
            project.folder / "lake", rows.to_arrow(), mode=mode, partition_by=partition_by
        )
    DeltaTable(project.folder / "lake").delete("store = 's002'")
    assert_reads_as(project, placed("lake"), sales().remove(store="s002"))


@pytest.mark.parametrize("inside", ["", "/data/*.parquet", "/**/*.parquet", "/data/part.parquet"])
@pytest.mark.parametrize(
    ("kind", "mark"),
    [
        ("Delta", "_delta_log/0.json"),
        ("Iceberg", "metadata/v1.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
    ],
)
def test_a_lake_is_never_read_as_its_files(project, placed, kind, mark, inside, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    write(project, "lake/data/part.parquet", sales())
    write(project, f"lake/{mark}", "{}")
    assert kind in project.run(placed("lake", inside), status=2).err


@pytest.mark.parametrize("inside", ["", "/", "/**/*.parquet"])
def test_what_spark_leaves_beside_a_table_is_not_read(project, placed, inside):
    rows = sales().with_columns(pl.col("store").str.tail(3))
    for (store,), part in rows.group_by("store"):
        write(project, f"out.parquet/store={store}/part-0.snappy.parquet", part.drop("store"))
        write(project, f"out.parquet/_temporary/0/store={store}/part-0.parquet", part.drop("store"))
    for name in ("_SUCCESS", "_committed_1", "store=001/.part-0.snappy.parquet.crc"):
        write(project, f"out.parquet/{name}", '{"added": []}')
    assert_reads_as(project, placed("out.parquet", inside), rows)


@pytest.mark.parametrize(
    ("name", "first", "later"),
    [
        ("store", pl.Int32, pl.Int64),
        ("units", pl.Int32, pl.Float64),
        ("month", pl.Datetime("ns"), pl.Datetime("us")),
        ("store", pl.Categorical, pl.String),
        ("remark", None, pl.String),
    ],
)
def test_files_may_drift(project, placed, name, first, later):
    rows = sales().with_columns(
        pl.col("units").round(), store=pl.col("store").str.tail(1), remark=1
    )
    rows = rows.cast({name: later})
    write(
        project,
        "parts/0.parquet",
        rows[:100].cast({name: first}) if first else rows[:100].drop(name),
    )
    write(project, "parts/1.parquet", rows[100:])
    assert_reads_as(project, placed("parts"), rows)


@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "Y", "W", "W-WED", "D", "h"])
def test_a_pandas_period_is_its_start(project, frequency):
    periods = pd.period_range("2019-05-07", periods=31, freq=frequency)
    pd.DataFrame({"store": "a", "month": periods[:30], "units": range(30)}).to_parquet(
        project.folder / "sales.parquet"
    )
    project.run()
    assert project.table("forecasts")["month"].cast(pl.Datetime)[0] == periods[-1].start_time


@pytest.mark.parametrize(("legacy", "unit"), [(True, "us"), (False, "ns")])
def test_int96_is_microseconds_and_a_declared_unit_stays(project, placed, legacy, unit):
    (project.folder / "spark").mkdir()
    table = sales().cast({"month": pl.Datetime("ns")}).to_arrow()
    pq.write_table(
        table, project.folder / "spark/0.parquet", use_deprecated_int96_timestamps=legacy
    )
    project.run(placed("spark"))
    months = project.table("forecasts")["month"]
    assert (months.dtype, months[0]) == (pl.Datetime(unit), datetime(2021, 1, 1))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Москва"), ("gbk", "北京商店"), ("shift_jis", "東京みせ")]
)
def test_text_in_another_encoding_is_read_once_it_is_named(project, encoding, name):
    text = sales(1).with_columns(store=pl.lit(name)).write_csv()
    (project.folder / "sales.csv").write_bytes(text.encode(encoding))
    assert "input.encoding" in project.run("input.path=sales.csv", status=2).err
    project.run("input.path=sales.csv", f"input.encoding={encoding}")
    assert project.table("mable")["store"].item() == name


def test_a_sheets_error_cells_in_a_csv_are_missing_values(project):
    cells = sales(1)["units"].cast(pl.String).scatter([3, 4, 5], ["#DIV/0!", "#VALUE!", "#REF!"])
    write(project, "sales.csv", sales(1).with_columns(cells).write_csv())
    project.run("input.path=sales.csv")
    assert project.table("mable")["n_missing"].item() == 3


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    "pair", [("Victoria", "VICTORIA"), ("caf\u00e9", "cafe\u0301"), ("A1", "\uff21\uff11")]
)
def test_keys_that_differ_only_in_spelling_get_a_warning(project, command, pair):
    project.save(sales(3).with_columns(pl.col("store").replace(["s000", "s001"], pair)))
    result = project.run(command=command)
    assert "2 values of 'store' differ only in case" in result.out + result.err
