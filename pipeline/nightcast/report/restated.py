"""The series whose old values changed, and how far their forecasts moved."""

import polars as pl

from nightcast.report.labels import figure, restated_text, time_texts
from nightcast.report.markup import Content, card, element, table
from nightcast.report.run import Run, collect

_LISTED = 10


def restated(run: Run) -> Content:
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
    times = time_texts(pl.concat([largest["first_restated"], largest["last_restated"]]))
    figures = "n_restated", "previous_sum", "restated_sum", "previous_mean", "mean"
    rows = (
        [
            run.series_name(row),
            " to ".join(dict.fromkeys(times[place :: largest.height])),
            *(figure(row[name]) for name in figures),
        ]
        for place, row in enumerate(largest.iter_rows(named=True))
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
    lead = f"{found} These forecasts moved most, as a mean step. changes.parquet has them all."
    return element("div.cards", card("Restated history", lead, table(headings, rows, texts=2)))
