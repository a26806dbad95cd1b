"""What a release stored opens, whole, in every later one."""

import json
import shutil
import warnings
from datetime import date, timedelta
from pathlib import Path

import holidays
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import Project, nightcast, sales
from making import dated, days
from nightcast.models.base import Entrant
from nightcast.series.panel import holidays as listed_holidays
from nightcast.workflow.ensembles import auto
from nightcast.workflow.fitting import naming, terms
from nightcast.workflow.fitting.estimation import Estimation
from nightcast.workflow.learning import calibrating
from nightcast.workflow.members import local, local_members
from nightcast.workflow.results.storing import FORMAT_VERSION

VERBS = {
    "forecasts": "forecast",
    "backtest": "backtest",
    "accuracy": "accuracy",
    "mable": "glance",
    "coefficients": "tidy",
    "fitted": "augment",
    "outliers": "outliers",
    "effects": "effects",
    "totals": "totals",
    "backtest_totals": "backtest_totals",
    "final": "final",
    "final_totals": "final_totals",
    "anomalies": "anomalies",
    "orders": "orders",
}
FIGURES = pl.col("mean", "median", "sd", "^(lo|hi)_.*$")
IS_POOLED = pl.col("model").is_in(["auto", "boost", "pretrained", "priced"])
may_be_anchored = pytest.mark.filterwarnings("ignore:Since this run was made")


def folder_of(version):
    return Path(__file__).with_name(f"format_{version}")


def plan_of(stored):
    return pl.read_parquet(stored / "sales.parquet").filter(pl.col("units").is_null())


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return folder_of(request.param)


@pytest.fixture
def upgrade(monkeypatch):
    """Gives `auto` other constants and another member, and moves every holiday by forty days."""
    today = holidays.country_holidays

    def moved(*given, **options):
        return {day + timedelta(40): name for day, name in today(*given, **options).items()}

    def upgrade():
        monkeypatch.setattr(local, "recent_span", lambda *_: 7)
        monkeypatch.setattr(local_members, "SLOW_SMOOTHING", 0.3)
        for default in ("OF_FITTED", "OF_PRETRAINED"):
            monkeypatch.setattr(calibrating, default, calibrating.OF_FITTED._replace(weight=1000))
        monkeypatch.setitem(auto.MEMBERS, "drift", Entrant(nc.Drift(), prior=0.5))
        monkeypatch.setattr(holidays, "country_holidays", moved)
        listed_holidays._installed.cache_clear()

    yield upgrade
    listed_holidays._installed.cache_clear()


def forbid_models(monkeypatch):
    monkeypatch.setattr(Estimation, "__init__", lambda *_: pytest.fail("a model was run"))


def test_it_gives_its_tables_as_they_were_stored_with_no_model_run(stored, upgrade, monkeypatch):
    upgrade()
    forbid_models(monkeypatch)
    mable = nc.load(stored / "run")
    tables = {path.stem: pl.read_parquet(path) for path in (stored / "run").glob("*.parquet")}
    assert len(tables.keys() & VERBS) >= 7
    for name in tables.keys() & VERBS:
        found = getattr(mable, VERBS[name])().select(tables[name].columns)
        assert_frame_equal(found, tables[name], check_exact=True)
    assert_frame_equal(
        mable.forecast(2), tables["forecasts"].filter(pl.col("h") < 3), check_exact=True
    )


def test_an_unchanged_plan_gives_the_stored_forecast_and_a_warning(stored, upgrade):
    upgrade()
    mable, expected = nc.load(stored / "run"), pl.read_parquet(stored / "run/forecasts.parquet")
    with pytest.warns(UserWarning, match="auto.* anchored to the stored forecast"):
        same_plan = mable.forecast(future=plan_of(stored))
    assert_frame_equal(same_plan, expected, rel_tol=1e-5)

    further = plan_of(stored).with_columns(pl.col("month").dt.offset_by("3mo"))
    with pytest.warns(UserWarning):
        longer = mable.forecast(6, future=further).filter(IS_POOLED)
    early = pl.col("h") < 3  # the third step now sees the fourth's price
    assert_frame_equal(longer.filter(early), expected.filter(IS_POOLED, early), rel_tol=1e-5)
    assert longer.select((pl.col("lo_90") < pl.col("hi_90")).all()).item()
    total, leaves = longer.partition_by("level", maintain_order=True)
    assert total["mean"].sum() == approx(leaves["mean"].sum())


