"""The nightly job: its config, its stages, and the folder that it publishes to.

`run.py` holds the stages in order, and is the place to start reading.
"""

from nightcast.job.results.loading import load

__all__ = ["load"]
