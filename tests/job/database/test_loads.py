"""Publishing beside other jobs, readers, replicas and users."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager

import pytest
from adbc_driver_postgresql import dbapi

from job.support import Project, sales
from nightcast.errors import JobError
from nightcast.job.database import delivery, dialects, publishing
from postgres import PASSWORD

SHOWING = "SELECT run_id FROM nightcast_runs WHERE showing"
AS_EARLIER_RELEASES = [f"ALTER TABLE nightcast_runs DROP {name}" for name in ("output", "subject")]


def test_a_second_job_is_refused_until_the_tables_are_handed_over(project, database, tmp_path):
    project.run(database.setting)
    second = Project(tmp_path / "second")
    said = second.run(database.setting, "output.database_tables=['summary']", status=2).err
    assert str(project.out) in said and not second.latest.exists()
    assert database("SELECT count(*) FROM forecasts") == [(18,)]
    database(said.partition("run: ")[2])
    second.run(database.setting)
    assert database(SHOWING) == [(second.record()["run_id"],)]


def test_a_job_may_be_moved_or_lose_its_folder_but_not_be_copied(project, sqlite, tmp_path):
    project.run(sqlite.setting)
    copy = Project(shutil.copytree(project.folder, tmp_path / "copy", symlinks=True))
    assert "another job" in copy.run(sqlite.setting, status=2).err
    shutil.rmtree(project.folder)
    copy.run(sqlite.setting)
    shutil.rmtree(copy.out)
    copy.run(sqlite.setting)
    shutil.rmtree(copy.out)  # as another container would find that path
    assert "another job" in copy.run(sqlite.setting, "input.response=cost", status=2).err


def test_an_earlier_releases_tables_go_on(project, database):
    project.run(database.setting)
    database(*AS_EARLIER_RELEASES)
    shutil.rmtree(project.out)
    project.run(database.setting)
    [(subject,)] = database("SELECT subject FROM nightcast_runs WHERE showing")
    assert subject.startswith("units by store")


def test_a_name_is_not_cut_unless_it_always_was(project, postgresql):
    name = "é" * 32
    said = project.run(postgresql.setting, f"output.database_schema={name}", status=2).err
    assert "63 bytes" in said
    project.save(sales().rename({"store": name}))
    assert "63 bytes" in project.run(postgresql.setting, f"input.key=['{name}']", status=2).err
    assert not project.latest.exists()
    for key in (name[:31], name):
        project.save(sales().rename({"store": key}))
        project.run(postgresql.setting, f"input.key=['{key}']")
    assert postgresql(f"SELECT count({name[:31]}) FROM mable") == [(6,)]


@contextmanager
def long_reader(database):
    with dbapi.connect(database.url) as reader, reader.cursor() as cursor:
        cursor.execute("SET idle_in_transaction_session_timeout = '20s'")  # ends a load that waits
        cursor.execute("SELECT count(*) FROM forecasts")
        cursor.fetchall()
        yield reader


def test_a_new_column_gives_way_to_readers_and_tries_again(project, postgresql, monkeypatch):
    project.run(postgresql.setting)
    monkeypatch.setattr(dialects, "LOCK_MILLISECONDS", 20, raising=False)
    monkeypatch.setattr(publishing, "PAUSES", (2, 5), raising=False)
    seen, settings = [], (postgresql.setting, "forecast.levels=[99]")

    def look(*_):
        seen.append(postgresql("SET lock_timeout = 2000", "SELECT count(hi_80) FROM forecasts"))

    monkeypatch.setattr(publishing, "sleep", look, raising=False)
    with long_reader(postgresql) as reader:
        assert "pg_stat_activity" in project.run(*settings, status=1).err
        monkeypatch.setattr(publishing, "sleep", lambda _: reader.rollback())
        append = publishing._append
        monkeypatch.setattr(publishing, "_append", lambda *given: look() or append(*given))
        assert "Trying again" in project.run(*settings).err
    assert len(seen) > len(publishing.PAUSES) and all(rows == [(18,)] for rows in seen)
    assert postgresql("SELECT count(hi_99) FROM forecasts") == [(18,)]


@pytest.mark.parametrize("nights_before", [0, 1])
def test_a_replicated_database_takes_every_night(project, postgresql, nights_before):
    for _ in range(nights_before):
        project.run(postgresql.setting, "forecast.totals=3")
    postgresql("CREATE PUBLICATION everything FOR ALL TABLES")
    for _ in range(2 - nights_before):
        project.run(postgresql.setting)
    assert postgresql(SHOWING) == [(project.record()["run_id"],)]


@pytest.mark.parametrize("schema", [[], ["output.database_schema=mine"]])
def test_a_missing_right_is_named_before_fitting(project, postgresql, schema):
    user = f"user_{postgresql.name}"
    postgresql(
        f"CREATE USER {user} PASSWORD '{PASSWORD}'", "REVOKE CREATE ON SCHEMA public FROM PUBLIC"
    )
    setting = postgresql.setting.replace("//night:", f"//{user}:")
    said = project.run(setting, *schema, status=2).err
    assert "CREATE right" in said and not project.latest.exists()
    postgresql(said.partition("run: ")[2])
    project.run(setting, *schema)


@pytest.mark.parametrize("was_in_wal_mode", [False, True])
def test_sqlite_can_be_read_by_a_user_who_cannot_write_there(project, was_in_wal_mode):
    read = """
