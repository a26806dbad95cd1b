"""What differs between PostgreSQL and SQLite."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import polars as pl

from nightcast.job.database.connection import BUSY_SECONDS, quoted

# A constraint stays with its table, and no copy or namesake of it has one by accident.
MARK = "made_by_nightcast"


@dataclass(frozen=True)
class Dialect(ABC):
    cursor: Any
    schema: str | None

    def table(self, name: str) -> str:
        return f"{quoted(self.schema)}.{quoted(name)}" if self.schema else quoted(name)

    def rows(self, query: str, *parameters: Any) -> list[tuple[Any, ...]]:
        self.cursor.execute(query, parameters or None)
        return self.cursor.fetchall()

    @abstractmethod
    def begin(self) -> None:
        """Start the one transaction, and wait for any other load."""

    @abstractmethod
    def commit(self) -> None: ...

    @abstractmethod
    def is_ours(self, name: str) -> bool | None:
        """None if nothing has that name."""

    @abstractmethod
    def columns(self, name: str) -> dict[str, str]: ...

    @abstractmethod
    def stored_name(self, column: str) -> str: ...

    @abstractmethod
    def type_of(self, dtype: pl.DataType) -> str: ...

    @abstractmethod
    def retype(self, name: str, column: str, kind: str) -> None:
        """Of a table that has been emptied."""

    def compared(self, column: str) -> str:
        """The name as `columns` gives it."""
        return column

    def for_loading(self, values: pl.Series) -> pl.Series:
        if values.dtype.is_integer() and values.dtype not in (pl.UInt64, pl.Int128):
            return values.cast(pl.Int64)
        if values.dtype.is_float():
            return values.cast(pl.Float64)
        if isinstance(values.dtype, pl.Datetime):
            return values.alias("").dt.cast_time_unit("us")
        if values.dtype in (pl.Boolean, pl.Date):
            return values
        if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Duration):
            return pl.Series(
                [None if each is None else str(each) for each in values.to_list()], dtype=pl.String
            )
        return values.alias("").cast(pl.String).str.replace_all("\0", "\ufffd", literal=True)


class PostgreSQL(Dialect):
    def begin(self) -> None:
        self.rows("SELECT pg_advisory_xact_lock(hashtext($1))::text", f"{MARK} {self.schema}")
        if self.schema and not self.rows(
            "SELECT 1 FROM pg_namespace WHERE nspname = $1", self.schema
        ):
            self.cursor.execute(f"CREATE SCHEMA {quoted(self.schema)}")

    def commit(self) -> None:
        self.cursor.connection.commit()

    def is_ours(self, name: str) -> bool | None:
        found = self.rows(
            "SELECT EXISTS (SELECT FROM pg_constraint WHERE conrelid = found AND conname = $2) "
            "FROM to_regclass($1) AS found WHERE found IS NOT NULL",
            self.table(name),
            MARK,
        )
        return found[0][0] if found else None

    def columns(self, name: str) -> dict[str, str]:
        query = (
            "SELECT attname::text, format_type(atttypid, NULL) FROM pg_attribute "
            "WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped"
        )
        return dict(self.rows(query, self.table(name)))

    def stored_name(self, column: str) -> str:
        return column.encode()[:63].decode(errors="ignore")

    def type_of(self, dtype: pl.DataType) -> str:
        if isinstance(dtype, pl.Datetime):
            return f"timestamp {'with' if dtype.time_zone else 'without'} time zone"
        names = {
            "Int64": "bigint",
            "Float64": "double precision",
            "Boolean": "boolean",
            "Date": "date",
        }
        return names.get(str(dtype), "text")

    def retype(self, name: str, column: str, kind: str) -> None:
        self.cursor.execute(
            f"ALTER TABLE {self.table(name)} ALTER {quoted(column)} TYPE {kind} USING NULL"
        )


class SQLite(Dialect):
    def begin(self) -> None:
        self.rows(f"PRAGMA busy_timeout = {1000 * BUSY_SECONDS}")
        if not self.rows("SELECT 1 FROM sqlite_master"):
            self.rows("PRAGMA journal_mode = WAL")  # in a file of our own, a load blocks no reader
        self.cursor.executescript("BEGIN IMMEDIATE")

    def commit(self) -> None:
        self.cursor.executescript("COMMIT")

    def is_ours(self, name: str) -> bool | None:
        found = self.rows(
            "SELECT sql FROM sqlite_master WHERE lower(name) = ? AND type != 'trigger'", name
        )
        return f"CONSTRAINT {MARK} " in found[0][0] if found else None

    def columns(self, name: str) -> dict[str, str]:
        return dict(self.rows("SELECT lower(name), lower(type) FROM pragma_table_info(?)", name))

    def compared(self, column: str) -> str:
        return column.encode().lower().decode()  # SQLite ignores the case of ASCII letters alone

    def stored_name(self, column: str) -> str:
        return column

    def type_of(self, dtype: pl.DataType) -> str:
        return {"Int64": "integer", "Boolean": "integer", "Float64": "real"}.get(str(dtype), "text")

    def retype(self, name: str, column: str, kind: str) -> None:
        self.cursor.execute(f"ALTER TABLE {self.table(name)} DROP {quoted(column)}")
        self.cursor.execute(f"ALTER TABLE {self.table(name)} ADD {quoted(column)} {kind}")

    def for_loading(self, values: pl.Series) -> pl.Series:
        """Times are text, which SQLite's date functions read."""
        values = super().for_loading(values).alias("")
        if isinstance(values.dtype, pl.Datetime):
            return values.dt.to_string(
                "%Y-%m-%d %H:%M:%S%.f" + "%:z" * bool(values.dtype.time_zone)
            )
        return values.cast(pl.String) if values.dtype == pl.Date else values
