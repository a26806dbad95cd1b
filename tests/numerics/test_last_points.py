"""What `auto` makes of a wild last point."""

import numpy as np
import pytest
from pytest import approx

import nightcast as nc
from making import single


@pytest.mark.parametrize("earlier", [{-2: 9}, {30: 400}], ids=["a good day", "an old wild point"])
def test_a_wild_last_point_is_tamed_whatever_came_before(earlier):
    values = np.random.default_rng(0).poisson(4, 200).astype(float)
    values[[*earlier, -1]] = *earlier.values(), 400
    mable = single(values, 7).model(m=nc.Auto())
    assert "wild" in mable.glance()["note"].item()
    assert mable.forecast(7)["mean"].mean() == approx(4, abs=2)
