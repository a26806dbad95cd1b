"""The parts of a run's folder that the job and `Mable.save` write alike."""

import json
import shutil
import uuid
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from nightcast.errors import InputError
from nightcast.series import Calendar, PanelData
from nightcast.series.panel.holidays import listing_of, places_of
from nightcast.series.structure import leaf_keys
from nightcast.version import __version__
from nightcast.workflow.learnt import LEARNT, Learnt
from nightcast.workflow.orders.tonight import MEMORY
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.results import Results, written_tables
from nightcast.workflow.tables.columns import output_names
from nightcast.workflow.tables.distributions import DISTRIBUTIONS
from nightcast.workflow.watching.night import Night

FORMAT_VERSION = 4
RECORD, DESCRIPTION = "run.json", "state/description.json"
SAVED = "saved"  # the `outcome` of a folder that no job made
# These tables need the regressors' future.
_PLANNED = ("forecasts", "totals", "effects", "explanation", "final", "final_totals", "orders")
_PLANNED_STATE = (DISTRIBUTIONS, MEMORY)


def to_json(value: Any) -> bytes:
    return json.dumps(value, indent=2, allow_nan=False).encode() + b"\n"


def places_used(plan: Plan, data: PanelData) -> list[str]:
    return sorted({place for x in plan.models.values() for place in places_of(x.inputs, data)})


def holidays_used(
    places: Iterable[str], plan: Plan, calendar: Calendar, first: int, end: int
) -> dict[str, Any]:
    """By place, for a panel between these ticks. The package's dates change between releases."""
    if not places:
        return {}
    ticks = np.array([first, end + plan.forecast.steps(calendar)])
    years = calendar.times(ticks, np.zeros_like(ticks)).dt.year()
    return {place: listing_of(place, *years) for place in sorted(places)}


def description_of(
    panel: dict[str, Any],
    plan: Plan,
    holidays: dict[str, Any],
    edition: str | None,
    learnt: Learnt,
    night: Night,
) -> dict[str, Any]:
    """What `StoredSolver` needs beside the tables."""
    facts = {"panel": panel, "plan": plan.describe(), "holidays": holidays, "edition": edition}
    return facts | {
        "learnt": learnt.describe(),
        "night": night._asdict(),
        "overrides": plan.overrides,
    }


def columns_record(key: list[str], index: str, response: str, calendar: Calendar) -> dict[str, Any]:
    """The part of run.json that says what was forecast."""
    names = output_names(key, index)
    columns = {"key": [names[name] for name in key], "index": names[index], "response": response}
    return {"columns": columns, "interval": calendar.interval, "period": calendar.period}


def save(results: Results, folder: Path) -> None:
    """The folder appears whole or not at all. It replaces only one that was saved in this way."""
    if folder.exists() and not (
        folder.is_dir() and (_is_saved(folder) or not any(folder.iterdir()))
    ):
        raise InputError(f"{folder} holds other files. Give a new or an empty folder.")
    draft, old = (folder.with_name(f".{folder.name}.{uuid.uuid4().hex}") for _ in range(2))
    try:
        (draft / "state").mkdir(parents=True)
        _write(results, draft)
        if folder.exists():
            folder.rename(old)
        draft.rename(folder)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_saved(folder: Path) -> bool:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        found = {x.relative_to(folder).as_posix() for x in folder.rglob("*") if x.is_file()}
        return record["outcome"] == SAVED and found <= {*record["files"], RECORD}
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _write(results: Results, draft: Path) -> None:
    solver, plan, data = results.solver, results.plan, results.solver.material.data
    lacking = (*_PLANNED, *_PLANNED_STATE) if solver.refusal(plan) else ()
    written = written_tables(plan, has_price=data.price is not None)
    names = [name for name in written if name not in lacking]
    for name in names:
        results.scan(name).collect().write_parquet(draft / f"{name}.parquet")
    learnt, ticks = solver.learnt(plan), (data.starts.min(), data.ends.max())
    learnt.table().write_parquet(draft / f"{LEARNT}.parquet")
    holidays = holidays_used(places_used(plan, data), plan, data.calendar, *ticks) | data.holidays
    facts = description_of(data.describe(), plan, holidays, solver.edition, learnt, solver.night)
    (draft / DESCRIPTION).write_bytes(to_json(facts))
    key = data.keys.columns
    given = leaf_keys(key, plan.hierarchy, data.attribute_history)
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "outcome": SAVED,
        "config": {"input": {"key": list(given)}, **plan.describe()},
        **columns_record(key, data.index, data.response, data.calendar),
        "files": sorted([*(f"{name}.parquet" for name in (*names, LEARNT)), DESCRIPTION]),
    }
    (draft / RECORD).write_bytes(to_json(record))
