"""The final forecast: the choice of a model, overrides, and how they score."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from report.nights import MARKUP, Report

HEADER = "store,region,start,end,value,factor,comment\n"
STORE, DAY = pl.col("store"), pl.col("day")


def overriding(project, lines, *settings, status=0):
    (project.folder / "overrides.csv").write_text(HEADER + lines)
    return project.run("forecast.overrides=overrides.csv", *settings, status=status)


def test_final_is_the_named_models_forecast_with_its_quantiles(project):
    project.run("models.mean={}", "forecast.quantiles=[0.9, 0.975]", "forecast.totals=7")
    final, forecasts = project.table("final"), project.table("forecasts").filter(model="snaive")
    shared = ["store", "day", "model", "lo_80", "hi_95", "q_90", "q_97_5"]
    assert_frame_equal(final.select(*shared, "value"), forecasts.select(*shared, value="mean"))
    assert final["baseline"].equals(final["value"]) and final["comment"].dtype == pl.String
    for table in (final, project.table("totals"), nc.load(project.out).forecast(quantiles=0.9)):
        assert table["q_90"].to_list() == approx(table["hi_80"].to_list())


def test_best_follows_a_clear_lead_and_no_chance_one(project, shops):
    random = np.random.default_rng(1)
    noise = pl.concat(
        shops.filter(store="000").with_columns(
            store=pl.lit(f"n{k}"), units=random.normal(100, 9, 131)
        )
        for k in range(40)
    )
    project.save(pl.concat([shops, noise]))
    models = ["models.mean={}", "models.ses={kind='ets', trend='N', season='N', alpha=0.02}"]
    project.run(*models, "forecast.final=best")
    chosen = dict(project.table("final").select("store", "model").unique().rows())
    assert project.table("final").height == 48 * 7
    assert {model for store, model in chosen.items() if store < "n"} == {"snaive"}
    assert len({model for store, model in chosen.items() if store > "n"} - {"snaive"}) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["forecast.final=snaiv"], "Did you mean 'snaive'"),
        (["forecast.final=best", "models.mean={}", "accuracy.origins=0"], "chosen by backtests"),
        (["forecast.quantiles=90"], "write 0.9, not 90"),
        (["forecast.totals=lead"], "input.attributes"),
        (["forecast.overrides=absent.csv"], "absent.csv"),
    ],
)
def test_options_that_cannot_work_are_refused(project, settings, message):
    assert message in project.run(*settings, status=2).err


def test_values_are_shared_factors_scale_and_later_rows_win(project):
    project.run("output.path=plain")
    lines = ",N,2026-03-13,2026-03-14,5000,,fair\n001,,2026-03-12,2026-03-18,,1.5,\n"
    overriding(project, lines + "001,,2026-03-15,,,0,shut\n")
    final = project.table("final").with_columns(ratio=pl.col("value") / pl.col("baseline"))
    fair = final.filter(comment="fair")
    assert (set(fair["store"]), fair["value"].sum()) == ({"000", "004"}, approx(5000))
    assert fair["ratio"].to_list() == approx([fair["ratio"][0]] * 4)
    assert final.filter(store="001")["ratio"].to_list() == approx([1.5] * 3 + [0] + [1.5] * 3)
    assert (final["ratio"] == 1).sum() == 56 - 11
    forecasts = project.table("forecasts")
    assert final["hi_95"].to_list() == approx((forecasts["hi_95"] * final["ratio"]).to_list())
    assert forecasts.equals(project.tables(output="plain")["forecasts"])


def test_a_value_whose_span_has_begun_or_passes_the_horizon_counts_in_part(project):
    overriding(project, "000,,2026-03-09,2026-03-12,400,,a\n001,,2026-03-17,2026-03-26,1000,,b\n")
    sums = project.table("final").drop_nulls("comment").group_by("comment").agg(pl.sum("value"))
    assert dict(sums.rows()) == approx({"a": 100, "b": 200})


def test_a_hierarchy_still_adds_up(project):
    settings = (
        "input.key=['region', 'store']",
        "input.attributes=[]",
        "hierarchy.structure=region/store",
    )
    overriding(
        project,
        ",N,2026-03-13,2026-03-14,5000,,\n001,,2026-03-14,,,3,\n",
        *settings,
        "models.mean={}",
        "forecast.final=best",
    )
    final = project.table("final")
    sums = final.group_by("level", "day").agg(pl.sum("value")).sort("day")
    for level in ("region", "region/store"):
        assert sums.filter(level=level)["value"].to_list() == approx(
            sums.filter(level="Total")["value"].to_list()
        )
    north = final.filter(DAY.dt.day().is_in([13, 14]), level="region", region="N")
    assert north["value"].sum() == approx(5000)
    assert final.select(pl.col("value").is_between("lo_80", "hi_80").all()).item()


GERMAN = "Store;Region;Start;End;Value;Factor;Comment\r\n1;;12.03.2026;13.03.2026;1.200;;Grüße\r\n"
GERMAN += ";;;;;;\r\n;s;14.03.2026;;;1,25;007\r\n"
AMERICAN = HEADER + '1,,3/12/2026,3/13/2026,"1,200",,Grüße\n,S,3/14/2026,,,125%,007\n'
BRITISH = HEADER + "1,,12/03/2026,13/03/2026,1200,,Grüße\n,S,14/03/2026,,,1.25,007\n"
SAVED = {
    "german.csv": (GERMAN, "cp1252"),
    "german.txt": (GERMAN.replace(";", "\t").replace("1,25", "125 %"), "utf-16"),
    "american.csv": (AMERICAN, "utf-8-sig"),
    "british.csv": ("Fairs\n\n" + BRITISH, "utf-8"),
}


def test_the_file_gives_the_same_however_excel_saved_it(project):
    overriding(project, "001,,2026-03-12,2026-03-13,1200,,Grüße\n,S,2026-03-14,,,1.25,007\n")
    expected = project.table("final")
    assert expected["comment"].count() == 4
    for name, (text, encoding) in SAVED.items():
        (project.folder / name).write_bytes(text.encode(encoding))
    with xlsxwriter.Workbook(
        project.folder / "book.xlsx", {"default_date_format": "d.m.yy"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER.strip().split(","))
        sheet.write_row(1, 0, [1, None, date(2026, 3, 12), date(2026, 3, 13), 1200, None, "Grüße"])
        sheet.write_row(2, 0, [None, "S", date(2026, 3, 14), None, None, 1.25, "007"])
    for name in (*SAVED, "book.xlsx"):
        assert "Warning" not in project.run(f"forecast.overrides={name}").err
        assert_frame_equal(project.table("final"), expected, check_exact=True)


def test_an_empty_file_changes_nothing_and_doubtful_dates_are_named(project):
    overriding(project, "")
    assert project.table("final")["comment"].count() == 0
    assert "with the month first" in overriding(project, "001,,3/12/2026,,,2,x\n").err
    assert project.table("final").filter(comment="x")["day"].to_list() == [date(2026, 3, 12)]


def test_a_row_that_names_nothing_warns_with_its_line(project):
    said = overriding(project, "\n009,,2026-03-12,,,2,\n001,,2025-03-12,,,2,\n").err
    assert "Line 3 of the overrides names store=009, which is no series" in said
    assert "Line 4 of the overrides covers no time" in said


@pytest.mark.parametrize(
    "line",
    [
        "001,,2026-03-12,,5,2,",
        "001,,2026-03-12,,,,",
        "001,,2026-03-12,,lots,,",
        "001,,2026-03-12,,,-1,",
        "001,,2026-03-12,,,+20%,",
        "001,,2026-03-12,,inf,,",
        "001,,,2026-03-12,5,,",
        "001,,2026-02-30,,5,,",
        "001,,2026-03-14,2026-03-12,5,,",
    ],
)
def test_a_row_that_cannot_be_read_stops_the_run_before_any_fitting(project, line):
    said = overriding(project, f"002,,2026-03-12,,,2,\n\n{line}\n", status=2).err
    assert "Line 4 of the overrides cannot be read" in said and "Read 8 series" not in said


@pytest.mark.parametrize("name", ["stor", "Filiale"])
def test_a_misnamed_key_does_not_give_its_row_to_every_series(project, name):
    (project.folder / "o.csv").write_text(f"{name},start,factor\n001,2026-03-12,2\n")
    assert name in project.run("forecast.overrides=o.csv", status=2, command="check").err


def test_the_track_record_says_whether_overrides_helped(project, shops):
    project.save(shops.filter(date(2026, 3, 11) - timedelta(2) >= DAY))
    comment = MARKUP.replace('"', '""')
    overriding(project, f',,2026-03-10,2026-03-11,,2,"{comment}"\n', "output.report=true")
    assert MARKUP in Report(project.latest).text("attention")
    assert "<img" not in Report(project.latest).source
    project.save(shops)
    project.run("output.report=true")
    groups = project.table("group_accuracy").filter(type="track_record")
    bias = dict(groups.filter(pl.col("attribute").is_null()).select("model", "bias").rows())
    assert bias == approx({"final.value": 100, "final.baseline": 0, "snaive": 0}, abs=6)
    assert "final.baseline" in Report(project.latest).text("accuracy")


def test_wape_and_bias_are_sums_over_the_volume(project):
    project.run()
    error, volume = pl.col("mean") - pl.col("actual"), pl.sum("actual")
    measures = {"wape": 100 * error.abs().sum() / volume, "bias": 100 * error.sum() / volume}
    tested, groups = project.table("backtest"), project.table("group_accuracy").filter(type="test")
    for found, rows in [
        (project.table("summary"), tested),
        (groups.filter(pl.col("attribute").is_null()), tested),
        (groups.filter(attribute="region", label="E"), tested.filter(STORE.is_in(["001", "005"]))),
        (project.table("accuracy").filter(type="test", store="002"), tested.filter(store="002")),
    ]:
        assert_frame_equal(found.select(list(measures)), rows.select(**measures))


def test_a_total_covers_each_series_own_lead_time(project, shops):
    leads = {"000": "2", "001": "6.5", "002": "30", "003": "soon"}
    project.save(shops.with_columns(lead=STORE.replace_strict(leads, default="3")))
    said = project.run("input.attributes=lead", "forecast.totals=['lead', 2, 7]").err
    assert "2 series have no total over lead" in said
    totals = project.table("totals")
    assert totals.filter(over="lead")["store"].to_list() == [
        "000",
        "001",
        "004",
        "005",
        "006",
        "007",
    ]
    for store, steps in (("000", "2"), ("001", "7")):
        own, fixed = (totals.filter(store=store, over=x).drop("over") for x in ("lead", steps))
        assert own.equals(fixed)


def test_ignore_can_name_a_series_or_a_group(project):
    spans = (
        "[{start=2026-03-01, end=2026-03-05, store='001'}, {start=2026-02-01, region=['S', 'X']}]"
    )
    assert "ignore names region=X" in project.run(f"input.ignore={spans}").err
    counts = dict(project.table("mable").select("store", 131 - pl.col("n_obs")).rows())
    assert {store: n for store, n in counts.items() if n} == {"001": 5, "002": 1, "006": 1}
    assert (
        nc.load(project.out).forecast(9).filter(pl.col("h") <= 7).equals(project.table("forecasts"))
    )
    assert (
        "Did you mean 'store'"
        in project.run("input.ignore=[{start=2026-03-01, stor=1}]", status=2).err
    )


def test_a_day_that_is_ignored_for_a_leaf_is_left_out_of_the_sums(project, shops):
    is_wrong = (STORE == "001") & (date(2026, 3, 11) == DAY)
    project.save(shops.with_columns(pl.col("units") * (1 + 99 * is_wrong)))
    project.run("hierarchy.structure=store", "input.ignore=[{start=2026-03-11, store='001'}]")
    assert project.table("anomalies").is_empty()
    assert project.table("final")["value"].max() < 7000


def test_a_span_that_fits_the_steps_badly_warns(project, shops):
    project.save(shops.filter(DAY.dt.weekday() == 1))
    said = overriding(
        project, "001,,2026-03-21,2026-03-22,,2,\n002,,2026-03-16,9999-12-31,700,,\n"
    ).err
    assert "Line 2 of the overrides covers part of a step" in said
    assert "Line 3 of the overrides spreads its value" in said


def test_a_factor_keeps_within_the_bounds_and_a_value_that_passes_them_warns(project):
    lines = "000,,2026-03-12,,,9,up\n000,,2026-03-13,,,0.1,down\n000,,2026-03-14,,,0,shut\n"
    lines += "001,,2026-03-12,,500,,near\n001,,2026-03-13,,900,,past\n"
    said = overriding(project, lines, "forecast.lower=50", "forecast.upper=500").err
    final = project.table("final").drop_nulls("comment")
    values = dict(final.select("comment", "value").rows())
    assert values == {"up": 500, "down": 50, "shut": 0, "near": 500, "past": 900}
    assert final["hi_95"].gather([0, 2, 3]).to_list() == [500, 0, 500] and final["lo_95"][1] == 50
    assert final["lo_95"][4] < 900 < final["hi_95"][4]
    assert said.count("of the overrides") == 1 and "Line 6 of the overrides passes" in said


@pytest.mark.parametrize("settings", [[], ["hierarchy.structure=store"]])
def test_ignored_values_are_not_in_the_track_record(project, shops, settings):
    project.save(shops.filter(date(2026, 3, 8) >= DAY))
    project.run(*settings)
    project.save(shops)
    spans = "[{start=2026-03-09}, {start=2026-03-10, store='001'}, {start=2026-03-11, region='S'}]"
    project.run(*settings, f"input.ignore={spans}")
    scored = project.table("track_record").filter(model="final.value").drop_nulls("store")
    left = {(f"00{k}", day) for k in range(8) for day in (10, 11)}
    left -= {("001", 10), ("002", 11), ("006", 11)}
    assert set(scored.select("store", DAY.dt.day()).rows()) == left


def test_a_series_that_ends_early_does_not_crowd_a_value_into_the_days_left(project, shops):
    is_slow = (pl.col("store") == "000") & ((DAY.dt.day() % 3 == 0) | (date(2026, 3, 7) < DAY))
    project.save(shops.remove(is_slow))
    overriding(project, ",,2026-03-09,2026-03-12,4000,,four days\n")
    last_day = project.table("final").filter(day=date(2026, 3, 12))
    assert last_day["value"].sum() == pytest.approx(1000, rel=0.02)


def test_final_totals_follow_the_overrides_and_totals_do_not(project):
    lines = "000,,2026-03-12,2026-03-18,,3,\n001,,2026-03-13,,,0,\n002,,2026-03-12,2026-03-18,,0,\n"
    overriding(project, lines, "forecast.totals=[7, '1w']", "forecast.quantiles=0.95")
    final, totals = project.table("final_totals"), project.table("totals")
    assert final["baseline"].equals(totals["mean"])
    is_untouched, figures = STORE > "002", ["median", "sd", "lo_95", "hi_80", "q_95"]
    assert final.filter(is_untouched)[figures].equals(totals.filter(is_untouched)[figures])

    def row(table, store):
        return table.filter(store=store, over="7").select(figures).row(0)

    assert row(final, "000") == approx([3 * each for each in row(totals, "000")])
    assert row(final, "002") == approx([0] * 5)
    week = final.filter(store="002", over="1w")
    assert week["value"].item() == approx(week["actual_so_far"].item()) == week["q_95"].item()
    _, sd, lo, hi, _ = row(final, "001")
    assert lo < project.table("final").filter(store="001")["value"].sum() < hi
    assert sd < row(totals, "001")[1]


def test_the_track_record_leaves_out_a_value_that_the_model_set_aside(project, shops):
    settings = ["models.pretrained={}", "forecast.final=pretrained", "accuracy.origins=0"]
    project.save(shops.filter(date(2026, 3, 6) > DAY))
    project.run(*settings)
    is_wild = (STORE == "003") & (date(2026, 3, 8) == DAY)
    project.save(shops.with_columns(units=pl.when(is_wild).then(1e5).otherwise("units")))
    project.run(*settings)
    rows = project.table("group_accuracy").filter(pl.col("label").is_null(), type="track_record")
    wape = dict(rows.select("model", "wape").rows())
    assert max(wape["pretrained"], wape["final.value"]) < 10 < 50 < wape["snaive"]


@pytest.mark.parametrize("day", [date(2026, 1, 20), date(2026, 3, 8)])
def test_a_wild_value_that_one_model_sets_aside_decides_no_ranking(project, shops, day):
    settings = "models.pretrained={}", "models.mean={}", "models.snaive.outliers=true"
    lift = np.random.default_rng(0).choice([1.0, 2.0], 138)[(shops["day"].rank("dense") - 1)]
    rows = shops.with_columns(units=pl.col("units") * lift, lift=lift)
    plan = rows.filter(date(2026, 3, 4) < DAY).with_columns(DAY + timedelta(7), units=None)
    told = (
        "models.told={kind='tslm', regressors='lift', season=true, transform='log', outliers=true}"
    )
    for size in (1, 100):
        spiked = rows.with_columns(pl.col("units") * pl.when(day == DAY).then(size).otherwise(1))
        project.save(pl.concat([spiked, plan], how="vertical_relaxed"))
        project.run(*settings, told, "forecast.final=best")
        ranked = project.table("summary")["model"].to_list()
        assert ranked[0] == "told" and ranked.index("pretrained") < ranked.index("snaive")
        assert set(project.table("final")["model"]) == {"told"}


def test_a_month_in_progress_adds_up_though_a_leaf_is_late(shops):
    growing = shops.with_columns(pl.col("units") + 3 * DAY.rank("dense"))
    rows = growing.remove(STORE == "001", date(2026, 3, 2) < DAY)
    mable = nc.Panel(rows, "store", "day", "units").aggregate("store").model(m=nc.ETS()).reconcile()
    total, *leaves = mable.final_totals("1mo", horizon=21)["value"]
    assert total == approx(sum(leaves))


def test_a_large_override_on_one_step_keeps_its_doubt_in_a_longer_total(shops):
    noise = shops.with_columns(units=np.random.default_rng(0).normal(100, 10, shops.height))
    fair = pl.DataFrame({"start": [date(2026, 3, 12)], "factor": [9.0]})
    mable = nc.Panel(noise, "store", "day", "units").model(m=nc.Mean())
    one, week = (mable.final_totals(x, overrides=fair)["sd"] for x in (1, 7))
    assert (week / one).to_list() == approx([np.sqrt(1 + 6 / 81)] * 8, rel=0.05)


def test_an_unreconciled_sum_keeps_over_the_lower_bound(shops):
    shut = pl.DataFrame({"start": [date(2026, 3, 12)], "end": [date(2026, 3, 18)], "factor": [0.0]})
    mable = nc.Panel(shops, "store", "day", "units").aggregate("store").model(m=nc.ETS())
    assert mable.final(7, overrides=shut, lower=0)["value", "lo_95"].to_numpy().min() == 0


def test_python_warns_of_series_without_a_lead_time(shops):
    rows = shops.with_columns(lead=STORE.cast(int))
    mable = nc.Panel(rows, "store", "day", "units", attributes="lead").model(m=nc.Mean())
    with pytest.warns(UserWarning, match="3 series have no total over lead"):
        assert mable.totals("lead", horizon=5).height == 5
