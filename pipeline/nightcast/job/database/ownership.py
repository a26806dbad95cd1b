"""Refusing a load that would erase what is not this job's, or lose part of a name."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from nightcast.errors import InputError
from nightcast.job.database.dialects import Dialect

RUNS = "nightcast_runs"


@dataclass(frozen=True)
class Publisher:
    """What tells a job from another. Its folder alone will not: containers share their paths."""

    output: str
    data: str  # such as "units by item, store, input 3f9a2c1b", a hash of its address
    horizon: str
    method: str  # its models' names, and any hierarchy
    run_ids: tuple[str, ...]  # of the runs in its output

    @property
    def subject(self) -> str:
        return f"{self._question}{self.method}"

    @property
    def _question(self) -> str:
        return f"{self.data}, horizon {self.horizon}, "

    def made(self, run_id: str, output: str, subject: str) -> bool:
        """One job may read a new file on each night, or write to a new folder, or be moved."""
        if run_id in self.run_ids:
            is_copy = output != self.output and Path(output, "runs", run_id).exists()
            return not is_copy
        if subject == self.data:  # an earlier release recorded no more
            return True
        if output == self.output:  # a container starts with an empty folder, and may gain a model
            return subject.startswith(self._question)
        return subject == self.subject


def refuse_foreign_tables(database: Dialect, names: list[str]) -> None:
    for name in names:
        if database.is_ours(name) is False:
            raise InputError(
                f"The database has a {database.table(name)} that nightcast did not make, and will "
                "not overwrite. Rename it, or set output.database_schema, or leave that table "
                "out of output.database_tables."
            )


def refuse_another_job(database: Dialect, publisher: Publisher) -> None:
    """Earlier releases recorded no job, so their tables go to the next that loads."""
    if "output" not in database.columns(RUNS):
        return
    runs = database.table(RUNS)
    query = f"SELECT run_id, output, subject FROM {runs} WHERE showing AND output IS NOT NULL"
    for run_id, output, subject in database.rows(query):
        if not publisher.made(run_id, output, subject):
            own = "output.database_schema" if database.schema else "file in output.database"
            raise InputError(
                f"The database shows another job's forecasts ({subject}, from {output}), which "
                f"this one would erase. Give this job its own {own}. Or, to replace that job, "
                f"run: UPDATE {runs} SET output = NULL"
            )


def refuse_cut_names(database: Dialect, tables: list[str], columns: Iterable[str]) -> None:
    """A name that an earlier release cut stays so, as dashboards know it."""
    stored = {column: database.stored_name(column) for column in columns}
    for column, cut in stored.items():
        if cut == column:
            continue
        is_published = any(cut in database.columns(name) for name in tables)
        if not is_published or list(stored.values()).count(cut) > 1:
            raise InputError(
                f"The column name {column!r} is past PostgreSQL's 63 bytes. Shorten it in the "
                "input and in the config."
            )
