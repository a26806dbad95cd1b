"""Data whose report is known beforehand, and a way to read a report without a browser."""

import html
import json
import re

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


class Report:
    def __init__(self, run):
        self.source = (run / "report.html").read_text(encoding="utf-8")
        self.series = {series["name"]: series for series in self.data("embedded")}

    def data(self, name):
        return json.loads(re.search(f'<script id="{name}".*?>(.*?)</script>', self.source)[1])

    def text(self, section):
        markup = re.search(f'<section id="{section}">(.*?)</section>', self.source, re.DOTALL)[1]
        return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())

    def lines(self):
        """The figures of each chart by horizon."""
        return [json.loads(found) for found in re.findall('data-lines="(.*?)"', self.source)]
