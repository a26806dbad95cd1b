"""Counting a panel's gaps and duplicates, without refusing either."""

from dataclasses import dataclass, fields

import polars as pl

from nightcast.numerics.ragged import Ragged
from nightcast.series.layout import Layout
from nightcast.series.panel.building import build_panel
from nightcast.series.surveying.extent import Timeline
from nightcast.series.surveying.survey import Survey, timeline_of
from nightcast.series.tidying.combining import duplicate_error
from nightcast.series.tidying.numbering import Numbered, repeats


@dataclass(frozen=True)
class Inspection:
    """Counts over some whole series. Add those of chunks, from `Inspection()`, for the panel's."""

    series: int = 0
    rows: int = 0
    points: int = 0
    gaps: int = 0  # points with no value, before gaps = "zero" fills them
    series_with_gaps: int = 0
    empty_series: int = 0
    stale_series: int = 0
    early_series: int = 0  # that end before the table does, and are forecast from there
    closing_series: int = 0  # that are closed at regular times
    duplicates: int = 0  # rows past the first of their series and step
    refusal: str | None = None  # why a run would refuse the duplicates, with an example

    def __add__(self, other: "Inspection") -> "Inspection":
        counts = {
            field.name: getattr(self, field.name) + getattr(other, field.name)
            for field in fields(self)
            if field.name != "refusal"
        }
        return Inspection(**counts, refusal=self.refusal or other.refusal)


def inspect_rows(
    rows: pl.DataFrame | Numbered, layout: Layout, survey: Survey | Timeline
) -> Inspection:
    """Inspect the tidy rows of some whole series."""
    numbered = Numbered.of(rows, layout)
    keys, ordered = numbered.keys, numbered.in_order(layout, timeline_of(survey).calendar)
    is_repeat = repeats(ordered)
    refuses = layout.duplicates == "error" and not layout.aggregate
    lenient = {"gaps": "missing", "duplicates": "mean" if refuses else layout.duplicates}
    panel = build_panel(numbered, layout.model_copy(update=lenient), survey)
    gaps = Ragged(panel.offsets).tally(panel.gaps())
    is_early = panel.starts + panel.lengths <= timeline_of(survey).last_tick
    return Inspection(
        series=panel.count,
        rows=ordered.height,
        points=len(panel.values),
        gaps=int(gaps.sum()),
        series_with_gaps=int((gaps > 0).sum()),
        empty_series=int((gaps == panel.lengths).sum()),
        stale_series=int(panel.skipped.sum()),
        early_series=int((is_early & ~panel.skipped).sum()),
        closing_series=0 if panel.closed is None else int(panel.closed.any(axis=1).sum()),
        duplicates=int(is_repeat.sum()),
        refusal=str(duplicate_error(ordered, is_repeat, keys, layout))
        if refuses and is_repeat.any()
        else None,
    )
