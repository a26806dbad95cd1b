"""Seeing a published run into its database, tonight or on the retry."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import dataclass

from nightcast.errors import InputError, JobError
from nightcast.job.database.ownership import Publisher
from nightcast.job.database.publishing import Destination, check_load, load_run
from nightcast.job.storage.folders import Folder, is_url
from nightcast.job.storage.stored_run import StoredRun
from nightcast.series import Layout, refusing_unreadable
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.storing import to_json

log = logging.getLogger("nightcast")

_PENDING = "unloaded.json"


@dataclass(frozen=True)
class Delivery:
    to: Destination
    layout: Layout
    plan: Plan  # as the user wrote it, so that no night's data can change it
    source: str  # the input's address and query, without passwords
    output: Folder
    runs: Folder
    private: Folder

    def check(self, written: tuple[str, ...]) -> None:
        """Refuse early what would stop the load. A database that is down may be up by then."""
        columns = *self.layout.series_key, self.layout.index
        with suppress(JobError):
            check_load(self.to, self._publisher(), written, columns)

    def promise(self, run_id: str, fingerprint: str) -> None:
        self.private.write(_PENDING, to_json([run_id, fingerprint]))

    def is_owed(self, run_id: str, fingerprint: str) -> bool:
        """Whether this run, of the same data and options, was published and never loaded."""
        return self.private.read_json(_PENDING) == [run_id, fingerprint]

    def catch_up(self, run: StoredRun) -> None:
        """Load the published run if it is still owed, on a night that publishes no other."""
        if (self.private.read_json(_PENDING) or [None])[0] == run.run_id:
            try:
                self.load(run)
            except (JobError, InputError) as error:
                log.warning(f"The database still lacks run {run.run_id}. {error}")

    def load(self, run: StoredRun) -> None:
        with refusing_unreadable(run.folder.location):
            load_run(run, self.to, self._publisher())
        self.private.remove(_PENDING)
        log.info(f"Loaded run {run.run_id} into the database.", extra={"event": "loaded"})

    def _publisher(self) -> Publisher:
        place, keys = self.output.location, ", ".join(sorted(self.layout.series_key))
        columns = " by ".join(filter(None, [self.layout.response, keys]))
        if self.layout.aggregate:
            columns += f" per {self.layout.interval}"
        method = f"models {' + '.join(sorted(self.plan.models))}"
        if self.plan.hierarchy:
            method += f", hierarchy {self.plan.hierarchy.structure}"
        return Publisher(
            output=place.rstrip("/") if is_url(place) else os.path.realpath(place),
            data=f"{columns}, input {hashlib.sha256(self.source.encode()).hexdigest()[:8]}",
            horizon=str(self.plan.forecast.horizon or "default"),
            method=method,
            run_ids=tuple(self.runs.names()),
        )
