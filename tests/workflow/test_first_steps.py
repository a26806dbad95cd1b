"""A newcomer's first ten minutes in a notebook."""

import inspect
import pickle
import pydoc
import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from making import panel_of, seasonal_series
from nightcast.models import keywords
from nightcast.series import Layout
from nightcast.workflow.api.panel import InputKeywords
from nightcast.workflow.kinds import KINDS

ROOT = Path(__file__).resolve().parents[2]
TIMES = pd.date_range("2019-07-01", periods=72, freq="MS")
ROWS = pd.concat(
    pd.DataFrame(
        {"unique_id": name, "ds": TIMES, "y": seasonal_series(k), "price": k + TIMES.day_of_week}
    )
    for k, name in enumerate(["milk", "tea"])
)
TEA = ROWS[ROWS["unique_id"] == "tea"].set_index("ds")["y"]


@pytest.mark.parametrize(
    ("given", "options"),
    [
        (ROWS, {}),
        (pl.from_pandas(ROWS.astype({"ds": str})), {}),
        (TEA.reset_index(), {}),
        (TEA, {}),
        (TEA.rename(None).rename_axis(None).to_period(), {}),
        (ROWS.set_index(["unique_id", "ds"])["y"], {}),
        (TEA.reset_index(drop=True), {"period": 12}),
        (TEA.to_numpy(), {"period": 12}),
        (TEA.tolist(), {"period": 12}),
        (pl.Series(TEA), {"period": 12}),
    ],
)
def test_a_panel_needs_no_more_said(given, options):
    forecast = nc.Panel(given, **options).model(m=nc.SNaive()).forecast(12)
    assert forecast["mean"][-12:].to_list() == TEA[-12:].to_list()


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: nc.Panel(ROWS.rename(columns={"ds": "day"})), "index=.*unique_id, day"),
        (lambda: nc.Panel(np.ones((9, 2))), "one series"),
        (lambda: nc.Panel(ROWS, freq="MS"), "'interval'"),
        (lambda: nc.Panel(ROWS, season_length=12), "'period'"),
        (lambda: nc.Panel(ROWS, id_col="a"), "'key'"),
        (lambda: nc.ARIMA(season_length=12), "'period'"),
        (lambda: nc.ARIMA(m=12), "'period'"),
        (lambda: nc.ARIMA(D=1), "'seasonal_d'"),
        (lambda: nc.ARIMA(order=(1, 1)), r"\[p, d, q\]"),
        (lambda: nc.ARIMA(order=(1, 1, 1), p=2), "Keep one"),
        (lambda: nc.Panel(ROWS).model().forecast(h=3), "'horizon'"),
        (lambda: nc.Panel(ROWS).model().forecast(level=[80]), "'levels'"),
        (lambda: nc.Panel(ROWS).model().forecast(X_df=ROWS), "'future'"),
        (lambda: nc.Panel(ROWS).model().backtest(n_windows=2), "'origins'"),
        (lambda: nc.Panel(ROWS).model().accuracy(ROWS), "actuals=frame"),
        (lambda: nc.Panel(ROWS).model().accuracy(actuals=ROWS), "after their ends"),
        (lambda: nc.Panel(ROWS).model().predict, "'forecast'"),
        (lambda: nc.Panel(ROWS).fit, "'model'"),
        (lambda: nc.Panel(ROWS).model(nc.ETS()), r"by name.*arima=nc.ARIMA"),
        (lambda: nc.ARIMA("y ~ price"), "by name"),
        (lambda: nc.ARIMA().fit(ROWS), r"Panel\(frame\).model"),
        (lambda: nc.AutoARIMA, "'ARIMA'"),
        (lambda: nc.Panel([-1.0, 2, 3]).acf(transform="log"), "lowest value"),
    ],
)
def test_another_packages_name_gets_the_right_hint(call, hint):
    with pytest.raises((nc.InputError, AttributeError), match=hint):
        call()