@may_be_anchored
def test_every_verb_answers(stored):
    mable = nc.load(stored / "run")
    rows = pl.read_parquet(stored / "sales.parquet")
    answers = [
        mable.forecast(levels=[33, 99]),
        mable.forecast(lower=0),
        mable.totals(2),
        mable.final(model="ets"),
        mable.final_totals(2, model="ets"),
        mable.backtest(2, origins=2),
        mable.backtest_totals(2),
        mable.accuracy(levels=[50]),
        mable.effects(),
        mable.generate(times=2),
        mable.interpolate(),
        mable.residual_acf(),
        mable.residual_tests(),
        mable.roots(),
        mable.candidates(),
        mable.reconcile("bottom_up").forecast(),
        mable.refit(nc.Panel(rows, "store", "month", "units")).forecast(),
    ]
    assert all(answer.height for answer in answers)
    assert "Model auto" in mable.report(store="s001")
    two_steps = mable.forecast(2).group_by("level", "store", "model", maintain_order=True).mean()
    assert answers[2]["mean"].to_list() == approx((2 * two_steps["mean"]).to_list())


@may_be_anchored
def test_a_what_if_on_format_2_moves_the_leaves_as_its_release_did():
    moves_at_db7d92e = {"priced": 2.1176, "tslm": -0.0969}  # with sums that follow: "bottom_up"
    mable, plan = nc.load(folder_of(2) / "run"), plan_of(folder_of(2))
    dearer = mable.forecast(future=plan.with_columns(pl.col("price") + 3))
    moves = dearer.with_columns(pl.col("mean") - mable.forecast()["mean"])
    for model, move in moves_at_db7d92e.items():
        assert moves.filter(model=model)["mean"].sum() == approx(move, rel=0.15)
    # The price is noise, so the kinds that learn again must hardly move.
    for model in ("auto", "boost"):
        moved, total = (x.filter(model=model)["mean"].abs().sum() for x in (moves, dearer))
        assert moved < 0.005 * total


def test_it_can_be_shown_reported_and_updated(stored, tmp_path):
    project = Project(tmp_path / "project")
    run_id = json.loads((stored / "run/run.json").read_text())["run_id"]
    shutil.copytree(stored / "run", project.out / "runs" / run_id)
    project.latest.symlink_to(f"runs/{run_id}")
    for file in stored.glob("*.*"):
        shutil.copy(file, project.folder)

    assert "Model auto: " in nightcast("show", project.out, "--key", "store=s001").out
    assert nightcast("report", project.out).status == 0
    project.run("run.mode=update")
    assert project.record()["previous_run_id"] == run_id
    modes = project.table("mable").select("model", "fit_mode")
    modes = modes.filter(~pl.col("model").is_in(["boost", "pretrained"]))
    assert set(modes.filter(pl.col("model") != "auto")["fit_mode"]) == {"update"}
    assert set(modes.filter(model="auto")["fit_mode"]) <= {"update", "search_new"}


def test_a_run_that_lacks_a_textbook_fit_or_a_table_is_refused(stored, tmp_path):
    run = shutil.copytree(stored / "run", tmp_path / "run")
    whole = pl.read_parquet(run / "state/models.parquet")
    for models in (whole.drop("^fit_tslm_.*$"), whole.slice(1), whole.clear()):
        models.write_parquet(run / "state/models.parquet")
        with pytest.raises(nc.InputError, match="lacks a part of the model"):
            nc.load(run)
    whole.write_parquet(run / "state/models.parquet")
    (run / "backtest.parquet").write_bytes(b"not a table")
    with pytest.raises(nc.InputError, match=r"backtest\.parquet is damaged"):
        nc.load(run).backtest()
    (run / "forecasts.parquet").unlink()
    with pytest.raises(nc.InputError, match=r"forecasts\.parquet is missing"):
        nc.load(run)


@pytest.fixture
def christmas(project):
    """Shops that sell five times as much on holidays, forecast over Christmas."""
    times = days(date(2022, 1, 1), 1080)
    is_holiday = times.is_in(list(holidays.country_holidays("DE", years=range(2022, 2025))))
    project.save(dated(times, 1 + 4 * is_holiday.to_numpy()))
    project.config.write_text("""
        input = { path = "sales.parquet", key = "id", index = "t", response = "y" }
        forecast = { horizon = 12 }
        accuracy = { origins = 0 }
        models = { tslm = { holidays = "DE", transform = "log" }, auto = { holidays = "DE" } }
    """)
    project.run()
    return project


