"""What the page's script needs to draw a series: its history, models, forecasts and residuals."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from nightcast.report.attention import reasons_for
from nightcast.report.labels import outer_levels, time_texts
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run, collect

_POINTS = (72, 600)  # the fewest and the most of a history that are drawn
_LAGS = (12, 48)
_MOST_LISTED = 16
_FACTS = (
    *("model", "spec", "status", "note", "members", "series_class", "box_cox_lambda"),
    *("n_obs", "sigma2", "aicc", "lb_pvalue"),
)
_SCORES = ("mase", "benchmark_mase")
_COEFFICIENTS = ("term", "estimate", "std_error")
_FIT = ["rank", "model"]

Fit = tuple[int, str]  # a series' rank and a model's name


class Details:
    """Reads each table once, for all the chosen series."""

    def __init__(self, run: Run, chosen: pl.DataFrame) -> None:
        self._run, self._chosen = run, chosen.lazy().select(*run.key, "rank")
        self._facts = self._rows(run.mable(), *_FACTS[1:])
        self._scores = self._rows(run.scores(), *_SCORES)
        self._coefficients = self._rows(run.scan("coefficients"), *_COEFFICIENTS)
        self._bounds = [(f"lo_{level}", f"hi_{level}") for level in outer_levels(run.levels)]
        figures = ["mean", *(name for pair in self._bounds for name in pair)]
        forecasts = self._read(run.scan("forecasts"), TIME, *figures)
        fitted = self._read(run.scan("fitted"), TIME, "actual", "innovation")
        self._acf = _correlograms(fitted, int(np.clip(2 * run.record["period"], *_LAGS)))

        from_the_end = pl.int_range(pl.len(), 0, -1).over(_FIT)
        drawn = fitted.filter(from_the_end <= np.clip(5 * run.horizon, *_POINTS))
        times = pl.concat([drawn[TIME], forecasts[TIME]]).unique().sort()
        texts = pl.col(TIME).replace_strict(times, time_texts(times), return_dtype=pl.String)
        drawn = _rounded(_rounded(drawn, ["actual"], digits=5), ["innovation"], digits=3)
        self._past = _lists(drawn.with_columns(texts))
        self._future = _lists(_rounded(forecasts, figures, digits=5).with_columns(texts))
        self._effects = self._listed("effects", times, "term", "total", "peak", TIME)
        self._explained = self._explanations()
        widest = self._bounds[-1] if self._bounds else ()
        self._totals = self._listed(
            "totals", times, "over", "start", "end", "actual_so_far", "mean", *widest
        )
        self._final_totals = self._listed(
            "final_totals", times, "over", "start", "end", "actual_so_far", "value", *widest
        )
        self._final: dict[int, Row] = {}
        if run.has("final"):
            figures = ["value", "baseline", *figures[1:]]
            steps = self._read(run.final(), "comment", *figures)
            steps = steps.with_columns(is_moved=pl.col("value") != pl.col("baseline"))
            sums = steps.group_by(_FIT).agg(total=pl.sum("value"), before=pl.sum("baseline"))
            lists = _rounded(steps, figures, digits=5).group_by(_FIT).agg(pl.all())
            self._final = {row["rank"]: row for row in lists.join(sums, _FIT).iter_rows(named=True)}

    def times(self, row: Row) -> list[str]:
        """Of the history that is drawn, and then of the forecasts."""
        fits = [(row["rank"], model) for model in self._run.models]
        return self._past[fits[0]][TIME] + max((self._future[fit][TIME] for fit in fits), key=len)

    def series(self, row: Row) -> dict[str, Any]:
        run, rank = self._run, row["rank"]
        return {
            "rank": rank,
            "name": run.series_name(row),
            "keys": run.key_texts(row),
            "size": row["size"] if math.isfinite(row["size"] or 0) else None,
            "reasons": {reason.name: reason.explain(row) for reason in reasons_for(row)},
            "actual": self._past[rank, run.leader]["actual"],
            "fits": [self._fit((rank, model)) for model in run.models],
            **({"final": self._final_of(self._final[rank])} if rank in self._final else {}),
        }

    def _final_of(self, final: Row) -> dict[str, Any]:
        """Its steps are embedded only if an override has made them differ from the model's."""
        facts = {"fit": self._run.models.index(final["model"]), "total": final["total"]}
        if not math.isfinite(final["total"] + final["before"]):
            facts["total"] = final["before"] = None
        if not (any(final["is_moved"]) or any(final["comment"])):
            return facts
        return facts | {
            "before": final["before"],
            "mean": final["value"],
            "bands": [[final[low], final[high]] for low, high in self._bounds],
            "comments": final["comment"],
            "moved": final["is_moved"],
            "totals": self._final_totals[final["rank"], final["model"]] or None,
        }

    def _fit(self, fit: Fit) -> dict[str, Any]:
        facts, future = self._facts[fit][0] | self._scores[fit][0], self._future[fit]
        return {
            **{name: facts[name] for name in (*_FACTS, *_SCORES) if facts[name] is not None},
            "coefficients": [[row[k] for k in _COEFFICIENTS] for row in self._coefficients[fit]],
            **{
                name: rows
                for name, table in (
                    ("effects", self._effects),
                    ("totals", self._totals),
                    ("explanation", self._explained),
                )
                if (rows := table[fit])
            },
            "mean": future["mean"],
            "bands": [[future[low], future[high]] for low, high in self._bounds],
            "residuals": self._past[fit]["innovation"],
            **self._acf.get(fit, {}),
        }

    def _explanations(self) -> dict[Fit, list[list[Any]]]:
        """Each term with its value at every step, of a run that has the table."""
        terms = defaultdict(list)
        if self._run.has("explanation"):
            rows = self._read(self._run.scan("explanation"), TIME, "term", "value")
            step = (pl.col(TIME).rank("dense") - 1).over(_FIT).alias("step")
            rows = rows.with_columns(step, pl.col("value").round_sig_figs(4))
            lists = rows.group_by(*_FIT, "term", maintain_order=True).agg("step", "value")
            for rank, model, term, steps, values in lists.iter_rows():
                known, count = (
                    dict(zip(steps, values, strict=True)),
                    len(self._future[rank, model][TIME]),
                )
                terms[rank, model].append([term, [known.get(k, 0) for k in range(count)]])
        return terms

    def _listed(self, table: str, axis: pl.Series, *columns: str) -> dict[Fit, list[list[Any]]]:
        """The first few rows of each fit and kind of span, of a table that a run may lack."""
        listed = defaultdict(list)
        if self._run.has(table):
            rows = self._read(self._run.scan(table), *columns)
            group = [*_FIT, "over"] if "over" in columns else _FIT
            rows = rows.filter(pl.int_range(pl.len()).over(group) < _MOST_LISTED)
            times = [  # beside the axis, or days that all begin a month would read as months
                time_texts(pl.concat([rows[name], axis])).head(rows.height).alias(name)
                for name in columns
                if name in (TIME, "start", "end")
            ]
            value = pl.col(pl.Float64)  # the page writes every digit of a large figure
            short = (
                pl.when(value.abs() < 1e4).then(value.round_sig_figs(5)).otherwise(value.round())
            )
            for rank, model, *cells in rows.with_columns(*times, short).iter_rows():
                listed[rank, model].append(cells)
        return listed

    def _read(self, table: pl.LazyFrame, *columns: str) -> pl.DataFrame:
        rows = table.join(self._chosen, on=self._run.key, nulls_equal=True, maintain_order="left")
        return collect(rows.select(*_FIT, *columns))

    def _rows(self, table: pl.LazyFrame, *columns: str) -> dict[Fit, list[Row]]:
        rows = defaultdict(list)
        short = self._read(table, *columns).with_columns(pl.col(pl.Float64).round_sig_figs(5))
        for row in short.iter_rows(named=True):
            rows[row["rank"], row["model"]].append(row)
        return rows


