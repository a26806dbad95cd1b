"""A hierarchy as the job's source: the leaves are read whole, and every node is staged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from nightcast.job.staging.source import ChunkReader, Source
from nightcast.job.staging.spill import Spill, read_spilled
from nightcast.job.storage.folders import Folder
from nightcast.numerics.jit import Ints
from nightcast.series import PanelData, build_panel, refusing_unreadable
from nightcast.series.keys import in_key_order
from nightcast.workflow.hierarchy.aggregation import aggregate


@dataclass(frozen=True)
class NodeReader(ChunkReader):
    description: dict[str, object]

    def panel(self, chunk: int) -> PanelData:
        rows = in_key_order(read_spilled(self.folder, "rows", chunk), self.layout.key)
        return PanelData.from_frame(rows, self.description)

    def some(self, places: Mapping[int, Ints]) -> PanelData:
        return PanelData.concat([self.panel(chunk).take(rows) for chunk, rows in places.items()])


@dataclass(frozen=True, eq=False)
class NodeSource(Source):
    """Its rows are whole series, in the stored form of a panel."""

    description: dict[str, object]

    def stage(self, spill: Spill) -> str:
        return f"{spill.write('rows', self.rows, self.options.path).digest:016x}"

    def reader(self, folder: Folder) -> ChunkReader:
        return NodeReader(
            folder, self.layout, self.survey.timeline, False, None, None, self.description
        )


def with_aggregates(leaves: Source, structure: str) -> Source:
    with refusing_unreadable(leaves.options.path):
        rows, future = leaves.rows.collect(), None
    if leaves.future is not None:
        with refusing_unreadable(str(leaves.options.future)):
            future = leaves.future.collect()
    tables = future, leaves.events, leaves.succession
    panel = build_panel(rows, leaves.layout, leaves.survey, *tables)
    del rows
    nodes, warnings = aggregate(panel, structure)
    del panel
    input_rows = np.zeros(nodes.count, dtype=np.int64)
    input_rows[0] = leaves.survey.rows.sum()
    said = (*leaves.survey.warnings, *warnings)
    extents = {name: getattr(nodes, name) for name in ("starts", "lengths", "is_forecast")}
    return NodeSource(
        leaves.options,
        leaves.layout.model_copy(update={"key": tuple(nodes.keys.columns)}),
        nodes.to_frame().lazy(),
        None,
        replace(leaves.survey, keys=nodes.keys, rows=input_rows, warnings=said, **extents),
        None,
        None,
        nodes.describe(),
    )
