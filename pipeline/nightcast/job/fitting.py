"""The work on one chunk, and the saved results that let a killed run resume."""

import io
from dataclasses import dataclass
from typing import Any

import polars as pl

from nightcast.job.folders import Folder, to_json
from nightcast.job.source import ChunkReader
from nightcast.job.spill import read_spilled
from nightcast.job.stopwatch import Stopwatch
from nightcast.workflow import Plan, forecast_chunk

PREVIOUS_MODELS = "previous"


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
            if all(_table_file(chunk, name) in files for name in receipt["tables"])
        }

    def scan(self, table: str, chunks: int) -> pl.LazyFrame:
        return self.folder.scan(*(_table_file(chunk, table) for chunk in range(chunks)))


def _table_file(chunk: int, table: str) -> str:
    return f"{chunk:06d}.{table.replace('/', '.')}.parquet"


def _receipt_file(chunk: int) -> str:
    return f"{chunk:06d}.json"


@dataclass(frozen=True)
class ChunkFitter:
    """Reads a chunk, forecasts it and saves its tables, in a thread or on another machine."""

    reader: ChunkReader
    checkpoints: Checkpoints
    plan: Plan
    calibrations: dict[str, Any]
    updates: bool

    def __call__(self, chunk: int) -> tuple[int, dict[str, Any]]:
        clock = Stopwatch()
        with clock.timing("read"):
            data = self.reader.panel(chunk)
            previous = None
            if self.updates:
                previous = read_spilled(self.reader.folder, PREVIOUS_MODELS, chunk)
        with clock.timing("fit"):
            tables = forecast_chunk(data, self.plan, self.calibrations, previous)
        with clock.timing("write"):
            self.checkpoints.save(chunk, tables)
        receipt = {"tables": list(tables), "panel": data.describe(), "seconds": clock.seconds}
        self.checkpoints.sign(chunk, receipt)
        return chunk, receipt
