"""The user's data: opened, surveyed, and staged as chunks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.job.config.sections import Config, InputOptions
from nightcast.job.database.query import scan_query
from nightcast.job.output.locations import open_sheet, open_table
from nightcast.job.staging.spill import Spill, read_spilled
from nightcast.job.staging.watch import Watch, changed_while_read
from nightcast.job.storage.folders import Folder
from nightcast.numerics.jit import Ints
from nightcast.series import (
    Layout,
    PanelData,
    Survey,
    Timeline,
    build_panel,
    refusing_unreadable,
    survey,
    tidy,
    tidy_future,
)
from nightcast.series.columns import table_columns
from nightcast.series.design.holiday_gaps import holiday_warnings
from nightcast.series.keys import in_key_order
from nightcast.series.panel.events import unmatched_warnings
from nightcast.series.panel.heirs import are_replaced
from nightcast.series.tidying.categories import categories_of, numbered_as
from nightcast.series.tidying.event_table import event_names, read_events
from nightcast.series.tidying.numbering import SERIES, Numbered
from nightcast.series.tidying.predecessors import Succession, inherit
from nightcast.workflow.chunking import chunk_sizes
from nightcast.workflow.plan import Plan


@dataclass(frozen=True)
class ChunkReader:
    """All that a worker needs to build the panel of a staged chunk."""

    folder: Folder
    layout: Layout
    timeline: Timeline
    has_future: bool
    events: pl.DataFrame | None
    succession: Succession | None

    def rows(self, chunk: int) -> Numbered:
        rows = read_spilled(self.folder, "rows", chunk)
        rows = rows.with_columns(pl.col(SERIES) - pl.col(SERIES).min())
        if not self.layout.key:
            return Numbered(pl.DataFrame(height=1), rows)
        keys = read_spilled(self.folder, "keys", chunk)
        return Numbered(in_key_order(keys, self.layout.key), rows)

    def panel(self, chunk: int) -> PanelData:
        future = read_spilled(self.folder, "future", chunk) if self.has_future else None
        tables = future, self.events, self.succession
        return build_panel(self.rows(chunk), self.layout, self.timeline, *tables)

    def some(self, places: Mapping[int, Ints]) -> PanelData:
        """The series at these places in each chunk, for learning, which reads no future table."""
        rows = Numbered.concat([self.rows(chunk).take(series) for chunk, series in places.items()])
        return build_panel(rows, self.layout, self.timeline, None, self.events, self.succession)


@dataclass(frozen=True, eq=False)
class Source:
    options: InputOptions
    layout: Layout  # with the columns named as the table names them
    rows: pl.LazyFrame
    future: pl.LazyFrame | None
    survey: Survey
    events: pl.DataFrame | None
    succession: Succession | None
    watch: Watch = field(default=Watch({}), kw_only=True)

    def spill(self, directory: Path, config: Config) -> Spill:
        """Where the chunks will go, and how many series each has."""
        points = np.maximum(self.survey.lengths, self.survey.rows) + config.plan.forecast.horizon
        return Spill(
            directory,
            self.survey.keys,
            chunk_sizes(points, config.run.chunk_size, config.plan.sizing(self.survey.calendar)),
        )

    def stage(self, spill: Spill) -> str:
        """Write each chunk's rows. Returns a fingerprint of the data."""
        with self.watch.reading():
            return self._write(spill)

    def _write(self, spill: Spill) -> str:
        spilled = spill.write("rows", self.rows, self.options.path, numbered=True)
        firsts = np.cumsum(spill.sizes) - spill.sizes
        if not np.array_equal(spilled.rows, np.add.reduceat(self.survey.rows, firsts)):
            raise changed_while_read(self.options.path)
        fingerprint = f"{spilled.digest:016x}"
        if self.layout.key:
            fingerprint += (
                f"{spill.write('keys', spill.keys.lazy(), self.options.path).digest:016x}"
            )
        if self.future is not None:
            future = spill.write("future", self.future, str(self.options.future))
            fingerprint += f"{future.digest:016x}"
        if self.events is not None:
            fingerprint += f"{int(self.events.hash_rows().to_numpy().sum()):016x}"
        if self.succession is not None:
            fingerprint += f"{int(self.succession.pairs.hash_rows().to_numpy().sum()):016x}"
        return fingerprint

    def holiday_warnings(self, plan: Plan) -> list[str]:
        facts, inputs = self.survey, [model.inputs for model in plan.models.values()]
        ticks = facts.starts.min(), facts.timeline.last_tick + plan.forecast.steps(facts.calendar)
        if not any(each.has_holidays for each in inputs):
            return []
        with self.watch.reading(), refusing_unreadable(self.options.path):
            return holiday_warnings(inputs, self.rows, facts.calendar, *ticks)

    def reader(self, folder: Folder) -> ChunkReader:
        return ChunkReader(
            folder,
            self.layout,
            self.survey.timeline,
            self.future is not None,
            self.events,
            self.succession,
        )


def open_source(
    options: InputOptions,
    regressors: tuple[str, ...],
    scratch: Path,
    categories: Mapping[str, Sequence[str]] | None = None,
) -> Source:
    """`categories` are an earlier run's, whose models know them by their order."""
    watch = Watch.over([options.path, options.future, options.events, options.predecessors])
    with watch.reading():
        return replace(_surveyed(options, regressors, scratch, categories), watch=watch)


def _surveyed(
    options: InputOptions,
    regressors: tuple[str, ...],
    scratch: Path,
    categories: Mapping[str, Sequence[str]] | None,
) -> Source:
    with refusing_unreadable(options.path):
        events = None
        if options.query:
            table = scan_query(options.path, options.query, options.key, scratch)
        else:
            table = open_table(options.path, options.encoding)
        if options.events:
            with refusing_unreadable(options.events):
                events = read_events(
                    open_sheet(options.events, "events", options.encoding),
                    options.layout,
                    regressors,
                    table_columns(table),
                )
        regressors = tuple(name for name in regressors if name not in event_names(events))
        rows, layout = tidy(table, options.layout, regressors)
        rows = numbered_as(rows, categories) if categories else rows
        succession, lost = None, tuple[str, ...]()
        if options.predecessors:
            links = open_sheet(options.predecessors, "predecessors", options.encoding)
            rows, succession, lost = inherit(rows, layout, links)
        facts = survey(rows, layout)
        if succession:
            is_replaced = are_replaced(facts.keys, succession, facts.timeline)
            facts = replace(facts, is_forecast=facts.is_forecast & ~is_replaced)
        if not facts.is_forecast.any():  # publishing would replace the forecasts with none
            recent = "" if layout.stale_after is None else " within stale_after of the last time"
            raise InputError(
                f"No series has a value of {layout.response!r}{recent}, so there is nothing to "
                f"forecast. Check {'input.query' if options.query else 'input.response'}, and what "
                "fills that column."
            )
        lost += tuple(unmatched_warnings(events, rows, layout))
        facts = replace(facts, warnings=(*facts.warnings, *lost))
    future = None
    if options.future and (regressors or layout.price):
        with refusing_unreadable(options.future):
            categorical = categories_of(rows.collect_schema(), regressors)
            future = tidy_future(
                open_table(options.future, options.encoding), layout, regressors, categorical
            )
    return Source(options, layout, rows, future, facts, events, succession)
