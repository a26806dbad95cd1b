"""The job's stages, in order."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TypeVar

import polars as pl

from nightcast.errors import DeniedError, InputError, JobError
from nightcast.job.config.sections import Config
from nightcast.job.database.delivery import Delivery
from nightcast.job.database.publishing import Destination
from nightcast.job.duration import duration_of
from nightcast.job.execution.checkpoints import Checkpoints, LearntFiles, assemble
from nightcast.job.execution.chunk_task import ChunkTask
from nightcast.job.execution.processes import map_in_processes
from nightcast.job.execution.reconciling import save_moves
from nightcast.job.history.comparison import compare
from nightcast.job.history.gates import judge
from nightcast.job.history.groups import write_group_accuracy
from nightcast.job.history.renewal import VERDICTS, categories_of_run, inherit
from nightcast.job.output.base import Output
from nightcast.job.output.locations import open_output
from nightcast.job.record import (
    count_anomalies,
    count_statuses,
    early_end_warnings,
    night_of,
    open_overrides,
    open_stock,
    start_record,
    with_detected,
    with_open_horizon,
)
from nightcast.job.results.archive import add_to_archive
from nightcast.job.results.reporting import try_writing_report
from nightcast.job.results.workbook import write_workbook
from nightcast.job.staging.nodes import with_aggregates
from nightcast.job.staging.sample import read_sample
from nightcast.job.staging.source import open_source
from nightcast.job.storage.folders import Folder, LocalFolder
from nightcast.job.storage.stored_run import StoredRun
from nightcast.job.storage.tables import series_per_group, write_table
from nightcast.job.storage.time_units import coarsen_tables
from nightcast.processes.allocator import release_freed_memory
from nightcast.processes.progress import Progress, Stage, counter
from nightcast.processes.stopwatch import Stopwatch
from nightcast.processes.threads import as_completed
from nightcast.series import refusing_unreadable
from nightcast.workflow.api.trial import log_tracebacks, tried
from nightcast.workflow.fitting.context import Origin
from nightcast.workflow.fitting.future_check import check_regressors
from nightcast.workflow.forecasting.spans import lead_time_warnings
from nightcast.workflow.learning.stages import learn
from nightcast.workflow.learnt import LEARNT, Learnt, edition
from nightcast.workflow.orders.tonight import order_warnings
from nightcast.workflow.results.results import STORED_FITS, Results, Scope, written_tables
from nightcast.workflow.results.stored import StoredSolver
from nightcast.workflow.results.storing import (
    DESCRIPTION,
    RECORD,
    description_of,
    holidays_used,
    to_json,
)

log = logging.getLogger("nightcast")

Result = TypeVar("Result")

_DOING = {
    "read": "Reading",
    "calibrate": "Learning",
    "fit": "Fitting",
    "write": "Writing",
    "reconcile": "Reconciling",
    "compare": "Comparing",
    "report": "Reporting",
}
_SAME_PANEL = ("columns", "interval", "period")


@dataclass(frozen=True)
class FinishedRun:
    run: StoredRun
    location: str  # where to read the tables

    @property
    def published(self) -> bool:
        return self.run.record["outcome"] == "published"

    @property
    def verdict(self) -> str:
        if self.published:
            return f"Published to {self.location}"
        names = ", ".join(gate["name"] for gate in self.run.record["gates"] if not gate["passed"])
        return f"Held back by {names}, and not published. The tables are in {self.location}"


def run_job(config: Config, progress: Progress) -> FinishedRun:
    output = open_output(config.output.path)
    with output.claim() as scratch:
        job = _Job(config, output, scratch, progress)
        with job.clock.timing("read"):
            job.stage()
        try:
            return job.finish_loading() or _forecast(job)
        except DeniedError as error:  # the output took our lock, so it is no setting to mend
            raise JobError(str(error)) from None


def _forecast(job: "_Job") -> FinishedRun:
    with job.clock.timing("read"):
        job.find_earlier_work()
    try:
        with job.clock.timing("calibrate"):
            job.learn()
        with job.clock.timing("fit"):
            job.fit()
        if job.config.plan.hierarchy:
            with job.clock.timing("reconcile"):
                job.reconcile()
    except InputError as error:
        if not isinstance(error, DeniedError):
            job.output.work.remove_all()  # mended data will have another fingerprint
        raise
    with job.clock.timing("write"):
        job.assemble()
        job.finish_tables()
    with job.clock.timing("compare"):
        job.compare()
    job.judge()
    if job.config.output.excel:
        with job.clock.timing("write"):
            write_workbook(job.run, job.scratch)
    if job.config.output.report:
        with job.clock.timing("report"):
            try_writing_report(job.run)
    job.write_record()
    job.progress(Stage("Publishing"))
    return job.publish()


class _Job:
    """What the stages hand on to each other. Making one surveys the input."""

    def __init__(self, config: Config, output: Output, scratch: Path, progress: Progress) -> None:
        started = datetime.now(UTC)
        self.output, self.scratch, self.draft = output, scratch, scratch / "run"
        self.asked, self.progress = config, progress
        self.clock = Stopwatch(lambda stage: progress(Stage(_DOING[stage])))
        self.previous, self.delivery = output.latest(), None
        if url := config.output.database:
            to = Destination(url, config.output.database_schema, config.output.database_tables)
            source = str([config.describe()["input"][name] for name in ("path", "query")])
            self.delivery = Delivery(
                to, config.input, config.plan, source, output.folder, output.runs, output.private
            )
            self.delivery.check(config.tables)
        with self.clock.timing("read"):
            last = self.previous if config.run.mode == "update" else None
            categories = categories_of_run(last) if last else None
            self.source = open_source(config.input, config.plan.regressors, scratch, categories)
            self.config = with_detected(config, self.source)
            self.config, self.doubts = open_overrides(self.config, self.source)
            self.doubts += self.source.holiday_warnings(self.config.plan)
            if config.plan.hierarchy:
                self.source = with_aggregates(self.source, self.config, scratch)
        self.record = start_record(self.config, self.source, started, self.previous)
        self.run = StoredRun(LocalFolder(str(self.draft)), self.record)
        self._row_types = self.source.rows.collect_schema()
        self.comparable = self._comparable_run()
        survey = self.source.survey
        self.learnt = Learnt(len(survey.lengths), int(survey.lengths.sum()))
        self.night = night_of(survey, config.plan, self.comparable)
        self.record["input"] |= {
            "last_step": self.night.last_tick,
            "new_steps": self.night.new_steps,
        }
        self.edition = edition(self.config.plan, survey.calendar)

    def stage(self) -> None:
        """Sort the input into chunks, load any weights, and try any custom models."""
        self.spill = self.source.spill(self.scratch / "chunks", self.config)
        self.sizes = self.spill.sizes
        self.record["input"]["fingerprint"] = self.source.stage(self.spill)
        self.reader = self.source.reader(LocalFolder(str(self.spill.directory)))
        calendar = self.source.survey.calendar
        self.config = with_open_horizon(self.config, self.asked, self.reader, len(self.sizes))
        self.stocktake = open_stock(self.config, self.source, self.reader, len(self.sizes))
        plan = tried(self.config.plan, self.reader.panel, len(self.sizes), calendar)
        self.config = replace(self.config, plan=plan)
        self.record["config"] = self.config.describe()
        self.record["code"] = plan.digests()
        replayed = map(Origin, self.stocktake.cuts)
        self.origins = list(dict.fromkeys([*plan.origins(calendar), *replayed]))
        log.info(
            f"Read {self.sizes.sum():,} series at interval {self.record['interval']}, with period "
            f"{self.record['period']}.",
            extra={"event": "read", "fields": self.record["input"]},
        )
        if duration := duration_of(self.config, self.source.survey, len(self.sizes)):
            log.info(f"It will take {duration}.")
        doubts = (*early_end_warnings(self.source), *self.doubts, *self.stocktake.doubts)
        for warning in (*self.source.survey.warnings, *doubts):
            log.warning(warning)

    def finish_loading(self) -> FinishedRun | None:
        """If the last run did all this but reach the database, only that is left to do."""
        last = self.previous
        if not (self.delivery and last and self.delivery.is_owed(last.run_id, self._fingerprint())):
            return None
        self.delivery.load(last)
        return FinishedRun(last, last.folder.location)

    def find_earlier_work(self) -> None:
        """The models to update, and what a killed run left."""
        self.updates = self.config.run.mode == "update" and self._stage_previous_models()
        updated_run = self.record["previous_run_id"] if self.updates else None
        self.work = self.output.work_folder(self._fingerprint(self.night, updated_run))
        self.checkpoints = Checkpoints(self.work / "chunks")

    def learn(self) -> None:
        """Train, weigh and calibrate on a sample, from wherever a killed run had come to."""
        plan, survey, jobs = self.config.plan, self.source.survey, self.config.run.jobs
        if plan.has_effects:
            chunks, calendar = map(self.reader.panel, range(len(self.sizes))), survey.calendar
            check_regressors(chunks, plan.all_models(calendar), plan.forecast.steps(calendar))
        if not plan.pools:
            return
        sample, saved = read_sample(self.reader, survey, self.sizes, jobs), LearntFiles(self.work)
        release_freed_memory()  # what reading left would add to training's peak
        fresh, learnt = replace(self.learnt, end=sample.end), saved.read()
        if learnt is None and self.updates and self.comparable and plan.learners:
            learnt = inherit(fresh, self.comparable, sample, plan, jobs)
        learnt = learnt or fresh
        self.record["learning"] = facts = {"fit_mode": learnt.mode.name, "age": learnt.age}
        log.info(VERDICTS[learnt.mode].format(**facts), extra={"event": "learn", "fields": facts})
        origins = [each for each in self.origins if each not in learnt.by_origin]
        for origin, pooled in learn(sample, plan, origins, jobs, self.progress):
            learnt = replace(learnt, by_origin={**learnt.by_origin, origin: pooled})
            saved.write(learnt)
        self.learnt = learnt

    def fit(self) -> None:
        self.receipts = self.checkpoints.receipts(len(self.sizes))
        chunks = {"total": len(self.sizes), "resumed": len(self.receipts)}
        if self.receipts:
            message = "Resuming: {resumed:,} of {total:,} chunks were already done."
            log.info(message.format(**chunks), extra={"event": "resume", "fields": chunks})
        done, total = int(self.sizes[list(self.receipts)].sum()), int(self.sizes.sum())
        advance = counter(self.progress, Stage("Fitting", done, total))
        self.task = self._task()
        left = [chunk for chunk in range(len(self.sizes)) if chunk not in self.receipts]
        for chunk, receipt in self._map(self.task, left):
            self.receipts[chunk] = receipt
            advance(int(self.sizes[chunk]))
        faults = (receipt["tracebacks"] for receipt in self.receipts.values())
        log_tracebacks({name: text for each in faults for name, text in each.items()})
        seconds = pl.DataFrame([receipt["seconds"] for receipt in self.receipts.values()])
        totals = seconds.select(pl.all().sum().round(3)).row(0, named=True)
        self.record["chunks"] = {**chunks, "seconds": totals}
        self.tables: list[str] = self.receipts[0]["tables"]

    def reconcile(self) -> None:
        sizes, keys = self.sizes.tolist(), self.source.survey.keys
        release_freed_memory()
        save_moves(self.checkpoints, keys, sizes, self.config.plan, self.origins)
        names, *_ = self._map(self.task.reconciled, list(range(len(sizes))))
        self.tables = [*self.tables, *names]

    def assemble(self) -> None:
        (self.work / "input").remove_all()
        LocalFolder(str(self.spill.directory)).remove_all()
        first, plan, survey = self.receipts[0], self.config.plan, self.source.survey
        assemble(self.checkpoints, len(self.sizes), self.tables, self.draft, survey.lengths)
        ticks = survey.starts.min(), (survey.starts + survey.lengths).max()
        places = {place for receipt in self.receipts.values() for place in receipt["places"]}
        holidays = holidays_used(places, plan, survey.calendar, *ticks)
        facts = first["panel"], plan, holidays, self.edition, self.learnt, self.night
        write_table(self.learnt.table().lazy(), self.draft, LEARNT)
        (self.draft / DESCRIPTION).write_bytes(to_json(description_of(*facts)))

    def finish_tables(self) -> None:
        """Those that need the whole panel, from the chunks' tables and stored fits."""
        plan, description = self.config.plan, self.run.folder.read_json(DESCRIPTION)
        tables = {x: partial(self.run.scan, x) for x in (*self.tables, LEARNT)}
        solver = StoredSolver(description, tables, self.config.run.jobs, plan)
        results = Results(solver, plan, stock=self.stocktake.stock)
        for name in written_tables(plan, Scope.PANEL):
            write_table(results.scan(name), self.draft, name)
        self.roster = replace(results.final.roster, scan=self.run.scan)
        self.record["counts"] = count_statuses(self.run)
        live = sum(receipt["live"] for receipt in self.receipts.values())
        self.record["anomalies"] = count_anomalies(self.run, live)
        if plan.finalists:
            self.record["final"] = results.final.facts
            for warning in results.final.warnings():
                log.warning(warning)
        if plan.places_orders:
            for warning in order_warnings(self.run.scan("orders").collect()):
                log.warning(warning)
        if set(plan.forecast.totals) & set(self.config.input.attributes):
            for warning in lead_time_warnings(self.roster.attributes, plan.forecast):
                log.warning(warning)

    def compare(self) -> None:
        origins = self.config.output.track_origins
        self._list_files()
        self.record["compared"] = compare(self.run, self.comparable, origins, self.scratch)
        write_group_accuracy(self.run, self.roster, self.config)

    def judge(self) -> None:
        gates = judge(self.config.gates, self.run, self.previous, self.source.survey.last_time)
        outcome = "published" if all(gate["passed"] for gate in gates) else "held"
        self.record.update(gates=gates, outcome=outcome)
        self._list_files()  # the report asks which tables there are

    def write_record(self) -> None:
        self._list_files()
        self.record.update(nanoseconds=coarsen_tables(self.draft), seconds=self.clock.seconds)
        (self.draft / RECORD).write_bytes(to_json(self.record))

    def publish(self) -> FinishedRun:
        run_id, replaced = self.run.run_id, self.output.latest_id()
        self.output.add(run_id, self.draft)
        kept = StoredRun(self.output.runs / run_id, self.record)
        location = kept.folder.location
        is_published = self.record["outcome"] == "published"
        if is_published and self.config.output.archive:
            # Before the run is shown, so that no published night can be missing from it
            add_to_archive(kept, self.config.plan, self.source, self.output.folder / "archive")
        if is_published and self.delivery:
            self.delivery.promise(run_id, self._fingerprint())
        if is_published:
            location = self.output.publish(run_id)
        self.output.remove_work()
        # A reader may have followed `latest` to the replaced run a moment ago.
        self.output.prune(self.config.output.keep, spared={run_id, replaced or run_id})
        if is_published and self.delivery:
            self.delivery.load(kept)
        elif self.delivery and self.previous:
            self.delivery.catch_up(self.previous)
        return FinishedRun(kept, location)

    def _list_files(self) -> None:
        files = (path.relative_to(self.draft) for path in self.draft.rglob("*") if path.is_file())
        self.record["files"] = sorted(path.as_posix() for path in files)

    def _comparable_run(self) -> StoredRun | None:
        """The last published run, if it forecast the same thing."""
        if self.previous is None:
            return None
        if all(self.previous.record.get(name) == self.record[name] for name in _SAME_PANEL):
            return self.previous
        log.warning("The last run had other columns or another calendar. Its history is not used.")
        return None

    def _stage_previous_models(self) -> bool:
        if self.comparable is None:
            log.info("There are no models to update, so every series is searched.")
            return False
        location, rows = (
            self.comparable.folder.location,
            series_per_group(self.source.survey.lengths),
        )
        try:
            with refusing_unreadable(location):
                table = self.comparable.scan(STORED_FITS)
            self.spill.write(STORED_FITS, table, location, 8 * rows)
        except DeniedError:
            raise
        except InputError as error:
            log.warning(f"Every series is searched. {error}")
            return False
        return True

    def _fingerprint(self, *inherited: object) -> str:
        """Of the data and options. A chunk's tables also depend on what is `inherited`."""
        stock = self.stocktake.stock
        facts = [
            self.record["version"],
            pl.__version__,
            self.record["input"],
            self.source.layout.model_dump(mode="json"),
            self.source.survey.calendar.describe(),
            self._row_types,
            self.config.plan.describe(),
            self.edition,
            self.config.plan.overrides,
            None if stock is None else int(stock.with_row_index().hash_rows().to_numpy().sum()),
            self.record["code"],
            self.sizes.tolist(),
            inherited,
        ]
        return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()[:20]

    def _task(self) -> ChunkTask:
        reader = self.reader
        if self.config.run.backend != "local":
            shared: Folder = self.work / "input"
            shared.remove_all()
            shared.adopt(self.spill.directory)
            reader = replace(reader, folder=shared)
        inherited = self.learnt, self.updates, self.night, self.origins
        return ChunkTask(reader, self.checkpoints, self.config.plan, *inherited)

    def _map(self, work: Callable[[int], Result], chunks: list[int]) -> Iterator[Result]:
        options, plan = self.config.run, self.config.plan
        if options.backend == "local":
            # A learner's chunks spend much of their time in Python, where threads take turns.
            # A costly model's do not, and threads share its weights and its answers.
            mapping = map_in_processes if plan.learners and not plan.is_costly else as_completed
            return mapping(work, chunks, options.jobs)
        from nightcast.job.execution.cluster import map_on_cluster

        return map_on_cluster(work, chunks, str(options.scheduler))
