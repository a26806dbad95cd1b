from datetime import date, timedelta

import polars as pl
import pytest

from job.support import read_record, sales

EMPTY = sales().with_columns(pl.when(pl.col("store") > "s002").then("units"))
SHORT = sales().filter((pl.col("store") > "s002") | (pl.col("month") > date(2020, 9, 1)))


@pytest.mark.parametrize(
    ("gate", "rows"),
    [
        ("max_failed_share", EMPTY),
        ("max_fallback_share", SHORT),
        ("max_series_drop", sales(stores=3)),
    ],
)
def test_a_tripped_gate_keeps_the_run_but_does_not_publish_it(project, gate, rows):
    project.config.write_text(project.config.read_text().replace("naive", "snaive"))
    project.run(f"gates.{gate}=0")
    published = project.record()
    project.save(rows)
    result = project.run(f"gates.{gate}=0.4", status=3)
    held = project.out / "runs" / project.runs()[-1]
    assert f"{gate} allows 0.4, and this run has 0.5" in result.err
    assert str(held) in result.out
    assert project.record() == published
    assert read_record(held)["outcome"] == "held"
    assert read_record(held)["gates"] == [
        {"name": gate, "limit": 0.4, "value": 0.5, "passed": False}
    ]
    project.run(f"gates.{gate}=0.5")
    assert project.record()["previous_run_id"] == published["run_id"]


def test_stale_input_is_held(project):
    end = date.today() - timedelta(days=10)
    days = pl.date_range(end - timedelta(days=35), end, eager=True)
    project.save(sales(stores=1).with_columns(month=days))
    project.run("gates.max_input_age_days=8", status=3)
    assert not project.latest.exists()
    project.run("gates.max_input_age_days=12")


def test_age_needs_dates(project):
    project.save(sales(stores=1).with_columns(month=pl.int_range(36)))
    assert "index of dates" in project.run("gates.max_input_age_days=8", status=2).err


@pytest.mark.parametrize(("origins", "scored"), [(1, "test"), (0, "training")])
def test_every_model_must_be_accurate_enough(project, origins, scored):
    settings = ["models.mean.kind=mean", f"accuracy.origins={origins}"]
    project.run(*settings)
    worst = project.table("accuracy").filter(type=scored, model="mean")["mase"].mean()
    project.run(*settings, f"gates.max_mase={worst * 0.99}", status=3)
    project.run(*settings, f"gates.max_mase={worst * 1.01}")
    assert project.record()["gates"][0]["value"] == pytest.approx(worst)
