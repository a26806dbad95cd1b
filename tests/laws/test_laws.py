"""The laws that every feature obeys, over every pair of features and beside every kind.

Each case switches several features on, and the cases cover all pairs between them. `make test-laws`
tries each pair by itself too, on other seeds. A new feature joins by a function in features.py.
"""

import os
import pickle
from copy import deepcopy
from datetime import timedelta
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import nightcast
from laws import features
from laws.features import DAY, HORIZON, ITEM, LAST, STORE, Y, is_series, job_with
from laws.running import mable_of, run, tables_of, written
from report.nights import Report

CASES = [(names, 0) for names in features.covering(17, seed=0)]
if os.environ.get("NIGHTCAST_LAWS") == "wide":
    CASES = [(pair, seed) for seed, pair in enumerate(features.PAIRS, 1)]
    CASES += [(names, seed) for seed in range(1, 4) for names in features.covering(7, seed)]
TEXTBOOK = [
    x for x in features.KINDS if x not in ("boost", "pretrained", "custom", "combination", "auto")
]
GUARDED = ["boost", "pretrained", "auto"]
KEY = ["store", "item"]


class Case:
    def __init__(self, names, seed, folder):
        self.names, self.seed, self.folder, self.job = names, seed, folder, job_with(names, seed)
        self.project, self.tables = run(self.job, folder / "plain", "output.report=true")

    def only(self, *kinds):
        return job_with(self.names, self.seed, kinds)

    def leaves(self, table):
        return self.tables[table].drop_nulls(KEY)


@pytest.fixture(scope="module", params=CASES, ids=lambda case: "+".join(case[0]))
def case(request, tmp_path_factory):
    return Case(*request.param, tmp_path_factory.mktemp("laws"))


def assert_same(found, expected):
    for name in found:
        assert_frame_equal(found[name], expected[name], check_exact=True)


def assert_close(rows, left, right):
    assert rows.height
    assert rows[left].to_list() == approx(rows[right].to_list(), rel=1e-9, abs=1e-7)


def key_of(table):
    """A hierarchy's regions are told apart by an attribute."""
    return [*KEY, *["region"] * ("level" in table)]


def joined(left, right, *on):
    key = key_of(left) if "level" in left and "region" in right else KEY
    return left.join(right, [*key, *on], "full", nulls_equal=True, coalesce=True)


def test_the_cases_cover_every_pair():
    covered = {pair for names, _ in CASES for pair in combinations(names, 2)}
    assert covered == set(features.PAIRS)


@pytest.mark.parametrize(("pair", "reason"), features.REFUSED.items())
def test_a_pair_that_cannot_be_right_is_refused_by_check(pair, reason, tmp_path):
    assert reason in written(job_with(pair), tmp_path / "job").run(command="check", status=2).err


# 1. One answer


def test_every_series_is_forecast_over_the_same_dates_and_about_right(case):
    forecasts = case.tables["forecasts"]
    assert (forecasts["day"] - LAST).dt.total_days().equals(forecasts["h"])
    assert (np.diff(forecasts["lo_95", "lo_80", "median", "hi_80", "hi_95"].to_numpy()) >= 0).all()
    limits = (case.job.forecast.get(x) for x in ("lower", "upper"))
    truth = case.job.rows.filter(ITEM != "new", ITEM != "z", Y > 0).with_columns(Y.clip(*limits))
    sums = forecasts.filter(model="auto").join(truth, [*KEY, "day"])
    sums = sums.group_by(KEY).agg(pl.sum("mean", "y"))
    assert sums["mean"].to_list() == approx(sums["y"].to_list(), rel=0.2)


def test_an_explanation_and_a_total_sum_to_the_means(case):
    forecasts, key = case.tables["forecasts"], key_of(case.tables["forecasts"])
    parts = case.tables["explanation"].group_by(*key, "model", "day").agg(pl.sum("value"))
    assert_close(joined(forecasts, parts, "model", "day"), "value", "mean")
    for table, steps, name in (("totals", "forecasts", "mean"), ("final_totals", "final", "value")):
        if table in case.tables:
            inside = pl.col(f"{name}_right").filter(DAY.is_between("start", "end")).sum()
            rows = joined(case.tables[table], case.tables[steps], "model")
            rows = rows.group_by(*key, "model", "over", "start").agg(pl.first(name), inside)
            assert_close(rows, name, f"{name}_right")