def test_order_is_short_for_p_d_and_q():
    spelt = nc.ARIMA(p=0, d=1, q=[1, 2], seasonal_p=0, seasonal_d=1, seasonal_q=1, period=4)
    assert nc.ARIMA(order=[0, 1, [1, 2]], seasonal_order=np.array([0, 1, 1, 4])) == spelt
    assert pickle.loads(pickle.dumps(spelt)) == spelt


def test_a_mable_prints_its_models_and_fallbacks():
    series = {f"s{k:02d}": seasonal_series(k) for k in range(11)} | {"<b>": [2.0] * 72}
    mable = panel_of(series, 12).model(
        walk=nc.Drift(), airline=nc.ARIMA(order=(0, 1, 1), seasonal_order=(0, 1, 1))
    )
    title, head, first, second, *rest = repr(mable).splitlines()
    assert (title, head.split()) == ("Mable of 12 series: walk, airline", ["id", "walk", "airline"])
    assert first.endswith("MEAN [fallback]") and "RW w/ drift  ARIMA(0,1,1)" in second
    assert "2 more series" in rest[-3] and "constant" in rest[-1]
    page = mable._repr_html_()
    assert page.count("<tr>") == 11 and "&lt;b&gt;" in page and "<b>" not in page
    report = mable.report(id="s00")
    assert isinstance(report, str) and repr(report) == str(report)


@pytest.mark.parametrize("kind", KINDS.values())
def test_help_and_the_typed_constructor_have_every_option(kind):
    text = pydoc.render_doc(kind, renderer=pydoc.plaintext)
    assert len(text.splitlines()) < 60 and "model_dump" not in text
    assert set(re.findall(r"^ \|  (\w+) {2,}\S", text, re.M)) == set(kind.model_fields)
    assert set(inspect.signature(kind).parameters) == set(kind.model_fields)
    typed = getattr(keywords, kind.__name__, keywords.Common)
    assert set(typed.__annotations__) == set(kind.model_fields)


def test_a_panels_help_has_every_option():
    named = {"key", "index", "response", *InputKeywords.__annotations__}
    assert named == {*Layout.model_fields, "encoding", "events", "predecessors"}
    assert all(name in nc.Panel.__doc__ for name in named)


def test_the_packages_help_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("sales.csv", index=False)
    exec(
        inspect.cleandoc(nc.__doc__)
        .split("\nModels:")[0]
        .partition("\n")[2]
        .replace("\n    ", "\n"),
        found := {},
    )
    assert found["scores"]["n"].to_list() == [6] * 6 and (tmp_path / "tea.png").exists()
    assert nc.load("model").forecast(12).equals(found["forecasts"])


MISTAKES = ["nc.ARIMA(season_length=12)", 'nc.ARIMA(p="one")', "nc.AutoARIMA", "nc.Naive(m=1)"]


@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_a_type_checker_accepts_the_manual_and_finds_mistakes(checker, tmp_path):
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)
        if page.stem != "architecture":  # its example is a part of the source
            (tmp_path / f"page_{page.stem}.py").write_text("\n".join(blocks))
    (tmp_path / "wrong.py").write_text("\n".join(["import nightcast as nc", *MISTAKES]))
    (tmp_path / "pyrightconfig.json").write_text(
        f'{{"extraPaths": ["{ROOT.as_posix()}/pipeline"]}}'
    )
    flags = {
        "mypy": ["--ignore-missing-imports", "--follow-imports=silent"],
        "pyright": ["--pythonpath", sys.executable],
    }
    command = [sys.executable, "-m", checker, *flags[checker], "."]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    errors = set(re.findall(r"(\w+)\.py:(\d+)\S* (?:- )?error", said))
    assert errors == {("wrong", str(2 + k)) for k in range(len(MISTAKES))}, said