def _lists(steps: pl.DataFrame) -> dict[Fit, Row]:
    """Each fit's columns as lists, which are empty for a fit with no rows."""
    lists = steps.group_by(_FIT).agg(pl.all())
    by_fit = {(row["rank"], row["model"]): row for row in lists.iter_rows(named=True)}
    return defaultdict(lambda: defaultdict(list), by_fit)


def _rounded(steps: pl.DataFrame, names: list[str], digits: int) -> pl.DataFrame:
    """To significant digits, or more where that would flatten a range that is far from zero."""
    extent = pl.max_horizontal(names).max() - pl.min_horizontal(names).min()
    spread = steps.select(extent.over(_FIT)).to_series()

    def rounded(values: pl.Series) -> pl.Series:
        size = values.abs()
        scale = spread.zip_with((spread < size) & (spread > 1e-14 * size), size)
        decimals = digits - 1 - scale.log10().floor()
        # Both are whole powers of ten, which a float holds exactly, where it cannot hold 0.01.
        up, down = 10.0 ** decimals.clip(lower_bound=0), 10.0 ** (-decimals).clip(lower_bound=0)
        short = (values * up / down).round() * down / up
        return short.zip_with(short.is_finite(), values)

    return steps.with_columns(rounded(steps[name]) for name in names)


def _correlograms(fitted: pl.DataFrame, lags: int) -> dict[Fit, Row]:
    """Of all of each fit's innovations, not only of those that are drawn."""
    # These load the compiler, which the commands that write no report should not wait for.
    from nightcast.numerics.correlation import autocorrelations
    from nightcast.numerics.ragged import Ragged

    if fitted.is_empty():
        return {}
    fits = fitted.group_by(_FIT, maintain_order=True).agg(pl.len(), pl.col("innovation").count())
    offsets = np.cumsum([0, *fits["len"]], dtype=np.int64)
    found = autocorrelations(fitted["innovation"].to_numpy(writable=True), Ragged(offsets), lags)
    listed = np.where(np.isfinite(found), found.round(2), np.array(None)).tolist()
    return {
        (rank, model): {"acf": acf[: count - 1], "bound": round(1.96 / count**0.5, 3)}
        for (rank, model, _, count), acf in zip(fits.iter_rows(), listed, strict=True)
        if count
    }
