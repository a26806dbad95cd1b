"""What goes wrong in ways that need a message and no traceback."""

import re
import sys
import warnings
from collections.abc import Callable

_BETWEEN = ("nightcast", "numpy", "contextlib")  # the packages whose frames a warning skips
_NAME = r"(?:\w*(?:password|passwd)|pwd)"
# host:port looks like user:secret. It is taken for a port where a user is seldom or already named.
_PORT = r"(?:(?:https?|tcp|tls)://|\w+://[^\s:/]*@)[^\s:/]*:\d+\b(?!\S*@)"
_PASSWORD_FORMS = [
    re.compile(f"(?P<before>{before})(?P<secret>{secret})", re.IGNORECASE)
    for before, secret in [
        # ?password=secret. It may hold a space where the URL is quoted, or is the whole text.
        (rf"""(?P<quote>["'])\S*[?&]{_NAME}=""", r"(?!\*\*\*).*?(?=&\w+=|(?P=quote)(?!\w))"),
        (rf"^\S*[?&]{_NAME}=", r"(?!\*\*\*).*?(?=&\w+=|$)"),
        (rf"[?&]{_NAME}=", r"(?!\*\*\*)(?:(?!&\w+=)\S)+"),
        # user:secret@host, once any @ above is hidden. In a bucket's URL, it is part of a key.
        (rf"\b(?!s3://|sqlite:|file:|{_PORT})[a-z][\w+]*://[^\s:/]*:", r"(?!\*\*\*@).*(?=@)"),
        (r"\bjdbc:oracle:\w+:[^\s/@]+/", r".*(?=@)"),
        # ;PWD=secret; as ODBC and JDBC have it
        (rf";\s*{_NAME}\s*=\s*", r"(?!\*\*\*)(?:\{(?:\}\}|[^}])*\}|[^;\n]+)"),
        # password=secret, as libpq has it. Quotes may be escaped or doubled by what holds them.
        (
            rf"(?<![?&\w]){_NAME}\s*=\s*",
            r"""(?!\s|\*\*\*)(?:\\?'+(?:\\.|[^'\n])*'+|"(?:\\.|[^"\n])*"|(?:\\.|\S)+)""",
        ),
    ]
]


class InputError(ValueError):
    """Data or options were refused. The message names the cause and the fix."""

    def __init__(self, message: str) -> None:
        super().__init__(without_passwords(message))


class UnknownOptionError(InputError, TypeError):
    """Python's own error for a wrong keyword is a TypeError, so either can be caught."""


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


class FallbackWarning(UserWarning):
    """Some series did not get the model that was asked for. The mable's notes say why."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """At the line of the user's code that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def without_passwords(text: str) -> str:
    """The one redaction, for messages, logs and stored files."""
    return replace_passwords(text, lambda _: "***")


def replace_passwords(text: str, replacement: Callable[[str], str]) -> str:
    for form in _PASSWORD_FORMS:
        text = form.sub(lambda match: match["before"] + replacement(match["secret"]), text)
    return text


def passwords_in(address: str) -> list[str]:
    return [match["secret"] for form in _PASSWORD_FORMS for match in form.finditer(address)]