def test_final_is_the_models_forecast_and_its_totals_have_its_bounds(case):
    if "final" not in case.tables:
        return
    final = case.tables["final"]
    rows = final.join(
        case.tables["forecasts"], [*key_of(final), "model", "day"], "left", nulls_equal=True
    )
    assert rows["baseline"].equals(rows["mean"])
    untouched = rows.filter(pl.col("value") == pl.col("baseline"), pl.col("comment").is_null())
    assert untouched["hi_95"].equals(untouched["hi_95_right"])
    assert untouched.drop_nulls(KEY).height == final.drop_nulls(KEY).height - 2 * (
        "overrides" in case.names
    )
    if "totals" in case.names:
        totals = case.tables["final_totals"]
        assert totals.select(pl.col("median").is_between("lo_80", "hi_80").all()).item()
        one_step = joined(totals.filter(over="1"), final.filter(h=1))
        for name in ("value", "lo_95", "hi_95"):
            assert_close(one_step, name, f"{name}_right")


def test_each_leaf_is_ordered_for_and_its_demand_is_that_of_final(case):
    if "orders" not in case.tables:
        return
    cover = case.leaves("final").filter(pl.col("h") <= 5).group_by(KEY).agg(pl.sum("value"))
    rows = joined(case.tables["orders"], cover)
    assert_close(rows, "demand", "value")
    assert (rows["order"] % 6).to_list() == [0] * rows.height
    assert (rows["arrives"] == LAST + timedelta(3)).all()
    assert rows["stockout_risk"].max() <= (0.1 if "replay" not in case.names else 0.5)


def test_a_sum_is_the_sum_of_its_leaves(case):
    figures = {
        "forecasts": ("day", "mean"),
        "final": ("day", "value"),
        "final_totals": ("over", "value"),
    }
    for table in figures.keys() & case.tables.keys() if "hierarchy" in case.names else ():
        when, name = figures[table]
        sums = case.leaves(table).group_by("model", when).agg(leaves=pl.sum(name))
        assert_close(
            case.tables[table].filter(level="Total").join(sums, ["model", when]), name, "leaves"
        )


def test_the_report_and_show_give_the_tables_figures(case):
    key = features.OVERRIDDEN
    page = Report(case.project.latest).series[
        "north / " * ("hierarchy" in case.names) + " / ".join(key.values())
    ]
    for fit in page["fits"]:
        means = case.tables["forecasts"].filter(**key, model=fit["model"])["mean"]
        assert fit["mean"] == approx(means.to_list(), rel=1e-4)
    if "final" in case.tables:
        values = case.tables["final"].filter(**key)["value"]
        shown = page["final"].get("mean") or page["fits"][page["final"]["fit"]]["mean"]
        assert (shown, page["final"]["total"]) == (
            approx(values.to_list(), rel=1e-4),
            approx(values.sum()),
        )
        said = nightcast("show", case.project.out, *(f"--key={k}={v}" for k, v in key.items())).out
        assert f"{values.sum():.6g} in all" in said.splitlines()[1]
        assert ("fair" in said.partition("Model ")[0]) == ("overrides" in case.names)


# 2. One path


def test_cores_chunks_and_the_order_of_rows_change_nothing(case):
    job = deepcopy(case.job)
    job.rows = job.rows.sample(fraction=1, shuffle=True, seed=1)
    size = 8 if "hierarchy" in case.names else 5
    _, found = run(job, case.folder / "chunks", f"run.chunk_size={size}", "run.jobs=1")
    for tables in (found, expected := dict(case.tables)):
        tables["track_record"] = tables["track_record"].drop("run_id")
    assert_same(found, expected)


def test_python_gives_the_jobs_tables_and_so_do_its_pickle_and_its_saved_folder(case):
    if "update_mode" in case.names:  # an update starts from the night before, which Python has not
        return
    mable = mable_of(case.job)
    assert_same(tables_of(mable, case.job), case.tables)
    mable.save(case.folder / "saved")
    assert nc.load(case.folder / "saved").forecast().equals(mable.forecast())
    assert pickle.loads(pickle.dumps(mable)).forecast().equals(mable.forecast())


def test_a_stored_run_gives_the_jobs_tables_and_works_them_out_again(case):
    assert_same(tables_of(nc.load(case.project.out), case.job), case.tables)
    job = case.only(
        *(kind for kind in features.KINDS if kind != "custom")
    )  # its code is not stored
    project, tables = run(job, case.folder / "stored")
    record = project.latest / "run.json"
    for name in tables:  # so that nothing can be looked up
        record.write_text(record.read_text().replace(f'"{name}.parquet"', '"gone"'))
    assert_same(tables_of(nc.load(project.out), job), tables)
    # Having fewer models changed no figure of the others.
    assert tables["forecasts"].equals(case.tables["forecasts"].remove(model="custom"))


# 3. What was not touched does not move


def test_models_tables_quantiles_and_overrides_change_no_other_figure(case):
    job = case.only("auto", "ets")
    job.files = {name: table for name, table in job.files.items() if name == "predecessors"}
    job.sections.pop("orders", None)
    job.forecast = {x: job.forecast[x] for x in ("horizon", "lower", "upper") if x in job.forecast}
    job.sections |= {"diagnostics": {}, "accuracy": {"origins": 0}}
    _, fewer = run(job, case.folder / "fewer")
    for name in ("forecasts", "mable", "coefficients", "fitted"):
        for model in ("auto", "ets"):
            found = fewer[name].filter(model=model)
            assert_frame_equal(
                found, case.tables[name].filter(model=model).select(found.columns), check_exact=True
            )


