"""Charts and the morning's HTML page, made from the tables alone.

`page.py` puts the page together, and is the place to start reading. `plots` holds the charts.
"""

from nightcast.report.page import render_report

__all__ = ["render_report"]
