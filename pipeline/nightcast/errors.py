"""What goes wrong in ways that need a message and no traceback."""

import re


class InputError(ValueError):
    """Data or options were refused. The message names the cause and the fix."""

    def __init__(self, message: str) -> None:
        super().__init__(without_passwords(message))


class DeniedError(InputError):
    """The credentials do not allow it. At the start of a run that is a setting to mend."""


class JobError(RuntimeError):
    """A disk, a bucket, a database or a cluster let the job down. Running again may succeed."""

    def __init__(self, message: str) -> None:
        super().__init__(without_passwords(message))


class OutputBusyError(JobError):
    """Another run holds the output."""


class HeldError(RuntimeError):
    """A gate kept a run from being published."""


def without_passwords(text: str) -> str:
    text = re.sub(
        r"(\b(?:postgres|mysql|mssql|redshift|http)[\w+]*://[^\s:/]*:)[^\n]*@", r"\1***@", text
    )
    return re.sub(r"(?i)([?&]\w*password=)[^\s&]*", r"\1***", text)
