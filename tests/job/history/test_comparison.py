from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from job.support import sales
from nightcast.job.history import changes, comparison

ARIMA = "models.arima.kind=arima"


def night(project, months, *settings, status=0):
    project.save(sales(months=months))
    project.run(*settings, status=status)
    return project.runs()[-1]


def test_the_track_record_scores_what_was_published(project, monkeypatch):
    monkeypatch.setattr(comparison, "_BLOCK_ROWS", 200)
    ids = [night(project, months, "output.keep=2") for months in (32, 33, 34, 35)]
    assert ids[0] not in project.runs()
    record = project.table("track_record")
    assert record["store"].is_sorted()
    assert record.height == 6 * 6

    units = sales().filter(store="s001")["units"]
    november = record.filter(store="s001", month=date(2020, 11, 1))
    assert november["h"].to_list() == [1, 2, 3]
    assert november["run_id"].to_list() == [ids[2], ids[1], ids[0]]
    assert november["mean"].to_list() == [units[33], units[32], units[31]]
    assert november["error"].to_list() == [units[34] - units[last] for last in (33, 32, 31)]
    inside = (record["lo_80"] <= record["actual"]) & (record["actual"] <= record["hi_80"])
    assert record["covered_80"].equals(inside)


def test_a_held_run_is_not_scored_and_a_repeated_one_counts_once(project):
    night(project, 33)
    repeated = night(project, 33)
    night(project, 34, "gates.max_mase=0", status=3)
    night(project, 35)
    record = project.table("track_record")
    assert set(record["run_id"]) == {repeated}
    assert record.filter(store="s000")["h"].to_list() == [1, 2]


def test_the_record_goes_back_a_set_number_of_origins(project):
    ids = [night(project, months, "output.track_origins=2") for months in (32, 33, 34, 35)]
    assert set(project.table("track_record")["run_id"]) == set(ids[1:3])
    night(project, 36, "output.track_origins=0")
    assert project.table("track_record").is_empty()


def test_the_first_night_has_the_same_columns_as_the_next(project):
    night(project, 35)
    first = {name: project.table(name) for name in ("track_record", "changes")}
    night(project, 36)
    for name, table in first.items():
        assert_frame_equal(table, project.table(name).clear())


def test_the_record_survives_new_levels_and_wider_keys(project):
    number = pl.col("store").str.slice(1)
    project.save(sales(months=35).with_columns(number.cast(pl.Int8)))
    project.run()
    project.save(sales().with_columns(number.cast(pl.Int64)))
    project.run("forecast.levels=[80, 99.5]")
    record = project.table("track_record")
    assert record["store"].to_list() == list(range(6))
    assert (record["covered_80"].null_count(), record["covered_99_5"].null_count()) == (0, 6)


def test_changes_lists_series_models_and_revisions(project):
    project.run()
    doubled = pl.when(store="s002").then(2 * pl.col("units")).otherwise("units").alias("units")
    project.save(sales(stores=7).filter(pl.col("store") != "s000").with_columns(doubled))
    project.run()
    last = sales().filter(store="s002")["units"][-1]
    found = project.table("changes").select("store", "change", "previous_mean", "revision")
    assert found.rows() == [
        ("s000", "vanished", None, None),
        ("s002", "restated", pytest.approx(last), pytest.approx(0.5)),
        ("s002", "revision", pytest.approx(last), pytest.approx(0.5)),
        ("s006", "new", None, None),
    ]

    before = project.table("mable")["spec"][0]
    project.run("models.naive.kind=mean")
    changed = project.table("changes").filter(change="model")
    assert changed["previous_spec"].to_list() == [before] * 6
    assert changed["spec"].equals(project.table("mable")["spec"])


def test_only_the_largest_revisions_are_listed(project, monkeypatch):
    monkeypatch.setattr(changes, "_REVISIONS_PER_MODEL", 2)
    monkeypatch.setattr(comparison, "_BLOCK_ROWS", 100)
    project.run()
    factor = pl.col("store").replace_strict({"s001": 0.2, "s002": 1.1, "s005": 3}, default=1.01)
    project.save(sales().with_columns(pl.col("units") * factor))
    project.run()
    assert project.table("changes").filter(change="revision")["store"].to_list() == ["s001", "s005"]


@pytest.mark.parametrize("lost", ["forecasts", "state/models", "state/published"])
def test_a_damaged_last_run_does_not_stop_the_next(project, lost):
    night(project, 35)
    (project.latest / f"{lost}.parquet").write_bytes(b"damaged")
    assert "Warning" in project.run("run.mode=update").err


def test_history_starts_afresh_for_another_panel(project):
    night(project, 35)
    project.save(sales().rename({"units": "revenue"}))
    assert "history is not used" in project.run("input.response=revenue", "run.mode=update").err
    assert project.table("track_record").is_empty()


def test_update_mode_keeps_models_and_searches_new_series(project):
    project.save(sales(months=59))
    project.run(ARIMA, "run.mode=update")
    before = project.table("mable").filter(model="arima")
    assert set(before["fit_mode"]) == {"search"}
    project.save(sales(stores=7, months=60).sample(fraction=1, shuffle=True, seed=0))
    project.run(ARIMA, "run.mode=update", "run.chunk_size=2")
    after = project.table("mable").filter(model="arima")
    assert after["fit_mode"].to_list()[:6] == ["update"] * 6
    assert after["fit_mode"][6] != "update"
    assert after["spec"][:6].equals(before["spec"])
    assert set(after["n_obs"]) == {60}
