"""Reading from PostgreSQL and SQLite, and publishing to them."""

import os
import re
import subprocess
import sys
import time
import uuid
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from job.support import assert_same_tables, kill_beside_a_reader, nightcast, sales, start_forked
from nightcast.job.execution.chunk_task import ChunkTask
from postgres import PASSWORD

SHOWING = "SELECT run_id FROM nightcast_runs WHERE showing"


def fill(database, rows):
    values = ", ".join(f"('{store}', '{month}', {units})" for store, month, units in rows.rows())
    database(
        "CREATE TABLE sales (store text, month date, units numeric)",
        f"INSERT INTO sales VALUES {values}",
    )


def test_views_follow_each_night_and_its_changes_of_options(project, database):
    project.run(database.setting, "forecast.totals=3")
    database("CREATE VIEW board AS SELECT store, mean, hi_80 FROM forecasts WHERE h = 1")
    project.save(sales(7))
    project.run(database.setting, "forecast.levels=[80, 99]")
    expected = project.table("forecasts").filter(h=1).select("store", "mean", "hi_80").rows()
    assert database("SELECT * FROM board ORDER BY store") == expected
    assert database("SELECT count(hi_99), count(hi_95) FROM forecasts") == [(21, 0)]
    assert database("SELECT count(*) FROM totals") == [(0,)]
    assert str(database("SELECT min(month) FROM forecasts")[0][0]) == "2021-01-01"
    assert database(SHOWING) == [(project.record()["run_id"],)]

    project.run(database.setting, "gates.max_mase=0", status=3)
    assert database(SHOWING) == [(project.record()["run_id"],)]


def test_a_schema_and_tables_can_be_chosen_and_grants_survive(project, postgresql):
    settings = (
        postgresql.setting,
        "output.database_schema=Night 1",
        "output.database_tables=['mable']",
    )
    project.run(*settings)
    postgresql('GRANT SELECT ON "Night 1".mable TO PUBLIC')
    project.run(*settings)
    assert postgresql("SELECT has_table_privilege('public', '\"Night 1\".mable', 'SELECT')") == [
        (True,)
    ]
    names = "SELECT tablename::text FROM pg_tables WHERE schemaname = 'Night 1' ORDER BY 1"
    assert postgresql(names) == [("mable",), ("nightcast_runs",)]


@pytest.mark.parametrize("name", ["forecasts", "backtest"])
def test_a_table_that_nightcast_did_not_make_is_left_alone(project, database, name):
    database(f"CREATE TABLE {name} (mine text)", f"INSERT INTO {name} VALUES ('kept')")
    assert "did not make" in project.run(database.setting, status=2).err
    assert database(f"SELECT * FROM {name}") == [("kept",)]


def test_names_and_keys_stay_text_whatever_they_hold(project, database):
    name, value = "a\"b'; DROP TABLE mable; --%s?", "x'); DELETE FROM mable; --\\"
    project.save(sales(1).with_columns(store=pl.lit(value)).rename({"store": name}))
    project.config.write_text(project.config.read_text().replace('"store"', f"'''{name} '''"))
    project.run(database.setting)
    assert database("SELECT * FROM mable")[0][0] == value


def test_binary_keys_are_written_as_postgresql_writes_them(project, database):
    name, rows = uuid.UUID("00c0ffee-1234-4abc-8def-0123456789ab"), sales(1).to_arrow()
    rows = rows.set_column(0, "store", pa.array([name.bytes] * len(rows), pa.uuid()))
    rows = rows.append_column("code", pa.array([b"\x00\xff"] * len(rows)))
    rows = rows.append_column("none", pa.array([None] * len(rows), pa.binary()))
    pq.write_table(rows, project.folder / "sales.parquet", store_schema=False)
    project.run(database.setting, "input.key=['store', 'code', 'none']")
    found = database('SELECT DISTINCT store, code, "none" FROM forecasts')
    assert found == [(str(name), r"\x00ff", None)]


def test_a_key_may_change_its_type(project, database):
    project.run(database.setting)
    project.save(sales().with_columns(pl.col("store").str.tail(1).cast(pl.UInt8)))
    project.run(database.setting)
    assert database("SELECT max(store) FROM forecasts") == [(5,)]


def test_a_retry_loads_the_run_without_fitting_again(project, postgresql, postgres, monkeypatch):
    postgres.stop()
    try:
        complaint = project.run(postgresql.setting, "run.mode=update", status=1).err
    finally:
        postgres.start()
    published = project.record()["run_id"]
    monkeypatch.setattr(ChunkTask, "__call__", lambda *_: pytest.fail("it fitted again"))
    project.run(postgresql.setting, "run.mode=update")
    assert (postgresql(SHOWING), project.runs()) == ([(published,)], [published])
    assert PASSWORD not in complaint


def test_a_query_gives_the_tables_that_its_rows_do(project, database, monkeypatch):
    monkeypatch.setattr("nightcast.job.database.query.BATCH_ROWS", 50)
    rows = sales().with_columns(
        units=pl.when(pl.col("store") == "s000").then(pl.col("units").round()).otherwise("units")
    )
    fill(database, rows)
    project.save(rows)
    project.run()
    expected = project.tables()
    project.run(f"input.path={database.url}", "input.query=SELECT * FROM sales;")
    assert_same_tables(project.tables(), expected)
    for query in ("SELECT * FROM absent", "DELETE FROM sales", "SELECT * FROM sales WHERE 1 = 0"):
        project.run(f"input.path={database.url}", f"input.query={query}", status=2)
    assert database("SELECT count(*) FROM sales") == [(rows.height,)]


