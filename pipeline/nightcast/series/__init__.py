"""Users' tables, their calendars, and the flat panel that models are fitted to.

`read_panel` does it all in memory. A job that streams calls `scan_table`, `tidy` and `survey`
once, then `build_panel` for each chunk of series.
"""

from nightcast.series.building import build_panel, read_panel
from nightcast.series.calendar import Calendar
from nightcast.series.decoding import read_text
from nightcast.series.extent import Timeline
from nightcast.series.frames import as_lazy
from nightcast.series.guessing import Guess, guess_layout
from nightcast.series.inspection import Inspection, inspect_rows
from nightcast.series.layout import Layout
from nightcast.series.panel import PanelData
from nightcast.series.sources import scan_table, source_files
from nightcast.series.surveying import Survey, survey
from nightcast.series.tidying import tidy, tidy_future
from nightcast.series.unreadable import refusing_unreadable

__all__ = [
    "Calendar",
    "Guess",
    "Inspection",
    "Layout",
    "PanelData",
    "Survey",
    "Timeline",
    "as_lazy",
    "build_panel",
    "guess_layout",
    "inspect_rows",
    "read_panel",
    "read_text",
    "refusing_unreadable",
    "scan_table",
    "source_files",
    "survey",
    "tidy",
    "tidy_future",
]
