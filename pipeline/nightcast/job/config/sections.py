"""The config's sections, checked and with their paths resolved."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from nightcast.errors import InputError, without_passwords
from nightcast.hints import suggest
from nightcast.job.config.text import read_tables
from nightcast.job.database.connection import SQLITE, check_url, is_database, sqlite_file
from nightcast.job.storage.folders import is_url
from nightcast.options import Options, as_tuple
from nightcast.series import Calendar, Layout
from nightcast.series.structure import HierarchyOptions
from nightcast.workflow.fitting.updates import UpdateOptions
from nightcast.workflow.kinds import parse_models
from nightcast.workflow.plan import (
    OPTIONAL_SECTIONS,
    AccuracyOptions,
    AnomalyOptions,
    DiagnosticsOptions,
    ForecastOptions,
    OrderOptions,
    Plan,
)
from nightcast.workflow.results.results import TABLES as RESULTS
from nightcast.workflow.results.results import written_tables

MAX_JOBS = 1024
HISTORY_TABLES = ("track_record", "changes", "group_accuracy")  # the job adds these to a plan's
TABLES = (
    *(x for x, table in RESULTS.items() if table.is_written and "/" not in x),
    *HISTORY_TABLES,
)


def _check_location(location: str) -> str:
    if not location.strip() or "\0" in location:
        raise ValueError(f"{location!r} is not a path.")
    if is_database(location):
        check_url(location)
    return location


Location = Annotated[str, AfterValidator(_check_location)]


class InputOptions(Layout):
    path: Location
    future: Location | None = None
    events: Location | None = None
    predecessors: Location | None = None
    query: str | None = None
    encoding: str | None = None

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            b"x".decode(encoding or "utf-8", "ignore")
        except LookupError:
            raise ValueError(
                f'{encoding!r} is not known. Give one such as "cp1251" or "gbk".'
            ) from None
        return encoding

    @model_validator(mode="after")
    def _a_database_has_a_query(self) -> Self:
        if is_database(self.path) != bool(self.query):
            raise ValueError(
                'a database and a query go together: path = "postgresql://host/db" or '
                '"sqlite:///file.db", and query = "select store, day, units from sales".'
            )
        return self

    @property
    def layout(self) -> Layout:
        return Layout(**self.model_dump(include=set(Layout.model_fields)))


class RunOptions(Options):
    jobs: Annotated[int, Field(ge=-1, le=MAX_JOBS)] = -1
    chunk_size: Annotated[int, Field(ge=1)] | None = None
    mode: Literal["search", "update"] = "search"
    backend: Literal["local", "dask"] = "local"
    scheduler: str | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.jobs == 0:
            raise ValueError("jobs cannot be 0. Give a number of threads, or -1 for every core.")
        if self.backend == "dask" and not self.scheduler:
            raise ValueError(
                'backend = "dask" needs an address. Add scheduler = "tcp://HOST:8786".'
            )
        return self


class OutputOptions(Options):
    path: Location = "out"
    keep: Annotated[int, Field(ge=1)] = 7
    track_origins: Annotated[int, Field(ge=0, le=10_000)] = 12
    report: bool = False
    archive: bool = False
    excel: bool = False
    database: Location | None = None
    database_schema: Annotated[str, Field(min_length=1, max_length=63)] | None = None
    database_tables: Annotated[tuple[str, ...] | None, BeforeValidator(as_tuple)] = None

    @model_validator(mode="after")
    def _check_database(self) -> Self:
        if self.database and not is_database(self.database):
            raise ValueError('database is "postgresql://host/db" or "sqlite:///file.db".')
        if not self.database and (self.database_schema or self.database_tables):
            raise ValueError("database_schema and database_tables need a database. Add one.")
        if self.database_schema and sqlite_file(str(self.database)):
            raise ValueError("SQLite has no schemas. Remove database_schema.")
        for name in set(self.database_tables or ()) - set(TABLES):
            raise ValueError(
                f"database_tables: there is no table {name!r}. {suggest(name, TABLES)}"
            )
        return self

    def check(self, plan: Plan) -> None:
        for name in (x for x in ("archive", "excel") if getattr(self, x) and not plan.finalists):
            raise InputError(f"[output] {name} holds the final forecast. {plan.final_advice}")
        if self.excel and find_spec("xlsxwriter") is None:
            raise InputError("[output] excel needs an extra: pip install 'nightcast[excel]'.")


Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]


class GateOptions(Options):
    max_failed_share: Share | None = None
    max_fallback_share: Share | None = None
    max_series_drop: Share | None = None
    max_input_age_days: Amount | None = None
    max_mase: Amount | None = None
    max_late_share: Share | None = None
    max_anomaly_share: Share | None = None

    def check(self, calendar: Calendar) -> None:
        if self.max_input_age_days is not None and not calendar.dtype.is_temporal():
            raise InputError(
                "[gates] max_input_age_days needs an index of dates, and this one holds "
                "whole numbers. Remove the gate."
            )


SECTIONS: dict[str, type[Options]] = {
    "input": InputOptions,
    "forecast": ForecastOptions,
    "accuracy": AccuracyOptions,
    "update": UpdateOptions,
    "diagnostics": DiagnosticsOptions,
    "hierarchy": HierarchyOptions,
    "anomalies": AnomalyOptions,
    "orders": OrderOptions,
    "run": RunOptions,
    "output": OutputOptions,
    "gates": GateOptions,
}
_PLAN_SECTIONS = ("forecast", "accuracy", "update", "diagnostics", "anomalies", *OPTIONAL_SECTIONS)


@dataclass(frozen=True)
class Config:
    input: InputOptions
    plan: Plan
    run: RunOptions
    output: OutputOptions
    gates: GateOptions

    @property
    def tables(self) -> tuple[str, ...]:
        """Those that a run of it writes."""
        return (*(name for name in written_tables(self.plan) if name in TABLES), *HISTORY_TABLES)

    def describe(self) -> dict[str, Any]:
        """Every section as plain data, with its defaults filled in and no password."""
        return {
            "input": _redacted(self.input),
            **self.plan.describe(),
            "run": _redacted(self.run),
            "output": _redacted(self.output),
            "gates": self.gates.model_dump(mode="json"),
        }


def _redacted(options: Options) -> dict[str, Any]:
    values = options.model_dump(mode="json")
    return {k: without_passwords(v) if isinstance(v, str) else v for k, v in values.items()}


def read_config(path: str | Path, settings: list[str] | None = None) -> Config:
    """Read a config file, with `section.option=value` settings written over it."""
    tables = read_tables(path, settings or [])
    _check_sections(tables)
    sections: dict[str, Any] = dict.fromkeys(OPTIONAL_SECTIONS)
    for name in SECTIONS:
        if name in tables or name not in sections:
            sections[name] = _parse_section(name, tables.get(name, {}))
    base = Path(path).absolute().parent
    sections["forecast"] = _anchored(sections["forecast"], base, "overrides")
    if sections["orders"]:
        sections["orders"] = _anchored(sections["orders"], base, "stock", "incoming")
    plan = Plan(
        models=parse_models(tables.get("models", {})),
        **{name: sections[name] for name in _PLAN_SECTIONS},
    ).with_files_from(base)
    plan.check_final()
    plan.check_orders()
    sections["output"].check(plan)
    return Config(
        input=_anchored(sections["input"], base, "path", "future", "events", "predecessors"),
        plan=plan,
        run=sections["run"],
        output=_anchored(sections["output"], base, "path", "database"),
        gates=sections["gates"],
    )


def _check_sections(tables: dict[str, Any]) -> None:
    known = [*SECTIONS, "models"]
    for name, table in tables.items():
        if name not in known and (home := _home_of(name)):
            raise InputError(f"Option {name!r} stands outside any section. Move it to [{home}].")
        if name not in known:
            raise InputError(f"Unknown section {name!r} in the config. {suggest(name, known)}")
        if not isinstance(table, dict):
            raise InputError(f"{name!r} must be a section. Write [{name}] above its options.")
    if "input" not in tables:
        raise InputError("The config has no [input] section. `nightcast init DATA` prints one.")
    for name, table in tables.get("models", {}).items():
        if not isinstance(table, dict):
            raise InputError(
                f"[models] cannot hold the option {name!r}. Give each model a section of its "
                "own, such as [models.arima], and put its options there."
            )


def _home_of(option: str) -> str | None:
    return next((name for name, kind in SECTIONS.items() if option in kind.model_fields), None)


def _parse_section(name: str, table: dict[str, Any]) -> Any:
    kind = SECTIONS[name]
    with _naming(name):
        for option in table:
            if option not in kind.model_fields and (home := _home_of(option)):
                raise InputError(f"Unknown option {option!r}. It belongs in [{home}].")
        return kind(**table)


@contextmanager
def _naming(section: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"[{section}] {error}") from None


def _anchored(options: Any, base: Path, *names: str) -> Any:
    """The options, with their relative paths starting at `base`."""
    paths = {}
    for name in names:
        location = getattr(options, name)
        if location and (file := sqlite_file(location)):
            paths[name] = SQLITE + _beside(base, file)
        elif location and not is_url(location):
            paths[name] = _beside(base, location)
    return options.model_copy(update=paths)


def _beside(folder: Path, location: str) -> str:
    """Leading `..` are worked out, so that messages name a plain path."""
    parts = Path(os.path.expanduser(location)).parts
    while parts[:1] == ("..",):
        folder, parts = folder.resolve().parent, parts[1:]
    return str(folder.joinpath(*parts))
