import json
import os
import pty
import subprocess
from contextlib import suppress
from datetime import date

import duckdb
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nightcast as package
from job.support import NIGHTCAST, assert_same_tables, nightcast, sales
from nightcast.job.staging import spill

ARIMA = "models.arima.kind=arima"


def test_publishes_forecasts_and_says_how_it_went(project):
    result = project.run()
    forecasts = project.table("forecasts").filter(store="s002")
    assert forecasts["month"].to_list() == [date(2021, month, 1) for month in (1, 2, 3)]
    assert forecasts["mean"].to_list() == [sales().filter(store="s002")["units"][-1]] * 3
    mase = project.table("accuracy").filter(type="test")["mase"].mean()
    assert "6 series: 6 ok, 0 fallback, 0 failed" in result.out
    assert f"{mase:.3f}" in result.out
    assert f"Published to {project.latest}" in result.out


def test_the_record_describes_the_run(project):
    project.run()
    first = project.record()
    assert first["format_version"] == 4
    assert first["version"] == package.__version__
    assert project.runs() == [first["run_id"]]
    assert (first["outcome"], first["previous_run_id"]) == ("published", None)
    assert first["counts"] == {"ok": 6, "fallback": 0, "failed": 0, "skipped": 0}
    assert first["columns"] == {"key": ["store"], "index": "month", "response": "units"}
    assert (first["interval"], first["period"]) == ("1mo", 12)
    assert first["input"]["last_time"] == "2020-12-01"
    assert first["config"]["forecast"]["horizon"] == 3
    assert {"read", "fit", "write"} <= first["seconds"].keys()

    project.save(sales().reverse())
    project.run()
    assert project.record()["previous_run_id"] == first["run_id"]
    assert project.record()["input"]["fingerprint"] == first["input"]["fingerprint"]
    project.save(sales(seed=1))
    project.run()
    assert project.record()["input"]["fingerprint"] != first["input"]["fingerprint"]


