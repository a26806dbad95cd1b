"""Trying a config on its data, as far as a run goes before it fits anything."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from nightcast.job.config.sections import Config
from nightcast.job.duration import duration_of
from nightcast.job.output.locations import open_output
from nightcast.job.record import open_overrides, open_stock, with_detected, with_open_horizon
from nightcast.job.staging.nodes import with_aggregates
from nightcast.job.staging.source import open_source
from nightcast.job.storage.folders import LocalFolder
from nightcast.series import Inspection, Survey, inspect_rows
from nightcast.workflow.api.trial import tried
from nightcast.workflow.fitting.future_check import check_regressors


@dataclass(frozen=True)
class Findings:
    config: Config
    survey: Survey
    inspection: Inspection
    overrides: int
    doubts: list[str]  # of those, and of the stock
    duration: str | None  # of any costly models


def check(config: Config) -> Findings:
    """Raises what a run would, but for duplicates: those are counted, with the refusal."""
    open_output(config.output.path)
    inspection, asked = Inspection(), config
    with TemporaryDirectory(prefix="nightcast-") as scratch:
        source = open_source(config.input, config.plan.regressors, Path(scratch))
        config = with_detected(config, source)
        config, doubts = open_overrides(config, source)
        doubts += source.holiday_warnings(config.plan)
        spill = source.spill(Path(scratch), config)
        source.stage(spill)
        reader = source.reader(LocalFolder(scratch))
        for chunk in range(len(spill.sizes)):
            inspection += inspect_rows(reader.rows(chunk), source.layout, source.survey)
        survey = source.survey
        if config.plan.hierarchy and not inspection.refusal:
            nodes = with_aggregates(source, config, Path(scratch))
            survey = replace(survey, warnings=nodes.survey.warnings)
        if not inspection.refusal:
            config = with_open_horizon(config, asked, reader, len(spill.sizes))
            of_leaves = replace(config, plan=replace(config.plan, hierarchy=None))
            taken = open_stock(of_leaves, source, reader, len(spill.sizes))
            doubts += [*taken.doubts, *taken.gaps]
        if config.plan.has_effects and not inspection.refusal:
            chunks = map(reader.panel, range(len(spill.sizes)))
            calendar = source.survey.calendar
            check_regressors(
                chunks, config.plan.all_models(calendar), config.plan.forecast.steps(calendar)
            )
        if not inspection.refusal:
            tried(config.plan, reader.panel, len(spill.sizes), source.survey.calendar)
    overrides = len(config.plan.overrides or ())
    duration = duration_of(config, source.survey, len(spill.sizes))
    return Findings(config, survey, inspection, overrides, doubts, duration)
