"""When an update reuses what the last run learnt across the panel."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nightcast as nc
from job.support import assert_same_tables, sales
from making import dated, days, weekly_pattern
from nightcast.workflow.fitting.stored_fits import HEADER

SETTINGS = ["models.auto.kind=auto", "models.boost.kind=boost", "run.mode=update"]


def night(project, months, *settings, stores=24, times=1.0):
    """`times` scales the newest month."""
    rows = sales(stores, months)
    is_new = pl.col("month") == pl.col("month").max()
    project.save(rows.with_columns(pl.col("units") * pl.when(is_new).then(times).otherwise(1.0)))
    said = project.run(*SETTINGS, *settings).err
    learning = project.record()["learning"]
    assert ("Reusing the trained model" in said) == (learning["fit_mode"] == "update")
    rows = project.table("mable").filter(model="boost").select("fit_mode", "age").unique()
    assert rows.rows(named=True) == [learning]
    return tuple(learning.values())


def test_an_update_neither_trains_nor_calibrates_and_forecasts_about_as_well(project, monkeypatch):
    assert night(project, 60) == ("search", 0)
    with monkeypatch.context() as patch:
        patch.setattr(nc.Boost, "train", lambda *_: pytest.fail("it trained"))
        patch.setattr(
            "nightcast.workflow.learning.stages.backtest_sample",
            lambda *_: pytest.fail("it backtested the sample"),
        )
        assert night(project, 61) == ("update", 1)
        assert night(project, 62) == ("update", 2)
        updated = project.table("forecasts")
        assert_frame_equal(nc.load(project.out).forecast(), updated, check_exact=True)

    project.run(*SETTINGS, "run.mode=search")
    errors = [
        each.join(sales(24, 65), on=["store", "month"])
        .group_by("model", maintain_order=True)
        .agg((pl.col("mean") - pl.col("units")).abs().mean())["mean"]
        for each in (updated, project.table("forecasts"))
    ]
    assert (errors[0] < 1.15 * errors[1]).all()


@pytest.mark.parametrize(
    ("months", "settings", "data", "mode"),
    [
        (49, ["update.max_age=0"], {}, "search_aged"),
        (49, [], {"times": 1.5}, "search_drifted"),
        (49, [], {"stores": 40}, "search_new"),
        (49, ["forecast.horizon=4"], {}, "search_new"),
        (49, ["models.boost.transform=log"], {}, "search_new"),
        (47, [], {}, "search_new"),  # or its backtests would have seen their answers
    ],
)
def test_it_learns_again_and_says_why(project, months, settings, data, mode):
    night(project, 48, "accuracy.origins=0")
    assert night(project, months, "accuracy.origins=0", *settings, **data) == (mode, 0)


def test_damaged_lessons_are_learnt_again(project):
    night(project, 48)
    (project.latest / "state/learnt.parquet").write_bytes(b"not a table")
    assert night(project, 49) == ("search_new", 0)


def test_an_update_is_the_same_however_the_work_is_divided(project):
    for months in (48, 49):
        project.save(sales(24, months))
        project.run(*SETTINGS, "run.jobs=1")
        project.run(*SETTINGS, "run.chunk_size=7", "output.path=other")
    assert_same_tables(project.tables(output="other"), project.tables())


@pytest.mark.parametrize("types", [(pl.Float64, pl.String), (pl.String, pl.Int64)])
def test_an_attribute_may_change_its_type(project, types):
    for months, dtype in zip((48, 49), types, strict=True):
        project.save(sales(24, months).with_columns(size=(pl.col("store").hash() % 3).cast(dtype)))
        project.run("models.boost.kind=boost", "run.mode=update", "input.attributes=['size']")
    assert project.record()["learning"]["fit_mode"] == "search_new"


def test_an_update_of_a_shorter_table_keeps_no_form_that_saw_its_future(project):
    for months in (54, 48):
        project.save(sales(6, months))
        project.run("models.arima.kind=arima", "run.mode=update")
    updated = project.table("backtest")
    project.run("models.arima.kind=arima")
    assert_frame_equal(updated, project.table("backtest"), check_exact=True)


def test_words_that_change_places_in_frequency_are_no_change(project):
    step = pl.int_range(pl.len()).over("store")
    promo = step.replace_strict({3: "tv", 20: "tv", 30: "ad", 51: "ad"}, default="none")
    for months, more in (
        (48, {}),
        (49, {"promo": pl.when(step == 50).then(pl.lit("ad")).otherwise("promo")}),
    ):
        rows = sales(24, months + 3).with_columns(
            units=pl.when(step < months).then("units"), promo=promo
        )
        project.save(rows.with_columns(**more))
        project.run(
            "models.boost.regressors=['promo']",
            "models.arima.regressors=['promo']",
            "run.mode=update",
        )
    assert project.record()["learning"]["fit_mode"] == "update"
    assert "search_new" not in project.table("mable")["fit_mode"]


def test_members_keep_their_parameters_until_enough_is_new(project):
    def parameters(months):
        project.save(sales(3, months))
        project.run("models.auto.kind=auto", "run.mode=update", "accuracy.origins=0")
        assert_frame_equal(
            nc.load(project.out).forecast(), project.table("forecasts"), check_exact=True
        )
        fits = project.table("state/models").select(pl.col("^fit_arima_.*$").list.slice(HEADER))
        return fits, project.table("forecasts")["month"].min()

    (first, start), (second, later), (third, _) = map(parameters, (60, 61, 64))
    assert first.equals(second) and later > start
    assert not second.equals(third)


def test_a_night_without_backtests_reuses_what_was_learnt(project):
    night(project, 48)
    assert night(project, 49, "accuracy.origins=0") == ("update", 1)
    assert night(project, 50, "accuracy.origins=2") == ("search_new", 0)


def test_a_series_that_arrives_having_ended_is_not_backtested_on_later_trees(project):
    night(project, 48)
    project.save(pl.concat([sales(24, 49), sales(1, 30).with_columns(store=pl.lit("gone"))]))
    project.run(*SETTINGS)
    assert project.record()["learning"]["fit_mode"] == "search_new"


def test_an_update_counts_tonights_series(project):
    def notes(months, stores):
        assert night(project, months, "accuracy.origins=0", stores=stores)[1] == months - 48
        return project.table("mable").filter(model="boost")["note"].fill_null("")

    assert notes(48, 28).str.contains("Fewer than 30").all()
    assert not notes(49, 31).str.contains("Fewer than 30").any()


def test_a_sunday_on_which_few_shops_open_is_no_drift(project):
    times = days(date(2025, 9, 1), 140)
    rows = dated(times, weekly_pattern(times), 20).rename(
        {"id": "store", "t": "month", "y": "units"}
    )
    is_shut = (pl.col("month").dt.weekday() == 7) & (pl.col("store") > "s02")
    is_busy = pl.col("month") == times[-1]
    rows = rows.with_columns(pl.col("units") * ~is_shut * (1 + is_busy) + 0.5 * is_busy)
    for known in (rows.filter(~is_busy), rows):
        project.save(known)
        project.run("models.pretrained={}", "run.mode=update", "accuracy.origins=0")
    assert project.record()["learning"]["fit_mode"] == "update"
