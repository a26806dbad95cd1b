"""What the page's script needs to draw a series: its history, models, forecasts and residuals."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nightcast.report.attention import reasons_for
from nightcast.report.labels import outer_levels, time_texts
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run, collect

_POINTS = (72, 600)  # the fewest and the most of a history that are drawn
_LAGS = (12, 48)
_FACTS = ("model", "spec", "status", "note", "members", "box_cox_lambda", "n_obs")
_FIGURES = ("sigma2", "aicc", "lb_pvalue")
_SCORES = ("mase", "benchmark_mase")
_COEFFICIENTS = ("term", "estimate", "std_error")

Floats = NDArray[np.float64]
Fit = tuple[int, str]  # a series' rank and a model's name


class Details:
    """Reads each table once, for all the chosen series."""

    def __init__(self, run: Run, chosen: pl.DataFrame) -> None:
        self._run, self._chosen = run, chosen.lazy().select(*run.key, "rank")
        self._points = int(np.clip(5 * run.horizon, *_POINTS))
        self._bounds = [(f"lo_{level}", f"hi_{level}") for level in outer_levels(run.levels)]
        short = pl.col(pl.Float64).round_sig_figs(5)
        self._facts = self._rows(run.scan("mable").select(*run.key, *_FACTS, *_FIGURES), short)
        self._scores = self._rows(run.scores().select(*run.key, "model", *_SCORES), short)
        self._coefficients = self._rows(run.scan("coefficients"), short)
        bounds = [name for pair in self._bounds for name in pair]
        forecasts = self._timed("forecasts", "mean", *bounds)
        fitted = self._timed("fitted", "actual", "innovation")
        times = pl.concat([fitted[TIME], forecasts[TIME]]).unique().sort()
        self._time_texts = time_texts(times).to_numpy()
        self._forecasts, self._fitted = _Steps(forecasts, times), _Steps(fitted, times)
        self._acf = self._fitted.autocorrelations(int(np.clip(2 * run.record["period"], *_LAGS)))

    def times(self, row: Row) -> list[str]:
        """Of the history that is drawn, and then of the forecasts."""
        fits = [(row["rank"], model) for model in self._run.models]
        past = self._fitted.of(fits[0], TIME)[-self._points :]
        future = max((self._forecasts.of(fit, TIME) for fit in fits), key=len)
        return self._time_texts[np.concatenate([past, future])].tolist()

    def series(self, row: Row) -> dict[str, Any]:
        run, rank = self._run, row["rank"]
        actual = self._fitted.of((rank, run.leader), "actual")[-self._points :]
        decimals = _decimals(actual, 5)
        return {
            "rank": rank,
            "name": run.series_name(row),
            "keys": run.key_texts(row),
            "size": row["size"] if np.isfinite(row["size"] or 0) else None,
            "reasons": {reason.name: reason.explain(row) for reason in reasons_for(row)},
            "actual": _listed(actual, decimals),
            "fits": [self._fit((rank, model), decimals) for model in run.models],
        }

    def _fit(self, fit: Fit, decimals: int) -> dict[str, Any]:
        def forecast(name: str) -> list[float | None]:
            return _listed(self._forecasts.of(fit, name), decimals)

        facts = {**self._facts[fit][0], **next(iter(self._scores[fit]), {})}
        innovations = self._fitted.of(fit, "innovation")
        drawn = innovations[-self._points :]
        count = int(np.isfinite(innovations).sum())
        return {
            **{k: facts[k] for k in (*_FACTS, *_FIGURES, *_SCORES) if facts.get(k) is not None},
            "coefficients": [[row[k] for k in _COEFFICIENTS] for row in self._coefficients[fit]],
            "mean": forecast("mean"),
            "bands": [[forecast(low), forecast(high)] for low, high in self._bounds],
            "residuals": _listed(drawn, _decimals(drawn, 3)),
            "acf": _listed(self._acf.get(fit, np.empty(0))[: max(count - 1, 0)], 2),
            "bound": round(1.96 / max(count, 1) ** 0.5, 3),
        }

    def _read(self, table: pl.LazyFrame) -> pl.LazyFrame:
        on = self._run.key
        return table.join(self._chosen, on=on, nulls_equal=True, maintain_order="left").drop(on)

    def _rows(self, table: pl.LazyFrame, rounding: pl.Expr) -> dict[Fit, list[Row]]:
        rows = defaultdict(list)
        for row in collect(self._read(table)).with_columns(rounding).iter_rows(named=True):
            rows[row["rank"], row["model"]].append(row)
        return rows

    def _timed(self, table: str, *figures: str) -> pl.DataFrame:
        return collect(self._read(self._run.scan(table)).select("rank", "model", TIME, *figures))


class _Steps:
    """A table with a row for each step, cut up by fit. A time is held as its place in `times`."""

    def __init__(self, table: pl.DataFrame, times: pl.Series) -> None:
        fits = table.group_by("rank", "model", maintain_order=True).len()
        self._offsets = np.concatenate([[0], np.cumsum(fits["len"].to_numpy(), dtype=np.int64)])
        self._places = {fit: place for place, fit in enumerate(fits.drop("len").iter_rows())}
        numbered = table.drop("rank", "model").with_columns(
            times.search_sorted(table[TIME]).alias(TIME)
        )
        self._columns = {column.name: column.to_numpy() for column in numbered}

    def of(self, fit: Fit, name: str) -> NDArray[Any]:
        place = self._places.get(fit)
        start, stop = (0, 0) if place is None else self._offsets[place : place + 2]
        return self._columns[name][start:stop]

    def autocorrelations(self, lags: int) -> dict[Fit, Floats]:
        """Of all of each fit's innovations, not only of those that are drawn."""
        # These load the compiler, which the commands that write no report should not wait for.
        from nightcast.numerics.correlation import autocorrelations
        from nightcast.numerics.ragged import Ragged

        if not self._places:
            return {}
        found = autocorrelations(self._columns["innovation"].copy(), Ragged(self._offsets), lags)
        return dict(zip(self._places, found, strict=True))


@np.errstate(all="ignore")
def _decimals(values: Floats, digits: int) -> int:
    """Enough to keep this many digits of the values' range, however far from zero they lie."""
    finite = values[np.isfinite(values)]
    spread = (np.ptp(finite) or abs(finite[0])) if len(finite) else 0
    return int(np.clip(digits - 1 - np.floor(np.log10(spread or 1)), -300, 300))


@np.errstate(all="ignore")
def _listed(values: Floats, decimals: int) -> list[Any]:
    rounded = values.round(decimals)
    finite = np.isfinite(rounded)
    return (rounded if finite.all() else np.where(finite, rounded, np.array(None))).tolist()
