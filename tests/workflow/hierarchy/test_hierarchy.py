import warnings

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import dated, panel_of, seasonal_series

METHODS = ["bottom_up", "top_down", "ols", "wls_struct", "wls_var", "mint_shrink"]
REGIONS = {"a1": "A", "a2": "A", "b1": "B", "b2": "B", "b3": "B"}
KEYS, STRUCTURE = ["state", "region", "kind"], "state/region * kind"


def shops(kinds=("x", "y")):
    common = seasonal_series(99, 40, 4)
    leaves = [(region, kind) for region in REGIONS for kind in kinds]
    return pl.concat(
        pl.DataFrame(
            {"state": REGIONS[region], "region": region, "kind": kind, "t": range(40)}
        ).with_columns(y=(seed + 1) * (seasonal_series(seed, 40, 4) + common))
        for seed, (region, kind) in enumerate(leaves)
    )


def fitted(rows, model, structure=STRUCTURE, key=KEYS, **options):
    return nc.Panel(rows, key, "t", "y", period=4, **options).aggregate(structure).model(m=model)


def summing_matrix(nodes):
    leaves = [node for node in nodes if None not in node]
    return np.array(
        [
            [all(a in (None, b) for a, b in zip(node, leaf, strict=True)) for leaf in leaves]
            for node in nodes
        ],
        dtype=float,
    )


def assert_adds_up(forecasts, keys, index="t"):
    """Every level's nodes equal the sums of their leaves."""
    leaves = forecasts.drop_nulls(keys)
    for level in forecasts.partition_by("level"):
        kept = [key for key in keys if not level[key].null_count()] + [index]
        sums = level.join(leaves.group_by(kept).agg(total=pl.sum("mean")), on=kept)
        assert sums.height == level.height
        assert sums["mean"].to_numpy() == approx(sums["total"].to_numpy(), rel=1e-9)


def shrunk_covariance(residuals):
    times = len(residuals)
    covariance = residuals.T @ residuals / times
    x = residuals / np.sqrt(np.diag(covariance))
    spread = ((x**2).T @ x**2 - (x.T @ x) ** 2 / times) / (times * (times - 1))
    off = ~np.eye(len(covariance), dtype=bool)
    intensity = spread[off].sum() / ((x.T @ x / times)[off] ** 2).sum()
    assert 0 < intensity < 1
    return np.where(off, 1 - intensity, 1) * covariance


@pytest.mark.parametrize("method", ["bottom_up", "ols", "wls_struct", "wls_var", "mint_shrink"])
def test_means_equal_the_dense_formulas(method):
    mable = fitted(shops(), nc.ETS())
    nodes = mable.glance().select(KEYS).rows()
    summing = summing_matrix(nodes)
    base, ours = mable.forecast(3), mable.reconcile(method).forecast(3)
    mean = base["mean"].to_numpy().reshape(-1, 3)
    residuals = mable.augment()["residual"].to_numpy().reshape(len(nodes), -1).T
    weights = {
        "wls_struct": np.diag(summing.sum(axis=1)),
        "wls_var": np.diag((residuals**2).mean(axis=0)),
        "mint_shrink": shrunk_covariance(residuals),
    }.get(method, np.eye(len(nodes)))
    weighted = np.linalg.solve(weights, summing)
    mapping = np.linalg.solve(summing.T @ weighted, weighted.T)
    if method == "bottom_up":
        mapping = np.eye(len(nodes))[[None not in node for node in nodes]]
    projection = summing @ mapping

    assert len(nodes) == 24
    assert ours["base_mean"].equals(base["mean"])
    assert ours["mean"].to_numpy() == approx((projection @ mean).ravel())
    assert ours["hi_95"].to_numpy() == approx((ours["mean"] + 1.959964 * ours["sd"]).to_numpy())


