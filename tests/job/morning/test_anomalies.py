"""What the newest data show."""

from datetime import date, timedelta

import polars as pl
import pytest

import nightcast as nc
from job.support import CONFIG as MONTHLY
from job.support import assert_same_tables, sales
from report.nights import Report

TODAY = date(2026, 3, 11)
STORE, DAY, UNITS = pl.col("store"), pl.col("day"), pl.col("units")


def changed(rows, store, units, since=TODAY):
    return rows.with_columns(
        units=pl.when(store == STORE, since <= DAY).then(units).otherwise(UNITS)
    )


def with_faults(rows):
    rows = changed(changed(rows, "001", UNITS * 100), "002", UNITS / 3)
    rows = changed(changed(rows, "003", None), "004", 512.5, TODAY - timedelta(3))
    return rows.remove(STORE == "005", TODAY - timedelta(1) <= DAY)


def findings(project):
    return project.table("anomalies").select("store", "kind").rows()


FOUND = [("001", "high"), ("002", "low"), ("003", "late"), ("004", "frozen"), ("005", "late")]


@pytest.mark.parametrize("kind", ["snaive", "ets", "arima", "auto"])
@pytest.mark.parametrize("origins", [0, 1])
def test_each_fault_is_found_on_the_first_night(project, shops, kind, origins):
    project.save(with_faults(shops))
    said = project.run(f"models.snaive.kind={kind}", f"accuracy.origins={origins}").out
    assert findings(project) == FOUND
    assert said.startswith(
        "Of 8 series, 2 sent no data, 1 repeated one value, 1 came in far too high"
    )
    high = project.table("anomalies").row(0, named=True)
    assert high["lo"] < high["actual"] / 100 < high["hi"] < 1.5 * high["expected"]
    assert project.table("anomalies")["day"].unique().to_list() == [TODAY]
    dates = project.table("final").group_by("store").agg("day")["day"].unique()
    assert dates.to_list() == [[TODAY + timedelta(h) for h in range(1, 8)]]


def test_the_findings_depend_on_no_chunk(project, shops):
    project.save(with_faults(shops))
    project.run("models.snaive.kind=ets", "output.path=whole")
    project.run("models.snaive.kind=ets", "run.chunk_size=1")
    more = "anomalies", "final", "group_accuracy"
    assert_same_tables(project.tables(*more), project.tables(*more, output="whole"))


def test_a_closed_day_a_promotion_and_an_old_ending_are_no_anomalies(project, shops):
    promo = (DAY.dt.ordinal_day() % 10 == 0).cast(float)
    is_open = ((DAY.dt.ordinal_day() % 35 != 0) | (STORE != "001")).cast(float)
    rows = pl.concat(
        [
            shops,
            shops.filter(TODAY - timedelta(7) < DAY).with_columns(DAY + timedelta(7), units=None),
        ]
    )
    rows = rows.with_columns(promo=promo, open=is_open, units=UNITS * (1 + 2 * promo) * is_open)
    rows = rows.remove(STORE == "002", DAY.dt.weekday() == 3)
    rows = rows.with_columns(
        units=pl.when((STORE != "003") | (date(2026, 1, 20) > DAY)).then(UNITS)
    )
    project.save(rows)
    project.run("models.snaive={kind='auto', regressors=['promo', 'open']}", "accuracy.origins=0")
    assert findings(project) == []
    project.save(rows.filter(DAY <= TODAY))
    project.run("accuracy.origins=0", "anomalies.level=95")  # a model that knows of neither
    assert "high" in dict(findings(project)).values()


def test_every_step_since_the_last_run_is_judged_and_a_rerun_says_the_same(project, shops):
    project.save(shops.filter(TODAY - timedelta(3) >= DAY))
    project.run()
    project.save(changed(changed(shops, "006", UNITS * 5, TODAY - timedelta(2)), "006", UNITS / 5))
    for _ in range(2):
        project.run()
        assert project.table("anomalies")["day"].to_list() == [TODAY - timedelta(k) for k in (2, 1)]


