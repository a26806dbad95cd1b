import numpy as np
from pytest import approx
from scipy import stats

from nightcast.numerics.tails import chi_squared_tail, f_tail, normal_tail, student_tails

STATISTICS, FREEDOM = (
    grid.ravel()
    for grid in np.meshgrid([0, 1e-3, 0.5, 1, 1.96, 4, 30, 500], [1, 2, 3, 10, 47, 480, 50_001])
)


def test_tails_agree_with_scipy():
    close = {"rel": 1e-6, "abs": 1e-300}
    assert normal_tail(STATISTICS - 3) == approx(stats.norm.sf(STATISTICS - 3), **close)
    assert chi_squared_tail(STATISTICS, FREEDOM) == approx(
        stats.chi2.sf(STATISTICS, FREEDOM), **close
    )
    assert student_tails(-STATISTICS, FREEDOM) == approx(
        2 * stats.t.sf(STATISTICS, FREEDOM), **close
    )
    above, below = FREEDOM[::-1] / 1.5, FREEDOM + 0.25
    assert f_tail(STATISTICS, above, below) == approx(stats.f.sf(STATISTICS, above, below), **close)


def test_an_undefined_test_has_no_probability():
    assert np.isnan(student_tails(np.array([np.nan, 1, 1]), np.array([5, np.nan, 0]))).all()
