import subprocess
import sys
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import nightcast as nc
from job.support import nightcast, sales
from report.nights import MARKUP

KEY = {"store": "s001"}


@pytest.fixture(scope="module")
def panel():
    return nc.Panel(sales(stores=2, months=48), "store", "month", "units")


@pytest.fixture(scope="module")
def mable(panel):
    orders = {"p": 1, "d": 1, "q": 1, "seasonal_p": 0, "seasonal_d": 0, "seasonal_q": 0}
    return panel.model(arima=nc.ARIMA(**orders), naive=nc.Naive())


def drawn(chart, field):
    """A field's values in each of the chart's tables that has it."""
    tables = chart.to_dict()["datasets"].values()
    return [[row[field] for row in rows] for rows in tables if rows and field in rows[0]]


def own(table, **others):
    return table.filter(**KEY, **others)


def saved_texts(chart, folder):
    nc.plot.save(chart, folder / "chart.svg")
    return texts_in(folder / "chart.svg")


def texts_in(svg):
    nodes = ElementTree.parse(svg).iterfind(".//{*}text")
    return [visible(node.text or "") for node in nodes]


def visible(text):
    return text.replace("\N{WORD JOINER}", "")


def test_a_forecast_follows_the_last_of_its_history(panel, mable, tmp_path):
    forecasts = mable.forecast(6)
    chart = nc.plot.forecast(forecasts, panel.to_frame(), key=KEY, last=20)
    assert drawn(chart, "hi_95") == [own(forecasts)["hi_95"].to_list()]
    assert drawn(chart, "actual") == [own(panel.to_frame())["units"].tail(20).to_list()]
    caption = "Forecast of units, with 80% and 95% intervals"
    assert {"store: s001", caption, "arima", "naive"} <= set(saved_texts(chart, tmp_path))
    one = nc.plot.forecast(forecasts.lazy(), mable.augment(), key=KEY, model="naive", last=20)
    assert drawn(one, "model") == [["naive"] * 6]
    assert drawn(one, "actual") == drawn(chart, "actual")


def test_a_backtest_has_a_panel_for_each_model(mable, tmp_path):
    backtests = mable.backtest(3, origins=2)
    chart = nc.plot.backtest(backtests, key=KEY)
    assert own(backtests, model="naive")["mean"].to_list() in drawn(chart, "mean")
    assert drawn(chart, "actual") == [own(backtests, model="naive")["actual"].to_list()]
    assert any("from 2 origins" in text for text in saved_texts(chart, tmp_path))


def test_a_series_is_differenced_before_its_correlograms(panel, tmp_path):
    chart = nc.plot.series(panel.to_frame(), key=KEY, d=1, seasonal_d=1, lags=14)
    expected = own(panel.difference(1, 1).acf(14))
    assert drawn(chart, "acf") == [pytest.approx(expected["acf"])]
    assert drawn(chart, "pacf") == [pytest.approx(expected["pacf"])]
    assert "units, differenced: d = 1, seasonal_d = 1" in saved_texts(chart, tmp_path)


def test_residuals_show_the_acf_of_the_innovations(mable, tmp_path):
    chart = nc.plot.residuals(mable.augment(), key=KEY, model="naive")
    assert drawn(chart, "acf") == [pytest.approx(own(mable.residual_acf(), model="naive")["acf"])]
    assert {"naive", "ACF", "Histogram"} <= set(saved_texts(chart, tmp_path))


def test_an_inverse_root_of_order_one_is_the_coefficient(mable, tmp_path):
    chart = nc.plot.roots(mable.roots(), key=KEY)
    ar, ma = (own(mable.tidy(), term=term)["estimate"][0] for term in ("ar1", "ma1"))
    points = sorted(values[0] for values in drawn(chart, "real") if len(values) == 1)
    assert points == pytest.approx(sorted([ar, -ma]))
    assert {"AR", "MA"} <= set(saved_texts(chart, tmp_path))


