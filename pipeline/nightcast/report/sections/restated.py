"""The series whose old values changed, and how far their forecasts moved."""

import polars as pl

from nightcast.report.labels import restated_text
from nightcast.report.markup import Content, element, table
from nightcast.report.run import Row, Run, collect

_LISTED = 10


def restated(run: Run, embedded: list[Row]) -> Content:
    if not (found := restated_text(run.record.get("restated"))):
        return None
    move = (pl.col("mean") - pl.col("previous_mean")).abs()
    change = (pl.col("restated_sum") - pl.col("previous_sum")).abs()
    largest = collect(
        run.scan("changes")
        .filter(change="restated", model=run.leader)
        .sort(
            move,
            change,
            *run.key,
            descending=[True, True, *[False] * len(run.key)],
            nulls_last=True,
        )
        .head(_LISTED)
    )
    links = {run.link(row) for row in embedded}
    figures = "previous_sum", "restated_sum", "previous_mean", "mean"
    rows = (
        [
            run.linked(row) if run.link(row) in links else run.series_name(row),
            run.clock.span(row["first_restated"], row["last_restated"], with_year=True),
            f"{row['n_restated']:,}",
            *(run.figure(row[name]) for name in figures),
        ]
        for row in largest.iter_rows(named=True)
    )
    headings = [
        "Series",
        "When",
        "Values",
        "Sum before",
        "Sum now",
        "Forecast before",
        "Forecast now",
    ]
    lead = f"{found} These forecasts moved most, as an average step. changes.parquet has them all."
    body = element("div.card", element("p.note", lead), table(headings, rows, texts=2))
    return [element("h2", "Restated history"), body]
