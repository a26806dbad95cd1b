"""What a run's tables say beside those of the last published run."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from nightcast.errors import DeniedError, InputError
from nightcast.job.execution.checkpoints import Checkpoints
from nightcast.job.history import changes, track_record
from nightcast.job.history.plain_names import PlainNames
from nightcast.job.history.restatements import COUNT, IS_SUM, find_restated, nothing_restated
from nightcast.job.staging.spill import Spill, read_spilled
from nightcast.job.storage.folders import LocalFolder
from nightcast.job.storage.stored_run import StoredRun
from nightcast.job.storage.tables import write_table
from nightcast.report.labels import restated_text
from nightcast.report.plain import TIME
from nightcast.series import PanelData, refusing_unreadable
from nightcast.workflow.results.storing import DESCRIPTION

log = logging.getLogger("nightcast")

_LEDGER = "state/published"
_FINAL_MODELS = "final.value", "final.baseline"
_BLOCK_ROWS, _BATCH_SERIES = 1_000_000, 500


def compare(run: StoredRun, previous: StoredRun | None, origins: int, scratch: Path) -> bool:
    """Add the track record and the changes to a run's tables, and `restated` to its record.

    False if there was no comparing.
    """
    names = PlainNames(run.key, run.index, run.scan("forecasts").collect_schema())
    tables = restated = None
    if previous is not None:
        try:
            restated = _restated(run, previous, names)
            tables = _compared(run, previous, names, restated, origins, scratch)
        except DeniedError:
            raise  # the tables may be sound, and starting afresh would lose the record for good
        except InputError as error:
            log.warning(f"The track record starts afresh. {error}")
    ledger, scored, changed = tables or _nothing_to_compare(run, names)
    draft = Path(run.folder.location)
    write_table(ledger, draft, _LEDGER)
    write_table(names.public(scored), draft, "track_record")
    write_table(names.public(changed), draft, "changes")
    run.record["restated"] = None if tables is None or restated is None else _counted(restated)
    return tables is not None


def _restated(run: StoredRun, previous: StoredRun, names: PlainNames) -> pl.DataFrame | None:
    try:
        return find_restated(run, previous, names)
    except DeniedError:
        raise
    except InputError as error:  # the track record does not need the last run's series
        log.warning(f"Old values were not compared with the last run's. {error}")
        return None


def _counted(restated: pl.DataFrame) -> dict[str, int]:
    leaves = restated.remove(IS_SUM)
    counts = {"series": leaves.height, "values": int(leaves[COUNT].sum())}
    if found := restated_text(counts):
        log.info(f"{found} See changes.parquet.", extra={"event": "restated", "fields": counts})
    return counts


def _nothing_to_compare(run: StoredRun, names: PlainNames) -> tuple[pl.LazyFrame, ...]:
    forecasts = names.plain(run.scan("forecasts")).collect_schema()
    ledger = track_record.ledger_schema(forecasts, names.key)
    schemas = ledger, track_record.scored_schema(ledger), changes.schema(forecasts, names.key)
    return tuple(pl.LazyFrame(schema=schema) for schema in schemas)


def _compared(
    run: StoredRun,
    previous: StoredRun,
    names: PlainNames,
    restated: pl.DataFrame | None,
    origins: int,
    scratch: Path,
) -> tuple[pl.LazyFrame, ...]:
    with refusing_unreadable(previous.folder.location):
        old_models = _specs(previous, names)
        ledger = names.cast(previous.scan(_LEDGER))
        published = names.plain(previous.scan("forecasts"))
        finals = _finals(previous, names) if previous.has("final") else published.clear()
        times = pl.concat([table.select(TIME) for table in (ledger, published)])
        earliest = times.min().collect().to_series()
    new_models = _specs(run, names)
    actuals = names.plain(run.scan("fitted")).filter(pl.col(TIME) >= pl.lit(earliest).first())
    if run.record["config"]["input"]["ignore"] or run.record["config"]["input"]["stockout"]:
        ignored = _ignored(run, names, earliest).lazy()
        actuals = actuals.join(ignored, on=[*names.key, TIME], how="anti", nulls_equal=True)
    tables = {
        "wild": _wild(run, names),
        "ledger": ledger,
        "published": published,
        "finals": finals,
        "forecasts": names.plain(run.scan("forecasts")),
        "actuals": actuals.select(*names.key, TIME, "actual").drop_nulls("actual"),
    }
    keys = new_models.select(names.key).unique(maintain_order=True)
    horizon = run.record["config"]["forecast"]["horizon"]
    rows_per_series = (
        (len(run.record["config"]["models"]) + 2 * previous.has("final")) * horizon * (origins + 2)
    )
    sizes = _block_sizes(run.record["input"]["series"], rows_per_series)
    spill = Spill(scratch / "blocks", keys, sizes)
    for name, table in tables.items():
        spill.write(name, table, previous.folder.location)

    results = Checkpoints(LocalFolder(str(scratch / "compared")))
    types = tables["forecasts"].collect_schema()
    restated = nothing_restated(types, names.key) if restated is None else restated
    revisions = changes.Revisions(names.key, restated)
    for number, block in enumerate(_blocks(spill, list(tables))):
        schema = track_record.ledger_schema(block["forecasts"].schema, names.key)
        newest = pl.concat([block["published"], block["finals"]], how="diagonal_relaxed")
        newest = newest.with_columns(run_id=pl.lit(previous.run_id))
        kept = track_record.remember(newest, block["ledger"], schema, names.key, origins)
        scored = track_record.score(kept, block["actuals"], names.key)
        on = [*names.key, "model", TIME]
        scored = scored.join(
            block["wild"], on=on, how="anti", nulls_equal=True, maintain_order="left"
        )
        results.save(number, {"ledger": kept, "scored": scored})
        revisions.add(block["published"], block["forecasts"])
    columns = changes.schema(types, names.key)
    changed = changes.listed(old_models, new_models, revisions, restated, columns)
    return results.scan("ledger", len(sizes)), results.scan("scored", len(sizes)), changed.lazy()


def _finals(run: StoredRun, names: PlainNames) -> pl.LazyFrame:
    """As two more models, so that the record shows whether the overrides help."""
    rows = run.keyed("final")
    rows = names.cast(rows.rename({rows.collect_schema().names()[len(run.key)]: TIME}))
    value = rows.select(
        *names.key, TIME, "h", "^(lo|hi)_.*$", model=pl.lit("final.value"), mean="value"
    )
    baseline = rows.select(*names.key, TIME, "h", model=pl.lit("final.baseline"), mean="baseline")
    return pl.concat([value, baseline], how="diagonal")


def _wild(run: StoredRun, names: PlainNames) -> pl.LazyFrame:
    """The keys, models and times of the values that were set aside as wild."""
    on = [*names.key, "model", TIME]
    if not (run.has("outliers") and "wild" in run.scan("outliers").collect_schema().names()[-1:]):
        return names.plain(run.scan("forecasts")).select(on).clear()
    rows = run.keyed("outliers").filter("wild")
    rows = rows.rename({rows.collect_schema().names()[len(run.key) + 1]: TIME}).select(on)
    of_final = rows.filter(model=run.record.get("final", {}).get("model", ""))
    return pl.concat([rows, *(of_final.with_columns(model=pl.lit(x)) for x in _FINAL_MODELS)])


def _ignored(run: StoredRun, names: PlainNames, earliest: pl.Series) -> pl.DataFrame:
    """The keys and times of the values that the user has disowned, or marked as sold out."""
    description, found = run.folder.read_json(DESCRIPTION)["panel"], []
    for batch in run.scan("state/series").collect_batches(chunk_size=_BATCH_SERIES):
        data = PanelData.from_frame(batch, description)
        rows, positions = data.ragged.rows, data.ragged.positions
        at = data.is_ignored(rows, positions) | np.isnan(data.scored(np.zeros(len(rows))))
        keys = [key.gather(rows[at]).alias(x) for x, key in zip(names.key, data.keys, strict=True)]
        points = pl.DataFrame([*keys, data.times(rows[at], positions[at]).alias(TIME)])
        found.append(points.filter(pl.col(TIME) >= pl.lit(earliest).first()))
    return pl.concat(found)


def _specs(run: StoredRun, names: PlainNames) -> pl.DataFrame:
    return names.plain(run.scan("mable")).select(*names.key, "model", "spec").collect()


def _block_sizes(series: int, rows_per_series: int) -> np.ndarray:
    return np.diff([*range(0, series, max(_BLOCK_ROWS // rows_per_series, 1)), series])


def _blocks(spill: Spill, names: list[str]) -> Iterator[dict[str, pl.DataFrame]]:
    folder = LocalFolder(str(spill.directory))
    for number in range(len(spill.sizes)):
        yield {name: read_spilled(folder, name, number) for name in names}
