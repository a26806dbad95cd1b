"""Data whose report is known beforehand, and a way to read a report without a browser."""

import html
import json
import re
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import polars as pl

from job.support import sales

MARKUP = '</script><img src=x onerror="hurt()"><!-- it\'s [bold]$x \\ &amp;'
MODELS = ["models.naive.kind=naive", "models.drift.kind=drift"]


def troubled_sales(night):
    """On the second night s000 jumps, s004 has gone and s005 is new. s001 is always empty."""
    store, month, units = pl.col("store"), pl.col("month"), pl.col("units")
    rows = sales(stores=6, months=47 + night).filter(store != ("s005" if night == 1 else "s004"))
    jump = (store == "s000") & (month == month.max()) & (night == 2)
    changed = pl.when(jump).then(500.0).when(store == "s001").then(None).otherwise(units)
    return rows.filter((store != "s002") | (month == month.max())).with_columns(units=changed)


LAST = date(2026, 3, 8)  # a Sunday
STORE, ITEM, DAY, UNITS = map(pl.col, ("store", "item", "day", "units"))
SHOPS = """
[input]
path = "sales.parquet"
key = ["store", "item"]
index = "day"
response = "units"
attributes = ["category"]
price = "price"

[models.tslm]
season = true
outliers = true

[forecast]
horizon = 14
final = "tslm"
totals = "1w"

[output]
report = true
"""
OVERRIDES = """store,item,start,end,value,factor,comment
south,,2026-03-13,2026-03-14,,1.5,spring fair
south,tea,2026-03-20,,900,,stall
"""


def ahead(days):
    return LAST + timedelta(days)


def shops():
    """Twelve weeks of three items in three stores. The north is shut on Sundays."""
    days, random = pl.date_range(ahead(-83), LAST, eager=True), np.random.default_rng(0)
    week = np.resize([1, 0.9, 0.9, 1, 1.2, 1.5, 0.7], len(days))
    items = {"tea": ("drinks", 120), "cola": ("drinks", 1300), "bun": ("bakery", 9)}
    return pl.concat(
        pl.DataFrame(
            {"store": store, "item": item, "category": category, "day": days}
        ).with_columns(units=size * week * random.normal(1, 0.03, len(days)), price=len(item) / 2)
        for store in ("north", "south", "west")
        for item, (category, size) in items.items()
    ).remove(STORE == "north", DAY.dt.weekday() == 7)


def scaled(rows, store, item, day, factor):
    is_hit = (store == STORE) & (item == ITEM) & (ahead(day) == DAY)
    return rows.with_columns(units=pl.when(is_hit).then(UNITS * factor).otherwise(UNITS))


def run_after_the_weekend(project, rows, *settings):
    """The last three days of `rows` are new since the night before."""
    project.config.write_text(SHOPS)
    project.save(shops().filter(ahead(-3) >= DAY))
    project.run("output.report=false")
    project.save(rows)
    project.run(*settings)


def written(value, digits=3):
    """A figure as the page should give it. A half rounds up, as in a spreadsheet."""
    exact = Decimal(f"{value:.12g}")
    last_place = Decimal(1).scaleb(min(exact.adjusted() + 1 - digits, 0))
    return f"{exact.quantize(last_place, ROUND_HALF_UP).normalize():,f}"


def spoken(day):
    return f"{day:%a} {day.day} {day:%b}"


class Report:
    def __init__(self, run):
        self.source = (run / "report.html").read_text(encoding="utf-8")
        self.series = {series["name"]: series for series in self.data("embedded")}

    def data(self, name):
        return json.loads(re.search(f'<script id="{name}".*?>(.*?)</script>', self.source)[1])

    def text(self, section):
        markup = re.search(f'<section id="{section}">(.*?)</section>', self.source, re.DOTALL)[1]
        return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())

    def whole(self):
        """The figures of the whole table's chart."""
        return json.loads(html.unescape(re.search('data-figures="(.*?)"', self.source)[1]))

    def lines(self):
        """The figures of each chart by horizon."""
        return [json.loads(found) for found in re.findall('data-lines="(.*?)"', self.source)]
