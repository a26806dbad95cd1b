"""Delta tables, and folders as Spark leaves them, on a disk and on S3."""

import json
import sys
from datetime import datetime

import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import nightcast as nc
from job.staging.delta_logs import write_table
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


@pytest.mark.parametrize(
    ("folder", "options"),
    [("my café #1", {}), ("lake", {"file": "a é#%/0.parquet"}), ("lake", {"mapped": True})],
)
def test_deleted_rows_stay_deleted_whatever_the_names(project, placed, folder, options):
    write_table(project.folder / folder, sales(), deleted=range(36), **options)
    assert_reads_as(project, placed(folder), sales().remove(store="s000"))


def test_a_delta_tables_partitions_may_have_any_name(project, placed):
    rows = sales(2).with_columns(pl.col("store") + " é")
    write_deltalake(project.folder / "my lake", rows.to_arrow(), partition_by="store")
    assert_reads_as(project, placed("my lake"), rows)


def test_a_streaming_sink_is_read_by_its_log(project, placed):
    def log(name, *parts):
        paths = (f"dbfs:/mnt/sink/year=1/part%20{part}.parquet" for part in parts)
        entries = (json.dumps({"path": path, "action": "add"}) for path in paths)
        write(project, f"sink/_spark_metadata/{name}", "\n".join(["v1", *entries]))

    for part, rows in enumerate(sales().partition_by("store")):
        write(project, f"sink/year=1/part {part}.parquet", rows)
    log("8", 0, 3)  # part 3 has since expired
    log("9.compact", 0, 1)
    log("10", 2)
    log(".11.tmp", 4)
    assert_reads_as(project, placed("sink", "/year=1/*.parquet"), sales(3))
    log("12", 5)
    assert "_spark_metadata/11" in project.run(placed("sink"), status=2).err


def test_a_databricks_folder_is_read_by_its_markers(project, placed):
    names = [f"part-00000-tid-{number}-ab12-1-c000.snappy.parquet" for number in (1, 2, 3, 4, 3, 5)]
    names[4] = names[4].replace("-1-", "-2-")  # a task's lost attempt
    for name, rows in zip(names, sales().partition_by("store"), strict=True):
        write(project, f"table/{name}", rows)
    for number in (2, 3, 4):  # 4 never ended, and the markers of 1 and 5 were vacuumed
        write(project, f"table/_started_{number}", "")
    write(project, "table/_committed_2", json.dumps({"added": names[1:2], "removed": []}))
    write(project, "table/_committed_3", json.dumps({"added": names[2:3], "removed": names[:2]}))
    assert_reads_as(
        project, placed("table"), sales().filter(pl.col("store").is_in(["s002", "s005"]))
    )
    assert "counts no file" in project.run(placed("table", f"/{names[3]}"), status=2).err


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
    assert project.table("forecasts")["month"].dtype == pl.Datetime("us")
    months = nc.load(project.out).forecast()["month"]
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


def test_a_column_may_have_a_name_that_looks_internal(project):
    keys = ["__series", "__chunk", "__row", "__rows", "__match_0", "__file_order", "__time"]
    rows = sales().rename({"month": "__tick", "units": "__start"})
    project.save(rows.with_columns(pl.col("store").alias(name) for name in keys))
    for _ in range(2):
        project.run(f"input.key={keys}", "input.index=__tick", "input.response=__start")
    assert project.table("forecasts").select(keys).unique().shape == (6, len(keys))
