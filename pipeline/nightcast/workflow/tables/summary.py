"""The models, ranked over the whole panel."""

from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats
from nightcast.series.structure import LEVEL, levels, parse
from nightcast.workflow.plan import Plan, level_name
from nightcast.workflow.tables.accuracy import SET_ASIDE, SIZE

MEASURES = ("mase", "rmsse", "smape", "mae", "rmse", "crps")


@np.errstate(all="ignore")
def summarise(accuracy: pl.LazyFrame, plan: Plan) -> pl.DataFrame:
    """Ranked by mean MASE in the backtests. A hierarchy adds rows for each level.

    With no backtests there is no rank: training errors favour whichever model overfits most.
    """
    kind = "test" if plan.accuracy.origins else "training"
    measures = [*MEASURES, "base_rmsse"] if plan.reconciles else list(MEASURES)
    coverages = [f"coverage_{level_name(level)}" for level in plan.forecast.levels]
    wanted = ["model", "n", *measures, "benchmark_mase", *coverages, "me", SIZE]
    wanted += [SET_ASIDE] * (SET_ASIDE in accuracy.collect_schema())
    tested = accuracy.filter(pl.col("type") == kind)

    def ranking(rows: pl.LazyFrame) -> pl.DataFrame:
        scored = rows.select(wanted).collect()
        means = [
            {"model": name, "type": kind, **_means(scored.filter(model=name), measures, coverages)}
            for name in plan.models
        ]
        table = pl.DataFrame(means).fill_nan(None)
        if not plan.accuracy.origins:
            return table.insert_column(2, pl.Series("rank", [None] * len(means), pl.Int64))
        ranked = table.sort("mase", "mae", nulls_last=True, maintain_order=True)
        return ranked.insert_column(2, pl.Series("rank", range(1, len(means) + 1)))

    if plan.hierarchy is None:
        return ranking(tested)
    names = levels(parse(plan.hierarchy.structure))
    parts = {None: tested} | {name: tested.filter(pl.col(LEVEL) == name) for name in names}
    return pl.concat(
        ranking(rows).select(pl.lit(name, pl.String).alias(LEVEL), pl.all())
        for name, rows in parts.items()
    )


def _means(scored: pl.DataFrame, measures: list[str], coverages: list[str]) -> dict[str, Any]:
    figures = {name: scored[name].to_numpy() for name in scored.columns[1:]}
    mase, benchmark = figures["mase"], figures["benchmark_mase"]
    size = _mean(figures[SIZE], figures["n"]) or np.nan
    paired = ~np.isnan(mase + benchmark)
    return {
        "series": int((figures["n"] > 0).sum()),
        **{name: _mean(figures[name]) for name in measures},
        "skill": 1 - _mean(mase, paired) / (_mean(benchmark, paired) or np.nan),
        **{name: _mean(figures[name], figures["n"]) for name in coverages},
        "wape": 100 * _mean(figures["mae"], figures["n"]) / size,
        "bias": -100 * _mean(figures["me"], figures["n"]) / size + 0.0,
        **({SET_ASIDE: int(figures[SET_ASIDE].sum())} if SET_ASIDE in figures else {}),
    }


def _mean(values: Floats, weights: Any = 1.0) -> float:
    """numpy adds in a fixed order, where a streaming mean would not."""
    weights = np.where(np.isnan(values), 0.0, weights)
    result = np.nansum(values * (weights / weights.sum())) if weights.any() else np.nan
    return float(result) if np.isfinite(result) else np.nan
