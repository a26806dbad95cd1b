"""A first layout for a table that nobody has described."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import as_tuple
from nightcast.series.calendar.interval import Interval
from nightcast.series.columns import by_name, column, find_column, require_column, words_in
from nightcast.series.guessing import roles, samples
from nightcast.series.guessing.others import Others, guess_others
from nightcast.series.layout import JOINED_INDEX, DateOrder, Layout, TidyLayout
from nightcast.series.surveying.detection import IrregularTimes, detect_interval, detect_listed
from nightcast.series.surveying.limits import MostlyGaps
from nightcast.series.surveying.survey import Survey, survey
from nightcast.series.tidying.index.time_parts import with_joined_time
from nightcast.series.tidying.rows import tidy
from nightcast.series.tidying.text_times import (
    AmbiguousDates,
    could_be_serials,
    packed_interval,
    unpack_dates,
)
from nightcast.series.tidying.wide import month_columns, period_columns

_HEAD_ROWS = 1_000_000
_SPARSEST = 20  # points for each row


@dataclass(frozen=True)
class Guess:
    """A layout that reads the table. Every option that differs from its default is needed."""

    layout: Layout
    survey: Survey
    other_responses: tuple[str, ...]
    others: Others
    is_never_negative: bool
    doubts: dict[str, str]  # by option, why the user should check its value

    @property
    def interval(self) -> str:
        return self.survey.calendar.interval

    @property
    def period(self) -> int:
        return self.survey.calendar.period


def guess_layout(
    table: pl.LazyFrame, tell: Callable[[str], None] = lambda _: None, **given: Any
) -> Guess:
    """Guess the options of `Layout` that are not given, or are None. `tell` hears each stage."""
    given = {name: value for name, value in given.items() if value is not None}
    table = samples.held(table)
    tell("Guessing the columns")
    kinds = roles.column_kinds(table)
    doubts: dict[str, str] = {}
    options, free = _guess_columns(table, kinds, given, doubts)
    tell("Finding the calendar")
    try:
        layout, rows, facts = _read_as_regular(table, options, doubts)
    except IrregularTimes:
        _refuse_uneven_series(table, options)
        if "key" not in given and "wide" not in options:
            options["key"] = roles.guess_event_key(table, as_tuple(options["index"]), free)
        is_counted = kinds.get(options["index"]) == "integer"
        options = {"interval": 1 if is_counted else "1d", "aggregate": "sum", **options}
        options = {"gaps": "zero", "common_end": True, **options}
        doubts["aggregate"] = "The times are irregular, so the rows were taken to be events."
        layout, rows, facts = _read(table, options, doubts)
    if not layout.aggregate and _drifts(rows, layout, facts):
        options |= {"interval": facts.calendar.interval, "aggregate": "mean"}
        doubts["aggregate"] = (
            "The times drift off their steps, so each step takes its mean reading."
        )
        layout, rows, facts = _read(table, options, doubts)
    if layout.warnings:  # two of London's midnights fall on one day in UTC, and are no duplicates
        doubts["time_zone"] = "The times look like local midnights in UTC. If so, name their zone."
    elif not (layout.aggregate or "duplicates" in given) and _has_duplicates(rows, layout, facts):
        are_copies = _are_copies(rows, layout)
        layout = layout.model_copy(update={"duplicates": "mean" if are_copies else "sum"})
        doubts["duplicates"] = "Some series have several rows for one time." + (
            " They repeat one value, which is to count once." * are_copies
        )
    if "key" not in given and (parts := roles.named_as_times(layout.key)):
        doubts["key"] = f"If {parts[0]!r} is part of the time, make index a list."
    others = roles.rank_responses(free, (*layout.key, layout.response))
    taken = {find_column(name, list(kinds)) for name in (*layout.key, layout.response)}
    unused = [name for name in free if name not in taken and kinds[name] != "time"]
    lowest = rows.select(column(layout.response).min()).collect(engine="streaming").item()
    tell("Looking for attributes and regressors")
    spare = guess_others(samples.of_series(table, facts), layout, unused)
    return Guess(layout, facts, tuple(others), spare, (lowest or 0) >= 0, doubts)


def _guess_columns(
    table: pl.LazyFrame, kinds: dict[str, roles.Kind], given: dict[str, Any], doubts: dict[str, str]
) -> tuple[dict[str, Any], dict[str, roles.Kind]]:
    """Options that name every role, and the columns that are neither the index nor given."""
    columns, options = list(kinds), dict(given)
    months = month_columns(columns)
    periods, parts = period_columns(columns) or list(months), as_tuple(given.get("index", ()))
    has_index = "time" in kinds.values() or (parts and find_column(parts[-1], columns))
    if given.get("wide") == "periods" or (len(periods) >= 3 and not has_index):
        leading = takewhile(lambda name: name not in periods, columns)
        key = [name for name in leading if kinds[name] not in ("number", "other")]
        options = {"wide": "periods", "key": key, "index": "time", "response": "value"}
        if months and (years := [name for name in key if "year" in words_in(name)]):
            options |= {"key": [x for x in key if x != years[0]], "index": (years[0], "month")}
        elif months:
            options |= {"index": "month", "period": 12}
            doubts["index"] = "The months have no year, so they are numbered. Jan 2025 has one."
        return options | given, {}

    named = [*as_tuple(given.get("key", ())), *parts, given.get("response")]
    taken = {find_column(name, columns) for name in named if name}
    free = {name: kind for name, kind in kinds.items() if name not in taken}
    parts = parts or roles.guess_index_parts(table, free) or (roles.guess_index(table, free),)
    options["index"] = parts if parts[1:] else parts[0]
    found = [require_column(name, columns, "index") for name in parts]
    free, index = {name: kind for name, kind in free.items() if name not in found}, found[0]
    if parts[1:]:
        table, index = with_joined_time(table, parts, JOINED_INDEX), JOINED_INDEX
        free.pop(index, None)
        if "index" not in given:
            doubts["index"] = "The time was joined from these, by the calendar year and ISO weeks."
    if given.get("wide"):
        return {"response": "value", **options}, {}
    if "key" not in given:
        options["key"] = roles.guess_key(table, index, free, needs_response="response" not in given)
        if odd := roles.doubtful_keys(options["key"], kinds):
            doubts["key"] = f"If {odd[0]!r} is a measure and names no series, remove it."
    if "response" not in given:
        numeric = roles.rank_responses(free, options["key"])
        if not numeric:
            raise InputError("No column is left that holds numbers to forecast. Name the response.")
        options["response"] = numeric[0]
    if not parts[1:] and kinds[index] == "integer" and "interval" not in given:
        numbers = column(index).cast(pl.Int64, strict=False)  # a CSV's are text
        times = table.select(numbers).unique().collect(engine="streaming").to_series()
        if times.count() and (step := _interval_of_packed_dates(times.drop_nulls())):
            options["interval"] = step
    return options, free


def _interval_of_packed_dates(numbers: pl.Series) -> str | None:
    """20230101 and 20230201 are packed by the day, but a month apart."""
    packing = packed_interval(numbers)
    if packing is None and could_be_serials(numbers) and _is_no_counter(numbers):
        packing = "1d"
    if packing is None or len(numbers) < 2:
        return packing
    dates = unpack_dates(numbers, Interval.parse(packing)).alias("").sort()
    with suppress(IrregularTimes):
        layout = Layout(index="t", response="y")
        return str(detect_listed(dates) or detect_interval(dates[:-1], dates[1:], layout))
    return None if could_be_serials(numbers) and not packed_interval(numbers) else packing


def _is_no_counter(numbers: pl.Series) -> bool:
    """Day numbers are named as times, or else spaced as weeks or months are."""
    steps = numbers.alias("").sort().diff().drop_nulls()
    return bool(roles.named_as_times([numbers.name])) or (steps >= 7).all()


def _refuse_uneven_series(table: pl.LazyFrame, options: dict[str, Any]) -> None:
    """Events come in bursts and lulls. Totals at uneven dates would be forecast as daily sales."""
    try:
        rows, layout = tidy(table, Layout(**options))
    except AmbiguousDates:
        return
    times = rows.select(time=column(layout.index)).unique().collect(engine="streaming")["time"]
    if not (times.dtype.is_temporal() or could_be_serials(times)):
        return
    days = times.dt.date().to_physical() if times.dtype.is_temporal() else times
    gaps = np.diff(days.drop_nulls().unique().sort().to_numpy())
    if len(gaps) and gaps.mean() > 5 and gaps.std() < 0.5 * gaps.mean():
        raise InputError(
            f"The dates in {layout.index!r} are {gaps.min()} to {gaps.max()} days apart, in "
            "no calendar that is known. If each row is a period's total, date it by the period's "
            "first day, or number the periods and set period."
        )


def _read_as_regular(
    table: pl.LazyFrame, options: dict[str, Any], doubts: dict[str, str]
) -> tuple[TidyLayout, pl.LazyFrame, Survey]:
    """Order lines that are stamped to the minute lie on a grid, but leave it nearly empty."""
    try:
        layout, rows, facts = _read(table, options, doubts)
    except MostlyGaps as error:
        raise IrregularTimes(str(error)) from None
    is_fine = 0 < facts.calendar.step.days <= 1 / 1440 and not layout.interval
    if is_fine and facts.lengths.sum() > _SPARSEST * facts.rows.sum():
        raise IrregularTimes(f"Few of the steps in {layout.index!r} have a row.")
    return layout, rows, facts


def _read(
    table: pl.LazyFrame, options: dict[str, Any], doubts: dict[str, str]
) -> tuple[TidyLayout, pl.LazyFrame, Survey]:
    try:
        rows, layout = tidy(table, Layout(**options))
    except AmbiguousDates as error:
        order = _tightest_order(table, options, error.orders)
        if order is None:
            raise
        doubts["date_order"] = "Day and month could be swapped. This order leaves fewer gaps."
        rows, layout = tidy(table, Layout(**options, date_order=order))
    return layout, rows, survey(rows, layout)


def _tightest_order(
    table: pl.LazyFrame, options: dict[str, Any], orders: tuple[DateOrder, ...]
) -> DateOrder | None:
    """The order of day and month that leaves the fewest gaps, unless that is a tie."""
    points = {}
    for order in orders:
        with suppress(InputError):
            points[order] = survey(*tidy(table, Layout(**options, date_order=order))).lengths.sum()
    tightest = [order for order, count in points.items() if count == min(points.values())]
    return tightest[0] if len(tightest) == 1 else None


def _drifts(rows: pl.LazyFrame, layout: Layout, facts: Survey) -> bool:
    """Whether readings within a day keep to no grid, as a logger's do."""
    if not 0 < facts.calendar.step.days < 1:
        return False
    head = rows.head(_HEAD_ROWS).select(by_name([*layout.key, layout.index])).collect()
    head = head.sort(by_name([*layout.key, layout.index]))
    is_first = pl.struct(*by_name(layout.key), __nc_series=0).is_first_distinct()
    firsts = np.flatnonzero(head.select(is_first).to_series())
    return not facts.calendar.phases(head[layout.index], firsts)[1].all()


def _are_copies(rows: pl.LazyFrame, layout: Layout) -> bool:
    """Whether nearly every time that has several rows has one value."""
    point = by_name([*layout.key, layout.index])
    points = rows.group_by(point).agg(
        __nc_rows=pl.len(), __nc_values=column(layout.response).n_unique()
    )
    agreeing = points.filter(pl.col("__nc_rows") > 1).select((pl.col("__nc_values") == 1).mean())
    return bool((agreeing.collect(engine="streaming").item() or 0) > 0.9)


def _has_duplicates(rows: pl.LazyFrame, layout: Layout, facts: Survey) -> bool:
    if facts.rows.sum() > 5_000_000:  # too many to hold: look only for more rows than points
        return bool(facts.rows.sum() > facts.lengths.sum() + _leading_blanks(rows, layout))
    points = rows.select(by_name([*layout.key, layout.index])).unique().select(pl.len())
    return bool(points.collect().item() < facts.rows.sum())


def _leading_blanks(rows: pl.LazyFrame, layout: Layout) -> int:
    """At least as many as the rows that lie before their series' first value."""
    is_blank = ~column(layout.response).is_finite().fill_null(False)
    return int(rows.select(is_blank.sum()).collect(engine="streaming").item())
