"""The `chronos` kind on Amazon's weights, which are downloaded. `make test-chronos` runs this."""

import os
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import CONFIG, sales
from making import dated, days, miss, panel_of, seasonal_series, split_off, weekly_pattern
from nightcast.workflow.chronos import kind

pytestmark = pytest.mark.skipif(
    not os.environ.get("NIGHTCAST_TEST_CHRONOS"), reason="needs torch: make test-chronos"
)


@pytest.fixture(scope="module")
def pipeline():
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")


def test_its_quantiles_are_those_of_the_makers_pipeline(pipeline):
    series = {k: seasonal_series(k, 50 + 9 * k) for k in range(3)}
    found = panel_of(series).model(m=nc.Chronos()).forecast(6, quantiles=[0.1, 0.5, 0.99])
    quantiles, _ = pipeline.predict_quantiles(
        list(series.values()), 6, [0.1, 0.5, 0.99], cross_learning=True
    )
    expected = np.vstack([each[0].numpy() for each in quantiles])
    assert found.select("q_10", "q_50", "q_99").to_numpy() == approx(expected, rel=1e-4)


@pytest.mark.parametrize("column", ["promo", "display"])
def test_it_follows_a_regressor_through_gaps(column):
    times = days(date(2024, 1, 1), 210)
    promo = np.random.default_rng(0).random(len(times)) < 0.25
    columns = {"promo": promo * 1.0, "display": np.where(promo, "front", "shelf")}
    past, ahead = split_off(dated(times, weekly_pattern(times) * (1 + promo), **columns), 14)
    is_seen = pl.int_range(pl.len()) % 31 != 5
    past = past.with_columns(pl.when(is_seen).then("y"), pl.when(is_seen.shift(3)).then(column))
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Chronos(regressors=column))
    forecast = mable.forecast(14, future=ahead)
    assert miss(forecast, ahead) < 0.1
    kind.forget()
    assert mable.forecast(14, future=ahead).equals(forecast)


def test_hard_series_get_sane_forecasts():
    series = {"constant": [3.0] * 20, "short": [4.0, 6.0], "slow": [0, 0, 0, 2] * 9}
    series |= {"huge": 1e12 + seasonal_series(1), "late": [5.0, 6.0, 7.0, None, None]}
    mable = panel_of(series).model(m=nc.Chronos()).with_horizon(4)
    assert set(mable.glance()["status"]) == {"ok"}
    means = dict(mable.forecast().group_by("id").agg(pl.mean("mean")).rows())
    assert means["huge"] - 1e12 == approx(seasonal_series(1)[-12:].mean(), rel=0.2)
    assert means["constant"] == approx(3) and 0.2 < means["slow"] < 1


def test_a_folder_gives_the_hubs_figures_whatever_the_cores(pipeline, project, monkeypatch):
    import torch

    monkeypatch.setattr(kind, "BATCH_ROWS", 3)
    pipeline.save_pretrained(project.folder / "weights")
    project.save(sales(8))
    project.config.write_text(CONFIG.replace("naive", "chronos"))
    project.run("run.jobs=1")
    first = project.table("forecasts")
    torch.set_num_threads(2)
    project.run("models.chronos.model='weights'", "run.jobs=2", "run.chunk_size=3")
    assert_frame_equal(project.table("forecasts"), first, check_exact=True)
    assert torch.get_num_threads() == 2
    assert project.table("summary")["mase"].item() < 1


def test_a_folder_without_weights_is_refused(project):
    result = project.run("models.chronos.model='.'", command="check", status=2)
    assert "cannot be loaded" in result.err