@pytest.mark.parametrize("method", METHODS)
def test_means_equal_hierarchicalforecasts(method):
    from hierarchicalforecast.methods import BottomUp, MinTrace, TopDown

    keys = ["state", "region"]
    mable = fitted(shops(["x"]), nc.ETS(), "state/region", keys)
    nodes = mable.glance().select(keys).rows()
    order = np.argsort([-node.count(None) for node in nodes], kind="stable")

    def matrix(table, column):
        return table[column].to_numpy().reshape(len(nodes), -1)[order]

    given = {"S": summing_matrix(nodes)[order], "y_hat": matrix(mable.forecast(3), "mean")}
    history = {"y_insample": matrix(mable.augment(), "actual")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if method == "bottom_up":
            peer = BottomUp()(**given)
        elif method == "top_down":
            tags = {"total": np.array([0]), "state": np.array([1, 2]), "region": np.arange(3, 8)}
            peer = TopDown("forecast_proportions")(**given, **history, tags=tags)
        else:
            peer = MinTrace(method)(
                **given, **history, y_hat_insample=matrix(mable.augment(), "fitted")
            )
    # Its mint_shrink centres the residuals first; fable's, and ours, does not.
    tolerance = 1e-3 if method == "mint_shrink" else 1e-6
    assert matrix(mable.reconcile(method).forecast(3), "mean") == approx(
        peer["mean"], rel=tolerance
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_total_of_independent_walks_has_the_root_of_their_variances(method):
    random = np.random.default_rng(0)
    walks = {f"s{k}": 1000 + np.cumsum(random.normal(size=400)) for k in range(500)}
    mable = panel_of(walks).aggregate("id").model(m=nc.Naive()).reconcile(method)
    assert mable.forecast(1).filter(level="Total")["sd"].item() == approx(500**0.5, rel=0.1)


@pytest.mark.parametrize("model", [nc.SNaive(), nc.ETS()], ids=["snaive", "ets"])
def test_every_method_holds_about_as_well_as_the_base_at_every_level(shared, model):
    rows = pl.read_parquet(shared / "data/tourism.parquet")
    panel = nc.Panel(rows, ["State", "Region", "Purpose"], "Quarter", "Trips")
    mable = panel.aggregate("State/Region * Purpose").model(m=model)

    def held(method):
        tested = mable.reconcile(method).backtest(4, origins=12)
        inside = pl.col("actual").is_between("lo_95", "hi_95").mean()
        return tested.group_by("level").agg(inside).sort("level")["actual"]

    base = held("none")
    assert {method: (base - held(method)).max() < 0.05 for method in METHODS} == dict.fromkeys(
        METHODS, True
    )


@pytest.mark.parametrize("bootstrap", [False, True])
@pytest.mark.parametrize("method", ["mint_shrink", "bottom_up", "top_down"])
def test_paths_add_up_and_spread_as_published(method, bootstrap):
    mable = fitted(shops(), nc.ETS()).reconcile(method)
    paths = mable.generate(3, times=400, bootstrap=bootstrap)
    assert_adds_up(paths.with_columns(mean="value", t=pl.struct("t", "path")), KEYS)
    spread = paths.filter(level="Total").group_by("h").agg(pl.std("value")).sort("h")["value"]
    assert spread.to_list() == approx(
        mable.forecast(3).filter(level="Total")["sd"].to_list(), rel=0.2
    )


@pytest.mark.parametrize("method", ["mint_shrink", "ols", "wls_var"])
def test_a_leaf_that_has_closed_does_not_lift_its_siblings(method):
    rows = shops(["x"])
    closing = pl.col("y") * ((39 - pl.col("t")) / 4).clip(0, 1)
    rows = rows.with_columns(
        y=pl.when(pl.col("region") == rows["region"][-1]).then(closing).otherwise("y")
    )
    model = nc.ARIMA(p=0, d=2, q=0, period=1)
    mable = fitted(rows, model, "state/region", ["state", "region"])
    base = mable.forecast(8, lower=0).drop_nulls("region")
    assert mable.forecast(8)["mean"].min() < 0
    bottom = mable.reconcile(method).forecast(8, lower=0).drop_nulls("region")
    assert bottom["mean"].sum() <= base["mean"].sum() * 1.01


@pytest.mark.parametrize("method", METHODS)
def test_ragged_leaves_still_add_up_and_stay_above_zero(method):
    region, t, y = pl.col("region"), pl.col("t"), pl.col("y")
    rows = shops().filter(
        ~((region == "a1") & (t < 25)),
        ~((region == "a2") & (t > 35)),
        ~((region == "b1") & (t % 9 == 4)),
    )
    falling = (
        pl.when((region == "b2") & (pl.col("kind") == "x")).then((39 - t) * 3 + t % 2).otherwise(y)
    )
    rows = rows.with_columns(y=pl.when(region != "b3").then(falling))
    mable = fitted(rows, nc.Drift()).reconcile(method)
    forecasts, rows = mable.forecast(4, lower=0), mable.glance()
    assert_adds_up(forecasts, KEYS)
    assert forecasts["t"].unique().sort().to_list() == [40, 41, 42, 43]
    assert forecasts.select("mean", "median", "lo_95").to_numpy().min() == 0
    assert "b3" not in forecasts["region"]
    assert set(rows.filter(region="b3")["status"]) == {"failed"}
    assert rows.filter(level="Total")["note"].item() == (
        "Leaves that start late: 2. Leaves filled in for this sum: 4. "
        "Leaves left out of this sum: 2."
    )
    assert "ends before the panel" in rows.filter(region="a2", kind="x")["note"].item()
    assert_adds_up(mable.backtest(4, lower=0), KEYS)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("absent", "options"),
    [(range(39, 40), {}), (range(5, 40, 3), {}), (range(35, 40), {"stale_after": 2})],
    ids=["late", "gaps", "closed"],
)
def test_a_large_leafs_absence_does_not_disturb_a_small_one(method, absent, options):
    random = np.random.default_rng(0)
    rows = pl.concat(
        pl.DataFrame({"shop": name, "t": range(40), "y": random.normal(size, 0.1, 40)})
        for name, size in (("large", 1000), ("small", 10))
    ).with_columns(x=random.normal(size=80))
    rows = rows.filter((pl.col("shop") == "small") | ~pl.col("t").is_in(list(absent)))
    ahead = pl.DataFrame({"t": range(40, 43), "x": 0.0})
    mable = fitted(rows, nc.TSLM(regressors="x"), "shop", ["shop"], **options).reconcile(method)
    for forecasts in (mable.forecast(3, future=ahead), mable.backtest(3)):
        assert forecasts.filter(shop="small")["mean"].to_list() == approx([10] * 3, abs=0.3)


def test_test_accuracy_is_of_the_reconciled_forecasts():
    base = fitted(shops(), nc.ETS())
    reconciled = base.reconcile("ols")
    accuracy = reconciled.accuracy(4).filter(type="test")
    errors = reconciled.backtest(4).select((pl.col("actual") - pl.col("mean")).abs())
    assert accuracy["mae"].to_numpy() == approx(errors.to_numpy().reshape(-1, 4).mean(axis=1))
    assert accuracy["base_rmsse"].equals(base.accuracy(4).filter(type="test")["rmsse"])


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ("state/region/kind", "kind = x is in both region = a1 and region = a2"),
        ("state/region", "leaves out the key 'kind'"),
        ("state/regoin * kind", "Did you mean 'region'"),
        ("state// * kind", "must name each key once"),
    ],
)
def test_a_structure_that_the_data_contradict_is_refused(structure, message):
    with pytest.raises(nc.InputError, match=message):
        fitted(shops(), nc.Naive(), structure)


