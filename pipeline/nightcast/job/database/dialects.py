"""What differs between PostgreSQL and SQLite."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import polars as pl

from nightcast.errors import InputError
from nightcast.job.database.connection import BUSY_SECONDS, quoted

log = logging.getLogger("nightcast")

# A constraint stays with its table, and no copy or namesake of it has one by accident.
MARK = "made_by_nightcast"
# Readers queue behind an ALTER that waits. PostgreSQL takes a second to make autovacuum give way.
LOCK_MILLISECONDS = 1500
_UNSPILLED_PAGES = 65_536  # 256 MB of a SQLite load stay in memory, and so block no reader


@dataclass(frozen=True)
class Dialect(ABC):
    cursor: Any
    schema: str | None

    def table(self, name: str) -> str:
        return f"{quoted(self.schema)}.{quoted(name)}" if self.schema else quoted(name)

    def rows(self, query: str, *parameters: Any) -> list[tuple[Any, ...]]:
        self.cursor.execute(query, parameters or None)
        return self.cursor.fetchall()

    def create(self, name: str, columns: str) -> None:
        self.cursor.execute(
            f"CREATE TABLE {self.table(name)} ({columns}, CONSTRAINT {MARK} CHECK (TRUE))"
        )

    def alter(self, name: str, change: str) -> None:
        self.cursor.execute(f"ALTER TABLE {self.table(name)} {change}")

    @abstractmethod
    def begin(self) -> None:
        """Start a transaction, and wait for any other load."""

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
    def check_rights(self, names: list[str]) -> None:
        """Refuse a place in which these tables cannot be made or filled."""

    @abstractmethod
    def allow_deletes(self, name: str) -> None: ...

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
        if values.dtype == pl.Binary:
            known = values.alias("").drop_nulls().unique()
            texts = pl.Series(list(map(_binary_text, known)), dtype=pl.String)
            return values.alias("").replace_strict(known, texts, default=None)
        if values.dtype.is_nested() or values.dtype == pl.Duration:
            return pl.Series(
                [None if each is None else str(each) for each in values.to_list()], dtype=pl.String
            )
        return values.alias("").cast(pl.String).str.replace_all("\0", "\ufffd", literal=True)


def _binary_text(value: bytes) -> str:
    """As PostgreSQL writes a uuid or a bytea. Parquet holds a UUID as its 16 bytes."""
    return str(UUID(bytes=value)) if len(value) == 16 else f"\\x{value.hex()}"


class PostgreSQL(Dialect):
    def begin(self) -> None:
        self.rows("SELECT pg_advisory_xact_lock(hashtext($1))::text", f"{MARK} {self.schema}")

    def create(self, name: str, columns: str) -> None:
        if not self._has_schema():
            self.cursor.execute(f"CREATE SCHEMA {quoted(str(self.schema))}")
        super().create(name, columns)
        self.allow_deletes(name)

    def alter(self, name: str, change: str) -> None:
        self.cursor.execute(f"SET LOCAL lock_timeout = {LOCK_MILLISECONDS}")
        super().alter(name, change)

    def check_rights(self, names: list[str]) -> None:
        if self.schema is None:
            raise InputError(
                "The database's search_path has no schema that this user may use. "
                "Set output.database_schema."
            )
        if self.stored_name(self.schema) != self.schema:
            raise InputError("output.database_schema is past PostgreSQL's 63 bytes. Shorten it.")
        if not self._has_schema():
            [(database,)] = self.rows("SELECT current_database()::text")
            return self._require("CREATE", "database", database, quoted(database))
        self._require("USAGE", "schema", self.schema, quoted(self.schema))
        for name in names:
            if (is_ours := self.is_ours(name)) is None:
                self._require("CREATE", "schema", self.schema, quoted(self.schema))
            for right in ("INSERT", "DELETE") if is_ours else ():
                self._require(right, "table", self.table(name), self.table(name))

    def allow_deletes(self, name: str) -> None:
        """A table that is replicated must say how to find a row, and ours have no primary key."""
        if self.rows(
            "SELECT 1 FROM pg_publication_tables, pg_class AS c "
            "WHERE (schemaname::text, tablename::text) = ($1, $2) AND c.oid = to_regclass($3) "
            "AND relreplident != 'f' AND pg_get_replica_identity_index(c.oid) IS NULL",
            self.schema,
            name,
            self.table(name),
        ):
            self.alter(name, "REPLICA IDENTITY FULL")

    def _has_schema(self) -> bool:
        return bool(self.rows("SELECT 1 FROM pg_namespace WHERE nspname = $1", self.schema))

    def _require(self, right: str, kind: str, name: str, in_sql: str) -> None:
        query = f"SELECT has_{kind}_privilege($1, $2), current_user::text"
        [(is_granted, user)] = self.rows(query, name, right)
        if not is_granted:
            raise InputError(
                f"The user {user!r} lacks the {right} right on the {kind} {in_sql}. Set "
                "output.database_schema to a schema of its own, or have the owner run: "
                f"GRANT {right} ON {kind.upper()} {in_sql} TO {quoted(user)}"
            )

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
        if len(column.encode()) <= 63:
            return column
        return self.rows("SELECT $1::name::text", column)[0][0]  # bytes of the server's encoding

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
        self.alter(name, f"ALTER {quoted(column)} TYPE {kind} USING NULL")


class SQLite(Dialect):
    def begin(self) -> None:
        self.rows(f"PRAGMA cache_spill = {_UNSPILLED_PAGES}")
        self.cursor.executescript("BEGIN IMMEDIATE")

    def wait_for_locks(self, seconds: int = BUSY_SECONDS) -> None:
        self.rows(f"PRAGMA busy_timeout = {1000 * seconds}")

    def _leave_wal_mode(self) -> None:
        """Earlier releases chose it, but it shuts out readers who may not write to the folder.

        In a file that has other tables, it is its owner's choice.
        """
        from adbc_driver_manager import Error

        tables = self.rows(
            "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        )
        is_ours = all(self.is_ours(name) for (name,) in tables)
        if is_ours and self.rows("PRAGMA journal_mode") == [("wal",)]:
            self.wait_for_locks(0)
            try:
                self.rows("PRAGMA journal_mode = DELETE")
            except (Error, OSError):
                log.debug("The SQLite file stays in WAL mode while another program has it open.")
            self.wait_for_locks()

    def check_rights(self, names: list[str]) -> None:
        """SQLite has none."""

    def allow_deletes(self, name: str) -> None:
        """Nothing forbids them."""

    def commit(self) -> None:
        self.cursor.executescript("COMMIT")
        self._leave_wal_mode()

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
        self.alter(name, f"DROP {quoted(column)}")
        self.alter(name, f"ADD {quoted(column)} {kind}")

    def for_loading(self, values: pl.Series) -> pl.Series:
        """Times are text, which SQLite's date functions read."""
        values = super().for_loading(values).alias("")
        if isinstance(values.dtype, pl.Datetime):
            return values.dt.to_string(
                "%Y-%m-%d %H:%M:%S%.f" + "%:z" * bool(values.dtype.time_zone)
            )
        return values.cast(pl.String) if values.dtype == pl.Date else values
