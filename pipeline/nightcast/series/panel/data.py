"""Many series in one flat array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from nightcast.numerics.caching import cached_property
from nightcast.numerics.censoring import demand_behind
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.calendar.grid import Calendar
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import DEMAND, MODELLED
from nightcast.series.keys import has_label, key_columns, label
from nightcast.series.layout import DateOrder, DecimalMark
from nightcast.series.like_for_like import scales_of
from nightcast.series.panel.attributes import latest_values
from nightcast.series.tidying.spans import Ignored

Floats = NDArray[np.float64]

NEW_CATEGORY = -1  # the code of a future value that the table never held
LEVEL_CYCLES = 8  # about a stock-out, which show the level of demand there
_POINT_MASKS, _SERIES_MASKS = ("filled", "stockouts"), ("is_sum", "apart")


@dataclass(frozen=True, eq=False)
class PanelData:
    """Series `i` is `values[offsets[i]:offsets[i + 1]]`, one point a step, NaN where missing."""

    keys: pl.DataFrame
    index: str
    response: str
    calendar: Calendar
    values: Floats
    offsets: Ints
    starts: Ints  # the tick of each series' first point
    phases: Ints
    regressors: dict[str, Floats]  # aligned with `values`
    future: dict[str, Floats]  # (series, steps after its end), NaN where unknown
    notes: NDArray[np.object_]
    skipped: NDArray[np.bool_]  # stopped long ago
    launches: Floats  # the tick of a new item's first row; NaN for any other series
    late: Mask  # it usually reports, and has no value at the table's last time
    # Categorical regressors: their values are places in these, the commonest first.
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # For each series, a list of the attribute's values in turn, each with its first tick
    attribute_history: dict[str, pl.Series] = field(default_factory=dict)
    events: tuple[str, ...] = ()  # the regressors whose last known value holds ever after
    closed: Mask | None = None  # series x place in the week, for a calendar that has one
    filled: Mask | None = None  # with `gaps_are_zero`: the zeros that stand in for no value
    shut_since: Floats | None = None  # like `closed`: the tick from which its groups showed that
    stockouts: Mask | None = None  # the points at which demand was at least the value as read
    stockout: str | None = None  # these two are the user's names of those columns
    price: str | None = None  # its figures are among `regressors`, as PRICE
    mixes_prices: bool = False  # a step's price is the mean of its order lines'
    succession: pl.DataFrame | None = None  # a row for each series; see heirs.py
    links: pl.Series | None = None  # these three are a hierarchy's; see like_for_like.py
    is_sum: Mask | None = None
    apart: Mask | None = None  # a leaf that its sums' models leave out, or a sum of only such
    gaps_are_zero: bool = False
    common_end: bool = False  # these two say which series a run on an earlier date would have had
    stale_after: int | None = None
    ignored: tuple[Ignored, ...] = ()
    as_read: Floats | None = None  # the values before `setting_aside`
    holidays: dict[str, Any] = field(default_factory=dict)  # by place, as a stored run listed them
    date_order: DateOrder | None = None  # these two say how to read text in `with_future`
    decimal_mark: DecimalMark | None = None
    planned: dict[str, Floats] | None = None  # in a what-if, the table's own `future`

    @property
    def count(self) -> int:
        return len(self.starts)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def ends(self) -> Ints:
        """The tick after each series' last point."""
        return self.starts + self.lengths

    @cached_property
    def ragged(self) -> Ragged:
        return Ragged(self.offsets)

    @property
    def actuals(self) -> Floats:
        return self.values if self.as_read is None else self.as_read

    @property
    def present(self) -> Mask:
        """The points for which the table has a value."""
        known = ~np.isnan(self.actuals)
        return known if self.filled is None else known & ~self.filled

    @property
    def last_reports(self) -> Ints:
        """The position of each series' last value that the table has, or -1."""
        return self.ragged.maximum(np.where(self.present, self.ragged.positions, -1))

    @property
    def is_forecast(self) -> Mask:
        """The series that have a value, and are not stale."""
        return (self.ragged.tally(~np.isnan(self.actuals)) > 0) & ~self.skipped

    @property
    def is_new(self) -> Mask:
        """The series that have rows in the panel's future, and no value."""
        return ~np.isnan(self.launches)

    @property
    def is_apart(self) -> Mask:
        """A hierarchy that an earlier format stored kept no leaf apart."""
        return np.zeros(self.count, dtype=bool) if self.apart is None else self.apart

    @property
    def attributes(self) -> dict[str, pl.Series]:
        """Each series' latest values."""
        return {name: latest_values(each) for name, each in self.attribute_history.items()}

    def is_closed(self, rows: Ints, positions: Ints) -> Mask:
        if self.closed is None or not self.closed.any():
            return np.zeros(np.shape(positions), dtype=bool)
        rows = np.broadcast_to(rows, positions.shape)
        places = self.calendar.places_in_week(self.times(rows.ravel(), positions.ravel()))
        return self.closed[rows, places.reshape(rows.shape)]

    def closed_ahead(self, horizon: int) -> Mask:
        steps = self.lengths[:, None] + np.arange(horizon)
        closed = self.is_closed(np.arange(self.count)[:, None], steps)
        if self.succession is None:
            return closed
        opens, shuts = self.succession.select("opens", "shuts").to_numpy().T[:, :, None]
        ticks = self.starts[:, None] + steps
        return closed | (ticks < opens) | (ticks >= shuts)

    def is_lent(self, positions: Ints) -> Mask:
        """For a row of positions a series: whether another series made the sales there."""
        if self.succession is None:
            return np.zeros(positions.shape, dtype=bool)
        ticks = self.starts[:, None] + positions
        return np.asarray(ticks < self.succession.select("own_start").to_numpy())

    def known_ahead(self, name: str, steps: int) -> np.ndarray:
        """A regressor by series and step after its end. NaN where unknown."""
        given = widen(self.future[name][:, :steps], steps)
        if name not in self.events:
            return given
        whole = np.column_stack([self.regressors[name][self.offsets[1:] - 1], given])
        return Ragged.of_rows(whole).carry_forward(whole.ravel()).reshape(whole.shape)[:, 1:]

    def gaps(self) -> Mask:
        """The points that lack a value though their series was open."""
        ragged = self.ragged
        return np.isnan(self.actuals) & ~self.is_closed(ragged.rows, ragged.positions)

    def days(self, rows: Ints, positions: Ints) -> Ints:
        """The local dates of these points, counted from 1970."""
        return self.times(rows, positions).dt.date().to_physical().to_numpy().astype(np.int64)

    def is_ignored(self, rows: Ints, positions: Ints) -> Mask:
        ticks = self.starts[rows] + positions
        ignored = np.zeros(ticks.shape, dtype=bool)
        for first, last, labels in self.ignored:
            inside = (ticks >= first) & (ticks <= last)
            for name, texts in labels.items():
                values = self.keys[name] if name in self.keys else self.attributes[name]
                inside &= has_label(values, texts)[rows]
            ignored |= inside
        return ignored

    def setting_aside(self) -> "PanelData":
        """With the values that models see: none at closed and ignored times, demand in place of
        sales that were cut short, and a sum as if it had always had today's members.
        """
        ragged, values = self.ragged, self._of_sums(MODELLED, self.values)
        if self.ignored or (self.closed is not None and self.closed.any()):
            points = ragged.rows, ragged.positions
            values = np.where(self.is_closed(*points) | self.is_ignored(*points), np.nan, values)
        if (scales := self.scales) is not None:
            values = values * scales
        if self.stockouts is not None:
            values = np.where(self.stockouts & (values <= 0), np.nan, values)
        if values is self.values:
            return self
        return replace(self, values=values, as_read=self.values).with_demand()

    @property
    def scales(self) -> Floats | None:
        """What each point of a sum is multiplied by, for the members that have joined since."""
        if self.links is None or not self.links.count():
            return None
        return scales_of(self.links, self.starts, self.ragged)

    def as_summed(self, figures: Floats) -> Floats:
        """From figures by point of `values`, those of all the leaves that a sum then had."""
        if (scales := self.scales) is not None:
            figures = figures / scales
        if MODELLED not in self.regressors:
            return figures
        whole, modelled = (self._of_sums(name, 0 * self.actuals) for name in (DEMAND, MODELLED))
        return figures + np.nan_to_num(whole - modelled)

    @property
    def demand(self) -> Floats:
        """The values to score on: none at a stock-out, but a sum has its leaves' estimates."""
        return self.scored(self._of_sums(DEMAND, self.actuals))

    def _of_sums(self, name: str, values: Floats) -> Floats:
        if self.is_sum is None or name not in self.regressors:
            return values
        is_kept = ~self.ragged.repeat(self.is_sum) | np.isnan(values)
        return np.where(is_kept, values, self.regressors[name])

    def with_demand(self, groupings: Sequence[Ints] = ()) -> "PanelData":
        """With estimates at the stock-outs, by the season and by any other groups of points."""
        if self.stockouts is None or not (is_cut := self.stockouts & (self.values > 0)).any():
            return self
        has_any = self.ragged.tally(is_cut) > 0
        points, ragged = self.ragged.repeat(has_any), Ragged.of_lengths(self.lengths[has_any])
        period, week = self.calendar.period, self.calendar.week
        groups = [ragged.positions % cycle for cycle in sorted({period, week or period})]
        groups += [each[points] for each in groupings]
        width = LEVEL_CYCLES * (period if self.calendar.day else 3) + 1
        sales, values = np.where(is_cut, self.actuals, self.values)[points], self.values.copy()
        values[is_cut] = demand_behind(sales, is_cut[points], ragged, width, groups)
        return replace(self, values=values, as_read=self.actuals)

    def scored(self, values: Floats) -> Floats:
        """These figures by point, but none at a stock-out, where nobody knows the demand."""
        return values if self.stockouts is None else np.where(self.stockouts, np.nan, values)

    def label(self, row: int) -> str:
        """A series' name for a message, such as `store=7, item=A`."""
        return label(self.keys, row)

    def times(self, rows: ArrayLike, positions: ArrayLike) -> pl.Series:
        """The time at `positions[i]` of series `rows[i]`, which may lie past the series' end."""
        rows = np.asarray(rows, dtype=np.int64)
        ticks = self.starts[rows] + np.asarray(positions, dtype=np.int64)
        if len(ticks) and (self.phases == self.phases[0]).all():
            first, last = ticks.min(), ticks.max()
            if last - first < len(ticks):  # series share their times: work each one out once
                span = np.arange(first, last + 1)
                shared = self.calendar.times(span, np.full_like(span, self.phases[0]))
                return shared.gather(ticks - first).alias(self.index)
        return self.calendar.times(ticks, self.phases[rows]).alias(self.index)

    def take(self, rows: ArrayLike | slice) -> "PanelData":
        """The series at these positions, or where this mask is true."""
        if not isinstance(rows, slice):
            rows = np.asarray(rows) if np.size(rows) else np.empty(0, np.int64)
        chosen = np.arange(self.count)[rows]
        lengths = self.offsets[chosen + 1] - self.offsets[chosen]
        offsets = Ragged.of_lengths(lengths).offsets
        points = np.repeat(self.offsets[chosen] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return replace(
            self,
            keys=self.keys[chosen] if self.keys.width else pl.DataFrame(height=len(chosen)),
            values=self.values[points],
            offsets=offsets,
            starts=self.starts[chosen],
            phases=self.phases[chosen],
            regressors={name: values[points] for name, values in self.regressors.items()},
            future=trimmed({name: values[chosen] for name, values in self.future.items()}),
            planned=self.planned and {name: x[chosen] for name, x in self.planned.items()},
            notes=self.notes[chosen],
            skipped=self.skipped[chosen],
            launches=self.launches[chosen],
            late=self.late[chosen],
            closed=None if self.closed is None else self.closed[chosen],
            as_read=None if self.as_read is None else self.as_read[points],
            filled=None if self.filled is None else self.filled[points],
            stockouts=None if self.stockouts is None else self.stockouts[points],
            shut_since=None if self.shut_since is None else self.shut_since[chosen],
            succession=None if self.succession is None else self.succession[chosen],
            links=None if self.links is None else self.links.gather(chosen),
            is_sum=None if self.is_sum is None else self.is_sum[chosen],
            apart=None if self.apart is None else self.apart[chosen],
            attribute_history={
                name: history.gather(chosen) for name, history in self.attribute_history.items()
            },
        )

    @classmethod
    def concat(cls, panels: Sequence["PanelData"]) -> "PanelData":
        """Parts of one panel, end to end."""
        first = panels[0]
        width = max((v.shape[1] for panel in panels for v in panel.future.values()), default=0)
        keys = pl.DataFrame(height=sum(panel.count for panel in panels))

        def joined(name: str, join: Callable[..., Any] = np.concatenate) -> Any:
            parts = [getattr(panel, name) for panel in panels]
            return None if parts[0] is None else join(parts)

        return replace(
            first,
            keys=pl.concat(panel.keys for panel in panels) if first.keys.width else keys,
            values=np.concatenate([panel.values for panel in panels]),
            offsets=Ragged.of_lengths(np.concatenate([panel.lengths for panel in panels])).offsets,
            starts=np.concatenate([panel.starts for panel in panels]),
            phases=np.concatenate([panel.phases for panel in panels]),
            regressors={
                name: np.concatenate([panel.regressors[name] for panel in panels])
                for name in first.regressors
            },
            future={
                name: np.concatenate([widen(panel.future[name], width) for panel in panels])
                for name in first.future
            },
            planned=None,
            notes=np.concatenate([panel.notes for panel in panels]),
            skipped=np.concatenate([panel.skipped for panel in panels]),
            launches=np.concatenate([panel.launches for panel in panels]),
            late=np.concatenate([panel.late for panel in panels]),
            closed=joined("closed"),
            shut_since=joined("shut_since"),
            as_read=np.concatenate([panel.actuals for panel in panels]),
            filled=joined("filled"),
            stockouts=joined("stockouts"),
            succession=joined("succession", pl.concat),
            links=joined("links", pl.concat),
            is_sum=joined("is_sum"),
            apart=joined("apart"),
            attribute_history={
                name: pl.concat(panel.attribute_history[name] for panel in panels)
                for name in first.attribute_history
            },
        )

    def to_frame(self) -> pl.DataFrame:
        """One row per series. With `describe`, this is the stored form."""
        columns = {
            "values": as_lists(self.actuals, self.offsets),
            "start": pl.Series(self.starts),
            "phase": pl.Series(self.phases),
            "note": pl.Series(self.notes.tolist(), dtype=pl.String),
            "skipped": pl.Series(self.skipped),
            "launch": pl.Series(self.launches, nan_to_null=True),
            "late": pl.Series(self.late),
        }
        for number, (name, values) in enumerate(self.regressors.items()):
            future = self.future[name]
            # Cut each row after its last known value, so that it does not depend on the others.
            wanted = np.logical_or.accumulate(~np.isnan(future[:, ::-1]), axis=1)[:, ::-1]
            columns[f"regressor_{number}"] = as_lists(values, self.offsets)
            columns[f"future_{number}"] = as_lists(
                future[wanted], Ragged.of_lengths(wanted.sum(axis=1)).offsets
            )
        if self.closed is not None:
            places = np.nonzero(self.closed)[1].astype(np.float64)
            columns["closed"] = as_lists(places, Ragged.of_lengths(self.closed.sum(axis=1)).offsets)
        for name in (name for name in _POINT_MASKS if getattr(self, name) is not None):
            counts = Ragged.of_lengths(self.ragged.tally(getattr(self, name)))
            positions = self.ragged.positions[getattr(self, name)].astype(np.float64)
            columns[name] = as_lists(positions, counts.offsets)
        if self.shut_since is not None:
            weeks = Ragged.of_rows(self.shut_since).offsets
            columns["shut_since"] = as_lists(self.shut_since.ravel(), weeks)
        if self.succession is not None:
            columns["succession"] = self.succession.to_struct()
        if self.links is not None:
            columns["links"] = self.links
            columns |= {name: pl.Series(getattr(self, name)) for name in _SERIES_MASKS}
        for number, history in enumerate(self.attribute_history.values()):
            columns[f"attribute_{number}"] = history
        prefix = stored_prefix(self.keys.columns)
        stored = [values.alias(prefix + name) for name, values in columns.items()]
        return pl.DataFrame([*self.keys.get_columns(), *stored])

    def describe(self) -> dict[str, Any]:
        """What the series share, as plain data."""
        return {
            "key": self.keys.columns,
            "index": self.index,
            "response": self.response,
            "regressors": list(self.regressors),
            "categories": {name: list(each) for name, each in self.categories.items()},
            "attributes": list(self.attribute_history),
            "events": list(self.events),
            "stockout": self.stockout,
            "price": self.price,
            "mixes_prices": self.mixes_prices,
            "gaps_are_zero": self.gaps_are_zero,
            "ignored": [list(span) for span in self.ignored],
            "common_end": self.common_end,
            "stale_after": self.stale_after,
            "calendar": self.calendar.describe(),
            "date_order": self.date_order,
            "decimal_mark": self.decimal_mark,
        }

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, description: dict[str, Any]) -> "PanelData":
        """The inverse of `to_frame` and `describe`. Other columns are ignored."""
        prefix = stored_prefix(description["key"])
        values, lengths = from_lists(frame[prefix + "values"])
        regressors, future = {}, {}
        for number, name in enumerate(description["regressors"]):
            regressors[name], _ = from_lists(frame[f"{prefix}regressor_{number}"])
            known, widths = from_lists(frame[f"{prefix}future_{number}"])
            future[name] = np.full((frame.height, widths.max(initial=0)), np.nan)
            future[name][np.arange(future[name].shape[1]) < widths[:, None]] = known
        calendar, closed = Calendar.from_description(description["calendar"]), None
        if prefix + "closed" in frame.columns:
            places, counts = from_lists(frame[prefix + "closed"])
            closed = np.zeros((frame.height, calendar.week), dtype=bool)
            closed[np.arange(frame.height).repeat(counts), places.astype(np.int64)] = True
        blank = pl.Series(
            np.full(frame.height, np.nan)
        )  # older formats had no new items or late series
        offsets, parts = Ragged.of_lengths(lengths).offsets, dict[str, Any]()
        for name in (name for name in _POINT_MASKS if prefix + name in frame.columns):
            positions, counts = from_lists(frame[prefix + name])
            parts[name] = np.zeros(len(values), dtype=bool)
            parts[name][offsets[:-1].repeat(counts) + positions.astype(np.int64)] = True
        if prefix + "shut_since" in frame.columns:
            ticks, _ = from_lists(frame[prefix + "shut_since"])
            parts["shut_since"] = ticks.reshape(frame.height, calendar.week)
        for name in (name for name in _SERIES_MASKS if prefix + name in frame.columns):
            parts[name] = frame[prefix + name].to_numpy(writable=True)
        if prefix + "succession" in frame.columns:
            parts["succession"] = frame[prefix + "succession"].struct.unnest()
        return cls(
            keys=key_columns(frame, tuple(description["key"])),
            index=description["index"],
            response=description["response"],
            calendar=calendar,
            values=values,
            offsets=offsets,
            starts=frame[prefix + "start"].to_numpy(writable=True),
            phases=frame[prefix + "phase"].to_numpy(writable=True),
            regressors=regressors,
            future=trimmed(future),
            notes=np.array(frame[prefix + "note"].to_list(), dtype=object),
            skipped=frame[prefix + "skipped"].to_numpy(writable=True),
            launches=frame.get_column(prefix + "launch", default=blank).to_numpy(writable=True),
            late=frame.get_column(prefix + "late", default=blank == 0).to_numpy(writable=True),
            categories={name: tuple(each) for name, each in description["categories"].items()},
            attribute_history={
                name: frame[f"{prefix}attribute_{number}"]
                for number, name in enumerate(description["attributes"])
            },
            events=tuple(description["events"]),
            closed=closed,
            links=frame.get_column(prefix + "links", default=None),
            stockout=description.get("stockout"),
            price=description.get("price"),
            mixes_prices=description.get("mixes_prices", False),
            gaps_are_zero=description["gaps_are_zero"],
            ignored=tuple((a, b, dict(*labels)) for a, b, *labels in description["ignored"]),
            common_end=description["common_end"],
            stale_after=description["stale_after"],
            date_order=description["date_order"],
            decimal_mark=description["decimal_mark"],
            **parts,
        ).setting_aside()