def test_a_password_is_shown_nowhere_and_may_come_from_the_environment(
    project, postgresql, monkeypatch
):
    fill(postgresql, sales())
    settings = f"input.path={postgresql.url}", "input.query=SELECT * FROM sales", postgresql.setting
    said = [project.run(*settings, "output.report=true")]
    said.append(nightcast("init", postgresql.url, "--query", "SELECT * FROM sales"))
    for wrong in (f"{PASSWORD}@x/%z", f"{PASSWORD}!"):
        said.append(project.run(*(each.replace(PASSWORD, wrong) for each in settings), status=2))
    written = b"".join(content for content in project.snapshot().values() if content)
    assert PASSWORD not in "".join(each.out + each.err for each in said) + written.decode("latin-1")
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    project.run(*(each.replace(f":{PASSWORD}", "") for each in settings))


def test_a_reader_sees_whole_runs_through_any_kill(project, postgresql):
    for stores in (12, 13):
        project.save(sales(stores), f"{stores}.parquet")
        process, started = (
            start_forked(project, postgresql.setting, f"input.path={stores}.parquet"),
            time.monotonic(),
        )
        process.join()
        seconds = time.monotonic() - started

    def read():
        [(series, *counts)] = postgresql(
            "SELECT series, (SELECT count(*) FROM mable), (SELECT count(*) / 3 FROM forecasts), "
            "(SELECT count(*) / 36 FROM fitted) FROM nightcast_runs WHERE showing"
        )
        assert counts == [series] * 3
        return series

    # The load comes last, so the kills come late.
    kill_beside_a_reader(
        project, [postgresql.setting], read, kills=20, earliest=0.5, seconds=seconds, pause=0.02
    )


def test_the_manual_goes_from_a_table_to_a_dashboards_query(postgresql, postgres, tmp_path):
    page = (Path(__file__).parents[3] / "docs/databases.md").read_text()
    first = dict(reversed(re.findall(r"^```(\w+)\n(.*?)^```", page, re.S | re.M)))
    statements = re.findall(r"^```sql\n(.*?)^```", page, re.S | re.M)
    postgresql(*filter(str.strip, statements[0].split(";")))
    url = postgresql.url.replace(f":{PASSWORD}", "")
    (tmp_path / "sales.toml").write_text(
        first["toml"].replace("postgresql://forecast@db/shop", url)
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = first["sh"].replace("your-password", PASSWORD)
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    rows = postgresql(*filter(str.strip, statements[1].split(";")))
    assert [row[0] for row in rows] == ["north", "south"]
    assert all(low < mean < high for *_, mean, low, high in rows)


@pytest.mark.parametrize(
    "form", ["me@corp:{secret}@{server}", "{server}?password=x@{secret}", "{server}?user=me@corp"]
)
def test_a_stray_at_sign_is_refused_before_any_connection(project, monkeypatch, form):
    monkeypatch.setattr("nightcast.job.database.connection._for_libpq", pytest.fail)
    url = "postgresql://" + form.format(secret=PASSWORD, server="127.0.0.1:1/db")
    for said in (
        project.run(f"output.database={url}", status=2),
        nightcast("init", url, "--query", "SELECT 1"),
    ):
        assert "%40" in said.err
        assert PASSWORD not in said.err


def test_init_leaves_out_a_password_given_as_a_parameter(postgresql):
    fill(postgresql, sales())
    url = postgresql.url.replace(f":{PASSWORD}", "")
    said = nightcast("init", f"{url}?password={PASSWORD}", "--query", "SELECT * FROM sales")
    assert f'path = "{url}"' in said.out


def test_money_is_not_read_as_cents(project, postgresql):
    fill(postgresql, sales())
    query = "input.query=SELECT store, month, units::money FROM sales"
    assert '"units"::numeric' in project.run(f"input.path={postgresql.url}", query, status=2).err


@pytest.mark.parametrize(
    ("file", "complaint"), [("absent/dash.db", "no folder"), ("sales.parquet", "not a database")]
)
def test_a_wrong_sqlite_path_is_refused_before_fitting(project, file, complaint):
    assert complaint in project.run(f"output.database=sqlite:///{file}", status=2).err
    assert not project.latest.exists()


def test_a_key_may_change_its_case(project, database):
    project.run(database.setting)
    project.run(database.setting, "input.key=['Store']")
    assert database('SELECT max("Store") FROM forecasts') == [("s005",)]


def test_a_night_that_is_held_still_loads_the_run_that_is_owed(project, postgresql, postgres):
    postgres.stop()
    try:
        project.run(postgresql.setting, status=1)
        project.run(postgresql.setting, "forecast.horizon=2", "gates.max_mase=0", status=3)
    finally:
        postgres.start()
    project.run(postgresql.setting, "forecast.horizon=2", "gates.max_mase=0", status=3)
    assert postgresql(SHOWING) == [(project.record()["run_id"],)]


def test_a_query_that_goes_wrong_among_its_rows_is_refused(project, postgresql):
    rows = "generate_series(1, 300000) month"
    query = f"SELECT 's' AS store, month, 1 / (month - 300000) AS units FROM {rows}"
    said = project.run(f"input.path={postgresql.url}", f"input.query={query}", status=2).err
    assert "division by zero" in said


def test_an_owed_run_that_is_damaged_does_not_change_a_held_nights_status(project, sqlite):
    project.run(sqlite.setting)
    (project.out / ".nightcast/unloaded.json").write_text(f'["{project.record()["run_id"]}", ""]')
    (project.latest / "fitted.parquet").write_bytes(b"not a table")
    assert "still lacks" in project.run(sqlite.setting, "gates.max_mase=0", status=3).err
