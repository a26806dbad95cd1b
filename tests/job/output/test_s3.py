import io
import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from job.support import FITTED_TABLES, assert_same_tables, nightcast, sales
from nightcast.job import load, run
from nightcast.job.output import s3_lease
from nightcast.job.output.locations import open_output


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(s3_lease, "RENEW_SECONDS", 0.2)


def latest_id(bucket):
    return json.loads(bucket.get("out/latest.json"))["run_id"]


def latest_tables(bucket, names=FITTED_TABLES):
    folder = f"out/runs/{latest_id(bucket)}"
    return {name: pl.read_parquet(bucket.get(f"{folder}/{name}.parquet")) for name in names}


def put_sales(bucket, rows):
    for (store,), part in rows.group_by("store"):
        buffer = io.BytesIO()
        part.drop("store").write_parquet(buffer)
        bucket.put(f"sales/store={store}/part.parquet", buffer.getvalue())


def test_nights_run_from_s3_to_s3(project, bucket):
    bucket.put("out/runs/notes.txt", b"mine")
    settings = [f"input.path={bucket.url}/sales/", f"output.path={bucket.url}/out"]
    for months in (34, 35, 36):
        put_sales(bucket, sales(months=months))
        project.save(sales(months=months))
        project.run("run.mode=update")
        result = project.run(*settings, "run.mode=update", "run.chunk_size=4", "output.keep=2")
    assert f"Published to {bucket.url}/out/runs/{latest_id(bucket)}" in result.out
    assert_same_tables(latest_tables(bucket), project.tables())
    assert latest_tables(bucket, ["track_record"])["track_record"].height == 18
    assert len(bucket.keys("/run.json")) == 2
    assert bucket.keys(".nightcast") == []
    assert bucket.get("out/runs/notes.txt") == b"mine"

    assert_frame_equal(load(f"{bucket.url}/out").forecast(horizon=3), project.table("forecasts"))
    assert nightcast("show", f"{bucket.url}/out", "--key", "store=s001").status == 0
    assert 'key = ["store"]' in nightcast("init", f"{bucket.url}/sales/").out


def test_a_report_is_written_to_s3(project, bucket):
    project.run(f"output.path={bucket.url}/out", "output.report=true")
    key = f"out/runs/{latest_id(bucket)}/report.html"
    assert b"all 6 series" in bucket.get(key)
    bucket.put(key, b"")
    assert nightcast("report", f"{bucket.url}/out").out.strip() == f"{bucket.url}/{key}"
    assert b"all 6 series" in bucket.get(key)


def test_dask_workers_read_and_write_s3_themselves(project, bucket, dask_settings):
    project.run()
    project.run(f"output.path={bucket.url}/out", "run.chunk_size=2", *dask_settings)
    assert_same_tables(latest_tables(bucket), project.tables())


def test_a_live_lease_blocks_and_a_dead_one_does_not(project, bucket, monkeypatch):
    output = f"output.path={bucket.url}/out"
    with open_output(f"{bucket.url}/out").claim():
        assert "Another run holds" in project.run(output, status=4).err
        left_behind = bucket.get("out/.nightcast/lock.json")
    bucket.put("out/.nightcast/lock.json", left_behind)
    monkeypatch.setattr(s3_lease, "PATIENCE_SECONDS", 0.3)
    project.run(output)


@pytest.mark.parametrize("taken", ["latest.json", ".nightcast/lock.json"])
def test_a_run_that_was_overtaken_does_not_publish(project, bucket, monkeypatch, taken):
    output, compare = f"output.path={bucket.url}/out", run.compare
    project.run(output)
    first = latest_id(bucket)

    def overtake(*arguments):
        bucket.put(f"out/{taken}", json.dumps({"run_id": first, "holder": "a rival"}).encode())
        compare(*arguments)

    monkeypatch.setattr(run, "compare", overtake)
    project.run(output, status=4)
    assert latest_id(bucket) == first


def test_an_upload_that_was_cut_short_is_resumed_and_cleared(project, bucket, monkeypatch):
    output = f"output.path={bucket.url}/out"

    def upload_one_file(folder, directory):
        folder.write("mable.parquet", b"")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("nightcast.job.storage.s3_folder.S3Folder.adopt", upload_one_file)
        project.run(output, status=130)
    assert bucket.keys("latest.json") == []
    assert "Resuming: 1 of 1" in project.run(output).err
    assert bucket.keys("/mable.parquet") == [f"out/runs/{latest_id(bucket)}/mable.parquet"]


def test_a_missing_bucket_or_object_is_refused(project, bucket):
    assert "bucket's name" in project.run("output.path=s3://absent/out", status=2).err
    assert "absent" in project.run(f"input.path={bucket.url}/absent.parquet", status=2).err
