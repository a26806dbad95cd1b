"""The config's sections, checked and with their paths resolved."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from nightcast.errors import InputError
from nightcast.job.config.text import read_tables
from nightcast.job.storage.folders import is_url
from nightcast.options import Options, suggest
from nightcast.series import Calendar, Layout
from nightcast.workflow import (
    AccuracyOptions,
    DiagnosticsOptions,
    ForecastOptions,
    HierarchyOptions,
    Plan,
    UpdateOptions,
    parse_models,
)

MAX_JOBS = 1024


def _check_location(location: str) -> str:
    if not location.strip() or "\0" in location:
        raise ValueError(f"{location!r} is not a path.")
    return location


Location = Annotated[str, AfterValidator(_check_location)]


class InputOptions(Layout):
    path: Location
    future: Location | None = None
    events: Location | None = None

    @property
    def layout(self) -> Layout:
        return Layout(**self.model_dump(exclude={"path", "future", "events"}))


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


Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]


class GateOptions(Options):
    max_failed_share: Share | None = None
    max_fallback_share: Share | None = None
    max_series_drop: Share | None = None
    max_input_age_days: Amount | None = None
    max_mase: Amount | None = None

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
    "run": RunOptions,
    "output": OutputOptions,
    "gates": GateOptions,
}
_PLAN_SECTIONS = ("forecast", "accuracy", "update", "diagnostics", "hierarchy")


@dataclass(frozen=True)
class Config:
    input: InputOptions
    plan: Plan
    run: RunOptions
    output: OutputOptions
    gates: GateOptions

    def describe(self) -> dict[str, Any]:
        """Every section as plain data, with its defaults filled in."""
        return {
            "input": self.input.model_dump(mode="json"),
            **self.plan.describe(),
            "run": self.run.model_dump(mode="json"),
            "output": self.output.model_dump(mode="json"),
            "gates": self.gates.model_dump(mode="json"),
        }


def read_config(path: str | Path, settings: list[str] | None = None) -> Config:
    """Read a config file, with `section.option=value` settings written over it."""
    tables = read_tables(path, settings or [])
    _check_sections(tables)
    sections: dict[str, Any] = {"hierarchy": None}
    for name in SECTIONS:
        if name in tables or name not in sections:
            sections[name] = _parse_section(name, tables.get(name, {}))
    base = Path(path).absolute().parent
    plan = Plan(
        models=parse_models(tables.get("models", {})),
        **{name: sections[name] for name in _PLAN_SECTIONS},
    )
    return Config(
        input=_anchored(sections["input"], base, "path", "future", "events"),
        plan=plan,
        run=sections["run"],
        output=_anchored(sections["output"], base, "path"),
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
    paths = {
        name: _beside(base, location)
        for name in names
        if (location := getattr(options, name)) and not is_url(location)
    }
    return options.model_copy(update=paths)


def _beside(folder: Path, location: str) -> str:
    """Leading `..` are worked out, so that messages name a plain path."""
    parts = Path(os.path.expanduser(location)).parts
    while parts[:1] == ("..",):
        folder, parts = folder.resolve().parent, parts[1:]
    return str(folder.joinpath(*parts))
