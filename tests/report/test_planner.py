"""The parts of the page that a planner reads first, held to the tables."""

from datetime import UTC, date, datetime

import polars as pl
import pytest
from pytest import approx

from job.support import sales
from nightcast.report import overrides
from nightcast.report.clock import Clock
from nightcast.report.embedded.shortening import shortened
from nightcast.report.labels import figure
from nightcast.series import Calendar
from nightcast.series.calendar.interval import Interval
from report.nights import (
    DAY,
    ITEM,
    OVERRIDES,
    SHOPS,
    STORE,
    UNITS,
    Report,
    ahead,
    run_after_the_weekend,
    scaled,
    shops,
    written,
)

NEXT_WEEK, LAST_WEEK = DAY.is_between(ahead(1), ahead(7)), DAY.is_between(ahead(-6), ahead(0))


@pytest.fixture
def shop(project):
    project.config.write_text(SHOPS)
    project.save(shops())
    return project


def by_day(rows, name):
    return rows.group_by("day").agg(pl.sum(name)).sort("day")[name].to_list()


def test_the_first_screen_gives_the_dates_and_the_sums_of_the_tables(bad_night):
    report, final = Report(bad_night.latest), bad_night.table("final")
    sold = pl.read_parquet(bad_night.folder / "sales.parquet")
    text, soon = report.text("forecast"), final.filter(NEXT_WEEK)
    assert "Data to Sun 8 Mar 2026 Forecast for Mon 9 Mar to Sun 22 Mar 2026" in text
    value, revenue = (written(soon[name].sum()) for name in ("value", "revenue"))
    last = written(sold.filter(LAST_WEEK)["units"].sum())
    assert (
        f"Next 7 days {value} Mon 9 Mar to Sun 15 Mar Revenue {revenue} Last 7 days: {last}*"
        in text
    )
    assert f"Next 2 weeks {written(final['value'].sum())} " in text
    assert f"Tonight's orders {written(bad_night.table('orders')['order'].sum())} " in text
    buns = soon.filter(item="bun")["value"], sold.filter(LAST_WEEK, item="bun")["units"]
    figures = [written(each.sum()) for each in (*buns, soon.filter(item="bun")["revenue"])]
    assert " ".join(["bakery", *figures]) in text
    whole = report.whole()
    assert whole["value"] == approx(by_day(final, "value"), rel=1e-4)
    assert whole["baseline"] == approx(by_day(final, "baseline"), rel=1e-4)
    assert whole["actual"] == approx(by_day(sold, "units")[-72:], rel=1e-4)
    assert [whole["times"][place] for place, _ in whole["marks"]] == ["2026-03-07", "2026-03-08"]


def test_a_hierarchy_counts_its_leaves_alone(shop):
    rows = scaled(shops().filter(STORE != "north"), "west", "cola", 0, 0.1)
    shop.save(rows)
    (shop.folder / "o.csv").write_text(OVERRIDES)
    shop.run("hierarchy.structure=category/item * store", "forecast.overrides=o.csv")
    report, total = Report(shop.latest), shop.table("final").filter(level="Total")
    assert report.whole()["value"] == approx(total["value"].to_list(), rel=1e-4)
    assert report.whole()["actual"] == approx(by_day(rows, "units")[-72:], rel=1e-4)
    assert "The sum of all 6 series" in report.text("forecast")
    assert "1 series and 5 sums need attention 1 far too low." in report.text("verdict")
    assert "3 series: store south drinks / south / cola ," in report.text("attention")
    tests = shop.table("group_accuracy").filter(pl.col("attribute").is_null(), type="test")
    assert f"Off by {tests['wape'].item():.1f}% of" in report.text("accuracy")


def test_borrowed_history_and_stale_series_are_in_no_total(shop):
    rows = shops().remove(ahead(-40) < DAY, store="west", item="bun")
    heir = rows.filter(ahead(-3) < DAY, item="tea").with_columns(item=pl.lit("chai"))
    shop.save(pl.concat([rows, heir]))
    (shop.folder / "new.csv").write_text("item,like_item\nchai,tea\n")
    shop.run("input.predecessors=new.csv", "input.stale_after=20")
    report = Report(shop.latest)
    sold = pl.concat([rows.remove(store="west", item="bun"), heir])
    assert report.whole()["actual"] == approx(by_day(sold, "units")[-72:], rel=1e-4)
    assert "The sum of 11 series, without 1 that has no forecast" in report.text("forecast")
    assert [kind for _, kind in report.series["west / chai"]["marks"]] == ["borrowed"] * 69


def test_a_series_that_ends_early_counts_only_on_the_dates_forecast(project):
    project.save(sales(2).remove(pl.col("month") > date(2020, 10, 1), store="s000"))
    project.run("output.report=true")
    report, steps = Report(project.latest), project.table("forecasts")
    january = steps.filter(month=date(2021, 1, 1))["mean"]
    assert f"Next month {written(january.sum())} Jan 2021" in report.text("forecast")
    assert "The data of 1 series end up to 2 months earlier" in report.text("forecast")
    early = report.series["s000"]["final"]
    assert (early["passed"], early["soon"], early["total"]) == approx(
        (2, january[0], 3 * january[0])
    )