import os, sqlite3, sys
if os.geteuid() == 0:
    os.setuid(65534)
print(*sqlite3.connect(sys.argv[1]).execute("SELECT count(*) FROM forecasts").fetchone())
"""
    with tempfile.TemporaryDirectory() as folder:  # pytest's folders are closed to other users
        file = f"{folder}/dash.db"
        project.run(f"output.database=sqlite:///{file}")
        if was_in_wal_mode:
            with closing(sqlite3.connect(file)) as dashboard:
                dashboard.executescript("PRAGMA journal_mode = WAL; SELECT * FROM forecasts")
                project.run(f"output.database=sqlite:///{file}")  # too soon to change the mode
            project.run(f"output.database=sqlite:///{file}")
        os.chmod(file, 0o444)
        os.chmod(folder, 0o555)
        done = subprocess.run([sys.executable, "-c", read, file], capture_output=True, text=True)
    assert done.stdout == "18\n", done.stderr


def test_a_shared_sqlite_file_keeps_its_mode(project, sqlite):
    sqlite("PRAGMA journal_mode = WAL", "CREATE TABLE mine (x)")
    project.run(sqlite.setting)
    assert sqlite("PRAGMA journal_mode") == [("wal",)]


def test_a_job_may_change_its_input_or_its_folder_but_not_both(project, sqlite):
    shutil.copy(project.folder / "sales.parquet", project.folder / "south.parquet")
    for settings in (
        [],
        ["output.path=tuesday"],
        ["output.path=tuesday", "input.path=south.parquet"],
    ):
        project.run(sqlite.setting, *settings)
    shutil.rmtree(project.folder / "tuesday")  # as another container would find that path
    assert "another job" in project.run(sqlite.setting, "output.path=tuesday", status=2).err


def test_a_job_that_sums_the_same_input_to_another_interval_is_another(project, sqlite):
    project.run(sqlite.setting)
    yearly = "input.interval=1y", "input.aggregate=sum", "output.path=yearly"
    assert "another job" in project.run(sqlite.setting, *yearly, status=2).err


@pytest.mark.parametrize(
    "other", ["forecast.horizon=12", "models.mean={}", "hierarchy.structure=store"]
)
def test_a_job_that_asks_something_else_of_the_same_input_is_another(project, sqlite, other):
    project.run(sqlite.setting)
    assert "another job" in project.run(sqlite.setting, other, "output.path=other", status=2).err
    assert sqlite("SELECT count(*) FROM forecasts") == [(18,)]
    project.run(sqlite.setting, other)  # in its own folder, a job may change anything


def test_containers_that_share_a_path_differ_by_horizon(project, sqlite):
    project.run(sqlite.setting)
    shutil.rmtree(project.out)
    assert "another job" in project.run(sqlite.setting, "forecast.horizon=12", status=2).err
    project.run(sqlite.setting, "models.mean={}")


def test_a_subject_without_a_horizon_goes_on(project, sqlite):
    project.run(sqlite.setting)
    [(subject,)] = sqlite("SELECT subject FROM nightcast_runs")
    sqlite(f"UPDATE nightcast_runs SET subject = '{subject.partition(', horizon')[0]}'")
    project.run(sqlite.setting, "output.path=tuesday")
    assert sqlite("SELECT subject FROM nightcast_runs WHERE showing") == [(subject,)]


def test_a_retry_only_loads_though_a_series_was_late(project, sqlite, monkeypatch):
    def fail(*_):
        raise JobError("The database is down.")

    project.save(sales().head(-1))
    with monkeypatch.context() as patch:
        patch.setattr(delivery, "load_run", fail)
        project.run(sqlite.setting, status=1)
    assert project.record()["anomalies"]["late"] == 1
    project.run(sqlite.setting)
    assert sqlite(SHOWING) == [tuple(project.runs())]