def test_a_run_keeps_the_holidays_that_it_used(christmas, upgrade):
    expected = christmas.table("forecasts").filter(model="tslm")
    assert expected["mean"].max() > 4 * expected["mean"].median()
    upgrade()
    with pytest.warns(UserWarning, match="nightcast's auto has changed"):
        longer = nc.load(christmas.out).forecast(20).filter(model="tslm", id="s00")
    assert_frame_equal(longer.head(12), expected.head(12))
    assert longer.filter(t=date(2025, 1, 1))["mean"].item() > 4 * longer["mean"].median()


def test_other_levels_come_from_the_stored_distribution(christmas, upgrade, monkeypatch):
    stored = nc.load(christmas.out)
    christmas.run("forecast.levels=[50, 75, 99]")
    upgrade()
    forbid_models(monkeypatch)
    found, expected = stored.forecast(levels=[50, 75, 99]), christmas.table("forecasts")
    assert_frame_equal(found.drop("lo_75", "hi_75"), expected.drop("lo_75", "hi_75"))
    assert_frame_equal(found, expected, rel_tol=0.02)


def test_an_unchanged_auto_answers_anew_without_a_warning(christmas):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        longer = nc.load(christmas.out).forecast(13)
    rows = pl.read_parquet(christmas.folder / "sales.parquet")
    fresh = nc.Panel(rows, "id", "t", "y").model(auto=nc.Auto(holidays="DE")).forecast(13)
    assert_frame_equal(longer.filter(model="auto"), fresh, check_exact=True)


@pytest.fixture
def skewed(project, monkeypatch):
    """A loaded run with long upper tails, after a release that changes them a little."""
    times = days(date(2024, 1, 1), 120)
    project.save(dated(times, 1.0, count=8, noise=0.3).with_columns(pl.col("y") ** 3))
    project.config.write_text("""
        input = { path = "sales.parquet", key = "id", index = "t", response = "y" }
        forecast = { horizon = 4, levels = [50] }
        accuracy = { origins = 0 }
        models = { pretrained = {} }
    """)
    project.run()
    (project.latest / "state/distributions.parquet").unlink()  # as in formats 1 and 2
    description = project.latest / "state/description.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"edition": "older"}))
    record = project.latest / "run.json"
    files = [name for name in project.record()["files"] if "distributions" not in name]
    record.write_text(json.dumps(project.record() | {"files": files}))
    monkeypatch.setattr(
        calibrating, "OF_PRETRAINED", calibrating.OF_PRETRAINED._replace(weight=110)
    )
    return project


@may_be_anchored
def test_a_level_that_was_not_stored_has_todays_tails(skewed):
    rows = pl.read_parquet(skewed.folder / "sales.parquet")
    fresh = nc.Panel(rows, "id", "t", "y").model(pretrained=nc.Pretrained())
    found, expected = (each.forecast(4, levels=[99]) for each in (nc.load(skewed.out), fresh))
    assert found["hi_99"].to_list() == approx(expected["hi_99"].to_list(), rel=0.03)


@may_be_anchored
@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_a_new_bound_cuts_the_stored_figures_and_moves_no_others(skewed, bound):
    stored = skewed.table("forecasts").select("median", "lo_50", "hi_50")
    limit = stored["median"].median()
    found = nc.load(skewed.out).forecast(**{bound: limit}).select(stored.columns)
    assert_frame_equal(found, stored.select(pl.all().clip(**{f"{bound}_bound": limit})))


def test_a_run_whose_fourier_terms_were_never_built_still_answers(tmp_path, monkeypatch):
    """Up to format 3, `period = 1` left a bare `fourier` with no terms."""
    panel = nc.Panel(sales(stores=2), "store", "month", "units")
    with monkeypatch.context() as then:
        then.setattr(terms, "_term_periods", lambda *_: (1.0,))
        then.setattr(naming, "borrows_the_period", lambda _: False)
        panel.model(m=nc.ARIMA(fourier=2, period=1)).with_horizon(3).save(tmp_path)
    mable = nc.load(tmp_path)
    with pytest.warns(UserWarning, match="anchored"):
        longer = mable.forecast(6)
    assert_frame_equal(longer.filter(pl.col("h") <= 3), mable.forecast(), rel_tol=1e-5)
