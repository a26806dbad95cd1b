import re
from datetime import date, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

import nightcast as nc
from job.support import nightcast, sales
from nightcast.job.results import reporting
from nightcast.report.embedded import choosing
from report.nights import Report


def test_the_run_gives_statuses_gates_and_changes(second_night):
    run = Report(second_night.latest).text("run")
    assert "5 series, 3 steps ahead, and 2 models" in run
    assert (
        "OK {ok} Fell back {fallback} Failed 2".format_map(second_night.record()["counts"]) in run
    )
    assert "Failed fits 20.0% limit 50.0%" in run
    assert "New series 1 Vanished series 1" in run
    assert "Large revisions 1" in run


def test_series_are_ranked_by_the_volume_at_stake(second_night):
    report = Report(second_night.latest)
    ranked = sorted(report.series.values(), key=lambda series: series["rank"])
    assert [(each["name"], list(each["reasons"])) for each in ranked if each["reasons"]] == [
        ("s000", ["high", "revised"]),
        ("s002", ["fallback"]),
        ("s001", ["failed"]),
    ]
    found = second_night.table("anomalies").row(0, named=True)
    assert f"It was 500 in Jan 2022, where {found['expected']:.3g}" in ranked[0]["reasons"]["high"]
    assert second_night.table("mable").filter(store="s001")["note"][0] in report.text("attention")


def test_a_weak_model_is_no_reason_to_act_on_its_series(project):
    project.save(sales(months=60).with_columns(pl.col("units") - pl.int_range(60 * 6) % 60))
    project.run("output.report=true", "forecast.horizon=12")
    assert "Nothing to act on" in Report(project.latest).text("verdict")


def test_as_few_findings_as_chance_gives_share_five_places(project):
    is_wild = (pl.col("month") == pl.col("month").max()) & (pl.col("store") < "s008")
    project.save(sales(900).with_columns(pl.col("units") * (1 + 0.3 * is_wild)))
    project.run("output.report=true", "accuracy.origins=0")
    report = Report(project.latest)
    assert "Nothing to act on 5 series worth a glance" in report.text("verdict")
    assert "smaller findings in 3 series" in report.text("attention")


def test_accuracy_is_that_of_the_tables(second_night):
    report = Report(second_night.latest)
    text = report.text("models")
    for row in second_night.table("summary").iter_rows(named=True):
        assert f"{row['model']} {row['mase']:.3f} {row['rmsse']:.3f} {row['smape']:.2f}" in text
        assert f"{row['model']} {row['coverage_80']:.1%} {row['coverage_95']:.1%}" in text
    tests = second_night.table("accuracy").filter(type="test", model="naive")
    scales = tests.select("store", scale=pl.col("mae") / pl.col("mase"))
    mase = ((pl.col("actual") - pl.col("mean")).abs() / pl.col("scale")).mean()
    backtest = second_night.table("backtest").filter(model="naive").join(scales, on="store")
    assert report.lines()[0][0] == pytest.approx(
        backtest.group_by("h").agg(mase).sort("h")["actual"]
    )
    track = second_night.table("track_record").filter(model="naive").join(scales, on="store")
    assert f"naive {track.height} {track.select(mase).item():.3f}" in text


def test_a_series_carries_its_own_figures(second_night):
    report = Report(second_night.latest)
    series = report.series["s003"]
    drift = series["fits"][1]

    def own(table):
        return table.filter(store="s003", model="drift")

    forecasts, fitted = (own(second_night.table(name)) for name in ("forecasts", "fitted"))
    assert series["actual"] == pytest.approx(fitted["actual"], rel=1e-4)
    assert drift["mean"] == pytest.approx(forecasts["mean"], rel=1e-4)
    assert drift["bands"][1][0] == pytest.approx(forecasts["lo_95"], rel=1e-4)
    assert drift["residuals"][1:] == pytest.approx(fitted["innovation"][1:], rel=1e-3)
    acf = own(nc.load(second_night.out).residual_acf(24))
    assert drift["acf"] == pytest.approx(acf["acf"], abs=0.005)
    assert report.data("axes")[series["axis"]][-4:] == [f"2022-0{k}-01" for k in range(1, 5)]


def test_a_held_run_has_a_report_that_says_why(project):
    project.run("output.report=true", "gates.max_mase=0.001", status=3)
    report = Report(project.out / "runs" / project.runs()[0])
    assert "Held back" in report.text("verdict")
    assert re.search(r"MASE: [\d.]+, where the limit is 0.001", report.text("verdict"))
    assert "No run was published before" in report.text("run")


def test_the_command_writes_the_same_page_from_the_tables_alone(project):
    project.run("output.report=true")
    assert "report.html" in project.record()["files"]
    report = project.latest / "report.html"
    written = Report(project.latest)
    report.unlink()
    (project.folder / "sales.parquet").unlink()
    result = nightcast("report", project.out)
    assert (result.status, result.out.strip()) == (0, str(report.resolve()))
    assert Report(project.latest).series == written.series
    assert Report(project.latest).text("accuracy") == written.text("accuracy")
    assert str(project.folder) not in written.source


def test_the_command_refuses_a_damaged_run(project):
    project.run()
    assert not (project.latest / "report.html").exists()
    (project.latest / "fitted.parquet").write_text("damaged")
    assert nightcast("report", project.out).status == 2
    assert nightcast("report", project.folder / "nowhere").status == 2


def test_a_report_that_fails_does_not_spoil_the_run(project, monkeypatch):
    monkeypatch.setattr(reporting, "render_report", lambda *_: 1 / 0)
    result = project.run("output.report=true")
    assert "The run goes on without its report" in result.err
    assert project.table("forecasts").height == 18
    assert "report.html" not in project.record()["files"]


