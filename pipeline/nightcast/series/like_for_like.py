"""A sum's history as if it had always had the members that it has at its end.

Each sum has a list of links. A link scales all that came before its `tick` by its `factor`, for the
members that came or went there. It counts once the series reaches past the tick `known`, so that
a backtest reads none of what it hides. Later links refine the earlier ones at the same tick.
"""

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Ragged

MOST_SCALE = 20.0  # history that speaks for less of today's members is left out


def links_of(count: int, links: pl.DataFrame) -> pl.Series:
    """From the columns `series`, `tick`, `known` and `factor`. Null for a series with none."""
    ordered = links.sort(pl.all())
    lists = ordered.group_by("series").agg(links=pl.struct("tick", "known", "factor"))
    everyone = pl.DataFrame({"series": np.arange(count)})
    return everyone.join(lists, on="series", how="left", maintain_order="left")["links"]


def scales_of(links: pl.Series, starts: Ints, ragged: Ragged) -> Floats:
    """What each point is multiplied by."""
    lists = pl.DataFrame({"series": np.arange(len(links)), "links": links})
    rows = lists.explode("links", empty_as_null=False).unnest("links").drop_nulls("tick")
    series, ticks, known, factors = (each.to_numpy() for each in rows.get_columns())
    positions, lengths = ticks - starts[series], ragged.lengths[series]
    counts = (known - starts[series] < lengths) & (positions > 0) & (positions < lengths)
    steps = np.ones(ragged.offsets[-1])
    np.multiply.at(steps, (ragged.offsets[series] + positions - 1)[counts], factors[counts])
    for row in np.unique(series[counts]).tolist():
        steps[ragged.span(row)] = np.cumprod(steps[ragged.span(row)][::-1])[::-1]
    return np.where(steps <= MOST_SCALE, steps, np.nan)
