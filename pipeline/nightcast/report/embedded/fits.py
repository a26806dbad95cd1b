"""Each model of a series: its forecast, its scores and its diagnostics."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from nightcast.report.embedded.reading import FIT, Fit, Reader, lists_of
from nightcast.report.embedded.shortening import all_shortened, shortened_by
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run

_LAGS = (12, 48)
_FACTS = (
    *("spec", "status", "note", "members", "series_class", "box_cox_lambda"),
    *("n_obs", "sigma2", "aicc", "lb_pvalue"),
)
_SCORES = ("mase", "benchmark_mase", "^wape$")  # a run of the first format has no WAPE


class Fits:
    def __init__(self, run: Run, reader: Reader, fitted: pl.DataFrame) -> None:
        self._run, self._reader = run, reader
        self._facts = reader.rows(run.mable(), *_FACTS)
        self._scores = reader.rows(run.scores(), *_SCORES)
        self._coefficients = reader.rows(run.scan("coefficients"), "term", "estimate", "std_error")
        self._acf = _correlograms(fitted, int(np.clip(2 * run.record["period"], *_LAGS)))
        figures = ["mean", *reader.bounds]
        forecasts = shortened_by(reader.read(run.scan("forecasts"), TIME, *figures), figures, FIT)
        self._future = lists_of(reader.with_iso(forecasts, TIME))
        self._optional = {
            "effects": reader.listed("effects", "term", "total", "peak", TIME),
            "totals": reader.totals("totals", "mean"),
            "explanation": self._explanations(),
        }

    def times(self, rank: int) -> list[str]:
        """Those that are forecast. A model that failed has none."""
        return max((self._future[rank, model][TIME] for model in self._run.models), key=len)

    def of(self, fit: Fit) -> dict[str, Any]:
        facts, future = self._facts[fit][0] | self._scores[fit][0], self._future[fit]
        return {
            "model": fit[1],
            **{name: fact for name, fact in facts.items() if fact is not None},
            "coefficients": [list(row.values()) for row in self._coefficients[fit]],
            **{name: table[fit] for name, table in self._optional.items() if table[fit]},
            # Another system's table may lack some of the steps.
            **({"times": future[TIME]} if future[TIME] not in ([], self.times(fit[0])) else {}),
            "mean": future["mean"],
            "bands": self._reader.bands(future),
            **self._acf.get(fit, {}),
        }

    def _explanations(self) -> dict[Fit, list[list[Any]]]:
        """Each term with its value at every step, of a run that has the table."""
        terms = defaultdict(list)
        if self._run.has("explanation"):
            rows = self._reader.read(self._run.scan("explanation"), TIME, "term", "value")
            step = (pl.col(TIME).rank("dense") - 1).over(FIT).alias("step")
            rows = all_shortened(rows).with_columns(step)
            lists = rows.group_by(*FIT, "term", maintain_order=True).agg("step", "value")
            for rank, model, term, steps, values in lists.iter_rows():
                known, count = (
                    dict(zip(steps, values, strict=True)),
                    len(self._future[rank, model][TIME]),
                )
                terms[rank, model].append([term, [known.get(k, 0) for k in range(count)]])
        return terms


def _correlograms(fitted: pl.DataFrame, lags: int) -> dict[Fit, Row]:
    """Of all of each fit's innovations, not only of those that are drawn."""
    # These load the compiler, which the commands that write no report should not wait for.
    from nightcast.numerics.correlation import autocorrelations
    from nightcast.numerics.ragged import Ragged

    if fitted.is_empty():
        return {}
    fits = fitted.group_by(FIT, maintain_order=True).agg(pl.len(), pl.col("innovation").count())
    offsets = np.cumsum([0, *fits["len"]], dtype=np.int64)
    found = autocorrelations(fitted["innovation"].to_numpy(writable=True), Ragged(offsets), lags)
    listed = np.where(np.isfinite(found), found.round(2), np.array(None)).tolist()
    return {
        (rank, model): {"acf": acf[: count - 1], "bound": round(1.96 / count**0.5, 3)}
        for (rank, model, _, count), acf in zip(fits.iter_rows(), listed, strict=True)
        if count
    }
