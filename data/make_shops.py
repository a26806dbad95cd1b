"""Writes the shops' made-up sales and plan, their stock, and an older system's forecasts."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

DAYS = pl.date_range(date(2024, 1, 1), date(2026, 1, 25), eager=True)
PLANNED = 28
STORES = {"north": 1.0, "south": 1.6, "harbour": 0.7, "airport": 2.2}
# Category, usual price, daily units, and how much more it sells in summer
ITEMS = {
    "coffee": ("drinks", 4.5, 60, -0.1),
    "lemonade": ("drinks", 1.9, 40, 0.6),
    "bread": ("bakery", 2.4, 90, 0.0),
    "cake": ("bakery", 6.0, 12, -0.2),
    "candles": ("home", 8.0, 0.6, -0.5),
}
LIFTS = {"": 1.0, "flyer": 1.3, "display": 1.7}
WEEK = np.array([0.9, 0.85, 0.9, 1.0, 1.25, 1.5, 0.7])

random = np.random.default_rng(0)
weeks, summer = (
    np.arange(len(DAYS)) // 7,
    -np.cos(2 * np.pi * DAYS.dt.ordinal_day().to_numpy() / 365),
)
frames = []
for store, size in STORES.items():
    for item, (category, usual_price, units, season) in ITEMS.items():
        promos = random.choice(list(LIFTS), weeks[-1] + 1, p=[0.75, 0.15, 0.1])[weeks]
        prices = usual_price * random.choice([1, 0.9, 0.8], weeks[-1] + 1, p=[0.7, 0.2, 0.1])[weeks]
        wander = np.exp(np.cumsum(random.normal(0, 0.004, len(DAYS))))
        rate = size * units * wander * WEEK[DAYS.dt.weekday() - 1] * (1 + season * summer)
        rate *= (prices / usual_price) ** -1.5 * np.array([LIFTS[promo] for promo in promos])
        columns = {
            "day": DAYS,
            "units": random.poisson(rate),
            "price": prices.round(2),
            "promo": promos,
        }
        frames.append(pl.DataFrame({"store": store, "item": item, "category": category, **columns}))

is_past = pl.col("day") <= DAYS[-1 - PLANNED]
is_shut = (pl.col("store") == "north") & (pl.col("day").dt.weekday() == 7)
table = pl.concat(frames).filter(~is_shut)
table = table.with_columns(pl.when(is_past).then("units"), pl.col("promo").replace("", None))
table.write_parquet(Path(__file__).with_name("shops.parquet"), compression_level=19)

# An older system forecast each Sunday, by the mean of the same weekday in the last four weeks.
key, day, units = ["store", "item"], pl.col("day"), pl.col("units")
table, old = table.with_columns(weekday=day.dt.weekday()), []
for origin in DAYS[-1 - PLANNED - 7 * 8 : -PLANNED : 7]:
    ahead = (day - origin).dt.total_days()
    means = table.filter(ahead.is_between(-27, 0)).group_by(*key, "weekday").agg(mean=units.mean())
    rows = table.filter(ahead.is_between(1, 14)).join(means, [*key, "weekday"])
    old.append(rows.select(*key, "day", origin=origin, mean="mean").sort(*key, "day"))
pl.concat(old).write_parquet(Path(__file__).with_name("shops_old.parquet"), compression_level=19)

stock = table.group_by(key).agg(on_hand=units.drop_nulls().tail(4).sum()).sort(key)
stock.write_csv(Path(__file__).with_name("shops_stock.csv"))
