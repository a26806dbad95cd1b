"""The work on one chunk."""

from dataclasses import dataclass
from typing import Any

from nightcast.job.execution.checkpoints import Checkpoints
from nightcast.job.staging.source import ChunkReader
from nightcast.job.staging.spill import read_spilled
from nightcast.processes.stopwatch import Stopwatch
from nightcast.series.panel.lateness import live_series
from nightcast.workflow.fitting.stored_fits import recall
from nightcast.workflow.fitting.updates import Start, Update
from nightcast.workflow.learnt import Learnt
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.results import STORED_FITS, Results, written_tables
from nightcast.workflow.results.solver import Material, Solver
from nightcast.workflow.results.storing import places_used
from nightcast.workflow.watching.night import Night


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
            start = Start()
            if self.updates:
                previous = recall(read_spilled(self.reader.folder, STORED_FITS, chunk), data.keys)
                start = Update(previous, max_age=self.plan.update.max_age)
        with clock.timing("fit"):
            material = Material(data, start, self.learnt, self.plan.forecast.steps(data.calendar))
            solver = Solver(material, self.plan, self.night, jobs=1, is_chunk=True)
            results = Results(solver, self.plan)
            names = written_tables(self.plan, by_chunk=True, has_price=data.price is not None)
            tables = {name: results.scan(name).collect() for name in names}
        with clock.timing("write"):
            self.checkpoints.save(chunk, tables)
        receipt = {
            "tables": list(tables),
            "panel": data.describe(),
            "seconds": clock.seconds,
            "places": places_used(self.plan, data),
            "tracebacks": solver.tracebacks,
            "live": int(live_series(data, self.night.last_tick).sum()),
        }
        self.checkpoints.sign(chunk, receipt)
        return chunk, receipt
