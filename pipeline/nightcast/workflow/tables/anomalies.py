"""The table of anomalies."""

import numpy as np
import polars as pl

from nightcast.series import PanelData
from nightcast.workflow.tables.columns import TIME, block, table
from nightcast.workflow.watching.anomalies import FINDINGS, Anomalies


def anomaly_table(data: PanelData, found: Anomalies) -> pl.DataFrame:
    rows, steps, kinds = np.nonzero(found.kinds)
    columns = {
        TIME: data.times(rows, found.positions[rows, steps]),
        "kind": pl.Series(FINDINGS).gather(kinds),
        **{name: getattr(found, name)[rows, steps] for name in ("actual", "expected", "lo", "hi")},
    }
    return table(data, [block(rows, columns)])
