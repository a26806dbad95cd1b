"""Whether an update may reuse what the last run learnt across the panel, and if not, why."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import DeniedError, InputError
from nightcast.job.storage.stored_run import StoredRun
from nightcast.series import PanelData, refusing_unreadable
from nightcast.series.columns import by_name
from nightcast.workflow.fitting.stored_fits import Mode
from nightcast.workflow.learning.sample import Sample
from nightcast.workflow.learning.stages import refresh
from nightcast.workflow.learnt import LEARNT, Learnt, edition
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.storing import DESCRIPTION, FORMAT_VERSION

MOST_GROWTH = 1.25  # of the panel's points, either way
# Drift is so large a share of the new values lying so many sds from their forecasts. Chance alone
# puts a few hundredths of skewed sales there.
FAR, DRIFTED_SHARE, FEWEST_FAR = 3.0, 0.2, 3
LEAST_SPREAD = 0.02  # of a series' mean size
SAME = ("regressors", "categories", "attributes", "events", "ignored", "gaps_are_zero", "calendar")

VERDICTS = {
    Mode.update: "Reusing the trained model, weights and calibration, at age {age}.",
    Mode.search: "Learning from a sample of the panel.",
    Mode.search_new: "Learning from a sample of the panel again: it or the options have changed.",
    Mode.search_aged: "Learning from a sample of the panel again: the last training is too old.",
    Mode.search_drifted: "Learning from a sample of the panel again: the last forecasts missed.",
}


def inherit(fresh: Learnt, last: StoredRun, sample: Sample, plan: Plan, jobs: int) -> Learnt:
    """What the last run learnt, refreshed; or else `fresh`, with the reason as its mode."""
    data = sample.training
    try:
        with refusing_unreadable(last.folder.location):
            learnt = _learnt_alike(last, data, plan)
            mode = _mode(learnt, fresh, last, data, plan) if learnt else Mode.search_new
    except DeniedError:
        raise
    except (InputError, ValueError, KeyError):  # a damaged run costs only what it learnt
        learnt, mode = None, Mode.search_new
    if learnt and mode == Mode.update and _has_seen_too_much(learnt, sample):
        mode = Mode.search_new
    if learnt and mode == Mode.update:
        by_origin = refresh(sample, plan, learnt.by_origin, jobs)
        return replace(
            learnt, series=fresh.series, mode=mode, age=learnt.age + 1, by_origin=by_origin
        )
    return replace(fresh, mode=mode)


def categories_of_run(last: StoredRun) -> dict[str, list[str]]:
    """Its regressors' categories in order. A night's new rows may change which are the commoner."""
    try:
        return (last.folder.read_json(DESCRIPTION) or {})["panel"]["categories"]
    except (ValueError, KeyError):
        return {}


def _learnt_alike(last: StoredRun, sample: PanelData, plan: Plan) -> Learnt | None:
    """If it was learnt for the same models, horizon and columns, and for any backtests."""
    if last.record["format_version"] != FORMAT_VERSION:
        return None
    then = last.folder.read_json(DESCRIPTION)
    now = {"panel": sample.describe(), "plan": plan.describe()}
    if (
        then is None
        or _subject(then) != _subject(now)
        or (plan.accuracy.origins and then["plan"]["accuracy"] != now["plan"]["accuracy"])
        # An attribute that turns from numbers to categories gives the trees other features.
        or last.scan("state/series").collect_schema() != sample.take([0]).to_frame().schema
        or then["edition"] != edition(plan, sample.calendar)
        or last.record.get("code") != plan.digests()
    ):
        return None
    return Learnt.restore(then["learnt"], last.scan(LEARNT).collect())


def _subject(description: dict[str, Any]) -> list[Any]:
    plan, panel = description["plan"], description["panel"]
    options = [plan["models"], plan["hierarchy"], plan["forecast"]["horizon"]]
    return [*options, bool(plan["forecast"]["totals"]), *(panel[name] for name in SAME)]


def _mode(learnt: Learnt, fresh: Learnt, last: StoredRun, sample: PanelData, plan: Plan) -> Mode:
    steps, growth = fresh.end - learnt.end, fresh.points / learnt.points
    # A table that ends earlier would be backtested by a model that has seen the answers.
    if steps < 0 or not 1 / MOST_GROWTH < growth < MOST_GROWTH:
        return Mode.search_new
    longest = max(plan.forecast.steps(sample.calendar), sample.calendar.period)
    if learnt.age >= plan.update.max_age or steps > longest:
        return Mode.search_aged
    return Mode.search_drifted if _has_drifted(last, sample, steps, plan) else Mode.update


def _has_seen_too_much(learnt: Learnt, sample: Sample) -> bool:
    """Whether a series has come that ended so early that every training saw its held-out dates."""
    return any(
        min(by_date) > sample.ends.min() - origin.cut
        for origin, pooled in learnt.by_origin.items()
        for by_date in pooled.training.learners.values()
        if origin.cut
    )


def _has_drifted(last: StoredRun, sample: PanelData, steps: int, plan: Plan) -> bool:
    ragged = sample.ragged
    new = np.flatnonzero(ragged.positions >= ragged.repeat(ragged.lengths - steps))
    rows, on = ragged.rows[new], [*last.plain_key, last.index]
    columns = [
        *(key.gather(rows) for key in sample.keys),
        sample.times(rows, ragged.positions[new]),
    ]
    actuals = pl.DataFrame(dict(zip(on, columns, strict=True)))
    actuals = actuals.with_columns(pl.Series("__nc_size", ragged.mean(np.abs(sample.values))[rows]))
    forecasts = last.keyed("forecasts").filter(pl.col("h") <= steps)
    # A closed day is forecast as all but certain, and the least miss would be many sds.
    spread = pl.max_horizontal("sd", LEAST_SPREAD * pl.col("__nc_size"))
    far = (pl.col("actual") - pl.col("mean")).abs() > FAR * spread
    shares = (
        forecasts.filter(pl.col("model").is_in(plan.learners))
        .join(
            actuals.with_columns(actual=pl.Series(sample.values[new], nan_to_null=True)).lazy(),
            on=by_name(tuple(on)),
            nulls_equal=True,
        )
        .group_by("model")
        .agg(drifted=(far.mean() > DRIFTED_SHARE) & (far.sum() >= FEWEST_FAR))
    )
    return bool(shares.collect()["drifted"].any())
