import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special

import nightcast as nc
from making import glance, seasonal_series, single

VALUES = seasonal_series(1, 40, 4) - 60
PAIRS = {
    "log": (np.log, np.exp),
    "log1p": (np.log1p, np.expm1),
    "sqrt": (np.sqrt, np.square),
    0.3: (lambda y: special.boxcox(y, 0.3), lambda z: special.inv_boxcox(z, 0.3)),
    -0.4: (lambda y: special.boxcox(y, -0.4), lambda z: special.inv_boxcox(z, -0.4)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_the_median_and_intervals_are_inverted_and_the_mean_is_bias_adjusted(name):
    forward, inverse = PAIRS[name]
    options = {"transform": name}
    if not isinstance(name, str):
        options = {"transform": "box_cox", "box_cox_lambda": name}
    ours = single(VALUES, 4).model(m=nc.SNaive(**options)).forecast(6)
    inner = single(forward(VALUES), 4).model(m=nc.SNaive()).forecast(6)
    centre, spread = inner["mean"].to_numpy(), inner["sd"].to_numpy()
    bend = (inverse(centre + 1e-4) - 2 * inverse(centre) + inverse(centre - 1e-4)) / 1e-8
    for column in ("median", "lo_80", "hi_95"):
        assert ours[column].to_list() == approx(inverse(inner[column].to_numpy()))
    assert (ours["mean"] - ours["median"]).to_list() == approx(bend * spread**2 / 2, rel=1e-3)


def test_guerreros_lambda_minimises_the_variation_of_the_latest_whole_blocks(textbook):
    values = textbook("airpassengers")[5:]
    blocks = values[len(values) % 12 :].reshape(-1, 12)

    def variation(power):
        ratios = blocks.std(axis=1, ddof=1) / blocks.mean(axis=1) ** (1 - power)
        return ratios.std(ddof=1) / ratios.mean()

    expected = optimize.minimize_scalar(variation, bounds=(-0.9, 2)).x
    row = glance(single(values, 12).model(m=nc.Naive(transform="box_cox")))
    assert row["box_cox_lambda"] == approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("transform", "lowest"), [("log", 0), ("box_cox", 0), ("log1p", -1), ("sqrt", -0.1)]
)
def test_a_series_outside_the_domain_is_fitted_untransformed(transform, lowest):
    mable = single([lowest, *VALUES], 4).model(asked=nc.ETS(transform=transform), plain=nc.ETS())
    row = glance(mable)
    assert (row["status"], row["box_cox_lambda"]) == ("fallback", None)
    assert f"The {transform} transformation was skipped" in row["note"]
    asked, plain = mable.forecast(3).partition_by("model", include_key=False)
    assert asked.equals(plain)
