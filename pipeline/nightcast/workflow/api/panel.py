"""A table of keyed time series, as Python users hold it."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import Field, StrictInt

from nightcast.errors import InputError
from nightcast.models.base import Model
from nightcast.options import Options
from nightcast.processes.threads import check_jobs, in_threads
from nightcast.series import Layout, PanelData, read_panel, scan_table
from nightcast.series.structure import HierarchyOptions
from nightcast.series.tidying.predecessors import NO_HIERARCHY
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


class Panel:
    """Series from a polars frame or lazy frame, a pandas frame or a pyarrow table.

    The options are those of the config's `[input]`. `jobs` is the number of threads.
    """

    def __init__(
        self,
        frame: Any,
        key: str | Sequence[str] | None = None,
        index: str | None = None,
        response: str | None = None,
        *,
        jobs: int = -1,
        **options: Any,
    ) -> None:
        check_jobs(jobs)
        encoding = options.pop("encoding", None)
        self._events, self._predecessors = (
            scan_table(str(table), encoding=encoding) if isinstance(table, str | Path) else table
            for table in (options.pop("events", None), options.pop("predecessors", None))
        )
        named = {"key": key, "index": index, "response": response}
        self._layout = Layout(**{k: v for k, v in named.items() if v is not None}, **options)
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
        """Fit each named model to every series. With none named, fit an automatic ARIMA."""
        plan = Plan(
            models or parse_models({}),
            accuracy=AccuracyOptions(origins=0),
            hierarchy=self._hierarchy,
        )
        return mable_of(self._series_for(plan), plan, self._jobs, Start())

    def aggregate(self, structure: str) -> "Panel":
        """The panel of every node of a hierarchy such as "State/Region * Purpose"."""
        if self._hierarchy:
            raise InputError("This panel is aggregated already. Aggregate the original one.")
        if self._predecessors is not None:
            raise InputError(NO_HIERARCHY)
        nodes = copy(self)
        nodes._hierarchy = HierarchyOptions(structure=structure, method="none")
        nodes._data = nodes._with_aggregates(self._data)
        return nodes

    def to_frame(self) -> pl.DataFrame:
        """The series as they were read: a row for every step, null where it is missing."""

        def rows(data: PanelData) -> pl.DataFrame:
            ragged = data.ragged
            columns = {TIME: data.times(ragged.rows, ragged.positions), data.response: data.actuals}
            return table(data, [block(ragged.rows, columns)])

        return self._gather(rows)

    def difference(self, d: int = 1, seasonal_d: int = 0) -> "Panel":
        """The panel of differences. The points that they use up become missing."""
        Differences(d=d, seasonal_d=seasonal_d)
        values, ragged = self._data.values, self._data.ragged
        for lag in [self._data.calendar.period] * seasonal_d + [1] * d:
            with np.errstate(all="ignore"):
                values = values - ragged.lag(values, lag)
        differenced = copy(self)
        differenced._frame = None
        differenced._data = replace(
            self._data, values=np.where(np.isinf(values), np.nan, values), as_read=None
        )
        return differenced

    def acf(self, lags: int | None = None) -> pl.DataFrame:
        """The ACF and PACF, with the bound that white noise stays within 95% of the time."""
        DiagnosticsOptions(lags=lags)
        return self._gather(lambda data: diagnostics.acf(data, lags))

    def features(self) -> pl.DataFrame:
        """Unit-root and portmanteau tests, differences needed, strengths, and Guerrero's lambda."""
        return self._gather(diagnostics.features)

    def components(self, *, periodic: bool = False) -> pl.DataFrame:
        """The STL decomposition. A periodic season is the same in every cycle."""
        window = PERIODIC_WINDOW if periodic else None
        return self._gather(lambda data: diagnostics.components(data, window))

    def _series_for(self, plan: Plan) -> PanelData:
        if plan.hierarchy and not self._hierarchy:
            return self.aggregate(plan.hierarchy.structure)._series_for(plan)
        if not plan.regressors:
            return self._data
        if self._frame is None:
            raise InputError("A differenced panel has no regressors. Set d on the model instead.")
        tables = {"events": self._events, "predecessors": self._predecessors}
        return self._with_aggregates(
            read_panel(self._frame, self._layout, plan.regressors, **tables)
        )

    def _with_aggregates(self, leaves: PanelData) -> PanelData:
        if self._hierarchy is None:
            return leaves
        return aggregate(leaves, self._hierarchy.structure, self._layout.gaps == "zero")

    def _gather(self, rows: Callable[[PanelData], pl.DataFrame]) -> pl.DataFrame:
        parts = split(self._data)
        return pl.concat(in_threads(lambda part: rows(self._data.take(part)), parts, self._jobs))
