"""An update keeps `boost`'s fitted values only where working them out again would give the same."""

import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nightcast as nc
from job.support import Project, sales
from nightcast.models.boost.forest import Forest

SETTINGS = [
    "models.boost.regressors=['price']",
    "input.attributes=['size']",
    "run.mode=update",
    "accuracy.origins=0",
]
STORES, MONTHS, HORIZON = 24, 60, 3
STEP = pl.int_range(pl.len()).over("store")
IS_FIRST = pl.col("store") == "s000"


def table(months):
    return sales(STORES, months + HORIZON).with_columns(
        units=pl.when(months > STEP).then("units"), price=STEP % 5 + 0.5, size=1.0
    )


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("first_night"))
    project.save(table(MONTHS))
    project.run(*SETTINGS)
    return project.out


@pytest.fixture
def update(project, first_night, monkeypatch):
    """Runs on these rows, checks the fitted values, and counts the points that were predicted."""
    shutil.copytree(first_night, project.out, symlinks=True)

    def update(rows, *settings):
        counts, real = [], Forest.predict
        project.save(rows)
        with monkeypatch.context() as patch:
            patch.setattr(Forest, "predict", lambda f, b: counts.append(b.shape[1]) or real(f, b))
            project.run(*SETTINGS, *settings)
        assert project.record()["learning"]["fit_mode"] == "update"
        assert_frame_equal(
            project.table("fitted"), nc.load(project.out).augment(), check_exact=True
        )
        return sum(counts) // 3

    return update


def test_nights_predict_only_what_is_new(update):
    for months in (MONTHS + 1, MONTHS + 3):
        assert update(table(months)) < STORES * MONTHS / 4


def changed(column, where, value):
    return lambda rows: rows.with_columns(
        pl.when(IS_FIRST & where).then(value).otherwise(column).alias(column)
    )


@pytest.mark.parametrize(
    "change",
    [
        changed("units", STEP == 20, 90.0),
        changed("units", STEP == 20, None),
        changed("units", STEP == MONTHS - 1, 90.0),
        changed("units", STEP == MONTHS, -500.0),  # so it is no longer held above zero
        changed("price", STEP == 30, 9.0),
        changed("price", STEP == MONTHS - 1, 9.0),
        changed("size", True, 2.0),
        lambda rows: rows.filter(~IS_FIRST | (STEP > 2)),
        lambda rows: rows.with_columns(
            units=pl.when(~IS_FIRST | (STEP < MONTHS - 2)).then("units")
        ),
        lambda rows: rows.with_columns(pl.col("store").replace("s000", "new")),
    ],
)
def test_a_series_whose_past_has_changed_is_fitted_again(update, change):
    assert update(change(table(MONTHS + 1))) < STORES * MONTHS / 3


def test_damaged_memos_cost_only_time(project, update):
    (project.latest / "state/memos.parquet").write_bytes(b"not a table")
    assert update(table(MONTHS + 1)) > STORES * MONTHS


@pytest.mark.parametrize("partial", [MONTHS, MONTHS + 1])
def test_a_step_that_was_first_seen_in_part_leaves_no_trace_in_the_shared_paths(project, partial):
    def paths_after(rows, mode):
        project.save(rows)
        project.run("models.boost.kind=boost", "accuracy.origins=0", "forecast.horizon=12", mode)
        path = project.table("state/learnt").filter(part="paths")["values"][0].to_numpy()
        return path / path[0]  # the trees see only its ratios

    paths_after(sales(STORES, MONTHS), "run.mode=search")
    is_late = partial - 1 == STEP
    early = sales(STORES, partial).with_columns(pl.col("units") * (1 - 0.5 * is_late))
    paths_after(
        early.filter(IS_FIRST | ~is_late), f"run.mode={'update' if partial > MONTHS else 'search'}"
    )
    found = paths_after(sales(STORES, MONTHS + 2), "run.mode=update")
    assert project.record()["learning"]["fit_mode"] == "update"
    assert found == pytest.approx(
        paths_after(sales(STORES, MONTHS + 2), "run.mode=search"), rel=0.01
    )
