"""Features that a user can switch on together, each as a change to a small made-up job."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import combinations
from random import Random

import numpy as np
import polars as pl

from making import WEEK, days

HORIZON, LENGTH = 7, 140
FIRST = date(2024, 11, 25)
LAST = FIRST + timedelta(LENGTH - 1)  # the Sunday before Easter's week
STORE, ITEM, DAY, Y = map(pl.col, ("store", "item", "day", "y"))

KINDS = {
    **{kind: {} for kind in ("arima", "ets", "theta", "croston", "stl", "mean", "naive", "snaive")},
    **{kind: {} for kind in ("drift", "boost", "pretrained")},
    "tslm": {"season": True},
    "custom": {"function": "laws.features:last_week"},
    "combination": {"members": ["snaive", "theta", "pretrained"]},
    "auto": {},
}
TAKE_REGRESSORS = ("arima", "tslm", "boost", "pretrained", "custom", "auto")
# The series that the features act on. Several meet in one, as they do in real tables.
LATE = OVERRIDDEN = HEIR = {"store": "a", "item": "x"}
WILD, NEW = {"store": "b", "item": "y"}, {"store": "a", "item": "new"}
RENAMED = {"store": "c", "item": "y"}


def last_week(history, future, quantiles):
    key = history.columns[: history.columns.index("day")]
    recent = history.group_by(key).agg(mean=Y.drop_nulls().tail(7).mean())
    return future.join(recent, on=key, nulls_equal=True)


def is_series(key):
    return (key["store"] == STORE) & (key["item"] == ITEM)


@dataclass
class Job:
    """Its rows reach past LAST, with the response that would follow."""

    rows: pl.DataFrame
    models: dict
    input: dict = field(default_factory=dict)
    forecast: dict = field(default_factory=lambda: {"horizon": HORIZON})
    sections: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)
    old: pl.DataFrame | None = None  # forecasts that were made elsewhere

    def give(self, option, value, kinds=TAKE_REGRESSORS):
        for options in (self.models[kind] for kind in kinds if kind in self.models):
            options[option] = options.get(option, []) + value if isinstance(value, list) else value

    def change(self, **columns):
        self.rows = self.rows.with_columns(**columns)

    @property
    def table(self):
        """As the user has it: a plan has no response, and without regressors there is none."""
        rows = self.rows.with_columns(y=pl.when(DAY <= LAST).then(Y.round()))
        has_plan = any("regressors" in each for each in self.models.values())
        return rows.filter((DAY <= LAST) | has_plan | (ITEM == "new"))


def plain_job(seed, kinds=KINDS):
    random, times = np.random.default_rng(seed), days(FIRST, LENGTH + 2 * HORIZON)
    week = WEEK[times.dt.weekday().to_numpy() - 1]
    rows = pl.concat(
        pl.DataFrame({"store": store, "item": item, "day": times}).with_columns(
            y=random.uniform(50, 300) * week * random.normal(1, 0.06, len(times))
        )
        for store in "abc"
        for item in "xyz"
    )
    return Job(rows, {kind: dict(KINDS[kind]) for kind in kinds})


def regressors(job):
    job.change(price=1 - 0.2 * ((DAY.dt.ordinal_day() + STORE.rank("dense")) % 9 < 2))
    job.change(y=Y / pl.col("price") ** 2)
    job.give("regressors", ["price"])


def past_regressors(job):
    job.change(orders=pl.when(DAY <= LAST).then(Y.shift(-3).over(STORE, ITEM)))
    job.give("past_regressors", ["orders"], ("pretrained", "custom", "auto"))


def holidays(job):
    job.give("holidays", "DE", set(TAKE_REGRESSORS) - {"custom"})


def closing_column(job):
    job.change(open=((DAY.dt.ordinal_day() % 13 != 1) | (STORE == "c")).cast(float))
    job.change(y=Y * pl.col("open"))
    job.give("regressors", ["open"])


def closed_weekday(job):
    job.rows = job.rows.remove(STORE == "a", DAY.dt.weekday() == 3)


def gaps(job):
    job.rows = job.rows.remove(ITEM == "z", DAY.dt.ordinal_day() % 5 == 0, DAY < LAST)
    job.input["gaps"] = "zero"


def common_end(job):
    job.input["common_end"] = True


def late_series(job):
    job.rows = job.rows.remove(is_series(LATE), DAY.is_between(LAST - timedelta(2), LAST))


def wild_value(job):
    job.change(y=pl.when(is_series(WILD), LAST - timedelta(4) == DAY).then(40 * Y).otherwise(Y))


def new_item(job):
    planned = job.rows.filter(is_series(LATE), DAY > LAST)
    job.rows = job.rows.vstack(planned.with_columns(item=pl.lit("new")))


def predecessor(job):
    job.rows = job.rows.remove(is_series(HEIR), FIRST + timedelta(100) > DAY)
    job.files["predecessors"] = pl.DataFrame({"item": ["x"], "like_item": ["y"], "factor": [0.8]})


def rename(job):
    is_new = is_series(RENAMED) & (LAST - timedelta(5) < DAY)
    job.change(item=pl.when(is_new).then(pl.lit("y2")).otherwise(ITEM))
    link = pl.DataFrame([RENAMED | {"item": "y2", "like_item": "y", "replaces": True}])
    earlier = job.files.get("predecessors", link.clear())
    if "store" not in earlier:
        earlier = earlier.join(job.rows.select("store").unique().sort("store"), how="cross")
    job.files["predecessors"] = pl.concat([earlier, link], how="diagonal")


def stock_outs(job):
    is_out = (STORE == "b") & (DAY.dt.ordinal_day() % 11 == 2) & (DAY <= LAST)
    job.change(sold_out=is_out, y=pl.when(is_out).then(Y * (ITEM == "x") / 2).otherwise(Y))
    job.input["stockout"] = "sold_out"


def revenue(job):
    if "price" not in job.rows:
        job.change(price=1.0 + (ITEM == "x"))
    job.input["price"] = "price"
    job.forecast.setdefault("final", "auto")


def ignore(job):
    start = LAST - timedelta(9)
    job.input["ignore"] = [{"start": str(start), "end": str(start + timedelta(3)), "store": "a"}]


def transform(job):
    job.give("transform", "log1p", job.models)


def bounds(job):
    job.forecast["lower"] = 60.0


def upper_bound(job):
    job.forecast["upper"] = 250.0


def totals(job):
    job.forecast["totals"] = [1, 4, "1w"]


def quantiles(job):
    job.forecast["quantiles"] = [0.05, 0.9]


def overrides(job):
    span = {"start": str(LAST + timedelta(1)), "end": str(LAST + timedelta(2))}
    job.files["overrides"] = pl.DataFrame([OVERRIDDEN | span | {"factor": 3, "comment": "fair"}])
    job.forecast.setdefault("final", "auto")


def best_model(job):
    job.forecast["final"] = "best"
    backtests(job)


def backtests(job):
    job.sections["accuracy"] = {"origins": 1}


def hierarchy(job):
    job.change(region=pl.when(STORE == "c").then(pl.lit("south")).otherwise(pl.lit("north")))
    job.input["attributes"] = ["region"]
    job.sections["hierarchy"] = {"structure": "region/store * item"}


def no_fallback(job):
    job.give("fallback", False, ("arima", "croston", "boost", "custom"))


def update_mode(job):
    job.sections["run"] = {"mode": "update"}


def orders(job):
    job.forecast.setdefault("final", "auto")
    job.sections["orders"] = {"lead_time": 2, "review": 3, "service": 0.9, "pack": 6}
    job.files["stock"] = job.rows.select(STORE, ITEM, on_hand=250).unique().sort(STORE, ITEM)
    job.files["incoming"] = pl.DataFrame([LATE | {"due": LAST + timedelta(4), "quantity": 40}])


def replay(job):
    orders(job)
    del job.sections["orders"]["service"]
    job.sections["orders"] |= {"holding_cost": 0.1, "shortage_cost": 1, "replay": 1}


def comparison(job):
    if len(job.models) > 1:
        job.sections["accuracy"] = {"origins": 1, "steps": [2, 6], "against": min(job.models)}


def old_system(job):
    """It lacks a store, and forecast the others on two dates."""
    origin = pl.when(DAY > LAST).then(LAST).otherwise(LAST - timedelta(HORIZON))
    rows = job.rows.filter(STORE != "c", LAST - timedelta(HORIZON) < DAY)
    job.old = rows.select(STORE, ITEM, DAY, origin=origin, mean=1.1 * Y)


FEATURES = {
    each.__name__: each
    for each in (
        *(regressors, past_regressors, holidays, closing_column, closed_weekday, gaps, common_end),
        *(late_series, wild_value, new_item, predecessor, ignore, transform, bounds, upper_bound),
        *(totals, quantiles, overrides, best_model, backtests, hierarchy, update_mode),
        *(no_fallback, rename, stock_outs, revenue, orders, replay, comparison, old_system),
    )
}
# With words of the reason that `check` gives
REFUSED = {
    ("upper_bound", "hierarchy"): "upper bound",
    ("hierarchy", "no_fallback"): "fallback = false",
    ("hierarchy", "old_system"): "without the hierarchy",
}
PAIRS = [pair for pair in combinations(FEATURES, 2) if pair not in REFUSED]


def job_with(names, seed=0, kinds=KINDS):
    job = plain_job(seed, kinds)
    for name in (name for name in FEATURES if name in names):
        FEATURES[name](job)
    return job


def covering(most, seed):
    """Few sets of at most so many features, which between them hold every pair that is allowed."""
    random, left, found = Random(seed), set(PAIRS), []
    while left:
        chosen = set(random.choice(sorted(left)))
        while len(chosen) < most:
            free = [
                x
                for x in FEATURES
                if x not in chosen and not any({*p} <= {*chosen, x} for p in REFUSED)
            ]
            chosen.add(
                max(free, key=lambda x: sum((x, y) in left or (y, x) in left for y in chosen))
            )
        found.append(tuple(name for name in FEATURES if name in chosen))
        left -= set(combinations(found[-1], 2))
    return found
