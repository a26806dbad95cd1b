"""A mable that is saved to a folder, or pickled."""

import pickle

import polars as pl
import pytest

import nightcast as nc
from job.support import nightcast
from making import panel_of, seasonal_series


@pytest.fixture
def mable():
    panel = panel_of({name: seasonal_series(k, 40, 4) for k, name in enumerate("ab")}, 4)
    return panel.model(ets=nc.ETS(), auto=nc.Auto()).with_horizon(3)


def test_a_saved_mable_answers_old_and_new_questions(mable, tmp_path):
    for _ in range(2):  # the second replaces the first
        mable.save(tmp_path / "saved")
    loaded = nc.load(tmp_path / "saved")
    overrides = pl.DataFrame({"id": ["a"], "start": [41], "factor": [2.0]})
    for ask in (
        nc.Mable.glance,
        nc.Mable.anomalies,
        lambda each: each.totals(2),
        lambda each: each.forecast(6).filter(model="ets"),
        lambda each: each.final(model="auto", overrides=overrides),
    ):
        assert ask(loaded).equals(ask(mable))
    assert "Model ets" in nightcast("show", tmp_path / "saved", "--key=id=a").out
    assert "Traceback" not in nightcast("report", tmp_path / "saved").err
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


@pytest.mark.parametrize("was_saved", [False, True])
def test_saving_never_removes_a_users_file(mable, tmp_path, was_saved):
    if was_saved:
        mable.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    for target in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(nc.InputError, match="holds other files"):
            mable.save(target)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_it_pickles_before_and_after_fitting_and_when_loaded(mable, tmp_path):
    unfitted = pickle.dumps(mable)
    expected = mable.forecast()
    mable.save(tmp_path)
    for each in (unfitted, pickle.dumps(mable), pickle.dumps(nc.load(tmp_path))):
        assert pickle.loads(each).forecast().equals(expected)
