"""Every model's forecasts for the chunks of a panel: reconciled if asked, then bounded."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from nightcast.workflow.chunk import Backtests, Chunk
from nightcast.workflow.distribution import Forecast
from nightcast.workflow.hierarchy.reconciling import reconciled
from nightcast.workflow.hierarchy.structure import Hierarchy, HierarchyOptions, parse
from nightcast.workflow.parallel import in_threads
from nightcast.workflow.plan import AccuracyOptions, ForecastOptions


class Forecaster:
    """Each result is a list with an entry for each chunk."""

    def __init__(
        self, chunks: Sequence[Chunk], jobs: int, hierarchy: HierarchyOptions | None = None
    ) -> None:
        self._chunks, self._jobs, self._hierarchy = chunks, jobs, hierarchy
        self._names, self._calendar = list(chunks[0].fitter.named), chunks[0].data.calendar
        self._last_backtests: tuple[Any, list[Backtests]] = None, []

    def ahead(self, options: ForecastOptions, future: Any = None) -> list[dict[str, Forecast]]:
        by_model = [self._forecast(name, options, 0, None, future) for name in self._names]
        return [dict(zip(self._names, own, strict=True)) for own in zip(*by_model, strict=True)]

    def backtests(self, options: ForecastOptions, origins: AccuracyOptions) -> list[Backtests]:
        # The table of backtests and their accuracy are usually asked for one after the other.
        if self._last_backtests[0] != (options, origins):
            cuts = origins.cuts(options.steps(self._calendar))
            by_model = {
                name: [self._forecast(name, options, cut, origins.window) for cut in cuts]
                for name in self._names
            }
            by_chunk: list[Backtests] = [
                {name: [origin[k] for origin in by_origin] for name, by_origin in by_model.items()}
                for k in range(len(self._chunks))
            ]
            self._last_backtests = (options, origins), by_chunk
        return self._last_backtests[1]

    def _forecast(
        self, name: str, options: ForecastOptions, cut: int, window: int | None, future: Any = None
    ) -> list[Forecast]:
        chunks, horizon = self._chunks, options.steps(self._calendar)
        forecasts = in_threads(
            lambda chunk: chunk.forecast(name, horizon, cut, window, future), chunks, self._jobs
        )
        if self._hierarchy and self._hierarchy.method != "none":
            keys = pl.concat(chunk.data.keys for chunk in chunks)
            hierarchy = Hierarchy.of(keys, parse(self._hierarchy.structure))
            fitters = [chunk.fitter.earlier(cut, window) for chunk in chunks]
            method = self._hierarchy.method
            forecasts = reconciled(hierarchy, method, name, fitters, forecasts, options.lower)
        pairs = zip(chunks, forecasts, strict=True)
        return [chunk.bounded(forecast, name, options, cut, window) for chunk, forecast in pairs]
