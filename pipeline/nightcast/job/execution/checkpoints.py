"""The saved results of chunks, which let a killed run resume, and joining them into tables."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nightcast.job.storage.folders import Folder
from nightcast.job.storage.tables import GROUP_ROWS, series_per_group, write_table
from nightcast.workflow.fitting.stored_fits import joined_fits
from nightcast.workflow.learnt import Learnt
from nightcast.workflow.results.results import STORED_FITS
from nightcast.workflow.results.storing import to_json


@dataclass(frozen=True)
class Checkpoints:
    """Each chunk's tables, and then a receipt that says they are complete."""

    folder: Folder

    def save(self, chunk: int, tables: dict[str, pl.DataFrame]) -> None:
        for name, table in tables.items():
            buffer = io.BytesIO()
            table.write_parquet(buffer, compression="lz4", statistics=False)
            self.folder.write(_table_file(chunk, name), buffer.getvalue())

    def sign(self, chunk: int, receipt: dict[str, Any]) -> None:
        self.folder.write(_receipt_file(chunk), to_json(receipt))

    def receipts(self, chunks: int) -> dict[int, dict[str, Any]]:
        """The receipts of the finished chunks."""
        files = set(self.folder.names())
        signed = (chunk for chunk in range(chunks) if _receipt_file(chunk) in files)
        receipts = {chunk: self.folder.read_json(_receipt_file(chunk)) for chunk in signed}
        # A power cut may keep a receipt's name and lose a table's.
        return {
            chunk: receipt
            for chunk, receipt in receipts.items()
            if all(
                _table_file(chunk, name) in files for name in receipt["tables"] + receipt["bases"]
            )
        }

    def read(self, chunk: int, table: str) -> pl.LazyFrame:
        return self.folder.scan(_table_file(chunk, table))

    def scan(self, table: str, chunks: int) -> pl.LazyFrame:
        files = [_table_file(chunk, table) for chunk in range(chunks)]
        return (
            joined_fits(map(self.folder.scan, files))
            if table == STORED_FITS
            else self.folder.scan(*files)
        )


@dataclass(frozen=True)
class LearntFiles:
    """What has been learnt so far, an origin at a time."""

    folder: Folder

    def write(self, learnt: Learnt) -> None:
        buffer = io.BytesIO()
        learnt.table().write_parquet(buffer, compression="lz4", statistics=False)
        self.folder.write("learnt.json", to_json(learnt.describe()))
        self.folder.write("learnt.parquet", buffer.getvalue())

    def read(self) -> Learnt | None:
        description, table = (
            self.folder.read_json("learnt.json"),
            self.folder.read("learnt.parquet"),
        )
        return (
            Learnt.restore(description, pl.read_parquet(table)) if description and table else None
        )


def _table_file(chunk: int, table: str) -> str:
    return f"{chunk:06d}.{table.replace('/', '.')}.parquet"


def _receipt_file(chunk: int) -> str:
    return f"{chunk:06d}.json"


def assemble(
    checkpoints: Checkpoints, chunks: int, names: list[str], draft: Path, lengths: NDArray[np.int64]
) -> None:
    """Chunks are ranges of keys, so end to end their tables are in key order."""
    for name in names:
        rows = series_per_group(lengths) if name.startswith("state/") else GROUP_ROWS
        write_table(checkpoints.scan(name, chunks), draft, name, rows)
