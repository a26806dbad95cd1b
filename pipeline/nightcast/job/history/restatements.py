"""Old values that are not what the last published run read."""

from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.job.history.plain_names import PlainNames
from nightcast.job.storage.stored_run import StoredRun
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Ragged
from nightcast.report.plain import TIME
from nightcast.series import Calendar, refusing_unreadable
from nightcast.series.panel.data import from_lists, stored_prefix
from nightcast.series.structure import Hierarchy, parse
from nightcast.workflow.results.storing import DESCRIPTION
from nightcast.workflow.tables.ordered import ordered_sum

COUNT, FIRST, LAST = "n_restated", "first_restated", "last_restated"
SUMS = "previous_sum", "restated_sum"
IS_SUM = "__nc_is_sum"

_SERIES, _ROW, _OLD_ROW = "state/series", "__nc_row", "__nc_old_row"
_BATCH_POINTS = 2_000_000
_ROUNDING = 1e-6  # of a value, which may have passed through a float of 32 bits
_DUST = 1e-12  # of a series' largest value: what is left where sales and returns cancel


def figures_schema(time: pl.DataType) -> dict[str, pl.DataType]:
    return {COUNT: pl.Int64(), FIRST: time, LAST: time, **dict.fromkeys(SUMS, pl.Float64())}


def nothing_restated(forecasts: pl.Schema, key: list[str]) -> pl.DataFrame:
    keys = {name: forecasts[name] for name in key}
    return pl.DataFrame(schema={**keys, **figures_schema(forecasts[TIME]), IS_SUM: pl.Boolean()})


def find_restated(run: StoredRun, previous: StoredRun, names: PlainNames) -> pl.DataFrame:
    """A row for each restated series. A hierarchy's sum has the figures of its leaves."""
    keys = run.keyed(_SERIES).select(pl.int_range(pl.len()).alias(_ROW), *names.key).collect()
    with refusing_unreadable(previous.folder.location):
        old = _Histories.of(previous)
        pairs = _paired(keys, names.cast(previous.keyed(_SERIES)), names.key)
    new, nodes, description = _Histories.of(run), None, run.folder.read_json(DESCRIPTION)
    if hierarchy := run.record["config"]["hierarchy"]:
        named = keys.drop(_ROW).rename(
            dict(zip(names.key, description["panel"]["key"], strict=True))
        )
        nodes = Hierarchy.of(named, parse(hierarchy["structure"]))
        pairs = pairs.filter(np.isin(pairs[_ROW].to_numpy(), nodes.leaves))
    calendar = Calendar.from_description(description["panel"]["calendar"])
    last_tick = run.record["input"]["last_step"]
    found = [pl.DataFrame(schema={_ROW: pl.Int64, **figures_schema(calendar.dtype)})]
    for batch in pairs.iter_slices(new.series_per_batch(last_tick)):
        with refusing_unreadable(previous.folder.location):
            before = old.read(batch[_OLD_ROW])
        now = new.read(batch[_ROW]).with_columns(batch[_ROW])
        if (differs := _may_differ(before, now)).any():
            both = before.filter(differs), now.filter(differs)
            points = _changed(*both, old.gaps_are_zero, new.gaps_are_zero)
            points = points.filter(pl.col("tick") <= last_tick)
            found.append(_by_series(points, calendar))
    leaves = pl.concat(found)
    rows = [
        leaves.with_columns(pl.lit(False).alias(IS_SUM)),
        *(_above(leaves, nodes) if nodes else ()),
    ]
    finite = (pl.when(pl.col(name).is_finite()).then(name) for name in SUMS)
    return keys.join(pl.concat(rows), on=_ROW).with_columns(finite).drop(_ROW)


class _Histories(NamedTuple):
    """A run's values as they were read, with those that are closed or ignored."""

    rows: pl.LazyFrame  # `zeros` counts the absent rows from a series' end to the table's
    gaps_are_zero: bool

    @classmethod
    def of(cls, run: StoredRun) -> "_Histories":
        rows = run.scan(_SERIES)
        prefix = stored_prefix(rows.collect_schema().names()[: len(run.key)])
        values, start, phase, late = (
            pl.col(prefix + x) for x in ("values", "start", "phase", "late")
        )
        gaps_are_zero, zeros = run.record["config"]["input"].get("gaps") == "zero", pl.lit(0)
        if gaps_are_zero and f"{prefix}late" in rows.collect_schema():  # earlier formats cannot say
            silence = run.record["input"]["last_step"] + 1 - start - values.list.len()
            zeros = (
                pl.when(~late, values.list.last().is_not_nan()).then(silence.clip(0)).otherwise(0)
            )
        return cls(rows.select(values=values, start=start, phase=phase, zeros=zeros), gaps_are_zero)

    def series_per_batch(self, last_tick: int) -> int:
        usual_start = self.rows.select(pl.mean("start")).collect().item()
        return int(_BATCH_POINTS / max(last_tick - usual_start, 1)) + 1

    def read(self, places: pl.Series) -> pl.DataFrame:
        """Both runs are in key order, so these series nearly always lie together in the file."""
        first, last = int(places.to_numpy().min()), int(places.to_numpy().max())
        rows = self.rows.slice(first, last + 1 - first).with_row_index("place", first)
        rows = rows.filter(pl.col("place").cast(pl.Int64).is_in(places.implode()))
        found = rows.collect(engine="streaming")
        return found[np.searchsorted(found["place"].to_numpy(), places.to_numpy())]