def test_groups_beyond_the_largest_are_one_row_and_a_missing_price_is_no_zero(shop):
    rows = pl.concat(
        shops().with_columns(category=ITEM + f"{k}", store=STORE + f"{k}") for k in range(4)
    )
    shop.save(rows.with_columns(price=pl.when(pl.col("category") != "bun0").then("price")))
    shop.run()
    soon = shop.table("final").filter(NEXT_WEEK)
    rest = (
        soon["value"].filter(soon["item"] == "bun").sum()
        + soon.filter(item="tea")["value"].sum() / 4
    )
    text = Report(shop.latest).text("forecast")
    assert f"5 others {written(rest)} " in text
    assert "Revenue \N{EN DASH}" in text and "some units have no price" in text


@pytest.mark.parametrize(
    ("name", "settings", "is_summed"),
    [
        ("unitPrice", [], False),
        ("separate", [], True),
        ("price", ["forecast.totals=2"], True),
        ("level", ["input.aggregate=mean", "input.interval=1mo", "input.unfinished=keep"], False),
    ],
)
def test_values_that_do_not_add_up_are_averaged(project, name, settings, is_summed):
    project.save(sales().rename({"units": name}))
    project.run(f"input.response={name}", "output.report=true", *settings)
    report, means = Report(project.latest), project.table("forecasts")["mean"]
    if is_summed:
        assert f"Next 3 months {written(means.sum())} " in report.text("forecast")
    else:
        assert f"Next 3 months, average {written(means.mean(), 4)} " in report.text("forecast")
        miss = project.table("accuracy").filter(type="test")["mae"].mean()
        assert f"Off by {written(miss, 4)} on average" in report.text("accuracy")


def test_a_dip_that_has_recovered_is_no_alarm(shop):
    run_after_the_weekend(shop, scaled(shops(), "west", "cola", -2, 0.1))
    report = Report(shop.latest)
    assert shop.table("anomalies")["kind"].to_list() == ["low"]
    assert "Nothing to act on 1 series already back to normal" in report.text("verdict")
    assert "went back to normal: west / cola" in report.text("attention")


def test_a_dip_before_a_closed_day_has_not_recovered(shop):
    run_after_the_weekend(
        shop, scaled(shops(), "north", "cola", -1, 0.1), "input.gaps=zero", "input.common_end=true"
    )
    assert "1 series needs attention 1 far too low" in Report(shop.latest).text("verdict")


def test_a_fall_that_only_widening_bounds_let_pass_has_not_recovered(shop):
    level = (
        pl.when(ahead(-2) > DAY)
        .then(100 + DAY.dt.ordinal_day() % 2)
        .when(ahead(-2) == DAY)
        .then(96)
        .otherwise(96.5)
    )
    shop.config.write_text(
        SHOPS.replace("tslm", "naive").replace("season = true\noutliers = true", "")
    )
    rows = shops().filter(store="west", item="tea").with_columns(units=level)
    for night in (rows.filter(ahead(-3) >= DAY), rows):
        shop.save(night)
        shop.run()
    assert shop.table("anomalies").select("day", "kind").rows() == [(ahead(-2), "low")]
    assert "1 far too low" in Report(shop.latest).text("verdict")


def test_a_spike_that_the_forecast_uses_stays_an_alarm(shop):
    run_after_the_weekend(
        shop, scaled(shops(), "west", "tea", -1, 30), "models.tslm.outliers=false"
    )
    said = Report(shop.latest).series["west / tea"]["reasons"]["high"]
    assert "on Sat 7 Mar" in said and said.endswith("The forecast uses this value.")


def test_a_bad_night_says_what_is_wrong(bad_night):
    report = Report(bad_night.latest)
    verdict = "2 series need attention 1 sent no data, 1 far too low. 1 series with no order."
    assert verdict in report.text("verdict")
    assert "Its last value was on Fri 6 Mar" in report.series["south / tea"]["reasons"]["late"]
    assert report.series["west / tea"]["recovered"].endswith("The forecast leaves this value out.")
    assert "went back to normal: west / tea , west / bun" in report.text("attention")


def test_the_overrides_name_their_series_and_dates(bad_night):
    report = Report(bad_night.latest)
    fair = bad_night.table("final").filter(comment="spring fair")
    before, after = (written(fair[name].sum()) for name in ("baseline", "value"))
    assert (
        "spring fair Line 2 3 series: store south south / tea , south / cola , south / bun "
        f"Fri 13 Mar to Sat 14 Mar {before} {after} stall Line 3 south / tea Fri 20 Mar"
    ) in report.text("attention")


