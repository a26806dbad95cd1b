"""Seeing a published run into its database, tonight or on the retry."""

import logging
from contextlib import suppress
from dataclasses import dataclass

from nightcast.errors import InputError, JobError
from nightcast.job.database.publishing import load_run, refuse_foreign_tables
from nightcast.job.storage.folders import Folder, to_json
from nightcast.job.storage.stored_run import StoredRun
from nightcast.series import refusing_unreadable

log = logging.getLogger("nightcast")

_PENDING = "unloaded.json"


@dataclass(frozen=True)
class Delivery:
    url: str
    schema: str | None
    tables: tuple[str, ...] | None
    private: Folder  # of the output

    def check(self, written: tuple[str, ...]) -> None:
        """Refuse early what would stop the load. A database that is down may be up by then."""
        with suppress(JobError):
            refuse_foreign_tables(self.url, self.schema, self.tables or written)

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
            load_run(run, self.url, self.schema, self.tables)
        self.private.remove(_PENDING)
        log.info(f"Loaded run {run.run_id} into the database.", extra={"event": "loaded"})