def _paired(keys: pl.DataFrame, old: pl.LazyFrame, key: list[str]) -> pl.DataFrame:
    """The row in each run of the series that both have."""
    old_keys = old.select(pl.int_range(pl.len()).alias(_OLD_ROW), *key).collect()
    if not key:
        return keys.hstack(old_keys)
    old_keys = old_keys.unique(key, keep="none")  # keys may fall together as their type changes
    return keys.join(old_keys, on=key, nulls_equal=True, maintain_order="left")


def _may_differ(before: pl.DataFrame, now: pl.DataFrame) -> pl.Series:
    """A quick test that most series pass: their new values begin with the old."""
    both = before.select(
        "zeros", old="values", new=now["values"], dropped=now["start"] - pl.col("start")
    )
    dropped = pl.col("dropped")
    kept = pl.col("old").list.slice(dropped.clip(0))
    later = pl.col("new").list.slice((-dropped).clip(0), kept.list.len() + pl.col("zeros"))
    return both.select(kept != later).to_series()


def _changed(
    before: pl.DataFrame, now: pl.DataFrame, was_zero: bool, is_zero: bool
) -> pl.DataFrame:
    """The points that changed, from the first value that both runs have to the last run's last.

    Earlier ones have left a rolling extract or joined a longer one, and later ones are news.
    """
    (old, old_lengths), (new, new_lengths) = from_lists(before["values"]), from_lists(now["values"])
    zeros = before["zeros"].to_numpy()
    old = np.insert(old, np.cumsum(old_lengths).repeat(zeros), 0)
    olds, news = Ragged.of_lengths(old_lengths + zeros), Ragged.of_lengths(new_lengths)
    ticks = olds.repeat(before["start"].to_numpy()) + olds.positions
    places = ticks - olds.repeat(now["start"].to_numpy())
    is_inside = (places >= 0) & (places < olds.repeat(new_lengths))
    later = np.where(is_inside, new[(olds.repeat(news.offsets[:-1]) + places) * is_inside], np.nan)
    (old_first, old_last), (new_first, _) = _ends(old, olds), _ends(new, news)
    is_judged = (olds.positions >= olds.repeat(old_first)) & (places >= olds.repeat(new_first))
    is_judged &= olds.positions <= olds.repeat(old_last)
    if was_zero:  # then only a value that was awaited is missing
        is_judged &= ~np.isnan(old)
    if was_zero or is_zero:
        old, later = np.nan_to_num(old), np.nan_to_num(later)
    noise = np.maximum(_ROUNDING * np.abs(old), olds.repeat(_DUST * olds.maximum(np.abs(old))))
    with np.errstate(over="ignore"):
        at = is_judged & ((np.abs(later - old) > noise) | (np.isnan(old) != np.isnan(later)))
    values = dict(zip(SUMS, np.nan_to_num([old[at], later[at]]), strict=True))
    return now.select(_ROW, "phase")[olds.rows[at]].with_columns(tick=ticks[at], **values)


def _ends(values: Floats, ragged: Ragged) -> tuple[Floats, Floats]:
    """The positions of each series' first and last value. NaN if it has none."""
    positions = np.where(np.isnan(values), np.nan, ragged.positions)
    return ragged.minimum(positions), ragged.maximum(positions)


def _by_series(points: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    ends = {FIRST: pl.min("tick"), LAST: pl.max("tick")}
    rows = points.group_by(_ROW, "phase").agg(
        pl.len().cast(pl.Int64).alias(COUNT), *(ordered_sum(pl.col(x)) for x in SUMS), **ends
    )
    phases: Ints = rows["phase"].to_numpy()
    times = (calendar.times(rows[name].to_numpy(), phases).alias(name) for name in ends)
    return rows.select(_ROW, COUNT, *times, *SUMS)


def _above(leaves: pl.DataFrame, nodes: Hierarchy) -> list[pl.DataFrame]:
    """A sum's own history may be rescaled or filled in, and so says nothing."""
    places = np.searchsorted(nodes.leaves, leaves[_ROW].to_numpy())
    figures = pl.sum(COUNT), pl.min(FIRST), pl.max(LAST), *(ordered_sum(pl.col(x)) for x in SUMS)
    return [
        leaves.with_columns(pl.Series(_ROW, ancestors[places], pl.Int64))
        .group_by(_ROW)
        .agg(*figures, pl.lit(True).alias(IS_SUM))
        for ancestors in list(nodes.ancestors.values())[:-1]
    ]
