"""The work on one chunk."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from nightcast.job.execution.checkpoints import Checkpoints
from nightcast.job.execution.reconciling import as_table, from_table, name_of
from nightcast.job.staging.source import ChunkReader
from nightcast.job.staging.spill import read_spilled
from nightcast.processes.stopwatch import Stopwatch
from nightcast.series import PanelData
from nightcast.series.panel.lateness import live_series
from nightcast.workflow.fitting.context import Origin
from nightcast.workflow.fitting.stored_fits import recall
from nightcast.workflow.fitting.updates import Start, Update
from nightcast.workflow.hierarchy.bases import Bases, Moves
from nightcast.workflow.learnt import Learnt
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.results import STORED_FITS, Results, Scope, written_tables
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
    origins: Sequence[Origin]  # of every forecast that a table reads

    def __call__(self, chunk: int) -> tuple[int, dict[str, Any]]:
        clock = Stopwatch()
        with clock.timing("read"):
            data = self.reader.panel(chunk)
            start = Start()
            if self.updates:
                previous = recall(read_spilled(self.reader.folder, STORED_FITS, chunk), data.keys)
                start = Update(previous, max_age=self.plan.update.max_age)
        with clock.timing("fit"):
            solver, bases = self._solver(data, start), {}
            for origin in reversed(self.origins) if self.plan.hierarchy else ():
                bases[name_of(Bases, origin)] = as_table(solver.bases(self.plan, origin))
            tables = self._tables(solver, Scope.CHUNK)
        with clock.timing("write"):
            self.checkpoints.save(chunk, tables | bases)
        receipt = {
            "tables": list(tables),
            "bases": list(bases),
            "panel": data.describe(),
            "seconds": clock.seconds,
            "places": places_used(self.plan, data),
            "tracebacks": solver.tracebacks,
            "live": int(live_series(data, self.night.last_tick).sum()),
        }
        self.checkpoints.sign(chunk, receipt)
        return chunk, receipt

    def reconciled(self, chunk: int) -> list[str]:
        """A hierarchy's second pass. Returns the names of the tables that it saved."""
        data, saved = self.reader.panel(chunk), partial(self.checkpoints.read, chunk)
        fits = recall(saved(STORED_FITS).collect(), data.keys)
        start = Start(settled=fits, checked=self.plan.forecast.steps(data.calendar))
        solver = self._solver(data, start)
        solver.moves = {
            origin: {
                x: from_table(Moves, saved(name_of(Moves, origin)), x) for x in self.plan.models
            }
            for origin in self.origins
        }
        tables = self._tables(solver, Scope.HIERARCHY)
        self.checkpoints.save(chunk, tables)
        return list(tables)

    def _solver(self, data: PanelData, start: Start) -> Solver:
        material = Material(data, start, self.learnt, self.plan.forecast.steps(data.calendar))
        return Solver(material, self.plan, self.night, jobs=1, is_chunk=True)

    def _tables(self, solver: Solver, scope: Scope) -> dict[str, pl.DataFrame]:
        results, has_price = Results(solver, self.plan), solver.specimen.price is not None
        return {x: results.scan(x).collect() for x in written_tables(self.plan, scope, has_price)}
