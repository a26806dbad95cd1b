"""Old values that change between nights."""

import json
import shutil
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

from job.support import Project, sales
from nightcast.job.history import changes, comparison, restatements

DAY, UNITS = pl.col("day"), pl.col("units")
FIGURES = "n_restated", "first_restated", "last_restated", "previous_sum", "restated_sum"
DAILY = "input.index=day", "accuracy.origins=0", "models.naive.kind=mean"


def day(number):
    return date(2024, 1, 1) + timedelta(number)


def series(store, days=range(60), but=None):
    """It sells 100 and the day's number. A None in `but` leaves the row out."""
    units = {k: 100.0 + k for k in days} | (but or {})
    rows = [(store, day(k), float(x)) for k, x in units.items() if x is not None]
    return pl.DataFrame(rows, ["store", "day", "units"], orient="row")


def two_nights(project, before, now, *settings, then=()):
    for rows, more in ((before, ()), (now, then)):
        project.save(pl.concat(rows))
        result = project.run(*DAILY, *settings, *more)
    return result


def restated(project):
    rows = project.table("changes").filter(change="restated").select("store", *FIGURES)
    return {store: tuple(figures) for store, *figures in rows.rows()}


@pytest.mark.parametrize("gaps", ["missing", "zero"])
def test_only_a_change_to_what_was_known_is_a_restatement(project, gaps, monkeypatch):
    monkeypatch.setattr(restatements._Histories, "series_per_batch", lambda *_: 4)
    monkeypatch.setattr(comparison, "_BLOCK_ROWS", 400)
    tonight = range(61)
    cases = {
        "appeared": ({"but": {20: None}}, {}),
        "backfilled": ({"days": range(10, 60)}, {}),
        "corrected": ({}, {"but": {5: 5, 30: 330}}),
        "ignored": ({}, {}),
        "late": ({"days": range(57)}, {}),
        "noisy": ({"but": {8: 0}}, {"but": {7: 107.00001, 8: 1e-14}}),
        "rolled": ({}, {"days": range(9, 61)}),
        "rolled_and_corrected": ({}, {"days": range(9, 61), "but": {40: 0}}),
        "still_late": ({"days": range(57)}, {"days": range(57)}),
        "vanished": ({}, {"but": {20: None}}),
        "withdrawn": ({}, {"days": range(59)}),
        "zero_written": ({"but": {20: None}}, {"but": {20: 0}}),
    }
    before = [series(name, **each) for name, (each, _) in cases.items()] + [series("gone")]
    now = [series(name, **{"days": tonight} | each) for name, (_, each) in cases.items()]
    ignore = "input.ignore=[{start='2024-01-10', end='2024-01-20', store='ignored'}]"
    two_nights(project, before, [*now, series("new", tonight)], f"input.gaps={gaps}", then=[ignore])
    written = {"zero_written": (1, day(20), day(20), 0, 0)} if gaps == "missing" else {}
    assert restated(project) == written | {
        "appeared": (1, day(20), day(20), 0, 120),
        "corrected": (2, day(5), day(30), 235, 335),
        "rolled_and_corrected": (1, day(40), day(40), 140, 0),
        "vanished": (1, day(20), day(20), 120, 0),
        "withdrawn": (1, day(59), day(59), 159, 0),
    }
    assert project.record()["restated"] == {"series": 5 + len(written), "values": 6 + len(written)}


@pytest.mark.parametrize("common_end", ["true", "false"])
def test_a_slow_sellers_absent_rows_were_zeros(project, common_end):
    slow = range(0, 55, 9)
    before = [series("a"), series("b", slow), series("c", slow)]
    now = [series("a", range(61)), series("b", slow, {58: 3}), series("c", slow, {60: 3})]
    two_nights(project, before, now, "input.gaps=zero", f"input.common_end={common_end}")
    assert restated(project) == {"b": (1, day(58), day(58), 0, 3)}


def test_other_options_and_an_earlier_end_restate_nothing(project):
    weekdays = [k for k in range(120) if k % 7 < 6]
    before, now = [series("a", weekdays)], [series("a", weekdays[:20])]
    result = two_nights(project, before, now, then=["input.gaps=zero"])
    assert project.record()["restated"] == {"series": 0, "values": 0}
    assert "old value" not in result.err


def test_a_revision_says_whether_it_follows_a_restatement(project, monkeypatch):
    monkeypatch.setattr(changes, "_REVISIONS_PER_MODEL", 3)
    before = [series(name) for name in "abc"]
    now = [series("a", range(61), {59: 459, 60: 460}), series("b", range(61), {60: 300})]
    now.append(series("c", range(61), {3: 100, 60: 159}))
    settings = "models.naive.kind=naive", "hierarchy.structure=store", "output.report=true"
    result = two_nights(project, before, now, *settings)
    found = project.table("changes").select(
        "store", "change", "previous_mean", "mean", "n_restated"
    )
    assert found.rows() == [
        (None, "revision", approx(477), approx(919), 2),
        ("a", "restated", approx(159), approx(460), 1),
        ("a", "revision", approx(159), approx(460), 1),
        ("b", "revision", approx(159), approx(300), None),
        ("c", "restated", approx(159), approx(159), 1),
    ]
    said = "2 old values of 2 series changed since the last run."
    page = (project.latest / "report.html").read_text()
    assert said in result.err
    assert said in page
    assert "moved from 159 to 460, after 1 old value changed." in page
    assert "moved from 159 to 300." in page
    assert '>a</a></td><td>Thu 29 Feb 2024</td><td class="number">1</td>' in page


def test_a_lone_series_is_compared(project):
    before, now = [series("a").drop("store")], [series("a", but={1: 161}).drop("store")]
    two_nights(project, before, now, "input.key=[]", "output.report=true")
    row = project.table("changes").filter(change="restated").row(0, named=True)
    assert (row["previous_mean"], row["mean"], row["restated_sum"]) == approx((129.5, 130.5, 161))
    assert "Restated history" in (project.latest / "report.html").read_text()


def test_keys_that_change_their_type_and_order_are_matched(project):
    before = [series(str(k), but={0: k}) for k in (1, 2, 10)]
    now = [series(k, but={0: k, 1: 101 + (k == 10)}) for k in (1, 2, 10)]
    two_nights(project, before, now)
    assert restated(project) == {10: (1, day(1), day(1), 101, 102)}


def test_damaged_series_cost_only_the_search_for_restatements(project):
    project.save(sales(months=35))
    project.run()
    (project.latest / "state/series.parquet").write_bytes(b"damaged")
    project.save(sales())
    assert "Old values were not compared" in project.run().err
    assert project.record()["restated"] is None
    assert project.table("track_record").height == 6


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_run_of_an_earlier_format_is_compared(version, tmp_path):
    project = Project(tmp_path / "project")
    stored = Path(__file__).parents[2] / "stored" / f"format_{version}"
    record = json.loads((stored / "run/run.json").read_text())
    shutil.copytree(stored / "run", project.out / "runs" / record["run_id"])
    project.latest.symlink_to(Path("runs", record["run_id"]))
    rows = pl.read_parquet(stored / "sales.parquet")
    project.save(rows.with_columns(UNITS + (pl.int_range(pl.len()) == 5)).drop_nulls())
    project.run("hierarchy.structure=store")
    assert project.record()["restated"] == {"series": 1, "values": 1}
