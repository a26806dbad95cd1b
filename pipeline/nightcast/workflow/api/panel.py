"""A table of keyed time series, as Python users hold it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import polars as pl
from pydantic import Field, StrictInt

from nightcast.errors import InputError, warn
from nightcast.hints import check_names, with_hints
from nightcast.models.base import Model
from nightcast.models.benchmarks import Naive
from nightcast.models.keywords import Transform
from nightcast.models.transformation import Transformation
from nightcast.options import Options
from nightcast.processes.threads import check_jobs, in_threads
from nightcast.series import Layout, PanelData, read_panel
from nightcast.series.design.holiday_gaps import holiday_warnings
from nightcast.series.reading.shapes import with_roles
from nightcast.series.reading.sources import scan_sheet
from nightcast.series.structure import HierarchyOptions
from nightcast.workflow.api.mable import Mable, mable_of
from nightcast.workflow.chunking import split
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.hierarchy.aggregation import aggregate
from nightcast.workflow.kinds import parse_models
from nightcast.workflow.plan import AccuracyOptions, DiagnosticsOptions, Plan
from nightcast.workflow.tables import diagnostics
from nightcast.workflow.tables.columns import TIME, block, table

PERIODIC_WINDOW = 10**8 + 1


class Differences(Options):
    d: StrictInt = Field(ge=0, le=3)
    seasonal_d: StrictInt = Field(ge=0, le=3)


class InputKeywords(TypedDict, total=False):
    period: int | None
    interval: str | int | None
    time_zone: str | None
    attributes: str | Sequence[str] | None
    stockout: str | None
    price: str | None
    gaps: Literal["missing", "zero"]
    duplicates: Literal["error", "sum", "mean", "last"]
    aggregate: Literal["sum", "mean", "count", "last"] | None
    unfinished: Literal["drop", "keep"]
    ignore: Sequence[Any]
    wide: Literal["series", "periods"] | None
    common_end: bool
    stale_after: int | None
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal_mark: Literal[".", ","] | None
    encoding: str | None
    events: Any
    predecessors: Any


@with_hints
class Panel:
    """Time series, ready for `model` to fit.

        Panel(frame)                         # with the columns unique_id, ds and y
        Panel(frame, key=["store", "item"], index="day", response="units")
        Panel(series)                        # a pandas Series, indexed by time
        Panel(values, period=12)             # an array or a list

    A frame is from pandas, polars or pyarrow, with a row for each series and time. Its other
    columns can be a model's regressors. `jobs` is the number of threads. `index` may be several
    columns, such as ["year", "month"], and is then called `date`.

    period        Steps in a season. Dates imply one: 12 for months, 7 for days, 24 for hours.
    interval      Such as "1d", "1w", "1mo" or "30m". By default it is detected.
    time_zone     Such as "Europe/Berlin". Instants are cut into its days, and given in it.
    gaps          "zero" reads absent rows and nulls as 0, and not as missing.
    duplicates    "sum", "mean" or "last", for rows that share a series and time.
    aggregate     "sum", "mean", "count" or "last" of the rows in each interval.
    unfinished    "keep" keeps a first or last step that `aggregate` sees only part of.
    attributes    Columns that describe a series, such as its category.
    stockout      A column that is true where demand was at least the response.
    price         A column or an attribute, which gives `final` a revenue.
    ignore        Spans to leave out: [["2020-03-01", "2021-06-30"]].
    wide          "series" for a column per series, "periods" for a column per period.
    common_end    Forecast every series from the table's last time.
    stale_after   Skip a series whose last value is more than so many steps old.
    events        A frame or file of name, start and end. Each name can be a regressor.
    predecessors  A frame or file that says whose history a new item borrows or takes over.
    date_order, decimal_mark, encoding   How to read text, where that is in doubt.
    """

    def __init__(
        self,
        frame: Any,
        key: str | Sequence[str] | None = None,
        index: str | Sequence[str] | None = None,
        response: str | None = None,
        *,
        jobs: int = -1,
        **options: Unpack[InputKeywords],
    ) -> None:
        check_names(options, ["key", "index", "response", "jobs", *InputKeywords.__annotations__])
        check_jobs(jobs)
        encoding = options.pop("encoding", None)
        self._events, self._predecessors = (
            scan_sheet(str(table), role, encoding) if isinstance(table, str | Path) else table
            for role, table in (
                ("events", options.pop("events", None)),
                ("predecessors", options.pop("predecessors", None)),
            )
        )
        named = {"key": key, "index": index, "response": response}
        frame, roles = with_roles(frame, {k: v for k, v in named.items() if v is not None})
        self._layout = Layout(**{**roles, **options})
        self._frame, self._jobs = frame, jobs
        self._hierarchy: HierarchyOptions | None = None
        self._data = read_panel(frame, self._layout, predecessors=self._predecessors)

    def __repr__(self) -> str:
        data = self._data
        return (
            f"<Panel of {data.count:,} series of {data.response}, interval "
            f"{data.calendar.interval}, period {data.calendar.period}>"
        )

    def model(self, /, **models: Model) -> Mable:
        """Fit each named model to every series: model(arima=nc.ARIMA(), ets=nc.ETS()).

        With none named, it fits an automatic ARIMA.
        """
        plan = Plan(
            models or parse_models({}),
            accuracy=AccuracyOptions(origins=0),
            hierarchy=self._hierarchy,
        )
        data, inputs = self._series_for(plan), (model.inputs for model in plan.models.values())
        labels = pl.LazyFrame({**data.keys.to_dict(), **data.attributes})
        ticks = data.starts.min(), data.ends.max() + plan.forecast.steps(data.calendar)
        for message in holiday_warnings(inputs, labels, data.calendar, *ticks):
            warn(message)
        return mable_of(data, plan, self._jobs, Start())

    def aggregate(self, structure: str) -> "Panel":
        """The panel of every node of a hierarchy such as "State/Region * Purpose"."""
        if self._hierarchy:
            raise InputError("This panel is aggregated already. Aggregate the original one.")
        nodes = copy(self)
        nodes._hierarchy = HierarchyOptions(structure=structure, method="none")
        nodes._data, warnings = aggregate(self._data, structure)
        for warning in warnings:
            warn(warning)
        return nodes

    def to_frame(self) -> pl.DataFrame:
        """The series as they were read: a row for every step, null where it is missing."""

        def rows(data: PanelData) -> pl.DataFrame:
            ragged = data.ragged
            columns = {TIME: data.times(ragged.rows, ragged.positions), data.response: data.actuals}
            return table(data, [block(ragged.rows, columns)])

        return self._gather(rows, self._data)

    def difference(
        self,
        d: int = 1,
        seasonal_d: int = 0,
        *,
        transform: Transform | None = None,
        box_cox_lambda: float | None = None,
    ) -> "Panel":
        """The panel of differences, after any `transform`. The points they use up are missing."""
        Differences(d=d, seasonal_d=seasonal_d)
        values, ragged = self._transformed(transform, box_cox_lambda).values, self._data.ragged
        for lag in [self._data.calendar.period] * seasonal_d + [1] * d:
            with np.errstate(all="ignore"):
                values = values - ragged.lag(values, lag)
        differenced = copy(self)
        differenced._frame = None
        differenced._data = replace(
            self._data,
            values=np.where(np.isinf(values), np.nan, values),
            as_read=None,
            stockouts=None,  # these are in the values already
            links=None,
            is_sum=None,
            apart=None,
            price=None,
            regressors={},
            future={},
        )
        return differenced

    def acf(
        self,
        lags: int | None = None,
        *,
        transform: Transform | None = None,
        box_cox_lambda: float | None = None,
    ) -> pl.DataFrame:
        """The ACF and PACF, with the bound that white noise stays within 95% of the time."""
        DiagnosticsOptions(lags=lags)
        data = self._transformed(transform, box_cox_lambda)
        return self._gather(lambda part: diagnostics.acf(part, lags), data)

    def features(
        self, *, transform: Transform | None = None, box_cox_lambda: float | None = None
    ) -> pl.DataFrame:
        """Unit-root and portmanteau tests, differences needed, strengths, and Guerrero's lambda."""
        return self._gather(diagnostics.features, self._transformed(transform, box_cox_lambda))

    def components(
        self,
        *,
        periodic: bool = False,
        transform: Transform | None = None,
        box_cox_lambda: float | None = None,
    ) -> pl.DataFrame:
        """The STL decomposition. A periodic season is the same in every cycle."""
        window = PERIODIC_WINDOW if periodic else None
        data = self._transformed(transform, box_cox_lambda)
        return self._gather(lambda part: diagnostics.components(part, window), data)

    @np.errstate(all="ignore")
    def _transformed(self, transform: Transform | None, power: float | None) -> PanelData:
        data, model = self._data, Naive(transform=transform, box_cox_lambda=power)
        if transform is None:
            return data
        chosen = Transformation.choose(model, data.values, data.ragged, data.calendar.period)
        for row in np.flatnonzero(np.isnan(chosen.powers) & data.is_forecast)[:1]:
            raise InputError(
                f"The {transform} transformation cannot take the lowest value of "
                f"{data.label(row)}. Use another, such as log1p for zeros, or leave it out."
            )
        values = chosen.forward(data.values, data.ragged.rows)
        return replace(data, values=values, as_read=None)

    def _series_for(self, plan: Plan) -> PanelData:
        if plan.hierarchy and not self._hierarchy:
            return self.aggregate(plan.hierarchy.structure)._series_for(plan)
        if not plan.regressors:
            return self._data
        if self._frame is None:
            raise InputError("A differenced panel has no regressors. Set d on the model instead.")
        tables = {"events": self._events, "predecessors": self._predecessors}
        leaves = read_panel(self._frame, self._layout, plan.regressors, **tables)
        return aggregate(leaves, self._hierarchy.structure).nodes if self._hierarchy else leaves

    def _gather(self, rows: Callable[[PanelData], pl.DataFrame], data: PanelData) -> pl.DataFrame:
        return pl.concat(in_threads(lambda part: rows(data.take(part)), split(data), self._jobs))
