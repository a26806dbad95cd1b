"""Running a made-up job from the command line, and the same from Python."""

import json
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import nightcast as nc
from job.support import Project
from laws.features import DAY, HORIZON, LAST
from nightcast.workflow.kinds import KINDS

LAYOUT = {"key": ["store", "item"], "index": "day", "response": "y"}
OLD_SYSTEMS = TemporaryDirectory()
HOMES = {"overrides": "forecast", "stock": "orders", "incoming": "orders"}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {toml(each)}" for name, each in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def models_of(job):
    """A table's file must outlive any one project, since Python reads it too."""
    if job.old is None:
        return job.models
    path = Path(OLD_SYSTEMS.name, f"{job.old.hash_rows().sum()}.parquet")
    job.old.write_parquet(path)
    return job.models | {"table": {"path": str(path)}}


def written(job, folder):
    project = Project(folder)
    sections = {
        "input": {"path": "sales.parquet", **LAYOUT, **job.input},
        "forecast": dict(job.forecast),
        "models": models_of(job),
        "accuracy": {"origins": 0},
        "diagnostics": {"tables": ["explanation"]},
        **deepcopy(job.sections),
    }
    for name, table in job.files.items():
        table.write_csv(project.folder / f"{name}.csv")
        sections[HOMES.get(name, "input")][name] = f"{name}.csv"
    project.config.write_text("".join(f"{name} = {toml(x)}\n" for name, x in sections.items()))
    project.save(job.table)
    return project


def run(job, folder, *settings):
    """The project and its tables. An update follows a night that lacked the last day."""
    project = written(job, folder)
    if "run" in job.sections:
        rows = job.table.with_columns(y=pl.when(DAY < LAST).then("y"))
        has_plan = any("regressors" in each for each in job.models.values())
        project.save(rows.filter((DAY != LAST) | has_plan))
        project.run(*settings)
        project.save(job.table)
    project.run(*settings)
    return project, {x.stem: pl.read_parquet(x) for x in project.latest.glob("*.parquet")}


def mable_of(job, rows=None):
    more = {"predecessors": job.files["predecessors"]} if "predecessors" in job.files else {}
    panel = nc.Panel(job.table if rows is None else rows, **LAYOUT, **job.input, **more)
    models = {name: KINDS[name](**options) for name, options in models_of(job).items()}
    if hierarchy := job.sections.get("hierarchy"):
        return (
            panel.aggregate(hierarchy["structure"])
            .model(**models)
            .reconcile()
            .with_horizon(HORIZON)
        )
    return panel.model(**models).with_horizon(HORIZON)


def tables_of(mable, job):
    """The job's tables that Python has a verb for, but the explanation, which takes no bounds."""
    limits = {x: job.forecast[x] for x in ("lower", "upper") if x in job.forecast}
    options = limits | {"quantiles": job.forecast.get("quantiles")}
    scoring = dict(job.sections.get("accuracy", {"origins": 0}))
    origins, against = {"origins": scoring["origins"]}, scoring.pop("against", None)
    spans, terms = job.forecast.get("totals"), dict(job.sections.get("orders", {}))
    reviews, stock = terms.pop("replay", 0), {x: job.files.get(x) for x in ("stock", "incoming")}
    final = {"model": job.forecast.get("final"), "overrides": job.files.get("overrides")}
    verbs = {
        "totals": spans and (lambda: mable.totals(spans, **options)),
        "forecasts": lambda: mable.forecast(**options),
        "mable": mable.glance,
        "coefficients": mable.tidy,
        "fitted": mable.augment,
        "outliers": mable.outliers,
        "anomalies": not limits and mable.anomalies,
        "accuracy": lambda: mable.accuracy(**scoring, **limits),
        "comparison": against and (lambda: mable.comparison(against, **scoring, **limits)),
        "orders": terms and (lambda: mable.orders(**stock, **terms, **final, **limits)),
        "order_replay": reviews and (lambda: mable.order_replay(reviews, **terms, **limits)),
        "backtest": origins["origins"] and (lambda: mable.backtest(**origins, **options)),
        "final": final["model"] and (lambda: mable.final(**final, **options)),
        "final_totals": final["model"]
        and spans
        and (lambda: mable.final_totals(spans, **final, **options)),
    }
    return {name: verb() for name, verb in verbs.items() if verb}
