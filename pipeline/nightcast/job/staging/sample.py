"""Gathering the series that a run learns from, out of its staged chunks."""

import numpy as np

from nightcast.job.staging.source import ChunkReader
from nightcast.numerics.jit import Ints
from nightcast.processes.threads import in_threads
from nightcast.series import PanelData, Survey
from nightcast.workflow.chunking import USUAL
from nightcast.workflow.learning.sample import Sample, sample_rows


def read_sample(reader: ChunkReader, survey: Survey, sizes: Ints, jobs: int) -> Sample:
    """A chunk's worth at a time, as a panel is slow to build from few rows and large from many."""
    rows, ends = sample_rows(survey.keys, survey.lengths), np.cumsum(sizes)
    chunks = np.searchsorted(ends, rows, side="right")
    places = rows - (ends - sizes)[chunks]
    parts = np.cumsum(np.maximum(survey.lengths, survey.rows)[rows]) // USUAL.most_points

    def read(part: int) -> PanelData:
        in_part = parts == part
        return reader.some(
            {k: places[in_part & (chunks == k)] for k in np.unique(chunks[in_part]).tolist()}
        )

    data = PanelData.concat(in_threads(read, np.unique(parts).tolist(), jobs))
    ends = (survey.starts + survey.lengths)[survey.is_forecast]
    return Sample.of(data, ends, int(survey.lengths.sum()), survey.has_new_items)