def test_a_null_key_and_a_key_called_level_are_told_from_aggregates():
    rows = shops(["x"]).select(level=pl.col("region").replace("b3", None), t="t", y="y")
    nodes = fitted(rows, nc.Naive(), "level", ["level"]).reconcile().forecast(1)
    assert nodes.select("level", "key_level").rows()[::5] == [("Total", None), ("level", None)]
    assert nodes["mean"][0] == approx(nodes["mean"][1:].sum())


def test_tourism_adds_up_with_every_method(shared):
    keys = ["State", "Region", "Purpose"]
    panel = nc.Panel(pl.scan_parquet(shared / "data/tourism.parquet"), keys, "Quarter", "Trips")
    mable = panel.aggregate("State/Region * Purpose").model(ets=nc.ETS())
    for method in METHODS:
        forecasts = mable.reconcile(method).forecast(8)
        assert forecasts.height == 425 * 8
        assert_adds_up(forecasts, keys, "Quarter")


@pytest.mark.parametrize("closed_together", [False, True])
def test_a_sum_is_shut_only_when_all_its_leaves_are(closed_together, only_local):
    def shop(k):
        first = 20 if closed_together else 20 + 10 * k
        is_shut = np.isin(range(63), [first, first + 1, first + 2, 61 if k < 2 else 62, 62])
        state = np.where(is_shut, "refit", "on")
        return dated(range(63), 1.0 * ~is_shut, 1, state=state).with_columns(id=pl.lit(k))

    rows = pl.concat(map(shop, range(3))).with_columns(y=pl.when(pl.col("t") < 60).then("y"))
    mable = nc.Panel(rows, "id", "t", "y").aggregate("id").model(m=nc.Auto(regressors="state"))
    total, *leaves = mable.reconcile().forecast(3)["mean"].to_numpy().reshape(4, 3)
    assert total == approx(sum(leaves))
    assert (total > 0).tolist() == [True, True, False]
