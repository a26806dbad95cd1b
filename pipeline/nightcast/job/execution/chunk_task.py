"""The work on one chunk."""

from dataclasses import dataclass
from typing import Any

from nightcast.job.execution.checkpoints import Checkpoints
from nightcast.job.staging.source import ChunkReader
from nightcast.job.staging.spill import read_spilled
from nightcast.job.stopwatch import Stopwatch
from nightcast.workflow import MODELS, Learnt, Night, Plan, forecast_chunk, places_used
from nightcast.workflow.watching.reporting import live_series


@dataclass(frozen=True)
class ChunkTask:
    """Reads a chunk, forecasts it and saves its tables, in any process on any machine."""

    reader: ChunkReader
    checkpoints: Checkpoints
    plan: Plan
    learnt: Learnt
    updates: bool  # whether the last run's fits have been staged, to start from
    night: Night

    def __call__(self, chunk: int) -> tuple[int, dict[str, Any]]:
        clock = Stopwatch()
        with clock.timing("read"):
            data = self.reader.panel(chunk)
            previous = read_spilled(self.reader.folder, MODELS, chunk) if self.updates else None
        with clock.timing("fit"):
            tables, tracebacks = forecast_chunk(data, self.plan, self.learnt, previous, self.night)
        with clock.timing("write"):
            self.checkpoints.save(chunk, tables)
        receipt = {
            "tables": list(tables),
            "panel": data.describe(),
            "seconds": clock.seconds,
            "places": places_used(self.plan, data),
            "tracebacks": tracebacks,
            "live": int(live_series(data, self.night).sum()),
        }
        self.checkpoints.sign(chunk, receipt)
        return chunk, receipt