def test_a_what_if_moves_no_other_leaf(case):
    if "regressors" not in case.names:
        return
    mable, is_cut = mable_of(case.only("arima", "auto")), is_series(features.WILD)
    plan = case.job.rows.filter(DAY > LAST, is_cut).select(*KEY, "day", price=0.8)
    before, after = mable.forecast().drop_nulls(KEY), mable.forecast(future=plan).drop_nulls(KEY)
    assert after.remove(is_cut).equals(before.remove(is_cut))
    assert (
        after.filter(is_cut, model="auto")["mean"].sum()
        > before.filter(is_cut, model="auto")["mean"].sum()
    )


def test_a_longer_horizon_leaves_a_textbook_kinds_first_steps(case):
    mable = mable_of(case.only(*TEXTBOOK))
    longer = mable.forecast(2 * HORIZON).filter(pl.col("h") <= HORIZON)
    assert_frame_equal(longer, mable.forecast(HORIZON), rel_tol=1e-9)


# 4. The same data give the same result, however they are written


def test_absent_rows_are_zeros_and_a_csv_is_its_parquet(case):
    job = case.only("arima", "croston", "pretrained")
    job.sections.pop("run", None)
    job.forecast["final"] = "pretrained"
    project, expected = run(job, case.folder / "written")
    rows = job.table
    if "gaps" in case.names:
        spans = rows.drop_nulls("y").group_by(KEY).agg(day=pl.date_range(DAY.min(), DAY.max()))
        rows = joined(rows, spans.explode("day").with_columns(is_inside=True), "day").sort(
            *KEY, "day"
        )
        others = pl.exclude(*KEY, "day", "y", "is_inside", "sold_out")
        carried = pl.when("is_inside").then(others.forward_fill().over(KEY)).otherwise(others)
        rows = rows.with_columns(
            carried.name.keep(), y=pl.when("is_inside").then(Y.fill_null(0))
        ).drop("is_inside")
    rows.write_csv(project.folder / "sales.csv")
    project.run("input.path=sales.csv")
    assert_same(
        {name: project.table(name) for name in ("forecasts", "mable", "accuracy")}, expected
    )


# 5. No cliffs


def test_a_value_that_is_a_little_larger_or_a_day_older_changes_little(case):
    job, key = case.only("auto"), features.WILD
    job.sections.pop("hierarchy", None)  # a sum dilutes the value, and so trusts it more
    record = job.table.filter(**key).select(Y.top_k(2).min()).item()

    def week(age, size, ignored):
        """The other day is ignored, so that both forecasts have the same ordinary values."""
        other = {"start": str(LAST - timedelta(ignored)), "end": str(LAST - timedelta(ignored))}
        job.input["ignore"] = [*spans, other | key]
        is_wild = is_series(key) & (LAST - timedelta(age) == DAY)
        rows = job.table.with_columns(y=pl.when(is_wild).then(size * record).otherwise(Y))
        return mable_of(job, rows).forecast().filter(**key)["mean"].sum()

    spans = job.input.get("ignore", [])
    assert week(2, 19, ignored=3) == approx(week(3, 21, ignored=2), rel=0.05)


# 6. No silent substitute


def test_a_series_that_is_not_ok_says_why_and_every_other_has_a_forecast(case):
    mable = case.tables["mable"]
    assert mable.filter(pl.col("status") != "ok")["note"].null_count() == 0
    made = case.tables["forecasts"].select(*key_of(mable), "model").unique()
    served = mable.filter(pl.col("status").is_in(["ok", "fallback"])).select(made.columns)
    assert_frame_equal(made, served, check_row_order=False)
    if "wild_value" in case.names:
        notes = mable.filter(pl.col("model").is_in(GUARDED), **features.WILD)["note"]
        assert notes.str.contains("set aside as wild: 1").all()
    if "late_series" in case.names:
        assert case.tables["anomalies"].filter(kind="late").select(KEY).to_dicts() == [
            features.LATE
        ]


def test_a_new_item_is_forecast_from_its_peers(case):
    if "new_item" not in case.names:
        return
    means = case.leaves("forecasts").filter(model="auto").group_by(KEY).agg(pl.mean("mean"))
    (new,) = means.filter(**features.NEW)["mean"]
    assert 0.5 * means["mean"].median() < new < 2 * means["mean"].median()
    assert case.leaves("mable").filter(model="auto", **features.NEW)["status"].item() == "fallback"
    assert means.filter(STORE == "a").height == 4
