"""Choosing the series that the page carries, so that it stays small enough to mail."""

from typing import NamedTuple

import polars as pl

from nightcast.report.embedded.series import SeriesPages
from nightcast.report.markup import Html, to_json
from nightcast.report.overrides import MOST_LINKS, Line
from nightcast.report.ranking import REASONS
from nightcast.report.run import Row, Run
from nightcast.report.steps import Steps

_MOST_SERIES = 2000
_MOST_BYTES = 12_000_000
_MOST_ROWS_READ = 2_000_000


class Embedded(NamedTuple):
    rows: list[Row]  # of the ranking, in its order
    series: list[Html]  # the JSON of each
    axes: list[str]  # the JSON of each list of times; series share them


def embed_series(run: Run, steps: Steps, ranked: pl.DataFrame, lines: list[Line]) -> Embedded:
    chosen = _choose(run, ranked, lines)
    pages = SeriesPages(run, steps, chosen)
    rows, series, size = [], [], 0
    axes: dict[str, int] = {}
    for row in chosen.iter_rows(named=True):
        times = to_json(pages.times(row))
        size += 0 if times in axes else len(times)
        axis = axes.setdefault(times, len(axes))
        rows.append(row)
        series.append(to_json({**pages.of(row), "axis": axis}))
        size += len(series[-1])
        if size > _MOST_BYTES:
            break
    return Embedded(sorted(rows, key=lambda row: row["rank"]), series, list(axes))


def _choose(run: Run, ranked: pl.DataFrame, lines: list[Line]) -> pl.DataFrame:
    """Most wanted first. Every kind of claim to a place takes its turn, so none is crowded out."""
    flags = [*(reason.name for reason in REASONS), "recovered", "is_overridden", "is_unordered"]
    queues = [ranked["rank"].filter(ranked[flag]) for flag in flags]
    queues.append(ranked["size"].arg_sort(descending=True, nulls_last=True))
    queues += [ranked["rank"].gather(line.ranks[:MOST_LINKS]) for line in lines]
    turns = pl.concat(
        queue.head(_MOST_SERIES).alias("rank").to_frame().with_row_index("turn") for queue in queues
    )
    order = turns.sort("turn", maintain_order=True)["rank"].unique(maintain_order=True)
    rows = (pl.col("n_obs") + pl.col("n_missing") + run.horizon) * len(run.models)
    return ranked[order.head(_MOST_SERIES)].filter(rows.cum_sum() - rows < _MOST_ROWS_READ)
