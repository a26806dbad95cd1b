"""Users' tables, their calendars, and the flat panel that models are fitted to.

`read_panel` does it all in memory. A job that streams calls `scan_table`, `tidy` and `survey`
once, then `build_panel` for each chunk of series.
"""

from nightcast.series.building import build_panel, read_panel
from nightcast.series.calendar import Calendar
from nightcast.series.extent import Timeline
from nightcast.series.layout import Layout
from nightcast.series.panel import PanelData
from nightcast.series.sources import as_lazy, read_text, refusing_unreadable, scan_table
from nightcast.series.surveying import Survey, survey
from nightcast.series.tidying import tidy, tidy_future

__all__ = [
    "Calendar",
    "Layout",
    "PanelData",
    "Survey",
    "Timeline",
    "as_lazy",
    "build_panel",
    "read_panel",
    "read_text",
    "refusing_unreadable",
    "scan_table",
    "survey",
    "tidy",
    "tidy_future",
]