def widen(ahead: np.ndarray, width: int) -> np.ndarray:
    return np.pad(ahead, ((0, 0), (0, width - ahead.shape[1])), constant_values=np.nan)


def trimmed(future: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays at one width, the least that holds every known value."""
    known = [np.flatnonzero(~np.isnan(ahead).all(axis=0)) for ahead in future.values()]
    width = max((int(steps[-1]) + 1 for steps in known if len(steps)), default=0)
    return {name: widen(ahead[:, :width], width) for name, ahead in future.items()}


def stored_prefix(key: list[str]) -> str:
    """Of the stored form's columns, so that none has the name of a key."""
    prefix = "series_"
    while any(name.casefold().startswith(prefix) for name in key):
        prefix = "_" + prefix
    return prefix


def as_lists(values: Floats, offsets: Ints) -> pl.Series:
    # pyarrow would do this without a copy, but is slow to import.
    lengths = np.diff(offsets)
    if len(lengths) and lengths[0] and (lengths == lengths[0]).all():
        return pl.Series("value", values.reshape(len(lengths), -1)).arr.to_list()
    rows = pl.DataFrame({"row": np.repeat(np.arange(len(lengths)), lengths), "value": values})
    lists = rows.set_sorted("row").group_by("row", maintain_order=True).agg("value")["value"]
    places = np.where(lengths > 0, np.cumsum(lengths > 0) - 1, len(lists))
    return pl.concat([lists, pl.Series([[]], dtype=lists.dtype)]).gather(places)


def from_lists(lists: pl.Series) -> tuple[Floats, Ints]:
    values = lists.explode(empty_as_null=False).to_numpy(writable=True)
    return values, lists.list.len().cast(pl.Int64).to_numpy()
