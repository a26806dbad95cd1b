"""What `check` prints."""

import numpy as np

from nightcast.cli.text import aligned, one_line
from nightcast.job.checking import Findings


def describe_findings(findings: Findings) -> str:
    survey, found, plan = findings.survey, findings.inspection, findings.config.plan
    shortest, median, longest = np.percentile(survey.lengths, [0, 50, 100], method="lower")
    rows = [
        ("Series", f"{found.series:,}, in {found.rows:,} rows"),
        ("Lengths", f"{shortest:,} to {longest:,} points, median {median:,}"),
        ("Interval", f"{survey.calendar.interval}, period {survey.calendar.period}"),
        ("Last time", str(survey.last_time)),
        ("Gaps", f"{found.gaps:,} points in {found.series_with_gaps:,} series"),
        ("Duplicates", f"{found.duplicates:,} rows"),
    ]
    if found.empty_series:
        rows.append(("Empty", f"{found.empty_series:,} series with no value"))
    if found.stale_series:
        rows.append(("Stale", f"{found.stale_series:,} series left out"))
    if found.early_series:
        fate = "filled in up to its end" if plan.hierarchy else "forecast from their own ends"
        advice = f"and are {fate}. See common_end and stale_after"
        rows.append(("Stopped", f"{found.early_series:,} series end before the table, {advice}"))
    if found.closing_series:
        rows.append(("Closed", f"{found.closing_series:,} series at regular times of the week"))
    rows.append(("Models", ", ".join(plan.models)))
    rows.append(("Horizon", f"{plan.forecast.horizon:,}"))
    if plan.forecast.overrides:
        rows.append(("Overrides", f"{findings.overrides:,} rows"))
    if findings.duration:
        rows.append(("Time", findings.duration))
    warnings = (f"Warning: {one_line(text)}" for text in (*survey.warnings, *findings.doubts))
    return "\n".join([*aligned(rows, texts=2), *warnings])
