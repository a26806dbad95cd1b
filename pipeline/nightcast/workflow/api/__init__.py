"""The workflow's callers: `Panel` and `Mable` for Python, and the job's entry points."""
