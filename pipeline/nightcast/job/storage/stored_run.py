"""A finished run's folder."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.job.storage.folders import Folder
from nightcast.job.storage.time_units import with_unit
from nightcast.report.plain import plain_key
from nightcast.workflow.results.storing import FORMAT_VERSION, RECORD

REPORT = "report.html"


@dataclass(frozen=True)
class StoredRun:
    folder: Folder
    record: dict[str, Any]

    @property
    def run_id(self) -> str:
        return self.record["run_id"]

    @property
    def key(self) -> list[str]:
        """The key columns, as the tables name them."""
        return self.record["columns"]["key"]

    @property
    def index(self) -> str:
        return self.record["columns"]["index"]

    def has(self, table: str) -> bool:
        return f"{table}.parquet" in self.record["files"]

    def scan(self, table: str) -> pl.LazyFrame:
        return self.in_own_units(table, self.folder.scan(f"{table}.parquet"))

    def in_own_units(self, table: str, rows: pl.LazyFrame) -> pl.LazyFrame:
        """With times in the input's unit again, so that they join to the run's series."""
        return with_unit(rows, self.record.get("nanoseconds", {}).get(table, []), "ns")

    @property
    def plain_key(self) -> list[str]:
        return list(map(plain_key, range(len(self.key))))

    def keyed(self, table: str) -> pl.LazyFrame:
        """With its keys named as in `plain_key`, since a key that clashes has several names."""
        rows = self.scan(table)
        return rows.rename(dict(zip(rows.collect_schema(), self.plain_key, strict=False)))

    def overall_summary(self) -> pl.DataFrame:
        """The models' ranking, without a hierarchy's rows for each level."""
        summary = self.scan("summary").collect()
        return summary.filter(pl.col("level").is_null()) if "level" in summary else summary


def open_run(folder: Folder) -> StoredRun | None:
    """The run in this folder, or None if it has no record that can be read."""
    try:
        record = folder.read_json(RECORD)
    except ValueError:
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        return None
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The run in {folder.location} has format version {record['format_version']}, from a "
            f"newer nightcast. This one reads up to version {FORMAT_VERSION}. Upgrade nightcast."
        )
    return StoredRun(folder, record)
