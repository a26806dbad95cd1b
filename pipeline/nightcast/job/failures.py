"""Failures of the job's surroundings, which need a message but no traceback."""


class JobError(RuntimeError):
    """A disk, a bucket or a cluster let the job down. The message says what happened."""


class OutputBusyError(JobError):
    """Another run holds the output."""