def test_tables_do_not_depend_on_jobs_chunks_or_row_order(project, monkeypatch):
    rows = sales(stores=11).with_columns(pl.col("store").replace("s004", None))
    project.save(rows)
    models = [ARIMA, "models.naive.intervals=calibrated"]
    project.run(*models, "run.jobs=1")
    expected = project.tables()
    assert expected["state/series"]["store"].equals(rows["store"].unique().sort(nulls_last=True))

    project.save(rows.sample(fraction=1, shuffle=True, seed=1))
    monkeypatch.setattr(spill, "_BATCH_ROWS", 50)
    for size in (1, 4):
        project.run(*models, "run.jobs=2", f"run.chunk_size={size}")
        assert project.record()["chunks"]["total"] == -(-11 // size)
        assert_same_tables(project.tables(), expected)


def test_duckdb_and_pandas_read_every_table(project):
    for months in (34, 36):
        project.save(sales(months=months))
        project.run(ARIMA, "models.naive.intervals=calibrated")
    files = list(project.latest.resolve().rglob("*.parquet"))
    assert len(files) >= 12
    for file in files:
        table = pl.read_parquet(file)
        assert table.height or file.stem == "anomalies"
        assert pd.read_parquet(file).shape == table.shape
        relation = duckdb.read_parquet(str(file))
        assert (relation.columns, len(relation.fetchall())) == (table.columns, table.height)


@pytest.mark.parametrize(
    "store",
    [
        pl.col("store").cast(pl.Categorical),
        pl.col("store").cast(pl.Enum([f"s{n:03d}" for n in (5, 3, 4, 0, 1, 2)])),
        pl.col("store").str.slice(1).cast(pl.UInt8),
        pl.col("store").str.slice(1).cast(pl.Float64).replace(2.0, float("nan")),
        pl.col("store").str.slice(1).cast(pl.Int32).cast(pl.Date),
    ],
)
def test_keys_keep_their_type_from_night_to_night(project, store):
    for months in (35, 36):
        rows = sales(months=months).with_columns(store)
        project.save(rows)
        project.run("run.chunk_size=4", "run.mode=update")
    record = project.table("track_record")
    assert record.height == 6
    assert record["store"].dtype == rows["store"].dtype
    assert record["store"].equals(project.table("mable")["store"])
    shown = nightcast("show", project.out, "--key", f"store={rows['store'][0]}")
    assert shown.status == 0, shown.err


def test_a_single_series_needs_no_key(project):
    for months in (35, 36):
        project.save(sales(stores=1, months=months).drop("store"))
        project.run("input.key=[]", "run.mode=update")
    assert project.table("track_record")["actual"].to_list() == [sales(stores=1)["units"][-1]]
    assert project.table("changes")["change"].to_list() == ["revision"]
    assert nightcast("show", project.out).status == 0


@pytest.mark.parametrize("name", ["model", "change", "run_id", "error", "*", "^a.*$"])
def test_a_key_may_have_any_name(project, name):
    for months in (35, 36):
        project.save(sales(months=months).rename({"store": name}))
        project.run(f"input.key=['{name}']")
    for table in ("track_record", "changes"):
        found = project.table(table)
        assert found.columns[0] in (name, f"key_{name}")
        assert found.to_series().to_list() == [f"s00{store}" for store in range(6)]
    assert nightcast("show", project.out, "--key", f"{name}=s001").status == 0


def test_future_regressors_reach_their_chunks(project):
    rows = sales(months=39).with_columns(price=(pl.col("units") * 7) % 5)
    rows = rows.with_columns(units=3 * pl.col("price") + pl.col("units") / 1000)
    past = pl.col("month") < date(2021, 1, 1)
    project.save(rows.filter(past))
    plan = rows.filter(~past).drop("units")
    settings = ["models.arima.regressors=['price']", "input.future=plan.csv", "run.chunk_size=2"]

    plan.write_csv(project.folder / "plan.csv")
    project.run(*settings)
    forecast = project.table("forecasts").filter(model="arima")["mean"]
    assert forecast.to_list() == pytest.approx(rows.filter(~past)["units"].to_list(), abs=0.1)

    plan.filter(store="s000").drop("store").write_csv(project.folder / "plan.csv")
    project.run(*settings)
    forecast = project.table("forecasts").filter(model="arima", store="s005")["mean"]
    assert forecast.to_list() == pytest.approx(rows.filter(~past)["units"][:3].to_list(), abs=0.1)

    plan.head(-1).write_csv(project.folder / "plan.csv")
    project.run(*settings)
    (troubled,) = project.table("mable").filter(pl.col("status") != "ok").iter_rows(named=True)
    assert (troubled["store"], troubled["model"]) == ("s005", "arima")
    assert "price" in troubled["note"]

    plan.filter(pl.col("month") < date(2021, 3, 1)).write_csv(project.folder / "plan.csv")
    for command in ("check", "run"):
        refusal = project.run(*settings, status=2, command=command).err
        assert all(word in refusal for word in ("price", "2021-03-01"))


def test_a_hopeless_series_gets_its_row_and_the_rest_go_on(project):
    project.save(sales().with_columns(pl.when(pl.col("store") != "s003").then("units")))
    assert "5 ok, 0 fallback, 1 failed" in project.run().out
    assert project.table("mable").filter(status="failed")["store"].to_list() == ["s003"]


def test_json_logs_are_one_object_a_line(project):
    result = nightcast(*project.arguments(), "--log-format", "json")
    events = [json.loads(line) for line in result.err.splitlines()]
    assert result.out == ""
    assert events[-1]["event"] == "published"
    assert events[-1]["run_id"] == project.record()["run_id"]
    assert events[-1]["counts"]["ok"] == 6

    result = nightcast(*project.arguments("input.index=day"), "--log-format", "json")
    refusal = json.loads(result.err)
    assert (result.status, refusal["level"], refusal["event"]) == (2, "error", "refused")


def test_a_terminal_gets_a_progress_bar(project):
    screen, terminal = pty.openpty()
    command = [*NIGHTCAST, *project.arguments("run.chunk_size=2")]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(command, stderr=terminal, stdout=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as output:
            while text := output.read(4096):
                shown += text
    assert process.returncode == 0
    assert b"of 6 series" in shown
    assert b"Published to" in shown


def test_folders_may_have_any_name(project):
    project.run()
    project.run("output.path=o[1]*/day=1 #?%20")
    project.run("output.path=o[1]*/day=1 #?%20")
    odd = project.folder / "o[1]*/day=1 #?%20/latest/mable.parquet"
    assert_frame_equal(pl.read_parquet(odd.read_bytes()), project.table("mable"))