def test_components_are_stacked(panel, tmp_path):
    chart = nc.plot.components(panel.components(), key=KEY)
    assert drawn(chart, "trend") == [own(panel.components())["trend"].to_list()]
    assert {"Actual", "Trend", "Season of 12", "Remainder"} <= set(saved_texts(chart, tmp_path))


@pytest.mark.parametrize(
    ("step", "period", "label"),
    [("1mo", 12, "Mar"), ("1d", 7, "Tue"), ("1h", 24, "06:00"), ("1d", 5, "Step of the cycle")],
)
def test_cycles_lie_over_each_other(step, period, label, tmp_path):
    times = pl.datetime_range(datetime(2019, 3, 6), datetime(2024, 1, 1), step, eager=True)[:50]
    history = pl.DataFrame({"time": times, "y": np.arange(50.0)})
    chart = nc.plot.seasonal(history, period=period)
    (places,) = drawn(chart, "place")
    assert places[period:] == places[:-period]
    assert len(set(places)) == period
    assert label in saved_texts(chart, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "2 series match. Name one, as in key={'store': 's00"),
        ({"key": {"stor": "s001"}}, "Did you mean 'store'"),
        ({"key": {"store": "s9"}}, "no rows for"),
        ({"key": {"store": 1}}, "Check the"),
        ({"key": "s001"}, "key maps names to values"),
        ({"key": KEY, "model": "naiv"}, "Did you mean 'naive'"),
        ({"key": KEY, "history": pl.DataFrame({"a": ["b"]})}, "Pass panel.to_frame"),
    ],
)
def test_a_wrong_choice_is_refused(mable, options, message):
    with pytest.raises(nc.InputError, match=message):
        nc.plot.forecast(mable.forecast(2), **options)


def test_a_wrong_table_is_refused(mable):
    for table in (mable, mable.glance()):
        with pytest.raises(nc.InputError, match=r"Pass mable\.augment"):
            nc.plot.residuals(table, key=KEY)


def test_show_saves_a_png_and_refuses_what_it_cannot_write(second_night, tmp_path):
    show = ["show", second_night.out, "--key", "store=s003", "--plot"]
    result = nightcast(*show, tmp_path / "f.png")
    assert "Model drift" in result.out
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
    assert "End it in .png" in nightcast(*show, tmp_path / "f.gif").err
    assert nightcast(*show, tmp_path / "nowhere" / "f.svg").status == 2
    empty = nightcast("show", second_night.out, "--key=store=s001", "--plot", tmp_path / "e.svg")
    assert (empty.status, "nothing to plot" in empty.err) == (2, True)


def test_markup_stays_text_in_charts(marked_up, visit, tmp_path):
    show = ["show", marked_up.out, "--key", f"store {MARKUP}={MARKUP}", "--plot"]
    for name in ("f.svg", "f.html"):
        assert "Model </script><b>m" in nightcast(*show, tmp_path / name).out
    texts = texts_in(tmp_path / "f.svg")
    assert any(text.startswith(f"store {MARKUP}: </script>") for text in texts)
    with visit(tmp_path / "f.html") as page:
        shown = visible(page.locator("#chart svg").text_content())
        assert f"Forecast of units {MARKUP}" in shown
        assert "</script><b>m" in shown
        assert page.locator("img").count() == 0


def test_a_key_cannot_end_a_notebook_script():
    history = sales(stores=1).with_columns(store=pl.lit(MARKUP)).rename({"units": MARKUP})
    page = nc.plot.seasonal(history).to_html()
    assert "/script><img" in page
    assert MARKUP[:12] not in page


def test_only_plots_need_the_extra(second_night, tmp_path):
    script = f"""
import sys
sys.modules["altair"] = sys.modules["vl_convert"] = None
from nightcast import *
from nightcast.cli import invoke
assert invoke(["report", {str(second_night.out)!r}]) == 0
assert invoke(["show", {str(second_night.out)!r}, "--key=store=s003", "--plot=f.png"]) == 2
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert b"pip install 'nightcast[plot]'" in done.stderr