def test_a_lower_level_finds_more(project):
    project.run()
    assert findings(project) == []
    project.run("anomalies.level=50")
    assert len(findings(project)) >= 2


def test_where_no_row_means_no_sale_only_a_steady_seller_is_late(project, shops):
    project.save(
        shops.remove(STORE.is_in(["001", "002"]), DAY == TODAY).remove(
            STORE == "002", DAY.dt.day() % 9 == 0
        )
    )
    project.run("input.gaps=zero")
    assert findings(project) == [("001", "late")]


@pytest.mark.parametrize(
    ("gate", "share"), [("max_late_share", 0.25), ("max_anomaly_share", 0.375)]
)
def test_a_gate_holds_a_bad_night_back(project, shops, gate, share):
    project.run(f"gates.{gate}=0.2")
    project.save(with_faults(shops))
    assert f"this run has {share}" in project.run(f"gates.{gate}=0.2", status=3).err
    assert findings(project) == []


def test_the_report_opens_with_the_findings_and_the_largest_stake_first(project, shops):
    project.run("output.report=true")
    assert "Nothing to act on" in Report(project.latest).text("verdict")
    project.save(with_faults(shops))
    project.run("output.report=true")
    report = Report(project.latest)
    assert "5 series need attention 2 sent no data" in report.text("verdict")
    listed = sorted((x for x in report.series.values() if x["reasons"]), key=lambda x: x["rank"])
    assert [each["name"] for each in listed] == ["001", "005", "004", "003", "002"]
    assert "Error by region" in report.text("accuracy")


def test_a_key_may_have_the_name_of_a_column(project, shops):
    project.save(with_faults(shops).rename({"store": "kind", "day": "value"}))
    (project.folder / "o.csv").write_text("kind,start,factor\n007,2026-03-12,0\n")
    for _ in range(2):
        project.run(
            "input.key=kind", "input.index=value", "forecast.overrides=o.csv", "output.report=true"
        )
    assert project.table("anomalies").select("key_kind", "kind").rows() == FOUND
    assert project.table("final").filter(value=0).select("kind", "key_value").rows() == [
        ("007", TODAY + timedelta(1))
    ]
    assert "5 series need attention" in Report(project.latest).text("verdict")


def test_a_late_series_is_totalled_over_the_same_dates_and_judged_when_it_comes(project, shops):
    rows = changed(changed(shops, "001", UNITS * 100, TODAY - timedelta(1)), "001", UNITS / 100)
    project.save(shops.filter(DAY < TODAY).remove(STORE == "001", TODAY - timedelta(2) <= DAY))
    project.run("forecast.totals=3", "models.mean={}")
    assert project.table("totals").select("start", "end").n_unique() == 1
    assert project.table("totals").height == 16
    project.save(rows)
    for _ in range(2):
        project.run("forecast.totals=3", "models.mean={}")
        assert project.table("anomalies").select("store", "day", "kind").rows() == [
            ("001", TODAY - timedelta(1), "high")
        ]


@pytest.mark.parametrize(
    ("kind", "age", "size", "peak"), [("arima", 20, 100, 1), ("ets", 1, 3, 1), ("ets", 20, 12, 6)]
)
def test_an_old_spike_hides_no_new_one(project, shops, kind, age, size, peak):
    old = pl.when(TODAY - timedelta(age) == DAY).then(size).otherwise(1)
    saturday = pl.when(DAY.dt.weekday() == 6).then(peak).otherwise(1)
    project.save(changed(shops.with_columns(UNITS * old * saturday), "002", UNITS * 3))
    project.run(f"models.snaive.kind={kind}")
    assert findings(project) == [("002", "high")]


