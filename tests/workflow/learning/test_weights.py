"""The one rule that weighs `auto`'s members, seen through members whose skill is known."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import WEEK, dated, days, long_frame, miss, recent_mean, split_off, weekly_pattern
from nightcast.models.base import Cost, Entrant
from nightcast.workflow.ensembles import auto
from nightcast.workflow.fitting.member import Member, Prediction

HORIZON = 8
CURVE = np.exp(np.random.default_rng(0).normal(0, 0.5, 200))  # no history foretells it


def on_the_curve(count, length=70):
    random = np.random.default_rng(1)
    rows = {
        f"s{k:03d}": size * CURVE[:length] * random.normal(1, 0.03, length)
        for k, size in enumerate(random.uniform(50, 500, count))
    }
    return split_off(long_frame(rows), HORIZON)


def knowing(history, future, quantiles):
    curve = pl.col("t").replace_strict(range(len(CURVE)), CURVE)
    sizes = history.group_by("id").agg(size=(pl.col("y") / curve).mean())
    return future.join(sizes, on="id").with_columns(mean=pl.col("size") * curve)


def blind_at(history, future, quantiles, steps):
    is_blind = pl.col("t").rank().over("id").cast(int).is_in(steps)
    rows = knowing(history, future, quantiles)
    return rows.with_columns(mean=pl.when(is_blind).then(2 * pl.col("size")).otherwise("mean"))


def weights_of(mable):
    return mable.tidy().filter(model="auto").pivot("term", index="id", values="estimate")


def test_near_steps_go_to_the_member_that_is_good_near_and_far_ones_to_the_other():
    past, _ = on_the_curve(60)
    models = {
        "near": nc.Custom(function=blind_at, options={"steps": [5, 6, 7, 8]}),
        "far": nc.Custom(function=blind_at, options={"steps": [1, 2, 3, 4]}),
        "auto": nc.Auto(members=["near", "far"]),
    }
    means = nc.Panel(past, "id", "t", "y").model(**models).forecast(HORIZON)
    means = means.pivot("model", index=["id", "h"], values="mean")
    near, far = ((pl.col("auto") - pl.col(x)).abs().mean() for x in ("near", "far"))
    assert means.filter(h=1).select(2 * near < far).item()
    assert means.filter(h=HORIZON).select(2 * far < near).item()


def test_a_member_that_falls_back_for_a_series_leaves_its_weight_there_to_the_others():
    def stumbling(history, future, quantiles):
        return knowing(history, future, quantiles).remove(id="s003")

    past, _ = on_the_curve(60)
    models = {"mine": nc.Custom(function=stumbling), "auto": nc.Auto(members="mine")}
    weights = weights_of(nc.Panel(past, "id", "t", "y").model(**models).with_horizon(HORIZON))
    assert weights.remove(id="s003")["mine"].min() > 0.7
    assert weights.filter(id="s003")["mine"].item() is None
    assert weights.drop("id").sum_horizontal().to_list() == approx([1] * 60)


@pytest.mark.parametrize("name", ["arima", "local", "pretrained"])
def test_a_member_named_like_one_of_autos_own_has_its_own_weight(name):
    past, _ = on_the_curve(20)

    def weights(name):
        half = nc.Custom(function=blind_at, options={"steps": [2, 4, 6]})
        panel = nc.Panel(past, "id", "t", "y")
        return weights_of(panel.model(**{name: half}, auto=nc.Auto(members=name)).with_horizon(8))

    found, expected = weights(name), weights("mine")
    assert found.rename({f"{name} (yours)": "mine"}).equals(expected)


class Cheap(Member):
    """Knows the curve, but for an error of its own."""

    kind, cost = "cheap", Cost.LOW
    error: float

    def predict(self, prepared, future):
        data = prepared.data
        sizes = data.ragged.mean(data.values / CURVE[data.ragged.positions])
        steps = data.lengths[:, None] + np.arange(future.shape[2])
        return Prediction(sizes[:, None] * CURVE[steps] * (1 + self.error * np.sin(7 * steps)))


class Costly(Cheap):
    kind, cost = "costly", Cost.HIGH


@pytest.mark.parametrize(("error", "is_kept"), [(0.0, False), (0.2, True)])
def test_a_costly_member_is_kept_only_where_it_gains(monkeypatch, error, is_kept):
    members = {"cheap": Entrant(Cheap(error=error), 0.5), "costly": Entrant(Costly(error=0), 0.5)}
    monkeypatch.setattr(auto, "MEMBERS", members)
    mable = nc.Panel(on_the_curve(200)[0], "id", "t", "y").model(auto=nc.Auto())
    assert ("costly" in weights_of(mable.with_horizon(HORIZON))) == is_kept


def test_the_manuals_member_gets_whole_groups_and_earns_weight(monkeypatch):
    manual = (Path(__file__).parents[3] / "docs/architecture.md").read_text(encoding="utf-8")
    exec(manual.partition("```python")[2].partition("```")[0], found := {"__name__": __name__})
    monkeypatch.setitem(auto.MEMBERS, "group_mean", Entrant(found["GroupMean"]()))
    random = np.random.default_rng(0)
    levels = np.repeat(random.uniform(50, 500, 40), 4)
    rows = long_frame({f"s{k:03d}": x * random.normal(1, 0.2, 14) for k, x in enumerate(levels)})
    models = {"alone": found["GroupMean"](), "auto": nc.Auto()}
    mable = nc.Panel(rows, "id", "t", "y").model(**models).with_horizon(4)
    means = mable.forecast().filter(model="alone", h=1)["mean"]
    assert means.to_list() == approx(rows["y"].to_numpy().reshape(40, -1).mean(axis=1).repeat(4))
    assert weights_of(mable)["group_mean"].mean() > 0.3


@pytest.mark.parametrize("closed", [[7], [3, 7]])
def test_closed_days_cost_the_open_ones_nothing(closed):
    times = days(date(2024, 1, 1), 300)
    price = np.random.default_rng(3).choice([1, 1, 0.9, 0.75], len(times))
    rows = dated(times, weekly_pattern(times) / WEEK.mean() / price**2, count=12, price=price)
    is_open = ~pl.col("t").dt.weekday().is_in(closed)

    def error(rows):
        past, ahead = split_off(rows, 14)
        model = nc.Auto(regressors=["price", "open"])
        forecast = nc.Panel(past, "id", "t", "y").model(m=model).forecast(14, future=ahead)
        return miss(forecast, ahead.filter(is_open))

    shut = rows.with_columns(open=1.0 * is_open, y=pl.col("y") * is_open)
    assert error(shut) < 1.4 * error(rows.with_columns(open=1.0))  # it has fewer days to learn from


@pytest.mark.parametrize(
    "other",
    [
        nc.Boost(),
        nc.Boost(regressors="price"),
        nc.Pretrained(past_regressors="price"),
        nc.Auto(regressors="price"),
        nc.Custom(function=recent_mean, past_regressors="price"),
    ],
)
def test_another_model_with_other_inputs_changes_nothing(other):
    times, random = days(date(2024, 1, 1), 150), np.random.default_rng(0)
    orders, price = random.uniform(0.7, 1.3, (2, len(times)))
    rows = dated(times, np.roll(orders, 3), count=10, orders=orders, price=price)
    past, ahead = split_off(rows, 7)
    panel, own = nc.Panel(past, "id", "t", "y"), nc.Auto(past_regressors="orders")
    plan = ahead.select("id", "t", "price") if other.inputs.known else None
    beside = panel.model(a=other, auto=own).forecast(7, future=plan).filter(model="auto")
    assert beside.equals(panel.model(auto=own).forecast(7))