def test_a_long_file_of_overrides_lists_its_warnings_and_largest_moves(shop, monkeypatch):
    monkeypatch.setattr(overrides, "_MOST_LINES", 2)
    (shop.folder / "o.csv").write_text(OVERRIDES + "east,,2026-03-13,,,2,typo\n")
    shop.run("forecast.overrides=o.csv")
    report = Report(shop.latest)
    assert "Something to check 1 override with a warning" in report.text("verdict")
    text = report.text("attention")
    assert "spring fair" in text and "which is no series" in text and "stall" not in text
    assert "Of 3 lines" in text


def test_accuracy_opens_with_the_error_of_the_model_and_of_repeating(shop):
    shop.save(shops().with_columns(UNITS * (1 + (ahead(-15) == DAY))))
    shop.run("models.snaive={}", "accuracy.origins=2", "accuracy.step=7")
    tests = shop.table("group_accuracy").filter(pl.col("attribute").is_null(), type="test")
    wape = dict(tests.select("model", "wape").rows())
    assert wape["tslm"] < 9.9 < wape["snaive"]
    assert (
        Report(shop.latest)
        .text("accuracy")
        .startswith(
            f"Accuracy Off by {wape['tslm']:.1f}% of actual units over the last 3 weeks; "
            f"repeating last week was off by {wape['snaive']:.0f}%."
        )
    )


def test_repeating_is_compared_only_on_the_series_where_it_is_known(shop):
    is_unborn = (ITEM == "cola") & (ahead(-14) >= DAY)
    shop.save(shops().filter(store="west").with_columns(UNITS * ~is_unborn))
    shop.run("models.snaive={}")
    tests = shop.table("backtest").filter(ITEM != "cola", model="snaive")
    wape = tests.select((pl.col("actual") - pl.col("mean")).abs().sum() / pl.sum("actual")).item()
    text = Report(shop.latest).text("accuracy")
    assert "of actual units over the last 2 weeks." in text
    assert "On the 2 of the 3 series that can be compared" in text
    assert f"repeating last week was off by {wape:.1%}" in text


def test_the_old_system_is_compared_but_is_never_tonights_forecast(against_old):
    report, rows = Report(against_old.latest), against_old.table("comparison")
    assert against_old.table("summary")["model"][0] == "old"
    ours = against_old.table("forecasts").filter(model="tslm")["mean"]
    assert f"Next 7 days {written(ours.sum())} " in report.text("forecast")
    overall, buns = (
        rows.row(by_predicate=pl.col("label").eq_missing(x), named=True) for x in (None, "bakery")
    )
    text = report.text("accuracy")
    assert (
        f"Worse than old: tslm was off by {overall['wape']:.1f}% against 1.0%, and won 0 of 5"
        in text
    )
    assert f"By value it is {overall['value_wape']:.1f}% against 1.0%" in text
    assert f"bakery {buns['wape']:.1f}% 1.0% {buns['value_wape']:.1f}% 1.0% 0 of 5 worse" in text


@pytest.mark.parametrize(
    ("interval", "horizon", "soon", "whole", "named"),
    [
        ("1d", 28, "7 days", "4 weeks", "on Mon 2 Mar"),
        ("1d", 3, "3 days", "3 days", "on Mon 2 Mar"),
        ("bd", 10, "5 business days", "10 business days", "on Mon 2 Mar"),
        ("1h", 48, "24 hours", "2 days", "on Mon 2 Mar 00:00"),
        ("1m", 90, "90 minutes", "90 minutes", "on Mon 2 Mar 00:00"),
        ("10s", 3, "30 seconds", "30 seconds", "on Mon 2 Mar 00:00:00"),
        ("1w", 13, "week", "13 weeks", "in the week of Mon 2 Mar"),
        ("1q", 6, "quarter", "6 quarters", "in Mar 2026"),
        ("1y", 2, "year", "2 years", "in 2026"),
        ("4-4-5", 3, "period", "3 periods", "in the period of Mon 2 Mar"),
        ("1", 5, "step", "5 steps", "at 7"),
    ],
)
def test_lengths_and_times_are_told_in_the_tables_own_steps(interval, horizon, soon, whole, named):
    time = 7 if interval == "1" else datetime(2026, 3, 2, tzinfo=UTC)
    clock = Clock(Calendar(Interval.parse(interval), 1, pl.Series([time]).dtype), horizon)
    assert clock.stretch("next", clock.soon) == f"next {soon}"
    assert (clock.length(horizon), clock.at(time)) == (whole, named)


def test_an_embedded_figure_rounds_as_the_tables_does():
    values = pl.Series([1234.46, -1234.46, 1_234_567.49, 18.025, 0.3, 99.94999, 0.0, 1e300])
    assert list(map(figure, shortened(values))) == list(map(figure, values))
    assert list(map(figure, values[:4])) == ["1,234", "-1,234", "1,234,567", "18.03"]
