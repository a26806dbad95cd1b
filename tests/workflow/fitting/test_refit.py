import numpy as np
import pytest
from pytest import approx

import nightcast as nc
from job.support import CONFIG, sales
from making import panel_of, seasonal_series

SERIES = {f"s{seed}": seasonal_series(seed, 90) for seed in range(3)}
EARLIER = {name: values[:70] for name, values in SERIES.items()}


@pytest.mark.parametrize("model", [nc.ARIMA(), nc.ETS()])
def test_refitting_keeps_the_form_and_estimates_it_anew(model):
    first = panel_of(EARLIER, 12).model(m=model)
    second = first.refit(panel_of(SERIES | {"new": seasonal_series(9)}, 12))
    assert second.glance()["fit_mode"].to_list() == ["search_new", "update", "update", "update"]
    assert second.glance()["spec"][1:].to_list() == first.glance()["spec"].to_list()
    assert second.forecast(1)["t"].to_list() == [72, 90, 90, 90]
    kept = first.refit(panel_of(SERIES, 12), reestimate=False)
    assert kept.tidy()["estimate"].to_list() == approx(first.tidy()["estimate"].to_list())
    assert (second.glance()["log_lik"][1:] > kept.glance()["log_lik"]).all()


def test_initial_states_are_not_kept_when_the_first_point_moves():
    first = panel_of(EARLIER, 12).model(m=nc.ETS())
    slid = {name: [np.nan] * 5 + list(values[5:]) for name, values in SERIES.items()}
    assert set(first.refit(panel_of(slid, 12), reestimate=False).glance()["fit_mode"]) == {"update"}


@pytest.mark.parametrize("kind", ["arima", "ets", "snaive"])
def test_stable_series_are_seldom_called_drifted(project, kind):
    project.config.write_text(CONFIG.replace("naive", kind))
    drifted = 0
    for months in (40, 41, 44):
        project.save(sales(500, months))
        project.run("run.mode=update", "accuracy.origins=0")
        drifted += project.table("mable").filter(fit_mode="search_drifted").height
    assert drifted <= 3  # of 1,000 updates at 0.1%
