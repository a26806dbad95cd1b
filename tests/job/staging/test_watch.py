"""An input that is replaced between the passes that read it."""

import io

import polars as pl
import pytest

from job.support import sales
from nightcast.errors import JobError
from nightcast.job.staging import source
from nightcast.job.staging.watch import Watch


def before(monkeypatch, owner, name, action):
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: (action(), real(*given))[1])


@pytest.mark.parametrize("stage", [(source, "survey"), (source.Source, "stage")])
@pytest.mark.parametrize("change", ["other values", "half written", "removed"])
def test_it_fails_with_the_status_that_asks_for_a_retry(project, monkeypatch, stage, change):
    file, new = project.folder / "sales.csv", project.folder / "new.csv"
    sales().write_csv(file)
    sales().with_columns(pl.col("units") + 1).write_csv(new)
    if change == "half written":
        new.write_bytes(new.read_bytes()[:100] + b"\xff\xff")
    before(monkeypatch, *stage, file.unlink if change == "removed" else lambda: new.replace(file))
    assert "changed while it was being read" in project.run("input.path=sales.csv", status=1).err


def test_a_file_that_is_added_meanwhile_is_no_change(tmp_path):
    sales().write_csv(tmp_path / "monday.csv")
    watch = Watch.over([str(tmp_path)])
    with watch.reading():
        sales().write_csv(tmp_path / "tuesday.csv")
    assert len(watch.versions[str(tmp_path)]) == 1


def test_an_object_in_a_bucket_is_watched_too(bucket):
    def put(seed):
        sales(seed=seed).write_parquet(content := io.BytesIO())
        bucket.put("in/sales.parquet", content.getvalue())

    put(0)
    watch = Watch.over([f"{bucket.url}/in/*.parquet"])
    with watch.reading():
        put(0)
    with pytest.raises(JobError, match="changed while"), watch.reading():
        put(1)