@pytest.mark.parametrize("every", [1, 7])
def test_zeros_that_stand_for_no_rows_are_late_and_not_forecast_from(project, shops, every):
    rows = shops.filter((TODAY - DAY).dt.total_days() % every == 0, (date(2025, 12, 25) != DAY))
    ended = rows.filter(date(2026, 1, 1) > DAY).with_columns(STORE + " old")
    rows = rows.remove(STORE < "002", TODAY - timedelta(every) <= DAY)
    project.save(rows)
    settings = "input.gaps=zero", "input.common_end=true", "models.snaive.kind=naive"
    project.run(*settings)
    assert findings(project) == [("000", "late"), ("001", "late")]
    assert project.table("anomalies")["expected"].min() > 50
    assert project.table("final")["value"].min() > 50
    project.save(pl.concat([rows, ended]))
    for each in ([], settings):  # series that have ended do not dilute the share
        assert "this run has 0.25" in project.run("gates.max_late_share=0.2", *each, status=3).err


def test_the_report_counts_a_series_under_each_of_its_findings(project, shops):
    project.save(shops.filter(TODAY - timedelta(2) >= DAY))
    project.run()
    project.save(changed(changed(shops, "006", UNITS * 5, TODAY - timedelta(1)), "006", UNITS / 50))
    project.run("output.report=true")
    text = Report(project.latest).text("attention")
    assert "1 Far too high 1 Far too low" in text
    assert "on Tue 10 Mar" in text and "on Wed 11 Mar" in text


@pytest.mark.parametrize("common_end", ["true", "false"])
def test_a_hierarchy_does_not_take_a_late_leaf_for_zeros(project, shops, common_end):
    settings = "hierarchy.structure=store", "input.gaps=zero", f"input.common_end={common_end}"
    project.run(*settings)
    on_time = project.table("final")["value"].to_list()
    project.save(shops.remove(STORE == "005", TODAY - timedelta(2) <= DAY))
    project.run(*settings)
    assert findings(project) == [("005", "late")]
    assert project.table("final")["value"].to_list() == pytest.approx(on_time, rel=0.15)


@pytest.mark.parametrize("gaps", ["missing", "zero"])
@pytest.mark.parametrize("closure", [range(20, 45), range(5, 60), range(3, 75)])
def test_one_old_gap_does_not_stop_a_series_being_late(project, shops, gaps, closure):
    day = (DAY - DAY.min()).dt.total_days()
    project.save(shops.remove(STORE == "005", day.is_in(closure) | (DAY == TODAY)))
    project.run(f"input.gaps={gaps}")
    assert findings(project) == [("005", "late")]


def test_series_that_end_at_many_times_keep_their_own_ends_without_a_final(project, shops):
    project.config.write_text(project.config.read_text().replace('final = "snaive"', ""))
    project.save(shops.filter((TODAY - DAY).dt.total_days() >= STORE.cast(int)))
    for settings, dates in (([], 8), (["forecast.final=snaive"], 1)):
        project.run(*settings)
        assert project.table("forecasts").filter(h=1)["day"].n_unique() == dates


def test_a_monthly_series_keeps_its_own_end_but_in_final(project):
    project.config.write_text(MONTHLY)
    project.save(rows := sales().head(-2))
    mable = nc.Panel(rows, "store", "month", "units").model(naive=nc.Naive()).with_horizon(3)
    project.run()
    assert project.table("forecasts").equals(mable.forecast())
    assert mable.forecast().filter(h=1)["month"].n_unique() == 2
    with pytest.warns(UserWarning, match="from their own ends"):
        assert nc.load(project.out).final()["value"].equals(mable.forecast()["mean"])
    project.run("forecast.final=naive")
    assert project.table("final").equals(mable.final())
    assert mable.final().filter(h=1)["month"].n_unique() == 1


@pytest.mark.parametrize(("stores", "days", "dates"), [(3, 11, 2), (1, 11, 1), (3, 5, 1)])
def test_a_large_group_that_ends_weeks_early_is_no_late_feed(shops, stores, days, dates):
    rows = shops.remove(STORE.cast(int) < stores, TODAY - timedelta(days) < DAY)
    forecasts = nc.Panel(rows, "store", "day", "units").model(m=nc.Naive()).forecast(1)
    assert forecasts["day"].n_unique() == dates
