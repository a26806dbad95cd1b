"""The series that each override names."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.series.keys import rows_by_label
from nightcast.series.tidying.overrides import Override


def named_series(
    overrides: Sequence[Override],
    labels: Mapping[str, pl.Series],
    count: int,
    former: tuple[Ints, pl.DataFrame] | None,
) -> list[Ints]:
    """Each one's rows, in order. `former` has the series that replaced others, and their keys."""
    everyone, (heirs, old_keys) = (
        np.arange(count),
        former or (np.empty(0, np.int64), pl.DataFrame()),
    )
    owners, index = np.concatenate([everyone, heirs]), {}
    for name in {name for each in overrides for name in each.labels}:
        old = old_keys.get_column(name, default=labels[name].gather(heirs))
        written = list({each.labels[name] for each in overrides if name in each.labels})
        index[name] = rows_by_label(pl.concat([labels[name], old]), written)

    def named(override: Override) -> Ints:
        if not override.labels:
            return everyone
        rows, *larger = sorted((index[x][text] for x, text in override.labels.items()), key=len)
        for others in larger:
            rows = rows[others.take(np.searchsorted(others, rows), mode="clip") == rows]
        return np.unique(owners[rows])

    return list(map(named, overrides))