@pytest.mark.parametrize("structure", [None, "unique_id"])
def test_later_actuals_score_as_a_backtest_on_them_does(structure):
    def mable(rows):
        panel = nc.Panel(rows).aggregate(structure) if structure else nc.Panel(rows)
        fitted = panel.model(
            e=nc.ETS(), t=nc.TSLM(trend=True, regressors=() if structure else "price")
        )
        return fitted.reconcile() if structure else fitted

    past, later = ROWS[ROWS["ds"] < TIMES[-6]], ROWS[ROWS["ds"] >= TIMES[-6]]
    expected = mable(ROWS).accuracy(6).filter(type="test")
    for actuals in (
        later,
        ROWS,
        pl.from_pandas(later).reverse(),
        *[nc.Panel(later)] * bool(structure),
    ):
        found = mable(past).accuracy(actuals=actuals).filter(type="test")
        assert_frame_equal(found, expected, rel_tol=1e-6)
    assert set(mable(past).accuracy(2, actuals=later).filter(type="test")["n"]) == {2}


@pytest.mark.parametrize("every", ["1mo", "1d", "1h"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_actuals_may_write_their_times_in_another_way(every, zone):
    times = pl.datetime_range(date(2020, 1, 1), date(2025, 1, 1), every, time_zone=zone, eager=True)
    rows, ds = pl.DataFrame({"ds": times[:36], "y": np.arange(36.0)}), pl.col("ds")
    mable, local = nc.Panel(rows[:30]).model(m=nc.Naive()), ds.dt.replace_time_zone(None)
    ways = [ds.dt.cast_time_unit("ns"), local, local.cast(str), *[ds.dt.date()] * (every != "1h")]
    for way in ways + [ds.dt.convert_time_zone("UTC")] * bool(zone):
        scores = mable.accuracy(actuals=rows[30:].with_columns(way)).filter(type="test")
        assert scores.select("n", "mae").row(0) == (6, 3.5)


def test_actuals_of_other_series_than_the_panels_warn():
    mable = nc.Panel(ROWS[ROWS["ds"] < TIMES[-6]]).model(m=nc.Naive())
    with pytest.warns(UserWarning, match="1 of the actuals' series .* 1 of the panel's"):
        mable.accuracy(actuals=ROWS.replace("tea", "Tea"))


def test_one_series_is_scored_on_a_series_or_an_array():
    error = (TEA[-6:] - TEA.iloc[-7]).abs().mean()
    for given, later in ((TEA[:-6], TEA[-6:]), (TEA[:-6].to_numpy(), TEA[-6:].to_numpy())):
        scores = nc.Panel(given).model(m=nc.Naive()).accuracy(actuals=later)
        assert scores.filter(type="test")["mae"].item() == approx(error)


def test_diagnostics_take_a_transform():
    panel, logs = nc.Panel(TEA), nc.Panel(np.log(TEA))
    for verb in (nc.Panel.acf, nc.Panel.features, nc.Panel.components):
        assert_frame_equal(verb(panel, transform="log"), verb(logs))
    found = panel.difference(1, 1, transform="box_cox", box_cox_lambda=0).to_frame()
    assert_frame_equal(found, logs.difference(1, 1).to_frame())
    chart = nc.plot.series(TEA, d=1, transform="log").to_dict()
    assert list(chart["datasets"]) == list(nc.plot.series(np.log(TEA), d=1).to_dict()["datasets"])


def test_plots_take_pandas_frames():
    panel, key = nc.Panel(ROWS), {"unique_id": "tea"}
    mable = panel.model(m=nc.ARIMA(order=(1, 1, 0)))
    for plot, table in (
        (nc.plot.forecast, mable.forecast()),
        (nc.plot.backtest, mable.backtest(3)),
        (nc.plot.residuals, mable.augment()),
        (nc.plot.roots, mable.roots()),
        (nc.plot.seasonal, panel.to_frame()),
        (nc.plot.components, panel.components()),
    ):
        assert plot(table.to_pandas(), key=key).to_dict() == plot(table, key=key).to_dict()
    own, read = (nc.plot.forecast(mable.forecast(), x, key=key) for x in (ROWS, panel.to_frame()))
    assert own.to_dict() == read.to_dict()
