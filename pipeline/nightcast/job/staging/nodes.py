"""A hierarchy as the job's source: the leaves are read whole, and every node is staged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nightcast.job.config.sections import Config
from nightcast.job.staging.source import ChunkReader, Source
from nightcast.job.staging.spill import Spill, read_spilled
from nightcast.job.storage.folders import Folder, LocalFolder
from nightcast.job.storage.tables import series_per_group, write_table
from nightcast.numerics.jit import Ints
from nightcast.processes.threads import in_threads
from nightcast.series import PanelData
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
        batch = series_per_group(self.survey.lengths)
        return f"{spill.write('rows', self.rows, self.options.path, batch).digest:016x}"

    def reader(self, folder: Folder) -> ChunkReader:
        return NodeReader(
            folder, self.layout, self.survey.timeline, False, None, None, self.description
        )


def with_aggregates(leaves: Source, config: Config, scratch: Path) -> Source:
    assert config.plan.hierarchy is not None
    panel = _whole_panel(leaves, config, scratch / "leaves")
    nodes, warnings = aggregate(panel, config.plan.hierarchy.structure)
    del panel
    # On disk, or else the job would hold them to its end
    write_table(nodes.to_frame().lazy(), scratch, "nodes", series_per_group(nodes.lengths))
    input_rows = np.zeros(nodes.count, dtype=np.int64)
    input_rows[0] = leaves.survey.rows.sum()
    said = (*leaves.survey.warnings, *warnings)
    extents = {name: getattr(nodes, name) for name in ("starts", "lengths", "is_forecast")}
    return NodeSource(
        leaves.options,
        leaves.layout.model_copy(update={"key": tuple(nodes.keys.columns)}),
        LocalFolder(str(scratch)).scan("nodes.parquet"),
        None,
        replace(leaves.survey, keys=nodes.keys, rows=input_rows, warnings=said, **extents),
        None,
        None,
        nodes.describe(),
    )


def _whole_panel(source: Source, config: Config, directory: Path) -> PanelData:
    """Built a chunk at a time, since its rows take many times the memory of its points."""
    spill, folder = source.spill(directory, config), LocalFolder(str(directory))
    source.stage(spill)
    chunks = in_threads(source.reader(folder).panel, range(len(spill.sizes)), config.run.jobs)
    folder.remove_all()
    return PanelData.concat(chunks)
