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
def summarise(accuracy: pl.LazyFrame, comparable: pl.LazyFrame, plan: Plan) -> pl.DataFrame:
    """Ranked by mean MASE in the backtests. A hierarchy adds rows for each level.

    With no backtests there is no rank: training errors favour whichever model overfits most.
    """
    kind = "test" if plan.accuracy.origins else "training"
    measures = [*MEASURES, "base_rmsse"] if plan.reconciles else list(MEASURES)
    coverages = [f"coverage_{level_name(level)}" for level in plan.forecast.levels]
    wanted = ["model", "n", *measures, "benchmark_mase", *coverages, "me", SIZE]
    wanted += [SET_ASIDE] * (SET_ASIDE in accuracy.collect_schema())

    def scores(rows: pl.LazyFrame, is_wanted: pl.Expr) -> pl.DataFrame:
        scored = rows.filter(is_wanted, type=kind).select(wanted).collect()
        means = [
            {"model": name, "type": kind, **_means(scored.filter(model=name), measures, coverages)}
            for name in plan.models
        ]
        return pl.DataFrame(means).fill_nan(None)

    def ranking(is_wanted: pl.Expr) -> pl.DataFrame:
        table = scores(accuracy, is_wanted)
        if not plan.accuracy.origins:
            return table.insert_column(2, pl.Series("rank", [None] * table.height, pl.Int64))
        fair = table if comparable is accuracy else scores(comparable, is_wanted)
        ranked = table.sort(fair["mase"], fair["mae"], nulls_last=True, maintain_order=True)
        return ranked.insert_column(2, pl.Series("rank", range(1, table.height + 1)))

    if plan.hierarchy is None:
        return ranking(pl.lit(True))
    names = levels(parse(plan.hierarchy.structure))
    parts = {None: pl.lit(True)} | {name: pl.col(LEVEL) == name for name in names}
    return pl.concat(
        ranking(is_wanted).select(pl.lit(name, pl.String).alias(LEVEL), pl.all())
        for name, is_wanted in parts.items()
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