def test_a_large_panel_embeds_the_troubled_and_the_largest(project, monkeypatch):
    monkeypatch.setattr(choosing, "_MOST_SERIES", 4)
    factors = pl.col("store").replace_strict({"s017": 1000, "s029": None}, default=1)
    project.save(sales(stores=30).with_columns(pl.col("units") * factors))
    project.run("output.report=true")
    report = Report(project.latest)
    assert len(report.series) == 4
    assert {"s017", "s029"} <= report.series.keys()
    assert "holds 4 of the 30 series" in report.text("series")
    assert "nightcast show OUTPUT --key store=VALUE" in report.text("series")


def test_the_page_stops_growing_at_its_limit(project, monkeypatch):
    monkeypatch.setattr(choosing, "_MOST_BYTES", 1)
    project.run("output.report=true")
    assert "holds 1 of the 6 series" in Report(project.latest).text("series")


@pytest.mark.parametrize(
    ("name", "values", "texts"),
    [
        ("model", [7, None], {"7", "null"}),
        ("rank", [date(2020, 1, 2), date(2021, 1, 2)], {"2020-01-02", "2021-01-02"}),
        ("revision", [Decimal("1.5"), Decimal("2.5")], {"1.5", "2.5"}),
        ("^.*$", pl.Series(["a", "b"], dtype=pl.Categorical), {"a", "b"}),
    ],
)
def test_keys_of_any_name_and_type(project, name, values, texts):
    keys = pl.DataFrame({"store": ["s000", "s001"], name: values})
    for months in (35, 36):
        project.save(sales(stores=2, months=months).join(keys, on="store").drop("store"))
        project.run(f"input.key=['{name}']", "output.report=true")
    assert Report(project.latest).series.keys() == texts


def test_a_run_in_which_most_series_failed(project, visit):
    project.save(sales().with_columns(units=pl.when(pl.col("store") == "s000").then("units")))
    project.run()
    project.save(sales().with_columns(units=pl.when(pl.col("store") == "s005").then("units")))
    project.run("output.report=true")
    assert "5 series need attention" in Report(project.latest).text("verdict")
    with visit(project.latest / "report.html") as page:
        page.get_by_role("button", name="s000").click()
        page.get_by_text("Nothing to draw.").wait_for()


def test_a_lone_hourly_series_without_backtests_or_intervals(project, visit):
    start = datetime(2024, 3, 1)
    hours = pl.datetime_range(start, start + timedelta(hours=35), "1h", time_zone="Asia/Tokyo")
    project.save(sales(stores=1).select("units", month=hours))
    project.run("input.key=[]", "accuracy.origins=0", "forecast.levels=[]", "output.report=true")
    report = Report(project.latest)
    assert report.data("axes")[0][0] == "2024-03-01 00:00"
    assert "Not measured yet" in report.text("accuracy")
    assert "This needs a backtest" in report.text("models")
    with visit(project.latest / "report.html") as page:
        page.get_by_role("img", name="Forecast of units").wait_for()


@pytest.mark.parametrize("method", ["ols", "none"])
def test_a_hierarchy_is_scored_by_level_and_names_its_totals(project, method):
    project.run("hierarchy.structure=store", f"hierarchy.method={method}", "output.report=true")
    report = Report(project.latest)
    assert report.series["all"]["keys"] == ["Total", "all"]
    total = project.table("summary").filter(level="Total").select("^(base_)?rmsse$").row(0)
    scores = " ".join(f"{score:.3f}" for score in reversed(total))
    assert f"Total naive 1 {scores}" in report.text("models")


def test_totals_keep_their_digits_their_days_and_every_kind_of_span(project):
    days = pl.date_range(date(2024, 1, 1), date(2025, 6, 1), eager=True)
    project.save(pl.DataFrame({"store": "a", "month": days, "units": 1_234_567.0}))
    project.run("forecast.horizon=140", "forecast.totals=['1w', '1mo']", "output.report=true")
    totals = Report(project.latest).series["a"]["fits"][0]["totals"]
    months = [row[1:5] for row in totals if row[0] == "1mo"]
    assert months[0] == ["2025-06-01", "2025-06-30", 1_234_567, 30 * 1_234_567]
    assert len(months) == 4

    project.run("forecast.horizon=29", "forecast.totals='1mo'", "output.report=true")
    [row] = Report(project.latest).series["a"]["fits"][0]["totals"]
    assert row[1:3] == ["2025-06-01", "2025-06-30"]


def test_totals_that_came_to_nothing_have_no_relative_error(project):
    units = pl.when(pl.col("month") < date(2020, 10, 1)).then("units").otherwise(0.0)
    project.save(sales(1).with_columns(units=units))
    project.run("forecast.totals=3", "accuracy.origins=1", "output.report=true")
    assert "naive 3 1 \N{EN DASH}" in Report(project.latest).text("models")


def test_effects_are_listed_with_the_time_of_their_peak(project):
    month = pl.col("month")
    promo = (month.dt.month() == 2).cast(pl.Float64)
    units = pl.when(month.dt.year() < 2021).then(pl.col("units") + 50 * promo)
    project.save(sales(1, months=39).with_columns(promo=promo, units=units))
    project.run("models.arima.regressors=['promo']", "output.report=true")
    fits = {fit["model"]: fit for fit in Report(project.latest).series["s000"]["fits"]}
    [(term, total, _, time)] = fits["arima"]["effects"]
    assert (term, time) == ("promo", "2021-02-01")
    assert total == pytest.approx(project.table("effects")["total"].item(), rel=1e-4)
